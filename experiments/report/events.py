"""An experiment as TensorBoard runs."""

import io
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.image import imsave
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.event_file_writer import EventFileWriter

from ..sweeps.cells import Cell, Outcome
from ..sweeps.experiment import Experiment
from .results import PERCENTILES, Row, grouped
from .summary import file_name, series


@contextmanager
def _run(folder: Path, *names: str) -> Iterator[Any]:
    with closing(EventFileWriter(str(folder.joinpath(*map(file_name, names))))) as writer:
        yield writer


def _scalar(writer: Any, tag: str, value: float | None, step: int = 0) -> None:
    if value is not None:
        writer.add_event(Event(step=step, summary=Summary(value=[Summary.Value(tag=tag, simple_value=value)])))


def _decision_map(lines: Sequence[str]) -> Event:
    colours = np.array([[31, 119, 180], [255, 127, 14]], np.uint8)
    pixels = colours[np.array([list(line) for line in reversed(lines)], int)].repeat(8, 0).repeat(8, 1)
    png = io.BytesIO()
    imsave(png, pixels, format="png")
    image = Summary.Image(height=len(pixels), width=len(pixels), encoded_image_string=png.getvalue())
    return Event(summary=Summary(value=[Summary.Value(tag="decisions", image=image)]))


def _policy(row: Row) -> str:
    return str(row["policy"]) + ("" if row["seed"] is None else f",seed={row['seed']}")


def write_events(
    folder: Path, experiment: Experiment, finished: Sequence[tuple[Cell, Outcome]], rows: Sequence[Row]
) -> None:
    """Written afresh from the cells, so that no stale run is left."""
    shutil.rmtree(folder, ignore_errors=True)
    for (cell, outcome), row in zip(finished, rows, strict=True):
        if outcome.status != "done":
            continue
        with _run(folder, row["point"], _policy(row)) as writer:
            settings = {"scenario": row["scenario"], "policy": cell.policy, **cell.point, **cell.training}
            writer.add_event(Event(summary=hparams_pb(settings)))
            for name in ("cost", "ratio", "gap", *PERCENTILES):
                _scalar(writer, f"test/{name}", row[name])
            if outcome.decisions:
                writer.add_event(_decision_map(outcome.decisions))
        for name, curve in outcome.curves.items():
            with _run(folder, row["point"], _policy(row), name) as writer:
                for step, cost in curve:
                    _scalar(writer, "cost/validation", cost, step)
    if "load" in experiment.sweep:
        for name, own in series(experiment, rows, "load").items():
            for policy, line in grouped(own, _policy).items():
                with _run(folder, "by-load", name, policy) as writer:
                    for row in sorted(line, key=lambda row: row["load"]):
                        for column in ("cost", "ratio"):
                            _scalar(writer, f"by_load/{column}", row[column], round(1000 * row["load"]))
