"""Servers that serve by sleeping. `GET /SIZE?work=WORK` takes WORK / speed seconds alone, and returns SIZE bytes."""

import asyncio
import math
import os
import sys
import time
from collections import deque
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from processes import HOST, listening


@dataclass(frozen=True)
class Modelled:
    """A server as dispatchgym models one, so that a run tests the balancer, the log and the fit, and not the model.

    Up to `slots` jobs run at once, each at speed / (1 + contention (n - 1)). An answer then travels `delay` seconds.
    """

    speed: float
    slots: int = 1
    contention: float = 0.0
    delay: float = 0.0

    async def start(self, stack, home, seconds):
        """The port that it serves until `stack` closes."""
        machine = _Machine(self)
        server = await asyncio.get_running_loop().create_server(lambda: _Connection(machine), HOST, 0, backlog=1024)
        return stack.enter_context(closing(server)).sockets[0].getsockname()[1]


@dataclass(frozen=True)
class Gunicorn:
    """A real gunicorn with a pool of workers. With threads, a worker keeps the connections that it has accepted."""

    speed: float
    workers: int
    threads: int = 1

    @property
    def slots(self):
        """The most jobs that it serves at once."""
        return self.workers * self.threads

    async def start(self, stack, home, seconds):
        """The port that it serves until `stack` closes."""
        flags = f"--workers {self.workers} --threads {self.threads} --env SPEED={self.speed} --log-level warning"
        command = [sys.executable, "-m", "gunicorn", "--chdir", Path(__file__).parent, "servers:application"]
        command += [*flags.split(), "--preload", "--no-control-socket", "--keep-alive", 75]
        return stack.enter_context(listening(lambda port: [*command, "--bind", f"{HOST}:{port}"], home, seconds))


def application(environ, start_response):
    """What gunicorn runs."""
    size, work = _size_and_work(environ["RAW_URI"])
    time.sleep(work / float(os.environ["SPEED"]))
    start_response("200 OK", [("Content-Length", str(size))])
    return [b"x" * size]


def _size_and_work(target):
    size, _, work = target[1:].partition("?work=")
    return int(size), float(work or size)


class _Connection(asyncio.Protocol):
    """It has one request at a time, and stands for that job in the machine."""

    def __init__(self, machine):
        self.machine, self.data = machine, b""

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.data += data
        if self.data.endswith(b"\r\n\r\n"):
            self.size, self.left = _size_and_work(self.data.split()[1].decode())
            self.data = b""
            self.machine.advance(self)

    def answer(self):
        self.transport.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % self.size + b"x" * self.size)


class _Machine:
    """It keeps a clock of its own, so that late timers do not add up."""

    def __init__(self, server):
        self.server, self.running, self.waiting, self.clock, self.timer = server, [], deque(), 0.0, None

    def advance(self, arrival=None):
        loop = asyncio.get_running_loop()
        now = loop.time()
        while self._next_end() <= now:
            self._work_until(self._next_end())
            job = min(self.running, key=lambda job: job.left)
            self.running.remove(job)
            loop.call_at(self.clock + self.server.delay, job.answer)
            self._fill_slots()
        self._work_until(now)
        if arrival:
            self.waiting.append(arrival)
            self._fill_slots()
        if self.timer:
            self.timer.cancel()
        self.timer = loop.call_at(self._next_end(), self.advance) if self.running else None

    def _rate(self):
        return self.server.speed / (1 + self.server.contention * (len(self.running) - 1))

    def _next_end(self):
        return self.clock + min(job.left for job in self.running) / self._rate() if self.running else math.inf

    def _work_until(self, moment):
        for job in self.running:
            job.left -= self._rate() * (moment - self.clock)
        self.clock = moment

    def _fill_slots(self):
        while self.waiting and len(self.running) < self.server.slots:
            self.running.append(self.waiting.popleft())
