"""The servers in order of their work, and the few of a large fleet that are worth scoring.

Servers of one kind that are near neighbours in that order would get much the same score. So a rule goes up the ranks
and asks a `Shortlist`, which admits the first few of each kind and then ranks that lie ever further apart.
"""

from collections.abc import Sequence

import numpy as np

from ..envs.compiler.jit import inline
from ..envs.compiler.structs import Floats, Ints, OwnInts2, Struct

WRAPAROUND = False
_LAST, _TO_GO, _NEXT_STRIDE = range(3)  # the columns of `Shortlist.progress`


@inline
def rank_servers(order: Ints, keys: Floats, ties_by_index: bool) -> None:
    """Sort the servers in `order` by their keys. Equal ones go by index, or else stay in the order that they had.

    It inserts into the last job's order, which takes linear time, since one dispatch moves one server.
    """
    for rank in range(1, len(order)):
        server = order[rank]
        key = keys[server]
        place = rank
        while place:
            other = order[place - 1]
            if not (keys[other] > key or (ties_by_index and keys[other] == key and other > server)):
                break
            order[place] = other
            place -= 1
        order[place] = server


def geometric_ranks(servers: int, length: int) -> Ints:
    """Up to `length` distinct ranks from the first to the last, in about a geometric progression."""
    count = min(servers, length)
    return np.maximum(np.geomspace(1, max(servers, 1), count).round().astype(np.int64) - 1, np.arange(count))


class Shortlist(Struct):
    """A walk up the ranks: call `begin_walk` for each job, and then `admit` for one server after another."""

    strides: Ints  # how many servers of its kind it is from an admitted one to the next that is due
    first_stride: Ints  # where each kind's strides begin
    by_rank: bool  # whether a stride goes by the admitted server's rank, and not by how many were admitted before it
    progress: OwnInts2  # a row to each kind


def make_shortlist(strides: Ints, first_stride: Sequence[int] | Ints = (0,), by_rank: bool = False) -> Shortlist:
    """A shortlist with this spacing; by default, for servers that are all of one kind."""
    progress = np.zeros((len(first_stride), 3), np.int64)
    return Shortlist(strides=strides, first_stride=np.array(first_stride), by_rank=by_rank, progress=progress)


def geometric_shortlist(counts: Ints, length: int) -> Shortlist:
    """A shortlist of the `geometric_ranks` of each kind, which has so many servers."""
    strides = [np.append(np.diff(geometric_ranks(count, length)), counts.sum()) for count in counts]
    return make_shortlist(np.concatenate(strides), np.cumsum([0, *map(len, strides[:-1])]))


@inline
def begin_walk(shortlist: Shortlist) -> None:
    """Go back to the first rank, where a server of any kind is due."""
    progress = shortlist.progress
    for kind in range(len(progress)):
        progress[kind, _LAST] = -1
        progress[kind, _TO_GO] = 0
        progress[kind, _NEXT_STRIDE] = shortlist.first_stride[kind]


@inline
def last_admitted(shortlist: Shortlist, kind: int) -> int:
    """The server of this kind that was last admitted in this walk, or -1."""
    return int(shortlist.progress[kind, _LAST])


@inline
def admit(shortlist: Shortlist, kind: int, rank: int, server: int, distinct: bool, forced: bool) -> bool:
    """Count off a server, and return whether it is admitted: if it is `forced`, or is due and `distinct`.

    Of servers that look the same, such as the idle ones, one is enough. So `distinct` says whether this one differs
    from the last that was admitted of its kind.
    """
    progress = shortlist.progress
    progress[kind, _TO_GO] -= 1
    if not (forced or (progress[kind, _TO_GO] <= 0 and distinct)):
        return False
    progress[kind, _LAST] = server
    progress[kind, _TO_GO] = shortlist.strides[rank if shortlist.by_rank else progress[kind, _NEXT_STRIDE]]
    progress[kind, _NEXT_STRIDE] += 1
    return True
