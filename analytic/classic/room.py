"""Passing over a full server while another has room. Where there are no limits, each of these is one comparison."""

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Ints
from ...envs.engine.view import View, lowest

WRAPAROUND = False


@inline
def is_full(view: View, server: int) -> bool:
    """Whether the view shows a server at its limit."""
    return bool(view.count[server] >= view.limit[server])


@inline
def any_room(view: View) -> bool:
    """Whether the view shows some server below its limit."""
    server = 0
    while server < view.k and is_full(view, server):
        server += 1
    return server < view.k


@inline
def passed_over(view: View, server: int, room: bool) -> bool:
    """Whether a rule must leave a server out. `room` is `any_room(view)`, found once for a job."""
    return room and is_full(view, server)


@inline
def lowest_with_room(view: View, costs: Floats) -> int:
    """As `lowest`, among the servers that are not passed over."""
    return _with_room(view, costs, lowest(costs))


@inline
def fewest_with_room(view: View) -> int:
    """The same for the counts. Each is joined to its index in one integer, whose least is found with no choice."""
    least = view.count[0] << 32
    for i in range(1, view.k):
        least = min(least, view.count[i] << 32 | i)
    return _with_room(view, view.count, least & (2**32 - 1))  # type: ignore[arg-type]


@inline
def _with_room(view: View, costs: Floats, best: int) -> int:
    if is_full(view, best):
        for i in range(view.k):
            if not is_full(view, i) and (is_full(view, best) or costs[i] < costs[best]):
                best = i
    return best


@inline
def draw_distinct(view: View, servers: Ints, wanted: int) -> int:
    """Move so many random servers that are not passed over to the front of `servers`. Return how many there were."""
    room, found, end = any_room(view), 0, view.k
    while found < min(wanted, end):
        place = found + int(view.rng.random() * (end - found))
        server = servers[place]
        if passed_over(view, server, room):
            end -= 1
            servers[place], servers[end] = servers[end], server
        else:
            servers[place], servers[found] = servers[found], server
            found += 1
    return found
