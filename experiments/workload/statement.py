"""What was taken from a log, in words, so that a wrong column or unit shows at once."""

from ...envs import Trace
from ...envs.errors import printable


def statement(trace: Trace) -> str:
    """The format, the rows, the columns with their units, and what was assumed; a few lines."""
    workload = trace.read()
    reading, jobs = workload.reading, len(workload.sizes)
    assert reading is not None
    files = f" in {reading.files:,} files" if reading.files > 1 else ""
    lines = [f"Read {jobs:,} jobs from the {jobs + sum(workload.dropped.values()):,} rows of {reading.format}{files}."]
    lines += [f"  {key}: {text!r}, {reading.units[key]}" for key, text in reading.columns.items()]
    lines += [f"  left out: {count:,} ({reason})" for reason, count in workload.dropped.items()]
    return "\n".join(map(printable, [*lines, *(f"  {note}" for note in reading.notes)]))
