"""Runs made from a log, changed as a later part of the log might be. Later jobs are seldom like the early ones.

A run is a stretch of consecutive jobs, so it keeps the log's bursts and the kinds of job that come in them. It has its
own load, and its sizes have their own scale and spread, so that a rule cannot count on those of the early part.

Requests to replicas keep their lengths and their blocks, since reuse depends on both.
"""

from dataclasses import replace

import numpy as np

from ..compiler.structs import Floats, Floats2, Ints2
from ..scenario import Scenario
from ..traces import Workload
from ..traces.prompts import Prompts

_SCALE, _POWER = 0.4, 0.2  # standard deviations of the logarithms of a run's factor on the sizes, and of its exponent


def load_range(scenario: Scenario) -> tuple[float, float]:
    """From well below a log's load to well above it, which is overload unless the log's load is light."""
    load = scenario.load
    if scenario.llm:  # the best weights there differ widely between loads
        return 0.85 * load, 1.15 * load
    return 0.55 * min(load, 0.8), load + 0.5


def _altered(scenario: Scenario, rows: Ints2, rng: np.random.Generator) -> Workload:
    """The log with the sizes of each run raised to a power, and their sum multiplied by a factor; estimates alike.

    Sizes stay as they are where a server has service times of its own, which no size changes.
    """
    jobs, shape = scenario.workload, (len(rows), 1)
    sizes, scales, powers = jobs.sizes[rows], np.ones(shape), np.ones(shape)
    if not any(server.service for server in scenario.servers):
        powers = rng.lognormal(0, _POWER, shape)
        before, after = sizes.sum(1, keepdims=True), (sizes**powers).sum(1, keepdims=True)
        scales = rng.lognormal(0, _SCALE, shape) * np.divide(before, after, out=np.ones(shape), where=after > 0)
    estimates = None if jobs.estimates is None else (scales * jobs.estimates[rows] ** powers).ravel()
    return replace(jobs, sizes=(scales * sizes**powers).ravel(), estimates=estimates)


def _job_times(scenario: Scenario, sizes: Floats2) -> tuple[Floats, Floats]:
    """For each run, the time that its work takes on all the servers together, and a time in which it surely ends."""
    levels, work = [server.mean_level for server in scenario.fleet], sizes.sum(1) / scenario.size.mean
    setup = max((server.wake_delay.mean for server in scenario.kinds if server.wake_delay), default=0.0)
    return work / scenario.capacity, work * (scenario.service_means / levels).max() + 10 * setup + 1 / scenario.rate


def _request_times(scenario: Scenario, tokens: Ints2, outputs: Floats2) -> tuple[Floats, Floats]:
    """The same two times on replicas."""
    kinds = [(kind, kind.llm, kind.llm.work(tokens, outputs).sum(1)) for kind in scenario.servers if kind.llm]
    pooled = 1 / sum(kind.count * kind.mean_level / work for kind, _, work in kinds)
    slowest = np.max([(work + llm.step * outputs.max(1)) / kind.mean_level for kind, llm, work in kinds], axis=0)
    return np.asarray(pooled), slowest


def _prompts(prompts: Prompts, rows: Ints2, laps: Ints2) -> Prompts:
    """Those of the rows. Their blocks have new ids in each run, and on each lap of the log."""
    ids = None
    if prompts.ids is not None:
        firsts, counts = prompts.starts[rows.ravel()], np.diff(prompts.starts)[rows.ravel()]
        places = np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        known = np.unique(prompts.ids[places], return_inverse=True)[1]  # a log's own may fill 63 bits
        passes = laps + (laps.max() + 1) * np.arange(len(rows))[:, None]
        ids = known + (known.max() + 1) * np.repeat(passes.ravel(), counts)
    return Prompts(prompts.tokens[rows].ravel(), ids)


def resample(scenario: Scenario, runs: int, length: int, rng: np.random.Generator) -> Scenario:
    """A log of `runs` runs of `length` jobs, with time between them for the queues to empty.

    The runs' loads are spread evenly over `load_range`. A run goes round from the log's end to its start.
    """
    jobs, (low, high) = scenario.workload, load_range(scenario)
    loads = low + (high - low) * (np.arange(runs) + rng.random(runs)) / runs
    laps, rows = np.divmod(rng.integers(len(jobs.gaps), size=(runs, 1)) + np.arange(length), len(jobs.gaps))
    if scenario.llm:
        assert jobs.prompts is not None
        drawn = replace(jobs, sizes=jobs.sizes[rows].ravel(), prompts=_prompts(jobs.prompts, rows, laps))
        pooled, slowest = _request_times(scenario, jobs.prompts.tokens[rows], jobs.sizes[rows])
    else:
        drawn = _altered(scenario, rows, rng)
        pooled, slowest = _job_times(scenario, drawn.sizes.reshape(rows.shape))
    gaps = np.where(rows == 0, 1 / scenario.rate, jobs.gaps[rows])
    spans = gaps[:, 1:].sum(1)
    gaps *= np.divide(pooled / loads, spans, out=np.ones(runs), where=(spans > 0) & (pooled > 0))[:, None]
    gaps[:, 0] = np.append(0.0, slowest[:-1])
    weights = None if jobs.weights is None else jobs.weights[rows].ravel()
    return scenario.with_workload(replace(drawn, gaps=gaps.ravel(), weights=weights, latencies=None, routes=None))
