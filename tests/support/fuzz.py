"""Damaged input for each reader, made from a seed."""

import bz2
import copy
import gzip
import io
import json
import lzma
import math
import random
import re
import shutil
import tarfile
import warnings
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import tomli_w
import xlsxwriter

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy, solve
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import InputError, Trace, load_scenario, simulate
from dispatchgym.envs.files.packing import zstd
from dispatchgym.experiments.records import load_results

from .wrapped_logs import SAMPLES

NUMBERS = [0, -1, 1, 2, 0.5, -0.0, 1e-9, 1e9, 1e-30, 1e30, 1e-160, 1e160, 1e-308, 5e-324, 1e308, 2**63, 10**400]
VALUES = [*NUMBERS * 3, math.nan, math.inf, True, "", "1", "auto", "slowdown", "\0", "é" * 5000, [], {}, [[]], [1, "a"]]
TOKENS = [
    *"\"'\\,;|\t\n\r :=/.-+*#[]{}()eE0199T\0\ufeff\u2212٣²",
    *("nan", "inf", "1e999", "1e-999", "9" * 30, "9" * 5000, "-1", "null", "^.*$", "\ud800", "[" * 3000, "a." * 3000),
    *("24:00", "02-30", "+99:99", "1970", "9999", "a" * 200_000),
]
EXPONENTIAL = {"dist": "exponential", "mean": 1}
LAWS = [
    EXPONENTIAL,
    {"dist": "constant", "value": 2},
    {"dist": "uniform", "low": 1, "high": 2},
    {"dist": "discrete", "values": [1, 3], "probabilities": [0.5, 0.5]},
    {"dist": "geometric", "mean": 2},
    {"dist": "erlang", "k": 2, "mean": 1},
    {"dist": "hyperexponential", "probabilities": [0.5, 0.5], "rates": [1, 2]},
    {"dist": "coxian", "p": [0.5], "rates": [2, 1]},
    {"dist": "lognormal", "mu": 0, "sigma": 1},
    {"dist": "weibull", "shape": 2, "scale": 1},
    {"dist": "pareto", "shape": 3, "low": 1, "high": 9},
]
COSTS = [
    *[{"of": "sojourn", "scale": 1}] * 5,
    {"shape": "power", "n": 2},
    {"shape": "deadline", "tau": 2},
    {"shape": "exponential", "s": 1},
    {"terms": [{"shape": "quotient", "a": 1}, {"start": 1, "stop": 2}]},
]
ROWS = [(f"2024-03-1{i} 0{i}:00:0{i}.5", 1710000000 + 7 * i, 1.5 * i + 1, f"0{i}:02:03") for i in range(6)]
COLUMNS = "date", "epoch", "size", "span"
EXPORTS = Path(__file__).parents[1] / "envs" / "traces" / "logs"
EXPORT_SETTINGS = [
    ("nginx.log", {"log_format": '$a - - [$time_local] "$request" $status $b "$c" "$d" $request_time'}),
    ("nginx.log", {"log_format": '%h %l %u %{[%d/%b/%Y:%T}t %{%z]}t "%r" %>s %b "%{A}i" "%{B}i" %T'}),
    ("haproxy.log", {"log_format": "%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST"}),
    ("envoy.log", {"log_format": '[%START_TIME%] "%REQ(:PATH)%" %RESPONSE_CODE% - 0 %BYTES_SENT% %DURATION%'}),
    ("end-only.csv", {"time": "end_timestamp - duration", "size": "duration"}),
    ("gaps.csv", {"time": "interarrival_time"}),
    ("noheader.csv", {"time": "1", "size": "2 * 2"}),
    ("yymmdd.tsv", {"time": "date + entry", "size": "ser_time", "date_order": "ymd"}),
]
SETTINGS = [
    *[("where", "status=200"), ("where", "size!=80"), ("latency", "duration"), ("time_kind", "gaps")],
    *[("since", "2025-03-17 10:00:03"), ("until", 9), ("time", "time - size"), ("size", "size * size")],
    *(("format", name) for name in ("json", "xlsx", "xml", "nginx", "apache", "haproxy", "iis", "sacct", "swf")),
]


def garble(rng, text):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(text) + 1)
        word = re.compile(r"[\w.]*").match(text, at).end()
        insert = rng.choice([rng.choice(TOKENS), rng.choice(TOKENS), "", text[rng.randrange(at + 1) : at]])
        text = text[:at] + insert + text[rng.choice([at, at + 1, word]) :]
    return text


def damage(rng, data):
    at = rng.randrange(len(data))
    return rng.choice([data[:at], data[:at] + rng.randbytes(rng.randint(1, 4)) + data[at + 1 :]])


def mutate(rng, data):
    """Change, drop or move one value of nested data, in place."""
    places, stack = [], [data]
    while stack:
        node = stack.pop()
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            places += [(node, key)] * (4 if isinstance(node[key], int | float) else 1)
            stack += [node[key]] if isinstance(node[key], dict | list) else []
    (node, key), (other, other_key) = rng.choice(places), rng.choice(places)
    old = node[key]
    if (choice := rng.random()) < 0.1:
        del node[key]
    else:
        node[key] = copy.deepcopy(other[other_key] if choice < 0.2 else rng.choice(VALUES))
    if choice > 0.6 and isinstance(old, int | float) and abs(old) < 1e100:  # most of the others are refused at once
        node[key] = old * 10.0 ** rng.choice([-28, -15, -9, -4, -1, 1, 4, 9, 15, 28])


def run(spec, scenario):
    result = simulate(scenario, make_policy(spec, scenario), jobs=50, reps=2, workers=1)
    figures = result.cost, result.ci95, result.cost_rate, result.wait, result.sojourn, *result.costs
    assert all(x is None or math.isfinite(x) for x in figures), result


def scenario_file(rng, folder):
    def law():
        return copy.deepcopy(rng.choice(LAWS))

    def some(**options):
        return {key: value for key, value in options.items() if rng.random() < 0.25}

    data = {
        "observe": rng.choice(["sizes"] * 5 + ["counts", "phases"]),
        "arrivals": rng.choice([{"load": 0.5}, {"rate": 0.3}]) | some(batch=dict(rng.choice(LAWS[3:5]))),
        "jobs": {"size": law(), **some(weight=law(), estimate=law())},
        "servers": [{"count": 2, "speed": 1, **some(fee=1, power=1, setup=law())}, some(service=law())],
        "cost": rng.choice(COSTS),
    }
    data = copy.deepcopy(data)
    if rng.random() < 0.75:
        for _ in range(rng.choice([1, 1, 2])):
            mutate(rng, data)
        content = tomli_w.dumps(data).encode()
    else:
        content = garble(rng, tomli_w.dumps(data)).encode(rng.choice(["utf-8", "utf-16"]), "surrogatepass")
    (folder / "fuzz.toml").write_bytes(content)
    scenario = load_scenario(folder / "fuzz.toml")
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))).to_dict() == scenario.to_dict()
    spec = rng.choice(["rr", "rnd", "jsq", "jsq-d", "jiq", "lwl", "myopic", "sita-e", "fpi", "bhulai"])
    run(spec, scenario)
    if spec in ("rr", "rnd"):
        assert not math.isnan(solve(spec, scenario).cost)


def policy_string(rng, folder):
    entry = rng.choice(list(catalogue().values()))
    words = [*map(str, NUMBERS), "0.5/0.5", "0/1", "1/1", "2/2", "2/9", "1/0", "[0, 1]", "true", "none", "rnd", "gamma"]
    options = {key: rng.choice(words) for key in entry.options if rng.random() < 0.5}
    quick = {"tuning_jobs": 100, "cells": 16}  # sizes that are only slow, as asked, are no fault
    options |= {key: value for key, value in quick.items() if key in entry.options}
    spec = f"{entry.name}:{','.join(f'{key}={value}' for key, value in options.items())}"
    spec = garble(rng, spec) if rng.random() < 0.4 else spec
    if all(re.search(rf"{key}={value}(,|$)", spec) for key, value in quick.items() if key in entry.options):
        run(spec, load_scenario(rng.choice(["two-servers", "fees", "two-servers-counts"])))


def trace_file(rng, folder):
    records = [dict(zip(COLUMNS, row, strict=True)) for row in ROWS]
    settings = {"time": rng.choice(COLUMNS[:2]), "size": rng.choice(["size", "span", "2 * size + epoch"])}
    kind, separator = rng.choice(["csv", "csv", "jsonl", "json", "parquet", "swf", "sacct"]), rng.choice(",;\t")
    if kind in ("json", "jsonl") and rng.random() < 0.5:
        mutate(rng, records)
    text = {
        "jsonl": "\n".join(map(json.dumps, records)),
        "json": json.dumps(records),
        "swf": "; Version: 2\n" + "".join(f"{i} {9 * i} 0 {i + 1}{' -1' * 14}\n" for i in range(6)),
        "sacct": "JobID|Submit|Elapsed|State\n" + "".join(f"{r[1]}|{r[0]}|{r[3]}|COMPLETED\n" for r in ROWS),
    }.get(kind) or "".join(separator.join(map(str, row)) + "\n" for row in [COLUMNS, *ROWS])
    settings = {} if kind in ("swf", "sacct") else settings
    if (choice := rng.random()) < 0.3:
        key = rng.choice(["time", "size", "weight", "encoding", "timezone", "since", "until", "format", "time_unit"])
        likely = ["size", "date - date", "utf-16", "idna", "hex", "Europe/Oslo", "2024-03-12", "parquet", "swf", "d"]
        settings[key] = rng.choice([*NUMBERS, *likely, *(garble(rng, word) for word in likely * 2)])
    else:
        text = garble(rng, text)
    content = text.encode(rng.choice(["utf-8", "utf-8", "utf-16"]), "surrogatepass")
    if kind == "parquet":
        odd = rng.choice([[[1]] * 6, [b"\xff"] * 6, [None] * 6, [True] * 6, [{"a": 1}] * 6, [1e308] * 6])
        frame = pl.DataFrame(records).with_columns(pl.Series(rng.choice([*COLUMNS, "^.*$"]), odd))
        frame.write_parquet(buffer := io.BytesIO())
        content = damage(rng, buffer.getvalue()) if choice > 0.6 else buffer.getvalue()
    if rng.random() < 0.1:
        content = damage(rng, gzip.compress(content, mtime=0))
    read_log(rng, folder, content, settings)


def read_log(rng, folder, content, settings):
    (path := folder / f"log-{rng.getrandbits(64)}").write_bytes(content)
    try:
        workload = Trace.parse({"path": str(path), **settings}).read()
    finally:
        path.unlink()
    assert all(np.isfinite(column).all() and column.min() >= 0 for column in (workload.gaps, workload.sizes))


def packed(rng, content):
    kind, buffer = rng.choice(["zip", "tar", "xlsx", bz2, lzma, zstd]), io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w") as archive:
            for name in rng.sample(["log", "log.1", "../é"], 2):
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    elif kind == "tar":
        with tarfile.open(fileobj=buffer, mode="w") as archive:
            (member := tarfile.TarInfo("log")).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    elif kind == "xlsx":
        with xlsxwriter.Workbook(buffer) as book:
            book.set_properties({"created": datetime(2025, 1, 1)})
            sheet = book.add_worksheet()
            for n, line in enumerate(content.decode(errors="replace").splitlines()):
                sheet.write_row(n, 0, line.split(","))
    else:
        return kind.compress(content)
    return buffer.getvalue()


def exported_log(rng, folder):
    name, settings = rng.choice([*((path.name, {}) for path in sorted(EXPORTS.iterdir())), *EXPORT_SETTINGS * 2])
    content, settings = (EXPORTS / name).read_bytes(), settings | {"skip_bad_rows": rng.random() < 0.4}
    if (choice := rng.random()) < 0.25:
        key, value = rng.choice([*settings.items(), *SETTINGS])
        settings[key] = garble(rng, value) if isinstance(value, str) and rng.random() < 0.7 else value
    elif choice < 0.35 and name.endswith(("wrapped.json", "otlp.json")):
        mutate(rng, document := json.loads(content))
        content = json.dumps(document).encode()
    elif choice < 0.8 and content.isascii():
        content = garble(rng, content.decode()).encode(rng.choice(["utf-8"] * 4 + ["utf-16"]), "surrogatepass")
    else:
        content = damage(rng, content)
    if rng.random() < 0.2:
        content = damage(rng, packed(rng, content)) if rng.random() < 0.6 else packed(rng, content)
    read_log(rng, folder, content, settings)


def wrapped_log(rng, folder):
    text, settings = rng.choice(list(SAMPLES.values()))
    settings = settings | {"skip_bad_rows": rng.random() < 0.4, "revision": rng.choice([1, 2, 2])}
    if (choice := rng.random()) < 0.25:
        formats = [("format", name) for name in ("aws", "logfmt", "ltsv", "csv", "jsonl")]
        key, value = rng.choice([*SETTINGS, *formats * 2, *EXPORT_SETTINGS[0][1].items()])
        settings[key] = garble(rng, value) if isinstance(value, str) and rng.random() < 0.3 else value
    elif choice < 0.45 and text.startswith("{"):
        mutate(rng, records := [json.loads(line) for line in text.splitlines()])
        text = "".join(json.dumps(record) + "\n" for record in records)
    elif choice < 0.55:
        text = "".join(rng.choices(text.splitlines(keepends=True), k=rng.randint(1, 9)))
    else:
        text = garble(rng, text)
    content = text.encode(rng.choice(["utf-8"] * 4 + ["utf-16"]), "surrogatepass")
    content = damage(rng, content) if content and rng.random() < 0.2 else content
    read_log(rng, folder, packed(rng, content) if rng.random() < 0.1 else content, settings)


def stored_folder(rng, folder):
    source, load = rng.choice([("agents/format-1", load_agent), ("experiments/format-1/bench", load_results)])
    original = Path(__file__).parents[1] / source
    stored = shutil.copytree(original, folder / "stored")
    path = rng.choice([*sorted(stored.iterdir()), *stored.glob("*.json")])
    try:
        if path.suffix == ".json" and rng.random() < 0.7:
            record = json.loads(path.read_bytes())
            key = rng.choice(list(record))
            mutate(rng, part := {key: record.pop(key)})
            path.write_text(json.dumps(record | part))
        else:
            path.write_bytes(damage(rng, path.read_bytes()))
        whole = path.read_bytes() == (original / path.name).read_bytes()
        load(stored)
    finally:
        shutil.rmtree(stored)
    assert path.suffix == ".json" or whole, "damaged weights were taken"


TARGETS = {"scenario": scenario_file, "policy": policy_string, "trace": trace_file, "stored": stored_folder}
TARGETS |= {"export": exported_log, "wrapped": wrapped_log}


def attempt(target, seed, folder):
    """Whether the input was taken. Anything but a clear refusal is raised."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            TARGETS[target](random.Random(seed), folder)
    except InputError as error:
        assert 10 < len(str(error).encode(errors="replace").decode()) < 2000, f"{len(str(error))}: {error!s:.200}"
        assert not re.search(r"[\0-\t\v-\x1f\x7f-\x9f]", str(error)), repr(str(error))
        return False
    return True
