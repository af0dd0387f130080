"""Where a log is and how to read it: all that the readers know of a `[trace]` table."""

import os
import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..files.rotation import find_files
from ..settings import Model, NonNegative, Scale

Format = Literal[
    "csv", "jsonl", "parquet", "swf", "sacct", "json", "xlsx", "xml", "nginx", "apache", "haproxy", "envoy", "iis",
    "aws", "logfmt", "ltsv",
]  # fmt: skip
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "d"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Moment = Annotated[
    NonNegative | str, BeforeValidator(lambda value: value.isoformat() if isinstance(value, date) else value)
]


def parse_condition(text: str) -> tuple[str, bool, str]:
    """The column of COLUMN=VALUE or COLUMN!=VALUE, whether it must equal the value, and the value."""
    if not (match := re.fullmatch(r"(?s)([^=]*[^=!<>\s])\s*(!=|==?)(.*)", text[:1000])) or len(text) > 1000:
        raise ValueError(f"{text!r:.80} is no condition; write COLUMN=VALUE or COLUMN!=VALUE")
    value = match[3].strip()
    return match[1], match[2] != "!=", value[1:-1] if re.fullmatch(r"\".*\"|'.*'", value) else value


def _condition(text: str) -> str:
    parse_condition(text)
    return text


Conditions = Annotated[
    tuple[Annotated[str, AfterValidator(_condition)], ...],
    BeforeValidator(lambda value: (value,) if isinstance(value, str) else value),
]


class LogFile(Model):
    """The keys of `Trace` that decide which jobs are read."""

    _later_keys: ClassVar[tuple[str, ...]] = (
        "more_paths", "latency", "server", "where", "skip_bad_rows", "log_format", "time_kind", "size_unit", "revision",
        "prompt", "blocks",
    )  # fmt: skip

    path: Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value)]
    more_paths: tuple[str, ...] = ()  # the log's other files, from the folder of `path`
    time: str | None = None
    size: str | None = None
    weight: str | None = None
    estimate: str | None = None  # shown to the dispatcher in place of the size
    latency: str | None = None  # how long each job took in the logged system
    server: str | None = None  # the column of each job's server, or "auto"
    prompt: str | None = None
    blocks: str | None = None
    where: Conditions = ()
    skip_bad_rows: bool = False
    log_format: Annotated[str, Field(max_length=4000)] | None = None  # the server's own format string
    time_kind: Literal["moments", "gaps"] | None = None
    time_unit: TimeUnit | None = None
    format: Format | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    duration: Literal["mm:ss", "hh:mm"] | None = None
    timezone: str | None = None  # of dates that name none
    since: Moment | None = None  # seconds after the first job, or a date
    until: Moment | None = None
    spread: Scale | None = None  # the seconds to which times were rounded
    size_unit: TimeUnit | None = None
    revision: Literal[1, 2] = 1

    @model_validator(mode="before")
    @classmethod
    def _several_paths(cls, data: Any) -> Any:
        """`path` may be a list."""
        paths = data.get("path") if isinstance(data, Mapping) else None
        if paths and isinstance(paths, list | tuple) and all(path and isinstance(path, str | Path) for path in paths):
            more = [os.path.relpath(path, os.path.dirname(paths[0]) or ".") for path in paths[1:]]
            return {**data, "path": paths[0], "more_paths": more}
        return data

    def files(self) -> list[Path]:
        """Each file that `path` and `more_paths` stand for, once. Raises `InputError` if one matches no file."""
        return find_files([self.path, *(os.path.join(os.path.dirname(self.path), name) for name in self.more_paths)])
