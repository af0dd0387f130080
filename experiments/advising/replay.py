"""The latency of each job of a log, under a policy. `simulate` keeps only sums, and a histogram."""

from typing import Any

import numpy as np

from ...analytic import Policy
from ...envs import Scenario
from ...envs.compiler.structs import Floats
from ...envs.engine import Run, SystemBuilder, finish, job_records
from ...envs.engine.guards import fitting_rule
from ...envs.traces import Workload


def with_servers(scenario: Scenario, **settings: Any) -> Scenario:
    """The scenario, with other `settings` of its one kind of server."""
    return scenario.replace(servers=[scenario.servers[0].replace(**settings)])


def replay(scenario: Scenario, policy: Policy, jobs: Workload, seed: int = 0) -> Floats:
    """The latency of each of `jobs` at the scenario's servers, from an empty system. `seed` is the policy's."""
    rule = fitting_rule(policy, scenario).fork()
    system = SystemBuilder(scenario.with_workload(jobs)).start(seed, rule, records=True)
    Run(system, rule).advance(len(jobs.sizes))
    finish(system)
    return np.array(job_records(system).sojourn)
