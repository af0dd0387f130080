"""`dispatchgym train`: an agent."""

import shutil
from argparse import ArgumentParser, Namespace

HELP = "train an agent, and compare it with the baselines"


def add_arguments(command: ArgumentParser) -> None:
    from .main import count

    command.add_argument("scenario", help="a TOML file, or a built-in name")
    command.add_argument("--agent", choices=["ppo"], default="ppo")
    command.add_argument("--warm-start", default="fpi", help="an improved policy, or none (default: fpi)")
    command.add_argument("--steps", type=count, default=2_000_000, help="jobs to learn from (default: 2,000,000)")
    command.add_argument("--seed", type=count, default=0)
    command.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")
    command.add_argument("--force", action="store_true", help="replace earlier output in that folder")
    command.add_argument("--json", action="store_true", help="print one JSON object")


def run(options: Namespace) -> None:
    from ...agents.agent import RECORD
    from ...agents.inputs import make_inputs
    from ...analytic.catalogue import load_settled
    from .. import training
    from .commands import _tell_replay, claim
    from .output import progress_bar, show_json, show_results

    scenario = load_settled(options.scenario)
    warm_start = None if options.warm_start == "none" else options.warm_start
    make_inputs(scenario, warm_start)  # refuse a bad warm start before touching the folder
    record = claim(options, RECORD)
    if record.exists():
        shutil.rmtree(record.parent / "tensorboard", ignore_errors=True)
    with progress_bar("training") as progress:
        report = training.train(scenario, record.parent, warm_start, options.steps, options.seed, progress)
    _tell_replay(scenario.for_scoring())
    if options.json:
        show_json(report)
        return
    show_results(report["results"], report["reference"])
    scored = "on the trace that it learned from, which flatters it" if scenario.trace else "on fresh jobs"
    if scenario.trace and scenario.trace.split and scenario.trace.part != "early":
        scored = "on the held-out part of the trace"
    print(f"ppo is the checkpoint at {report['steps']:,} of {report['trained_steps']:,} steps, scored {scored}.")
    print(f"See its learning curve over the baselines: tensorboard --logdir {options.out}")
