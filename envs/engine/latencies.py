"""The sojourns of finished jobs, for policies that learn from them as a real balancer does."""

from ..compiler.jit import inline
from .state import System
from .view import FINISHED_AT, LATENCY, SERVER

WRAPAROUND = False


@inline
def log_latency(system: System, server: int, latency: float, ago: float) -> None:
    """Note that a job with the sojourn `latency` finished `ago` before now, if the policy asks for latencies."""
    if len(system.log):
        row = system.logged
        system.log[row, SERVER], system.log[row, LATENCY] = server, latency
        system.log[row, FINISHED_AT] = system.time - ago
        system.logged = row + 1


@inline
def show_latencies(system: System) -> None:
    """Hand the dispatcher what was logged since the last time."""
    view = system.seen
    for row in range(system.logged):
        for column in range(system.log.shape[1]):
            view.finished[row, column] = system.log[row, column]
    view.finished_count, system.logged = system.logged, 0
