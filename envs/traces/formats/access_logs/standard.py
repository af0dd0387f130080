"""Telling the format of an access log from its lines."""

import re
from collections.abc import Sequence

from .format_strings import CLF_TIME, ZONED_TIME, Field, parse_format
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
