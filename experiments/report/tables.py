"""Tidy rows as CSV and JSON."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ...envs.files.atomic import write_atomically
from ...envs.scenario.records import FORMAT_VERSION

Rows = Sequence[Mapping[str, object]]


def columns(rows: Rows) -> list[str]:
    """The header of a table: every key of the rows, in the order of its first use."""
    return list(dict.fromkeys(name for row in rows for name in row))


def _as_text(value: object) -> object:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_tables(folder: Path, name: str, kind: str, rows: Rows, **facts: object) -> None:
    """Write NAME.csv, and NAME.json as a record of this `kind` with the `facts`. There an infinity becomes null."""
    text, header = io.StringIO(), columns(rows)
    lines: list[Sequence[object]] = [header, *([row.get(column) for column in header] for row in rows)]
    csv.writer(text).writerows(map(_as_text, line) for line in lines)
    write_atomically(folder / f"{name}.csv", text.getvalue().encode())
    plain = [{column: _plain(value) for column, value in row.items()} for row in rows]
    versions = {package: version(package) for package in ("dispatchgym", "numpy", "numba", "scipy")}
    head = {"format": f"dispatchgym-{kind}", "format_version": FORMAT_VERSION, "versions": versions}
    record = {**head, **facts, "rows": plain}
    write_atomically(folder / f"{name}.json", json.dumps(record, indent=1, allow_nan=False).encode())
