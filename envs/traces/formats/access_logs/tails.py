"""What a site added to the Common Log Format, which nginx and Apache share, and which part of it is the duration.

The first of these that the lines have is taken, and the report names any other field that might be meant:

1. The key `request_time=`, or one that stands for it, such as `rt=`.
2. A number with three decimals, which is in seconds. Of several, the largest that varies.
3. Another key that names a duration, such as `took_ms=` or `latency=`.
4. A number with its unit, such as `482ms`.
5. The only number with one or two decimals, unless it looks like `$gzip_ratio`.
6. The only whole number, which is Apache's `%D` in microseconds.

Where neither the key nor the value has a unit, the size of the numbers suggests one. If the duration was added to the
format later, the lines without it are left out and counted.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import median

from ...columns.names import DURATION_NAME
from ...values.units import PER_SECOND, SHORT_UNITS, converted_unit, likely_unit, unit_in_name
from .format_strings import RETRIED, Field, Parts, parse_format

COMMON = '$remote_addr $ident $remote_user [$time_local] "$request" $status $body_bytes_sent'
QUOTED = r'"(?:[^"\\]|\\.)*+"'
_TOKEN = re.compile(rf'( +)((?:[\w.-]+[=:](?=["\d-]))?)({QUOTED}|\[[^\]]*\]|\S+(?:(?:(?<=,) | : )\S+)*)')
_Token = tuple[str, str, str]  # the spaces before a field, its key if it has one, and its value
_KEYS = {"rt": "request_time", "urt": "upstream_response_time", "uct": "upstream_connect_time"}
_KEYS |= {"uht": "upstream_header_time", "upstream_time": "upstream_response_time", "ut": "upstream_response_time"}
_KEYS |= dict.fromkeys(("duration", "req_time", "reqtime", "response_time"), "request_time")
_NGINX_KEYS = "rt", "request_time", "req_time", "reqtime"
_MILLISECOND_STEPS = r"\d{1,6}\.\d{3,}(?:(?:, | : )(?:\d+\.\d+|-))*"  # as nginx writes seconds
_FEW_DECIMALS = r"\d{1,6}\.\d\d?"
_UNIT = f"(?:{'|'.join(sorted(SHORT_UNITS, key=len, reverse=True))})"
_WITH_UNIT = rf"(?:[0-9]+[hm])*[0-9]+(?:\.[0-9]+)? ?{_UNIT}"
_WHOLE = r"\d+|\d+/\d+"
_ADDRESS = r"(?:(?:[\d.]+|\[[\da-f:]+\]):\d+|unix:\S+)(?:(?:, | : ).*)?"
_OTHER_ADDRESS = re.compile("(?i)client|remote|peer|host|local|listen")


@dataclass(frozen=True)
class LineLayout:
    """The fields of a log's lines, and what was assumed about them."""

    server: str
    parts: Parts
    notes: tuple[str, ...] = ()
    duration: str | None = None  # the name of the field that times the whole request, if the server has none for it
    guessed: bool = False  # whether the duration's unit is a guess
    meaning: tuple[int, str | None] | None = None  # the duration's place after the bytes, and its unit if it has none


@dataclass
class _Choice:
    """The fields that time a request, by their places. That of the whole request is the first."""

    fields: dict[int, Field]
    server: str = "nginx"
    notes: list[str] = field(default_factory=list)
    guessed: bool = False


class _Tails:
    """The columns of those tails that have one number of fields."""

    def __init__(self, rows: Sequence[list[_Token]]) -> None:
        self.columns = [list(column) for column in zip(*rows, strict=True)]
        self.values = [[value.strip('"[]') for _, _, value in column] for column in self.columns]
        self.keys = [column[0][1] if len({key for _, key, _ in column}) == 1 else "" for column in self.columns]
        self.names = {n: re.sub(r"\W", "_", _KEYS.get(key[:-1], key[:-1])) for n, key in enumerate(self.keys) if key}
        self.fields = {n: _nginx_field(name) for n, name in self.names.items()}
        self.fields |= {n: _nginx_field("msec") for n in self.having(r"1\d{9}\.\d{3}")}

    def having(self, form: str) -> list[int]:
        """The places of the columns most of whose known values have this form."""
        known = ([value for value in column if value.strip("-, ")] for column in self.values)
        return [n for n, cells in enumerate(known) if 2 * sum(bool(re.fullmatch(form, x)) for x in cells) > len(cells)]

    def unnamed(self, form: str) -> list[int]:
        """Those of `having` that have no key."""
        return [n for n in self.having(form) if n not in self.fields]

    def numbers(self, place: int) -> list[float]:
        """The first number of each value of a column."""
        return [float(found[0]) for value in self.values[place] if (found := re.match(r"[0-9]+(\.[0-9]+)?", value))]

    def has_gaps(self, place: int) -> bool:
        """Whether a value is missing or repeated, as only an upstream's time can be."""
        return any(not re.fullmatch(r"[\d.]+", value) for value in self.values[place])

    def with_unit(self) -> list[int]:
        """The places of numbers that say their unit."""
        return self.having(_WITH_UNIT) + self.before_a_unit()

    def unit_said(self, place: int) -> str:
        """The commonest unit of a column of `with_unit`."""
        cells = self.values[place + 1 if place in self.before_a_unit() else place]
        said = Counter(SHORT_UNITS[found[0]] for cell in cells if (found := re.search(f"{_UNIT}$", cell)))
        return converted_unit("s", 1 / said.most_common(1)[0][0]) or "s"

    def before_a_unit(self) -> list[int]:
        """The places of numbers whose unit is the next field, as in `482 ms`."""
        return [n for n in self.having(r"\d+(\.\d+)?") if n + 1 in self.unnamed(_UNIT)]


def _nginx_field(name: str) -> Field:
    found = parse_format(f"${name}", "nginx")[0]
    assert isinstance(found, Field)
    return found


def layout_of(tails: Sequence[str], stated: str | None) -> LineLayout:
    """The layout of the commonest kind of line that has a duration, or else of the commonest kind."""
    kinds = [_Tails(_without_false_keys(rows)) for rows in _kinds(tails)]
    for columns in kinds:
        if choice := _choose(columns, stated):
            return _layout(columns, choice, stated)
        if any(kind.unit for kind in columns.fields.values() if kind.name != "request_time"):
            return _layout(columns, None, stated)
    return _layout(kinds[0], None, stated)


def first_layout_of(tails: Sequence[str], stated: str | None) -> LineLayout:
    """The layout as revision 1 has it, which takes the first number with decimals for seconds."""
    columns = _Tails(_kinds(tails)[0])
    seconds, choice = columns.having(f"{_MILLISECOND_STEPS}|{_FEW_DECIMALS}"), None
    if keyed := [n for n in seconds if columns.fields.get(n) == _nginx_field("request_time")]:
        choice = _Choice({keyed[0]: columns.fields[keyed[0]]})
    elif seconds := sorted((n for n in seconds if n not in columns.fields), key=columns.has_gaps):
        choice = _nginx_times(seconds)
    elif with_unit := columns.having(r"\d+ms"):
        choice = _Choice({with_unit[0]: Field("D", r"[0-9]+ms", "s")}, "apache")
    else:
        choice = _whole(columns, stated)
    return _layout(columns, choice, stated)


def _kinds(tails: Sequence[str]) -> list[list[list[_Token]]]:
    """The tails by their number of fields, from the commonest. A log's format may have changed on the way."""
    rows = [_TOKEN.findall(tail) for tail in tails]
    widths = [width for width, _ in Counter(map(len, rows)).most_common(5)]
    return [[row for row in rows if len(row) == width] for width in widths]


def _without_false_keys(rows: list[list[_Token]]) -> list[list[_Token]]:
    """In `10.0.0.1:9000` the address is no key, and its port no duration."""
    keys = [{key for _, key, _ in column} for column in zip(*rows, strict=True)]
    real = [len(found) == 1 and not min(found)[:1].isdigit() for found in keys]

    def mended(token: _Token, keyed: bool) -> _Token:
        space, key, value = token
        return token if keyed else (space, "", key + value)

    return [list(map(mended, row, real)) for row in rows]


def _choose(tails: _Tails, stated: str | None) -> _Choice | None:
    """The duration, by the surest sign that there is, with a note on the other fields that might be it."""
    with_unit = [n for n in tails.with_unit() if len(set(tails.values[n])) > 1 or len(tails.values[n]) < 5]
    numbers = with_unit + tails.having(r"\d{1,9}(\.\d+)?")
    keyed = [n for n, name in tails.names.items() if n in numbers and DURATION_NAME.search(name)]
    exact = [n for n in tails.unnamed(_MILLISECOND_STEPS) if n not in tails.with_unit()]
    upstream = {n for n, name in tails.names.items() if "upstream" in name}
    keyed = [n for n in keyed if n not in upstream]
    with_unit = [n for n in with_unit if n not in upstream]
    if usual := [n for n in keyed if tails.names[n] == "request_time"]:
        choice = _keyed(tails, min(usual, key=lambda n: tails.keys[n][:-1] not in _NGINX_KEYS))
    elif exact:
        choice = _nginx_times(sorted(exact, key=partial(_unlike_request_time, tails)))
    elif keyed:
        choice = _keyed(tails, max(keyed, key=partial(_typical_seconds, tails)))
    elif with_unit:
        choice = _suffixed(tails, max(with_unit, key=partial(_typical_seconds, tails)))
    elif found := _decimal(tails) or _whole(tails, stated):
        choice = found
    else:
        return None
    place = next(iter(choice.fields))
    choice.notes += _rivals(tails, place, sorted({*keyed, *exact, *with_unit, *tails.unnamed(_FEW_DECIMALS)}))
    for other, name in tails.names.items():
        if other != place and name == choice.fields[place].name:
            choice.fields[other] = Field(f"field {other + 1}")
    return choice


def _unlike_request_time(tails: _Tails, place: int) -> tuple[bool, bool, bool, float]:
    """nginx always writes it, with three decimals. It varies, and is the longest of a request's times."""
    numbers = tails.numbers(place)
    return tails.has_gaps(place), place not in tails.having(r"\d+\.\d{3}"), len(set(numbers)) == 1, -sum(numbers)


def _keyed(tails: _Tails, place: int) -> _Choice:
    """Such as `rt=0.482`, `took_ms=482` or `duration=482ms`."""
    name, key = tails.names[place], tails.keys[place][:-1]
    if place in tails.with_unit():
        return _Choice({place: Field(name, f"(?:{_WITH_UNIT}|-)", "s")})
    unit = unit_in_name(key)
    as_nginx = key in _NGINX_KEYS and place in tails.having(_MILLISECOND_STEPS)
    timer = replace(_nginx_field("request_time"), name=name, unit=unit or _likely_unit(tails, place))
    return _Choice({place: timer}, guessed=not (unit or as_nginx))


def _likely_unit(tails: _Tails, place: int) -> str:
    """Seconds are written to the millisecond, or are small fractions."""
    if place in tails.having(_MILLISECOND_STEPS):
        return "s"
    return likely_unit(median(tails.numbers(place)), may_be_seconds=place not in tails.having(r"\d+"))


def _suffixed(tails: _Tails, place: int) -> _Choice:
    """Such as `482ms` or `0.482 s`. Traefik ends its lines so, and stamps a request's start as Apache does.

    Of the two servers, only Apache counts microseconds.
    """
    stamps_start = place in tails.having(r"\d+ms") or tails.unit_said(place) == "us"
    name, server = ("D", "apache") if stamps_start else ("request_time", "nginx")
    return _Choice({place: Field(name, f"(?:{_WITH_UNIT}|-)", "s")}, server)


def _typical_seconds(tails: _Tails, place: int) -> float:
    if place in tails.with_unit():
        unit = tails.unit_said(place)
    else:
        unit = unit_in_name(tails.names[place]) or _likely_unit(tails, place)
    return median(tails.numbers(place)) / PER_SECOND[unit]


def _decimal(tails: _Tails) -> _Choice | None:
    """The one number with a decimal or two that can be a time."""
    places = [n for n in tails.unnamed(r"\d{1,6}(\.\d+)?") if n not in tails.having(r"\d+")]
    places = [n for n in places if not _may_be_no_time(tails, n)]
    if len(places) != 1:
        return None
    unit = _likely_unit(tails, places[0])
    note = f"Field {places[0] + 1} after the bytes is taken for the duration, in {unit}; if it is not, set log_format."
    return _Choice({places[0]: Field("request_time", RETRIED, unit)}, notes=[note], guessed=True)


def _may_be_no_time(tails: _Tails, place: int) -> bool:
    """A ratio of compression has two decimals and is from 1 up, and a protocol's version is one of a few."""
    numbers = tails.numbers(place)
    ratio = place in tails.having(r"\d\d?\.\d\d") and min(numbers) >= 1 and median(numbers) < 10
    return ratio or set(numbers) <= {1.0, 1.1, 1.2, 1.3, 2.0, 3.0}


def _nginx_times(places: list[int]) -> _Choice:
    names = ["request_time", "upstream_response_time"] if len(places) == 2 else ["request_time"]
    fields = {place: Field(name, RETRIED, "s") for place, name in zip(places, names, strict=False)}
    taken = f"Field {places[0] + 1} after the bytes is taken for nginx's $request_time, in seconds"
    return _Choice(fields, notes=[f"{taken}; if it is not, set log_format."], guessed=True)


def _whole(tails: _Tails, stated: str | None) -> _Choice | None:
    places = tails.unnamed(_WHOLE)
    if len(places) != 1 or stated == "nginx" or not _vary_like_microseconds(tails.values[places[0]]):
        return None
    note = (
        f"Field {places[0] + 1} after the bytes is taken for Apache's %D, in microseconds; if it is not, set"
        " log_format. Tomcat before version 10 and Jetty write milliseconds there: for those, set size_unit to ms."
    )
    return _Choice({places[0]: Field("D", "(?:[0-9]+|-)", "us")}, "apache", [note], guessed=True)


def _vary_like_microseconds(values: list[str]) -> bool:
    """A port does not vary, and whole seconds are mostly under 10."""
    numbers = sorted(int(digits[0]) for value in values if (digits := re.search(r"[0-9]{1,18}$", value)))
    return bool(numbers) and numbers[len(numbers) // 2] >= 10 and not set(numbers) <= {80, 443, 8080, 8443}


def _rivals(tails: _Tails, chosen: int, places: list[int]) -> list[str]:
    """A note on the other fields that might be the duration."""

    def shown(place: int) -> str:
        return f"field {place + 1} ({tails.keys[place] + tails.values[place][0]!r:.40})"

    others = " or ".join(shown(place) for place in places[:6] if place != chosen)
    return [f"The duration is {shown(chosen)}, and not {others}."] if others else []


def _are_addresses(column: list[_Token]) -> bool:
    texts = [key + value.strip('"') for _, key, value in column]
    known = [text for text in texts if text not in ("", "-")]
    return bool(known) and all(re.fullmatch(_ADDRESS, text) for text in known)


def _aliases(tails: _Tails) -> dict[int, str]:
    """The fields that say where a request went, as ingress-nginx and Traefik write them."""
    found = {}
    urls = tails.unnamed(r"https?://[\d.]+(:\d+)?/?")
    addresses = [n for n, column in enumerate(tails.columns) if n not in tails.fields and _are_addresses(column)]
    bracketed = [n for n, column in enumerate(tails.columns) if column[0][2].startswith("[")]
    if len(addresses) == 1:
        found[addresses[0]] = "upstream_addr"
    if len(bracketed) == 2 and bracketed[1] == bracketed[0] + 1:
        found[bracketed[0]] = "backend"
    elif len(tails.columns) - 2 in urls and len(tails.columns) > 4:
        found[len(tails.columns) - 3] = "backend"
    if "upstream_addr" not in found.values() and (places := _upstreams(tails) or urls):
        found[places[0]] = "upstream"  # under this name it decides no rows, unless the log is read with its servers
    return found


def _upstreams(tails: _Tails) -> list[int]:
    """The columns that are mostly addresses, from the likeliest: the proxy's own is one, and the clients' are many."""
    places = [n for n in tails.having(_ADDRESS) if not _OTHER_ADDRESS.search(tails.names.get(n, ""))]
    kinds = {n: len(set(tails.values[n])) for n in places}
    return sorted(places, key=lambda n: (kinds[n] == 1, kinds[n]))


def _layout(tails: _Tails, choice: _Choice | None, stated: str | None) -> LineLayout:
    fields = {n: kind for n, kind in tails.fields.items() if choice or kind.name != "request_time"}
    choice = choice or _Choice({})
    fields |= choice.fields
    server = "apache" if stated == "apache" else choice.server
    parts = parse_format(COMMON, "nginx")
    if server == "apache":
        parts = [Field("time", x.pattern, stamp="start") if isinstance(x, Field) and x.stamp else x for x in parts]
    place = next(iter(choice.fields), None)
    says_unit = place is not None and "ms" in (fields[place].pattern or "")
    unit_place = place + 1 if place is not None and says_unit and place in tails.before_a_unit() else None
    headers, aliases = iter(("http_referer", "http_user_agent")), _aliases(tails)
    for n, column in enumerate(tails.columns):
        if n == unit_place:
            continue
        space, _, value = column[0]
        left, right = {'"': ('"', '"'), "[": ("[", "]")}.get(value[0], ("", ""))
        header = next(headers, None) if left == '"' and n not in fields else None
        pattern = None if left else r"[^ ]*(?:(?:, | : )[^ ]+)*"
        kind = replace(fields.get(n) or Field(header or f"field {n + 1}", pattern), alias=aliases.get(n))
        whole_seconds = [Field("T", "[0-9]+/")] if kind.unit and "/" in value else []  # %T/%D
        parts += [space + tails.keys[n] + left, *whole_seconds, kind, right]
    layout = LineLayout(server, list(filter(None, parts)), tuple(choice.notes), guessed=choice.guessed)
    if place is None:
        return layout
    unit = None if says_unit else fields[place].unit
    if unit_place is not None:
        unit = tails.unit_said(place)
    return replace(layout, duration=fields[place].name, meaning=(place, unit))
