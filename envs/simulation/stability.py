"""When a simulated average is no estimate of anything: a backlog runs away.

The hardest stable case is a server with a load just under 1. Over n jobs its backlog is a reflected random walk,
which grows by about 0.8 σ √n, where σ² is the variance of the work that one job of the stream brings to it.
An overloaded server's backlog grows in proportion to n. So a longer run tells the two apart where a short one cannot.
A server with a limit cannot run away, though it may still be filling, and none can where jobs give up.
Jobs that are held count in every backlog.
The checks of a run also allow for how far uneven arrivals or a slow spell alone can move a backlog.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..compiler.structs import Floats, Floats2, Floats3
from ..distributions import Law
from ..engine.running.calendar import LARGE_FLEET
from ..scenario import Scenario, Server
from ..scenario.features import ALL_EXTRAS, BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ..trials.relaxation import cycle_jobs, dispersion, highest_quantile, mean_square, spell_rates

_NEARLY_FULL = 0.99  # of a server's capacity
# Runs the policy afresh through stages of so many jobs, and gives the backlogs after each, of shape (stages, k);
# None if the waiting jobs outgrew the memory.
Probe = Callable[[Sequence[int]], Floats2 | None]

_ASSUMES = FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *ALL_EXTRAS, *FLEET, "llm")
_LONG = 2**16  # jobs; in fewer, a backlog that grows steadily may only be on its way to a high level
_PROBE_STAGES = 64
_PROBE_WORK, _PROBE_MOST = 2**23, 2**25  # the longest probe has at least so many server-jobs, and at most so many jobs
_FLEET_SHARE = 3 / 8  # of the run's jobs, for the longest probe of a large fleet; all probes come to under a half


def surge(scenario: Scenario, jobs: float) -> float:
    """The jobs beyond the long-run rate that the longest busy spells bring in a run of `jobs`; with 0, typical ones."""
    cycle = cycle_jobs(scenario)
    return sum(
        (rate - scenario.rate) * max(length.mean, float(length.quantile(highest_quantile(jobs / cycle))) if jobs else 0)
        for rate, length in spell_rates(scenario)
        if rate > scenario.rate
    )


def jobs_per_snapshot(scenario: Scenario) -> float:
    """The jobs that come between two snapshots, and so may all go to one server."""
    return scenario.rate * scenario.dispatcher.refresh


def stable_climb(scenario: Scenario, jobs: int) -> Floats:
    """How far each backlog may climb steadily in a run of `jobs`, and yet be stable: by a surge, a herd, or filling."""
    counts = [kind.count for kind in scenario.kinds]
    firsts = np.cumsum(counts) - counts
    filled = [_filled(kind, scenario.services[first], jobs) for kind, first in zip(scenario.kinds, firsts, strict=True)]
    bursts = surge(scenario, jobs) / scenario.capacity + jobs_per_snapshot(scenario) / scenario.capacities
    slowed = [_lost_to_spells(scenario, kind, jobs) for kind in scenario.kinds]
    return np.asarray(bursts + np.repeat(np.add(filled, slowed), counts))


def _lost_to_spells(scenario: Scenario, kind: Server, jobs: int) -> float:
    """How far a server falls behind its long-run pace in the longest slow spells of a run of `jobs`."""
    if not kind.spells:
        return 0.0
    level, quantile = kind.mean_level, highest_quantile(kind.count * jobs / server_cycle_jobs(scenario, kind))
    slow = (spell for spell in kind.spells if spell.level < level)
    return sum((level - spell.level) * max(spell.length.mean, float(spell.length.quantile(quantile))) for spell in slow)


def server_cycle_jobs(scenario: Scenario, kind: Server) -> float:
    """The mean number of jobs that come, to all the servers, in one round of a server's spells; 0 if it has none."""
    return scenario.rate * sum(spell.length.mean for spell in kind.spells or ())


def spell_variance(scenario: Scenario, kind: Server, jobs: int) -> float:
    """The variance that a server's spells add to the work that it does, for each job of the stream."""
    if not kind.spells:
        return 0.0
    cycle, level = server_cycle_jobs(scenario, kind), kind.mean_level
    return sum(
        (spell.level - level) ** 2 * max(mean_square(spell.length, jobs / cycle) - spell.length.mean**2, 0) / cycle
        for spell in kind.spells
    )


def _filled(kind: Server, service: Law, jobs: int) -> float:
    """The backlog of the jobs in service, when there are enough of them to keep a server's slots nearly full."""
    if kind.llm:  # its backlog counts the running requests in full
        return min(kind.llm.seqs, kind.llm.blocks) * service.mean / 4
    if kind.slots == 1:
        return 0.0
    pace = _NEARLY_FULL * kind.parallelism
    served = pace * (1 - kind.contention) / (1 - kind.contention * pace)
    return served * mean_square(service, jobs) / (2 * service.mean) / kind.parallelism


def judge(scenario: Scenario, backlogs: Floats3, jobs: int, probe: Probe | None = None) -> tuple[str, str]:
    """Why the policy is unstable, and why else its mean may be too low; each is "" if there is no reason.

    `backlogs` has shape (replications, 3, k): at the start, the middle and the end of `jobs` jobs.
    """
    _ASSUMES.require(scenario, "the stability test")
    start, middle, end = backlogs.mean(axis=0)
    chance = _chance(scenario, jobs)
    rise, large = (end - start) / chance, scenario.k >= LARGE_FLEET
    suspect = _filling_fleet(scenario, start, middle, end, chance) if large else _filling(start, middle, end, chance)
    unlimited = _unlimited(scenario)
    server = None if scenario.always_stable else runaway_server(scenario, backlogs * unlimited, jobs)
    if server is None and not suspect.any():
        return "", ""
    if server is None and not suspect[unlimited].any():
        probe = None
    longest = min(
        max(int((_FLEET_SHARE if large else 4) * len(backlogs) * jobs), _PROBE_WORK // scenario.k), _PROBE_MOST
    )
    lengths = [n for n in (longest // 4**step for step in (3, 2, 1, 0)) if n > max(jobs, 16 * _PROBE_STAGES)]
    if probe is not None and lengths and (server is None or jobs < _LONG):
        if reason := _probe(scenario, probe, lengths):
            return reason, ""
    elif server is not None:
        return _growing(scenario, server), ""
    server = int(np.where(suspect, rise, 0).argmax()) if server is None else server
    return "", f"not settled: {_backlog_of(scenario, server)} was still growing, so the mean may be too low"


def _filling(start: Floats, middle: Floats, end: Floats, chance: Floats) -> NDArray[np.bool_]:
    return (end - start > 0.2 * chance) & (np.minimum(middle, end) > 1.4 * start)


def _filling_fleet(scenario: Scenario, start: Floats, middle: Floats, end: Floats, chance: Floats) -> NDArray[np.bool_]:
    """Among many servers some backlog always rises by luck. So either their mean must rise, or one stand far out."""
    means = (np.array([start, middle, end]) / chance).mean(axis=1, keepdims=True)
    together = _filling(means[0], means[1], means[2], np.ones(1))
    steady = np.minimum(middle - start, end - middle) > 0.1 * math.log(scenario.k) * chance
    return _filling(start, middle, end, chance) & (together | steady)


def _unlimited(scenario: Scenario) -> NDArray[np.bool_]:
    """The servers whose backlogs, with the jobs that are held, could grow without end."""
    hold = scenario.dispatcher.hold
    free = [not scenario.always_stable and not (kind.limit and not hold) for kind in scenario.kinds]
    return np.repeat(free, [kind.count for kind in scenario.kinds])


def runaway_server(scenario: Scenario, backlogs: Floats3, jobs: int) -> int | None:
    """A server whose backlog grows in both halves of the run, and faster than chance could make a stable one's."""
    reps, halves = len(backlogs), np.diff(backlogs, axis=1)
    # Each replication by itself, allowing for a policy that leaves all the variance to one server.
    alone = halves.min(axis=1) / _chance(scenario, max(jobs // 2, 1), shared=False)
    if np.mean(alone.max(axis=1) > 2) > 0.5 or alone.max() > 8:
        return int(alone.max(axis=0).argmax())
    if reps < 4:  # too few to show their spread
        return None
    spread = np.maximum(_chance(scenario, jobs), halves.sum(axis=1).std(axis=0, ddof=1))
    # The median, since one huge job is no trend.
    excess = 2 * np.median(halves, axis=0).min(axis=0) / spread - (0.8 + 3 / math.sqrt(reps))
    return int(excess.argmax()) if excess.max() > 0 else None


def _probe(scenario: Scenario, probe: Probe, lengths: list[int]) -> str:
    """Ever longer runs, until the backlogs level off or one has a trend beyond doubt."""
    critical = 3.3 + math.sqrt(2 * math.log(scenario.k))  # in standard errors; the steepest of k is chosen
    for jobs in lengths:
        if (path := probe([jobs // _PROBE_STAGES] * _PROBE_STAGES)) is None:
            return "in a longer run, the waiting jobs outgrew the memory"
        path = path * _unlimited(scenario)
        if (path[_PROBE_STAGES // 2 :].mean(axis=0) < 0.15 * _chance(scenario, jobs)).all():
            break
        steps = np.diff(path[_PROBE_STAGES // 4 :], axis=0)
        drift, error = steps.mean(axis=0), steps.std(axis=0, ddof=1) / math.sqrt(len(steps))
        lasting = steps[-len(steps) // 3 :].mean(axis=0) > drift / 3
        growing = (drift > critical * error) & lasting & (drift * len(steps) > 3 * stable_climb(scenario, jobs))
        if growing.any() and (jobs >= _LONG or jobs == lengths[-1]):
            return _growing(scenario, int((drift * growing).argmax()))
    return ""


def _growing(scenario: Scenario, server: int) -> str:
    return f"{_backlog_of(scenario, server)} keeps growing"


def _backlog_of(scenario: Scenario, server: int) -> str:
    return "the queue of held jobs" if scenario.dispatcher.hold else f"the backlog of server {server}"


def _chance(scenario: Scenario, jobs: int, shared: bool = True) -> Floats:
    """σ √jobs for each server, when it gets its share of the capacity, or else all the jobs; plus a stable climb."""
    others = dispersion(scenario, jobs) - 1  # the jobs that come along with one
    together = scenario.batch.moment(2) / scenario.batch.mean - 1 if scenario.batch else 0.0  # in a job's batch
    variances = []
    for kind, first in zip(scenario.kinds, np.cumsum([0, *(kind.count for kind in scenario.kinds)]), strict=False):
        law = scenario.services[first]
        mean, square = law.mean / kind.parallelism, mean_square(law, jobs) / kind.parallelism**2
        share = kind.mean_level / (mean * scenario.capacity) if shared else 1.0
        share *= scenario.jobs_per_dispatch
        waking = sum(law.mean for law in (kind.wake_delay, kind.first_service) if law)
        least = 100 * (square + together * mean**2)  # a few jobs' work is no trend, however short the run
        each = share * (square + share * others * mean**2) + spell_variance(scenario, kind, jobs)
        variances.append(max(jobs * each, least) + waking**2)
    return np.repeat(np.sqrt(variances), [kind.count for kind in scenario.kinds]) + stable_climb(scenario, jobs)
