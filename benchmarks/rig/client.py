"""Jobs, and a client that sends each at its time whether or not the earlier ones have been answered."""

import asyncio
import random
from collections import deque
from typing import NamedTuple

from processes import HOST

PATIENCE = 60  # seconds that the last request may take


class Job(NamedTuple):
    """Its answer has `size` bytes. A server takes `work` / speed seconds over it; by default the work is the size."""

    time: float
    size: int
    work: float | None = None


def made_up_jobs(count, rate=37.5, seed=1):
    """Poisson arrivals, with lognormal sizes of σ = 1 and a mean of about 1,000."""
    draw, time = random.Random(seed), 0.0
    return [Job(time := time + draw.expovariate(rate), int(draw.lognormvariate(6.4, 1)) + 1) for _ in range(count)]


def with_hidden_work(jobs, seed=0):
    """The same work, with answers whose lengths say nothing of it, as in most real logs."""
    draw = random.Random(seed)
    return [Job(job.time, draw.randrange(200, 2000), job.size) for job in jobs]


class _Connection(asyncio.Protocol):
    """A kept-alive connection to a proxy. It has one request at a time, and waits in `idle` between them."""

    def __init__(self, idle):
        self.idle, self.answered = idle, None

    def connection_made(self, transport):
        self.transport = transport

    def send(self, job):
        """A future for the latency, which is None if the request fails."""
        loop = asyncio.get_running_loop()
        self.size, self.data, self.sent, self.answered = job.size, b"", loop.time(), loop.create_future()
        query = "" if job.work is None else f"?work={job.work}"
        self.transport.write(f"GET /{job.size}{query} HTTP/1.1\r\nHost: rig\r\nUser-Agent: rig\r\n\r\n".encode())
        return self.answered

    def data_received(self, data):
        self.data += data
        head, whole, body = self.data.partition(b"\r\n\r\n")
        if whole and head.split()[1] != b"200":
            self.transport.close()
        elif whole and len(body) == self.size:
            self.answered.set_result(asyncio.get_running_loop().time() - self.sent)
            if head.startswith(b"HTTP/1.0") or b"connection: close" in head.lower():
                self.transport.close()
            else:
                self.idle.append(self)

    def connection_lost(self, error):
        if self in self.idle:
            self.idle.remove(self)
        if self.answered and not self.answered.done():
            self.answered.set_result(None)


async def send_all(jobs, ports):
    """Send each job to its port. Return the latencies (None if a job failed or never ended), and the mean lateness."""
    loop, idle = asyncio.get_running_loop(), {port: deque() for port in ports}
    start, answers, late = loop.time() + 1 - jobs[0].time, [], 0.0
    for job, port in zip(jobs, ports, strict=True):
        connection = idle[port].popleft() if idle[port] else await _connect(port, idle[port])
        await asyncio.sleep(start + job.time - loop.time())
        if connection.transport.is_closing():
            connection = await _connect(port, idle[port])
        late += loop.time() - start - job.time
        answers.append(connection.send(job))
    await asyncio.wait(answers, timeout=PATIENCE)
    return [answer.result() if answer.done() else None for answer in answers], late / len(jobs)


async def _connect(port, idle):
    _, connection = await asyncio.get_running_loop().create_connection(lambda: _Connection(idle), HOST, port)
    return connection
