"""An experiment's folder: its lock, and a record for each finished cell."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...envs import InputError, Result, Scenario
from ...envs.files.atomic import write_atomically
from ...envs.scenario.records import NewerFormat, aside_folder, read_record, write_record
from .cell import Cell, Outcome, agent_files, agent_record

# Raised by each release that corrects results; `corrections.py` says which ones. A record without one has 0.
REVISION = 2


@dataclass(frozen=True)
class Stored:
    """A cell's record."""

    outcome: Outcome
    revision: int  # the `REVISION` that wrote it
    home: str  # the experiment file's folder at the time


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Hold a folder for one run. The system frees the lock of a run that is killed.

    Raises `InputError` if the folder is in use, holds other files, or has a later format.
    """
    if out.exists() and not (out / "cells").is_dir() and any(out.iterdir()):
        raise InputError(f"{out} holds other files; choose a new or empty --out")
    (out / "cells").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / "cells" / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"another run is writing to {out}; wait for it, or choose another --out") from None
    with lock:
        _read(out / "results.json", "experiment")
        yield


def _read(path: Path, kind: str) -> dict[str, Any]:
    """Empty if it is missing or damaged. A later release's work must not be taken for damage, and replaced."""
    try:
        return read_record(path, kind)
    except NewerFormat:
        raise
    except InputError:
        return {}


def _record(out: Path, cell: Cell) -> Path:
    return out / "cells" / f"{cell.key}.json"


def _agent(out: Path, cell: Cell) -> Path:
    return out / "agents" / cell.key


def store(out: Path, cell: Cell, outcome: Outcome) -> None:
    """Save a finished cell. The record is written last, so that a cell that has one is whole."""
    for file in outcome.agent:
        write_atomically(_agent(out, cell) / file.name, file.data)
    for old in set(_agent(out, cell).glob("weights-*")) - {_agent(out, cell) / file.name for file in outcome.agent}:
        old.unlink()  # of an agent that was set aside
    content = {name: value for name, value in vars(outcome).items() if name != "agent"}
    facts = {"policy": cell.policy, "training": cell.training, **cell.settings, "revision": REVISION, "home": cell.home}
    write_record(_record(out, cell), "cell", Scenario.parse(cell.scenario), **facts, outcome=content)


def read_cell(out: Path, cell: Cell) -> Stored | None:
    """A cell's record, whether or not it still holds; None if it is missing or damaged."""
    if not (path := _record(out, cell)).exists():
        return None
    record = _read(path, "cell")
    try:
        outcome = Outcome(**record["outcome"])
        if outcome.status != "not applicable":
            Result(**outcome.result)
        found = Stored(outcome, int(record.get("revision", 0)), str(record.get("home", cell.home)))
    except (KeyError, TypeError, ValueError):
        print(f"{path} is damaged, so its cell runs again.", file=sys.stderr)
        return None
    if "selected" not in outcome.learned:  # early records leave that to the agent's own
        agent = agent_record(with_agent(out, cell, outcome).agent) if cell.training else cell.saved_agent
        if "steps" in agent:
            return replace(found, outcome=replace(outcome, learned=outcome.learned | {"selected": agent["steps"]}))
    return found


def with_agent(out: Path, cell: Cell, outcome: Outcome) -> Outcome:
    """The outcome with the files of the agent that its cell trained, or as it was if they are gone."""
    with suppress(InputError):
        return replace(outcome, agent=agent_files(_agent(out, cell)))
    return outcome


def set_aside(out: Path, cells: Sequence[Cell]) -> Path:
    """Keep what `cells` stored, and the tables that show it, in a new folder replaced/N, which is returned.

    A cell whose agent will be scored again keeps its record until then, so that a stopped run loses no training.
    """
    aside = aside_folder(out)
    for table in out.glob("results.*"):
        shutil.copy(table, aside)
    for cell in cells:
        for path in filter(Path.exists, (_record(out, cell), _agent(out, cell))):
            (target := aside / path.relative_to(out)).parent.mkdir(exist_ok=True)
            if not cell.trained:
                path.rename(target)
            elif path.is_dir():
                shutil.copytree(path, target)
            else:
                shutil.copy(path, target)
    return aside
