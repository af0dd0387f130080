"""What `run` does: an experiment file's missing cells are computed, and its tables and report are written."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from ..agents.charts.curve import EVENTS
from .report.results import Finished, Row, grouped, some
from .sweeps.cell import Cell
from .sweeps.experiment import Experiment, load_experiment
from .sweeps.folder import locked, set_aside, store
from .sweeps.planning import Work, chosen, find_work, plan
from .sweeps.processes import Processes
from .sweeps.workers import on_cluster

if TYPE_CHECKING:
    from .report.live import LiveCharts

ProgressBar = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]


@dataclass(frozen=True)
class FinishedExperiment:
    """A row to each cell, and how many cells this run had to compute."""

    reference: str
    rows: list[Row]
    leaderboard: list[Row]
    computed: int
    redone: list[Row]  # the stored cells among those, with the reasons


def run_experiment(
    path: Path, out: Path, processes: Processes, scheduler: str | None, redo: Sequence[str], progress_bar: ProgressBar
) -> FinishedExperiment:
    """Run the experiment file at `path` into `out`, or resume it. Notices go to standard error.

    With the address of a Dask `scheduler`, its workers take the place of the local `processes`. `redo` has patterns for
    stored cells to compute again. `progress_bar` is opened with a title and the number of cells.
    """
    experiment = load_experiment(path)
    cells = plan(experiment, path.parent)
    again = chosen(cells, redo)
    with locked(out):
        work = find_work(out, cells, again)
        redone = _set_aside(out, work)
        left = list(work.left.values())
        print(f"{len(work.reused):,} cells are stored, {len(left):,} to run.", file=sys.stderr)
        reused = [(cell, work.reused[cell.key]) for cell in cells if cell.key in work.reused]
        charts = cache(lambda: _live_charts(out, experiment, reused, left))
        if scheduler and left:
            running = on_cluster(left, scheduler, charts().add)
        else:
            running = processes.run(left, charts, lambda cell, logs: charts().add(cell, logs))
        outcomes = dict(work.reused)
        try:
            with closing(running), progress_bar("running", len(left)) as progress:
                for cell, outcome in running:
                    if outcome.status != "failed":
                        store(out, cell, outcome)
                    outcomes[cell.key] = outcome
                    charts().finish(cell, outcome)
                    progress(1)
        except KeyboardInterrupt:
            kept = sum(outcome.status != "failed" for outcome in outcomes.values())
            command = "the same command without --redo" if redo else "the same command"
            print(f"Stopped after {kept:,} of {len(cells):,} cells; {command} resumes.", file=sys.stderr)
            raise
        from .report.publishing import publish

        rows, board = publish(out, experiment, [(cell, outcomes[cell.key]) for cell in cells])
    return FinishedExperiment(experiment.baseline, rows, board, len(left), redone)


def _set_aside(out: Path, work: Work) -> list[Row]:
    """Say why stored cells are computed again, and keep what they held. Returns a row to each."""
    cells = [work.left[key] for key in work.reasons]
    for reason, own in grouped(cells, lambda cell: work.reasons[cell.key]).items():
        print(f"Computing again {some(f'{c.policy} at {c.place}' for c in own)}: {reason}.", file=sys.stderr)
    if cells:
        print(f"Their earlier results are kept in {set_aside(out, cells)}.", file=sys.stderr)
    return [{"cell": c.key, "point": c.place, "policy": c.policy, "reason": work.reasons[c.key]} for c in cells]


def _live_charts(out: Path, experiment: Experiment, reused: Finished, left: list[Cell]) -> "LiveCharts":
    """These imports bring matplotlib, which the workers should not wait for. They overlap with their work."""
    from .report import live, publishing  # noqa: F401

    return live.LiveCharts(out / EVENTS, experiment.baseline, reused, left)
