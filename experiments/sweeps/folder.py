"""An experiment's folder: its lock, and a record for each finished cell."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...envs import InputError, Result, Scenario
from ...envs.storage import NewerFormat, read_record, write_atomically, write_record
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


def store(out: Path, cell: Cell, outcome: Outcome) -> None:
    """The record is written last, so that a cell that has one is whole."""
    for file in outcome.agent:
        write_atomically(out / "agents" / cell.key / file.name, file.data)
    content = {name: value for name, value in vars(outcome).items() if name != "agent"}
    facts = {"policy": cell.policy, "training": cell.training, **cell.settings}
    write_record(out / "cells" / f"{cell.key}.json", "cell", Scenario.parse(cell.scenario), **facts, outcome=content)


def stored(out: Path, cell: Cell) -> Outcome | None:
    """None if the record is missing or damaged."""
    path = out / "cells" / f"{cell.key}.json"
    if not path.exists():
        return None
    try:
        outcome = Outcome(**_read(path, "cell")["outcome"])
        if outcome.status != "not applicable":
            Result(**outcome.result)
    except (KeyError, TypeError):
        print(f"{path} is damaged, so its cell runs again.", file=sys.stderr)
        return None
    return outcome
