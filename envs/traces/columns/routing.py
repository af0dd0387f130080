"""The columns that say where each job went and how long it took there, for a log that is read with `server`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...errors import InputError
from ..log_file import LogFile
from ..rows import Dialect
from .names import DURATION_NAME, find_column, fleet_columns, listing, named_column

AUTO = "auto"

# In lower case and without punctuation. The first that a log has is taken.
_UPSTREAMS = "upstreamaddr upstreamhost upstreamaddress upstream serviceaddr serviceurl"
_SERVERS = (
    "server srvname srv backendserver serverid serveraddr replica replicaid pod podname instance instanceid worker"
    " workerid node machine target"
)
_LOOSE_SERVERS = "servername backend host hostname"  # in a log of HTTP requests these name a site or a pool
_LATENCIES = "latency responsetime requesttime duration elapsed totaltime timetaken took sojourn"
_STARTS = "time arrival arrivaltime arrived start starttime started startedat timestamp ts datetime"
_ENDS = "end endtime ended endedat finish finishtime finished finishedat completed completedat"
_UNIT = r"(?:[mun]?s|secs?|seconds|millis|milliseconds|micros|microseconds)?"


@dataclass(frozen=True)
class RoutingColumns:
    """The server's column, formulas for the latency and the arrival if the names tell, and the proxy's own timers."""

    server: str
    latency: str | None
    time: str | None
    held: str | None  # the time in the proxy's queue
    before: tuple[str, ...]  # other times before the server had the request
    tries: str | None  # the time at each server that was tried

    @property
    def timers(self) -> list[str]:
        """The columns of the proxy's timers."""
        return [name for name in (self.held, *self.before, self.tries) if name]


def _first(names: str, header: Iterable[str], suffix: str = "") -> str | None:
    plain = {column: re.sub(r"[\W_]", "", column).lower() for column in header if not column.startswith("^")}
    found = (column for name in names.split() for column, text in plain.items() if re.fullmatch(name + suffix, text))
    return next(found, None)


def _server(trace: LogFile, header: Sequence[str], dialect: Dialect) -> str | None:
    if trace.server != AUTO:
        return trace.server and named_column("server", trace.server, header)
    if "Apache" in dialect.name or dialect.name == "nginx":  # their "server" is the site
        return _first(_UPSTREAMS, header)
    of_requests = fleet_columns(header).keys() & {"path", "method"}
    return _first(f"{_UPSTREAMS} {_SERVERS} {'' if of_requests else _LOOSE_SERVERS}", header)


def _latency(trace: LogFile, header: Sequence[str], dialect: Dialect) -> str | None:
    if found := trace.latency or dialect.size:
        return found
    others = [name for name in header if trace.size is None or name != find_column(trace.size, header)]
    if found := _first(_LATENCIES, others, _UNIT):
        return found
    start, end = _first(_STARTS, header, _UNIT), _first(_ENDS, header, _UNIT)
    if start and end:
        return f"{end} - {start}"
    durations = [name for name in others if DURATION_NAME.search(name)]
    return durations[0] if len(durations) == 1 else None


def _time(header: Sequence[str], dialect: Dialect, latency: str | None) -> str | None:
    if dialect.time is not None:
        return None
    end = _first(_ENDS, header, _UNIT)
    return _first(_STARTS, header, _UNIT) or (f"{end} - {latency}" if end and latency in header else None)


def routing_columns(trace: LogFile, header: Sequence[str], dialect: Dialect) -> RoutingColumns | None:
    """None if the log is read without its servers, or if they were to be found and no column names them."""
    if not (server := _server(trace, header, dialect)):
        return None
    latency = _latency(trace, header, dialect)
    if latency is None and trace.size is None and find_column("size", header) is None:
        raise InputError(dialect.no_size or f"set latency, or size, to its column; {listing(header)}")
    whole = latency is not None and latency in (dialect.size, "duration")
    held = dialect.queue if whole else "Tw" if latency in ("Ta", "Tt") and "Tw" in header else None
    before = [name for name in ("TR", "Tq", "Tc") if name in header] if held == "Tw" else []
    tries = find_column("upstream_response_time", header) if whole else None
    return RoutingColumns(server, latency, _time(header, dialect, latency), held, tuple(before), tries)
