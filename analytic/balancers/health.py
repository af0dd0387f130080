"""Passive health checks, which take a server out of a balancer's rotation when the jobs sent there fail.

A rule runs only when a job comes, so it first goes through the ends that it has heard of since the last one.
"""

import math
from typing import ClassVar

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import OwnFloats, OwnInts
from ...envs.engine.view import FINISHED_AT, GAVE_UP, SERVED, SERVER, Reads, View, outcome
from ...envs.ties import exceeds
from ..classic.room import any_room, passed_over
from ..classic.rules import CountingRule
from .rules import Balancer


class HealthCheck(CountingRule):
    """A balancer that chooses among the servers that are not `down`, or among all if none of those can take the job."""

    needs_latencies: ClassVar[bool] = True

    balancer: Balancer
    passes: bool  # whether the balancer passes over a server with no room
    timeouts: bool  # whether a job that gives up is the server's failure; if not, it is no news at all
    down: OwnInts


@jit
def _balance(check: HealthCheck, view: View, heeds_health: bool) -> int:
    room, left_out, usable = check.passes and any_room(view), check.balancer.left_out, False
    for i in range(view.k):
        usable |= not (check.down[i] or passed_over(view, i, room))
    for i in range(view.k):
        left_out[i] = passed_over(view, i, room) or (heeds_health and usable and check.down[i] > 0)
    return check.balancer.choose(view)


@inline
def _is_news(check: HealthCheck, view: View, row: int) -> bool:
    return check.timeouts or outcome(view, row) != GAVE_UP


class MaxFails(HealthCheck):
    """nginx's check. A server with `max_fails` failures is down until `fail_timeout` has passed since its last check.

    A failure counts as a check, and so does the first job that is sent after such a time. A success clears the
    failures only if a job has made a check since the last of them. So a server that is down gets one job on trial.
    """

    reads: ClassVar[Reads] = Reads.COUNTS

    max_fails: int
    fail_timeout: float
    fails: OwnInts
    failed_at: OwnFloats
    checked_at: OwnFloats

    def choose(self, view: View) -> int:
        if view.index == 0:
            for i in range(view.k):
                self.fails[i], self.failed_at[i], self.checked_at[i] = 0, -math.inf, -math.inf
        for row in range(view.finished_count):
            server = int(view.finished[row, SERVER])
            if outcome(view, row) == SERVED:
                if self.failed_at[server] < self.checked_at[server]:
                    self.fails[server] = 0
            elif _is_news(self, view, row):
                self.fails[server] += 1
                self.failed_at[server] = self.checked_at[server] = view.finished[row, FINISHED_AT]
        for i in range(view.k):
            self.down[i] = 0 < self.max_fails <= self.fails[i] and not _is_due(self, view, i)
        server = _balance(self, view, True)
        if _is_due(self, view, server):
            self.checked_at[server] = view.time
        return server


@inline
def _is_due(check: MaxFails, view: View, server: int) -> bool:
    return exceeds(view.time - check.checked_at[server], check.fail_timeout)


class OutlierDetection(HealthCheck):
    """Envoy's check. A server is ejected after a run of failures, or at a sweep for a low rate of success.

    It comes back at the first sweep after `base_time` × its `multiplier`, which grows by 1 with each ejection and falls
    by 1 with each interval that it spends in the rotation. Times are counted from the first job.
    """

    reads: ClassVar[Reads] = Reads.COUNTS

    consecutive: int  # failures that eject a server; 0 for never
    interval: float  # between sweeps
    base_time: float
    max_time: float
    most_ejected: int
    least_healthy: float  # with fewer servers in the rotation, it panics and uses all
    minimum_hosts: int  # that must each have had the `request_volume` in an interval, for their rates to be compared
    request_volume: int
    deviations: float  # how far below the mean rate an outlier is
    began: float = 0.0
    sweeps: float = 0.0  # a float, since a long pause may hold more intervals than an integer does
    ejected: int = 0
    run: OwnInts  # failures in a row
    ended: OwnInts  # in this interval, as is the next
    served: OwnInts
    multiplier: OwnInts
    until: OwnFloats  # the end of an ejection; after it, the sweep that took the server back

    def choose(self, view: View) -> int:
        if view.index == 0:
            self.began, self.sweeps, self.ejected = view.time, 0.0, 0
            for i in range(view.k):
                self.down[i] = self.run[i] = self.ended[i] = self.served[i] = self.multiplier[i] = 0
        for row in range(view.finished_count):
            if _is_news(self, view, row):
                time = view.finished[row, FINISHED_AT] - self.began
                _sweep_up_to(self, time)
                _hear(self, int(view.finished[row, SERVER]), outcome(view, row) == SERVED, time)
        _sweep_up_to(self, view.time - self.began)
        return _balance(self, view, view.k - self.ejected >= self.least_healthy)


@inline
def _hear(check: OutlierDetection, server: int, served: bool, time: float) -> None:
    check.ended[server] += 1
    check.served[server] += served
    check.run[server] = 0 if served else check.run[server] + 1
    if 0 < check.consecutive <= check.run[server] and not check.down[server]:
        check.run[server] = 0
        _eject(check, server, time)


@inline
def _eject(check: OutlierDetection, server: int, time: float) -> None:
    if check.ejected < check.most_ejected:
        check.ejected += 1
        if exceeds(check.max_time + check.base_time, check.multiplier[server] * check.base_time):
            check.multiplier[server] += 1
        check.down[server] = 1
        check.until[server] = time + min(check.multiplier[server] * check.base_time, check.max_time)


@jit
def _sweep_up_to(check: OutlierDetection, time: float) -> None:
    while check.sweeps < check.sweeps + 1 and not exceeds((check.sweeps + 1) * check.interval, time):
        check.sweeps += 1
        _sweep(check, check.sweeps * check.interval)
        next_change = time  # with no news in between, the sweeps before this time would do nothing
        for i in range(len(check.down)):
            if check.multiplier[i]:
                next_change = min(next_change, check.until[i])
        check.sweeps = max(check.sweeps, next_change // check.interval - 1)


@inline
def _sweep(check: OutlierDetection, time: float) -> None:
    for i in range(len(check.down)):
        if check.down[i] and not exceeds(check.until[i], time):
            check.ejected -= 1
            check.down[i], check.run[i], check.until[i] = 0, 0, time
    least = _least_success(check)
    for i in range(len(check.down)):
        if _is_compared(check, i) and exceeds(least, check.served[i] / check.ended[i]):
            _eject(check, i, time)
        if check.multiplier[i] and not check.down[i] and check.until[i] < time:
            check.multiplier[i] -= 1
        check.ended[i] = check.served[i] = 0


@inline
def _is_compared(check: OutlierDetection, server: int) -> bool:
    return bool(check.ended[server] >= check.request_volume and not check.down[server])


@inline
def _least_success(check: OutlierDetection) -> float:
    """The rate of success below which a server is an outlier; 0 if too few servers have had enough jobs."""
    hosts, mean, squares = 0, 0.0, 0.0
    for i in range(len(check.down)):
        if _is_compared(check, i):
            rate, hosts = check.served[i] / check.ended[i], hosts + 1
            step = rate - mean
            mean += step / hosts
            squares += step * (rate - mean)
    return mean - check.deviations * math.sqrt(squares / hosts) if hosts >= check.minimum_hosts else 0.0
