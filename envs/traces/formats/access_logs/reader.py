"""The access logs of nginx, Apache, HAProxy and Envoy: lines that follow a format string, given or told from them."""

import itertools
import re
from collections.abc import Iterator, Sequence

import polars as pl

from ....errors import InputError
from ...revisions import corrects, is_current
from ...rows import FINGERPRINT, LINE, UNPARSED, Chooser, Dialect, LogTable, ends_cut
from ..source import Source, parse_blocks, unparsed
from .format_strings import CLF_TIME, ZONED_TIME, Field, Parts, parse_format, server_of, unwrapped
from .tails import QUOTED, LineLayout, first_layout_of, layout_of

_SAMPLE = 300  # lines
_COMMON_LINE = re.compile(rf"\S.{{0,300}}? \[{ZONED_TIME}\] {QUOTED} (?:\d{{3}}|-) (?:\d+|-)(?P<tail>(?: .*)?)")
_CLUSTER = r'.*" (?:(?:in|out)bound\|\S+|\w+Cluster\S*|-) [^"]*$'  # Istio names it after the upstream host
_HAPROXY = "%ci [%tr] %ft %b/%s "
_ENVOY = '[%START_TIME%] "%REQ(:METHOD)% %REQ(:PATH)% %PROTOCOL%" %RESPONSE_CODE% %RESPONSE_FLAGS% '
_ENVOY_END = (
    '%BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% "%REQ(X-FORWARDED-FOR)%"'
    ' "%REQ(USER-AGENT)%" "%REQ(X-REQUEST-ID)%" "%REQ(:AUTHORITY)%" "%UPSTREAM_HOST%"'
)
_ENVOY_LINE = r'\[\d{4}-[\dT:.+Z-]+\] "[^"]*" \d+ \S+ '
_ISTIO = '%RESPONSE_CODE_DETAILS% %CONNECTION_TERMINATION_DETAILS% "%UPSTREAM_TRANSPORT_FAILURE_REASON%" '
_COUNTS = "%ac/%fc/%bc/%sc/%rc %sq/%bq"
# What marks a line, the server, and its format.
_FIXED = (
    (
        rf"\[{CLF_TIME}\] \S+ \S+ (?:[+-]?\d+/){{4}}[+-]?\d+ ",
        "haproxy",
        f"{_HAPROXY}%TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc {_COUNTS} %hr %hs %r",
    ),
    (rf"\[{CLF_TIME}\] \S+ \S+ (?:[+-]?\d+/){{2}}[+-]?\d+ ", "haproxy", f"{_HAPROXY}%Tw/%Tc/%Tt %B %ts {_COUNTS}"),
    (_ENVOY_LINE + r"\d+ \d+ (\d+|-) ", "envoy", _ENVOY + _ENVOY_END),
    (_ENVOY_LINE + r'\S+ \S+ "[^"]*" \d+ \d+ ', "envoy", _ENVOY + _ISTIO + _ENVOY_END),
    (_ENVOY_LINE + r'"[^"]*" "[^"]*" \d+ \d+ ', "envoy", f'{_ENVOY}"%STATE%" "%REASON%" {_ENVOY_END}'),
    (_ENVOY_LINE + r'"[^"]*" \d+ \d+ ', "envoy", f'{_ENVOY}"%STATE%" {_ENVOY_END}'),
)
SERVERS = {"nginx": "nginx", "apache": "Apache", "haproxy": "HAProxy", "envoy": "Envoy"}
_TO_ADD = {
    "nginx": "$request_time to nginx's log_format",
    "apache": "%D to Apache's LogFormat",
    "haproxy": "%Ta to HAProxy's log-format",
    "envoy": "%DURATION% to Envoy's format",
}
_WHOLE_REQUEST = "request_time", "session_time", "D", "T", "Ta", "Tt", "Tu", "duration", "upstream_response_time", "Tr"
_QUEUES = {"Ta": "Tw", "Tt": "Tw", "Tu": "Tw", "request_time": "upstream_queue_time"}
UNTIMED = "logged with no duration"
_FROM_REQUEST = {"method": r'^"?(\S+) ', "path": r'^\S+ ([^ ?"]+)'}
# What the servers write beside their requests, where both go to one stream.
_MESSAGES = (
    r"\[(?:\w+:)?(?:debug|info|notice|warn|warning|error|crit|alert|emerg|NOTICE|WARNING|ALERT)\]|^/docker-entrypoint"
    r"|^\d\d-[\w-]+\.sh: |^\S+Z\s+(?:info|warn|warning|error)\s|^[IWE]\d{4} \d\d:|\bAH\d{5}: |SSL handshake failure"
    r"|\b(?:Proxy \S+ (?:started|stopped)|Server \S+ is |(?:backend|proxy) \S+ has no server|Health check for server"
    r"|(?:Stopping|Pausing) (?:frontend|backend|proxy)|Connection (?:closed|error) during)|logfile turned over"
)


def recognise(head: Sequence[str], stated: str | None, revision: int = 2) -> LineLayout | None:
    """The server, the fields of its lines and what was assumed about them; None if this is no standard access log."""
    lines = [line.strip() for line in head if line.strip() and len(line) < 20_000]
    later = lines[_SAMPLE:][-_SAMPLE:] if revision > 1 else []  # the format may have changed on the way
    lines = lines[:_SAMPLE] + later
    tails = [match["tail"] for match in map(_COMMON_LINE.fullmatch, lines) if match]
    counts = [sum(bool(re.search(mark, line)) for line in lines) for mark, _, _ in _FIXED]
    if max(counts) > len(tails):
        mark, server, text = _FIXED[counts.index(max(counts))]
        if server == "envoy" and max(counts) == sum(bool(re.search(mark + _CLUSTER, line)) for line in lines):
            text += " %UPSTREAM_CLUSTER%"
        parts = parse_format(text, server)
        if server == "haproxy":  # syslog puts a date and a host before the client, and may cut a long request
            parts[0] = Field("client", r"[^ ]+")
            parts.insert(0, Field("syslog", "(?:.*? )??"))
            parts[-1] = Field("request", '".*') if text.endswith("%r") else parts[-1]
        return LineLayout(server, parts)
    if not tails:
        return None
    return layout_of(tails, stated) if revision > 1 else first_layout_of(tails, stated)


class NoDuration(InputError):
    """An access log none of whose `rows` has a duration."""

    def __init__(self, message: str, rows: int = 0) -> None:
        super().__init__(message)
        self.rows = rows


def read_access_log(source: Source, choose: Chooser) -> LogTable:
    """Read a server's access log by the user's `log_format`, or else by the standard format of its first lines."""
    layout, blocks, untimed = _find_layout(source)
    server, fields = layout.server, _fields(layout)
    dialect, columns = _describe(source, layout)
    if source.trace.size is None and dialect.size is None and "size" not in columns:
        raise NoDuration(f"{source.name}: {dialect.no_size}", untimed)
    names = choose(list(columns), dialect)
    table = source.table(server, list(columns), dialect)
    table.notes += layout.notes
    table.count(untimed, UNTIMED)
    wanted = [field for field in fields if field.name in {columns[name] for name in names}]
    more = source.trace.log_format is not None or server == "envoy"
    patterns = _Patterns(layout.parts, wanted, more, dialect.size if server in ("nginx", "apache") else None)
    recent = parse_blocks(table, blocks, lambda lines: _match(table, lines, patterns))
    texts = table.rows[UNPARSED]
    if len(texts) and not texts.has_nulls():
        raise InputError(f"{source.name}: no line has the form of log_format; the first is {texts[0]!r:.300}")
    problem = f"need a line of {dialect.name}'s log like the others, or the format string as --log-format"
    bad = texts.is_not_null()
    if len(bad) > 1 and not source.closed and _stops_in_a_time(recent):
        bad = bad.scatter(len(bad) - 1, True)
    table.reject(bad, texts, problem, ends_cut(recent, source.closed) or not source.closed)
    cells = {field.name: pl.col(f"f{n}") for n, field in enumerate(wanted)}

    def column(name: str) -> pl.Expr:
        cell = cells[columns[name]]
        return cell.str.extract(_FROM_REQUEST[name]) if name in _FROM_REQUEST and columns[name] == "request" else cell

    table.rows = table.rows.select(LINE, FINGERPRINT, *(column(name).alias(name) for name in names))
    return table


def _fields(layout: LineLayout) -> list[Field]:
    return [part for part in layout.parts if isinstance(part, Field)]


def _duration(layout: LineLayout) -> str | None:
    timers = {field.name for field in _fields(layout) if field.unit}
    return layout.duration or next((name for name in _WHOLE_REQUEST if name in timers), None)


def _find_layout(source: Source) -> tuple[LineLayout, Iterator[pl.DataFrame], int]:
    """The layout, the lines to read by it, and how many were passed over because a duration was added only later."""
    trace = source.trace
    if trace.log_format is not None:
        text = unwrapped(trace.log_format)
        server = str(trace.format) if trace.format in SERVERS else server_of(text)
        return LineLayout(server, parse_format(text, server)), source.lines(), 0
    layout = recognise(source.head, trace.format)
    if layout is None:
        raise InputError(f"{source.name}: its lines have no standard format; give the server's own with --log-format")
    needs_duration = trace.size in (None, "duration", "request_time")
    first = None if is_current(trace) else recognise(source.head, trace.format, revision=1)
    if first is not None and (_duration(first) or not needs_duration):
        if first.meaning and first.meaning != layout.meaning:
            place, unit = first.meaning
            corrects(trace, f"field {place + 1} after the bytes seems not to be the duration in {unit or 'ms'}")
        return first, source.lines(), 0
    blocks, passed = source.lines(), 0
    if needs_duration and not _duration(layout):
        for lines in blocks:
            later = recognise(lines["text"].tail(300).to_list(), trace.format)
            if later is not None and _duration(later):
                return later, itertools.chain([lines], blocks), passed
            passed += len(lines)
    return layout, blocks, passed


def _describe(source: Source, layout: LineLayout) -> tuple[Dialect, dict[str, str]]:
    """The dialect, and the field that each column comes from. Any server's log has a `time` and a `duration`."""
    server = layout.server
    fields = _fields(layout)
    duration = _duration(layout)
    columns = {field.name: field.name for field in fields}
    columns |= {field.alias: field.name for field in fields if field.alias and field.alias not in columns}
    stamps = sorted((field for field in fields if field.stamp), key=lambda field: field.name != "msec")
    if not stamps and source.trace.time is None:
        raise InputError(f"{source.name}: log_format has no time in it, such as $msec, %t, %tr or %START_TIME%")
    units = {field.name: field.unit for field in fields if field.unit}
    if duration:
        columns["duration"], units["duration"] = duration, units[duration]
    ends = [field.name for field in stamps if field.stamp == "end"]
    if stamps:
        columns.setdefault("time", stamps[0].name)
    if "request" in columns:
        columns = columns | {name: "request" for name in _FROM_REQUEST if name not in columns}
    guessed = source.trace.log_format is None and source.trace.format is None
    missing = f"{_TO_ADD['nginx']}, or {_TO_ADD['apache']}" if guessed else _TO_ADD[server]
    queue = _QUEUES.get(duration or "")
    dialect = Dialect(
        SERVERS[server] if duration or not guessed else "nginx or Apache",
        stamps[0].name if stamps else None,
        duration,
        units,
        in_seconds=True,
        ends=tuple(name for name, field in columns.items() if field in ends) if duration else (),
        needs=("Tc", "Tr", "duration") if server == "haproxy" else (),
        whole_jobs=_answered if server == "haproxy" else None,
        no_size=f"this access log has no duration that can be told; add {missing}. If it has one, give the format"
        " string with --log-format",
        queue=queue if queue in units else None,
        guessed=(duration, "duration") if duration and layout.guessed else (),
    )
    return dialect, columns


class _Patterns:
    """A line as regular expressions. The exact ones are fast, and `loose` lets a field hold what should end it.

    Testing a line is several times quicker than capturing from it, so the captures cover only its two ends.
    """

    def __init__(self, parts: Parts, wanted: Sequence[Field], more: bool, duration: str | None) -> None:
        self.parts, self.wanted = parts, wanted
        exact, end = self._pieces(exact=True), "(?: .*)?$" if more else " *$"
        self.loose = rf"^\s*(?:.*? )??{''.join(self._pieces(exact=False))}{end}"
        self.untimed = self._untimed(exact, duration)
        *_, before, last = ["", *parts]
        apart = len(wanted) > 1 and last == wanted[-1] and wanted[-1].unit and str(before).endswith((" ", "=", "|"))
        self.whole = f"^{''.join(exact)}{' *$' if apart else end}"
        reach = parts.index(wanted[-2 if apart else -1]) + 2
        self.captures = [f"^{''.join(exact[:reach])}" if reach < len(parts) else self.whole]
        if apart and reach < len(parts):
            self.captures.append(f"{''.join(exact[-2:])} *$")

    def _untimed(self, exact: list[str], duration: str | None) -> str | None:
        """Lines from before the duration was logged: they end after the status and before it, or lack just it."""
        places = {part.name: n for n, part in enumerate(self.parts) if isinstance(part, Field)}
        if duration not in places or not places.get("status", len(self.parts)) < places[duration]:
            return None
        plain = [re.sub(r"^\(\?<f\d+>", "(?:", piece) for piece in exact]
        status, place = places["status"], places[duration]
        rest = rf"""(?:["\]]?{"".join(plain[place + 1 :])})?"""
        for piece in reversed(plain[status + 1 : place - 1]):
            rest = f"(?:{piece}{rest})?"
        return rf"""^(?:.*? )??{"".join(plain[: status + 1])}{rest}["\]]? *$"""

    def _pieces(self, exact: bool) -> list[str]:
        pieces = []
        for part, after in zip(self.parts, [*self.parts[1:], " "], strict=True):
            if isinstance(part, str):
                escaped = re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", part)
                pieces.append(escaped if exact else escaped.replace(" ", " +"))
                continue
            end = after[0] if isinstance(after, str) else " "
            form = part.pattern or (rf"[^\x{{{ord(end):x}}}]*" if exact else ".*?")
            pieces.append(f"(?<f{self.wanted.index(part)}>{form})" if part in self.wanted else f"(?:{form})")
        return pieces


def _match(table: LogTable, lines: pl.DataFrame, patterns: _Patterns) -> pl.DataFrame:
    """The wanted fields. A line that has not the format keeps its text."""
    text, names = pl.col("text"), [f"f{n}" for n in range(len(patterns.wanted))]
    found = [text.str.extract_groups(pattern).struct.unnest() for pattern in patterns.captures]
    halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]  # for two cores
    fits = text.str.contains(patterns.whole).alias("fits")
    fingerprint = text.str.strip_chars_end().hash().alias(FINGERPRINT)
    rows = pl.concat(pl.collect_all(half.lazy().select(LINE, fingerprint, fits, *found) for half in halves))
    good = rows.filter("fits").select(LINE, FINGERPRINT, *names, pl.lit(None, pl.String).alias(UNPARSED))
    if len(good) == len(rows):
        return good
    again = lines.filter(~rows["fits"]).with_columns(text.str.extract_groups(patterns.loose).struct.unnest())
    unmatched = pl.col("f0").is_null()
    others = {"a message of the server, not a request": text.str.contains(_MESSAGES)}
    if patterns.untimed:
        uncut = text.str.replace_all(r"\\.", "").str.count_matches('"') % 2 == 0
        others[UNTIMED] = uncut & text.str.contains(patterns.untimed)
    for reason, test in others.items():
        unwanted = again.select(unmatched & test).to_series()
        table.count(int(unwanted.sum()), reason)
        again = again.filter(~unwanted)
    return pl.concat([good, again.select(LINE, fingerprint, *names, unparsed(unmatched))]).sort(LINE)


def _stops_in_a_time(lines: pl.Series) -> bool:
    """Whether the last line ends in 1.5 where the others end in seconds with three decimals, as nginx writes them."""
    whole = lines.str.contains(r"\d\.\d{3}$")
    return whole[:-1].all() and not whole[-1] and bool(re.search(r'[" =]\d+(\.\d*)?$', lines[-1]))


def _answered(table: LogTable) -> None:
    """HAProxy writes -1 for a step that a request never finished, and + before a time that had not ended."""
    for name in "Tc", "Tr":
        table.drop_values(name, ["-1"], "no server answered")
    if "Tw" in table.rows.columns and "Tc" not in table.rows.columns:
        table.rows = table.rows.with_columns(pl.col("Tw").replace("-1", None))
    if "duration" in table.rows.columns:
        table.drop(table.rows["duration"].str.starts_with("+"), "logged before its end, by option logasap")
