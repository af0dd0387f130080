"""The name `guardrails`."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...envs.scenario import Scenario
from ..assumptions import READS_SIZES
from ..catalogue import register
from ..policy import Policy
from .rule import AT_RANDOM, FEWEST_JOBS, LEAST_WORK, Guardrails

_AMONG = {"lwl": LEAST_WORK, "jsq": FEWEST_JOBS, "rnd": AT_RANDOM}
_MOST_LOAD = 0.999  # at a load of 1 the ranks would have no width
_SPAN = 1e6  # sizes have ranks of their own up to this factor from the mean


@register(
    "guardrails",
    "classic",
    "for SRPT servers: lwl, jsq or rnd among those that keep the work of each size in balance",
    assumes=READS_SIZES.without("own law", why="it sorts jobs by size"),
    default_servers=1024,
    default_where=lambda scenario: any(kind.discipline == "srpt" for kind in scenario.servers),
)
def guardrails(
    scenario: Scenario,
    *,
    among: Literal["lwl", "jsq", "rnd"] = "lwl",
    tightness: Annotated[float, Field(ge=1, le=1e9)] = 1.0,
) -> Policy:
    """The policy `guardrails`, after Grosof, Scully and Harchol-Balter: each server gets its share of every size.

    Jobs are ranked by size, and no server may be sent much more work of a rank than another. On equal SRPT servers that
    makes any rule optimal in heavy traffic. The module `dispatchgym.analytic.guardrails.rule` has the formulas.

    Args:
        scenario: The scenario to build it for. It must show sizes.
        among: The choice among the servers that are allowed: the least work, the fewest jobs, or any with equal chance.
        tightness: How far a server may be ahead, in the largest jobs of the rank. It is at least 1.

    Returns:
        The policy. Its `details` hold the "base" c, the ratio of the sizes of neighbouring ranks.
    """
    base = 1 + 1 / (1 - math.log1p(-min(scenario.load, _MOST_LOAD)))
    ranks = math.ceil(math.log(_SPAN, base))
    edges = scenario.size.mean * base ** np.arange(-ranks, ranks + 1.0)
    slowest = min(kind.speed * kind.parallelism for kind in scenario.servers)
    widths = tightness * edges[1:] / slowest
    rule = Guardrails(
        among=_AMONG[among],
        log_base=math.log(base),
        smallest=edges[0],
        widths=widths,
        counters=np.zeros((len(widths), scenario.k)),
        used=np.zeros(scenario.k, np.int64),
    )
    return Policy(rule, details={"base": base})
