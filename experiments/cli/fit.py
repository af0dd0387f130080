"""`dispatchgym fit`: write a scenario for a log."""

import shlex
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...envs import InputError, Scenario
from ...envs.errors import printable
from ..workload.fitting import SizeLaw
from ..workload.scenario_file import Fitted, write_scenario
from .log_options import check_output, replay_scenario, tell_unit_doubt
from .output import number, show_json, show_table, tell_doubts

if TYPE_CHECKING:
    from ..advising.calibration import Calibration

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


def _calibrated(log: Scenario, options: Namespace) -> "Calibration | None":
    """None unless the log has a server and a latency for each job.

    A column such as "host" may be no server. So one that was only found must give a trusted fit, or explain the
    latencies by the sizes, before it takes the place of the log's own sizes.
    """
    assert log.trace is not None
    jobs = log.trace.read()
    if jobs.routes is None or jobs.latencies is None:
        return None
    from ..advising.calibration import calibrate  # the package brings matplotlib and the learners
    from ..advising.evidence import sizes_are_latencies
    from ..advising.given import Given

    given = Given(**{name: getattr(options, name) for name in Given.__dataclass_fields__})
    observe = "sizes" if log.trace.estimate else "counts"
    found = calibrate(log.replace(observe=observe, cost={"of": "sojourn"}), given)
    if found.trusted or not found.recovered or options.server or sizes_are_latencies(log.trace, jobs):
        return found
    assert jobs.reading is not None
    column = printable(f"{jobs.reading.columns['server']!r:.80}")
    print(f"{column} gives no trusted fit of the servers, and is left out; --server says why.", file=sys.stderr)
    return None


def _as_given(log: Scenario, options: Namespace, servers: int) -> Scenario:
    def given(**flags: str) -> dict[str, Any]:
        return {key: getattr(options, flag) for key, flag in flags.items() if getattr(options, flag) is not None}

    server = log.servers[0].replace(count=servers, **given(slots="slots", contention="contention"))
    return log.replace(servers=[server], dispatcher=given(count="dispatchers", hold="hold"))


def _fleet(found: "Calibration") -> list[dict[str, Any]]:
    servers = zip(found.names, found.scenario.fleet, found.loads, strict=True)
    return [
        {"name": name, "speed": one.speed, "slots": one.slots, "contention": one.contention, "load": load}
        for name, one, load in servers
    ]


def _tell_fleet(found: "Calibration") -> None:
    rows = [(printable(name), *map(number, figures)) for name, *figures in map(dict.values, _fleet(found))]
    show_table(("server", "speed", "slots", "contention", "load"), rows)
    print("Assumed:", *found.assumptions, sep="\n- ")


def run(options: Namespace) -> None:
    """Write the scenario file for the log that `options` name, and print how near its model comes to the log."""
    if options.replay and options.arrivals:
        raise InputError("--replay keeps the log's own arrivals, and --arrivals models them; leave one out")
    check_output(options.out, options)
    replay = replay_scenario(options, options.split, finds_servers=options.speed is None)
    found = _calibrated(replay, options)
    warnings = [*found.reasons, *found.warnings] if found else []
    print(*(f"{printable(warning)}\n" for warning in warnings), sep="", end="", file=sys.stderr)
    has_fleet = found is not None and bool(found.names)
    if found and has_fleet:
        replay = found.scenario
    else:
        replay = _as_given(replay, options, found.scenario.k if found else replay.k)
        tell_unit_doubt(replay, options)
    replays = options.replay or (has_fleet and not (options.law or options.arrivals))
    if replays and options.split is None:
        assert replay.trace is not None
        replay = replay.replace(trace=replay.trace.replace(split=0.5))
    law: SizeLaw | None = None if replays else options.law or "empirical"
    fitted = write_scenario(replay, Path(options.out), law, options.order, options.arrivals or "poisson")
    summary, misfit = fitted.summary, fitted.distance
    tell_doubts(replay)
    if options.json:
        trials = {shape: asdict(trial) for shape, trial in fitted.trials.items()}
        model: dict[str, Any] = {"distance": misfit, "arrivals": fitted.arrivals, "nearness": trials}
        if found:
            model |= {"trusted": found.trusted, "warnings": warnings, "today": found.today}
            model["fleet"] = _fleet(found) if has_fleet else []
        show_json({"scenario": fitted.scenario, **model, **asdict(summary)})
        return
    jobs = f"{summary.jobs:,} of {len(replay.workload.sizes):,} jobs"
    print(f"Fitted on {jobs}, which come at {summary.rate:.3g} a second and whose load is {summary.load:.3g}.")
    for reason, count in summary.dropped.items():
        print(f"Rows dropped: {count:,} ({reason}).")
    if misfit is not None:
        print(f"The {law} law is within {misfit:.3f} of the sizes' distribution function.")
    print(summary.verdict + (" --replay writes one." if summary.far_from_poisson and not replays else ""))
    if fitted.arrivals:
        _tell_nearness(fitted, suggest_auto=options.arrivals != "auto")
    if found and has_fleet:
        _tell_fleet(found)
    elif options.servers is None and replay.k == 1:
        print("It has one server, which leaves nothing to choose; say how many you have with --servers.")
    elif summary.load is not None and not 0.05 < summary.load < 1:
        state = "cannot keep up" if summary.load >= 1 else "are nearly always idle"
        print(f"At that load the servers {state}; check --speed, the size that one does in a second, or set --load.")
    print(f"Compare the policies: dispatchgym bench {shlex.quote(options.out)}")
