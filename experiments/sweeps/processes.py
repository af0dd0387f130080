"""Compute cells on local processes, and yield each as it ends. A crash costs only the cell that caused it."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import numpy as np
import scipy.special  # noqa: F401 (every interval needs it, so it is imported once, before the forks)

from .cell import Cell, Logs, Outcome
from .computing import compute

Finished = Generator[tuple[Cell, Outcome], None, None]
News = Callable[[Cell, Logs], object]  # takes the new points of an agent that is learning


class Processes(ExitStack):
    """Up to `count` workers, each a new interpreter, that last until this context ends or its process does.

    On Linux, `fork` starts one to each core now, which spares them the imports. That is only for a process that has run
    none of a user's code, read no trace, and holds no lock.
    """

    def __init__(self, count: int, fork: bool = False) -> None:
        super().__init__()
        self._count = count
        self._lifeline, held = map(self.enter_context, multiprocessing.Pipe(duplex=False))
        self._own_ends: list[Connection] = [held]
        self._workers: dict[Connection, Any] = {}
        forks = fork and sys.platform == "linux" and threading.active_count() == 1
        self._idle = [self._start("fork") for _ in range(min(count, os.cpu_count() or 1) if forks else 0)]

    def _start(self, method: str) -> Connection:
        context: Any = multiprocessing.get_context(method)
        own, theirs = context.Pipe()
        self._own_ends.append(self.enter_context(own))
        inherited = self._own_ends if method == "fork" else []
        self._workers[own] = context.Process(target=_serve, args=(theirs, self._lifeline, inherited))
        with theirs:
            self._workers[own].start()
        return own  # type: ignore[no-any-return]

    def run(
        self,
        cells: Sequence[Cell],
        meanwhile: Callable[[], object] = lambda: None,
        news: News = lambda cell, logs: None,
    ) -> Finished:
        """Yield each cell with its outcome, as it ends. `meanwhile` is called once the workers have their first."""
        waiting = deque(longest_first(cells) if self._count > 1 else cells)
        policies = deque[Cell]()
        while self._count > 1 and waiting and not waiting[-1].training:
            policies.appendleft(waiting.pop())
        running: dict[Connection, Cell] = {}

        def next_cell() -> Cell:
            """One worker scores the policies first, so that the others' learning curves have their baselines."""
            all_train = running and all(cell.training for cell in running.values())
            return (policies if policies and (all_train or not waiting) else waiting).popleft()

        def hand_out() -> None:
            wanted = min(len(waiting) + len(policies), self._count - len(running))
            # All start before any is sent to: a large cell keeps the sender until its worker has done its imports.
            for worker in [self._idle.pop() if self._idle else self._start("spawn") for _ in range(wanted)]:
                running[worker] = next_cell()
                with suppress(OSError):  # it has died, which its answer will show
                    worker.send((running[worker], sys.path))

        hand_out()
        meanwhile()
        while running:
            # A worker's own children may keep its pipe open after its death, so a silent one is looked at too.
            answered = wait(list(running), timeout=1)
            for worker in [w for w in running if w in answered or not self._workers[w].is_alive()]:
                if isinstance(answer := self._answer(worker), Outcome):
                    yield running.pop(worker), answer
                    hand_out()
                else:
                    news(running[worker], answer)
        self._dismiss()

    def _answer(self, worker: Connection) -> Outcome | Logs:
        answer: Outcome | Logs | OSError | None = None
        with suppress(EOFError, OSError):
            answer = worker.recv() if worker.poll() else None
        if answer is None:
            worker.close()
            return Outcome("failed", "its process died; it may have run out of memory")
        if isinstance(answer, OSError):
            raise answer
        if isinstance(answer, Outcome):
            self._idle.append(worker)
        return answer

    def _dismiss(self) -> None:
        """Let the workers end by themselves, so that what a user's code has written is flushed."""
        for worker in self._idle:
            worker.close()
        while self._idle:
            self._workers.pop(self._idle.pop()).join()


def longest_first(cells: Sequence[Cell]) -> list[Cell]:
    """The cells that train, by falling steps, and then the others, so that no long one is left to the end."""
    return sorted(cells, key=lambda cell: (not cell.training, -(cell.training.get("steps") or sys.maxsize)))


def _serve(run: Connection, lifeline: Connection, inherited: Sequence[Connection]) -> None:
    """A worker's life. It ends at once when the run closes the `lifeline`, or is killed."""

    def watch() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in inherited:  # a pipe closes only when every copy of its end has
        end.close()
    threading.Thread(target=watch, daemon=True).start()
    os.dup2(2, 1)  # what a user's policy prints must not get into --json
    np.random.seed()  # noqa: NPY002 (forks would share the stream of a policy that uses the global generator)
    gc.freeze()
    with suppress(EOFError, ConnectionError):
        while True:
            cell, path = run.recv()
            sys.path += [folder for folder in path if folder not in sys.path]  # planning adds the user's folders
            answer: Outcome | OSError
            try:
                answer = compute(cell, run.send)
            except OSError as error:
                answer = error
            run.send(answer)
