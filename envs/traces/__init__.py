"""Logs of jobs. Polars is imported only when a file is read.

`reading` takes a log from its `settings` to a `workload` in four steps, with a table of `rows` passed between them:

1. `columns` chooses what to load, from a file's header.
2. `formats` tells the kind of each file, and loads those columns as text.
3. `filters` drops the rows that are no jobs.
4. `values` turns the text into times and amounts.
"""

from .settings import Trace
from .workload import Workload

__all__ = ["Trace", "Workload"]
