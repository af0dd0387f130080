"""Check the models of the passive health checks against a real nginx and a real Envoy, on 127.0.0.1.

    python benchmarks/health_checks.py

Ten servers answer at once. The first fails every request in two spells, and the second every other one throughout.
For 40 seconds, 100 requests a second go through the proxy, and then through its model at the same times.
"""

import http.client
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np

from dispatchgym.analytic import Dispatcher

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.proxies import HOST, Proxy, listening

SERVERS, SECONDS, RATE = 10, 40, 100
SPELLS = (2, 22), (30, 34)
SCENARIO = {
    "observe": "counts",
    "arrivals": {"load": 0.1},
    "jobs": {"size": {"dist": "exponential", "mean": 0.001}},
    "servers": [{"count": SERVERS, "fails": 0.1}],
    "cost": {"loss": 1},
}
OUTLIERS = """lb_policy: ROUND_ROBIN
common_lb_config: {update_merge_window: 0s}
outlier_detection:
  interval: 1s
  base_ejection_time: 1.05s
  max_ejection_percent: 20
  success_rate_request_volume: 6"""
# nginx counts whole seconds, so under steady traffic its 2 last for 3. No ejection ends just at a sweep.
CASES = [
    (Proxy("nginx", "", server_options="max_fails=0"), "nginx-max-fails:balance=wrr,max_fails=0"),
    (Proxy("nginx", "", server_options="fail_timeout=2s"), "nginx-max-fails:balance=wrr,fail_timeout=2.95"),
    (
        Proxy("nginx", "least_conn;", server_options="max_fails=3 fail_timeout=2s"),
        "nginx-max-fails:max_fails=3,fail_timeout=2.95",
    ),
    (
        Proxy("envoy", OUTLIERS),
        "envoy-outlier:balance=rr,second=1,interval=1,base_ejection_time=1.05,"
        "max_ejection_percent=20,success_rate_request_volume=6",
    ),
]


class Fleet:
    """Says which requests fail, and counts them."""

    def __init__(self) -> None:
        self.requests, self.failed = np.zeros((2, SERVERS), int)

    def fails(self, server: int, now: float) -> bool:
        in_spell = any(start <= now < end for start, end in SPELLS)
        failed = (server == 0 and in_spell) or (server == 1 and self.requests[1] % 2 == 0)
        self.requests[server] += 1
        self.failed[server] += failed
        return bool(failed)


def serve(fleet: Fleet, server: int, stack: ExitStack) -> int:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if fleet.fails(server, float(self.path[1:])):
                return  # it closes the connection with no answer
            self.send_response(200)
            self.send_header("Content-Length", "0")
            self.send_header("Connection", "close")
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    backend = stack.enter_context(ThreadingHTTPServer((HOST, 0), Handler))
    threading.Thread(target=backend.serve_forever, daemon=True).start()
    stack.callback(backend.shutdown)
    return backend.server_port


def through_proxy(proxy: Proxy) -> Fleet:
    fleet = Fleet()
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        backends = [serve(fleet, server, stack) for server in range(SERVERS)]

        def command(port: int) -> list[str]:
            words = proxy(port, backends, home)
            config, failures = Path(words[-1]), "proxy_next_upstream off; proxy_pass"
            config.write_text(config.read_text("utf-8").replace("proxy_pass", failures), "utf-8")
            return words

        client = http.client.HTTPConnection(HOST, stack.enter_context(listening(command, home, 2 * SECONDS)), timeout=9)
        stack.callback(client.close)
        began = time.monotonic()
        for now in np.arange(SECONDS * RATE) / RATE:
            time.sleep(max(began + now - time.monotonic(), 0))
            client.request("GET", f"/{now}")
            client.getresponse().read()
    return fleet


def through_model(spec: str) -> Fleet:
    fleet, dispatch = Fleet(), Dispatcher(spec, SCENARIO)
    for now in np.arange(SECONDS * RATE) / RATE:
        server = dispatch(counts=[0] * SERVERS, now=now)
        dispatch.finished(server, 0.001, now + 0.001, outcome="failed" if fleet.fails(server, now) else "served")
    return fleet


if __name__ == "__main__":
    with ThreadPoolExecutor(len(CASES)) as pool:
        measured = list(pool.map(through_proxy, [proxy for proxy, _ in CASES]))
    for (_, spec), real in zip(CASES, measured, strict=True):
        print(spec)
        for name, fleet in ("proxy", real), ("model", through_model(spec)):
            print(f"    {name}: the two servers got {fleet.requests[:2]} requests, and failed {fleet.failed[:2]}")
