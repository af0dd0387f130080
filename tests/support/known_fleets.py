"""Proxies' logs of fleets whose settings are known. The simulator here shares no code with the package."""

import heapq
from collections import deque
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

PS = 10**6  # slots
EPOCH = 1_700_000_000
SERVICE = 0.08  # the mean seconds of a job alone at speed 1
LAWS = {
    "exponential": lambda rng, n: rng.exponential(1, n),
    "lognormal": lambda rng, n: rng.lognormal(-0.5, 1, n),
    "pareto": lambda rng, n: np.minimum(1 + rng.pareto(1.8, n), 200) / 2.23,
    "narrow": lambda rng, n: rng.uniform(0.8, 1.2, n),
    "constant": lambda rng, n: np.ones(n),
    "two kinds": lambda rng, n: np.where(rng.random(n) < 0.1, 5.5, 0.5) * rng.gamma(25, 0.04, n),
}


class Fleet(NamedTuple):
    speeds: tuple = (1, 1, 1, 1)
    slots: int | tuple = 1
    contention: float = 0.0
    load: float = 0.7
    policy: str = "rr"  # or "rnd", "least-conn", "jsq-d"
    weights: tuple | None = None
    dispatchers: int = 1
    hold: int | None = None
    law: str = "lognormal"
    delay: float = 0.0  # in the network, both ways together
    bursty: bool = False  # the rate and the sizes both swing
    other: float = 0.0  # the share of the load that reaches the servers past the proxy
    absent: tuple = (0, 0)  # the shares of the log between which the last server gets no jobs
    slow_spells: bool = False  # each server runs at a third of its speed now and then
    order: str = "fcfs"  # or "lcfs" or "srpt", with one slot

    @property
    def all_slots(self):
        return np.broadcast_to(self.slots, len(self.speeds))

    @property
    def capacities(self):
        return np.array(self.speeds) * self.all_slots / (1 + self.contention * (self.all_slots - 1))


class Requests(NamedTuple):
    """In order of arrival, and in seconds."""

    times: np.ndarray
    sizes: np.ndarray
    servers: np.ndarray
    held: np.ndarray
    latencies: np.ndarray

    def keep(self, which):
        return Requests(*(column[which] for column in self))


class _Server:
    def __init__(self, speed, slots, fleet):
        self.speed, self.slots, self.fleet, self.now, self.jobs = speed, int(slots), fleet, 0.0, []  # [left, number]

    def served(self):
        if self.fleet.order == "fcfs":
            return self.jobs[: self.slots]
        return [self.jobs[-1] if self.fleet.order == "lcfs" else min(self.jobs)] if self.jobs else []

    def rate(self, served):
        return self.speed / (1 + self.fleet.contention * (len(served) - 1))

    def move_to(self, time):
        if served := self.served():
            done = (time - self.now) * self.rate(served)
            for job in served:
                job[0] -= done
        self.now = time

    def next_end(self):
        served = self.served()
        return self.now + max(min(served)[0], 0) / self.rate(served) if served else np.inf


class _Dispatcher:
    def __init__(self, fleet, rng):
        k = len(fleet.speeds)
        self.fleet, self.rng, self.weights = fleet, rng, fleet.weights or (1,) * k
        self.counts, self.credits, self.queue = [0] * k, [0] * k, deque()

    def choose(self, present):
        allowed = [i for i in present if not self.fleet.hold or self.counts[i] < self.fleet.hold]
        if not allowed:
            return None
        if self.fleet.policy == "rnd":
            sums = np.cumsum([self.weights[i] for i in allowed])
            return allowed[np.searchsorted(sums, self.rng.random() * sums[-1])]
        if self.fleet.policy == "jsq-d":
            return min(self.rng.permutation(allowed)[:2].tolist(), key=self.counts.__getitem__)
        if self.fleet.policy == "least-conn":
            least = min(self.counts[i] / self.weights[i] for i in allowed)
            allowed = [i for i in allowed if self.counts[i] / self.weights[i] == least]
        for i in allowed:
            self.credits[i] += self.weights[i]
        chosen = max(allowed, key=self.credits.__getitem__)
        self.credits[chosen] -= sum(self.weights[i] for i in allowed)
        return chosen


def _jobs(fleet, count, rng):
    gaps = rng.exponential(SERVICE / (fleet.load * fleet.capacities.sum()), count)
    sizes = SERVICE * LAWS[fleet.law](rng, count)
    if fleet.bursty:
        swing = np.repeat(rng.uniform(-1, 1, count // 100 + 1), 100)[:count]
        gaps, sizes = gaps * (1 + 0.7 * swing), sizes * (1 + 0.35 * swing)
    return gaps.cumsum(), sizes


def simulate(fleet, count, seed=0):
    """So many requests through the proxy."""
    rng, k = np.random.default_rng(seed), len(fleet.speeds)
    count = round(count / (1 - fleet.other))
    times, sizes = _jobs(fleet, count, rng)
    servers = [_Server(speed, slots, fleet) for speed, slots in zip(fleet.speeds, fleet.all_slots, strict=True)]
    dispatchers = [_Dispatcher(fleet, rng) for _ in range(fleet.dispatchers)]
    owners, logged = rng.integers(fleet.dispatchers, size=count), rng.random(count) >= fleet.other
    where, sent, ends = rng.integers(k, size=count), times.copy(), np.zeros(count)
    events, due = [(time, "arrives", job) for job, time in enumerate(times.tolist())], [np.inf] * k
    if fleet.slow_spells:
        starts = [(time, i) for i in range(k) for time in np.arange(rng.uniform(0, 20), times[-1], 20)]
        events += [event for time, i in starts for event in ((time, "slows", i), (time + 5, "recovers", i))]
    heapq.heapify(events)

    def send(dispatcher, now):
        out = fleet.absent[0] <= now / times[-1] < fleet.absent[1]
        while dispatcher.queue and (server := dispatcher.choose(range(k - out))) is not None:
            job = dispatcher.queue.popleft()
            where[job], sent[job] = server, now
            dispatcher.counts[server] += 1
            heapq.heappush(events, (now + fleet.delay * rng.uniform(0.49, 0.51), "reaches", job))

    while events:
        now, kind, item = heapq.heappop(events)
        if kind == "arrives" and logged[item]:
            dispatchers[owners[item]].queue.append(item)
            send(dispatchers[owners[item]], now)
        elif kind == "returns":
            ends[item] = now
            dispatchers[owners[item]].counts[where[item]] -= 1
            send(dispatchers[owners[item]], now)
        elif kind != "ends" or now == due[item]:
            number = int(where[item]) if kind in ("arrives", "reaches") else item
            server = servers[number]
            server.move_to(now)
            if kind == "ends":
                server.jobs.remove(job := min(server.served()))
                if logged[job[1]]:
                    heapq.heappush(events, (now + fleet.delay / 2, "returns", job[1]))
            elif kind in ("slows", "recovers"):
                server.speed = fleet.speeds[number] / (3 if kind == "slows" else 1)
            else:
                server.jobs.append([sizes[item], item])
            if server.jobs:
                due[number] = server.next_end()
                heapq.heappush(events, (due[number], "ends", number))
            else:
                due[number] = None
    return Requests(times, sizes, where, sent - times, ends - times).keep(logged)


def _stamp(ms, form):
    return datetime.fromtimestamp(EPOCH + ms // 1000, UTC).strftime(form)


def _csv(start, took, held, server, size):
    return f"{start / 1000:.3f},{took / 1000:.3f},s{server},{size * 1e4:.0f}"


def _haproxy(start, took, held, server, size):
    return (
        f"10.0.0.9:5000 [{_stamp(start, '%d/%b/%Y:%H:%M:%S')}.{start % 1000:03}] web app/s{server}"
        f' 0/{held}/0/{took - held}/{took} 200 {size * 1e4:.0f} - - ---- 1/1/1/1/0 0/0 "GET / HTTP/1.1"'
    )


def _nginx_seconds(start, took, held, server, size):
    return (
        f'10.0.0.9 - - [{_stamp(start + took, "%d/%b/%Y:%H:%M:%S")} +0000] "GET / HTTP/1.1" 200 {size * 1e4:.0f} "-"'
        f' "curl" {took / 1000:.3f} {took / 1000:.3f} 10.0.1.{server}:80'
    )


def _nginx(start, took, held, server, size):
    return f"{_nginx_seconds(start, took, held, server, size)} {EPOCH + (start + took) / 1000:.3f}"


def _envoy(start, took, held, server, size):
    return (
        f'[{_stamp(start, "%Y-%m-%dT%H:%M:%S")}.{start % 1000:03}Z] "GET / HTTP/1.1" 200 - 0 {size * 1e4:.0f} {took}'
        f' {took} "-" "curl" "id" "app" "10.0.1.{server}:80"'
    )


FORMS = {"csv": _csv, "haproxy": _haproxy, "nginx": _nginx, "nginx in seconds": _nginx_seconds, "envoy": _envoy}


def lines(requests, form):
    """As a proxy writes them: by a clock of whole ms, in the order in which the requests end."""
    times, sizes, servers, held, latencies = requests.keep(np.argsort(requests.times + requests.latencies))
    start, sent, end = ((1000 * moments).astype(int) for moments in (times, times + held, times + latencies))
    columns = start, end - start, sent - start, servers, sizes
    header = ["time,latency,server,tokens"] if form == "csv" else []
    return header + [FORMS[form](*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def write_log(path, requests, form="csv"):
    path.write_text("\n".join(lines(requests, form)) + "\n")
    return path
