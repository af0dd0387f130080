"""The routers from theory against those that people run, on public traces; and the simulator's time and memory.

    python benchmarks/llm_routers.py FOLDER [gains|routers|time|memory]...

FOLDER holds Mooncake's and Azure's traces under their own file names (see docs/logs.md). The routers are tuned on
the first half of a trace, and all are scored on the second. The best router is picked on that second half, among the
shipped and the tuned ones, which favours it. "In hindsight" is the best of those tuned on the second half itself.

Its figures are in docs/llm.md and docs/reference/routers.md.
"""

import argparse
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.envs.trials.verdicts import gain_of, standing

CONVERSATION = "mooncake_conversation_trace.jsonl"
TICK = 3  # seconds, to which that trace's times are rounded
WITH_SETTINGS = "dynamo", "llm-d", "sglang", "aibrix", "bounded-hash"
ROUTERS = "lmetric", *(f"{name}{tuned}" for name in WITH_SETTINGS for tuned in ("", ":tuned=true"))
OURS = "myopic", "fpi", "myopic-sita"
CASES = {
    "Load 0.4": {"load": 0.4},
    "Load 0.6": {"load": 0.6},
    "Load 0.8": {},
    "16 replicas": {"servers": [{"count": 16, "llm": {}}]},
    "Decoding by the batch's size": {"servers": [{"count": 8, "llm": {"read": 6e-9, "each": 7e-4}}]},
    "4 replicas of half the speed, and 4 others": {
        "servers": [
            {"count": 4, "llm": {"step": 14e-3, "linear": 60e-6, "square": 2e-9, "read": 120e-9}},
            {"count": 4, "llm": {}},
        ]
    },
    "4 routers": {"dispatcher": {"count": 4}},
    "A view refreshed each second": {"dispatcher": {"refresh": 1, "remembers": True}},
    "The first token as the goal": {"cost": {"of": "first-token"}},
    "Mooncake's synthetic trace": {"file": "mooncake_synthetic_trace.jsonl"},
    "Azure's conversations": {"file": "AzureLLMInferenceTrace_conv.csv"},
    "Azure's code": {"file": "AzureLLMInferenceTrace_code.csv"},
}


def replay(folder, file=CONVERSATION, load=0.8, split=0.5, **changes):
    trace = {"path": folder / file, "prompt": "auto", "load": load, "split": split}
    trace |= {"spread": TICK} if file == CONVERSATION else {}
    return load_scenario({"trace": trace, "servers": [{"count": 8, "llm": {}}]} | changes)


def scored(scenario, specs):
    return {spec: simulate(scenario.for_scoring(), make_policy(spec, scenario)) for spec in specs}


def in_hindsight(scenario):
    """The best result of a router that was tuned on the very requests that score it."""
    late = scenario.for_scoring()
    as_if_early = late.replace(trace=late.trace.replace(split=None, part="all")).with_workload(late.workload)
    tuned = [make_policy(name, as_if_early, tuned=True).parameters for name in WITH_SETTINGS]
    policies = [make_policy(name, scenario, **options) for name, options in zip(WITH_SETTINGS, tuned, strict=True)]
    return min((simulate(late, policy) for policy in policies), key=standing)


def gain(result, rival):
    estimate = gain_of(result.ratio_to(rival))
    low, high = estimate.ci95
    return f"{100 * estimate.value:.1f} ({100 * low:.1f} to {100 * high:.1f})" + ("*" if estimate.note else "")


def show(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def gains(folder):
    """Gains in percent, with paired 95% intervals. A star says that the trace is too short for one to hold."""
    names = (f"`{name}`" for name in OURS)
    show("Case", "Best router", "Its cost, s", *names, "First token, s", "`myopic`, in hindsight")
    for name, changes in CASES.items():
        scenario = replay(folder, **changes)
        spec, rival = min(scored(scenario, ROUTERS).items(), key=lambda item: standing(item[1]))
        ours = list(scored(scenario, OURS).values())
        first = ", ".join(f"{result.first_token:.2f}" for result in (rival, *ours))
        hindsight = gain(ours[0], min(rival, in_hindsight(scenario), key=standing))
        show(name, f"`{spec}`", f"{rival.cost:.2f}", *(gain(result, rival) for result in ours), first, hindsight)


def routers(folder):
    """Every router at load 0.8."""
    scenario = replay(folder)
    show("Policy", "Sojourn, s", "First token, s", "Hit", "Settings")
    for spec in "rr", "jsq", "lwl", *ROUTERS, "sglang:own_tree=true", "myopic", "fpi":
        policy = make_policy(spec, scenario)
        result = simulate(scenario.for_scoring(), policy)
        figures = f"{result.sojourn:.2f}", f"{result.first_token:.2f}", f"{result.hit:.3f}"
        show(f"`{spec}`", *figures, str(getattr(policy, "parameters", "")))


def timing(folder):
    """The least of seven runs of the whole trace, once it is read and the code is compiled."""
    scenario = replay(folder, split=None)
    for spec in "rr", "lmetric", *WITH_SETTINGS, "sglang:own_tree=true", "myopic", "fpi":
        policy, times = make_policy(spec, scenario), []
        for _ in range(8):
            start = time.perf_counter()
            result = simulate(scenario, policy)
            times.append(time.perf_counter() - start)
        show(f"`{spec}`", f"{result.jobs:,} requests", f"{min(times[1:]):.3f} s")


def peak_memory(spec, jobs):
    simulate("llm-chat", make_policy(spec, "llm-chat"), jobs=jobs, reps=1, workers=1)
    status = Path("/proc/self/status").read_text()  # `getrusage` would count the peak of the parent too
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def memory(_):
    """The peak memory of a fresh process, on ever longer generated runs. It needs Linux."""
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for spec in "myopic", "sglang:own_tree=true":
            pool.submit(peak_memory, spec, 1000).result()  # which compiles
            peaks = {jobs: pool.submit(peak_memory, spec, jobs).result() for jobs in (20_000, 200_000, 2_000_000)}
            show(f"`{spec}`", *(f"{jobs:,} requests: {peak:.0f} MiB" for jobs, peak in peaks.items()))


PARTS = {"gains": gains, "routers": routers, "time": timing, "memory": memory}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}; choose among {', '.join(PARTS)}")
    for part in arguments.parts or PARTS:
        print(f"\n{PARTS[part].__doc__}\n")
        PARTS[part](arguments.folder)
