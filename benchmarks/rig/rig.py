"""Replay jobs through real proxies, to servers that serve by sleeping. It needs Linux, and stays on 127.0.0.1.

    system = System(Proxy("nginx", "least_conn;"), (Modelled(speed=12500),) * 4)
    [measured] = measure([(system, made_up_jobs(4000))])

A run takes as long as its jobs span, and about 4% of a core at 40 jobs a second. On a busy machine, start the benchmark
with `nice -n -15`.
"""

import asyncio
import hashlib
import json
import multiprocessing
import random
import select
import selectors
import statistics
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from client import PATIENCE, send_all
from processes import LOG, Proxy, listening

MOST_LATE = 0.005  # seconds; if jobs were sent later than this on average, the machine was too busy to measure on
_TRIES = 3
_SETTLE = 3  # seconds, while the runs beside this one start their programs


@dataclass(frozen=True)
class System:
    """Proxies in front of servers.

    Attributes:
        proxy: A `Proxy`, or any function of (port, the servers' ports, a folder) that can be pickled. It returns a
            command that listens on that port of 127.0.0.1, and ends at SIGTERM. What the command prints is the log.
        servers: Each is `Modelled` or `Gunicorn`.
        dispatchers: The number of separate proxies. Each job goes to one at random.
        seed: Of that split.
    """

    proxy: Callable
    servers: tuple
    dispatchers: int = 1
    seed: int = 0


@dataclass(frozen=True)
class Measured:
    """The client's latency of each job (None if it failed), the proxies' logs joined, and the servers' names there."""

    latencies: list
    sent_late: float
    log: str
    names: list

    def mean(self, last=None):
        """The mean latency in seconds of all jobs, or of the `last` ones. None of them may have failed."""
        latencies = self.latencies[-last:] if last else self.latencies
        if None in latencies:
            raise RuntimeError(f"{latencies.count(None)} of {len(latencies)} requests failed")
        return statistics.fmean(latencies)


def measure(runs, keep=None, at_once=4):
    """What was `Measured` in each run of (system, jobs). A run that the folder `keep` has is not made again."""
    with ProcessPoolExecutor(at_once, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(partial(_kept_or_new, keep), runs))


def _kept_or_new(keep, run):
    if keep is None:
        return _undisturbed(*run)
    file = Path(keep, f"{hashlib.sha256(repr(run).encode()).hexdigest()[:16]}.json")
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(asdict(_undisturbed(*run))))
    return Measured(**json.loads(file.read_text()))


def _undisturbed(system, jobs):
    for _ in range(_TRIES):
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(_FineSelector())) as runner:
            measured = runner.run(_replay(system, jobs))
        if measured.sent_late <= MOST_LATE:
            return measured
        print(f"a run is dropped, as its jobs were sent {1000 * measured.sent_late:.0f} ms late", file=sys.stderr)
    raise RuntimeError("the machine is too busy to measure on; stop other work, or start this with `nice -n -15`")


async def _replay(system, jobs):
    seconds = jobs[-1].time - jobs[0].time + 2 * PATIENCE
    with tempfile.TemporaryDirectory(prefix="rig-") as folder, ExitStack() as stack:
        backends = [
            await server.start(stack, Path(folder, f"server-{number}"), seconds)
            for number, server in enumerate(system.servers)
        ]
        homes = [Path(folder, f"proxy-{number}") for number in range(system.dispatchers)]
        ports = [
            stack.enter_context(listening(lambda port, home=home: system.proxy(port, backends, home), home, seconds))
            for home in homes
        ]
        await asyncio.sleep(_SETTLE)
        latencies, late = await send_all(jobs, random.Random(system.seed).choices(ports, k=len(jobs)))
        await asyncio.sleep(0.5)  # for the last lines of the log
        log = "".join((home / LOG).read_text("utf-8") for home in homes)
    names = system.proxy.server_names(backends) if isinstance(system.proxy, Proxy) else list(map(str, backends))
    return Measured(latencies, late, log, names)


class _FineSelector(selectors.EpollSelector):
    """epoll alone rounds each sleep up to a millisecond."""

    def select(self, timeout=None):
        return super().select(0) if select.select([self.fileno()], [], [], timeout)[0] else []
