"""`dispatchgym bench`: score policies on the same jobs, those of a scenario or of a log of requests."""

import os
import sys
from argparse import Namespace
from contextlib import suppress
from dataclasses import asdict

from ...envs import InputError, Scenario, built_in_scenarios, load_scenario
from ...envs.scenario.records import write_record
from ..contest import Contest
from ..workload.requests import work_of
from .log_options import requests_scenario
from .output import claim, progress_bar, show_json, show_results, show_settings, tell_replay
from .parsers import REQUEST_OPTIONS

_REQUESTS = 50_000  # in a replication at replicas, where a job takes far longer to simulate
_IDLE, _SWAMPED = 0.05, 1.5  # loads at which a log tells nothing about routers


def run(options: Namespace) -> None:
    """Score the policies, and print their results."""
    scenario = _scenario(options).for_scoring()
    settings = {name: getattr(options, name) for name in ("jobs", "reps", "warmup", "seed")}
    if scenario.llm and scenario.trace is None and options.jobs is None:
        settings["jobs"] = max(_REQUESTS, 500 * scenario.k)
    with progress_bar("building the policies", None):
        contest = Contest(scenario, options.policy, options.reference, options.workers)
    path, reference = options.out and claim(options, "results.json"), contest.reference
    with progress_bar("simulating", len(contest.policies)) as progress:
        table, results = contest.score(progress, **settings)
    if path:
        write_record(path, "results", scenario, **settings, reference=reference, results=table)
    advice = None
    if scenario.trace is not None:
        from ..advising.recommendation import recommend

        advice = recommend(scenario, results, reference)
    if options.json:
        show_json({"reference": reference, "results": table} | ({"advice": asdict(advice)} if advice else {}))
    else:
        show_results(table, reference)
        show_settings(table)
    tell_replay(scenario)
    if scenario.llm and scenario.trace is not None:
        _tell_doubts(scenario, [row["policy"] for row in table if row.get("tuned")])
    if advice and not options.json:
        print(advice.text)


def _scenario(options: Namespace) -> Scenario:
    """The first argument is a log if the replicas are given, or how to read it."""
    name, given = options.scenario, vars(options)
    flags = [f"--{key.replace('_', '-')}" for key in REQUEST_OPTIONS if _is_given(given.get(key))]
    if not flags and not given.get("more_files"):
        return load_scenario(name)
    if name.endswith(".toml") or (name in built_in_scenarios() and not os.path.isfile(name)):
        if not flags:
            raise InputError("bench takes one scenario; for several, write an experiment file")
        raise InputError(f"{flags[0]} is for a log, and {name} is a scenario; set that in the scenario's file")
    if options.servers is None:
        raise InputError("say how many replicas are to serve the log's requests, with --servers")
    replica = dict(map(_replica_setting, options.replica))
    split = 0.5 if options.split is None else options.split
    scenario = requests_scenario(options, [name, *options.more_files], replica, split)
    return scenario.replace(name=os.path.basename(name), cost={"of": options.goal or "sojourn"})


def _is_given(value: object) -> bool:
    return value is not None and value is not False and value != []


def _replica_setting(text: str) -> tuple[str, float]:
    key, _, value = text.partition("=")
    with suppress(ValueError):
        number = float(value)
        return key.strip(), int(number) if number.is_integer() else number
    raise InputError(f"--replica {text}: write it as KEY=NUMBER, such as blocks=1600")


def _tell_doubts(scenario: Scenario, tuned: list[str]) -> None:
    assert scenario.trace is not None
    if tuned and (scenario.trace.split is None or scenario.trace.part == "early"):
        print("The routers were tuned on the requests that score them; set split to hold some out.", file=sys.stderr)
    work, capacity = work_of(scenario)
    if scenario.trace.load is None and not _IDLE < (load := work.load(capacity)) < _SWAMPED:
        state = "are nearly idle" if load <= _IDLE else "can hardly keep up"
        print(f"At that load the replicas {state}; check their number and time_unit, or set a load.", file=sys.stderr)
