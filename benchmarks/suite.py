"""Measure the published results, and write the manual's tables and pictures from them.

    python benchmarks/suite.py [SCENARIO]... [--policy NAME]... [--logs FOLDER] [--seconds S] [--publish]
    python benchmarks/suite.py --forget NAME... [--logs FOLDER]

It measures the rows that the data lacks, and saves each as it ends, so it can be stopped and run again. To redo a
policy or an agent, --forget its rows first. A row on a public log goes to benchmarks/logs.json, and any other to
experiments/scoring/published.json.
"""

import argparse
import math
import os
import tempfile
import time
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Any

from public_traces import TRACES, public_trace
from publishing import publish

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import NotApplicable, Scenario, __version__, built_in_scenarios, load_scenario
from dispatchgym.experiments.scoring import Published, Score, load_published, protocol
from dispatchgym.experiments.scoring.entrants import score_entrant
from dispatchgym.experiments.scoring.published import AGENTS, FILE
from dispatchgym.experiments.suite import FLEETS, SUITES
from dispatchgym.experiments.training import train

LOGS = Path(__file__).with_name("logs.json")
ALWAYS = "jsq", "lwl", "myopic", "sed", "fpi", "bhulai", "pretrained", "dice", "card", "optimal"  # never screened out
SLOW, NEAR = 0.15, 1.15  # CPU seconds for one replication, and a ratio to the best policy on it


def score_named(scenario: Scenario, name: str, to_beat: float) -> Score:
    """A policy that is both slow and far behind `to_beat` on the first replication is left out."""
    try:
        policy = make_policy(name, scenario)
    except NotApplicable:
        return score_entrant(name, scenario)
    if name not in ALWAYS and scenario.trace is None:
        protocol.measure(scenario, policy, reps=1, jobs=10, workers=1)  # compiles it
        began = time.process_time()
        cost = protocol.measure(scenario, policy, reps=1, workers=1).cost or math.inf
        if time.process_time() - began > SLOW and cost > NEAR * to_beat:
            return Score("not run", note="slow, and far behind on the first replication", version=__version__)
    return score_entrant(policy, scenario, workers=1)


def score_agent(scenario: Scenario, agent: str, seeds: int) -> Score:
    """Train with default settings, and score the checkpoint that `train` selects."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, chosen = 0.0, {}
        for seed in range(seeds):
            began = time.process_time()
            try:
                report = train(scenario, Path(folder, str(seed)), seed=seed, agent=agent, workers=1, score=False)
            except NotApplicable as error:
                return Score("refused", note=str(error), version=__version__)
            seconds = max(seconds, time.process_time() - began)
            chosen[report.get("chosen", f"from {report['warm_start']}")] = None
        return replace(score_entrant(folder, scenario, workers=1), chosen="; ".join(chosen), seconds=round(seconds, 1))


def scenario_of(name: str, options: argparse.Namespace) -> Scenario:
    return public_trace(name, options.logs) if name in TRACES else load_scenario(name)


def score_row(name: str, policy: str, to_beat: float, options: argparse.Namespace) -> Score:
    scenario = scenario_of(name, options)
    return score_agent(scenario, policy, options.seeds) if policy in AGENTS else score_named(scenario, policy, to_beat)


class Data:
    """The two files, as one table."""

    def __init__(self, folder: Path | None) -> None:
        files = [file if folder is None else folder / file.name for file in (FILE, LOGS)]
        self.parts = {file: load_published(file) if file.exists() else Published() for file in files}
        self.built_in, self.logs = self.parts.values()

    def __getitem__(self, name: str) -> dict[str, Score]:
        return (self.logs if name in TRACES else self.built_in).scores.setdefault(name, {})

    def save(self) -> None:
        for file, part in self.parts.items():
            part.save(file)


def missing_rows(data: Data, options: argparse.Namespace) -> list[tuple[str, str]]:
    """In the order of --policy. Agents are trained on the suite, and `auto` on the fleets and the logs too."""

    def is_wanted(name: str, policy: str) -> bool:
        if policy in AGENTS:
            return name in SUITES["v2"] or (name in (*FLEETS, *TRACES) and policy == "auto")
        return catalogue()[policy].runs_unnamed(scenarios[name])

    scenarios = {name: scenario_of(name, options) for name in options.names}
    rows = [(name, policy) for policy in options.policy for name in options.names if policy not in data[name]]
    return [row for row in rows if is_wanted(*row)]


def fill(data: Data, options: argparse.Namespace) -> None:
    deadline, waiting = time.time() + options.seconds, missing_rows(data, options)
    for name in {name for name, _ in waiting} - TRACES.keys():
        if data[name]:
            data.built_in.require_same_jobs(load_scenario(name))
        else:
            data.built_in.fingerprints[name] = protocol.fingerprint(load_scenario(name))
    running: dict[Future[Score], tuple[str, str, float]] = {}
    with ProcessPoolExecutor(options.workers) as pool:
        while running or (waiting and time.time() < deadline):
            while waiting and len(running) < options.workers and time.time() < deadline:
                name, policy = waiting.pop(0)
                to_beat = min((score.costs[0][0] for score in data[name].values() if score.costs), default=math.inf)
                running[pool.submit(score_row, name, policy, to_beat, options)] = name, policy, time.time()
            for done in wait(running, return_when=FIRST_COMPLETED).done:
                name, policy, began = running.pop(done)
                try:
                    score = done.result()
                except Exception as error:
                    score = Score("failed", note=repr(error))
                print(f"{name}, {policy}: {score.cost or score.status}, {time.time() - began:.1f} s", flush=True)
                if score.status == "failed":  # it stays absent, and the next run tries it again
                    print(f"    {score.note}")
                else:
                    data[name][policy] = score
                    data.save()
    print(f"{len(missing_rows(data, options))} of the rows asked for are still missing")


def read_options() -> argparse.Namespace:
    named = [name for name, entry in catalogue().items() if entry.by_default]
    policies = list(dict.fromkeys((*ALWAYS, *named, *AGENTS)))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help="built-in scenarios and logs (default: all)")
    choice: dict[str, Any] = {"action": "extend", "nargs": "+", "choices": [*policies, "named"], "metavar": "NAME"}
    parser.add_argument("--policy", **choice, help='policies and agents, or "named" for all but agents (default: all)')
    parser.add_argument("--forget", **choice, help="drop these rows, and measure nothing")
    parser.add_argument(
        "--logs", type=Path, help="the folder of the public logs; without it their rows stay as they are"
    )
    parser.add_argument("--seeds", type=int, default=1, help="trainings of each agent")
    parser.add_argument("--data", type=Path, help="a folder to keep the two files in, for a trial")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="rows at a time")
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no row after this long")
    parser.add_argument("--publish", action="store_true", help="then write the tables and pictures in docs/")
    options = parser.parse_args()
    known = list(dict.fromkeys((*SUITES["v2"], *built_in_scenarios(), *(TRACES if options.logs else ()))))
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"{unknown[0]} is not a built-in scenario; for one of {', '.join(TRACES)}, give --logs")
    if options.data and options.publish:
        parser.error("the manual shows the data that ships; leave out --data or --publish")

    def expanded(names: list[str]) -> list[str]:
        groups = (policies[: -len(AGENTS)] if name == "named" else [name] for name in names)
        return list(dict.fromkeys(name for group in groups for name in group))

    options.names = list(dict.fromkeys(options.names)) or known
    options.policy, options.forget = expanded(options.policy or policies), expanded(options.forget or [])
    return options


def main() -> None:
    options = read_options()
    data = Data(options.data)
    if options.forget:
        for name in options.names:
            for policy in options.forget:
                data[name].pop(policy, None)
        data.save()
    else:
        fill(data, options)
    if options.publish:
        publish(data.built_in.scores | data.logs.scores)


if __name__ == "__main__":
    main()
