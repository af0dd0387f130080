"""An experiment as TensorBoard runs."""

import io
import shutil
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.image import imsave
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from ...agents.charts.events import add_image, add_scalar, open_run
from ..decisions import COLOURS
from ..sweeps.cell import Cell, Logs, Outcome
from ..sweeps.experiment import Experiment
from .results import PERCENTILES, Finished, Row, grouped, learning_curve, level, validation_curve
from .summary import file_name, series

LEARNING = "learning/cost"
VALIDATION = "cost/validation", "score/validation"  # the second where the cost has no finite mean


def _run(folder: Path, *names: str) -> AbstractContextManager[Any]:
    return open_run(folder.joinpath(*map(file_name, names)))


def _decision_map(lines: Sequence[str]) -> bytes:
    grid = np.array([list(line) for line in lines], int)
    zoom, png = 330 // len(lines), io.BytesIO()
    imsave(png, grid.repeat(zoom, 0).repeat(zoom, 1), 0, 1, ListedColormap(COLOURS), "png", "lower")
    return png.getvalue()


def _policy(row: Row) -> str:
    return str(row["policy"]) + ("" if row["seed"] is None else f",seed={row['seed']}")


def _hyperparameters(cell: Cell, outcome: Outcome) -> Mapping[str, object]:
    training = {**cell.training, **outcome.learned}
    training.pop("selected", None)
    own = training.pop("settings", {})
    found = own | {"scenario": cell.scenario["name"], "policy": cell.policy, **cell.point, **training}
    return {name: x if isinstance(x, int | float) else str(x) for name, x in found.items() if x is not None}


def _reference_level(outcome: Outcome, row: Row, reference: str) -> dict[str, list[tuple[int, float]]]:
    """The reference's cost on an agent's validation jobs, estimated from their ratio on the scored ones."""
    curve, selected = validation_curve(outcome)
    return {reference: [(step, selected / row["ratio"]) for step, _ in curve]} if curve and row["ratio"] else {}


def run_folder(folder: Path, cell: Cell) -> Path:
    """Where a cell is charted: POINT/POLICY, or POINT/AGENT,seed=N, under `folder`."""
    name = _policy({"policy": cell.policy, "seed": cell.training.get("seed")})
    return folder / file_name(cell.place) / file_name(name)


def _training_runs(outcome: Outcome, row: Row, reference: str) -> Logs:
    """What training charted. Early records hold only the validation costs."""
    costs = _reference_level(outcome, row, reference) | ({} if outcome.logs else outcome.curves)
    return {name: {VALIDATION[0]: curve} for name, curve in costs.items()} | outcome.logs


def write_cell(folder: Path, cell: Cell, outcome: Outcome, row: Row, reference: str, steps: Sequence[int]) -> None:
    """Write the runs of a cell that is done. A policy that does not learn is a level line, with points at `steps`."""
    run = run_folder(folder, cell)
    with open_run(run) as writer:
        trial = f"{row['point']}/{_policy(row)}"
        writer.add_event(Event(summary=hparams_pb(_hyperparameters(cell, outcome), trial)))
        for name in ("cost", "average", "ratio", "gap", *PERCENTILES):
            add_scalar(writer, f"test/{name}", row[name])
        for step, cost in learning_curve(outcome, row) if cell.training else [(step, level(row)) for step in steps]:
            add_scalar(writer, LEARNING, cost, step)
        if outcome.decisions:
            add_image(writer, "decisions", _decision_map(outcome.decisions))
    for name, tags in _training_runs(outcome, row, reference).items():
        with _run(run, name) as writer:
            for tag, curve in tags.items():
                for step, value in curve:
                    add_scalar(writer, tag, value, step)


def write_events(folder: Path, experiment: Experiment, finished: Finished, rows: Sequence[Row]) -> None:
    """Delete `folder` and write all the runs afresh, so that no stale run or repeated point is left."""
    shutil.rmtree(folder, ignore_errors=True)
    done = [(*pair, row) for pair, row in zip(finished, rows, strict=True) if row["status"] == "done"]
    for cells in grouped(done, lambda item: item[0].place).values():
        # A level has a point wherever a curve has one, so that TensorBoard's tooltips compare them.
        steps = sorted({step for _, outcome, row in cells for step, _ in learning_curve(outcome, row)})
        for cell, outcome, row in cells:
            write_cell(folder, cell, outcome, row, experiment.baseline, steps)
    if "load" in experiment.sweep:
        for name, own in series(experiment, [row for _, _, row in done], "load").items():
            for policy, line in grouped(own, _policy).items():
                with _run(folder, "by-load", name, policy) as writer:
                    for row in sorted(line, key=lambda row: row["load"]):
                        for column in ("cost", "average", "ratio"):
                            add_scalar(writer, f"by_load/{column}", row[column], round(1000 * row["load"]))
