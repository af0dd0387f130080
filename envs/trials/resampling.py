"""Runs made of a log's blocks, changed as a later part of the log might be. Later jobs are seldom like the early ones.

Each run has a load of its own, and the scale of its sizes drifts from block to block. Some blocks run backwards, and
some take their jobs from elsewhere than their arrival times, so that a rule cannot learn the log by heart.
The more the log itself changes, the further the loads and the scales reach.
"""

from dataclasses import replace

import numpy as np

from ..compiler.structs import Floats, Floats2, Ints2
from ..scenario import Scenario
from ..traces import Workload

_BLOCKS = 4  # to a run; few, so that each keeps its bursts whole
_RUN_DRIFT, _BLOCK_DRIFT = 0.5, 0.3  # standard deviations of the logarithm of the sizes' scale, at the most
_CROSSED = _REVERSED = 0.5  # the shares of blocks whose jobs come from elsewhere, and that run backwards
_PARTS = 6  # of a log, whose means are compared
_FULL_SPREAD = 0.3  # of the logarithms of those means
_LEAST_DRIFT = 0.25


def _drift(amounts: Floats) -> float:
    """From 0.25 to 1: how much the mean of a log's sizes, or of its gaps, varies from one sixth of it to another."""
    means = np.array([part.mean() for part in np.array_split(amounts, min(_PARTS, len(amounts)))])
    spread = np.log(means).std() if means.all() else _FULL_SPREAD
    return float(np.clip(spread / _FULL_SPREAD, _LEAST_DRIFT, 1))


def load_range(scenario: Scenario) -> tuple[float, float]:
    """From below a log's load to above it, and into overload unless the log's load is light."""
    load, reach = scenario.load, max(_drift(scenario.workload.sizes), _drift(scenario.workload.gaps))
    low = (0.85 - 0.2 * reach) * min(load, 0.8)
    return low, max(1.25 * load, min((1.5 + reach) * load, 1.05 + 0.3 * reach))


def _rows(jobs: Workload, runs: int, length: int, rng: np.random.Generator) -> tuple[Ints2, Ints2]:
    """Where each run's gaps come from, and where its jobs do. A block goes round from the log's end to its start."""
    block, shape, count = -(-length // _BLOCKS), (runs, _BLOCKS, 1), len(jobs.gaps)
    firsts, others = rng.choice(np.append(np.flatnonzero(jobs.gaps[1:]) + 1, 0), (2, *shape))
    others, backwards = np.where(rng.random(shape) < _CROSSED, others, firsts), rng.random(shape) < _REVERSED
    steps = np.where(backwards, -1, 1) * np.arange(block)
    timed, taken = firsts + steps, others + steps - backwards  # backwards, a job's gap is that of the next in the log
    return (timed % count).reshape(runs, -1)[:, :length], (taken % count).reshape(runs, -1)[:, :length]


def _scales(scenario: Scenario, runs: int, length: int, rng: np.random.Generator) -> Floats2:
    """A factor on each job's size; 1 where a server has service times of its own, which no size changes."""
    if any(server.service for server in scenario.servers):
        return np.ones((runs, length))
    drifts = rng.normal(0, _RUN_DRIFT, (runs, 1)) + rng.normal(0, _BLOCK_DRIFT, (runs, _BLOCKS))
    return np.exp(_drift(scenario.workload.sizes) * drifts).repeat(-(-length // _BLOCKS), axis=1)[:, :length]


def resample(scenario: Scenario, runs: int, length: int, rng: np.random.Generator) -> Scenario:
    """A trace of `runs` runs of `length` jobs, with time between them for the queues to empty.

    The runs' loads are spread evenly over `load_range`.
    """
    jobs, speed = scenario.workload, scenario.capacity * scenario.size.mean
    levels = [server.mean_level for server in scenario.fleet]
    usual_gap, slowest = 1 / scenario.rate, float((scenario.service_means / levels).max() / scenario.size.mean)
    setup = max((server.wake_delay.mean for server in scenario.kinds if server.wake_delay), default=0.0)
    low, high = load_range(scenario)
    loads = low + (high - low) * (np.arange(runs) + rng.random(runs)) / runs
    (timed, rows), scales = _rows(jobs, runs, length, rng), _scales(scenario, runs, length, rng)
    gaps, sizes = np.where(timed == 0, usual_gap, jobs.gaps[timed]), jobs.sizes[rows] * scales
    spans, work = gaps[:, 1:].sum(1), sizes.sum(1)
    gaps *= np.divide(work / (speed * loads), spans, out=np.ones(runs), where=(spans > 0) & (work > 0))[:, None]
    gaps[:, 0] = np.append(0.0, work[:-1] * slowest + 10 * setup + usual_gap)
    weights = None if jobs.weights is None else jobs.weights[rows].ravel()
    estimates = None if jobs.estimates is None else (jobs.estimates[rows] * scales).ravel()
    drawn = replace(jobs, gaps=gaps.ravel(), sizes=sizes.ravel(), weights=weights, estimates=estimates)
    drawn = replace(drawn, latencies=None, routes=None)
    return scenario.with_workload(drawn)
