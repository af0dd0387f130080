"""The servers that are worth an index.

On a large fleet, servers of one kind that are near neighbours by work would get much the same index. So each kind
lists its shortest few backlogs, and then ranks that lie further apart. Of servers that look the same, one is enough.
"""

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.lowering import either
from ...envs.compiler.structs import Floats, Ints, OwnFloats, OwnInts, OwnInts2, Struct
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ...envs.scenario.servers import Server
from .beliefs import Beliefs, looks_full

_FEW = 32  # servers; so few are all listed
_LAST, _WAIT, _LISTED = range(3)  # of a kind: the server last listed, how many more to pass over, and how many listed


class Shortlist(Struct):
    """After `draw_up`, the first `length` of `servers` are those that get an index for the job in hand."""

    thins: bool
    kind: Ints
    order: OwnInts  # all servers, by work
    work: OwnFloats  # in that order
    kinds: OwnInts2
    servers: OwnInts
    places: OwnInts  # of those listed: how many servers have less work
    length: int = 0
    idle: int = 0  # servers with no work


def make_shortlist(scenario: Scenario) -> Shortlist:
    """Under a stale view every server is listed, so that lots can be drawn among them all."""
    k = scenario.k
    kinds: dict[Server, int] = {}
    kind = [kinds.setdefault(server.replace(count=1), len(kinds)) for server in scenario.servers]
    return Shortlist(
        thins=k > _FEW and not scenario.dispatcher.refresh,
        kind=np.repeat(kind, [server.count for server in scenario.servers]),
        order=np.arange(k),
        work=np.zeros(k),
        kinds=np.zeros((len(kinds), 3), np.int64),
        servers=np.zeros(k, np.int64),
        places=np.zeros(k, np.int64),
    )


@inline
def _sort(short: Shortlist, work: Floats) -> None:
    """By insertion, since few servers have moved. Unsigned indices spare each access a test."""
    order, keys, one, idle = short.order, short.work, np.uint64(1), 0
    for rank in range(len(order)):
        server, j = order[rank], np.uint64(rank)
        key = work[np.uint64(server)]
        while j and keys[j - one] > key:
            order[j], keys[j] = order[j - one], keys[j - one]
            j -= one
        order[j], keys[j] = server, key
        idle += key == 0
    short.idle = idle


@inline
def draw_up(short: Shortlist, beliefs: Beliefs, view: View, costs: Floats, chosen: int) -> int:
    """List servers, the least work first, and return where the `chosen` one stands; 0 if that is -1.

    It also lists any server that has lower `costs` than the last of its kind, or has room where that has none.
    """
    _sort(short, beliefs.work)
    work, jobs, kinds, k = short.work, beliefs.jobs, short.kinds, view.k
    for kind in range(len(kinds) * short.thins):
        kinds[kind, _LISTED] = 0
    length = place = found = 0
    level = work[0]
    for rank in range(k):
        server = short.order[rank]
        place, level = either(work[rank] > level, rank, place), work[rank]  # ties share a rank
        if server == chosen:
            found = length
        elif short.thins:
            i = np.uint64(server)
            own = np.uint64(short.kind[i])
            last = np.uint64(kinds[own, _LAST])
            if kinds[own, _LISTED] and costs[i] >= costs[last]:
                if level == beliefs.work[last] and jobs[i] == jobs[last]:
                    continue
                if kinds[own, _WAIT] and rank < k - 1 and not looks_full(beliefs, view, int(last)):
                    kinds[own, _WAIT] -= 1
                    continue
            listed = kinds[own, _LISTED] = kinds[own, _LISTED] + 1
            kinds[own, _LAST], kinds[own, _WAIT] = server, min(listed * listed // 40, k // 16)
        short.servers[length], short.places[length] = server, place
        length += 1
    short.length = length
    return found
