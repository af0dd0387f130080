"""What becomes of each job of a log, under a policy. `simulate` keeps only sums, and a histogram."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analytic import Policy
from ...envs import Scenario, Server
from ...envs.compiler.structs import Floats, Ints
from ...envs.engine import Run, SystemBuilder, finish, job_records, totals
from ...envs.engine.guards import fitting_rule
from ...envs.traces import Workload
from ...envs.trials.blocks import block_lengths


class Replayed(NamedTuple):
    """Each job's latency, its server and whether it was lost; and each block's cost, as `simulate` counts it."""

    latencies: Floats
    servers: Ints
    lost: NDArray[np.bool_]
    costs: Floats


def with_servers(scenario: Scenario, **settings: Any) -> Scenario:
    """The scenario, with other `settings` of its one kind of server."""
    return scenario.replace(servers=[scenario.servers[0].replace(**settings)])


def with_fleet(scenario: Scenario, fleet: Sequence[Server]) -> Scenario:
    """The scenario with these servers, each of which counts once. Any `trace.load` gives the same jobs a second."""
    singles = [server.replace(count=1) for server in fleet]
    kinds = [server.replace(count=len(list(run))) for server, run in groupby(singles)]
    if (trace := scenario.trace) is not None and trace.load:
        trace = trace.replace(load=trace.load * float(work_rates(scenario.fleet).sum() / work_rates(fleet).sum()))
    return scenario.replace(servers=kinds, trace=trace)


def with_hold(scenario: Scenario, hold: int | None) -> Scenario:
    """The scenario with another `dispatcher.hold`."""
    if hold == scenario.dispatcher.hold:
        return scenario
    return scenario.replace(dispatcher=scenario.dispatcher.replace(hold=hold))


def work_rates(fleet: Sequence[Server]) -> Floats:
    """The size that each server does in a second when all its slots are in use."""
    return np.array([server.speed * server.parallelism for server in fleet])


def replay(scenario: Scenario, policy: Policy, jobs: Workload, seed: int = 0) -> Floats:
    """The latency of each of `jobs` at the scenario's servers, from an empty system. `seed` is the policy's."""
    return replay_in_full(scenario, policy, jobs, seed).latencies


def replay_in_full(scenario: Scenario, policy: Policy, jobs: Workload, seed: int = 0) -> Replayed:
    """The same replay, with all that is recorded of it."""
    rule = fitting_rule(policy, scenario).fork()
    system = SystemBuilder(scenario.with_workload(jobs)).start(seed, rule, records=True)
    run, paid = Run(system, rule), [0.0]
    for length in block_lengths(len(jobs.sizes)):
        run.advance(length)
        paid.append(totals(system).cost)
    finish(system)
    records = job_records(system)
    return Replayed(np.array(records.sojourn), np.array(records.server), records.lost.astype(bool), np.diff(paid))
