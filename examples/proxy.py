"""An HTTP proxy that routes each request by its size, with a `Dispatcher` that keeps its own books.

`GET /N` asks for N bytes, so N is the job's size. Yours might be a file's length, or the tokens of a prompt. Run as it
is, the program tries the proxy on two servers that sleep, all on 127.0.0.1, and then stops.
"""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from dispatchgym.analytic import Dispatcher
from dispatchgym.envs import Scenario

HOST = "127.0.0.1"
MOST_BYTES = 10**7
SPEEDS = 200_000, 100_000  # bytes per second, since the dispatcher's clock counts seconds
MODEL = {
    "arrivals": {"load": 0.7},
    "jobs": {"size": {"dist": "exponential", "mean": 1000}},
    "servers": [{"speed": speed} for speed in SPEEDS],
    "cost": {"of": "sojourn"},
}


def proxy(dispatch, servers, port=0):
    """Start a proxy in front of `servers`, which are pairs of a host and a port in the scenario's order."""

    def forward(path, size):
        with dispatch.route(size) as job:  # under a hold, this waits until a server has room
            status, body = get(servers[job.server], path)  # an exception ends the job as failed
            if status >= 500:
                job.end("failed")
        return status, body

    return serve(forward, port)


def get(address, path):
    with closing(HTTPConnection(*address, timeout=60)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read()


def serve(answer, port=0):
    """Start a server that gives each request a thread. `answer` turns its path and size into a status and a body."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self):
            size = self.path[1:].partition("?")[0]
            if not (size.isdecimal() and float(size) <= MOST_BYTES):
                return self.send_error(400, f"Ask for /N, with N up to {MOST_BYTES}")
            try:
                status, body = answer(self.path, float(size))
            except (OSError, HTTPException):
                return self.send_error(502)
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer((HOST, port), Handler)
    server.socket.listen(1024)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    return server


def sleeper(speed, served):
    """Start a server that does one job at a time, and notes each size in `served`."""
    busy = threading.Lock()

    def answer(path, size):
        with busy:
            time.sleep(size / speed)
            served.append(size)
        return 200, b"x" * int(size)

    return serve(answer)


def main(policy="pretrained", requests=300):
    served = [[] for _ in SPEEDS]
    servers = [sleeper(speed, sizes) for speed, sizes in zip(SPEEDS, served, strict=True)]
    front = proxy(Dispatcher(policy, Scenario.parse(MODEL)), [server.server_address for server in servers])
    draw = random.Random(0)
    paths = [f"/{round(draw.expovariate(1 / 1000))}" for _ in range(requests)]
    try:
        with ThreadPoolExecutor(4) as clients:
            answers = list(clients.map(lambda path: get(front.server_address, path), paths))
    finally:
        for server in (front, *servers):
            server.shutdown()
            server.server_close()
    for speed, sizes in zip(SPEEDS, served, strict=True):
        mean, share = sum(sizes) / max(len(sizes), 1), sum(sizes) / sum(map(sum, served))
        print(f"The server of speed {speed:,} did {share:.0%} of the work: {len(sizes)} jobs, mean size {mean:.0f}")
    return dict(zip(paths, answers, strict=True)), served


if __name__ == "__main__":
    main()
