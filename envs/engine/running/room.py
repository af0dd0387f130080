"""More room for jobs. Compiled code cannot allocate, so it stops at a `cramped` system, and Python calls `grow`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..fleet.building import BY_SLOT
from ..fleet.state import FleetState
from ..general.events import slots_needed
from ..general.heap import heap_need
from ..general.state import GeneralState
from ..llm.state import ReplicaState
from ..llm.tables import set_block_room
from ..state.system import System

Zeros = Callable[[tuple[int, ...], Any], NDArray[Any]]
_BLOCK = 2**21  # words
_MOST_HELD = 2**22
_BY_SLOT = "jobs", "links", "estimates", "latencies", "listed_jobs", "listed_links"
_SHOWN = "slots", "links", "finished"


class Arena:
    """Memory for the tables of many systems. It comes in large blocks, whose addresses the processor finds sooner."""

    def __init__(self) -> None:
        self._free = np.zeros(0, np.int64)

    def __reduce__(self) -> tuple[Any, ...]:
        return Arena, ()

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
        """An array of zeros that starts on a cache line."""
        size = math.prod(shape)
        if size > len(self._free):
            block = np.zeros(max(size + 8, _BLOCK), np.int64)
            self._free = block[-block.ctypes.data % 64 // 8 :]
        array, self._free = self._free[:size], self._free[size + -size % 8 :]
        return np.reshape(array.view(dtype), shape)


def grow(system: System, zeros: Zeros = np.zeros) -> None:
    """Give a `cramped` system room for its next step, so that no job is ever dropped.

    If the last step was `unfinished`, this finishes it, and adds to `accrued`.
    """
    enlarge(system, zeros)
    while system.cramped:
        if system.held_back > _MOST_HELD:
            raise InputError(f"over {_MOST_HELD:,} jobs were held at once; lower the load, or shorten the pauses")
        enlarge(system, zeros)


def enlarge(system: System, zeros: Zeros = np.zeros) -> None:
    """Double the tables that have run out of room, and go on with an `unfinished` step, which may fill them again."""
    if not isinstance(system, GeneralState):
        k, length = system.marks.shape
        marks = zeros((k, 2 * length), np.float64)
        marks[:] = np.tile(system.marks, 2)  # so each mark is where the longer ring looks for it
        system.marks = marks
    else:
        more, slots = system.plan.slots_per_job, slots_needed.py_func(system)  # type: ignore[attr-defined]
        _make_room(system, zeros, slots, heap_need.py_func(system.heap_end, more), system.sent + more)  # type: ignore[attr-defined]
    if isinstance(system, ReplicaState) and system.short_of_blocks:
        set_block_room(system, 2 * len(system.blocks))
    system.cramped = False
    if isinstance(system, FleetState) and system.unfinished:
        system.resume(np.nan, np.nan)


def match_room(clone: System, source: System) -> None:
    """Give `clone` at least the room that `source` has, so that it can take a copy."""
    if isinstance(clone, GeneralState) and isinstance(source, GeneralState):
        _make_room(clone, np.zeros, *(len(source.raw(table)) for table in ("jobs", "heap", "records")))
    if isinstance(clone, ReplicaState) and isinstance(source, ReplicaState) and len(clone.blocks) < len(source.blocks):
        set_block_room(clone, len(source.blocks))
    while clone.marks.shape[1] < source.marks.shape[1]:
        grow(clone)


def _make_room(system: GeneralState, zeros: Zeros, slots: int, heap: int, records: int) -> None:
    view, tables = system.seen, _BY_SLOT + (BY_SLOT if isinstance(system, FleetState) else ())
    tables += ("requests",) if isinstance(system, ReplicaState) else ()
    while 0 < len(system.raw("jobs")) < slots:
        longer = {id(system.raw(table)): _doubled(system.raw(table), zeros) for table in tables}
        for name in _SHOWN:  # the view may show the very same arrays
            shown = getattr(view, name)
            setattr(view, name, longer[id(shown)] if id(shown) in longer else _doubled(shown, zeros))
        for table in tables:
            setattr(system, table, longer[id(system.raw(table))])
    for table, rows in ("heap", heap), ("records", records):
        while 0 < len(system.raw(table)) < rows:
            setattr(system, table, _doubled(system.raw(table), zeros))


def _doubled(rows: NDArray[Any], zeros: Zeros) -> NDArray[Any]:
    if not len(rows):
        return rows
    longer = zeros((2 * len(rows), *rows.shape[1:]), rows.dtype)
    longer[: len(rows)] = rows
    return longer
