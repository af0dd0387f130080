"""How a rule picks among replicas. They often tie, so request j takes the first of j, j + 1, ... (mod k)."""

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats
from ...envs.engine.view import View
from ..classic.room import any_room, passed_over

WRAPAROUND = False


@inline
def first_least(view: View, scores: Floats, passes: bool) -> int:
    """The replica with the least score, with ties in turn. With `passes`, one that is full is left out."""
    best, server = -1, view.index % view.k
    for _ in range(view.k):
        if not passed_over(view, server, passes) and (best < 0 or scores[server] < scores[best]):
            best = server
        server = server + 1 if server + 1 < view.k else 0
    return best


@inline
def least_in_turn(view: View, scores: Floats) -> int:
    """The same, passing over a full replica while another has room."""
    return first_least(view, scores, any_room(view))
