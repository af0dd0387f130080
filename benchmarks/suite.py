"""Measure the published results, and write the manual's tables and pictures from them.

    python benchmarks/suite.py [SCENARIO]... [--policy NAME]... [--logs FOLDER] [--seconds S] [--publish]
    python benchmarks/suite.py --forget NAME... [--logs FOLDER]

It makes the runs that the data lacks, and saves each as it ends, so it can be stopped and run again. To redo a policy
or an agent, --forget its rows first. A row on a public log goes to benchmarks/logs.json, and any other to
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

import public_traces
from public_traces import TRACES, public_trace

from dispatchgym.agents.neural.learners import PPO
from dispatchgym.agents.neural.planner import why_no_plan
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import NotApplicable, Scenario, __version__, built_in_scenarios, load_scenario
from dispatchgym.experiments.scoring import Published, Score, load_published, protocol
from dispatchgym.experiments.scoring.entrants import score_entrant
from dispatchgym.experiments.scoring.published import AGENTS, FILE
from dispatchgym.experiments.scoring.scores import NOT_RUN, over_seeds
from dispatchgym.experiments.scoring.standings import best_baseline
from dispatchgym.experiments.scoring.tracks import PUBLISHED_AGENTS, SEEDS, STEPS
from dispatchgym.experiments.suite import SUITES
from dispatchgym.experiments.training import train

LOGS = Path(__file__).with_name("logs.json")
ALWAYS = "jsq", "lwl", "myopic", "sed", "fpi", "bhulai", "pretrained", "dice", "card", "optimal"  # never screened out
BEYOND_CORE = "auto", "ppo", "dqn"  # the agents that get a seed on the rest of v3
SLOW, NEAR = 0.15, 1.15  # CPU seconds for one replication, and a ratio to the best policy on it
Run = tuple[str, str, int]  # a scenario, a policy and a training seed


def cost_to_beat(scores: dict[str, Score]) -> float:
    """The best baseline's on the first replication. A policy far behind an agent may still be the best baseline."""
    best = best_baseline(scores)
    return scores[best].costs[0][0] if best else math.inf


def score_named(scenario: Scenario, name: str, to_beat: float) -> Score:
    """A policy that is both slow and far behind `to_beat` on the first replication is left out."""
    try:
        policy = make_policy(name, scenario)
    except NotApplicable as error:
        return Score("refused", note=str(error).rpartition(f" apply to {scenario.name}: ")[2], version=__version__)
    if name not in ALWAYS and scenario.trace is None:
        protocol.measure(scenario, policy, reps=1, jobs=10, workers=1)  # compiles it
        began = time.process_time()
        cost = protocol.measure(scenario, policy, reps=1, workers=1).cost or math.inf
        if time.process_time() - began > SLOW and cost > NEAR * to_beat:
            return Score("not run", note="slow, and far behind on the first replication", version=__version__)
    return score_entrant(policy, scenario, workers=1)


def score_agent(scenario: Scenario, name: str, seed: int) -> Score:
    """Train one seed, and score it."""
    arguments = PUBLISHED_AGENTS[name].arguments()
    if not arguments["select"]:  # then validation only draws a curve, which nobody will see
        arguments["validation_jobs"] = 100
    if scenario.name in TRACES:
        arguments["settings"] = public_traces.auto_settings(scenario.name)
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        try:
            report = train(scenario, folder, seed=seed, workers=1, score=False, **arguments)
        except NotApplicable as error:
            return Score("refused", note=str(error), version=__version__)
        seconds = round(time.process_time() - began, 1)
        chosen = report.get("chosen") or f"from {report['warm_start'] or 'nothing'}"
        return replace(score_entrant(folder, scenario, workers=1), chosen=chosen, seconds=seconds)


def scenario_of(name: str, options: argparse.Namespace) -> Scenario:
    return public_trace(name, options.logs) if name in TRACES else load_scenario(name)


def score_run(run: Run, to_beat: float, options: argparse.Namespace) -> Score:
    name, policy, seed = run
    scenario = scenario_of(name, options)
    return score_agent(scenario, policy, seed) if policy in AGENTS else score_named(scenario, policy, to_beat)


def with_seed(earlier: Score | None, score: Score) -> Score:
    """An agent's row with one more seed. It keeps one note, each different choice, and the longest time."""
    if earlier is None:
        return score
    if earlier.note and score.costs:
        score = replace(score, note="")
    chosen = "; ".join(dict.fromkeys([*earlier.chosen.split("; "), score.chosen]))
    seconds = max(earlier.seconds or 0, score.seconds or 0)
    return replace(over_seeds([*earlier.by_seed(), score]), chosen=chosen, seconds=seconds)


class Data:
    """The two files, as one table."""

    def __init__(self, folder: Path | None) -> None:
        self.files = [file if folder is None else folder / file.name for file in (FILE, LOGS)]
        self.built_in, self.logs = (load_published(file) if file.exists() else Published() for file in self.files)

    def __getitem__(self, name: str) -> dict[str, Score]:
        return (self.logs if name in TRACES else self.built_in).scores.setdefault(name, {})

    def add(self, run: Run, score: Score) -> None:
        name, policy, _ = run
        self[name][policy] = with_seed(self[name].get(policy), score)
        self.save(name)

    def save(self, name: str) -> None:
        """Write the file that holds this scenario."""
        part, file = (self.logs, self.files[1]) if name in TRACES else (self.built_in, self.files[0])
        part.save(file)


def wanted_seeds(scenario: Scenario, policy: str, options: argparse.Namespace) -> int:
    name = scenario.name
    if policy not in AGENTS:
        tried = policy in ("jsq", "optimal") and name not in TRACES  # also where `bench` leaves them out
        return int(tried or catalogue()[policy].runs_unnamed(scenario))
    if name in SUITES["core"]:
        return options.seeds or SEEDS
    if (name in SUITES["v3"] and policy in BEYOND_CORE) or (name in TRACES and policy == "auto"):
        return options.seeds or 1
    return 0


def missing_runs(data: Data, options: argparse.Namespace) -> list[Run]:
    """Seed by seed, and within a seed in the order of --policy."""
    scenarios, runs = [scenario_of(name, options) for name in options.names], []
    for policy in options.policy:
        for scenario in scenarios:
            row = data[scenario.name].get(policy)
            if row is None or row.seeds:  # or else it was refused or left out
                seeds = range(row.seeds if row else 0, wanted_seeds(scenario, policy, options))
                runs += [(scenario.name, policy, seed) for seed in seeds]
    return sorted(runs, key=lambda run: run[2])


def known_already(data: Data, run: Run) -> Score | None:
    """Where `ppo` cannot plan, and takes as many steps, it is `ppo-warm` seed for seed."""
    name, policy, seed = run
    if policy != "ppo" or len(seeds := data[name].get("ppo-warm", NOT_RUN).by_seed()) <= seed:
        return None
    scenario = load_scenario(name)
    return seeds[seed] if why_no_plan(scenario) and PPO.default_steps(scenario) == STEPS else None


def fill(data: Data, options: argparse.Namespace) -> None:
    deadline, waiting = time.time() + options.seconds, missing_runs(data, options)
    for name in {run[0] for run in waiting} - TRACES.keys():
        if data[name]:
            data.built_in.require_same_jobs(load_scenario(name))
        else:
            data.built_in.fingerprints[name] = protocol.fingerprint(load_scenario(name))
    running: dict[Future[Score], tuple[Run, float]] = {}
    with ProcessPoolExecutor(options.workers) as pool:
        while running or (waiting and time.time() < deadline):
            while len(running) < options.workers and time.time() < deadline:
                busy = {run[:2] for run, _ in running.values()}  # a row's seeds are stored in their order
                if (run := next((run for run in waiting if run[:2] not in busy), None)) is None:
                    break
                waiting.remove(run)
                if known := known_already(data, run):
                    data.add(run, known)
                    continue
                running[pool.submit(score_run, run, cost_to_beat(data[run[0]]), options)] = run, time.time()
            for done in wait(running, return_when=FIRST_COMPLETED).done:
                (name, policy, seed), began = running.pop(done)
                try:
                    score = done.result()
                except Exception as error:
                    score = Score("failed", note=repr(error))
                outcome = f"{score.cost:.4g}" if score.costs else score.status
                print(f"{name}, {policy}, seed {seed}: {outcome}, {time.time() - began:.1f} s", flush=True)
                if not score.seeds:
                    waiting = [run for run in waiting if run[:2] != (name, policy)]
                if score.status == "failed":  # it stays absent, and the next run tries it again
                    print(f"    {score.note}")
                else:
                    data.add((name, policy, seed), score)
    print(f"{len(missing_runs(data, options))} of the runs asked for are still missing")


def read_options() -> argparse.Namespace:
    named = [name for name, entry in catalogue().items() if entry.by_default]
    policies = list(dict.fromkeys((*ALWAYS, *named, *AGENTS)))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help="scenarios, suites and logs (default: all)")
    choice: dict[str, Any] = {"action": "extend", "nargs": "+", "choices": [*policies, "named"], "metavar": "NAME"}
    parser.add_argument("--policy", **choice, help='policies and agents, or "named" for all but agents (default: all)')
    parser.add_argument("--forget", **choice, help="drop these rows, and measure nothing")
    parser.add_argument(
        "--logs", type=Path, help="the folder of the public logs; without it their rows stay as they are"
    )
    parser.add_argument("--seeds", type=int, help=f"trainings of each agent (default: {SEEDS} on core, and else 1)")
    parser.add_argument("--data", type=Path, help="a folder to keep the two files in, for a trial")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="runs at a time")
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no run after this long")
    parser.add_argument("--publish", action="store_true", help="then write the tables and pictures in docs/")
    options = parser.parse_args()
    known = list(dict.fromkeys((*SUITES["v3"], *built_in_scenarios(), *(TRACES if options.logs else ()))))
    names = [name for given in options.names for name in SUITES.get(given, [given])]
    if unknown := [name for name in names if name not in known]:
        parser.error(f"{unknown[0]} is not a built-in scenario; for one of {', '.join(TRACES)}, give --logs")
    if options.data and options.publish:
        parser.error("the manual shows the data that ships; leave out --data or --publish")

    def expanded(names: list[str]) -> list[str]:
        groups = (policies[: -len(AGENTS)] if name == "named" else [name] for name in names)
        return list(dict.fromkeys(name for group in groups for name in group))

    options.names = list(dict.fromkeys(names)) or known
    options.policy, options.forget = expanded(options.policy or policies), expanded(options.forget or [])
    return options


def main() -> None:
    options = read_options()
    data = Data(options.data)
    if options.forget:
        for name in options.names:
            for policy in options.forget:
                data[name].pop(policy, None)
            data.save(name)
    else:
        fill(data, options)
    if options.publish:
        from publishing import publish  # it brings matplotlib

        publish(data.built_in.scores | data.logs.scores)


if __name__ == "__main__":
    main()
