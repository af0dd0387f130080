"""A live `Dispatcher` in front of the replicas of replica_model.py, on a clock that follows their events."""

import math
from types import SimpleNamespace

import numpy as np

from dispatchgym.analytic import Dispatcher
from dispatchgym.envs.engine import Run, SystemBuilder, finish, job_records

from .replica_model import Replica


def rows_of(workload):
    """A log's requests as rows of a time, a prompt, an output and ids, as the simulator numbers them."""
    prompts = workload.prompts
    ids = [each.tolist() for each in np.split(prompts.ids, prompts.starts[1:-1])]
    times, outputs = np.cumsum(workload.gaps).tolist(), workload.sizes.astype(int).tolist()
    return list(zip(times, prompts.tokens.tolist(), outputs, ids, strict=True))


def simulated(scenario, policy):
    """The simulator's records of a log's requests."""
    system = SystemBuilder(scenario).start(0, policy.rule, records=True)
    Run(system, policy.rule).advance(len(scenario.workload.sizes))
    finish(system)
    return job_records(system)


def _reports_until(replica, time):
    """Run a replica, and yield the time, the order and the call of each report that its answers give rise to."""
    requests = list(replica.requests)
    replica.run_until(time)
    for request in requests:
        if request.made and request.owes_token:
            request.owes_token = False
            yield request.arrival + request.first_token, 0, request.ticket.first_token
        if request.made == request.output:
            yield request.arrival + request.sojourn, 1, request.ticket.end


def routed(policy, scenario, rows, settings, streams=True):
    """Route the rows to replicas with these settings, which the scenario may have wrong. Returns the requests."""
    clock = SimpleNamespace(now=0.0)
    dispatch = Dispatcher(policy, scenario, clock=lambda: clock.now)
    replicas, requests = [Replica(one) for one in settings], []

    def run_until(time):
        reports = [report for replica in replicas for report in _reports_until(replica, time)]
        for clock.now, _, call in sorted(reports, key=lambda report: (round(report[0], 9), report[1])):
            call()
        clock.now = time

    for time, prompt, output, ids in rows:
        run_until(time)
        ticket = dispatch.route(prompt, blocks=ids, streams=streams)
        replica, private = replicas[ticket.server], math.ceil((prompt + output) / 512) - len(ids)
        request = SimpleNamespace(arrival=time, prompt=prompt, output=output, ids=ids, private=private)
        vars(request).update(hit=None, done=0, made=0, ticket=ticket, server=ticket.server, owes_token=streams)
        requests.append(request)
        replica.requests.append(request)
        if len(replica.requests) == 1:
            replica.start(time)
    run_until(math.inf)
    return requests
