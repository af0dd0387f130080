"""The options that `trace` and `fit` share: how to read a log, and the servers to put it on."""

import os
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...envs import Scenario

_SETTINGS = {
    "time": "the column of arrival times; SWF and sacct files need none",
    "size": 'a column, a gap ("End - Start") or a sum ("0.1 * prompt + output")',
    "weight": "what multiplies a job's cost, written like --size",
    "estimate": "the size that the dispatcher sees, written like --size",
    "time_unit": "of numeric times: s, ms, us, ns, min, h or d",
    "format": "csv, jsonl, parquet, swf or sacct (default: told from the content)",
    "encoding": "a code page, such as cp1251",
    "decimal": '"." or ","',
    "date_order": "dmy, mdy or ymd",
    "duration": "how to read 01:30: mm:ss or hh:mm",
    "timezone": "of dates that name none, such as Europe/Oslo",
    "since": "leave out earlier jobs: a date, or seconds after the first job",
    "until": "leave out the jobs from this moment on",
    "spread": "where times are rounded: spread the jobs over this many seconds after theirs",
}


def add_log_options(command: ArgumentParser) -> None:
    command.add_argument("file", help="CSV, TSV, JSON Lines, Parquet, SWF or sacct output, plain or gzipped")
    for name, text in _SETTINGS.items():
        command.add_argument(f"--{name.replace('_', '-')}", help=text)
    command.add_argument("--servers", type=int, help="how many")
    command.add_argument("--speed", type=float, help="the size that each server does in a second (default: 1)")
    command.add_argument("--load", type=float, help="speed up or slow down the arrivals to this load")
    command.add_argument("--force", action="store_true", help="replace an existing output file")
    command.add_argument("--json", action="store_true", help="print one JSON object")


def replay_scenario(options: Namespace, split: float | None = None) -> "Scenario":
    from ...envs import Scenario

    trace = {name: getattr(options, name) for name in _SETTINGS}
    for name in ("since", "until", "spread"):
        with suppress(TypeError, ValueError):
            trace[name] = float(trace[name])
    trace |= {"path": os.path.abspath(options.file), "load": options.load, "split": split}
    fleet = {"count": options.servers, "speed": options.speed}
    return Scenario.parse({"trace": trace, "servers": [{key: x for key, x in fleet.items() if x is not None}]})


def check_output(path: str, options: Namespace) -> None:
    from ...envs import InputError

    if os.path.exists(path) and os.path.exists(options.file) and os.path.samefile(path, options.file):
        raise InputError(f"{path} is the log itself; choose another name")
    if os.path.exists(path) and not options.force:
        raise InputError(f"{path} exists; choose another name, or replace it with --force")
