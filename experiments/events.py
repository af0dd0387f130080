"""TensorBoard's event files, written without torch."""

import struct
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.event_file_writer import EventFileWriter


@contextmanager
def open_run(folder: Path) -> Iterator[Any]:
    with closing(EventFileWriter(str(folder))) as writer:
        yield writer


def _add(writer: Any, value: Any, step: int) -> None:
    writer.add_event(Event(wall_time=time.time(), step=step, summary=Summary(value=[value])))


def add_scalar(writer: Any, tag: str, value: float | None, step: int = 0) -> None:
    if value is not None:
        _add(writer, Summary.Value(tag=tag, simple_value=value), step)


def add_image(writer: Any, tag: str, png: bytes, step: int = 0) -> None:
    width, height = struct.unpack(">II", png[16:24])
    _add(
        writer, Summary.Value(tag=tag, image=Summary.Image(height=height, width=width, encoded_image_string=png)), step
    )
