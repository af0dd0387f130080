"""`dispatchgym demo`: three agents over the baselines."""

from argparse import Namespace
from pathlib import Path

from ..demo import PICTURE, SCENARIO, STEPS, demo
from .output import number, progress_bar, rank, show_json, show_table

_WHAT = {
    "afterstate": "learned values, from fpi",
    "ppo-warm": "PPO with a planner, from fpi",
    "ppo-cold": "PPO with no planner, from nothing",
    "optimal": "value iteration on a grid",
    "dice": "a tuned rule that keeps one queue short",
    "fpi": "one step of policy iteration; here the least work left",
    "jsq-d": "the shorter of two queues",
}


def run(options: Namespace) -> None:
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
    print("ppo-warm learns sooner because it plans with the model of the queues, and not because of its start.")
    ranked = sorted(report["results"], key=rank)
    show_table(
        ("policy", "mean wait", f"ratio to {report['reference']}", "what it is"),
        (
            (r["policy"], number(r["cost"], r["ci95"]), number(r["ratio"], r["ratio_ci95"]), _WHAT[r["policy"]])
            for r in ranked
        ),
    )
