"""What is left of a setup delay. The view shows it only as the part of a backlog that is no job's work."""

from ...envs.compiler.jit import inline, jit
from ...envs.engine.view import NEXT, REMAINING, View
from ...envs.ties import exceeds


@inline
def beyond_work(view: View, server: int, work: float) -> float:
    """The part of a backlog that is not the `work` of its jobs. Rounding alone must not miss a deadline of 0."""
    backlog, busy = view.backlog[server], work / view.parallelism[server]
    return float(backlog - busy) if exceeds(backlog, busy) else 0.0


@jit
def setup_left(view: View, server: int) -> float:
    """At a server whose jobs are listed, as an LCFS server's always are; 0 where sizes are hidden."""
    work, slot = 0.0, view.top[server]
    while slot >= 0:
        work += view.slots[slot, REMAINING]
        slot = view.links[slot, NEXT]
    return beyond_work(view, server, work)
