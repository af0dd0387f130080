"""The simulator of replicas, beside NVIDIA Dynamo's mock engines and its real router.

    pip install -e '.[mocker]'
    python benchmarks/llm_mocker.py FOLDER [LOAD]...

FOLDER holds Mooncake's conversation trace (see docs/logs.md). Both sides replay all of it, at the same times, on 8
replicas. The mocker runs offline in this process. Its router breaks ties at random, so its figures vary a little.

The mocker routes only in turn or by Dynamo's router. Under any other rule, each mock engine replays the requests that
the simulator sent to that replica, so that rule never sees the mock engines' state.

Its figures are in docs/reference/routers.md.
"""

import argparse
import itertools
import json
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from llm_routers import replay, show
from scipy.optimize import brentq

from dispatchgym.analytic import make_policy
from dispatchgym.envs.distributions.conversations import BLOCK
from dispatchgym.envs.engine import Run, SystemBuilder, finish, job_records
from dispatchgym.envs.errors import import_extra

REPLICAS, BLOCKS, CHUNK, SEQS = 8, 800, 8192, 256
ENGINE = {"num_gpu_blocks": BLOCKS, "block_size": BLOCK, "max_num_batched_tokens": CHUNK, "max_num_seqs": SEQS}
# The mocker's seconds for a step: of the prompt tokens in it, plus of the share of the memory that it decodes.
PREFILL = np.polynomial.Polynomial([16.5, 0.01518, 4.21e-7]) / 1000
DECODE = np.polynomial.Polynomial([5.74, 54.01, -25.74]) / 1000
SETTINGS = [
    {},
    {"overlap_score_credit": 0},
    {"overlap_score_credit": 4},
    {"prefill_load_scale": 0.25},
    {"prefill_load_scale": 4},
    {"prefill_load_scale": 4, "decode_active_request_weight": 64},
    {"temperature": 0.5},
]
REPLAYED = "lmetric", "sglang", "myopic"
APART = 0.02  # from which two rules must rank alike


class Figures(NamedTuple):
    sojourn: float
    first_token: float
    hit: float


def replica_for(prompts, outputs, load):
    """The replica whose three times follow from the mocker's formulas and the lengths. No run has a say in them.

    `linear` gives the prompts their total time, were each alone. A step's time is a parabola in the memory's share, and
    here it is a line: the chord from 0 to the share that the decoding requests fill in a steady flow at this load.
    """
    steps, rest = np.divmod(prompts, CHUNK)
    prefill = (steps * PREFILL(CHUNK) + np.where(rest, PREFILL(rest), 0)).mean()
    reads = ((outputs - 1) * (prompts + outputs / 2)).mean() / (BLOCKS * BLOCK)  # whole memories, for a request

    def slope(share):
        return (DECODE(share) - DECODE(0)) / share

    def excess(share):
        """By Little's law, the share is the rate × the reads × the time from one step to the next."""
        rate = load / (prefill + reads * slope(share))
        return rate * reads * DECODE(share) / (1 - rate * prefill) - share

    read = slope(brentq(excess, 1e-9, 1)) / (BLOCKS * BLOCK)
    times = {"step": DECODE(0), "linear": prefill / prompts.mean(), "square": 0, "read": read}
    return {key: float(time) for key, time in times.items()} | {"blocks": BLOCKS, "chunk": CHUNK, "seqs": SEQS}


def lines_of(workload):
    """The requests in Mooncake's form, at the scenario's times."""
    prompts = workload.prompts
    columns = np.cumsum(workload.gaps), prompts.tokens, workload.sizes, np.split(prompts.ids, prompts.starts[1:-1])
    return [
        json.dumps(
            {"timestamp": 1000 * time, "input_length": int(n), "output_length": int(m), "hash_ids": ids.tolist()}
        )
        for time, n, m, ids in zip(*columns, strict=True)
    ]


def mock(core, parts, **routing):
    """The mocker's figures over all these lists of requests, each replayed apart."""
    requests = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "requests.jsonl"
        for lines in filter(None, parts):
            path.write_text("\n".join(lines))
            options = {"replay_mode": "offline", "trace_block_size": BLOCK, "capture_per_request": True}
            result = core.run_mocker_trace_replay([path], {"engine": ENGINE}, **options, **routing)
            if result.summary["completed_requests"] != len(lines):
                raise RuntimeError(f"the mocker served {result.summary['completed_requests']} of {len(lines)} requests")
            requests += result.per_request
    keys = "e2e_latency_ms", "ttft_ms", "reused_input_tokens", "input_length"
    sojourn, first_token, hit, prompt = (np.mean([request[key] for request in requests]) for key in keys)
    return Figures(sojourn / 1000, first_token / 1000, hit / prompt)


def simulated(scenario, spec):
    """The simulator's figures, and each request's replica."""
    rule, prompts = make_policy(spec, scenario).rule, scenario.workload.prompts.tokens
    system = SystemBuilder(scenario).start(0, rule, records=True)
    Run(system, rule).advance(len(prompts))
    finish(system)
    records = job_records(system)
    return Figures(
        records.sojourn.mean(), records.first_token.mean(), records.hit.sum() / prompts.sum()
    ), records.server


def pairs(core, scenario):
    """Each rule's name, its figures in the simulator, and those in the mocker."""
    lines = lines_of(scenario.workload)
    yield "rr", simulated(scenario, "rr")[0], mock(core, [lines], num_workers=REPLICAS, router_mode="round_robin")
    for settings in SETTINGS:
        spec = ",".join(f"{key}={value}" for key, value in settings.items())
        spec = f"dynamo:{spec}" if spec else "dynamo"
        config = core.KvRouterConfig(**{key.replace("temp", "router_temp"): value for key, value in settings.items()})
        theirs = mock(core, [lines], num_workers=REPLICAS, router_mode="kv_router", router_config=config)
        yield spec, simulated(scenario, spec)[0], theirs
    for spec in REPLAYED:
        ours, servers = simulated(scenario, spec)
        parts = [list(itertools.compress(lines, servers == server)) for server in range(REPLICAS)]
        yield f"{spec}, replayed", ours, mock(core, parts, num_workers=1, router_mode="round_robin")


def show_ranking(rows):
    """Of the pairs whose sojourns are apart on either side, those that the other side has the other way round."""
    apart, swapped = 0, []
    for (name, *one), (other_name, *other) in itertools.combinations(rows, 2):
        ratios = [a.sojourn / b.sojourn for a, b in zip(one, other, strict=True)]
        if max(*ratios, *(1 / ratio for ratio in ratios)) > 1 + APART:
            apart += 1
            if min(ratios) < 1 < max(ratios):
                swapped.append(f"  {name} over {other_name}: {ratios[0]:.3f} here, {ratios[1]:.3f} in the mocker")
    print(f"{apart - len(swapped)} of the {apart} pairs that are over {APART:.0%} apart rank alike", *swapped, sep="\n")


def compare(core, folder, load):
    workload = replay(folder, split=None).workload
    replica = replica_for(workload.prompts.tokens, workload.sizes, load)
    scenario = replay(folder, load=load, split=None, servers=[{"count": REPLICAS, "llm": replica}])
    print(f"\nLoad {load}: {replica}. Each cell has the simulator's figure, and then the mocker's.\n")
    show("Rule", "Sojourn, s", "Off by", "First token, s", "Hit", "Off by")
    rows = []
    for name, ours, theirs in pairs(core, scenario):
        sojourn, first_token, hit = (f"{a:.3f}, {b:.3f}" for a, b in zip(ours, theirs, strict=True))
        late, more = ours.sojourn / theirs.sojourn - 1, ours.hit - theirs.hit
        show(name, sojourn, f"{late:+.1%}", first_token, hit, f"{more:+.4f}")
        rows.append((name, ours, theirs))
    show_ranking(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("loads", nargs="*", type=float, default=[0.6, 0.8], metavar="LOAD")
    arguments = parser.parse_args()
    os.environ.setdefault("DYN_LOG", "error")  # or it logs each choice
    dynamo = import_extra("dynamo._core", "mocker", "this benchmark")
    for each in arguments.loads:
        compare(dynamo, arguments.folder, each)
