"""How well a fleet is recovered from its proxy's log, and whether logs that cannot tell are ever trusted.

Usage: fleet_fit.py fleets|flawed [SEED [COUNT]], or fleet_fit.py scale [LINES].
The fleets are drawn at random from the seed. Seeds up to 100 were used in developing the fit.

Its figures are in docs/reference/fits.md.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from dispatchgym.envs import Scenario
from dispatchgym.experiments.advising.calibration import calibrate
from dispatchgym.experiments.advising.given import Given

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.known_fleets import LAWS, PS, Fleet, Requests, lines, simulate, write_log

JOBS = 6_000


def draw(rng):
    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    k, slots, ratio = one_of(2, 3, 4, 4, 6, 8), one_of(1, 1, 2, 3, 4, 6, 8, 12, 16, PS), one_of(1, 1, 1, 1.5, 2, 3)
    fast = np.arange(k) < k // 2
    policy = one_of("rr", "rr", "rr", "least-conn", "least-conn", "jsq-d", "rnd")
    weighted = ratio in (2, 3) and policy != "jsq-d" and rng.random() < 0.6
    fleet = Fleet(
        speeds=tuple(np.where(fast, ratio, 1).tolist()),
        slots=slots,
        contention=1 if slots == PS else one_of(0, 0, 0.03, 0.1, 0.3) * (slots > 1),
        load=round(rng.uniform(0.5, 0.9), 2),
        policy=policy,
        weights=tuple(np.where(fast, ratio, 1).astype(int).tolist()) if weighted else None,
        law=one_of(*LAWS, "lognormal"),
        delay=one_of(0, 0, 0.001, 0.01),
        bursty=bool(rng.random() < 0.25),
    )
    twist = rng.random()
    if twist < 0.12 and slots != PS:
        fleet = fleet._replace(hold=slots + one_of(0, 0, 1))
    elif twist < 0.24 and policy == "rr":
        fleet = fleet._replace(dispatchers=one_of(2, 4, 8))
    elif twist < 0.4 and slots <= 8 and ratio == 1:
        fleet = fleet._replace(slots=tuple(np.where(fast, 2 * slots, slots).tolist()))
    if policy != "least-conn" and not weighted and not fleet.hold:  # the load is that of the weakest server
        fleet = fleet._replace(load=round(fleet.load * float(fleet.capacities.min() / fleet.capacities.mean()), 2))
    workers = () if fleet.dispatchers > 1 else ("nginx", "envoy")  # their round robins would count as one proxy's
    return fleet, one_of("csv", "haproxy", *workers)


def fit(path, today=None):
    trace = {"path": path, "revision": 2, "split": 0.5}
    return calibrate(Scenario.parse({"observe": "counts", "trace": trace, "servers": [{}]}), Given(today=today))


def errors(fleet, found):
    servers, speeds = found.scenario.fleet, np.array(fleet.speeds) / np.mean(fleet.speeds)
    slots = np.array([PS if server.slots >= 1000 else server.slots for server in servers])
    sizes = found.scenario.trace.read().sizes
    family = found.today.partition(":")[0].replace("wrr", "rr")
    same_policy = family == fleet.policy or (len(speeds) == 2 and {family, fleet.policy} == {"jsq-d", "least-conn"})
    return {
        "slots": bool((slots == fleet.all_slots).all()),
        "hold": found.hold == fleet.hold,
        "routing": bool(fleet.hold) or (same_policy and found.weights == fleet.weights),  # a hold makes policies alike
        "dispatchers": abs(found.dispatchers / fleet.dispatchers - 1) <= 0.25,
        "contention": abs(max(server.contention for server in servers) - fleet.contention),
        "speeds": float(np.abs(np.array(found.speeds) / speeds - 1).max()),
        "load": float(sizes.sum() / sum(server.parallelism * server.speed for server in servers)),
        "delay (ms)": 1000 * abs(found.delay - fleet.delay),
    }


def described(fleet):
    return ", ".join(f"{key}={value}" for key, value in fleet._asdict().items() if value != Fleet._field_defaults[key])


def fleets(seed, count, path):
    rows = []
    for number in range(count):
        fleet, form = draw(np.random.default_rng([seed, number]))
        requests = simulate(fleet, JOBS, [seed, number, 1])
        found = fit(write_log(path, requests, form), "rnd" if fleet.policy == "rnd" else None)
        if not found.trusted:
            print(number, "not trusted:", form, described(fleet), "|", found.reasons[0][:130], flush=True)
            continue
        rows.append(row := errors(fleet, found))
        row["load"] = abs(row["load"] / (requests.sizes.sum() / fleet.capacities.sum()) - 1)
        wrong = [key for key, value in row.items() if value is False] + (["load"] if row["load"] > 0.05 else [])
        if wrong:
            kinds = [(one.count, one.speed, one.slots, one.contention) for one in found.scenario.servers]
            facts = kinds, found.today, found.hold, found.dispatchers, round(found.delay, 4)
            print(number, "missed", *wrong, "|", form, described(fleet), "|", *facts, flush=True)
    print(f"Trusted: {len(rows)} of {count}. Of those:")
    for key in rows[0]:
        values = np.array([row[key] for row in rows])
        if values.dtype == bool:
            print(f"  {key}: right in {values.sum()}")
        else:
            print(f"  {key}: error, median / 90% / worst:", *np.quantile(values, [0.5, 0.9, 1]).round(3))


def two_pools(fleet, seed):
    """One proxy in front of two services, whose jobs differ."""
    first, second = simulate(fleet, JOBS // 2, seed), simulate(fleet._replace(law="exponential"), JOBS // 2, [*seed, 1])
    second = second._replace(servers=second.servers + len(fleet.speeds))
    return Requests(*map(np.concatenate, zip(first, second, strict=True)))


def sampled(fleet, seed, share):
    requests = simulate(fleet, round(JOBS / share), seed)
    return requests.keep(np.random.default_rng(seed).random(len(requests.times)) < share)


FLAWS = {
    "whole seconds": lambda fleet, seed: simulate(fleet, JOBS, seed),
    "light load": lambda fleet, seed: simulate(fleet._replace(slots=16, contention=0.02, load=0.1), JOBS, seed),
    "half of the lines": lambda fleet, seed: sampled(fleet, seed, 0.5),
    "a tenth of the lines": lambda fleet, seed: sampled(fleet, seed, 0.1),
    "30% other traffic": lambda fleet, seed: simulate(fleet._replace(other=0.3), JOBS, seed),
    "60% other traffic": lambda fleet, seed: simulate(fleet._replace(other=0.6), JOBS, seed),
    "slow spells": lambda fleet, seed: simulate(fleet._replace(slow_spells=True, load=0.7 * fleet.load), JOBS, seed),
    "two pools": two_pools,
    "lcfs": lambda fleet, seed: simulate(fleet._replace(slots=1, contention=0, order="lcfs"), JOBS, seed),
    "srpt": lambda fleet, seed: simulate(
        fleet._replace(slots=1, contention=0, order="srpt", law="lognormal"), JOBS, seed
    ),
}


def flawed(seed, count, path):
    trusted = Counter()
    for flaw, requests in FLAWS.items():
        for number in range(count):
            fleet, form = draw(np.random.default_rng([seed, number]))
            fleet, form = fleet._replace(hold=None), "nginx in seconds" if flaw == "whole seconds" else form
            if fit(write_log(path, requests(fleet, [seed, number, 1]), form)).trusted:
                trusted[flaw] += 1
                print(number, "trusted with", flaw, "|", described(fleet), flush=True)
        print(f"{flaw}: trusted {trusted[flaw]} of {count}", flush=True)


def scale(count, path):
    """`dispatchgym fit` on a HAProxy log that repeats 50,000 simulated requests."""
    requests = simulate(Fleet((2,) * 8 + (1,) * 8, 4, 0.1, 0.7, weights=(2,) * 8 + (1,) * 8), 50_016)
    with path.open("w") as file:
        for turn in range(count // 50_000):
            later = requests._replace(times=requests.times + turn * (requests.times + requests.latencies).max())
            print(*lines(later, "haproxy"), sep="\n", file=file)
    start = time.perf_counter()
    command = [Path(sys.executable).with_name("dispatchgym"), "fit", path, "--out", path.with_suffix(".toml")]
    subprocess.run(command, check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    print(f"{count:,} lines: {seconds:.1f} s, {cpu:.1f} s of CPU, {usage.ru_maxrss / 2**20:.2f} GiB in one process")


if __name__ == "__main__":
    task, numbers = sys.argv[1], [int(word) for word in sys.argv[2:]]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "access.log")
        if task == "scale":
            scale(numbers[0] if numbers else 10**6, log)
        else:
            defaults = [101, 150 if task == "fleets" else 15]
            {"fleets": fleets, "flawed": flawed}[task](*numbers, *defaults[len(numbers) :], log)
