"""More room for jobs. Compiled code cannot allocate, so it stops at a `cramped` system, and Python calls `grow`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..general.heap import heap_need
from ..general.state import GeneralState
from ..state.system import System

_BY_SLOT = "jobs", "links", "estimates", "latencies", "listed_jobs", "listed_links"
_SHOWN = "slots", "links", "finished"


def grow(system: System) -> None:
    """Double the tables of a `cramped` system that have run out of room, so that no job is ever dropped."""
    if not isinstance(system, GeneralState):
        system.marks = np.tile(system.marks, (2, 1))  # so each mark is where the longer ring looks for it
    else:
        more = system.plan.slots_per_job
        slots = max(system.used + system.logged, system.listed) + more
        _make_room(system, slots, heap_need.py_func(system.heap_end, more), system.sent + more)  # type: ignore[attr-defined]
    system.cramped = False


def match_room(clone: System, source: System) -> None:
    """Give `clone` at least the room that `source` has, so that it can take a copy."""
    if isinstance(clone, GeneralState) and isinstance(source, GeneralState):
        _make_room(clone, *(len(source.raw(table)) for table in ("jobs", "heap", "records")))
    while len(clone.marks) < len(source.marks):
        grow(clone)


def _make_room(system: GeneralState, slots: int, heap: int, records: int) -> None:
    view = system.seen
    while 0 < len(system.raw("jobs")) < slots:
        longer = {id(system.raw(table)): _doubled(system.raw(table)) for table in _BY_SLOT}
        for name in _SHOWN:  # the view may show the very same arrays
            shown = getattr(view, name)
            setattr(view, name, longer[id(shown)] if id(shown) in longer else _doubled(shown))
        for table in _BY_SLOT:
            setattr(system, table, longer[id(system.raw(table))])
    for table, rows in ("heap", heap), ("records", records):
        while 0 < len(system.raw(table)) < rows:
            setattr(system, table, _doubled(system.raw(table)))


def _doubled(rows: NDArray[Any]) -> NDArray[Any]:
    longer = np.zeros((2 * len(rows), *rows.shape[1:]), rows.dtype)
    longer[: len(rows)] = rows
    return longer
