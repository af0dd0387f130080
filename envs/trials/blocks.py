"""How a replay is cut into blocks, and whether its log is long enough for an interval from them.

Blocks stand in for replications only if each is long beside the time for which the queues remember. A log that is too
short has often missed the busy periods that carry the cost, and then looks calm. So the tests do not use the spread
between blocks.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..scenario import Scenario
from ..traces import Workload
from .ratios import BLOCKS
from .relaxation import fleet_relaxation, relaxation_time, working_load

LEAST_JOBS = 10 * BLOCKS  # for any interval
TOO_SHORT = "the log is too short"
_LATENCIES = 5  # that a block must last


def block_lengths(jobs: int) -> list[int]:
    """The number of jobs in each block."""
    return [(jobs + block) // BLOCKS for block in range(BLOCKS)]


@dataclass(frozen=True)
class LogLength:
    """The length of a log, beside its queues' relaxation time."""

    jobs: int
    span: float  # from the first arrival to the last
    relaxation: float  # the jobs over which the queues forget their past; infinite in overload

    @classmethod
    def of(cls, scenario: Scenario, jobs: Workload, load: float) -> "LogLength":
        """The length of `jobs`, which bring `load` to the scenario's servers.

        In heavy traffic a queue relaxes over (a + s) ρ² / (1 - ρ)² of its own jobs, where ρ is its load, and a and s
        are the squared coefficients of variation of its gaps and sizes. Of k servers that take turns, each gets one
        job in k, and gaps whose a is the log's over k. Where every server has a limit, that bounds the time instead.
        """
        gaps = jobs.gaps[1:]
        if scenario.falters:
            load *= working_load(scenario) / scenario.load
        if scenario.bounded:
            relaxation = 0.0
        elif load >= 1:
            relaxation = math.inf
        else:
            relaxation = relaxation_time(_scv(gaps) + scenario.k * _scv(jobs.sizes), load)
        return cls(len(jobs.sizes), float(gaps.sum()), fleet_relaxation(scenario, relaxation))

    def shortfall(self, latency: float) -> str:
        """Why the log is too short for a figure of jobs that take `latency`, and the cure; "" if it is long enough.

        A block must last as long as the queues take to relax, and five times the latency.
        """
        if math.isinf(self.relaxation) or not self.span:
            return f"{TOO_SHORT}, as any is in overload; the interval may not hold"
        to_relax = BLOCKS * self.relaxation / self.jobs
        to_finish = BLOCKS * _LATENCIES * latency / self.span
        if max(to_relax, to_finish) <= 1:
            return ""
        if to_relax >= to_finish:
            reason = f"at this load the queues take some {_rough(self.relaxation)} jobs to rise and fall"
        else:
            times = float(f"{self.span / latency:.2g}")
            reason = f"it lasts only {times:g} times as long as the latency"
        needed = _rough(2 * max(to_relax, to_finish) * self.jobs)  # a longer log will hold worse periods
        return f"{TOO_SHORT}: {reason}; the interval may not hold: score {needed} jobs or more"


def seldom_differ(costs: ArrayLike, reference: ArrayLike) -> str:
    """A note if two replays differ, but in under half of their blocks; else ""."""
    differing = np.count_nonzero(~np.isclose(costs, reference, rtol=1e-9, atol=0))
    if not 0 < differing < BLOCKS / 2:
        return ""
    return f"{TOO_SHORT}: the policies differed in only {differing} of its {BLOCKS} blocks; the interval may not hold"


def _scv(values: ArrayLike) -> float:
    values = np.asarray(values, float)
    return float((values / values.mean()).var()) if values.any() else 0.0


def _rough(jobs: float) -> str:
    """To two digits."""
    return f"{float(f'{jobs:.2g}'):,.0f}"
