"""How variable a scenario's work is, and so how many jobs its queues take to forget their past.

In heavy traffic a queue at load ρ relaxes over v ρ² / (1 - ρ)² jobs. The variability v is the sum of the squared
coefficients of variation of the gaps and of the sizes.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..distributions import Law
from ..scenario import Scenario
from ..scenario.servers import Server

_LONG_RUN = 1e5  # draws
_MOST_SCV = 20


def relaxation_time(variability: float, load: float) -> float:
    """v ρ² / (1 - ρ)², in jobs. Above a load of 1 it is that of the free room in a queue with a limit."""
    return variability * (load / max(abs(1 - load), 1e-12)) ** 2


def relaxation_bound(variability: float, load: float, least_spare: float = 0.01) -> float:
    """v / (1 - ρ)², in jobs, by which trials are sized. It counts at least `least_spare` of the capacity as spare."""
    return variability / max(1 - load, least_spare) ** 2


def working_load(scenario: Scenario) -> float:
    """The load, less the jobs that would fail under a split by capacity: those bring no work."""
    if not scenario.falters:
        return scenario.load
    kept = [1 - server.mean_fails for server in scenario.fleet]
    return scenario.load * float(np.average(kept, weights=scenario.capacities))


def fleet_relaxation(scenario: Scenario, jobs: float) -> float:
    """The jobs over which a fleet forgets its past, if it would take so many `jobs` with no patience and no spells.

    A queue has forgotten its past once the jobs of then have given up, and a server once it is back in its usual spell.
    """
    if patience := scenario.jobs.patience:
        jobs = min(jobs, scenario.rate * patience.mean)
    return max(jobs, *(_change_jobs(scenario, kind) for kind in scenario.servers))


def _change_jobs(scenario: Scenario, kind: Server) -> float:
    """The jobs that come in a round of a server's spells, less the longest, which is its usual state."""
    lengths = sorted(spell.length.mean for spell in kind.spells or ())
    return scenario.rate * sum(lengths[:-1]) if len(lengths) > 1 else 0.0


def capped_variability(*laws: Law) -> float:
    """v for Poisson arrivals and the most variable of these laws, up to what a short trial can afford."""
    return 1 + min(max(law.scv for law in laws), _MOST_SCV)


def variability(scenario: Scenario) -> float:
    """v for the scenario's own arrivals, without the sizes that are too rare for a long run.

    Unlike `dispersion`, it counts spells of fixed lengths, which move a backlog though they even out.
    """
    sizes = max(mean_square(law, _LONG_RUN) / law.mean**2 for law in set(scenario.services))
    cycle = cycle_jobs(scenario)
    spells = sum(
        (rate - scenario.rate) ** 2 * mean_square(length, _LONG_RUN) / (2 * cycle)
        for rate, length in spell_rates(scenario)
    )
    return float(sizes + (_batch_dispersion(scenario) - 1) + _gap_excess(scenario, _LONG_RUN) + spells)


def dispersion(scenario: Scenario, jobs: float) -> float:
    """The variance over the mean of the number of jobs in a long time, as a run of `jobs` meets it; 1 for Poisson."""
    batch_size = scenario.batch.mean if scenario.batch else 1
    index = _batch_dispersion(scenario) + _gap_excess(scenario, jobs) * batch_size
    cycle = cycle_jobs(scenario)
    for rate, length in spell_rates(scenario):
        index += (rate - scenario.rate) ** 2 * max(mean_square(length, jobs / cycle) - length.mean**2, 0) / cycle
    return index


def _batch_dispersion(scenario: Scenario) -> float:
    return scenario.batch.moment(2) / scenario.batch.mean if scenario.batch else 1.0


def _gap_excess(scenario: Scenario, jobs: float) -> float:
    """How far the gaps' squared coefficient of variation exceeds Poisson's; 0 for gaps that are more even."""
    gaps = scenario.arrivals and scenario.arrivals.gaps
    return max(mean_square(gaps, jobs) / gaps.mean**2 - 2, 0.0) if gaps else 0.0


def mean_square(law: Law, draws: float) -> float:
    """E[X²]; if that is infinite, the part of it that so many draws can meet."""
    square = law.moment(2)
    return square if math.isfinite(square) else law.moment_below(2, highest_quantile(draws))


def highest_quantile(draws: float) -> float:
    """The level of the quantile that about one in ten runs of so many draws exceeds."""
    return 1 - 0.1 / min(max(draws, 1), 1e12)


def spell_rates(scenario: Scenario) -> Iterator[tuple[float, Law]]:
    """The rate of jobs in each spell, and the law of its length. Spells that all have one level count as none."""
    spells = (scenario.arrivals and scenario.arrivals.spells) or ()
    if len({spell.level for spell in spells}) > 1:
        level = np.average([spell.level for spell in spells], weights=[spell.length.mean for spell in spells])
        yield from ((float(scenario.rate * spell.level / level), spell.length) for spell in spells)


def cycle_jobs(scenario: Scenario) -> float:
    """The mean number of jobs in one round of the spells; 0 if there are none."""
    return sum(rate * length.mean for rate, length in spell_rates(scenario))
