"""`dispatchgym run`: an experiment file."""

import os
import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

HELP = "run an experiment file, or resume it"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("experiment", help="a TOML file")
    command.add_argument("--out", required=True, metavar="DIR", help="the folder to write to, or to resume")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=os.cpu_count() or 1, help="processes (default: one to a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    command.add_argument("--json", action="store_true", help="print one JSON object")


def run(options: Namespace) -> None:
    from ...envs.errors import check_count
    from ..report.events import write_events
    from ..report.page import shown
    from ..report.results import leaderboard, tidy
    from ..report.summary import write_report
    from ..report.tables import write_tables
    from ..sweeps.cells import plan
    from ..sweeps.experiment import load_experiment
    from ..sweeps.folder import locked, store, stored
    from ..sweeps.workers import on_cluster, on_processes
    from .output import progress_bar, show_json, show_table

    path, out, workers = Path(options.experiment), Path(options.out), check_count("--workers", options.workers)
    experiment = load_experiment(path)
    cells = plan(experiment, path.parent)
    with locked(out):
        outcomes = {cell.key: outcome for cell in cells if (outcome := stored(out, cell))}
        left = list({cell.key: cell for cell in cells if cell.key not in outcomes}.values())
        print(f"{len(outcomes):,} cells are stored, {len(left):,} to run.", file=sys.stderr)
        work = on_cluster(left, options.scheduler) if options.scheduler and left else on_processes(left, workers)
        with closing(work), progress_bar("running", len(left)) as progress:
            for cell, outcome in work:
                if outcome.status != "failed":
                    store(out, cell, outcome)
                outcomes[cell.key] = outcome
                progress(1)
        finished = [(cell, outcomes[cell.key]) for cell in cells]
        rows = tidy(finished, experiment.baseline)
        board = leaderboard(rows)
        facts = {"experiment": experiment.model_dump(mode="json"), "reference": experiment.baseline}
        write_tables(out, "results", "experiment", rows, **facts, leaderboard=board)
        write_report(out, experiment, rows)
        write_events(out / "tensorboard", experiment, finished, rows)
    if options.json:
        show_json({"reference": experiment.baseline, "computed": len(left), "leaderboard": board, "rows": rows})
    else:
        header = ("policy", f"ratio to {experiment.baseline} (interquartile mean)", "cells with no ratio")
        show_table(header, [(e["policy"], shown(e["iqm"] and round(e["iqm"], 4)), str(e["missing"])) for e in board])
        print(f"Open {out / 'report.html'}, or: tensorboard --logdir {out}")
    if failed := [row for row in rows if row["status"] == "failed"]:
        for row in failed:
            print(f"{row['point']}: {row['policy']}: {row['note']}", file=sys.stderr)
        raise SystemExit(f"dispatchgym: {len(failed):,} of {len(rows):,} cells failed; run again to retry only those")
