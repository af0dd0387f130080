"""Notes on columns that could have been meant in place of those that were taken."""

import re
import shlex
from collections.abc import Iterator

from .fleet import fleet_columns
from .formulas import Formula
from .log_file import LogFile
from .revisions import corrects
from .rows import Table

DURATION_NAME = re.compile(
    r"(?i)latenc|duration|elapsed|took|(request|req|response|resp|total|service|run|exec\w*|process\w*)[\W_]?time"
    r"(?!stamp|out)|time[\W_]?taken|^(rt|dur)([\W_]|$)"
)
_ARRIVAL_NAME = re.compile(r"(?i)arriv|submit|start|begin|timestamp|created|received_?at|^(ts|date_?time)$")
_WHOLE_NAME = re.compile("(?i)^t[at]$|latenc|duration|total|request|resp")
_QUEUE_NAME = re.compile(r"(?i)^tw$|(queued?|wait(ing)?)[\W_]?(time|duration|[mun]?s$|sec)|time[\W_]?(in[\W_]?)?queue")


def note_candidates(table: Table, formulas: dict[str, Formula], trace: LogFile) -> None:
    """Say where a column was chosen over another, and where the size holds time in a queue."""
    used = {name for formula in formulas.values() for name in formula.columns}
    others = [name for name in table.header if name not in used]
    table.notes += _rivals(table, formulas, trace, others)
    size = formulas["size"]
    if size.is_column:
        table.notes += _queueing(table, size.columns[0], trace, others)


def _rivals(table: Table, formulas: dict[str, Formula], trace: LogFile, others: list[str]) -> Iterator[str]:
    size, time = formulas["size"].columns[0], formulas["time"].columns[0]
    durations = [name for name in others if DURATION_NAME.search(name)]
    if trace.size is None and table.dialect.size is None:
        of_requests = fleet_columns(table.header).keys() & {"status", "path"}
        seems = "seems to be the bytes of a response" if of_requests else "was taken for its name"
        if durations:
            yield f"{size} {seems}; if the work is {_either(durations)}, say so: --size {shlex.quote(durations[0])}."
        elif len(of_requests) == 2:
            yield f"{size} {seems}, so --speed is in bytes a second."
    elif trace.size is None and size == "request_time" and "upstream_response_time" in others:
        yield "request_time includes the wait for slow clients; for the servers' part: --size upstream_response_time."
    stamps = [name for name in others if _ARRIVAL_NAME.search(name)]
    if stamps and trace.time is None and table.dialect.time is None:
        cure = f"--time {shlex.quote(stamps[0])}"
        yield f"{time} was taken for its name; if the arrival is {_either(stamps)}, say so: {cure}."


def _queueing(table: Table, size: str, trace: LogFile, others: list[str]) -> Iterator[str]:
    dialect, queues = table.dialect, [name for name in others if _QUEUE_NAME.search(name)]
    if dialect.queue and size in (dialect.size, "duration"):
        if table.rows[dialect.queue].str.contains(r"^[\d.]*[1-9]").any():
            problem = f"{size} includes {dialect.queue}, the time in the proxy's own queue, which is not work"
            if trace.size is None:
                corrects(trace, problem)
            yield f'{problem}; set size to "{size} - {dialect.queue}".'
    elif queues and table.format not in ("swf", "sacct") and _WHOLE_NAME.search(size):
        yield f'If {size} includes {queues[0]}, which is not work, set size to "{size} - {queues[0]}".'


def _either(names: list[str]) -> str:
    return " or ".join(f"{name!r:.60}" for name in names[:4])
