"""The name `toll`."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import NOT_POISSON, NOT_READY
from ..assumptions import SPLITS_BY_SIZE
from ..catalogue import register
from ..policy import Policy
from ..saved_searches import TunedPolicy
from ..short_tuning import Jobs, Weight, tune_weights
from ..unbalancing.tuning import MAX_SERVERS, default_jobs
from .rule import telling_delay, toll_rule

Factor = Annotated[float, Field(ge=1e-3, le=1e6)] | None

_ASSUMES = SPLITS_BY_SIZE.handling(*NOT_POISSON, "estimated backlogs", "size weight").without(
    "lcfs", *NOT_READY, why="it needs FCFS servers that stay on", cure="use fpi or dice"
)
_STEPS = 1.0, 0.5, 0.25, 0.125  # in doublings
_MOST_WORK = 3_000_000  # jobs × servers for a candidate, unless that leaves a server fewer than the next
_LEAST_PER_SERVER = 1_000


def _default_jobs(scenario: Scenario) -> int:
    """Half of what Dice takes, which has more to tune."""
    return max(min(default_jobs(scenario) // 2, _MOST_WORK // scenario.k), _LEAST_PER_SERVER * scenario.k)


def _starts(scenario: Scenario) -> dict[str, tuple[float, ...]]:
    """Where the search begins. The values span what was best on generated scenarios."""
    ramp = 1.4 * telling_delay(scenario)
    return {"price": (3, 12, 0.75), "ramp": (ramp, ramp / 2, ramp * 3), "speed_premium": (2, 1)}


@register(
    "toll",
    "classic",
    "the job's own cost plus a toll on the server's time, which is dearest where few servers are free",
    assumes=_ASSUMES,
    default_servers=128,
)
def toll(
    scenario: Scenario,
    *,
    price: Weight = None,
    ramp: Factor = None,
    speed_premium: Factor = None,
    tuning_jobs: Jobs = None,
) -> Policy:
    """The policy `toll`: a job pays its own cost, and a toll for the stretch of a server's time that it takes.

    Time is dear where few servers will be free, so a large job leaves a short queue to the small jobs that will come.
    The nearest time is cheap, so a server that is about to run dry is fed. A batch is sent in order of size over
    weight. The module `dispatchgym.analytic.tolls.rule` has the formula. Each constant that is not given is tuned by
    simulation, and on a log by replaying its early part.

    Args:
        scenario: The scenario to build it for. It must show sizes, and have FCFS servers that stay on.
        price: What every toll is multiplied by. Its unit is the cost of waiting for one mean service time, or that of a
            late job. With 0 a job minds only its own cost.
        ramp: The toll rises from nothing to its full rate over so many mean service times from now.
        speed_premium: How many times as much the same work pays at a server that is ten times as fast.
        tuning_jobs: The jobs on which each candidate is tried. By default there are more at a higher load.

    Returns:
        The policy, with the constants that have an effect in its `details`.
    """
    scenario = scenario.for_fitting()
    options = {"price": price, "ramp": ramp, "speed_premium": speed_premium}
    unused = {}
    if np.ptp(scenario.capacities) == 0:
        unused["speed_premium"] = "the servers have equal speeds"
    if price == 0:
        unused |= dict.fromkeys(("ramp", "speed_premium"), "the price is 0")
    if scenario.k == 1:
        unused |= dict.fromkeys(options, "one server leaves no choice")
    given = {key: value for key, value in (options | dict.fromkeys(unused, 1.0)).items() if value is not None}
    if given.keys() == options.keys():
        unused["tuning_jobs"] = "nothing is tuned"
    elif scenario.k > MAX_SERVERS:
        missing = " and ".join(key for key in options if key not in given)
        raise NotApplicable(f"tuning takes up to {MAX_SERVERS} servers; give {missing}")
    rule, jobs = toll_rule(scenario), tuning_jobs or _default_jobs(scenario)
    constants = tune_weights("toll", scenario, rule, _starts(scenario), given, jobs, _STEPS)
    parameters = {key: constants[key] for key in options if key not in unused}
    return TunedPolicy(rule(**constants), details=parameters, unused=unused, parameters=parameters)
