"""The name `reckon`."""

from ...envs.scenario import Scenario
from ..assumptions import READS_COUNTS
from ..catalogue import register
from ..policy import Policy
from .beliefs import make_beliefs
from .rule import Reckon

_UNMODELLED = "server spells", "fails", "patience"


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
