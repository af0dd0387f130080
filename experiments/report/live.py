"""TensorBoard's runs while an experiment is under way. When it ends, `write_events` replaces them all."""

import shutil
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from ...agents.charts.curve import STABLE
from ...agents.charts.events import add_scalar, open_run
from ..sweeps.cell import Cell, Logs, Outcome
from .events import LEARNING, VALIDATION, run_folder, write_cell
from .results import Finished, learning_curve, level, tidy
from .summary import file_name


@dataclass
class _Point:
    reference: list[tuple[Cell, Outcome]] = field(default_factory=list)  # once it is scored
    levels: dict[Path, float | None] = field(default_factory=dict)  # of the scored policies, by their runs
    steps: list[int] = field(default_factory=list)  # where those have points, in rising order


class LiveCharts:
    """Charts each cell as it ends, and each agent as it learns. It may be told from any thread.

    The `stored` cells need no computing. At the points of those that are `left`, the runs are written afresh, so that a
    stopped run leaves no stale curve.
    """

    def __init__(self, folder: Path, reference: str, stored: Finished, left: list[Cell]) -> None:
        self._folder, self._reference, self._lock = folder, reference, threading.Lock()
        self._points = {cell.place: _Point() for cell in left}
        # For each cell that has not ended, the last step of each of its curves.
        self._reach = {cell.key: defaultdict[tuple[Path, str], int](lambda: -1) for cell in left}
        for place in self._points:
            shutil.rmtree(folder / file_name(place), ignore_errors=True)
        for cell, outcome in sorted(stored, key=lambda pair: pair[0].policy != reference):
            if cell.place in self._points:
                self.finish(cell, outcome)

    def add(self, cell: Cell, news: Logs) -> None:
        """Chart the new points of an agent that is learning, and draw the scored policies' levels as far.

        Points that are charted already, as when a lost worker's cell starts again, are dropped.
        """
        with self._lock:
            if cell.key not in self._reach:
                return
            own = run_folder(self._folder, cell)
            for name, tags in news.items():
                run = own / file_name(name)
                self._append(cell, run, tags)
                if (run, STABLE) in self._reach[cell.key]:  # the agent's own run, and not its warm start's
                    curve = sorted(point for tag in VALIDATION for point in tags.get(tag, ()))
                    self._append(cell, own, {LEARNING: curve})
                    # The levels grow also while the agent is unstable, and so has no cost.
                    steps = {step for step, _ in (*curve, *tags.get(STABLE, ()))}
                    self._extend(self._points[cell.place], sorted(steps))

    def _append(self, cell: Cell, run: Path, tags: dict[str, list[tuple[int, float]]]) -> None:
        reach = self._reach[cell.key]
        with open_run(run, append=True) as writer:
            for tag, curve in tags.items():
                for step, value in curve:
                    if step > reach[run, tag]:
                        add_scalar(writer, tag, value, step)
                        reach[run, tag] = step

    def _extend(self, point: _Point, steps: list[int]) -> None:
        """A level grows only at its end, since TensorBoard takes an earlier step for a restart."""
        steps = [step for step in steps if not point.steps or step > point.steps[-1]]
        if not steps:
            return
        point.steps += steps
        for run, cost in point.levels.items():
            with open_run(run, append=True) as writer:
                for step in steps:
                    add_scalar(writer, LEARNING, cost, step)

    def finish(self, cell: Cell, outcome: Outcome) -> None:
        """Chart a cell's result in place of what it logged on the way. One that is not "done" gets no run."""
        with self._lock:
            self._reach.pop(cell.key, None)
            point, run = self._points[cell.place], run_folder(self._folder, cell)
            shutil.rmtree(run, ignore_errors=True)
            if outcome.status != "done":
                return
            row = tidy([*point.reference, (cell, outcome)], self._reference)[-1]
            write_cell(self._folder, cell, outcome, row, self._reference, point.steps)
            if cell.training:
                self._extend(point, [step for step, _ in learning_curve(outcome, row)])
            else:
                point.levels[run] = level(row)
                if cell.policy == self._reference:
                    point.reference.append((cell, outcome))
