"""Why a log cannot support advice, each in a few sentences that end with the cure."""

import re

import numpy as np

from ...envs import Trace
from ...envs.compiler.structs import Floats
from ...envs.traces import Workload
from ...envs.traces.workload import Routes
from ..workload.fleet.feedback import clients_wait
from ..workload.fleet.independence import Dependence
from ..workload.fleet.likelihood import ENDLESS, SharingFit
from .checking import MEAN_TOLERANCE, P99_TOLERANCE, Check

LEAST_JOBS, LEAST_EACH = 300, 30  # to fit a fleet on: in all, and for its typical server
_LOG_LINES = {
    "nginx": (
        "In nginx, add this to the http block: log_format timed '$remote_addr - $remote_user [$time_local]"
        ' "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" $request_time'
        " $upstream_response_time $upstream_addr $msec'; access_log /var/log/nginx/timed.log timed;"
    ),
    "haproxy": "In HAProxy, add this line to the frontend, in place of any log-format: option httplog",
    "envoy": (
        "In Envoy, leave the access log's format at its default, or set it to this and give it as --log-format:"
        " [%START_TIME%] %RESPONSE_CODE% %DURATION% %UPSTREAM_HOST%"
    ),
}
_ANY_LOG = (
    "Log each request's arrival to the millisecond, its latency and its server, as the columns time,latency,server."
)
_LATENCY_NAME = re.compile(r"latenc|duration|elapsed|(request|response|resp|total)[ _.-]?time|time[ _-]?taken", re.I)
_COARSEST = 0.3  # the clock's step, in mean service times
_SHOWN = 20.0  # the gain in log-likelihood from which jobs clearly delay each other
_FULL = 2 / 3  # the share of its capacity that a server with endless slots must have reached
_IMPOSSIBLE = 0.08
_FAILING = 0.1


def proxy_of(jobs: Workload) -> str | None:
    """The proxy that wrote the log: "nginx", "haproxy" or "envoy". The common log format counts as nginx's."""
    program = jobs.reading.program.lower() if jobs.reading else ""
    return next((proxy for proxy in _LOG_LINES if program.startswith(proxy)), None)


def log_line(jobs: Workload) -> str:
    """What to have the program that wrote the log write."""
    return _LOG_LINES.get(proxy_of(jobs) or "", _ANY_LOG)


def sizes_are_latencies(trace: Trace, jobs: Workload) -> bool:
    """By their values if latencies were logged too, and by their column unless the user named another as those."""
    assert jobs.reading is not None
    column = jobs.reading.columns["size"]
    if jobs.latencies is not None:
        kept = jobs.sizes > 0
        stays = jobs.latencies, jobs.latencies - (jobs.routes.held if jobs.routes else 0)
        ratios = [lengths[kept] / jobs.sizes[kept] for lengths in stays]
        if any(np.ptp(each) <= 1e-9 * each.max() for each in ratios):
            return True
    if re.search("swf|standard workload|sacct", jobs.reading.format, re.I):  # their run times leave out the wait
        return False
    chosen_by_format = trace.size is None and column.lower() != "size"
    return chosen_by_format or (trace.latency is None and bool(_LATENCY_NAME.search(column)))


def no_work(jobs: Workload, obstacle: str | None) -> str:
    """For sizes that are latencies. `obstacle` keeps the work from being recovered, in a log that names its servers."""
    cure = obstacle or (
        "The log does not say which server took each request, so their work cannot be recovered. If a column does,"
        f" name it with --server; or give --size a measure of the work itself, such as CPU time. {log_line(jobs)}"
    )
    return f"The sizes seem to be logged latencies, which already hold that day's queueing and contention. {cure}"


def too_few(jobs: Workload) -> str | None:
    """Whether a log that names its servers has too few jobs to fit them."""
    assert jobs.routes is not None
    counts = np.bincount(jobs.routes.servers)
    if counts.sum() >= LEAST_JOBS and np.median(counts) >= LEAST_EACH:
        return None
    return (
        f"The log has {counts.sum():,} jobs on {len(counts):,} servers, and it takes {LEAST_JOBS} in all and"
        f" {LEAST_EACH} for each to fit them; use a longer log."
    )


def coarse_clock(jobs: Workload, tick: float, service: float) -> str | None:
    """Whether times that are rounded to `tick` seconds hide the order of jobs that take `service` seconds."""
    if tick <= _COARSEST * service:
        return None
    found = f"The log's times are rounded to {tick:g} s, which hides how jobs of about {service:.2g} s overlap."
    if tick > 1e-3:
        return f"{found} {log_line(jobs)}"
    return f"{found} Have the servers log each request's start and length in microseconds, with their own name."


def poor_fit(jobs: Workload, check: Check) -> str | None:
    """Whether the replay misses the logged latencies."""
    if check.good:
        return None
    mean, p99, by_size = (f"{error:.0%}" for error in check.errors().values())
    cure = "Leave out settings that you only guessed, and check --time and the unit of --latency."
    if check.method != "logged routing":
        chance = " Today's policy draws at random, so part of the miss is the log's own luck."
        cure = (
            "Check --servers, --today, --size and the unit of --latency, and leave out settings that you only guessed."
        )
        cure += f"{chance if len(check.replayed) > 1 else ''} The fit is far surer with the servers. {log_line(jobs)}"
    return (
        "The model fits this log poorly. On the held-out jobs its replay misses the logged mean latency by"
        f" {mean} and the 99th percentile by {p99} (a good fit is within {MEAN_TOLERANCE:.0%} and"
        f" {P99_TOLERANCE:.0%}), and the typical latency at some sizes by {by_size}. {cure}"
    )


def out_of_order(fit: SharingFit) -> str | None:
    """Whether many jobs ended before the model lets them start."""
    if fit.impossible <= _IMPOSSIBLE:
        return None
    return (
        f"The model fits this log poorly: {fit.impossible:.0%} of the jobs end before they would get a slot. Leave out"
        " --slots if you only guessed it, and use --where to leave out requests that pass the queue, such as static"
        " files."
    )


def too_light(fit: SharingFit, slots_known: bool, hold: int | None) -> str | None:
    """Whether the servers were never busy enough to show what they can do."""
    sharing = fit.sharing
    if slots_known or hold:
        return None
    reached = sharing.contention * fit.peak / (1 + sharing.contention * (fit.peak - 1))
    if fit.evidence >= _SHOWN and (max(sharing.slots) < ENDLESS or reached >= _FULL):
        return None
    return (
        f"The load is too light to show the servers' slots: with up to {fit.peak:,} job{'s' if fit.peak > 1 else ''} at"
        " a server, none is seen to wait for one. Use a log of the busiest hour with every request in it, or say how"
        " many a server works on at once with --slots."
    )


def hidden_load(jobs: Workload, found: Dependence) -> str | None:
    """Whether the recovered work holds waiting that the model lacks."""
    if not found.strongest:
        return None
    return (
        "The model fits this log poorly: a job's recovered work depends on what its server was doing (a correlation of"
        f" {found.strongest:.2f}, where 0 is right). The log may be sampled or filtered, the servers may take other"
        " traffic, or their speed may change. Or a server is no single queue: a gunicorn worker with threads keeps"
        " requests waiting while another is free, and no log line cures that. Else log every request on every proxy in"
        f" front of the servers, and give all the files together. {log_line(jobs)}"
    )


def closed_loop(jobs: Workload) -> str | None:
    """Whether faster answers would bring more requests, which a replay lacks."""
    if not clients_wait(jobs):
        return None
    return (
        "The number of requests in flight hardly varies, so the clients seem to wait for each answer before they ask"
        " again, as in a load test with a fixed number of connections. Faster answers would then bring more requests,"
        " and a replay would promise too much. Use a log of real traffic, or of a test that sends at a set rate."
    )


def unlike_jobs(found: Dependence) -> str | None:
    """Whether the servers get different kinds of job, so that their speeds cannot be compared."""
    if not found.unlike:
        return None
    return (
        "The servers seem to get different kinds of request, so their speeds cannot be compared. Keep one pool of"
        " servers that can each take any request, with --where; or give --size a measure of the work."
    )


def unknown_routing(jobs: Workload, today: str | None) -> str:
    """For a routing that no known policy explains, or not the one that was given."""
    known = f"--today {today}" if today else "round robin, a random split or a count of connections"
    return (
        f"The jobs did not go to the servers as {known} would send them. Lines may be missing from the log, sessions"
        " may stick to a server, or the servers may be of several pools (keep one with --where). If several proxies"
        f" share the jobs, give --dispatchers, and for another policy --today; check any --hold."
        f" Log every request. {log_line(jobs)}"
    )


def random_routing(jobs: Workload) -> str:
    """For a routing that looks random, where the user did not say that it is."""
    return (
        "The jobs seem to go to the servers at random, as they also do in a sampled log, or where a hash picks the"
        " server. If the log is whole and any server may take any request, say so with --today rnd. Else log every"
        f" request. {log_line(jobs)}"
    )


def failing(routes: Routes, fails: Floats) -> str | None:
    """Whether a server fails so often that the choice of a policy turns on it."""
    least = _FAILING * len(routes.servers) / len(routes.names)
    shares = {name: 1.0 for name, count in routes.failures.items() if count >= least}  # for those that served none
    shares |= zip(routes.names, fails, strict=True)
    if shares[worst := max(shares, key=shares.__getitem__)] < _FAILING:
        return None
    return (
        f"The server {worst!r:.80} failed {shares[worst]:.0%} of its requests. A policy that counts connections"
        " sends more to a server that fails at once, and the model has only the requests that were served. Mend it or"
        " take it out, and log again."
    )
