"""The format strings of nginx, Apache, HAProxy and Envoy, each turned into the same list of fields and literal text."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from ....errors import InputError
from ..dialects import NGINX_DURATIONS, NGINX_STAMPS

CLF_TIME = r"[0-9]{1,2}/[A-Za-z]{3}/[0-9]{4}:[0-9:.,]+(?: [+-][0-9:]+)?"
# Some servers write the zone's name. Not HAProxy, whose date may stand bare before any word.
ZONED_TIME = rf"{CLF_TIME}(?: [A-Z]{{1,5}}|(?: [A-Z][a-z]+){{2}} Time)?"
_NUMBER = r"(?:[+-]?[0-9]+(?:\.[0-9]+)?|-)"
RETRIED = rf"{_NUMBER}(?:(?:, | : ){_NUMBER})*"
_STATUS = "(?:[0-9]+|-1?)"


@dataclass(frozen=True)
class Field:
    """One value in a line. With no `pattern`, it runs up to the text that follows it."""

    name: str
    pattern: str | None = None
    unit: str | None = None  # of a duration
    stamp: str | None = None  # of a time: whether it is the request's "start" or its "end"
    alias: str | None = None  # a second name for its column


Parts = list[Field | str]


def _nginx(match: re.Match[str]) -> Parts:
    name = match[1] or match[2]
    if name in NGINX_STAMPS:
        return [Field(name, ZONED_TIME if name == "time_local" else "[0-9][0-9T:.+Z-]+", stamp="end")]
    if name in (*NGINX_DURATIONS, "session_time", "upstream_queue_time"):
        return [Field(name, f"(?:{RETRIED})?" if name.startswith("upstream") else _NUMBER, "s")]
    if name.startswith("upstream_"):
        return [Field(name, r'[^ "]*(?:(?:, | : )[^ "]+)*')]
    return [Field(name, _STATUS if name == "status" else None)]


_APACHE = {"h": "host", "a": "client", "l": "ident", "u": "user", "r": "request", "b": "bytes", "B": "bytes"}
_APACHE |= {"O": "bytes_sent", "I": "bytes_received", "m": "method", "U": "path", "q": "query", "H": "protocol"}
_APACHE |= {"v": "server", "V": "server", "p": "port"}


def _strftime(form: str) -> str:
    """A pattern for times in this form. Their meaning is left to the reader of dates."""
    form = form.replace("%c", "%a %b %e %T %Y").replace("%r", "%T %p")
    return " +".join(r"[^ \]\"]+?" for _ in form.split())


def _apache(match: re.Match[str]) -> Parts:
    argument, letter = match[1], match[2]
    if letter == "%":
        return ["%"]
    if letter == "t":
        form = re.sub("^(begin|end):?", "", argument or "")
        stamp = "end" if (argument or "").startswith("end") else "start"
        time = Field("time", _strftime(form) if form else ZONED_TIME, stamp=stamp)
        return [time] if form else ["[", time, "]"]
    if letter in ("D", "T"):
        unit = "us" if letter == "D" else argument if argument in ("ms", "us") else "s"
        return [Field("T" if (letter, unit) == ("T", "s") else "D", _NUMBER, unit)]
    if letter == "s":
        return [Field("status", _STATUS)]
    return [Field(argument if argument and letter in "ioenC" else _APACHE.get(letter, letter))]


_HAPROXY = {"ci": "client", "f": "frontend", "ft": "frontend", "b": "backend", "s": "server", "B": "bytes"}
_HAPROXY |= {"r": "request", "HM": "method", "HP": "path", "HU": "path", "ts": "termination", "tsc": "termination"}
_HAPROXY_TIMERS = "Ta", "Tt", "Tu", "Tr", "TR", "Tw", "Tc", "Td", "Th", "Ti", "Tq"


def _haproxy(match: re.Match[str]) -> Parts:
    flags, name = match[1] or "", match[2] or match[3]
    if name in ("t", "tr", "T", "Tl", "trg", "trl"):
        field = Field("time", CLF_TIME, stamp="start")
    elif name in ("Ts", "ms"):
        field = Field("time", "[0-9]+", stamp="start")
    elif name in _HAPROXY_TIMERS:
        field = Field(name, _NUMBER, "ms")
    elif name in ("hr", "hs"):  # left out, with their space, where nothing is captured
        return [Field(name, r"(?: ?\{[^}]*\})?")]
    else:
        field = Field("status", _STATUS) if name == "ST" else Field(_HAPROXY.get(name, name))
    return ['"', field, '"'] if "+Q" in flags and not field.unit else [field]


_ENVOY = {"RESPONSE_CODE": "status", ":METHOD": "method", ":PATH": "path", ":AUTHORITY": "authority"}


def _envoy(match: re.Match[str]) -> Parts:
    name, argument = match[1], match[2]
    if name in ("START_TIME", "START_TIME_LOCAL"):
        return [Field("start_time", _strftime(argument) if argument else "[0-9][0-9T:.+Z-]+", stamp="start")]
    if argument and name.startswith(("REQ", "RESP")):
        name = argument.rpartition("?")[2].upper()
    name = _ENVOY.get(name, name.lower().removeprefix("x-envoy-").replace("-", "_"))
    if re.search("(^|_)duration$|^upstream_service_time$", name) and name != "common_duration":
        return [Field(name, _NUMBER, "ms")]
    return [Field(name, _STATUS if name == "status" else "(?:[0-9]+|-)" if name.startswith("bytes_") else None)]


_SYNTAXES: dict[str, tuple[str, Callable[[re.Match[str]], Parts]]] = {
    "nginx": (r"\$(?:\{(\w+)\}|(\w+))", _nginx),
    "apache": (r"%[<>!\d,]*(?:\{([^}]*)\})?[<>]?(\^\w\w|[a-zA-Z%])", _apache),
    "haproxy": (r"%(?:\{([^}]*)\})?(?:([a-zA-Z]+)|\[([^\]]*)\])", _haproxy),
    "envoy": (r"%([A-Z_]+)(?:\((.*?)\))?(?::\d+)?%", _envoy),
}


def server_of(text: str) -> str:
    """Whose syntax a format string is in."""
    marks = {"nginx": r"\$\{?[a-z]", "envoy": r"%[A-Z_]{4,}[%(]", "haproxy": r"%(\{[^}]*\})?(ci|T[a-z]|tr|ST)\b"}
    if server := next((server for server, mark in marks.items() if re.search(mark, text)), "%" in text and "apache"):
        return server
    raise InputError("log_format has no fields; give the string from the server's configuration, in single quotes")


def unwrapped(text: str) -> str:
    """The format itself, from its whole directive as it stands in a configuration file."""
    text = text.strip()
    if directive := re.fullmatch(r"(?s)(?:log_format\s+\S+\s+(?:escape=\w+\s+)?(?=['\"])|(?='))(.*?)\s*;?", text):
        text = "".join(a + b for a, b in re.findall(r"'([^']*)'|\"((?:[^\"\\]|\\.)*)\"", directive[1]))
    elif directive := re.fullmatch(r'(?:LogFormat|log-format)\s+(?:"(.*)"(?:\s+[\w-]+)?|(.*))', text):
        text = directive[1] or directive[2] or ""
    return re.sub(r'\\([" ])', r"\1", text.removesuffix("\\n").replace("\\t", "\t"))


def parse_format(text: str, server: str) -> Parts:
    """The fields, each under a name of its own. A time that is written in pieces becomes one field."""
    syntax, translate = _SYNTAXES[server]
    parts: Parts = []
    at = 0
    for match in re.finditer(syntax, text):
        optional = server == "haproxy" and match[2] in ("hr", "hs")
        parts += [text[at : match.start()].removesuffix(" " if optional else ""), *translate(match)]
        at = match.end()
    merged: Parts = []
    parts.append(text[at:])
    for part in (part for part in parts if part):
        earlier, between = ["", "", *merged][-2:]
        joins = between in (".", ",", " ", "T", ":")
        if joins and isinstance(part, Field) and isinstance(earlier, Field) and earlier.name == part.name == "time":
            merged[-2:] = [replace(earlier, pattern=f"{earlier.pattern}[{between}]{part.pattern}")]
        elif isinstance(part, str) and isinstance(between, str) and merged:
            merged[-1] = between + part
        elif isinstance(part, Field) and any(isinstance(x, Field) and x.name == part.name for x in merged):
            merged.append(Field(f"field {len(merged)}", part.pattern))
        else:
            merged.append(part)
    return merged
