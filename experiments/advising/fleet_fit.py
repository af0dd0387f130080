"""A scenario for a log that names each job's server: its servers, and either the logged sizes or the recovered work."""

import math
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...analytic import make_policy
from ...envs import Scenario, Server, Trace
from ...envs.compiler.structs import Floats
from ...envs.engine import Run, SystemBuilder, finish, job_records
from ...envs.traces import Workload
from ...envs.traces.recovery import Recovery, recover_work
from ..workload.fleet.holding import hidden_hold, logged_hold
from ..workload.fleet.likelihood import ENDLESS, SharingFit, fit_sharing
from ..workload.fleet.routing import MOST_JOBS, Routing, find_routing, routing_under_hold
from ..workload.fleet.speeds import fit_speeds
from ..workload.fleet.stays import Stays
from .checking import Check, check_routed, checked_jobs
from .given import Given

_ROOM = 1.5  # slots that a log never fills are known only from below, and a limit at its peak would bind later


@dataclass(frozen=True, eq=False)
class FleetFit:
    """The fitted scenario, with no hold and one dispatcher. `work` is that of each of `stays`, in seconds."""

    scenario: Scenario
    stays: Stays
    fit: SharingFit
    work: Floats
    check: Check

    @property
    def recovered(self) -> bool:
        """Whether the scenario's sizes are the recovered work."""
        return self.stays.sizes is None


def _server(speed: float, slots: int, fit: SharingFit) -> Server:
    contention = fit.sharing.contention if slots > 1 else 0.0
    if slots == ENDLESS and contention == 1:
        slots = max(1000, 10 * fit.peak)  # as "ps", but with the keys that every other fitted server has
    elif slots == ENDLESS:
        slots = math.ceil(_ROOM * fit.peak)
    return Server(speed=speed, slots=slots, contention=contention if slots > 1 else 0.0)


def fit_fleet(log: Scenario, trace: Trace, stays: Stays, given: Given, estimates: Floats | None = None) -> FleetFit:
    """The servers that `stays` show. If those have no sizes, the scenario's are recovered, in units of any `estimates`.

    `trace` is the log with its routes, and `log` has the scenario's other settings. Under a given hold the time in
    the network counts as work, since the job's place at its server is taken meanwhile.
    """
    fit = fit_sharing(stays, given.slots, given.contention, delays=given.hold is None)
    sharing, jobs = fit.sharing, trace.read()
    assert jobs.routes is not None
    ends = stays.ends - sharing.delay
    work = recover_work(stays.servers, stays.arrivals, ends, np.array(sharing.slots), sharing.contention)
    speeds = fit_speeds(work, stays.servers, stays.k, stays.sizes)
    if stays.sizes is not None:
        speeds = speeds if given.speed is None else np.full(stays.k, given.speed)
    elif estimates is not None:
        speeds *= estimates.mean() / (work * speeds[stays.servers]).mean()
    else:
        speeds *= given.speed or 1.0
    rounded = tuple(float(f"{speed:.5g}") for speed in speeds)
    if stays.sizes is None:
        trace = trace.replace(recover=Recovery(names=jobs.routes.names, speeds=rounded, **vars(sharing)))
    fleet = [_server(speed, slots, fit) for speed, slots in zip(rounded, sharing.slots, strict=True)]
    servers = [kind.replace(count=len(list(alike))) for kind, alike in groupby(fleet)]
    scenario = log.replace(trace=trace, servers=servers)
    checked, early = checked_jobs(scenario)
    check = check_routed(scenario, checked, Stays.of(checked, stays.tick), early, sharing.delay)
    return FleetFit(scenario, stays, fit, work, check)


def find_hold(fitted: FleetFit, jobs: Workload, dispatchers: int) -> int | None:
    """From the proxy's own timer if it has one, and else from the order in which the jobs started."""
    assert jobs.routes is not None
    if jobs.routes.held.any():
        return logged_hold(fitted.stays, jobs.routes.held, dispatchers)
    slots = set(fitted.fit.sharing.slots)
    if dispatchers > 1 or len(slots) > 1 or ENDLESS in slots:
        return None
    return hidden_hold(replace(fitted.stays, ends=fitted.stays.ends - fitted.fit.sharing.delay), *slots)


def within_hold(fitted: FleetFit, most: int) -> Scenario:
    """The scenario, with `most` slots at each server whose own were never reached, since it never had more jobs."""
    fleet = [
        server.replace(slots=most, contention=server.contention if most > 1 else 0.0) if slots > most else server
        for server, slots in zip(fitted.scenario.fleet, fitted.fit.sharing.slots, strict=True)
    ]
    return fitted.scenario.replace(servers=[kind.replace(count=len(list(alike))) for kind, alike in groupby(fleet)])


def todays_routing(fitted: FleetFit, fails: Floats, dispatchers: int | None, hold: int | None) -> Routing | None:
    """The known policy that routes as the log's latest jobs were routed, if one does."""
    stays, scenario = fitted.stays, fitted.scenario
    assert scenario.trace is not None
    logged = scenario.trace.read()
    assert logged.routes is not None
    if hold:  # a replay does not record when a held job was sent
        stays = replace(stays, arrivals=stays.arrivals - logged.routes.held[stays.jobs])
        stays = stays.take(np.argsort(stays.arrivals.round(9), kind="stable"))
    stays = stays.take(slice(-MOST_JOBS, None))
    sizes = logged.sizes[stays.jobs]
    jobs = Workload(np.diff(stays.arrivals, prepend=stays.arrivals[0]).clip(0), sizes)

    def simulate(routing: Routing) -> Stays:
        system_of = scenario.replace(dispatcher={"count": routing.dispatchers, "hold": hold}).with_workload(jobs)
        rule = make_policy(routing.spec, system_of).rule.fork()
        system = SystemBuilder(system_of).start(0, rule, records=True)
        Run(system, rule).advance(len(sizes))
        finish(system)
        records = job_records(system)
        ends = stays.arrivals + records.sojourn + fitted.fit.sharing.delay
        return replace(stays, servers=np.array(records.server, np.int64), ends=ends)

    if hold:
        return routing_under_hold(stays, scenario.capacities, dispatchers or 1, simulate)
    return find_routing(stays, fails, scenario.capacities, dispatchers, simulate)
