"""The names `dice`, `card` and `fluid`."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...envs.compiler.structs import Floats
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ..assumptions import READS_SIZES, SPLITS_BY_SIZE
from ..catalogue import register
from ..policy import Policy
from ..saved_searches import TunedPolicy
from . import ranked
from .fluid import fluid
from .tuning import default_jobs, tune_card, tune_dice, tune_fluid

Levels = tuple[Annotated[float, Field(ge=0)], ...] | None


def _given(name: str, levels: tuple[float, ...], count: int) -> Floats:
    if len(levels) not in (1, count):
        raise InputError(f"{name} needs one number, or {count} written like 2/5, from the shortest backlog up")
    return np.resize(np.array(levels, float), count)


def _untuned(given: bool, jobs: int | None) -> dict[str, str]:
    return {"tuning_jobs": "nothing is tuned where a parameter is given"} if given and jobs else {}


def _for_tuning(scenario: Scenario, jobs: int | None) -> tuple[Scenario, int]:
    if scenario.trace is not None:
        scenario = scenario.for_fitting()
    return scenario, default_jobs(scenario) if jobs is None else jobs


@register(
    "dice", "classic", "the shortest backlog that stays within its threshold, or else the longest", assumes=READS_SIZES
)
def dice(
    scenario: Scenario, *, thresholds: Levels = None, tuning_jobs: Annotated[int, Field(ge=100)] | None = None
) -> Policy:
    """The policy `dice`, after Hyytiä and Righter, which keeps short queues short for small jobs.

    Going up from the shortest backlog, it takes the first server whose backlog with the job is within the threshold of
    its rank. If there is none, it takes the longest. The form for over two servers was not checked against the paper.

    Args:
        scenario: The scenario to build it for. It must show sizes.
        thresholds: A time for each rank but the last, from the shortest backlog up, or one for all. By default they are
            tuned by simulation.
        tuning_jobs: The jobs on which each candidate is tried. By default there are more at a higher load.

    Returns:
        The policy, with the "thresholds" in its `details`.
    """
    if thresholds is None:
        levels = tune_dice(*_for_tuning(scenario, tuning_jobs))
    else:
        levels = _given("thresholds", thresholds, scenario.k - 1)
    unused = _untuned(thresholds is not None, tuning_jobs)
    details = {"thresholds": levels.tolist()}
    return TunedPolicy(ranked.dice(levels), details=details, unused=unused, parameters=details)


@register(
    "card",
    "classic",
    "small jobs to short backlogs and large to long; medium ones steer the balance",
    assumes=READS_SIZES,
)
def card(
    scenario: Scenario,
    *,
    cutoffs: Levels = None,
    thresholds: Levels = None,
    tuning_jobs: Annotated[int, Field(ge=0)] | None = None,
) -> Policy:
    """The policy `card`, after Xie, Grosof and Scully: small jobs go to short backlogs, and large jobs to long ones.

    Servers are ranked by backlog. A size below the first cutoff goes to the shortest, and one above the last to the
    longest. A size between cutoffs i and i + 1 goes to rank i while that backlog is within its threshold, and else to
    rank i + 1. Untuned, cutoff i of k is the (i - ½) / k quantile of the work, and threshold i is its service time over
    √(1 - load). The form for over two servers was not checked against the paper.

    Args:
        scenario: The scenario to build it for. It must show sizes.
        cutoffs: A size for each rank, in rising order, or one for all.
        thresholds: A time for each rank but the last, or one for all. If neither this nor `cutoffs` is given, both are
            tuned by simulation. If one is given, the other is untuned.
        tuning_jobs: The jobs on which each candidate is tried; 0 gives the untuned rule. By default there are more at a
            higher load.

    Returns:
        The policy, with the "cutoffs" and the "thresholds" in its `details`.
    """
    if all(server.service for server in scenario.servers):
        raise NotApplicable("it sorts jobs by size, and every server has a service law of its own")
    untuned = cutoffs is not None or thresholds is not None
    sizes, levels = tune_card(*_for_tuning(scenario, 0 if untuned else tuning_jobs))
    if cutoffs is not None:
        sizes = _given("cutoffs", cutoffs, scenario.k)
        if (np.diff(sizes) < 0).any():
            raise InputError("cutoffs must not decrease")
    if thresholds is not None:
        levels = _given("thresholds", thresholds, scenario.k - 1)
    details = {"cutoffs": sizes.tolist(), "thresholds": levels.tolist()}
    unused = _untuned(untuned, tuning_jobs)
    return TunedPolicy(ranked.card(sizes, levels), details=details, unused=unused, parameters=details)


@register(
    "fluid",
    "classic",
    "jobs below a cutoff to the shorter of two backlogs; the cutoff is the fluid model's best",
    by_default=False,
    assumes=SPLITS_BY_SIZE,
)
def fluid_dispatching(
    scenario: Scenario,
    *,
    band: Annotated[float, Field(ge=0)] | None = None,
    surplus: Annotated[float, Field(ge=0)] | None = None,
    tuning_jobs: Annotated[int, Field(ge=100)] | None = None,
) -> Policy:
    """The policy `fluid`, for two equal servers: jobs below a cutoff go to the shorter backlog, others to the longer.

    The cutoff is the best one in a fluid model, for the present imbalance of the backlogs. The module
    `dispatchgym.analytic.unbalancing.fluid` gives its formula and sources. While the shorter backlog is within a band,
    a fixed cutoff refills it, so that its server seldom idles.

    Args:
        scenario: The scenario to build it for. It must show sizes, and they must vary.
        band: The backlog, in units of time, up to which the shorter queue is refilled.
        surplus: How fast. Within the band that server gets the load 1 + 2 × surplus × (1 - load). Give both this and
            `band`, or neither to have them tuned by simulation. At a load of 0.5 or less, `band` is enough.
        tuning_jobs: The jobs on which each candidate is tried. By default there are more at a higher load.

    Returns:
        The policy, with the "band" and the "surplus" in its `details`.
    """
    scenario, jobs = _for_tuning(scenario, tuning_jobs)
    unused = _untuned(band is not None, tuning_jobs)
    if scenario.load <= 0.5:
        unused["surplus"] = "at a load of 0.5 or less the shorter queue gets every job while it is within the band"
        if band is not None and surplus is None:
            surplus = 0.0
    if band is None and surplus is None:
        band, surplus = tune_fluid(scenario, jobs)
    if band is None or surplus is None:
        raise InputError("give both band and surplus, or neither to have them tuned")
    details = {"band": band, "surplus": surplus}
    parameters = {key: value for key, value in details.items() if key not in unused}
    return TunedPolicy(fluid(scenario)(band, surplus), details=details, unused=unused, parameters=parameters)
