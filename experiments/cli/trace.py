"""`dispatchgym trace`: describe a workload."""

import io
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from ...envs import InputError
from ...envs.files.atomic import write_atomically
from ..workload.summary import RATE_BINS, summarise
from .log_options import check_output, replay_scenario, tell_unit_doubt
from .output import number, show_json, show_table, tell_doubts


def run(options: Namespace) -> None:
    """Print the rate, burstiness and sizes of the log that `options` name, and with `--plot` draw them."""
    if options.plot:
        check_output(options.plot, options)
        if Path(options.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot {options.plot}: the name must end in .png, .svg or .pdf")
    scenario = replay_scenario(options, stream=sys.stderr if options.json else sys.stdout, finds_servers=False)
    has_fleet = options.servers or options.speed or options.load
    capacity = scenario.k * scenario.servers[0].speed if has_fleet else None
    summary = summarise(scenario.workload, capacity)
    tell_doubts(scenario)
    tell_unit_doubt(scenario, options)
    if options.plot:
        from ..workload.plots import plot_workload  # it brings matplotlib

        image, path = io.BytesIO(), Path(options.plot)
        plot_workload(scenario.workload, Path(options.file).name, capacity).savefig(image, format=path.suffix[1:])
        write_atomically(path, image.getvalue())
    if options.json:
        reading = scenario.workload.reading
        show_json({**asdict(summary), "read": reading and asdict(reading)})
        return
    busiest = f"in the busiest 1/{RATE_BINS} of the time"
    figures = {
        "span (s)": summary.span,
        "jobs per second": summary.rate,
        f"  {busiest}": summary.peak_rate,
        "jobs per batch": summary.mean_batch,
        "gaps: variance / mean² (Poisson: 1)": summary.gap_scv,
        "counts: variance / mean (Poisson: 1)": summary.dispersion,
        "size: mean": summary.size_mean,
        "  variance / mean²": summary.size_scv,
        **{f"  {name}": size for name, size in summary.size_percentiles.items()},
        **({"load": summary.load, f"  {busiest} ": summary.peak_load} if capacity else {}),
    }
    show_table(("jobs", f"{summary.jobs:,}"), [(name, number(x)) for name, x in figures.items()])
    print(summary.verdict)
