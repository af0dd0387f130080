"""Signs that a log's times are not the arrivals, so that a replay of them would mislead."""

import numpy as np

from ...envs import Trace
from .summary import batch_gaps


def doubts(trace: Trace) -> list[str]:
    """A warning for each such sign in the log: times that seem rounded, and one gap that takes most of the span."""
    workload, found = trace.read(), []
    gaps = batch_gaps(workload)
    tick, tied = gaps.min(), 1 - (len(gaps) + 1) / len(workload.gaps)
    # Batches that are real come at any distance, and rounded times often just one tick apart.
    if tied > 0.1 and np.count_nonzero(gaps < 1.01 * tick) > max(1, 0.1 * len(gaps)):
        tick = float(f"{tick:.3g}")
        found.append(
            f"The times seem rounded to {tick:g} s, and {tied:.0%} of the jobs share theirs with the job before. They"
            f" count as batches, which wait longer; if they did not arrive together, set spread to {tick:g}."
        )
    if len(gaps) >= 50 and gaps.max() > gaps.sum() / 2:
        found.append(
            f"One gap, after {workload.gaps.argmax():,} of the {len(workload.gaps):,} jobs, is over half of the"
            " log's time, so the rate and the load say little. If a time is wrong, cut it off with since or until."
        )
    return found
