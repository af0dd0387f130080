"""The access logs of AWS's Application, Classic and Network Load Balancers, under the field names of their manuals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ....errors import InputError
from ...rows import FINGERPRINT, LINE, Chooser, Dialect, LogTable, ends_cut
from ..source import Source, parse_blocks, unparsed

_CELL = r'"(?:[^"\\]|\\.)*"|\S+'
_MOMENT = r"\d{4}-\d\d-\d\dT[\d:.]+Z?"
_TIMERS = r"(?:(?:-1|\d+\.\d+|0) +){3}(?:\d+|-) +(?:\d+|-) +\d+ +\d+ +\""
_FROM_REQUEST = {"method": r"^(\S+) ", "path": r"^\S+ \w+://[^/ ]*(/[^ ?]*)"}


@dataclass(frozen=True)
class _Balancer:
    name: str
    start: str  # the pattern that a line begins with
    fields: str  # AWS adds new ones at the end
    size: str
    unit: str
    server: str
    stamps_end: bool


_BALANCERS = (
    _Balancer(
        "AWS Application Load Balancer",
        rf"^\s*(?:https?|h2|grpcs?|wss?) +{_MOMENT} +\S+ +\S+ +\S+ +{_TIMERS}",
        "type time elb client:port target:port request_processing_time target_processing_time"
        " response_processing_time elb_status_code target_status_code received_bytes"
        " sent_bytes request user_agent ssl_cipher ssl_protocol target_group_arn trace_id domain_name chosen_cert_arn"
        " matched_rule_priority request_creation_time actions_executed redirect_url error_reason",
        "target_processing_time",
        "s",
        "target:port",
        stamps_end=True,
    ),
    _Balancer(
        "AWS Classic Load Balancer",
        rf"^\s*{_MOMENT} +\S+ +\S+ +\S+ +{_TIMERS}",
        "time elb client:port backend:port request_processing_time backend_processing_time"
        " response_processing_time elb_status_code backend_status_code received_bytes sent_bytes request user_agent"
        " ssl_cipher ssl_protocol",
        "backend_processing_time",
        "s",
        "backend:port",
        stamps_end=False,
    ),
    _Balancer(
        "AWS Network Load Balancer",
        rf"^\s*tls +\d\.\d +{_MOMENT} +\S+ +\S+ +\S+ +\S+ +(?:\d+|-) +(?:\d+|-) +\d+ +\d+ ",
        "type version time elb listener client:port destination:port connection_time tls_handshake_time"
        " received_bytes sent_bytes incoming_tls_alert chosen_cert_arn chosen_cert_serial tls_cipher"
        " tls_protocol_version tls_named_group domain_name",
        "connection_time",
        "ms",
        "destination:port",
        stamps_end=True,
    ),
)


def _balancer(head: Sequence[str]) -> _Balancer | None:
    return next((one for line in head[:100] for one in _BALANCERS if re.match(one.start, line[:2000])), None)


def looks_like_aws(head: Sequence[str]) -> bool:
    """Whether one of the first lines is a load balancer's."""
    return _balancer(head) is not None


def read_aws(source: Source, choose: Chooser) -> LogTable:
    """Read the fields that `choose` asks for. `duration`, `status`, `server`, `method` and `path` are there too."""
    if (balancer := _balancer(source.head)) is None:
        raise InputError(f"{source.name}: its lines are not those of a load balancer of AWS; leave out format")
    fields = balancer.fields.split()
    aliases = {"duration": balancer.size, "server": balancer.server, "status": "elb_status_code"}
    columns = {name: _cell(fields.index(name)) for name in fields}
    columns |= {alias: columns[name] for alias, name in aliases.items() if name in fields}
    if "request" in fields:
        columns |= {name: columns["request"].str.extract(form) for name, form in _FROM_REQUEST.items()}
    dialect = _dialect(balancer, fields, source.head)
    names = choose(list(columns), dialect)
    table = source.table("aws", list(columns), dialect)
    if "connection_time" in fields:
        table.notes.append("Each job is a TLS connection, which may hold many requests and idle time.")
    text = pl.col("text")
    bad = unparsed(~text.str.contains(balancer.start))
    wanted = [LINE, bad, text.hash().alias(FINGERPRINT), *(columns[name].alias(name) for name in names)]
    blocks = (lines.filter(~text.str.starts_with("#")) for lines in source.lines())
    recent = parse_blocks(table, blocks, lambda x: x.with_columns(cells=text.str.extract_all(_CELL)).select(wanted))
    table.reject_unparsed(f"need a line of an {balancer.name}'s log like the others", ends_cut(recent, source.closed))
    table.open_lines = () if source.closed else tuple(table.rows[LINE].tail(1))
    return table


def _cell(place: int) -> pl.Expr:
    return pl.col("cells").list.get(place, null_on_oob=True).str.strip_chars('"').add("")  # a copy frees the block


def _dialect(balancer: _Balancer, fields: list[str], head: Sequence[str]) -> Dialect:
    timers = [name for name in fields if name.endswith(("_processing_time", "connection_time", "handshake_time"))]
    created = "request_creation_time" in fields and any(re.search(rf'" \S+ {_MOMENT} "', line) for line in head[:100])
    return Dialect(
        balancer.name,
        "request_creation_time" if created else "time",
        balancer.size,
        dict.fromkeys([*timers, "duration"], balancer.unit),
        in_seconds=True,
        ends=("time",) if balancer.stamps_end else (),
        needs=("duration", "status", "type"),
        whole_jobs=_answered,
        requests=_requests,
    )


def _answered(table: LogTable) -> None:
    """A timer is -1 where the balancer answered by itself, or where the target never did."""
    table.drop(table.rows["duration"] == "-1", "no server answered")


def _requests(table: LogTable) -> None:
    table.drop_values("status", ["101"], "a WebSocket")
    table.drop_values("type", ["ws", "wss"], "a WebSocket")
