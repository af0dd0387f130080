"""Which columns a log is read by: the user's, or those that its format or their names suggest; and notes on others."""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence

from ...errors import InputError
from ..log_file import LogFile, parse_condition
from ..prompts import OF_REQUESTS
from ..revisions import corrects, is_current
from ..rows import Chooser, Dialect, LogTable
from .formulas import Formula, allowed_forms, parse_formula
from .names import DURATION_NAME, find_column, fleet_columns, listing, named_column
from .requests import blocks_column, has_requests, request_texts
from .routing import routing_columns

Extras = Callable[[Sequence[str]], list[str]]

_ARRIVAL_NAME = re.compile(r"(?i)arriv|submit|start|begin|timestamp|created|received_?at|^(ts|date_?time)$")
_WHOLE_NAME = re.compile("(?i)^t[at]$|latenc|duration|total|request|resp")
_QUEUE_NAME = re.compile(r"(?i)^tw$|(queued?|wait(ing)?)[\W_]?(time|duration|[mun]?s$|sec)|time[\W_]?(in[\W_]?)?queue")


def column_texts(trace: LogFile, header: Sequence[str], dialect: Dialect) -> dict[str, str]:
    """The formula for each of time, size, weight, estimate, latency and prompt that the jobs have."""
    if trace.prompt is not None:
        return {key: text for key, text in request_texts(trace, header, dialect).items() if text is not None}
    time, size = trace.time, trace.size or dialect.size or find_column("size", header)
    if trace.size is None and dialect.queue and is_current(trace):
        size = f"{size} - {dialect.queue}"
    latency = trace.latency
    if routing := routing_columns(trace, header, dialect):
        time, size, latency = time or routing.time, size or routing.latency, routing.latency
    elif trace.server and dialect.in_seconds:  # an access log that lacks its servers
        latency = latency or dialect.size
    if time is None and dialect.time is not None:
        time = f"{dialect.time} - {dialect.size}" if dialect.time in dialect.ends else dialect.time
    time = time or find_column("time", header)
    if size is None and dialect.no_size:
        raise InputError(dialect.no_size)
    if time is None or size is None:
        hint = f". {OF_REQUESTS}" if size is None and has_requests(header) else ""
        raise InputError(f"set time and size to the columns of arrival times and of sizes; {listing(header)}{hint}")
    texts = {"time": time, "size": size, "weight": trace.weight, "estimate": trace.estimate, "latency": latency}
    return {key: text for key, text in texts.items() if text is not None}


def formulas_of(trace: LogFile, header: Sequence[str], dialect: Dialect) -> dict[str, Formula]:
    """The parsed formula for each key of `column_texts`. Raises `InputError` for one that its key does not allow."""
    found = {key: parse_formula(key, text, header) for key, text in column_texts(trace, header, dialect).items()}
    for key, formula in found.items():
        if key == "time" and not (formula.is_bare and len(formula.terms) <= 2):
            raise InputError(allowed_forms(key))
        less = None if key == "time" else formula.less
        if less and not (formula.is_bare and less.is_bare and len(formula.columns) == 2):
            raise InputError(f"{key}: {allowed_forms(key)}")
    if "prompt" in found and "weight" in found and _shows(found["weight"], found["size"]):
        raise InputError("a router sees the weight, and never the length of an output; take weight from other columns")
    return found


def _shows(formula: Formula, hidden: Formula) -> bool:
    """Whether a formula is made from another. One that subtracts it, as from a total, is taken to be rid of it."""
    added = {name for term in formula.terms for name in term.columns}
    return formula == hidden or set(hidden.columns) <= added


def conditions(trace: LogFile, header: Sequence[str]) -> list[tuple[str, bool, str]]:
    """For each condition of `where`: its column, whether that must equal the value, and the value."""
    parsed = map(parse_condition, trace.where)
    return [(named_column("where", name, header), equal, value) for name, equal, value in parsed]


def chooser(trace: LogFile, path: str, extras: Extras | None) -> Chooser:
    """What tells a reader of the file at `path` which columns to load. `extras` picks more of them from a header."""

    def choose(header: Sequence[str], dialect: Dialect) -> list[str]:
        try:
            names = [name for formula in formulas_of(trace, header, dialect).values() for name in formula.columns]
            names += [column for column, _, _ in conditions(trace, header)]
            names += filter(None, (_needed(name, header, dialect) for name in dialect.needs))
            names += [dialect.queue] if dialect.queue else []
            names += filter(None, [blocks_column(trace, header)])
            if routing := routing_columns(trace, header, dialect):
                names += [routing.server, *routing.timers]
            names += extras(header) if extras else []
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return list(dict.fromkeys(names))

    return choose


def _needed(name: str, header: Sequence[str], dialect: Dialect) -> str | None:
    """In an access log case matters: HAProxy's TR is not its Tr."""
    return (name if name in header else None) if dialect.in_seconds else find_column(name, header)


def note_candidates(table: LogTable, formulas: dict[str, Formula], trace: LogFile) -> None:
    """Say where a column was chosen over another, and where the size holds time in a queue."""
    used = {name for formula in formulas.values() for name in formula.columns}
    others = [name for name in table.header if name not in used]
    if trace.server and "latency" in formulas and trace.size is None:
        return  # the work is to be recovered
    if trace.prompt is not None:
        return  # its sizes are no durations
    table.notes += _rivals(table, formulas, trace, others)
    size = formulas["size"]
    if size.is_column:
        table.notes += _queueing(table, size.columns[0], trace, others)


def _rivals(table: LogTable, formulas: dict[str, Formula], trace: LogFile, others: list[str]) -> Iterator[str]:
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


def _queueing(table: LogTable, size: str, trace: LogFile, others: list[str]) -> Iterator[str]:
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
