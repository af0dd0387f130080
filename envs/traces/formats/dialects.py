"""Programs that are known by the names of their columns, whatever kind of table holds them."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from ...errors import InputError
from ..columns.names import find_column, plain_name
from ..log_file import LogFile
from ..revisions import corrects, is_current
from ..rows import Dialect, LogTable

NGINX_DURATIONS = "request_time", "upstream_response_time", "upstream_header_time", "upstream_connect_time"
NGINX_STAMPS = "msec", "time_iso8601", "time_local"
_K6_REQUESTS = "http_req_duration", "grpc_req_duration", "browser_http_req_duration"

_HAR_PHASES = "blocked", "dns", "connect", "ssl", "send", "wait", "receive"


def dialect_of(header: Sequence[str]) -> Dialect:
    """The program that wrote a table with these column names, or the plain `Dialect` if none is recognised."""
    named = {plain_name(name): name for name in header}

    def having(*names: str) -> list[str]:
        return [named[key] for key in map(plain_name, names) if key in named]

    for marks in ("metric_name", "timestamp", "metric_value"), ("metric", "data.time", "data.value"):
        if len(found := having(*marks)) == 3:
            metric, time, value = found
            return Dialect("k6", time, value, {value: "ms"}, ends=(time,), needs=(metric,), requests=_k6_requests)
    if len(found := having("timeStamp", "elapsed")) == 2 and having("label", "responseMessage"):
        units = dict.fromkeys(having("elapsed", "Latency", "Connect", "IdleTime", "t", "lt"), "ms")
        needs = "label", "responseMessage", "URL"
        return Dialect("JMeter", found[0], found[1], units, needs=needs, requests=_jmeter_requests)
    if len(found := having("startTimeUnixNano", "endTimeUnixNano")) == 2:
        needs = "kind", "parentSpanId", "service.name"
        return Dialect("OpenTelemetry", found[0], f"{found[1]} - {found[0]}", needs=needs, requests=_served_spans)
    durations, stamps = having(*NGINX_DURATIONS), having(*NGINX_STAMPS, "time", "timestamp", "@timestamp")
    if durations and stamps and having(*NGINX_STAMPS, "upstream_response_time", "remote_addr", "body_bytes_sent"):
        return Dialect("nginx", stamps[0], durations[0], dict.fromkeys(durations, "s"), ends=tuple(stamps))
    if len(found := having("start_time", "duration", "response_flags")) == 3:
        units = dict.fromkeys(having("duration", "upstream_service_time"), "ms")
        return Dialect("Envoy", found[0], f"{found[1]} / 1000", units)
    return Dialect()


def _cells(table: LogTable, name: str) -> pl.Series | None:
    return None if (column := find_column(name, table.header)) is None else table.rows[column].fill_null("")


def _k6_requests(table: LogTable) -> None:
    """k6 writes a row for each of a dozen metrics of a request. One metric alone was chosen by the user."""
    metrics = table.rows[table.dialect.needs[0]]
    present = sorted(metrics.drop_nulls().unique())
    if len(present) > 1 or metrics.has_nulls():
        if (wanted := next((name for name in _K6_REQUESTS if name in present), None)) is None:
            cure = f"choose one with --where {metrics.name}=NAME; it has {', '.join(present):.300}"
            raise InputError(f"{table.path}: this k6 result has no {_K6_REQUESTS[0]}; {cure}")
        table.drop(metrics.ne_missing(wanted), f"a k6 metric other than {wanted}")


def _jmeter_requests(table: LogTable) -> None:
    """A transaction, and a sample that was redirected or had resources, each add up rows that are there too."""
    message, url = _cells(table, "responseMessage"), _cells(table, "URL")
    if message is not None:
        sums = message.str.starts_with("Number of samples in transaction")
    else:
        sums = pl.Series([False]) if url is None else url.is_in(["", "null"])
    if not sums.all():
        table.drop(sums, "a JMeter transaction, which repeats its requests")
    elif message is not None and len(sums):
        table.notes.append("Each row is a JMeter transaction, which may be several requests.")
    if (label := _cells(table, "label")) is not None:
        table.drop(label.shift(-1) == label + "-0", "a JMeter sample that repeats its sub-samples")


def _served_spans(table: LogTable) -> None:
    """A request is a span that a server or a consumer began. Where none says so, it is a span with no parent."""
    kind, parent = _cells(table, "kind"), _cells(table, "parentSpanId")
    if kind is not None and (served := kind.str.contains("(?i)^[25]$|SERVER|CONSUMER")).any():
        table.drop(~served, "a span that is not a server's")
    elif parent is not None and (roots := parent.str.contains("^0*$")).any():
        table.drop(~roots, "a span within another")
    if (service := _cells(table, "service.name")) is not None and service.n_unique() > 1:
        names = ", ".join(sorted(service.unique()))
        table.notes.append(f"The spans are of several services ({names!r:.200}); keep one: --where service.name=NAME.")


def json_dialect(header: Sequence[str], trace: LogFile) -> Dialect:
    """The program that wrote JSON records with these keys. Browsers (HAR) and vLLM write nothing else."""
    if {"startedDateTime", "time"} <= set(header):
        units = dict.fromkeys(("time", *(f"timings.{phase}" for phase in _HAR_PHASES)), "ms")
        if trace.size is not None and not is_current(trace):  # it relies on the numbers and the rows as they are
            return Dialect("HAR", "startedDateTime", units=units)
        needs = "response.status", "_fromCache", *(["timings.blocked"] if trace.size is None else [])
        return Dialect("HAR", "startedDateTime", "time", units, in_seconds=True, needs=needs, requests=_fetched)
    if {"start_times", "output_lens"} <= set(header):
        units = dict.fromkeys(("start_times", "ttfts", "latencies"), "s")
        succeeded = partial(_succeeded, trace)
        return Dialect("vLLM's benchmark", "start_times", units=units, needs=("errors",), requests=succeeded)
    return dialect_of(header)


def _fetched(table: LogTable) -> None:
    """A browser also lists what it never sent, and what it had in its cache."""
    table.drop_values("response.status", ["0", "-1"], "no server answered")
    table.drop_values("response.status", ["101"], "a WebSocket")
    table.drop_values("_fromCache", ["disk", "memory"], "from the browser's cache")
    if "timings.blocked" in table.rows.columns:
        cure = 'for the server\'s part, set size to "timings.wait"'
        table.notes.append(f"time holds the wait in the browser too; {cure}.")


def _succeeded(trace: LogFile, table: LogTable) -> None:
    if "errors" in table.rows.columns:
        failed = table.rows["errors"].fill_null("") != ""
        if failed.any() and corrects(trace, f"{failed.sum():,} of the jobs are requests that failed"):
            table.drop(failed, "a request that failed")
