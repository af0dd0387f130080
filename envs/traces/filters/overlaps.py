"""Rows that two files of a log share, as a file does with its packed copy, or with a later copy that has grown.

They count once if they stand together in one of the files. In an access log whole lines are compared. In a table all
the named columns are, and it takes two different rows or more, in the same order. Equal rows that are scattered in both
files, or that recur often in one, may be two servers' own, so they stay and are reported. So do repeats within a file.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...errors import InputError
from ..formats.detection import read_table
from ..log_file import LogFile
from ..revisions import corrects
from ..rows import FINGERPRINT, LINE, LogTable

Keys = NDArray[np.uint64]
_MOST_STARTS = 100  # places in one file at which another might begin


def drop_shared_rows(table: LogTable, trace: LogFile) -> None:
    """Count such rows once. Rows that are merely alike stay, as two servers may log the same time and duration."""
    if len(table.files) > 1 and table.format != "sacct":  # which has ids to tell its copies by
        shared, alike = _copies(table)
        if (shared.any() or alike.any()) and FINGERPRINT not in table.rows.columns:
            with suppress(InputError, pl.exceptions.PolarsError):
                full = read_table(trace, _named_columns)  # a host or an id may tell the rows apart
                shared, alike = (table.rows[LINE].is_in(full.rows[LINE].filter(x).implode()) for x in _copies(full))
        if alike.any():
            table.notes.append(
                f"Rows that are in another file too, but perhaps by chance, all count as jobs: {alike.sum():,}."
                " If they are copies, delete them from one file."
            )
        if shared.any() and corrects(trace, f"{shared.sum():,} rows are in two files, and count twice"):
            table.drop(shared, "also in another file")
    table.rows = table.rows.drop(FINGERPRINT, strict=False)


def _named_columns(header: Sequence[str]) -> list[str]:
    """All but a nameless one, which numbers the rows of each export anew."""
    return [name for name in header if name and not name.startswith("Unnamed: ")]


def _copies(table: LogTable) -> tuple[pl.Series, pl.Series]:
    whole_lines = FINGERPRINT in table.rows.columns
    keys = table.rows[FINGERPRINT] if whole_lines else table.rows.drop(LINE).hash_rows()
    starts = np.searchsorted(table.rows[LINE].to_numpy(), [before for before, _ in table.files], side="right")
    return _shared(np.split(keys.to_numpy(), starts[1:]), whole_lines)


def _shared(files: list[Keys], whole_lines: bool) -> tuple[pl.Series, pl.Series]:
    """For each row of all the files, whether it repeats one that is kept, and whether it is merely like one."""
    copies, alike = ([np.zeros(len(keys), bool) for keys in files] for _ in range(2))
    settled = set()
    for holder, other in _pairs(files):
        count = _overlap(files[holder], files[other], whole_lines)
        copies[other][:count] = True
        if count:
            settled.add((min(holder, other), max(holder, other)))
    left = [np.flatnonzero(~marks) for marks in copies]
    rest = [keys[rows] for keys, rows in zip(files, left, strict=True)]
    for earlier, later in _sharing(rest) - settled:
        rows, are_copies = _common_rows(rest[earlier], rest[later], whole_lines)
        (copies if are_copies else alike)[later][left[later][rows]] = True
    shared = pl.Series(np.concatenate(copies))
    return shared, pl.Series(np.concatenate(alike)) & ~shared


def _sharing(files: list[Keys]) -> set[tuple[int, int]]:
    """Each file that holds a row, with the next file that holds it too."""
    rows = pl.DataFrame({"key": np.concatenate(files), "file": np.repeat(range(len(files)), list(map(len, files)))})
    rows = rows.sort("key", maintain_order=True).with_columns(earlier=pl.col("file").shift())
    rows = rows.filter(pl.col("key") == pl.col("key").shift(), pl.col("earlier") != pl.col("file"))
    return set(rows.select("earlier", "file").unique().rows())


def _common_rows(earlier: Keys, later: Keys, whole_lines: bool) -> tuple[NDArray[np.intp], bool]:
    """The places in `later` of the rows that both have, and whether they are copies: chance would scatter them."""
    _, there, here = np.intersect1d(_numbered(earlier), _numbered(later), assume_unique=True, return_indices=True)
    unbroken = [np.ptp(places) < len(places) for places in (there, here)]
    common = pl.Series(later[here]).unique()
    same_run = len(common) > 1 and np.array_equal(earlier[np.sort(there)], later[np.sort(here)])
    # Where rows mostly repeat, a busy server's file holds those of a quiet one by chance.
    repetitive = any(pl.Series(keys).is_in(common.implode()).sum() >= 2 * len(common) for keys in (earlier, later))
    together = all(unbroken) or (any(unbroken) and not repetitive)
    return here, together and (whole_lines or same_run)


def _numbered(keys: Keys) -> Keys:
    """Each key plus the number of times that it came before, so that a row matches only one row of another file."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty_like(keys)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return keys + repeats


def _pairs(files: list[Keys]) -> Iterator[tuple[int, int]]:
    """Each file that holds the first row of another, and that other. Of two that begin alike, the longer holds."""
    filled = [n for n, keys in enumerate(files) if len(keys)]
    firsts = np.array([files[n][0] for n in filled], np.uint64)
    for holder in filled:
        for place in pl.Series(firsts).is_in(pl.Series(files[holder]).implode()).arg_true():
            other = filled[place]
            longer = (len(files[holder]), other) > (len(files[other]), holder)
            if longer or files[holder][0] != files[other][0]:
                yield holder, other


def _overlap(holder: Keys, other: Keys, whole_lines: bool) -> int:
    """How many of the first rows of `other` are in `holder`: all of them, or those with which `holder` ends."""
    places = np.flatnonzero(holder == other[0])
    for start in places[-_MOST_STARTS:]:
        run = holder[start : start + len(other)]
        # A time and a size alone may agree by chance, but hardly twice running.
        if np.array_equal(run, other[: len(run)]) and (whole_lines or (run != run[0]).any()):
            return len(run)
    if whole_lines and len(other) < len(holder) and np.isin(other, holder).all():  # one site's log beside that of all
        return len(other)
    return 0
