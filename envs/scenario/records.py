"""Stored records: versioned JSON that holds its scenario, written whole or not at all."""

import json
from functools import cache
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.atomic import write_atomically
from ..files.text import read_text
from .scenario import Scenario

FORMAT_VERSION = 1
MAX_BYTES = 2**30
_PACKAGES = ("dispatchgym", "numpy", "numba", "gymnasium", "stable-baselines3", "torch")


class NewerFormat(InputError):
    """A later release wrote the file. Unlike a damaged one, it must not be replaced."""


def aside_folder(folder: Path) -> Path:
    """A new, empty folder for what is about to be replaced in `folder`: replaced/1, replaced/2 and so on."""
    aside = next(path for number in count(1) if not (path := folder / "replaced" / str(number)).exists())
    aside.mkdir(parents=True)
    return aside


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


def write_record(path: Path, kind: str, scenario: Scenario, **content: object) -> None:
    """Write `content` as a JSON record of this `kind`, with its scenario, its format and the packages' versions."""
    head = {"format": f"dispatchgym-{kind}", "format_version": FORMAT_VERSION, "scenario": scenario.to_dict()}
    record = {**head, "versions": _versions(), **content}
    write_atomically(path, json.dumps(record, indent=1, allow_nan=False).encode())


def read_record(path: Path, kind: str) -> dict[str, Any]:
    """The record of this `kind` in a file. Raises `InputError` if it is damaged, of another kind, or too new."""
    text = read_text(path, MAX_BYTES)
    try:
        record = json.loads(text, parse_constant=_no_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the file is damaged ({error}); copy it again, or redo the run") from None
    if not isinstance(record, dict) or record.get("format") != f"dispatchgym-{kind}":
        raise InputError(f"{path}: this is not a dispatchgym {kind} file")
    found = record.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(f"{path}: the file is damaged (it has no format version); copy it again")
    if found > FORMAT_VERSION:
        raise NewerFormat(f"{path}: format version {found} is newer than this release reads; upgrade dispatchgym")
    return record


def _no_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")
