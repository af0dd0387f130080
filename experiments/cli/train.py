"""`dispatchgym train`: an agent."""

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
from ..training import train
from ..training.charts import MAP
from .output import progress_bar, show_json, show_results, tell_replay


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
    """Train an agent, and print its results.

    Args:
        options: The parsed command line.
    """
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


def _tell(report: dict[str, Any], trace: Any, out: Path) -> None:
    scored = ""
    if "results" in report:
        show_results(report["results"], report["reference"])
        scored = ", scored on the trace that it learned from, which flatters it" if trace else ", scored on fresh jobs"
        if trace and trace.split and trace.part != "early":
            scored = ", scored on the held-out part of the trace"
    print(f"{report['agent']} is the checkpoint at {report['steps']:,} of {report['trained_steps']:,} steps{scored}.")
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
