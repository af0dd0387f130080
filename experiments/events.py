"""The first release's place for `agents.charts.events`."""

from tensorboard.summary.writer.record_writer import RecordWriter

from ..agents.charts.events import add_image, add_scalar, open_run

__all__ = ["RecordWriter", "add_image", "add_scalar", "open_run"]
