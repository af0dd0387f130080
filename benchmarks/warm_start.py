"""The steps that PPO needs to come within 5% of the best known cost, from its warm start and from none.

    python benchmarks/warm_start.py scenarios|switches [--out FILE.jsonl] [--seconds S] [--publish]

The warm agent has its default settings, and the cold one the best of `TUNINGS` on a seed of its own. `switches` tries
each use of the warm start alone. Each finished run is a line of the file, and is not run again. --publish writes the
table into docs/warm-start.md.

Only the warm agent plans, so the ratio of steps measures the planner, and not the start.
"""

import argparse
import json
import math
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from pages import markdown, publish

from dispatchgym.agents import Checkpoint, Task, afterstate
from dispatchgym.agents.neural import PPO, PPOSettings
from dispatchgym.agents.selection.warm_starts import default_warm_start
from dispatchgym.analytic import Policy, make_policy
from dispatchgym.envs import NotApplicable, load_scenario, simulate
from dispatchgym.envs.simulation.estimates import half_width

NAMES = "two-servers busy-2 busy-4 heavy-2 slowdown batches unequal-speeds deadlines energy multi-core".split()  # noqa: SIM905
SMALL = {"num_envs": 32, "n_steps": 32, "batch_size": 256, "gae_lambda": 0.5}
TUNINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "small": SMALL,
    "bold": SMALL | {"n_epochs": 4, "learning_rate": 0.02, "ent_coef": 0.1},
}
TUNED_ON = "two-servers", "slowdown", "batches", "unequal-speeds"
OFF = dict.fromkeys(("planning", "features", "prior", "critic", "shaping"), False)
ARMS: dict[str, dict[str, Any]] = {
    "cold": {},
    "warm": {},
    "all but `planning`": {"planning": False},
    "only `planning`": OFF | {"planning": True, "critic": True},
}
ARMS |= {f"only `{switch}`": OFF | {switch: True} for switch in ("features", "prior", "critic", "shaping", "cloning")}
SEEDS, TUNING_SEED, TO_THE_END = range(5), 99, range(1)
# The learning rate falls over the run, so a short run gets there sooner if it does at all. It is tried first.
FIRST, SHORT, CAP, NEAR = 1024, 65_536, 524_288, 1.05
SCORED_AT = sorted({0, *(FIRST * round(2 ** (n / 2)) for n in range(19))})
JOBS, GLANCE, FRESH_SEED = 120_000, 10_000, 2024
Line, Key = dict[str, Any], tuple[Any, ...]


class ReachedError(Exception):
    """Ends a run."""


@cache
def start_of(name: str) -> Policy:
    return make_policy(default_warm_start(load_scenario(name))[0], name)


def cost(name: str, policy: Any, jobs: int) -> float:
    return simulate(name, policy, jobs=jobs, reps=1, seed=FRESH_SEED, workers=1).costs[0]


def references(name: str) -> Line:
    """The costs, at a glance and in full, of the start and of the best policies that are known."""
    scenario, start, learner, seen = load_scenario(name), start_of(name), afterstate.LEARNER, list[Checkpoint]()
    settings, policies = learner.settings(), {"start": start}
    if scenario.observe == "sizes":
        learner.learn(Task(scenario, start, settings, learner.default_steps(scenario), 0, 1 << 129, seen.append))
        policies["afterstate"] = learner.rule(scenario, start, settings, seen[-1].weights)
    with suppress(NotApplicable):
        policies["pretrained"] = make_policy("pretrained", scenario)
    costs = {label: [cost(name, policy, jobs) for jobs in (GLANCE, JOBS)] for label, policy in policies.items()}
    return costs | {"best": min(costs.values(), key=lambda pair: pair[1])}


def train(name: str, arm: str, tuning: str, seed: int, steps: int, best: list[float], to_the_end: bool) -> Line:
    """The "steps" to the goal if it was reached, the CPU "seconds" until then, and the cost at the "end"."""
    scenario, start, line = load_scenario(name), None if arm == "cold" else start_of(name), Line()
    settings = PPOSettings.parse(TUNINGS[tuning] | ARMS[arm] | {"stride": FIRST, "checkpoints": CAP})
    due, began = list(SCORED_AT), math.nan

    def score(checkpoint: Checkpoint) -> None:
        nonlocal began
        now = time.process_time()
        began = began if checkpoint.steps else now
        if checkpoint.steps < due[0] or not (checkpoint.steps or (start and settings.prior)):
            return
        due[:] = [at for at in due if at > checkpoint.steps]
        policy = PPO.rule(scenario, start, settings, checkpoint.weights)
        near = not line and cost(name, policy, GLANCE) < 1.1 * NEAR * best[0]
        if near and cost(name, policy, JOBS) <= NEAR * best[1]:
            line.update(steps=checkpoint.steps, seconds=now - began)
        if to_the_end and checkpoint.steps >= steps:
            line["end"] = cost(name, policy, JOBS) / best[1]
        elif line and not to_the_end:
            raise ReachedError
        began += time.process_time() - now

    with suppress(ReachedError):
        PPO.learn(Task(scenario, start, settings, steps, seed, seed + (1 << 128), score))
    return line


def run(key: Key, best: list[float], deadline: float) -> Line | None:
    """A key is a scenario, for its references, or that with an arm, a tuning and a seed."""
    if time.time() > deadline:
        return None
    if len(key) == 1:
        return references(*key)
    name, arm, tuning, seed = key
    line, to_the_end = (
        train(name, arm, tuning, seed, SHORT, best, False),
        seed in TO_THE_END and arm in ("cold", "warm"),
    )
    return train(name, arm, tuning, seed, CAP, best, to_the_end) | line if to_the_end or not line else line


class Study:
    def __init__(self, file: Path, seconds: float, pool: ProcessPoolExecutor) -> None:
        self.file, self.deadline, self.pool = file, time.time() + seconds, pool
        lines = map(json.loads, file.read_text().splitlines() if file.exists() else [])
        self.done = {tuple(line["run"]): line for line in lines}

    def lines(self, keys: Iterable[Key]) -> list[Line]:
        keys = list(keys)
        missing = [key for key in keys if key not in self.done]
        bests = [self.done[key[:1]]["best"] if len(key) > 1 else [] for key in missing]
        for key, line in zip(missing, self.pool.map(run, missing, bests, [self.deadline] * len(bests)), strict=True):
            if line is None:
                raise SystemExit("Out of time; run it again to go on.")
            self.done[key] = line
            with self.file.open("a") as file:
                print(json.dumps({"run": key} | line), file=file)
        return [self.done[key] for key in keys]

    def tuning(self) -> str:
        return min(TUNINGS, key=lambda own: logs(self.lines((n, "cold", own, TUNING_SEED) for n in TUNED_ON)).mean())

    def arm(self, names: list[str], arm: str) -> dict[str, list[Line]]:
        """Without the planner, the cold agent's settings are the ones that were tuned."""
        tuning = "default" if arm in ("warm", "only `planning`") else self.tuning()
        self.lines((name, arm, tuning, seed) for name in names for seed in SEEDS)
        return {name: self.lines((name, arm, tuning, seed) for seed in SEEDS) for name in names}


def logs(lines: list[Line]) -> Any:
    """Of the steps. A run that never got there counts as the cap, and one that began there as one rollout."""
    return np.log([max(line.get("steps", CAP), FIRST) for line in lines])


def steps_cell(lines: list[Line]) -> str:
    missed = sum("steps" not in line for line in lines)
    return f"{np.exp(logs(lines).mean()) / 1000:.1f}" + f" ({missed} capped)" * (missed > 0)


def end_cell(lines: list[Line]) -> str:
    return f"{geometric_mean(line['end'] for line in lines if 'end' in line):.3f}"


def scenarios(study: Study) -> str:
    known = dict(zip(NAMES, study.lines((name,) for name in NAMES), strict=True))
    warm, cold = study.arm(NAMES, "warm"), study.arm(NAMES, "cold")
    print(f"The cold agent's settings: {study.tuning()}.")
    gaps, rows = {name: logs(warm[name]) - logs(cold[name]) for name in NAMES}, []
    for name, costs in known.items():
        start, pretrained = (
            f"{costs[p][1] / costs['best'][1]:.3f}" if p in costs else "" for p in ("start", "pretrained")
        )
        steps = steps_cell(warm[name]), steps_cell(cold[name]), f"{np.exp(gaps[name].mean()):.3f}"
        rows.append([f"`{name}`", *steps, start, end_cell(warm[name]), end_cell(cold[name]), pretrained])
    learning = [name for name, costs in known.items() if costs["start"][1] > NEAR * costs["best"][1]]
    for title, names in (f"All {len(NAMES)}", NAMES), (f"The {len(learning)} whose start is not there yet", learning):
        by_seed = np.mean([gaps[name] for name in names], 0)
        mean, low, high = np.exp(by_seed.mean() + np.array([0, -1, 1]) * (half_width(by_seed) or 0.0))
        rows.append([f"**{title}**", "", "", f"**{mean:.3f}** ({low:.3f} to {high:.3f})", "", "", "", ""])
    pairs = [pair for name in learning for pair in zip(warm[name], cold[name], strict=True)]
    times = [w["seconds"] / c["seconds"] for w, c in pairs if "seconds" in w and "seconds" in c]
    print(f"CPU time, warm to cold, in the {len(times)} pairs of runs that both got there: {geometric_mean(times):.2f}")
    heads = ["Scenario", "Warm, planner: thousand steps", "Cold, no planner: thousand steps", "Ratio"]
    return markdown([*heads, "Cost of the start", "Warm, at the end", "Cold, at the end", "`pretrained`"], rows)


def switches(study: Study) -> str:
    study.lines((name,) for name in TUNED_ON)
    rows = [[arm, *map(steps_cell, study.arm(["two-servers"], arm).values())] for arm in ARMS]
    return markdown(["Agent", "Thousand steps on `two-servers`"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["scenarios", "switches"])
    parser.add_argument("--out", type=Path, default=Path("runs/warm_start.jsonl"))
    parser.add_argument("--workers", type=int, default=2, help="runs at a time")
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no run after this long")
    parser.add_argument("--publish", action="store_true")
    options = parser.parse_args()
    options.out.parent.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.workers) as pool:
        table = (scenarios if options.study == "scenarios" else switches)(Study(options.out, options.seconds, pool))
    print(table)
    if options.publish:
        publish("warm-start.md", options.study, table)


if __name__ == "__main__":
    main()
