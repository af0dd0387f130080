"""A proxy counts a job while it travels to its server and back, and so sees more jobs than the servers have."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...analytic import Policy
from ...envs.compiler.structs import OwnFloats, OwnInts
from ...envs.engine.guards import checked_choice
from ...envs.engine.view import FINISHED_AT, SERVER, Reads, Rule, View, declared_reads, needs_of
from ...envs.traces import Workload

WRAPAROUND = False
_LEAST_ROOM, _SPARE_ROOM = 1024, 8  # for jobs on their way: in all, and as a multiple of their mean number


class HearsLate(Rule):
    """Shows a rule each job for `trip` seconds after its end. The model has no network, so the whole trip comes last.

    The first `travelling` items of `servers` and `heard_at` are those jobs. A server with room still shows room.
    """

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False
    needs_latencies: ClassVar[bool] = True

    rule: Rule
    trip: float
    servers: OwnInts
    heard_at: OwnFloats
    true_counts: OwnInts
    travelling: int = 0

    def choose(self, view: View) -> int:
        kept = 0
        for job in range(self.travelling):
            if self.heard_at[job] > view.time:
                self.servers[kept], self.heard_at[kept] = self.servers[job], self.heard_at[job]
                kept += 1
        for row in range(view.finished_count):
            heard_at = view.finished[row, FINISHED_AT] + self.trip
            if heard_at > view.time and kept < len(self.servers):
                self.servers[kept], self.heard_at[kept] = int(view.finished[row, SERVER]), heard_at
                kept += 1
        self.travelling = kept
        for i in range(view.k):
            self.true_counts[i] = view.count[i]
        for job in range(kept):
            i = self.servers[job]
            if view.count[i] + 1 < view.limit[i]:
                view.count[i] += 1
        server = checked_choice(self.rule, view)
        for i in range(view.k):
            view.count[i] = self.true_counts[i]
        return server


def hearing_late(policy: Policy, trip: float, k: int, jobs: Workload) -> Policy:
    """The policy as it counts `jobs` on `k` servers that are a round trip away. One that counts none is as it was."""
    needs = needs_of(policy.rule)
    if not trip or not needs.counts or needs.lists or declared_reads(policy.rule) is Reads.NOTHING:
        return policy
    room = _LEAST_ROOM + min(int(_SPARE_ROOM * trip / jobs.gaps.mean()), len(jobs.gaps))
    servers, counts = np.zeros(room, np.int64), np.zeros(k, np.int64)
    rule = HearsLate(rule=policy.rule, trip=trip, servers=servers, heard_at=np.zeros(room), true_counts=counts)
    return replace(policy, rule=rule)
