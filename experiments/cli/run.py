"""`dispatchgym run`: an experiment file."""

import os
import shlex
import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..report.results import Finished, Row
    from ..sweeps.cells import Cell
    from ..sweeps.experiment import Experiment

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
    from ..sweeps.cells import plan
    from ..sweeps.experiment import load_experiment
    from ..sweeps.folder import locked
    from .output import show_json

    path, out, workers = Path(options.experiment), Path(options.out), check_count("--workers", options.workers)
    experiment = load_experiment(path)
    cells = plan(experiment, path.parent)
    with locked(out):
        finished, computed = _finish(cells, out, workers, options.scheduler)
        rows, board = _publish(out, experiment, finished)
    if options.json:
        show_json({"reference": experiment.baseline, "computed": computed, "leaderboard": board, "rows": rows})
    else:
        _show(rows, board, experiment.baseline)
        print(f"Open {out / 'report.html'}, or: tensorboard --logdir {shlex.quote(str(out))}")
        print("TensorBoard's smoothing bends these curves; add ?smoothing=0 to its address.")
    if failed := [row for row in rows if row["status"] == "failed"]:
        for row in failed:
            print(f"{row['point']}: {row['policy']}: {row['note']}", file=sys.stderr)
        raise SystemExit(f"dispatchgym: {len(failed):,} of {len(rows):,} cells failed; run again to retry only those")


def _finish(cells: "list[Cell]", out: Path, workers: int, scheduler: str | None) -> "tuple[Finished, int]":
    """Every cell's outcome, and how many had to be computed."""
    from ..sweeps.folder import store, stored
    from ..sweeps.workers import on_cluster, on_processes
    from .output import progress_bar

    outcomes = {cell.key: outcome for cell in cells if (outcome := stored(out, cell))}
    left = list({cell.key: cell for cell in cells if cell.key not in outcomes}.values())
    print(f"{len(outcomes):,} cells are stored, {len(left):,} to run.", file=sys.stderr)
    work = on_cluster(left, scheduler) if scheduler and left else on_processes(left, workers)
    try:
        with closing(work), progress_bar("running", len(left)) as progress:
            for cell, outcome in work:
                if outcome.status != "failed":
                    store(out, cell, outcome)
                outcomes[cell.key] = outcome
                progress(1)
    except KeyboardInterrupt:
        kept = sum(outcome.status != "failed" for outcome in outcomes.values())
        print(f"Stopped after {kept:,} of {len(cells):,} cells; the same command resumes.", file=sys.stderr)
        raise
    return [(cell, outcomes[cell.key]) for cell in cells], len(left)


def _publish(out: Path, experiment: "Experiment", finished: "Finished") -> "tuple[list[Row], list[Row]]":
    from ..report.events import write_events
    from ..report.results import leaderboard, tidy
    from ..report.summary import write_report
    from ..report.tables import write_tables

    rows = tidy(finished, experiment.baseline)
    board = leaderboard(rows, finished, experiment.baseline)
    facts = {"experiment": experiment.model_dump(mode="json"), "reference": experiment.baseline, "leaderboard": board}
    write_tables(out, "results", "experiment", rows, **facts, scenarios={c.place: c.scenario for c, _ in finished})
    write_report(out, experiment, rows, finished, board)
    write_events(out / "tensorboard", experiment, finished, rows)
    return rows, board


def _show(rows: "list[Row]", board: "list[Row]", reference: str) -> None:
    from ..report.page import shown
    from ..report.summary import caveats, standings
    from .output import show_table

    if table := standings(board, reference):
        print("Interquartile means over all points and training seeds; lower is better.")
        show_table(list(table[0]), [list(map(shown, line.values())) for line in table])
    for caveat in caveats(rows, reference):
        print(caveat)
