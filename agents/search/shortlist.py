"""The servers that are worth an index."""

import numpy as np

from ...analytic.ranking import Shortlist, admit, begin_walk, last_admitted, make_shortlist, rank_servers
from ...analytic.reckoning.beliefs import Beliefs, looks_full
from ...envs.compiler.jit import inline
from ...envs.compiler.lowering import either
from ...envs.compiler.structs import Floats, Ints, OwnInts, Struct
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ...envs.scenario.servers import Server

WRAPAROUND = False
_FEW = 32  # servers; so few are all listed


class Candidates(Struct):
    """After `draw_up`, the first `length` of `servers` are those that get an index for the job in hand."""

    thins: bool  # whether the shortlist applies
    shortlist: Shortlist
    kind: Ints
    order: OwnInts  # all servers, by work
    servers: OwnInts
    places: OwnInts  # of those listed: how many servers have less work
    length: int = 0
    idle: int = 0  # servers with no work


def make_candidates(scenario: Scenario) -> Candidates:
    """After the n-th listed server of a kind, n² / 40 are passed over, up to a sixteenth of the fleet.

    Under a stale view every server is listed, so that lots can be drawn among them all.
    """
    k = scenario.k
    kinds: dict[Server, int] = {}
    kind = [kinds.setdefault(server.replace(count=1), len(kinds)) for server in scenario.servers]
    passed_over = np.minimum(np.arange(1, k + 1) ** 2 // 40, k // 16)
    return Candidates(
        thins=k > _FEW and not scenario.dispatcher.refresh,
        shortlist=make_shortlist(passed_over + 1, [0] * len(kinds)),
        kind=np.repeat(kind, [server.count for server in scenario.servers]),
        order=np.arange(k),
        servers=np.zeros(k, np.int64),
        places=np.zeros(k, np.int64),
    )


@inline
def _is_listed(candidates: Candidates, beliefs: Beliefs, view: View, costs: Floats, rank: int, server: int) -> bool:
    """Out of turn come the last rank, and a server that costs less than the last of its kind or follows a full one."""
    kind = candidates.kind[server]
    last = last_admitted(candidates.shortlist, kind)
    forced = True
    if last >= 0 and costs[server] >= costs[last]:
        if beliefs.work[server] == beliefs.work[last] and beliefs.jobs[server] == beliefs.jobs[last]:
            return False
        forced = rank == view.k - 1 or looks_full(beliefs, view, last)
    return admit(candidates.shortlist, kind, rank, server, True, forced)


@inline
def draw_up(candidates: Candidates, beliefs: Beliefs, view: View, costs: Floats, chosen: int) -> int:
    """List servers, the least work first, and return where the `chosen` one stands; 0 if that is -1."""
    order, work = candidates.order, beliefs.work
    rank_servers(order, work, False)
    if candidates.thins:
        begin_walk(candidates.shortlist)
    length = place = found = idle = 0
    level = work[order[0]]
    for rank in range(view.k):
        server = order[rank]
        place = either(work[server] > level, rank, place)  # ties share a rank
        level = work[server]
        idle += level == 0
        if server == chosen:
            found = length
        elif candidates.thins and not _is_listed(candidates, beliefs, view, costs, rank, server):
            continue
        candidates.servers[length] = server
        candidates.places[length] = place
        length += 1
    candidates.length = length
    candidates.idle = idle
    return found
