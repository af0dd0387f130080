"""Inputs on both sides of each limit of docs/simulation.md."""

import gzip

import polars as pl

from dispatchgym.analytic import make_policy, solve
from dispatchgym.envs import DispatchVectorEnv, InputError, Trace, load_scenario, simulate

EXPONENTIAL = {"dist": "exponential", "mean": 1}
LONG_TAIL = {"dist": "coxian", "p": [0.01], "rates": [2, 0.02]}
TOML = 'arrivals.load = 0.5\nservers = [{}]\njobs.size = { dist = "constant", value = 1 }\n'


def system(k=2, size=EXPONENTIAL, load=0.6, batch=None, **rest):
    arrivals = {"load": load, "batch": batch and {"dist": "constant", "value": batch}}
    return load_scenario({"arrivals": arrivals, "jobs": {"size": size}, "servers": [{"count": k}], **rest})


def run(scenario, spec="lwl", **options):
    return simulate(scenario, make_policy(spec, scenario), **{"jobs": 1000, "reps": 2, "workers": 1} | options)


def written(folder, content, name="file.toml"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def bomb(megabytes):
    return gzip.compress(b"1,1\n" * 2**18, 6) * megabytes


def sparse(folder, size):
    with (folder / "sparse").open("wb") as file:
        file.truncate(size)
    return folder / "sparse"


def read(path, **settings):
    return Trace(path=path, **{"time": "t", "size": "x"} | settings).read()


def many_rows(folder, rows):
    pl.LazyFrame().select(t=pl.repeat(1, rows, dtype=pl.Int8)).with_columns(x="t").sink_parquet(folder / "rows")
    return folder / "rows"


# Name: a word of the refusal, and what to try in a scratch folder.
QUICK = {
    "100,001 servers": ("100000", lambda _: system(100_001)),
    "a batch of 1,000,001": ("1,000,000", lambda _: system(batch=1_000_001)),
    "1,001 phases": ("1000", lambda _: system(size={"dist": "erlang", "k": 1001, "mean": 1})),
    "a mean size of 1e31": ("1e+30", lambda _: system(size={"dist": "constant", "value": 1e31})),
    "a mean size of 1e-31": ("1e-30", lambda _: system(size={"dist": "constant", "value": 1e-31})),
    "1,001 cost terms": ("1000", lambda _: system(cost={"terms": [{}] * 1001})),
    "100,001 replications": ("100,000", lambda _: run(system(), reps=100_001)),
    "1e16 jobs": ("jobs must be", lambda _: run(system(), jobs=10**16)),
    "100,001 environments": ("100,000", lambda _: DispatchVectorEnv(100_001)),
    "100,000 environments of 100,000 servers": ("limit", lambda _: DispatchVectorEnv(100_000, system(100_000))),
    "100,000 replications of 2,000 servers": ("67,108", lambda _: run(system(2000), reps=100_000)),
    "a scenario file of 17 MB": ("16 MB", lambda f: load_scenario(written(f, TOML + "#" * 17 * 2**20))),
    "a scenario file that unpacks to 1 GB": ("16 MB", lambda f: load_scenario(written(f, bomb(1024)))),
    "a key of a million parts": ("100 levels", lambda f: load_scenario(written(f, "a." * 10**6 + "a = 1"))),
    "a million nested arrays": ("nested", lambda f: load_scenario(written(f, "a = " + "[" * 10**6))),
    "a trace of 5 GB": ("4 GB", lambda f: read(sparse(f, 5 * 2**30))),
    "100,001 columns": ("100,000", lambda f: read(written(f, "t,x" + ",a" * 99_999))),
    "JSON nested 100,000 deep": ("JSON", lambda f: read(written(f, '[{"a":' * 50_000))),
    "a chain of 50 queues": ("states", lambda _: solve("jsq", system(50, observe="counts"))),
    "a chain at load 0.999": ("200,000", lambda _: solve("jsq", system(load=0.999, observe="counts"))),
    "a chain with a long tail": ("200,000", lambda _: solve("jsq", system(size=LONG_TAIL, observe="counts"))),
    "a grid of 1,501 cells": ("1500", lambda _: make_policy("optimal:cells=1501", system())),
    "a word of period 200,001": ("200,000", lambda _: make_policy("sturmian:slope=100000/200001", system())),
    "a round of 1,025 jobs": ("1,024", lambda _: make_policy("fpi-rr", system(1025))),
    "a round of 65 with a repeat": (
        "64",
        lambda _: make_policy("fpi-rr", system(64, load=0.3), sequence=[*range(64), 0]),
    ),
    "sita-opt for 2,049 servers": ("2048", lambda _: make_policy("sita-opt", system(2049))),
    "dice tuned for 257 servers": ("256", lambda _: make_policy("dice", system(257))),
    "formulas for batches of 4,097": ("4096", lambda _: solve("rnd", system(batch=4097))),
}
SLOW = {
    "a trace that unpacks to 64 GB": ("4 GB", lambda f: read(written(f, bomb(2**16)))),
    "a Parquet file of 200,000,001 rows": ("200,000,000", lambda f: read(many_rows(f, 200_000_001))),
}
WITHIN = {
    "100,000 servers, six policies": lambda _: [
        run(system(100_000), spec, jobs=100) for spec in ("rr", "jsq-d", "lwl", "myopic", "fpi", "bhulai")
    ],
    "a batch of 1,000,000": lambda _: run(system(batch=1_000_000)),
    "1,000 phases": lambda _: run(system(size={"dist": "erlang", "k": 1000, "mean": 1}, observe="phases"), "jsq"),
    "100,000 replications": lambda _: run(system(), jobs=10, reps=100_000),
    "100,000 environments": lambda _: DispatchVectorEnv(100_000).reset(seed=0),
    "a scenario file of 15 MB": lambda f: load_scenario(written(f, TOML + "#" * 15 * 2**20)),
    "100,000 columns": lambda f: read(written(f, "t,x" + ",a" * 99_998 + "\n1,1\n2,2\n")),
    "a chain of 190,000 states": lambda _: solve("jsq", system(load=0.972, observe="counts")),
    "a word of period 200,000": lambda _: run(system(), "sturmian:slope=99999/200000"),
    "a round of 1,024 jobs": lambda _: run(system(1024), "fpi-rr"),
    "sita-opt for 2,048 servers": lambda _: run(system(2048), "sita-opt"),
    "lookahead for 2,048 servers": lambda _: run(system(2048), "lookahead", jobs=100),
}


def attempt(name, folder):
    """The refusal, or "" if there is none."""
    try:
        (WITHIN.get(name) or (QUICK | SLOW)[name][1])(folder)
    except InputError as refusal:
        return str(refusal)
    return ""
