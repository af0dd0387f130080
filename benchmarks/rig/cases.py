"""The fleets on which loop.py tries the advice."""

import math
import random
from dataclasses import replace
from typing import NamedTuple

import shipped_log
from client import made_up_jobs, with_hidden_work
from processes import Proxy
from rig import System
from servers import Gunicorn, Modelled

FORMAT = '$msec "$request" $status $request_time $upstream_addr'
NGINX, HAPROXY, ENVOY = Proxy("nginx", log_format=FORMAT), Proxy("haproxy"), Proxy("envoy")
EQUAL = (Modelled(12_500),) * 4
UNEQUAL = (Modelled(21_000),) * 2 + (Modelled(10_500),) * 2
JOBS = made_up_jobs(4000)


class Case(NamedTuple):
    """Today's system, its jobs, the flags of `advise` beyond the log's format, and what good advice gains at least.

    That is None where the servers are not as the model has them, so that `advise` may decline.
    """

    system: System
    jobs: list
    flags: str = ""
    least_gain: float | None = 0.0


def hidden(rate, seed):
    """110 seconds of jobs whose work is not in the log."""
    return with_hidden_work(made_up_jobs(int(110 * rate), rate, seed))


def spread(rate, seed, sigma):
    """As `hidden`, with another σ of the lognormal work."""
    draw = random.Random(seed)
    return [
        job._replace(work=round(1000 * draw.lognormvariate(-(sigma**2) / 2, sigma), 1)) for job in hidden(rate, seed)
    ]


def in_waves(jobs, period=20, swing=0.3):
    """The same jobs, at a rate that rises and falls by about `swing`."""
    turn = 2 * math.pi / period
    return [job._replace(time=job.time + swing * math.sin(turn * job.time) / turn) for job in jobs]


CASES = {
    "nginx": Case(System(NGINX, EQUAL), JOBS, least_gain=0.3),
    "haproxy": Case(System(HAPROXY, EQUAL), JOBS, least_gain=0.4),
    "envoy": Case(System(ENVOY, EQUAL), JOBS, least_gain=0.3),
    "slots": Case(System(ENVOY, (Modelled(4000, slots=4, contention=0.1),) * 4), JOBS, least_gain=0.1),
    "unequal": Case(System(HAPROXY, UNEQUAL), JOBS, least_gain=0.6),
    "weighted": Case(System(replace(ENVOY, weights=(2, 2, 1, 1)), UNEQUAL), JOBS, least_gain=0.15),
    "maxconn": Case(System(replace(HAPROXY, server_options="maxconn 1"), EQUAL), JOBS, least_gain=-0.03),
    "balancers": Case(System(NGINX, EQUAL, dispatchers=8), JOBS, "--dispatchers 8", least_gain=0.05),
    # In the rest, the length of an answer says nothing of its work.
    "twelve": Case(System(NGINX, (Modelled(4200, slots=2),) * 12), hidden(80, 2)),
    "one-slow": Case(System(HAPROXY, (Modelled(9000, slots=2),) * 5 + (Modelled(5500, slots=2),)), hidden(55, 3)),
    "shared": Case(System(ENVOY, (Modelled(22_000, slots=1000, contention=1),) * 3), in_waves(hidden(45, 4))),
    "far": Case(System(NGINX, tuple(Modelled(v, 3, 0.2, delay=0.015) for v in (12_000, 9000, 7000))), hidden(36, 5)),
    "leastconn": Case(
        System(replace(HAPROXY, recipe="balance leastconn"), (Modelled(7000, slots=2),) * 4),
        hidden(48, 6),
        "--today least-conn",
    ),
    "two-haproxy": Case(System(HAPROXY, (Modelled(8000),) * 8, dispatchers=2), hidden(48, 7), "--dispatchers 2"),
    "workers": Case(System(replace(NGINX, workers=4), (Modelled(8000, slots=2),) * 4), hidden(48, 31)),
    "envoy-workers": Case(System(replace(ENVOY, workers=4), (Modelled(8000, slots=2),) * 4), hidden(48, 32)),
    "wrong-weights": Case(System(replace(HAPROXY, weights=(3, 3, 2, 2)), (Modelled(13_000),) * 4), hidden(34, 33)),
    "loose-maxconn": Case(System(replace(HAPROXY, server_options="maxconn 4"), EQUAL), hidden(40, 34)),
    "tight-maxconn": Case(
        System(replace(HAPROXY, server_options="maxconn 2"), (Modelled(6000, slots=4),) * 4), hidden(42, 35)
    ),
    "even-work": Case(System(HAPROXY, (Modelled(6000, slots=2),) * 4), spread(40, 36, sigma=0.1)),
    "heavy-tail": Case(System(NGINX, (Modelled(8000, slots=2),) * 4), spread(40, 37, sigma=1.6)),
    "short-jobs": Case(System(HAPROXY, (Modelled(100_000),) * 3), hidden(220, 38)[:12_000]),
    "far-haproxy": Case(System(HAPROXY, (Modelled(12_500, delay=0.02),) * 4), hidden(36, 39)),
    "two-draws": Case(
        System(replace(ENVOY, recipe="lb_policy: LEAST_REQUEST"), UNEQUAL),
        hidden(45, 40),
        "--today least-request:weights=1/1/1/1",
    ),
    "eight-haproxy": Case(System(HAPROXY, UNEQUAL, dispatchers=8), hidden(34, 41), "--dispatchers 8"),
    "overloaded": Case(System(NGINX, UNEQUAL), hidden(45, 42)),
    "shipped": Case(shipped_log.SYSTEM, shipped_log.JOBS),
    "gunicorn": Case(System(NGINX, (Gunicorn(4500, workers=3),) * 4), hidden(44, 8)),
    "gunicorn-hold": Case(System(HAPROXY, (Gunicorn(4500, workers=3),) * 4), hidden(44, 8)),
    "gunicorn-threads": Case(
        System(NGINX, (Gunicorn(3600, workers=2, threads=2),) * 4), hidden(44, 8), least_gain=None
    ),
}
