"""The static policies, which split the jobs at random or by size whatever the queues hold."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ...envs.compiler.structs import Floats, Ints
from ...envs.distributions import Law
from ...envs.distributions.sampling import first_above
from ...envs.engine.view import Reads, Rule, View
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.simulation.finite_means import Intake, Routing
from ...envs.ties import ABOVE, BELOW, tied
from ..birth_death.split import overloaded, split_solution
from ..policy import Policy, Solution, overload, power_per_job
from .fleet import SplitQueue, queues_by_chance, queues_by_size, solution
from .linear import Queues
from .split import random_queues, sita_queues
from .value import each_backlog

Split = tuple[Annotated[float, Field(ge=0, le=1)], ...] | None


class RandomSplit(Rule):
    """Draws a server for each job. `cumulative` holds the running sums of the servers' shares."""

    reads: ClassVar[Reads] = Reads.NOTHING

    cumulative: Floats

    def choose(self, view: View) -> int:
        return first_above(self.cumulative, 0, view.k - 1, view.rng.random())


class RandomBatches(Rule):
    """A random split with one draw for all the jobs of a batch."""

    reads: ClassVar[Reads] = Reads.NOTHING

    cumulative: Floats
    server: int = 0

    def choose(self, view: View) -> int:
        if view.pending == view.batch_length - 1:
            self.server = first_above(self.cumulative, 0, view.k - 1, view.rng.random())
        return self.server


class SizeIntervals(Rule):
    """Sends a job to the server whose interval holds its size.

    A size that lies on a cutoff draws its rank within that atom, so that an atom can be shared.
    """

    reads: ClassVar[Reads] = Reads.NOTHING
    asks: ClassVar[int] = 1  # under a hold, asking again would name the same server

    order: Ints
    cuts: Floats
    cutoffs: Floats
    atom_start: Floats
    atom_end: Floats

    def choose(self, view: View) -> int:
        i = first_above(self.cutoffs, 0, view.k - 1, view.size * ABOVE)
        if i and tied(view.size, self.cutoffs[i - 1]):
            rank = self.atom_end[i - 1] - view.rng.random() * (self.atom_end[i - 1] - self.atom_start[i - 1])
            i = first_above(self.cuts, 0, view.k - 1, rank)
        return int(self.order[i])


def is_linear(scenario: Scenario) -> bool:
    """Whether the formulas of linear.py hold. They ignore the batches of a trace, which change only the mean cost."""
    ready = all(server.always_ready for server in scenario.kinds)
    single = scenario.trace is not None or scenario.batch is None
    return ready and single and None not in scenario.slopes


def linear_solution(scenario: Scenario, queues: Queues) -> Solution:
    """The closed-form cost of a split under a linear cost. Raises `NotApplicable` if it overloads a server."""
    if reason := overload(queues.load):
        raise NotApplicable(f"{reason}, so its queue grows without end")
    wait, growth = float(queues.waiting(queues.share, queues.work).sum()), float(queues.growth[0])
    return Solution(
        cost=float(queues.cost.sum()) + power_per_job(scenario),
        wait=wait,
        sojourn=wait + float(queues.work.sum()),
        value=None if queues.lcfs[0] or not math.isfinite(growth) else partial(each_backlog, lambda u: growth * u * u),
    )


@dataclass(frozen=True)
class Shares:
    """A random split. `caveat` says why the search for the best one did not run, and what stands in."""

    scenario: Scenario
    shares: Floats
    caveat: str = ""
    whole: bool = False  # whether a batch goes to one server

    def queues(self) -> Queues:
        """The moments of each server's queue, which settle a linear cost."""
        return random_queues(self.scenario, self.shares)

    def split_queues(self) -> list[SplitQueue]:
        """Each server's queue with its whole laws, for any cost."""
        return queues_by_chance(self.scenario, self.shares, self.whole)

    def intakes(self) -> tuple[Intake | None, ...]:
        """Which jobs each server gets, for the test of finite means; None for one that gets none."""
        return tuple(Intake() if share else None for share in self.shares.tolist())


@dataclass(frozen=True)
class Intervals:
    """Server order[i] gets the jobs whose rank by size lies between cuts[i] and cuts[i + 1]; else as `Shares`."""

    scenario: Scenario
    order: Ints
    cuts: Floats
    caveat: str = ""

    def queues(self) -> Queues:
        """The moments of each server's queue, which settle a linear cost."""
        return sita_queues(self.scenario, self.order, self.cuts)

    def split_queues(self) -> list[SplitQueue]:
        """Each server's queue with its whole laws, for any cost."""
        return queues_by_size(self.scenario, self.order, self.cuts)

    def intakes(self) -> tuple[Intake | None, ...]:
        """Whether each server gets the smallest and the largest jobs; None for one that gets no job."""
        return tuple(Intake(low <= 0, high >= 1) if high > low else None for low, high in self.spans())

    def size_laws(self) -> list[Law | None]:
        """The law of the sizes that each server gets; None for one that gets no job."""
        return [self.scenario.size.between(low, high) if high - low > 1e-14 else None for low, high in self.spans()]

    def spans(self) -> list[tuple[float, float]]:
        """The shares of the jobs between which each server's ranks by size lie."""
        return [(float(self.cuts[rank]), float(self.cuts[rank + 1])) for rank in np.argsort(self.order)]


Static = Shares | Intervals


def with_caveat(static: Static, **details: object) -> dict[str, object]:
    """The details of a policy that is built on a static one. Results show "search" as a note."""
    return details | ({"search": static.caveat} if static.caveat else {})


def static_policy(static: Static, rule: Rule, **facts: object) -> Policy:
    """The policy of a `rule` that follows `static`, with a solver where one is known, and `facts` as its details."""
    scenario = static.scenario
    policy = Policy(rule, details=with_caveat(static, **facts), routing=Routing(static.intakes()))
    if isinstance(static, Intervals) and scenario.jobs.estimate is not None:  # no formula covers noisy sizes
        return policy
    if not scenario.shows_counts:
        unstable = overload(static.queues().load)
    elif isinstance(static, Shares):
        unstable = overloaded(scenario, static.shares)
    else:  # nor size intervals at servers that have slots, share, use SRPT or have limits
        return replace(policy, unstable=overloaded(scenario, static.queues().work * scenario.capacities))

    def solver() -> Solution:
        found = static_solution(static)
        return replace(found, details={**policy.details, **found.details})

    return replace(policy, solver=solver, unstable=unstable)


def static_solution(static: Static) -> Solution:
    """The results of a split that leaves each server a queue of its own."""
    scenario = static.scenario
    if isinstance(static, Shares) and scenario.shows_counts:
        return split_solution(scenario, static.shares)
    return linear_solution(scenario, static.queues()) if is_linear(scenario) else solution(static.split_queues())


def sita_policy(intervals: Intervals) -> Policy:
    """The policy that follows size intervals, with their cutoffs and the servers' order as its details."""
    size, order, cuts = intervals.scenario.size, intervals.order, intervals.cuts[1:-1]
    cutoffs = size.quantile(cuts)
    start, end = size.cdf(np.nextafter(cutoffs * BELOW, -1)), size.cdf(cutoffs * ABOVE)
    rule = SizeIntervals(order=order, cuts=cuts, cutoffs=cutoffs, atom_start=start, atom_end=end)
    return static_policy(intervals, rule, cutoffs=cutoffs.tolist(), order=order.tolist())
