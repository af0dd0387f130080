"""From a log and what the user says of it to a fitted scenario, and whether that can be trusted.

A log that names each job's server is fitted from its stays there (`fleet_fit`). Any other needs sizes, and gets equal
servers (`latency_fit`).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...envs import InputError, Scenario, Server, Trace
from ...envs.compiler.structs import Floats
from ...envs.errors import check_count
from ...envs.traces import Workload
from ...envs.traces.workload import Routes
from ..workload.doubts import default_speed
from ..workload.fleet.holding import ceiling
from ..workload.fleet.independence import dependence
from ..workload.fleet.membership import absences
from ..workload.fleet.routing import Routing
from ..workload.fleet.stays import Stays, clock_step
from . import evidence
from .checking import Check, check_model, checked_jobs
from .fleet_fit import FleetFit, find_hold, fit_fleet, todays_routing, within_hold
from .given import Given
from .latency_fit import fit_servers
from .reading_choices import likeliest_reading, one_fleet, stays_of
from .replay import with_servers
from .rivals import todays_rival

Progress = Callable[[float], None]
_FAMILIES = {"wrr": "rr", "jsq": "least-conn", "sed": "least-conn", "jsq-d": "least-request"}
_WITH_WORKERS = "nginx", "envoy"  # each worker has its own round robin, and yet they can share their counts


@dataclass(frozen=True, eq=False)
class Calibration:
    """The system that made a log. The tuples of figures have one item to a server, in the scenario's order."""

    scenario: Scenario
    today: str  # what `make_policy` takes for today's policy
    check: Check | None
    proxy: str | None
    reasons: tuple[str, ...]  # why the log cannot support advice
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # empty if the log names no servers, as are the next three
    loads: tuple[float, ...] = ()  # the share of its capacity that its logged jobs need
    shares: tuple[float, ...] = ()  # of the jobs
    fails: tuple[float, ...] = ()  # the share of its tries that failed
    weights: tuple[int, ...] | None = None  # today's; None if they are equal or unknown
    backend: str | None = None
    recovered: bool = False  # whether the sizes are recovered work
    delay: float = 0.0  # the mean seconds of a logged latency that the scenario leaves out
    outdated: bool = False  # whether servers joined or left after the jobs that are used

    @property
    def trusted(self) -> bool:
        """Whether the log can support advice."""
        return not self.reasons

    @property
    def speeds(self) -> tuple[float, ...]:
        """Each server's speed."""
        return tuple(server.speed for server in self.scenario.fleet)

    @property
    def hold(self) -> int | None:
        """Today's hold."""
        return self.scenario.dispatcher.hold

    @property
    def dispatchers(self) -> int:
        """Their number."""
        return self.scenario.dispatcher.count


def calibrate(log: Scenario, given: Given, progress: Progress | None = None) -> Calibration:
    """Fit servers to the trace of `log`, and find today's policy and hold.

    The scenario keeps all of `log` but its servers, the number of dispatchers and the hold. `progress` is told each
    further share of the work that is done. There is one server if their number is neither logged nor given.
    """
    if log.trace is None:
        raise InputError(f"{log.name} has no [trace]; advice needs a log")
    _check_given(given)
    progress = progress or (lambda share: None)
    trace = log.trace.replace(server=log.trace.server or "auto", recover=None)
    jobs = trace.read()
    if jobs.routes is None or jobs.latencies is None:
        return _equal_servers(log, trace, given, progress)
    if not (obstacle := evidence.too_few(jobs)):
        settled, notes = likeliest_reading(trace)
        settled, changes = one_fleet(settled)
        if not (obstacle := _obstacle(settled, given)):
            found = _named_servers(log, settled, given)
            progress(1)
            return replace(found, warnings=(*notes, *changes, *found.warnings), outdated=settled.until != trace.until)
    if evidence.sizes_are_latencies(trace, jobs):
        return _equal_servers(log, trace, given, progress, obstacle)
    return _equal_servers(log, log.trace if log.trace.server is None and given.servers else trace, given, progress)


def require_named_servers(trace: Trace) -> None:
    """Raise `InputError`, with the line to log, unless the log names its servers."""
    if (jobs := trace.replace(server=trace.server or "auto", recover=None).read()).routes is None:
        raise InputError(
            "the log does not name its servers; say how many share the jobs with --servers, or name their column with"
            f" --server. {evidence.log_line(jobs)}"
        )


def _check_given(given: Given) -> None:
    Server.parse({key: x for key in ("speed", "slots", "contention") if (x := getattr(given, key)) is not None})
    for key in "servers", "hold", "dispatchers":
        if getattr(given, key) is not None:
            check_count(key, getattr(given, key))


def _routes(jobs: Workload) -> Routes:
    assert jobs.routes is not None
    return jobs.routes


def _obstacle(trace: Trace, given: Given) -> str | None:
    """What keeps the servers that a log names from being fitted."""
    jobs, stays = trace.read(), stays_of(trace)
    if given.servers not in (None, stays.k):
        return f"The log names {stays.k:,} servers, and --servers says {given.servers:,}; leave that out to fit them."
    if len(absences(stays)) > stays.k / 2:
        return "Servers join and leave all through the log; use one in which the fleet stays the same for longer."
    assert jobs.latencies is not None
    return evidence.too_few(jobs) or evidence.coarse_clock(jobs, stays.tick, float(jobs.latencies.mean()))


def _with_dispatchers(scenario: Scenario, count: int | None, hold: int | None) -> Scenario:
    return scenario.replace(dispatcher=scenario.dispatcher.replace(count=count or 1, hold=hold))


def _equal_servers(
    log: Scenario, trace: Trace, given: Given, progress: Progress, obstacle: str | None = None
) -> Calibration:
    """The latencies were logged at the log's own rate, so any `load` applies only after the fit."""
    jobs, today = trace.read(), given.today or "rr"
    count = given.servers or (len(jobs.routes.names) if jobs.routes else 1)
    if given.contention and given.slots is None and jobs.latencies is None:
        raise InputError("--contention is between jobs that are served at once; say how many with --slots")
    server = {"speed": given.speed or default_speed(trace), "slots": given.slots or 1}
    servers = [{"count": count, "contention": given.contention or 0.0, **server}]
    scenario = log.replace(trace=trace.replace(load=None), servers=servers)
    scenario, check, reasons = _with_dispatchers(scenario, given.dispatchers, given.hold), None, []
    if evidence.sizes_are_latencies(trace, jobs):
        reasons.append(evidence.no_work(jobs, obstacle))
        progress(1)
    elif jobs.latencies is not None:
        policy = todays_rival(scenario, today).policy
        model, method = fit_servers(scenario, policy, scenario.for_fitting().workload, given, progress)
        scenario = with_servers(scenario, **model._asdict())
        check = check_model(scenario, todays_rival(scenario, today).policy, *checked_jobs(scenario), method)
        reasons += filter(None, [evidence.poor_fit(jobs, check)])
    else:
        progress(1)
    if check and trace.spread is None:
        service = float(jobs.sizes.mean()) / scenario.servers[0].speed
        reasons[:0] = filter(None, [evidence.coarse_clock(jobs, clock_step(jobs), service)])
    scenario = scenario.replace(trace=trace)
    assumptions = [
        f"Today's policy is {today} ({'as given' if given.today else 'assumed; set --today'}).",
        *_server_assumptions(scenario, given, check is not None),
        *_dispatcher_assumptions(scenario, given, "assumed; set --dispatchers"),
    ]
    if check is None:
        assumptions.insert(0, "Nothing was checked against real latencies. If the log has them, give --latency.")
    return Calibration(scenario, today, check, evidence.proxy_of(jobs), tuple(reasons), tuple(assumptions))


def _with_true_sizes(log: Scenario, trace: Trace, stays: Stays, given: Given) -> tuple[FleetFit, list[str]]:
    """The fit with the log's sizes if it has any and they explain the latencies, and else with the recovered work."""
    jobs = trace.read()
    if evidence.sizes_are_latencies(trace, jobs):
        return fit_fleet(log, trace, stays, given, jobs.estimates), []
    sized = fit_fleet(log, trace, replace(stays, sizes=jobs.sizes[stays.jobs]), given)
    if sized.check.good or given.speed is not None:
        return sized, []
    assert jobs.reading is not None
    size, estimates = jobs.reading.columns["size"], jobs.estimates
    warning = f"{size!r:.80} does not explain the latencies, so each job's work was recovered from those."
    if log.observe == "sizes" and estimates is None:
        trace, estimates = trace.replace(estimate=size), jobs.sizes
        log = log.replace(dispatcher=log.dispatcher.replace(backlogs="estimated"))
        warning += " The dispatcher sees that column as an estimate of it."
    return fit_fleet(log, trace, stays, given, estimates), [warning]


def _named_servers(log: Scenario, trace: Trace, given: Given) -> Calibration:
    jobs, stays = trace.read(), stays_of(trace)
    fitted, warnings = _with_true_sizes(log, trace, stays, given)
    proxy = evidence.proxy_of(jobs)
    known = given.dispatchers or (_routes(jobs).streams if proxy and _routes(jobs).streams > 1 else None)
    hold = given.hold or find_hold(fitted, jobs, known or 1)
    if hold and fitted.fit.sharing.delay and hold <= min(fitted.fit.sharing.slots):
        fitted, warnings = _with_true_sizes(log, trace, stays, replace(given, hold=hold))
    routes, scenario, fails = _routes(jobs), fitted.scenario, _fails(jobs, stays)
    routing, hold = _routing_and_hold(fitted, fails, known, hold)
    today, agrees = _today(given, routing, held=hold is not None)
    rotations = routing.dispatchers if routing and agrees else 1
    dispatchers = known or (1 if proxy in _WITH_WORKERS else rotations)
    if hold and not given.slots and fitted.fit.peak <= hold * dispatchers + 1:
        scenario = within_hold(fitted, hold * dispatchers)
        if max(server.slots for server in scenario.servers) == hold * dispatchers:
            warnings.append(
                f"Today's hold keeps a server to {hold * dispatchers:,} at a time, so the log cannot show whether it"
                " could work on more requests. If it has more workers, say how many with --slots: a higher hold may"
                " then gain much."
            )
    scenario = _with_dispatchers(scenario, dispatchers, hold)
    reasons = [*_doubts(fitted, jobs, given, hold), evidence.failing(routes, fails)]
    reasons.append(None if agrees else evidence.unknown_routing(jobs, given.today))
    if routing and routing.policy == "rnd" and not given.today:
        reasons.append(evidence.random_routing(jobs))
    assert scenario.trace is not None
    capacities = np.array([server.parallelism * server.speed for server in scenario.fleet])
    loads = np.bincount(routes.servers, scenario.trace.read().sizes) / capacities / jobs.gaps.sum()
    delay = fitted.fit.sharing.delay + float(routes.outside.mean())
    source = "as given" if given.today else "shown by the routing" if routing else "assumed; set --today"
    assumptions = [
        f"Today's policy is {today} ({source}).",
        *_work_assumptions(fitted, delay),
        *_server_assumptions(scenario, given, fitted=True),
        *_dispatcher_assumptions(scenario, given, "shown by the log" if dispatchers > 1 else "set --dispatchers"),
    ]
    return Calibration(
        scenario=scenario,
        today=today,
        check=fitted.check,
        proxy=proxy,
        reasons=tuple(filter(None, reasons)),
        assumptions=tuple(assumptions),
        warnings=(*warnings, *_warnings(jobs, given, dispatchers, rotations)),
        names=routes.names,
        loads=tuple(loads.tolist()),
        shares=tuple((stays.counts / len(stays.jobs)).tolist()),
        fails=tuple(fails.tolist()),
        weights=routing.weights if routing and agrees and routing.weighted else None,
        backend=routes.backend,
        recovered=fitted.recovered,
        delay=delay,
    )


def _routing_and_hold(
    fitted: FleetFit, fails: Floats, dispatchers: int | None, hold: int | None
) -> tuple[Routing | None, int | None]:
    """A hold that keeps no job back may still make a full server miss its turn, which looks like more round robins."""
    if hold:
        return todays_routing(fitted, fails, dispatchers, hold), hold
    routing = todays_routing(fitted, fails, dispatchers, None)
    suspect = (dispatchers or 1) == 1 and (routing is None or routing.dispatchers > 1)
    if suspect and (hold := ceiling(fitted.stays)) and (held := todays_routing(fitted, fails, 1, hold)):
        return held, hold
    return routing, None


def _fails(jobs: Workload, stays: Stays) -> Floats:
    routes = _routes(jobs)
    failed = np.array([routes.failures.get(name, 0) for name in routes.names])
    return np.asarray(failed / (failed + stays.counts))


def _today(given: Given, routing: Routing | None, held: bool) -> tuple[str, bool]:
    """Today's policy, and whether the routing agrees with it. Under a hold, policies are too alike to doubt one."""
    if given.today is None:
        return (routing.spec if routing else "rr"), routing is not None
    name = given.today.partition(":")[0]
    family = _FAMILIES.get(name, name)
    if held or family not in ("rr", "rnd", "least-conn", "least-request"):
        return given.today, True
    if routing is None:
        return given.today, family not in ("rr", "rnd")  # the others have variants that are not searched
    if _FAMILIES.get(routing.policy, routing.policy) != family:
        return given.today, {routing.policy, family}.isdisjoint({"rr", "rnd"})
    bare = given.today in (routing.policy, "wrr")
    return (routing.spec if bare else given.today), True


def _doubts(fitted: FleetFit, jobs: Workload, given: Given, hold: int | None) -> Iterator[str | None]:
    stays, fit = fitted.stays, fitted.fit
    yield evidence.coarse_clock(jobs, stays.tick, float(fitted.work.mean()))
    yield (poor := evidence.poor_fit(jobs, fitted.check) or evidence.out_of_order(fit))
    if fitted.recovered:
        found = dependence(stays, fitted.work, fit.sharing.delay)
        if not poor:
            yield from (evidence.hidden_load(jobs, found), evidence.unlike_jobs(found))
    yield evidence.closed_loop(jobs)
    yield evidence.too_light(fit, given.slots is not None, hold)


def _warnings(jobs: Workload, given: Given, dispatchers: int, rotations: int) -> Iterator[str]:
    routes = _routes(jobs)
    assert jobs.reading is not None
    yield from (note for note in jobs.reading.notes if note.startswith("The requests went to several backends"))
    if failed := sum(routes.failures.values()):
        worst = max(routes.failures, key=routes.failures.__getitem__)
        yield (
            f"{failed:,} tries failed, {routes.failures[worst]:,} of them at {worst!r:.80}. The model has only the"
            " requests that a server worked on."
        )
    if dispatchers > 1 and not given.dispatchers:
        yield (
            f"The log seems to come from {dispatchers:,} separate dispatchers, and the model has so many. If that is"
            " wrong, give --dispatchers. The workers of one proxy count as one if they share their counts."
        )
    elif rotations > 1 and not given.dispatchers:
        yield (
            f"The jobs were routed by about {rotations} separate round robins, which are taken for the workers of one"
            " proxy. If the log was merged from several proxies, give --dispatchers: the gain is then smaller."
        )


def _work_assumptions(fitted: FleetFit, delay: float) -> Iterator[str]:
    if fitted.recovered:
        yield "Each job's work was recovered from its arrival, its end and its server."
        yield "All servers get the same mix of jobs, so one whose jobs take longer is slower."
    if delay >= 1e-3:
        yield f"{delay * 1e3:.3g} ms of a latency are spent outside the servers, and no policy changes them (fitted)."
    if fitted.fit.unfilled and fitted.fit.sharing.contention < 1:
        yield f"At {fitted.fit.unfilled:,} of the servers no job waited for a slot, so they may have more slots."


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.4g}" for value in (min(values), max(values))))


def _server_assumptions(scenario: Scenario, given: Given, fitted: bool) -> Iterator[str]:
    def source(setting: str) -> str:
        return (
            "as given" if getattr(given, setting) is not None else "fitted" if fitted else f"assumed; set --{setting}"
        )

    kinds, many = scenario.servers, "s" if scenario.k > 1 else ""
    yield f"The fleet has {scenario.k:,} {'identical' if len(kinds) == 1 else 'unequal'} server{many}."
    speeds, slots = _span([kind.speed for kind in kinds]), _span([kind.slots for kind in kinds])
    yield f"A job alone on a server is served at {speeds} units of size a second ({source('speed')})."
    at_once = "one job" if slots == "1" else f"up to {slots} jobs"
    yield f"A server works on {at_once} at a time, and the rest wait ({source('slots')})."
    if slots != "1":
        contention = max(kind.contention for kind in kinds)
        yield (
            f"Contention is {contention:.3g}: each further job in service adds {contention:.1%} of a job's time alone"
            f" to that job ({source('contention')})."
        )


def _dispatcher_assumptions(scenario: Scenario, given: Given, source: str) -> Iterator[str]:
    count, hold = scenario.dispatcher.count, scenario.dispatcher.hold
    number = "There is one dispatcher" if count == 1 else f"There are {count:,} dispatchers, each with its own counts"
    yield f"{number} ({'as given' if given.dispatchers else source})."
    if hold:
        source = "as given" if given.hold else "shown by the log"
        yield f"Today a dispatcher holds jobs back while every server has {hold:,} of them ({source})."
