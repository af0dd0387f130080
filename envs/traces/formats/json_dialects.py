"""Programs that write only JSON, known by their keys: browsers' HAR files and vLLM's benchmark."""

from collections.abc import Sequence
from functools import partial

from ..log_file import LogFile
from ..revisions import corrects, is_current
from ..rows import Dialect, Table
from .dialects import dialect_of

_HAR_PHASES = "blocked", "dns", "connect", "ssl", "send", "wait", "receive"


def json_dialect(header: Sequence[str], trace: LogFile) -> Dialect:
    """The program that wrote records with these keys."""
    if {"startedDateTime", "time"} <= set(header):
        units = dict.fromkeys(("time", *(f"timings.{phase}" for phase in _HAR_PHASES)), "ms")
        if trace.size is not None and not is_current(trace):  # it relies on the numbers and the rows as they are
            return Dialect("HAR", "startedDateTime", units=units)
        needs = "response.status", "_fromCache", *(["timings.blocked"] if trace.size is None else [])
        return Dialect("HAR", "startedDateTime", "time", units, in_seconds=True, needs=needs, requests=_fetched)
    if {"start_times", "output_lens"} <= set(header):
        units = dict.fromkeys(("start_times", "ttfts", "latencies"), "s")
        return Dialect(
            "vLLM's benchmark", "start_times", units=units, needs=("errors",), requests=partial(_succeeded, trace)
        )
    return dialect_of(header)


def _fetched(table: Table) -> None:
    """A browser also lists what it never sent, and what it had in its cache."""
    if "response.status" in table.rows.columns:
        table.drop(table.rows["response.status"].is_in(["0", "-1"]), "no server answered")
        table.drop(table.rows["response.status"] == "101", "a WebSocket")
    if "_fromCache" in table.rows.columns:
        table.drop(table.rows["_fromCache"].is_in(["disk", "memory"]), "from the browser's cache")
    if "timings.blocked" in table.rows.columns:
        table.notes.append(
            'time holds the wait in the browser too; for the server\'s part, set size to "timings.wait".'
        )


def _succeeded(trace: LogFile, table: Table) -> None:
    if "errors" in table.rows.columns:
        failed = table.rows["errors"].fill_null("") != ""
        if failed.any() and corrects(trace, f"{failed.sum():,} of the jobs are requests that failed"):
            table.drop(failed, "a request that failed")
