"""What a dispatcher remembers of its own latest jobs at each server. It needs no model of the servers.

Others' jobs are hidden from it, but they show in how long its own take. All of it fades, at one rate.
"""

import math

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats, Struct
from ...envs.engine.view import FAILED, FINISHED_AT, LATENCY, SERVER, View, outcome
from ...envs.scenario import Scenario

WRAPAROUND = False
_LATEST = 0.5  # the share of a job in its server's averages
_SLOW = 0.02  # and in those over all the servers
_LITTLE = 0.3  # mean service times; a very short job says little of the queue


class History(Struct):
    """The arrays have an item to each server."""

    mean_service: Floats
    sent: OwnFloats  # the jobs of late
    lateness: OwnFloats  # the logarithm of their latency, less the usual
    failures: OwnFloats  # the share of them that failed
    moved_at: OwnFloats  # when one last ended, or came to a server that had none
    usual_latency: float = 0.0  # as that logarithm
    usual_count: float = 0.0  # of the jobs that the view shows at a server


def make_history(scenario: Scenario) -> History:
    """A history with no jobs in it."""
    sent, lateness, failures, moved_at = np.zeros((4, scenario.k))
    return History(
        mean_service=scenario.service_means, sent=sent, lateness=lateness, failures=failures, moved_at=moved_at
    )


@inline
def forget_history(history: History, view: View) -> None:
    """Empty it, as a new run needs."""
    history.usual_latency = history.usual_count = 0.0
    for i in range(view.k):
        history.sent[i] = history.lateness[i] = history.failures[i] = 0.0
        history.moved_at[i] = view.time


@inline
def update_history(history: History, view: View, kept: float) -> None:
    """Let all but the share `kept` fade, and take in the jobs that have ended."""
    jobs = 0
    for i in range(view.k):
        history.sent[i] *= kept
        history.lateness[i] *= kept
        history.failures[i] *= kept
        jobs += view.count[i]
    history.usual_count += _SLOW * (jobs / view.k - history.usual_count)
    for row in range(view.finished_count):
        i, failed = int(view.finished[row, SERVER]), outcome(view, row) == FAILED
        history.failures[i] += _LATEST * (failed - history.failures[i])
        if not failed:
            latency = math.log(_LITTLE + view.finished[row, LATENCY] / history.mean_service[i])
            history.usual_latency += _SLOW * (latency - history.usual_latency)
            history.lateness[i] += _LATEST * (latency - history.usual_latency - history.lateness[i])
            history.moved_at[i] = max(history.moved_at[i], view.finished[row, FINISHED_AT])


@inline
def note_in_history(history: History, view: View, server: int) -> None:
    """Add the job in hand."""
    history.sent[server] += 1
    if view.count[server] == 0:
        history.moved_at[server] = view.time


@inline
def stall_at(history: History, view: View, server: int) -> float:
    """For how many mean service times none of the jobs at the server has ended; 0 if it has none."""
    return float(
        (view.count[server] > 0) * max(view.time - history.moved_at[server], 0.0) / history.mean_service[server]
    )
