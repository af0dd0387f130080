"""Following a cell's training through the event files that it writes, which the run itself may be unable to see."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...agents.charts.events import read_scalars
from .cell import Logs

Tell = Callable[[Logs], object]
_SECONDS = 1.0  # between two looks, at the least
_MOST_POINTS = 1000  # of a curve that is stored; TensorBoard shows no more


def _read(folder: Path) -> Logs:
    logs: Logs = {}
    for run in sorted(folder.glob("*")):
        for event in read_scalars(run)[0]:
            if math.isfinite((value := event.summary.value[0]).simple_value):
                logs.setdefault(run.name, {}).setdefault(value.tag, []).append((event.step, value.simple_value))
    return logs


def _since(logs: Logs, told: Logs) -> Logs:
    new = {
        run: {tag: rest for tag, curve in tags.items() if (rest := curve[len(told.get(run, {}).get(tag, ())) :])}
        for run, tags in logs.items()
    }
    return {run: tags for run, tags in new.items() if tags}


@contextmanager
def following(folder: Path, tell: Tell | None) -> Iterator[Logs]:
    """Watch TensorBoard's runs in `folder` while the block trains. Yields a dict that then gets all the curves.

    Long curves are thinned evenly, and keep their last point. Another thread gives `tell` the new points about once a
    second, and never after the block.
    """
    stop, logs = threading.Event(), Logs()

    def follow() -> None:
        told: Logs = {}
        while tell and not stop.wait(_SECONDS + 1e-4 * sum(len(c) for tags in told.values() for c in tags.values())):
            with suppress(OSError):  # a file was replaced, or the run is gone
                if news := _since(found := _read(folder), told):
                    tell(news)
                    told = found

    (thread := threading.Thread(target=follow, daemon=True)).start()
    try:
        yield logs
    finally:
        stop.set()
        thread.join()
    for run, tags in _read(folder).items():
        logs[run] = {tag: curve[:: -math.ceil(len(curve) / _MOST_POINTS)][::-1] for tag, curve in tags.items()}
