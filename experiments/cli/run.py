"""`dispatchgym run`: an experiment file."""

import shlex
import sys
from argparse import Namespace
from pathlib import Path

from ...envs.errors import check_count
from ..report.results import Row
from ..running import run_experiment
from ..sweeps.processes import Processes
from .output import progress_bar, show_json, show_table


def run(options: Namespace) -> None:
    """Run the experiment and print its leaderboard. Exits with status 1 if a cell failed."""
    path, out = Path(options.experiment), Path(options.out)
    workers = check_count("--workers", options.workers)
    with Processes(workers, fork=options.own_process and not options.scheduler) as processes:
        sweep = run_experiment(path, out, processes, options.scheduler, options.redo, progress_bar)
    rows, board = sweep.rows, sweep.leaderboard
    if options.json:
        counts = {"computed": sweep.computed, "redone": sweep.redone}
        show_json({"reference": sweep.reference, **counts, "leaderboard": board, "rows": rows})
    else:
        _show(rows, board, sweep.reference)
        print(f"Open {out / 'report.html'}, or: tensorboard --logdir {shlex.quote(str(out))}")
    if failed := [row for row in rows if row["status"] == "failed"]:
        for row in failed:
            print(f"{row['point']}: {row['policy']}: {row['note']}", file=sys.stderr)
        again = "run again without --redo" if options.redo else "run again"
        raise SystemExit(f"dispatchgym: {len(failed):,} of {len(rows):,} cells failed; {again} to retry only those")


def _show(rows: list[Row], board: list[Row], reference: str) -> None:
    from ..report.page import shown  # these bring matplotlib
    from ..report.summary import caveats, notes, standings

    if table := standings(board, reference):
        print("Interquartile means over all points and training seeds; lower is better.")
        show_table(list(table[0]), [list(map(shown, line.values())) for line in table])
    for caveat in (*caveats(rows, reference), *notes(rows)):
        print(caveat)
