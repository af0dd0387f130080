"""PPO and DQN with default settings on suite v2, against their start and the better of tuned Dice and CARD.

    python benchmarks/neural_suite.py [NAME]... [--agent ppo|dqn]... [--out DIR] [--seconds S] [--publish]

The last checkpoint is scored, with no selection. Each finished run is a file in DIR, and is not run again; so
keep the rivals' files when an agent changes. --publish writes the table into docs/warm-start.md.
"""

import argparse
import json
import math
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

from pages import markdown, publish

from dispatchgym.agents import Agent, Checkpoint, Task
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.selection.warm_starts import default_warm_start
from dispatchgym.analytic import Policy, make_policy
from dispatchgym.envs import NotApplicable, Scenario, load_scenario, simulate
from dispatchgym.experiments.scoring.protocol import scored_jobs
from dispatchgym.experiments.scoring.scores import Score, mean_ratio
from dispatchgym.experiments.suite import SUITES

AGENTS, RIVALS, REPS = ("ppo", "dqn"), ("dice", "card"), 10
Run = dict[str, Any]


def costs(scenario: Scenario, policy: Policy) -> list[float]:
    """Of each replication; empty if the policy is unstable."""
    result = simulate(scenario, policy, jobs=scored_jobs(scenario), reps=REPS, seed=2024, workers=1)
    return list(result.costs) if result.stable else []


def measure(scenario: Scenario, what: str) -> Run:
    """`what` is an agent, a rival or "start". A rival that does not apply has no costs."""
    name = what if what in RIVALS else default_warm_start(scenario)[0]
    try:
        policy, began = make_policy(name, scenario), time.process_time()
    except NotApplicable:
        return {"costs": []}
    if what in AGENTS:
        learner, seen = find_learner(what), list[Checkpoint]()
        settings = learner.settings()
        learner.learn(Task(scenario, policy, settings, learner.default_steps(scenario), 0, 1 << 128, seen.append))
        policy = Agent(name, seen[-1].weights, learner, settings).policy(scenario, inputs=policy)
    seconds = time.process_time() - began
    return {"start": name, "seconds": seconds, "costs": costs(scenario, policy)}


def cell(found: dict[str, Run], agent: str, rivals: tuple[str, ...]) -> str:
    """The ratio to the best of the rivals."""
    if not {agent, *rivals} <= found.keys():
        return "not run"
    if not (stable := [found[rival]["costs"] for rival in rivals if found[rival]["costs"]]):
        return ""
    ours, theirs = (
        Score("scored", (tuple(own),) if own else ()) for own in (found[agent]["costs"], min(stable, key=sum))
    )
    return f"{ratio.value:.3f} ± {ratio.ci95:.3f}" if (ratio := mean_ratio([(ours, theirs)])) else "unstable"


def row(name: str, found: dict[str, Run]) -> list[str]:
    cells = [cell(found, agent, rivals) for agent in AGENTS for rivals in (("start",), RIVALS)]
    seconds = ", ".join(f"{found[agent]['seconds']:.0f}" for agent in AGENTS if agent in found)
    return [f"`{name}`", f"`{found['start']['start']}`", *cells, seconds]


def run(name: str, what: str, out: Path, deadline: float) -> None:
    if time.time() < deadline and not (file := out / f"{name}.{what}.json").exists():
        file.write_text(json.dumps(measure(load_scenario(name), what)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=SUITES["v2"])
    parser.add_argument("--agent", action="append", choices=AGENTS)
    parser.add_argument("--out", type=Path, default=Path("runs/neural_suite"))
    parser.add_argument("--workers", type=int, default=2, help="runs at a time")
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no run after this long")
    parser.add_argument("--publish", action="store_true")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    deadline, rows = time.time() + options.seconds, []
    with ProcessPoolExecutor(options.workers) as pool:
        runs = product(options.names, ("start", *(options.agent or AGENTS), *RIVALS))
        for done in [pool.submit(run, name, what, options.out, deadline) for name, what in runs]:
            done.result()
    for name in options.names:
        files = {what: options.out / f"{name}.{what}.json" for what in ("start", *AGENTS, *RIVALS)}
        if files["start"].exists():
            rows.append(
                row(name, {what: json.loads(file.read_text()) for what, file in files.items() if file.exists()})
            )
    heads = [f"{agent.upper()} to {other}" for agent in AGENTS for other in ("start", "rivals")]
    print(table := markdown(["Scenario", "Start", *heads, "Seconds of PPO, DQN"], rows))
    if options.publish:
        publish("warm-start.md", "suite", table)


if __name__ == "__main__":
    main()
