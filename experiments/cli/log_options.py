"""From the options that the commands on logs share to a scenario that replays the log."""

import os
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from ...envs import InputError, Scenario
from ...envs.files.rotation import find_files
from ...envs.traces.revisions import refusing_ambiguous_zones
from ..workload.doubts import default_speed, statement, unit_doubt
from .parsers import LOG_SETTINGS


def _trace_table(options: Namespace, files: Sequence[str], split: float | None) -> dict[str, Any]:
    trace: dict[str, Any] = {name: getattr(options, name, None) for name in LOG_SETTINGS}
    for name in ("since", "until", "spread"):
        with suppress(TypeError, ValueError):
            trace[name] = float(trace[name])
    trace |= {"where": options.where or (), "skip_bad_rows": options.skip_bad_rows}
    return trace | {"path": list(map(os.path.abspath, files)), "load": options.load, "split": split, "revision": 2}


def requests_scenario(
    options: Namespace, files: Sequence[str], replica: Mapping[str, float], split: float | None = None
) -> Scenario:
    """A replay of requests to a language model, on as many replicas with the keys `replica` as `--servers` says."""
    columns = {"prompt": options.prompt or "auto", "blocks": options.blocks or "auto"}
    servers = [{"count": 1 if options.servers is None else options.servers, "llm": replica}]
    scenario = Scenario.parse({"trace": _trace_table(options, files, split) | columns, "servers": servers})
    assert scenario.trace is not None
    with refusing_ambiguous_zones():
        scenario.trace.read()
    return scenario


def replay_scenario(
    options: Namespace, split: float | None = None, stream: TextIO | None = None, finds_servers: bool = True
) -> Scenario:
    """It says on `stream`, or else on standard error, what was taken from the log.

    With `finds_servers` it looks for a column of servers. It has as many as `--servers` says, or else one.
    """
    trace = _trace_table(options, [options.file, *options.more_files], split)
    trace["server"] = options.server or ("auto" if finds_servers else None)
    fleet = {"count": options.servers, "speed": options.speed}
    scenario = Scenario.parse({"trace": trace, "servers": [{key: x for key, x in fleet.items() if x is not None}]})
    assert scenario.trace is not None
    with refusing_ambiguous_zones():
        print(statement(scenario.trace), file=stream or sys.stderr)  # later reads find it in the cache
    if options.speed is None:
        return scenario.replace(servers=[scenario.servers[0].replace(speed=default_speed(scenario.trace))])
    return scenario


def check_output(path: str, options: Namespace) -> None:
    """Raise InputError if `path` is one of the log's own files, or if it exists and `--force` was not given."""
    if os.path.exists(path) and any(map(Path(path).samefile, find_files([options.file, *options.more_files]))):
        raise InputError(f"{path} is the log itself; choose another name")
    if os.path.exists(path) and not options.force:
        raise InputError(f"{path} exists; choose another name, or replace it with --force")


def tell_unit_doubt(scenario: Scenario, options: Namespace) -> None:
    """Say on standard error if the load suggests a wrong unit."""
    if doubt := unit_doubt(scenario, options.speed is not None, options.servers is not None):
        print(doubt.words, file=sys.stderr)
