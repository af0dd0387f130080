"""The commands for learning: `train`, `demo` and `record`."""

import math
import shlex
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from ...agents.saving.agent import RECORD
from ...analytic.catalogue import is_policy_name
from ...envs import InputError, load_scenario
from ...envs.files.toml import read_toml
from ..datasets import record_dataset
from ..demo import PICTURE, SCENARIO, STEPS, demo
from ..training import train
from ..training.charts import MAP
from .output import number, progress_bar, rank, show_json, show_results, show_table, tell_replay

_DEMO_POLICIES = {
    "afterstate": "values learned with the model, from bands",
    "ppo-warm": "PPO, from bands",
    "ppo-cold": "the same PPO, from nothing",
    "bands": "the warm start: a formula from queueing theory",
    "dice": "a tuned rule that keeps one queue short",
    "fpi": "one step of policy iteration from a random split",
    "lwl": "the least work left",
}


def _settings(options: Namespace) -> dict[str, Any]:
    settings = read_toml(Path(options.settings)) if options.settings else {}
    for setting in options.set:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--set {setting}: write it as KEY=VALUE")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = text
        settings[key.replace("-", "_")] = value
    return settings


def run(options: Namespace) -> None:
    """Train an agent, and print its results."""
    scenario, out = load_scenario(options.scenario), Path(options.out)
    if (out / RECORD).exists() and not (options.force or options.resume):
        raise InputError(f"{out / RECORD} exists; choose another --out, --resume it, or replace it with --force")
    with progress_bar("training") as progress:
        report = train(
            scenario,
            out,
            options.warm_start,
            options.steps,
            options.seed,
            progress,
            agent=options.agent,
            settings=_settings(options),
            resume=options.resume,
            workers=options.workers,
            score=options.score,
            baselines=options.baseline,
            validation_jobs=options.validation_jobs,
            force=options.force,
            name=options.name,
            charts=options.charts,
            select=False if options.last else None,
        )
    if "results" in report:
        tell_replay(scenario.for_scoring())
    if options.json:
        show_json(report)
    else:
        _tell(report, scenario.trace, out)


def _cheaper_baseline(report: dict[str, Any]) -> str | None:
    totals = {row["policy"]: sum(row["costs"]) for row in report.get("results", ()) if row["stable"]}
    own = totals.pop(report["agent"], math.inf)
    totals.pop(f"{report['agent']}-last", None)
    best = min(totals, key=totals.__getitem__, default=None)
    return best if best and totals[best] < (0.95 * own if own > 0 else 1.05 * own) else None


def _tell_of_planning(report: dict[str, Any]) -> None:
    if report.get("planned"):
        imagined = f", and imagined {used['imagined']:,} more arrivals" if (used := report.get("transitions")) else ""
        print(f"It planned with the model of the queues{imagined}.")
        if report["agent"] == "ppo":
            print("That is the method of --agent lspi. For model-free PPO, add --set planning=false.")
    elif "transitions" in report and report["settings"].get("planning") is True:  # earlier runs stored true unasked
        print("It did not plan. That needs critic=true, a value function in any warm start, and a scenario for lspi.")


def _tell(report: dict[str, Any], trace: Any, out: Path) -> None:
    scored = ""
    if "results" in report:
        show_results(report["results"], report["reference"])
        scored = ", scored on the log that it learned from, which flatters it" if trace else ", scored on fresh jobs"
        if trace and trace.split and trace.part != "early":
            scored = ", scored on the held-out part of the log"
    print(f"{report['agent']} is the checkpoint at {report['steps']:,} of {report['trained_steps']:,} steps{scored}.")
    _tell_of_planning(report)
    if starts := report.get("starts"):
        print(f"Of the {len(starts)} named policies that it tried, {next(iter(starts))} did best in validation.")
    if "chosen" in report:
        print(f"It chose {report['chosen']}.")
    if report["steps"] == 0 < report["trained_steps"]:
        print("No checkpoint clearly beat the untrained start, so that was kept.")
    elif report["steps"] == 0:
        print("It is only the untrained start.")
    if better := _cheaper_baseline(report):
        start = f", or train again with --warm-start {better}" if is_policy_name(better) else ""
        print(f"{better} cost over 5% less on these jobs; use it{start}.")
    for entry in report["run_off"]:
        if entry["unsafe"]:
            print(f"The checkpoint at {entry['steps']:,} steps {entry['verdict']}.")
    if report["interrupted"]:
        print("Training was interrupted; add --resume to go on.")
    if (out / MAP).exists():
        print(f"See its decisions: {out / MAP}")
    print(f"See its learning curve over the baselines: tensorboard --logdir {shlex.quote(report['charts'])}")


def run_demo(options: Namespace) -> None:
    """Run the demo, and print its table with the best policy first."""
    steps = STEPS if options.steps is None else options.steps
    with progress_bar("training three agents") as progress:
        report = demo(options.out, steps, workers=options.workers, force=options.force, progress=progress)
    if options.json:
        show_json(report)
        return
    print(
        f"Each agent learned from {steps:,} jobs of {SCENARIO}. All policies were then scored on the same fresh jobs."
    )
    print(f"The learning curves are in {Path(options.out, PICTURE)}, and in: tensorboard --logdir {options.out}")
    print("ppo-warm and ppo-cold differ only in the warm start. Neither plans with the model of the queues.")
    lines = [
        (r["policy"], number(r["cost"], r["ci95"]), number(r["ratio"], r["ratio_ci95"]), _DEMO_POLICIES[r["policy"]])
        for r in sorted(report["results"], key=rank)
    ]
    show_table(("policy", "mean sojourn", f"ratio to {report['reference']}", "what it is"), lines)


def record(options: Namespace) -> None:
    """Record a Minari dataset, and say where it is."""
    settings = {name: getattr(options, name) for name in ("episodes", "episode_length", "seed", "out")}
    with progress_bar("recording") as progress:
        dataset = record_dataset(options.scenario, options.policy, options.dataset, **settings, progress=progress)
    path = Path(dataset.spec.data_path).parent
    episodes, steps = int(dataset.total_episodes), int(dataset.total_steps)
    if options.json:
        show_json({"dataset": dataset.id, "path": str(path), "episodes": episodes, "steps": steps})
        return
    print(f"Recorded {steps:,} jobs in {episodes:,} episode{'s' if episodes > 1 else ''}, in {path}")
    where = f", with MINARI_DATASETS_PATH set to {options.out}" if options.out else ""
    print(f'Open it with minari.load_dataset("{dataset.id}"){where}')
