"""`dispatchgym fit`: write a scenario for a log."""

import shlex
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from ...envs import InputError
from ..workload.scenario_file import Fitted, write_scenario
from .log_options import check_output, replay_scenario, tell_unit_doubt
from .output import show_json, tell_doubts

_FAR = 1.25  # the factor in the waits from which a model is said to mislead


def _tell_nearness(fitted: Fitted, suggest_auto: bool) -> None:
    assert fitted.arrivals is not None
    written = fitted.trials[fitted.arrivals]
    print(f"{'Mean wait':<10}" + "".join(f"{row.policy:>20}" for row in written.waits) + f"{'off by':>10}")
    print(f"{'replay':<10}" + "".join(f"{row.replay:>20.4g}" for row in written.waits))
    for shape, trial in fitted.trials.items():
        cells = (f"{row.model:.4g}" + (f" ± {row.ci95:.2g}" if row.ci95 else "") for row in trial.waits)
        print(f"{shape:<10}" + "".join(f"{cell:>20}" for cell in cells) + f"{f'× {trial.factor:.2f}':>10}")
    print(f"The file has the {fitted.arrivals} model, whose waits are off by a factor of {written.factor:.2f}.")
    if written.factor > _FAR:
        auto = "try --arrivals auto, or " if suggest_auto else ""
        print(f"That is far from the log; {auto}compare policies with --replay.")


def run(options: Namespace) -> None:
    """Write the scenario file for the log that `options` name, and print how near its model comes to the log."""
    if options.replay and options.arrivals:
        raise InputError("--replay keeps the log's own arrivals, and --arrivals models them; leave one out")
    check_output(options.out, options)
    replay = replay_scenario(options, 0.5 if options.replay and options.split is None else options.split)
    tell_unit_doubt(replay, options)
    law = None if options.replay else options.law
    fitted = write_scenario(replay, Path(options.out), law, options.order, options.arrivals or "poisson")
    summary, misfit = fitted.summary, fitted.distance
    tell_doubts(replay)
    if options.json:
        trials = {shape: asdict(trial) for shape, trial in fitted.trials.items()}
        model = {"distance": misfit, "arrivals": fitted.arrivals, "nearness": trials}
        show_json({"scenario": fitted.scenario, **model, **asdict(summary)})
        return
    jobs = f"{summary.jobs:,} of {len(replay.workload.sizes):,} jobs"
    print(f"Fitted on {jobs}, which come at {summary.rate:.3g} a second and whose load is {summary.load:.3g}.")
    for reason, count in summary.dropped.items():
        print(f"Rows dropped: {count:,} ({reason}).")
    if misfit is not None:
        print(f"The {options.law} law is within {misfit:.3f} of the sizes' distribution function.")
    print(summary.verdict + (" --replay writes one." if summary.far_from_poisson and not options.replay else ""))
    if fitted.arrivals:
        _tell_nearness(fitted, suggest_auto=options.arrivals != "auto")
    if options.servers is None:
        print("It has one server, which leaves nothing to choose; say how many you have with --servers.")
    elif summary.load is not None and not 0.05 < summary.load < 1:
        state = "cannot keep up" if summary.load >= 1 else "are nearly always idle"
        print(f"At that load the servers {state}; check --speed, the size that one does in a second, or set --load.")
    print(f"Compare the policies: dispatchgym bench {shlex.quote(options.out)}")
