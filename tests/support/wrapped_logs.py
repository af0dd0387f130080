"""The same four made-up jobs, in each format that wraps a log or its columns."""

import json

STARTS, SIZES = (1.0, 3.5, 4.0, 9.25), (0.25, 0.5, 1.125, 0.125)
JOBS = list(zip(STARTS, SIZES, strict=True))
ERROR = "2026/03/02 10:00:01 [error] 7#7: *1 made-up failure"


def stamp(seconds):
    return f"2026-03-02T10:00:{seconds:09.6f}Z"


def text(lines):
    return "".join(f"{line}\n" for line in lines)


def cut_up(lines, width):
    """The stream, text and wholeness of each piece. An error comes between the first two."""
    pieces = [("stdout", x[at : at + width], at + width >= len(x)) for x in lines for at in range(0, len(x), width)]
    return [pieces[0], ("stderr", ERROR, True), *pieces[1:]]


def docker(lines, width=1000):
    pieces = cut_up(lines, width)
    return text(json.dumps({"log": x + "\n" * ends, "stream": stream, "time": stamp(0)}) for stream, x, ends in pieces)


def cri(lines, width=1000):
    return text(f"{stamp(0)} {stream} {'F' if ends else 'P'} {x}" for stream, x, ends in cut_up(lines, width))


def application(start, size, kind="https", status=200):
    return (
        f"{kind} {stamp(start + size + 0.002)} app/demo/abc 192.0.2.1:5000 192.0.2.9:80 0.001 {size} 0.001 {status}"
        f' {status} 120 512 "GET https://shop.example:443/a?b=1 HTTP/1.1" "Demo (X11; a \\"b\\", c)" ECDHE TLSv1.2'
        f' arn:demo "Root=1-0" "-" "-" 0 {stamp(start)} "forward" "-" "-"'
    )


NGINX = [
    f'192.0.2.1 - - [02/Mar/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 3 "-" "a b" {x:.3f} {1772445600 + t + x:.3f}'
    for t, x in JOBS
]
RECORDS = [json.dumps({"time": stamp(t), "size": x}) for t, x in JOBS]
LOGFMT = [f'ts={stamp(t)} msg="a \\" duration=9s" ok upstream_duration=7s duration={1000 * x:g}ms' for t, x in JOBS]
LTSV = [f"time:{stamp(t + x)}\treq:GET /a b\tstatus:200\tsize:512\treqtime:{x:.3f}" for t, x in JOBS]
CLASSIC = [
    f'{stamp(t)} demo 192.0.2.1:5000 192.0.2.{n}:80 0.00007 {x} 0.00005 200 200 0 29 "GET http://a/ HTTP/1.1" "c" - -'
    for n, (t, x) in enumerate(JOBS)
]
NETWORK = [
    f"tls 2.0 {stamp(t + x)[:-1]} net/demo/abc g3 192.0.2.1:5000 192.0.2.9:443 {1000 * x:g} 2 98 246 - arn:demo - ECDHE"
    " tlsv12 - shop.example - - -"
    for t, x in JOBS
]
HEADERS = [{"name": f"h{n}", "value": "v"} for n in range(3)]
ENTRIES = [{"startedDateTime": stamp(t), "time": 1000 * x, "request": {"headers": HEADERS}} for t, x in JOBS]
VLLM = {
    "backend": "vllm",
    "percentiles": [50, 99],
    "start_times": [45600.5 + t for t in STARTS],
    "output_lens": [1000 * x for x in SIZES],
    "itls": [[0.01] * 9] * 4,
    "errors": [""] * 4,
}
# The content, and the settings that it needs.
SAMPLES = {
    "docker": (docker(NGINX), {}),
    "docker-pieces": (docker(NGINX, 40), {}),
    "docker-json": (docker(["Listening", *RECORDS], 30), {}),
    "docker-logfmt": (docker(LOGFMT), {}),
    "docker-csv": (docker(["time,size", *(f"{t},{x}" for t, x in JOBS)]), {}),
    "cri": (cri(["Starting up", *NGINX]), {}),
    "cri-pieces": (cri(NGINX, 40), {}),
    "cri-stderr": (cri(NGINX).replace("stdout", "stderr"), {}),
    "cri-json": (cri(RECORDS, 30), {}),
    "cri-ltsv": (cri(LTSV), {}),
    "compose": (text(f"web-1  | {line}" for line in ["Listening", *RECORDS]), {}),
    "kubectl": (text(f"{stamp(0)} {line}" for line in RECORDS), {}),
    "logfmt": (text(LOGFMT), {}),
    "heroku": (
        text(f"{stamp(t + x)} heroku[router]: dyno=web.1 connect=1ms service={1000 * x:g}ms" for t, x in JOBS),
        {},
    ),
    "ltsv": (text(LTSV), {}),
    "application": (text(application(t, x) for t, x in JOBS), {}),
    "classic": (text(CLASSIC), {}),
    "network": (text(NETWORK), {}),
    "har": (json.dumps({"log": {"entries": ENTRIES}}), {}),
    "vllm": (json.dumps(VLLM), {"size": "output_lens / 1000"}),
}
