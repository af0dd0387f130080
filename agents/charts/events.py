"""TensorBoard's event files, written and read without torch. A *run* is a folder of them, and one line on a chart."""

import os
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary, SummaryMetadata
from tensorboard.compat.proto.tensor_pb2 import TensorProto
from tensorboard.compat.proto.types_pb2 import DT_STRING
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.custom_scalar.metadata import CONFIG_SUMMARY_TAG
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter

_HEAD, _TAIL = 12, 4  # bytes around a record: its length and that's checksum, and its own checksum


class _Writer:
    """TensorBoard's own writes on a thread, where a full disk prints a traceback and can leave the caller waiting."""

    def __init__(self, file: BinaryIO) -> None:
        self._records, self.flush = RecordWriter(file), file.flush
        if not file.tell():
            self.add_event(Event(wall_time=time.time(), file_version="brain.Event:2"))

    def add_event(self, event: Any) -> None:
        self._records.write(event.SerializeToString())


def event_files(run: Path) -> list[Path]:
    """The event files in a folder, if it exists, in the order in which TensorBoard reads them."""
    return sorted(run.glob("events.out.tfevents.*"))


@contextmanager
def open_run(folder: Path, append: bool = False) -> Iterator[Any]:
    """Write to a run.

    Args:
        folder: The run's folder, which is made if need be.
        append: Go on with its last file, if it has one. A running TensorBoard may follow only that.

    Yields:
        A writer for the `add_` functions.
    """
    folder.mkdir(parents=True, exist_ok=True)
    files = event_files(folder) if append else []
    with (files[-1] if files else folder / f"events.out.tfevents.{time.time():.6f}.{os.getpid()}").open("ab") as file:
        yield _Writer(file)


def read_scalars(run: Path) -> tuple[list[Any], bool]:
    """The events that `add_scalar` wrote, and whether the files are whole: a killed process may leave half a record."""
    events, whole = [], True
    for file in event_files(run):
        data, place = file.read_bytes(), 0
        while (end := place + _HEAD + int.from_bytes(data[place : place + 8], "little")) + _TAIL <= len(data):
            try:
                events.append(Event.FromString(data[place + _HEAD : end]))
            except Exception:  # protobuf's DecodeError
                break
            place = end + _TAIL
        whole &= place == len(data)
    return [e for e in events if e.summary.value and e.summary.value[0].HasField("simple_value")], whole


def _add(writer: Any, value: Any, step: int) -> None:
    writer.add_event(Event(wall_time=time.time(), step=step, summary=Summary(value=[value])))


def _add_bytes(writer: Any, plugin: str, tag: str, data: bytes) -> None:
    metadata = SummaryMetadata(plugin_data=SummaryMetadata.PluginData(plugin_name=plugin))
    _add(writer, Summary.Value(tag=tag, metadata=metadata, tensor=TensorProto(dtype=DT_STRING, string_val=[data])), 0)


def add_scalar(writer: Any, tag: str, value: float | None, step: int = 0) -> None:
    """Add a point to a curve.

    Args:
        writer: From `open_run`.
        tag: The curve's name.
        value: Its height; None writes nothing.
        step: Its place along the curve.
    """
    if value is not None:
        _add(writer, Summary.Value(tag=tag, simple_value=value), step)


def add_image(writer: Any, tag: str, png: bytes, step: int = 0) -> None:
    """Add a picture.

    Args:
        writer: From `open_run`.
        tag: The picture's name.
        png: A PNG file's content.
        step: When in the run it was made.
    """
    width, height = struct.unpack(">II", png[16:24])
    _add(
        writer, Summary.Value(tag=tag, image=Summary.Image(height=height, width=width, encoded_image_string=png)), step
    )


def add_bars(writer: Any, tag: str, heights: Sequence[float], step: int = 0) -> None:
    """Add a histogram with a bar at each of 0, 1, 2 and so on."""
    edges = [place + 0.5 for place in range(len(heights))]
    bars = HistogramProto(min=-0.5, max=edges[-1], num=sum(heights), bucket_limit=edges, bucket=heights)
    _add(writer, Summary.Value(tag=tag, histo=bars), step)


def add_hyperparameters(writer: Any, trial: str, values: Mapping[str, object]) -> None:
    """Add the row `trial` to the HParams tab, and the same as text. What is not a number is shown as text."""
    plain = {name: x if isinstance(x, int | float) else str(x) for name, x in values.items()}
    writer.add_event(Event(wall_time=time.time(), summary=hparams_pb(plain, trial)))
    lines = "\n".join(f"{name} = {x}" for name, x in plain.items()).splitlines()
    _add_bytes(writer, "text", "hyperparameters", "\n".join(f"    {line}" for line in lines).encode())  # not Markdown


def add_layout(writer: Any, sections: Mapping[str, Mapping[str, str]]) -> None:
    """Lay out the Custom Scalars tab. By title, a section holds charts, and a chart is a regular expression of tags."""
    layout = layout_pb2.Layout()
    for title, charts in sections.items():
        section = layout.category.add(title=title)
        for name, tags in charts.items():
            section.chart.add(title=name).multiline.tag.append(tags)
    _add_bytes(writer, "custom_scalars", CONFIG_SUMMARY_TAG, layout.SerializeToString())
