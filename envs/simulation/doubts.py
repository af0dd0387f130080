"""Why a run's confidence interval may not hold, and how many jobs would mend it.

Student's interval needs replications that are unbiased and near normal. Each check here estimates how much of the cost
a run may have missed for one reason, and speaks up if that is not small beside the interval.
`benchmarks/coverage.py` measures how well they do.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..compiler.structs import Floats, Floats3, Ints
from ..costs import Cost
from ..engine.state.histogram import middles
from ..scenario import Scenario
from ..scenario.features import BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ..trials.ratios import half_width
from ..trials.relaxation import cycle_jobs, dispersion, relaxation_time, spell_rates
from .estimates import TOLERATED_BIAS
from .stability import jobs_per_snapshot, server_cycle_jobs, spell_variance, surge
from .tails import idle_share, tails

# Also of `tails`, and of the correction that follows a heavy tail.
_ASSUMES = FIRST_RELEASE.handling(
    *NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, "job fees", "size weight", *FLEET, "llm"
)
_SKEWED = 0.11  # a standard error over this share of a positive mean comes from skewed replications
_FEW_RELAXATIONS = 250  # relaxation times, in all replications together
_FEW_SERVICES = 100  # in a replication, at all the servers of a kind
_FEW_CYCLES = 10  # of the spells or the snapshots, in a replication
_FEW_SPELLS = 300  # of a random length, in all replications together
_FEW_LOSSES = 100  # in all replications together
_MOST_JOBS = 1e11  # in a replication; more is no advice


@dataclass(frozen=True)
class Run:
    """What the replications measured. Sums are divided by the number of jobs."""

    scenario: Scenario
    jobs: int  # scored, in one replication
    warmup: int
    costs: Floats  # this and the next three: for each replication
    delay_costs: Floats  # without fees and power
    waits: Floats
    squares: Floats  # of the sizes
    server_costs: Floats  # this and the next: for each server. The delay costs
    work_squares: Floats  # of what the jobs added to the backlog
    backlogs: Floats3  # (replications, 3, k): at the start, the middle and the end
    histogram: Ints
    lost: int = 0  # jobs, in all replications together

    @cached_property
    def total(self) -> int:
        """The jobs that were scored, in all replications together."""
        return self.jobs * len(self.costs)

    @cached_property
    def ci95(self) -> float:
        """The half-width of the cost's 95% interval; 0 with one replication."""
        return half_width(self.costs) or 0.0

    @cached_property
    def delay_cost(self) -> float:
        """The absolute mean cost per job, without fees and power."""
        return abs(float(self.delay_costs.mean()))

    @cached_property
    def cost_functions(self) -> list[Cost]:
        """The servers' cost functions, each once."""
        return list(dict.fromkeys(kind.cost or self.scenario.cost for kind in self.scenario.kinds))


@dataclass(frozen=True)
class Doubt:
    """One reason to distrust an interval."""

    reason: str
    missed: float  # a rough size of the error in the cost; infinite if the run cannot tell
    jobs: float  # in a replication, to mend it; infinite if no run would
    heavy_tail: bool = False


def find_doubts(run: Run, growing: str) -> list[Doubt]:
    """Every doubt about a run. `growing` says which backlog was still growing, if one was."""
    _ASSUMES.require(run.scenario, "the check of the interval")
    if len(run.costs) < 2:  # there is no interval
        return [Doubt(growing, math.inf, _jobs_to_settle(run))] if growing else []
    found = [*_unsettled(run, growing), *_long_cycles(run), *_slow_server(run), *_heavy_tails(run)]
    return found or [*_skewed(run)] or [*_rare_costs(run)] or [*_rare_losses(run)]  # these see only symptoms


def as_note(doubts: Sequence[Doubt]) -> str:
    """The reasons, and what to do about them."""
    if not doubts:
        return ""
    jobs = max(doubt.jobs for doubt in doubts)
    if jobs <= _MOST_JOBS:
        cure = f"raise jobs to {_round_up(jobs)} or more, or use solve where it applies"
    elif any(doubt.heavy_tail and doubt.jobs > _MOST_JOBS for doubt in doubts):
        cure = "no practical run is long enough, so use solve where it applies, or give the law a lower upper bound"
    else:
        cure = "no practical run is long enough, so use solve where it applies"
    return f"{'; '.join(doubt.reason for doubt in doubts)}; the interval may not hold: {cure}"


def _round_up(jobs: float) -> str:
    """To one digit, since these counts are rough."""
    unit = 10 ** max(math.floor(math.log10(jobs)), 0)
    return f"{math.ceil(jobs / unit) * unit:,}"


def _least_relaxation(run: Run) -> float:
    """The jobs over which the total work forgets its past, even if the policy leaves no server idle."""
    scenario = run.scenario
    spread = min((kind.service or scenario.size).scv for kind in scenario.kinds)
    variance = dispersion(scenario, run.total) + (spread if math.isfinite(spread) else 1)
    free = relaxation_time(variance, scenario.load * (1 - min(kind.mean_fails for kind in scenario.kinds)))
    if patience := scenario.jobs.patience:  # a queue has forgotten its past once the jobs of then have gone
        free = min(free, scenario.rate * patience.mean)
    if not scenario.bounded:
        return free
    room = sum(kind.count * (kind.limit or 0) for kind in scenario.kinds)
    return min(free, room**2 / variance)  # the jobs that it takes to cross the room


def _relaxation(run: Run) -> Floats:
    """The jobs over which each backlog forgets its past.

    A reflected random walk whose steps have variance σ², and whose level has variance v, takes 4 v / σ² steps.
    Backlogs that a policy keeps level move as one walk, which is as many times slower as there are of them.
    """
    scenario, levels = run.scenario, run.backlogs[:, 1:].reshape(-1, run.scenario.k)
    spread = levels.std(axis=0, ddof=1)
    moving = (spread > 0) & (run.work_squares > 0)
    together = (levels[:, moving] / spread[moving]).sum(axis=1).var(ddof=1) / max(moving.sum(), 1)
    others = dispersion(scenario, run.total) - 1  # the jobs that come along with one
    if cycle := cycle_jobs(scenario):  # spells of fixed lengths move a backlog too
        others += surge(scenario, 0) ** 2 / cycle
    spread = np.maximum(spread - jobs_per_snapshot(scenario) / scenario.capacities, 0)  # a herd is soon forgotten
    step = np.where(moving, run.work_squares + others * (scenario.load / scenario.rate) ** 2, np.inf)
    counts = [kind.count for kind in scenario.kinds]
    step += np.repeat([spell_variance(scenario, kind, run.total) for kind in scenario.kinds], counts)
    walk = 4 * spread**2 / step * (together if together > 2 else 1)  # less may be chance
    return np.asarray(np.maximum(walk, scenario.rate * scenario.service_means))


def _jobs_to_settle(run: Run) -> float:
    """The jobs in a replication whose default warm-up lasts ten relaxation times."""
    stakes = abs(run.server_costs)
    relaxation = _relaxation(run)[stakes >= stakes.max() / 10].max()
    return max(100 * max(float(relaxation), _least_relaxation(run)), 4 * run.jobs)


def _unsettled(run: Run, growing: str) -> Iterator[Doubt]:
    """The queues start empty, and what the warm-up leaves of that is the same in every replication."""
    relaxation, least = _relaxation(run), _least_relaxation(run)
    growth = max(1, *(cost.growth for cost in run.cost_functions))
    lost = (
        growth * abs(run.server_costs) * np.minimum(relaxation / (2 * run.jobs), 1) * np.exp(-run.warmup / relaxation)
    )
    excess = float(lost.sum()) - TOLERATED_BIAS * run.ci95 * (0.5 if growing else 1)
    if growing and (excess > 0 or len(run.costs) < 4 or not run.delay_cost):
        reason = growing
    elif excess > 0:
        reason = (
            f"not settled: the queues start empty and take some {_round_up(relaxation[lost.argmax()])} jobs to fill"
        )
    elif run.total < _FEW_RELAXATIONS * least and (half_width(run.delay_costs) or 0) > run.ci95 / 2:
        reason = f"not settled: at this load the queues take some {_round_up(least)} jobs to rise and fall"
    else:
        return
    yield Doubt(reason, math.inf, _jobs_to_settle(run))


def _long_cycles(run: Run) -> Iterator[Doubt]:
    """A run must go round the spells, and from snapshot to snapshot, many times."""
    scenario = run.scenario
    cycle, random = cycle_jobs(scenario), any(length.scv > 0.01 for _, length in spell_rates(scenario))
    needed = cycle * max(_FEW_CYCLES, _FEW_SPELLS / len(run.costs) if random else 0)
    if run.jobs < needed:
        reason = f"long spells: a replication goes round them only {run.jobs / cycle:.2g} times"
        yield Doubt(reason, math.inf, 3 * needed)
    for kind in (kind for kind in scenario.kinds if kind.spells):  # each server brings spells of its own
        cycle = server_cycle_jobs(scenario, kind)
        needed = cycle * max(_FEW_CYCLES, _FEW_SPELLS / len(run.costs) / kind.count)
        if run.jobs < needed:
            yield Doubt(
                f"long spells: a server goes round them only {run.jobs / cycle:.2g} times", math.inf, 3 * needed
            )
            break
    needed = _FEW_CYCLES * scenario.k * jobs_per_snapshot(scenario)  # a herd may visit each server in turn
    if run.jobs < needed:
        reason = f"few snapshots: a replication has only {run.jobs / jobs_per_snapshot(scenario):.2g}"
        yield Doubt(reason, math.inf, 3 * needed)


def _slow_server(run: Run) -> Iterator[Doubt]:
    """By Little's law, a server that holds one job for ages adds as much delay as one that turns them over."""
    scenario, first, fewest, server = run.scenario, 0, math.inf, 0
    means = scenario.service_means
    for kind in scenario.kinds:
        time = means[first] + sum(law.mean for law in (kind.wake_delay, kind.first_service) if law)
        turns = kind.count * kind.mean_parallelism / (time * scenario.rate)  # for each job of the stream
        paid_by_time = (kind.cost or scenario.cost).growth or (kind.sleeps and kind.power)
        if turns < fewest and (paid_by_time or time > 2 * means[first]):
            fewest, server = turns, first
        first += kind.count
    # In a short run every server does few jobs, and in a wide fleet each does a small share.
    if fewest * run.jobs < _FEW_SERVICES and fewest * scenario.k < 0.05:
        reason = f"slow server: server {server} has time for only {fewest * run.jobs:.2g} jobs in a replication"
        yield Doubt(reason, math.inf, 10 * _FEW_SERVICES / fewest)


def _heavy_tails(run: Run) -> Iterator[Doubt]:
    """The worst law of each name, by the share of its moment that a run of this length lacks."""
    worst: dict[str, Doubt] = {}
    for tail in tails(run.scenario):
        if tail.is_light(run.total):
            continue
        share = tail.missed_share(run.total)
        if tail.name == "sizes" and tail.order == 2:  # this moment was measured
            share = max(share, 1 - float(run.squares.mean()) / tail.law.moment(2))
        stake = run.delay_cost
        if tail.order == 1 and tail.name != "weights":  # jobs behind a huge one pay the most that a bounded cost asks
            stake = max(stake, abs(float(run.costs.mean())), _ceiling(run)) / idle_share(run.scenario)
        missed = stake * share / max(1 - share, 1e-9)
        if missed > max(TOLERATED_BIAS * run.ci95, worst[tail.name].missed if tail.name in worst else 0):
            reason = (
                f"heavy tail: {tail.name} too rare for this run carry about {100 * share:.2g}% "
                f"of the moment that sets the cost, so the mean is likely too low"
            ).replace("1e+02%", "100%")
            jobs = tail.jobs_for(min(share, TOLERATED_BIAS * run.ci95 / stake) / 4, run.total) / len(run.costs)
            worst[tail.name] = Doubt(reason, missed, jobs, heavy_tail=True)
    yield from worst.values()


def _ceiling(run: Run) -> float:
    """About the most that one job can pay under the bounded shapes."""
    terms = [[t for t in cost.parts if t.shape not in ("linear", "power")] for cost in run.cost_functions]
    return _weight(run) * max(sum(abs(term.scale) for term in parts) for parts in terms)


def _weight(run: Run) -> float:
    return weight if math.isfinite(weight := run.scenario.mean_weight) else 1.0


def _skewed(run: Run) -> Iterator[Doubt]:
    """Costs of one sign that differ widely between replications come from a few long or rare episodes."""
    for part in run.delay_costs, run.costs - run.delay_costs:
        mean, width = abs(float(part.mean())), half_width(part) or 0.0
        if width < max(run.ci95 / 2, 1e-9 * mean) or not mean or part.min() < 0 < part.max():
            continue
        spread = float(part.std(ddof=1)) / mean
        if (excess := spread / math.sqrt(max(len(part), 10)) / _SKEWED) > 1:
            reason = f"few episodes carry the cost: it varies by {spread:.0%} between replications"
            yield Doubt(reason, width, 10 * excess**2 * run.jobs)
            return


def _rare_losses(run: Run) -> Iterator[Doubt]:
    """Jobs are lost in clusters, so a run that lost few may have missed ten more."""
    fleet = zip(run.scenario.fleet, run.scenario.losses, strict=True)
    losses = [abs(loss) for server, loss in fleet if server.limit or server.mean_fails or run.scenario.jobs.patience]
    missed = 10 * max(losses, default=0) / run.total
    if run.lost < _FEW_LOSSES and missed > TOLERATED_BIAS * run.ci95:
        reason = f"rare loss: only {run.lost} jobs were lost, and a few more would move the cost"
        yield Doubt(reason, max(missed, run.ci95), 30 * run.jobs)


def _rare_costs(run: Run) -> Iterator[Doubt]:
    """The cost rests on the longest few delays, or on longer ones that did not occur."""
    costs = [cost for cost in run.cost_functions if any(term.scale for term in cost.parts)]
    if costs and run.ci95 <= 1e-9 * abs(run.costs.mean()):
        reason = "rare cost: every replication had the same cost, so what would change it was too rare to occur"
        yield Doubt(reason, math.inf, 100 * run.jobs)
        return
    bins = np.flatnonzero(run.histogram)[::-1]
    if not len(bins):
        return
    longest = np.minimum(np.cumsum(run.histogram[bins]), math.ceil(math.sqrt(run.total) / 10))
    counts = np.trim_zeros(np.diff(longest, prepend=0), "b")
    times = middles(bins[: len(counts)])
    # A few jobs might have waited twice as long as any did. A user's function is not asked about times it never met.
    counts, times = np.append(3, counts), np.append(2 * times[0], times)
    # SRPT's longest delays come one by one and not in episodes, so they add little noise to a linear cost.
    lone = all(kind.discipline == "srpt" for kind in run.scenario.kinds)
    for cost in (cost for cost in costs if not lone or cost.slope is None):
        if terms := tuple(term for term in cost.parts if not term.function):
            paid = Cost(terms=terms)(times)
            missed = _weight(run) * float(counts @ abs(paid - paid[-1])) / run.total
            if missed > TOLERATED_BIAS * run.ci95:
                reason = "rare cost: much of it rests on the few longest delays, or on longer ones that did not occur"
                yield Doubt(reason, max(missed, run.ci95), 30 * run.jobs)
                return
