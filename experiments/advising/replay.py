"""The latency of each job of a log, under a policy. `simulate` keeps only sums, and a histogram."""

from typing import Any

import numpy as np

from ...analytic import Policy
from ...envs import Scenario
from ...envs.compiler.structs import Floats
from ...envs.engine import Run, SystemBuilder, finish, job_records, totals
from ...envs.engine.guards import fitting_rule
from ...envs.traces import Workload
from ...envs.trials.blocks import block_lengths


def with_servers(scenario: Scenario, **settings: Any) -> Scenario:
    """The scenario, with other `settings` of its one kind of server."""
    return scenario.replace(servers=[scenario.servers[0].replace(**settings)])


def replay(scenario: Scenario, policy: Policy, jobs: Workload, seed: int = 0) -> Floats:
    """The latency of each of `jobs` at the scenario's servers, from an empty system. `seed` is the policy's."""
    return replay_with_costs(scenario, policy, jobs, seed)[0]


def replay_with_costs(scenario: Scenario, policy: Policy, jobs: Workload, seed: int = 0) -> tuple[Floats, Floats]:
    """The latencies of `replay`, and the cost that falls due in each block of the jobs, as `simulate` counts it."""
    rule = fitting_rule(policy, scenario).fork()
    system = SystemBuilder(scenario.with_workload(jobs)).start(seed, rule, records=True)
    run, paid = Run(system, rule), [0.0]
    for length in block_lengths(len(jobs.sizes)):
        run.advance(length)
        paid.append(totals(system).cost)
    finish(system)
    return np.array(job_records(system).sojourn), np.diff(paid)
