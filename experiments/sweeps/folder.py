"""An experiment's folder: its lock, and a record for each finished cell."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...envs import InputError, Scenario
from ...envs.storage import read_record, write_atomically, write_record
from .cells import Cell, Outcome


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """The system frees the lock of a run that is killed."""
    if out.exists() and not (out / "cells").is_dir() and any(out.iterdir()):
        raise InputError(f"{out} holds other files; choose a new or empty --out")
    (out / "cells").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / "cells" / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"another run is writing to {out}; wait for it, or choose another --out") from None
    with lock:
        yield


def store(out: Path, cell: Cell, outcome: Outcome) -> None:
    """The record is written last, so that a cell that has one is whole."""
    for file in outcome.agent:
        write_atomically(out / "agents" / cell.key / file.name, file.data)
    content = {name: getattr(outcome, name) for name in ("status", "note", "result", "curves", "decisions")}
    facts = {"policy": cell.policy, "training": cell.training, **cell.settings}
    write_record(out / "cells" / f"{cell.key}.json", "cell", Scenario.parse(cell.scenario), **facts, outcome=content)


def stored(out: Path, cell: Cell) -> Outcome | None:
    """None if the record is missing or damaged."""
    try:
        return Outcome(**read_record(out / "cells" / f"{cell.key}.json", "cell")["outcome"])
    except (InputError, KeyError, TypeError):
        return None
