"""Which columns a log is read by: the user's, or else those that its format or their names suggest."""

from collections.abc import Callable, Sequence

from ..errors import InputError
from .formulas import Formula, find_column, listing, parse_formula
from .log_file import LogFile
from .revisions import is_current
from .rows import Chooser, Dialect
from .selection import condition_columns


def column_texts(trace: LogFile, header: Sequence[str], dialect: Dialect) -> dict[str, str]:
    """The formula for each of time, size, weight, estimate and latency that the jobs have."""
    time, size = trace.time, trace.size or dialect.size or find_column("size", header)
    if trace.size is None and dialect.queue and is_current(trace):
        size = f"{size} - {dialect.queue}"
    if time is None and dialect.time is not None:
        time = f"{dialect.time} - {dialect.size}" if dialect.time in dialect.ends else dialect.time
    time = time or find_column("time", header)
    if size is None and dialect.no_size:
        raise InputError(dialect.no_size)
    if time is None or size is None:
        raise InputError(f"set time and size to the columns of arrival times and of sizes; {listing(header)}")
    texts = {"time": time, "size": size, "weight": trace.weight, "estimate": trace.estimate, "latency": trace.latency}
    return {key: text for key, text in texts.items() if text is not None}


def formulas_of(trace: LogFile, header: Sequence[str], dialect: Dialect) -> dict[str, Formula]:
    """The parsed formula for each key of `column_texts`. Raises `InputError` for one that its key does not allow."""
    found = {key: parse_formula(key, text, header) for key, text in column_texts(trace, header, dialect).items()}
    for key, formula in found.items():
        if key == "time" and not (formula.is_bare and len(formula.terms) <= 2):
            raise InputError('time is a column, a date and a time of day as "Date + Time", or "End - Duration"')
        if (
            key != "time"
            and formula.less
            and not (formula.is_bare and formula.less.is_bare and len(formula.columns) == 2)
        ):
            raise InputError(f'{key}: a gap is between two columns of times, as in "End - Start"')
    return found


def chooser(trace: LogFile, path: str, extras: Callable[[Sequence[str]], list[str]] | None = None) -> Chooser:
    """What tells a reader of the file at `path` which columns to load. `extras` picks more of them from a header."""

    def choose(header: Sequence[str], dialect: Dialect) -> list[str]:
        try:
            names = [name for formula in formulas_of(trace, header, dialect).values() for name in formula.columns]
            names += condition_columns(trace, header)
            names += filter(None, (_needed(name, header, dialect) for name in dialect.needs))
            names += [dialect.queue] if dialect.queue else []
            names += extras(header) if extras else []
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return list(dict.fromkeys(names))

    return choose


def _needed(name: str, header: Sequence[str], dialect: Dialect) -> str | None:
    """In an access log case matters: HAProxy's TR is not its Tr."""
    return (name if name in header else None) if dialect.in_seconds else find_column(name, header)
