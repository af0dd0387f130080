"""Compute cells on the workers of a Dask cluster, and yield each as it ends."""

import logging
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ...envs import InputError
from .cell import Attachment, Cell, Outcome, failure
from .computing import compute
from .processes import Finished, News


def _compute_with(cell: Cell, topic: str, number: int, trace: Attachment | None) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    return compute(replace(cell, trace=trace), lambda logs: worker.log_event(topic, (number, logs)))


@contextmanager
def _silenced(*loggers: str) -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, loggers)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def on_cluster(cells: Sequence[Cell], scheduler: str, news: News = lambda cell, logs: None) -> Finished:
    """Yield each cell with its outcome from the Dask cluster at `scheduler`. `news` is called on another thread.

    The cluster gives the cells of a lost worker to the others.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install the [cluster] extra, or pip install 'dask[distributed]'"
        ) from None
    dask: Any = distributed
    # Dask logs a traceback for each call that a lost scheduler breaks.
    with _silenced("distributed", "distributed.client", "tornado.application", "asyncio"):
        try:
            client = dask.Client(scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        try:
            yield from _on_client(dask, client, cells, scheduler, news)
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"lost the scheduler at {scheduler}; finished cells are stored, so run again to resume"
            ) from None
        finally:
            with suppress(OSError, CancelledError):
                client.close()


def _on_client(dask: Any, client: Any, cells: Sequence[Cell], scheduler: str, news: News) -> Finished:
    if not client.nthreads():
        print(f"Waiting for a worker: dask worker {scheduler} --nthreads 1", file=sys.stderr)
    # A trace travels once, as a task of its own: unlike scattered data, that outlives the worker that holds it.
    traces = {cell.trace for cell in cells if cell.trace}
    sent = {trace: client.submit(Attachment, trace.name, trace.data, pure=False) for trace in traces}
    futures = {}
    topic = f"dispatchgym-{client.id}"
    client.subscribe_topic(topic, lambda event: news(cells[event[1][0]], event[1][1]))
    for number, cell in enumerate(cells):
        task = partial(_compute_with, replace(cell, trace=None), topic, number)
        futures[client.submit(task, cell.trace and sent[cell.trace], pure=False)] = cell
    for future in dask.as_completed(futures, loop=client.loop):
        # For a cell that was cancelled, or cannot be fetched, `result` raises.
        outcome = failure(future.exception()) if future.status == "error" else future.result()
        yield futures.pop(future), outcome
