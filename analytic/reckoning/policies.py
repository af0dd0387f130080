"""The names `reckon` and `aperture`."""

from functools import partial

import numpy as np

from ...envs.scenario import Scenario
from ..assumptions import READS_COUNTS
from ..catalogue import register
from ..policy import Policy
from ..saved_searches import TunedPolicy
from ..short_tuning import Jobs, Weight, tune_weights
from .aperture import aperture_rule
from .beliefs import make_beliefs
from .rule import Reckon

_UNMODELLED = "server spells", "fails", "patience"
_STARTS = {"distance_weight": (1, 1 / 4, 4), "speed_weight": (1 / 8, 1 / 64, 1 / 2)}
_TUNING_JOBS = 40_000


def _sees_a_part(scenario: Scenario) -> bool:
    return scenario.dispatcher.refresh > 0 or scenario.dispatcher.count > 1


@register(
    "reckon",
    "classic",
    "the least expected delay, after adding what was sent and taking off what has drained",
    assumes=READS_COUNTS.approximating(*_UNMODELLED),
    default_where=_sees_a_part,
)
def reckon(scenario: Scenario) -> Policy:
    """The policy `reckon`: the least work with the job added, on queues that are reckoned from an old or partial view.

    Under `refresh` it takes the snapshot, adds the jobs that it has sent since, and takes off the work that has
    probably drained. It takes other dispatchers' jobs to have filled the shortest queues to one level. Without
    `refresh`, each of its own jobs stands for one from every dispatcher. Nothing is tuned.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.

    Returns:
        The policy. It reads backlogs where they are shown and no server has several slots, and else counts. On one
        fresh view of counts it is `sed`.
    """
    beliefs = make_beliefs(scenario, reads_counts=True, exact=True)
    return Policy(Reckon(beliefs=beliefs, dispatchers=scenario.dispatcher.count))


@register(
    "aperture",
    "classic",
    "the least work that this dispatcher knows of, with a preference for the servers beside it on a ring",
    assumes=READS_COUNTS.approximating(*_UNMODELLED),
    default_servers=256,
    default_where=lambda scenario: scenario.dispatcher.count > 1,
)
def aperture(
    scenario: Scenario, *, distance_weight: Weight = None, speed_weight: Weight = None, tuning_jobs: Jobs = None
) -> Policy:
    """The policy `aperture`: each dispatcher prefers the servers beside it on a ring, and so sees most of their jobs.

    The dispatchers have equal arcs of the ring, and the servers have arcs in proportion to their capacities. A job goes
    to the least sum of the work that its dispatcher knows of, a price on the distance, and a price on slowness. The
    name is from Finagle's deterministic aperture, which keeps each client to a subset of the servers. This is not
    Finagle's rule: it draws nothing, and any server may be used.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.
        distance_weight: What the ring's distance, which is below 1, is multiplied by. Its unit is the time that the
            average server needs for a mean job. By default it is tuned by simulation.
        speed_weight: A server's index includes the time that it needs for so many mean jobs. By default it is tuned.
        tuning_jobs: The jobs on which each candidate is tried; by default up to 40,000.

    Returns:
        The policy, with the two weights in its `details`. In a live system each `Dispatcher` needs its `number`.
    """
    unused = {}
    if scenario.dispatcher.count == 1 or scenario.k == 1:
        unused["distance_weight"] = "one dispatcher, or one server, has the whole ring"
    if np.ptp(scenario.capacities) == 0:
        unused["speed_weight"] = "the servers have equal capacities"
    options = {"distance_weight": distance_weight, "speed_weight": speed_weight} | dict.fromkeys(unused, 0.0)
    given = {key: weight for key, weight in options.items() if weight is not None}
    if given.keys() == options.keys():
        unused["tuning_jobs"] = "nothing is tuned"
    rule = partial(aperture_rule, scenario)
    weights = tune_weights("aperture", scenario, rule, _STARTS, given, tuning_jobs or _TUNING_JOBS)
    parameters = {key: weights[key] for key in options if key not in unused}
    return TunedPolicy(rule(**weights), details=parameters, unused=unused, parameters=parameters)
