"""`dispatchgym trace`: describe a workload."""

import io
import sys
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import TextIO

from ...envs import InputError, Scenario
from ...envs.distributions.conversations import MOST_BLOCKS
from ...envs.files.atomic import write_atomically
from ...envs.traces.prompts import OF_REQUESTS
from ..workload.doubts import statement
from ..workload.requests import PromptSummary, summarise_prompts, work_of
from ..workload.summary import RATE_BINS, summarise
from .log_options import check_output, replay_scenario, requests_scenario, tell_unit_doubt
from .output import number, show_json, show_table, tell_doubts


def run(options: Namespace) -> None:
    """Print the rate, burstiness and sizes of the log that `options` name, and with `--plot` draw them."""
    if options.plot:
        check_output(options.plot, options)
        if Path(options.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot {options.plot}: the name must end in .png, .svg or .pdf")
    scenario = _replay(options, sys.stderr if options.json else sys.stdout)
    has_fleet = options.servers or options.speed or options.load
    capacity = scenario.k * scenario.servers[0].speed if has_fleet and not scenario.llm else None
    summary = summarise(scenario.workload, capacity)
    prompts = summarise_prompts(scenario.workload) if scenario.llm else None
    if prompts and has_fleet:
        of_work = summarise(*work_of(scenario))
        summary = replace(summary, load=of_work.load, peak_load=of_work.peak_load)
    tell_doubts(scenario)
    if not prompts:
        tell_unit_doubt(scenario, options)
    if options.plot:
        from ..workload.plots import plot_workload  # it brings matplotlib

        image, path = io.BytesIO(), Path(options.plot)
        plot_workload(scenario.workload, Path(options.file).name, capacity).savefig(image, format=path.suffix[1:])
        write_atomically(path, image.getvalue())
    if options.json:
        reading = scenario.workload.reading
        more = {"prompts": asdict(prompts)} if prompts else {}
        show_json({**asdict(summary), **more, "read": reading and asdict(reading)})
        return
    busiest = f"in the busiest 1/{RATE_BINS} of the time"
    figures = {
        "span (s)": summary.span,
        "jobs per second": summary.rate,
        f"  {busiest}": summary.peak_rate,
        "jobs per batch": summary.mean_batch,
        "gaps: variance / mean² (Poisson: 1)": summary.gap_scv,
        "counts: variance / mean (Poisson: 1)": summary.dispersion,
        "output: mean" if prompts else "size: mean": summary.size_mean,
        "  variance / mean²": summary.size_scv,
        **{f"  {name}": size for name, size in summary.size_percentiles.items()},
        **(_prompt_figures(prompts) if prompts else {}),
        **({"load": summary.load, f"  {busiest} ": summary.peak_load} if has_fleet else {}),
    }
    show_table(("jobs", f"{summary.jobs:,}"), [(name, number(x)) for name, x in figures.items()])
    print(summary.verdict)


def _replay(options: Namespace, stream: TextIO) -> Scenario:
    """A log with no size of its own is read as requests to a language model, if it has their columns."""
    if not (options.prompt or options.blocks):
        try:
            return replay_scenario(options, stream=stream, finds_servers=False)
        except InputError as error:
            if OF_REQUESTS not in str(error):
                raise
    if options.speed is not None:
        raise InputError("a replica of a language model has no --speed; for plain servers, name the work with --size")
    scenario = requests_scenario(options, [options.file, *options.more_files], {"blocks": MOST_BLOCKS})
    assert scenario.trace is not None
    print(statement(scenario.trace), file=stream)
    return scenario


def _prompt_figures(prompts: PromptSummary) -> dict[str, float]:
    return {
        "prompt: mean": prompts.mean,
        **{f"  {name} ": tokens for name, tokens in prompts.percentiles.items()},
        "  share that an endless cache hits": prompts.reuse,
        "blocks of the largest request": prompts.most_blocks,
    }
