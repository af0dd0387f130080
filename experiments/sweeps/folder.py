"""An experiment's folder: its lock, and a record for each finished cell."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...envs import InputError, Result, Scenario
from ...envs.storage import FORMAT_VERSION, read_record, write_atomically, write_record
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
        _refuse_newer(out / "results.json")
        yield


def _refuse_newer(path: Path) -> None:
    """A later release's work must not be taken for damage, and replaced."""
    found = None
    with suppress(OSError, ValueError, RecursionError, AttributeError):
        found = json.loads(path.read_bytes()).get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(f"{path} has format version {found}; upgrade dispatchgym, or choose another --out")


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
        outcome = Outcome(**read_record(path, "cell")["outcome"])
        if outcome.status != "not applicable":
            Result(**outcome.result)
    except (InputError, KeyError, TypeError):
        _refuse_newer(path)
        print(f"{path} is damaged, so its cell runs again.", file=sys.stderr)
        return None
    return outcome
