"""Runs made of a log's blocks, changed as a later part of the log might be. Later jobs are seldom like the early ones.

Each run has a load of its own, and the scale of its sizes drifts from block to block. Some blocks run backwards, and
some take their jobs from elsewhere than their arrival times, so that a rule cannot learn the log by heart.
The more the log itself changes, the further the loads and the scales reach.

Requests to replicas keep their order, their lengths and their blocks, since reuse depends on all three. A run of those
is one stretch of the log, at a load of its own.
"""

from dataclasses import replace

import numpy as np

from ..compiler.structs import Floats, Floats2, Ints2
from ..scenario import Scenario
from ..traces import Workload
from ..traces.prompts import Prompts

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
    if scenario.llm:  # the best weights there differ widely between loads
        return (0.9 - 0.2 * reach) * load, (1.1 + 0.2 * reach) * load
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


def _stretches(scenario: Scenario, loads: Floats, length: int, rng: np.random.Generator) -> Workload:
    """Consecutive requests for each load. They go round from the log's end to its start, with new ids each time."""
    jobs, prompts, runs = scenario.workload, scenario.workload.prompts, len(loads)
    assert prompts is not None
    laps, rows = np.divmod(rng.integers(len(jobs.gaps), size=(runs, 1)) + np.arange(length), len(jobs.gaps))
    tokens, outputs, gaps = (
        prompts.tokens[rows],
        jobs.sizes[rows],
        np.where(rows == 0, 1 / scenario.rate, jobs.gaps[rows]),
    )
    kinds = [(kind, kind.llm, kind.llm.work(tokens, outputs).sum(1)) for kind in scenario.servers if kind.llm]
    pooled, spans = 1 / sum(kind.count * kind.mean_level / work for kind, _, work in kinds), gaps[:, 1:].sum(1)
    gaps *= np.divide(pooled / loads, spans, out=np.ones(runs), where=spans > 0)[:, None]
    slowest = np.max([(work + llm.step * outputs.max(1)) / kind.mean_level for kind, llm, work in kinds], axis=0)
    gaps[:, 0] = np.append(0.0, slowest[:-1])
    ids = None
    if prompts.ids is not None:
        firsts, counts = prompts.starts[rows.ravel()], np.diff(prompts.starts)[rows.ravel()]
        places = np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        known = np.unique(prompts.ids[places], return_inverse=True)[1]  # a log's own may fill 63 bits
        passes = laps + (laps.max() + 1) * np.arange(runs)[:, None]
        ids = known + (known.max() + 1) * np.repeat(passes.ravel(), counts)
    weights = None if jobs.weights is None else jobs.weights[rows].ravel()
    drawn = replace(jobs, gaps=gaps.ravel(), sizes=outputs.ravel(), weights=weights, latencies=None, routes=None)
    return replace(drawn, prompts=Prompts(tokens.ravel(), ids))


def resample(scenario: Scenario, runs: int, length: int, rng: np.random.Generator) -> Scenario:
    """A trace of `runs` runs of `length` jobs, with time between them for the queues to empty.

    The runs' loads are spread evenly over `load_range`.
    """
    low, high = load_range(scenario)
    loads = low + (high - low) * (np.arange(runs) + rng.random(runs)) / runs
    if scenario.llm:
        return scenario.with_workload(_stretches(scenario, loads, length, rng))
    jobs, speed = scenario.workload, scenario.capacity * scenario.size.mean
    levels = [server.mean_level for server in scenario.fleet]
    usual_gap, slowest = 1 / scenario.rate, float((scenario.service_means / levels).max() / scenario.size.mean)
    setup = max((server.wake_delay.mean for server in scenario.kinds if server.wake_delay), default=0.0)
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
