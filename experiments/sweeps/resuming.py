"""Which stored cells a run can use, and why the others are computed again."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from ...envs import InputError
from ...envs.settings import suggest
from .cell import Cell, Outcome
from .corrections import correction
from .folder import REVISION, Stored, read_cell, with_agent
from .reads import digest, first_change, may_read_files


@dataclass
class Work:
    """What a run finds in its folder, by the cells' keys."""

    reused: dict[str, Outcome] = field(default_factory=dict)
    left: dict[str, Cell] = field(default_factory=dict)  # to compute
    reasons: dict[str, str] = field(default_factory=dict)  # for those of them that were stored


def chosen(cells: Sequence[Cell], patterns: Sequence[str]) -> set[str]:
    """The keys of the cells that `--redo` names by policy, scenario, point, POLICY@POINT, key or "all", with any *."""
    keys = set()
    for pattern in patterns:
        found = {c.key for c in cells if any(pattern == name or fnmatchcase(name, pattern) for name in _names(c))}
        if not found:
            known = dict.fromkeys(name for cell in cells for name in (cell.policy, cell.scenario["name"]))
            raise InputError(f"--redo {pattern} names no cell; {suggest(pattern, [*known, 'all'])}")
        keys |= found
    return keys


def _names(cell: Cell) -> list[str]:
    places = cell.scenario["name"], cell.place
    return ["all", cell.key, cell.policy, *places, *(f"{cell.policy}@{place}" for place in places)]


def find_work(out: Path, cells: Sequence[Cell], redo: set[str]) -> Work:
    """The cells, sorted by what the folder `out` holds. Those with keys in `redo` are computed in any case."""
    work, current = Work(), cache(digest)
    for key, cell in {cell.key: cell for cell in cells}.items():
        if (found := read_cell(out, cell)) is None:
            work.left[key] = cell
        elif key in redo:
            work.left[key], work.reasons[key] = cell, "--redo names it"
        elif change := first_change(found.outcome.reads or {}, found.home, cell.home, current):
            work.left[key], work.reasons[key] = cell, change
        elif reason := _outdated(cell, found):
            earlier = with_agent(out, cell, found.outcome)
            work.left[key] = replace(cell, trained=earlier) if earlier.agent else cell
            if earlier.agent:
                reason += "; the agent is trained again only if its score changes"
            work.reasons[key] = reason
        else:
            work.reused[key] = found.outcome
    return work


def _outdated(cell: Cell, found: Stored) -> str:
    """Why a record from an earlier release cannot be relied on; "" if it can."""
    if found.revision < REVISION and (reason := correction(cell, found.outcome, found.revision)):
        return reason
    if found.outcome.reads is None and cell.source and may_read_files(cell.source):
        return "its code may read other files, and release 0.1.0 did not record which"
    return ""
