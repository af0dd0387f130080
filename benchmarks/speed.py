"""Figures of docs/performance.md and docs/reference/speed.md, each beside its baseline.

Usage: `python benchmarks/speed.py [PART]...`

Cases take turns for several short rounds, and each is given its best, since other work on the machine only adds time.
Times are CPU time, but for `cores` and `commands`, which need a quiet machine.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import gymnasium as gym
import numba
import numpy as np

from dispatchgym.analytic import VectorValueFeatures, make_policy
from dispatchgym.envs import Server, load_scenario, simulate

ID, SCENARIO = "dispatchgym/Dispatch-v0", load_scenario("two-servers")
RATE, EXACT_WAIT = 1.6, 16 / 9  # Erlang's C formula: LWL waits as long as one shared queue


def rounds(runs, count, clock=time.process_time):
    """Seconds, by run and round, after a round that compiles."""
    seconds = np.zeros((len(runs), count + 1))
    for turn in range(count + 1):
        for row, run in enumerate(runs):
            start = clock()
            run()
            seconds[row, turn] = clock() - start
    return seconds[:, 1:]


def beside(figure, target, most=False):
    met = figure <= target if most else figure >= target
    return f"target {'at most' if most else 'at least'} {target:g}: {'met' if met else 'MISSED'}"


def compare(cases, count=15, clock=time.process_time, targets=()):
    """A case is (jobs, run), and the first is the baseline. Returns the best speed of each."""
    jobs, runs = zip(*cases.values(), strict=True)
    speeds = np.array(jobs) / rounds(runs, count, clock).min(axis=1)
    for name, speed in zip(cases, speeds, strict=True):
        verdict = beside(speed / speeds[0], targets[name]) if name in targets else ""
        print(f"  {name:<30}{speed:>13,.0f} jobs/s {speed / speeds[0]:9.3g} x  {verdict}")
    return dict(zip(cases, speeds, strict=True))


def simulating(name, jobs, reps=1, workers=1):
    policy = make_policy(name, SCENARIO)
    return jobs * reps, partial(simulate, SCENARIO, policy, jobs=jobs, reps=reps, warmup=0, workers=workers)


@numba.njit(nogil=True)
def _bare_lwl(rng, jobs):
    """With `min` and `max` alone, as a branch on the shorter queue would be mispredicted."""
    short = long = total = 0.0
    for _ in range(jobs):
        gap, size = rng.exponential(1 / RATE), rng.exponential(1.0)
        short, long = max(short - gap, 0.0), max(long - gap, 0.0)
        total += short
        short, long = min(short + size, long), max(short + size, long)
    return total / jobs


def bare_lwl(jobs):
    return _bare_lwl(np.random.Generator(np.random.SFC64(0)), jobs)  # the simulator's generator


def ciw_wait(jobs):
    import ciw

    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(RATE)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[2],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(jobs)
    return np.mean([record.waiting_time for record in simulation.get_all_records()])


def simpy_wait(jobs):
    import simpy

    rng, clock, waits = random.Random(0), simpy.Environment(), []
    servers = simpy.Resource(clock, 2)

    def job():
        arrival = clock.now
        with servers.request() as turn:
            yield turn
            waits.append(clock.now - arrival)
            yield clock.timeout(rng.expovariate(1))

    def source():
        for _ in range(jobs):
            yield clock.timeout(rng.expovariate(RATE))
            clock.process(job())

    clock.process(source())
    clock.run()
    return np.mean(waits)


def simulator(jobs=5_000_000, few=3000):
    """One core. Ciw and SimPy run the shared queue, which has LWL's waits and spares them the dispatching."""
    targets = {"lwl": 0.6, "fpi": 0.45, "jsq": 0.25}
    cases = {"bare numba loop": (jobs, partial(bare_lwl, jobs))} | {name: simulating(name, jobs) for name in targets}
    others = {"SimPy": (few, partial(simpy_wait, few)), "Ciw": (few, partial(ciw_wait, few))}
    compare(cases | others, 25, targets=targets)
    waits = bare_lwl(jobs), cases["lwl"][1]().wait, simpy_wait(20 * few), ciw_wait(20 * few)
    print("  mean wait: exact {:.3f}, bare {:.3f}, lwl {:.3f}, SimPy {:.2f}, Ciw {:.2f}".format(EXACT_WAIT, *waits))


def cores(jobs=3_000_000, reps=10):
    """Two threads against one, by the wall clock. The bare loop shows what the machine allows."""

    def bare(workers):
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(bare_lwl, [jobs] * reps))

    compare({f"bare numba loop on {n}": (jobs * reps, partial(bare, n)) for n in (1, 2)}, 9, time.perf_counter)
    for name in ("lwl", "fpi"):
        compare({f"{name} on {n}": simulating(name, jobs, reps, n) for n in (1, 2)}, 9, time.perf_counter)


def stepping(env, steps=5000):
    actions = np.random.default_rng(0).integers(2, size=steps).tolist()
    env.reset(seed=0)

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return steps, run


def stepping_all(envs, steps=1001):
    actions = np.random.default_rng(0).integers(2, size=(steps, envs.num_envs))
    envs.reset(seed=0)

    def run():
        for row in actions:
            envs.step(row)

    return actions.size, run


def environments():
    """Random actions, with the resets."""
    compare({name: stepping(gym.make(name)) for name in ("CartPole-v1", ID)}, targets={ID: 5.5})
    speeds = compare(
        {
            "1,024 CartPole-v1": stepping_all(gym.make_vec("CartPole-v1", 1024)),
            "1,024 Dispatch-v0": stepping_all(gym.make_vec(ID, 1024)),
            "1,024 with features": stepping_all(VectorValueFeatures(gym.make_vec(ID, 1024))),
        },
        targets={"1,024 Dispatch-v0": 6},
    )
    print(f"  features keep {speeds['1,024 with features'] / speeds['1,024 Dispatch-v0']:.2f} of the speed")


def setup(count=10_000):
    """Microseconds to set up one environment of many, and one replication of many."""
    policy, envs = make_policy("lwl", SCENARIO), gym.make_vec(ID, count)
    cases = {
        "making an environment": partial(gym.make_vec, ID, count),
        "seeding it": partial(envs.reset, seed=0),
        "a replication": partial(simulate, SCENARIO, policy, jobs=1, reps=count, workers=1),
    }
    for name, seconds in zip(cases, rounds(cases.values(), 3), strict=True):
        print(f"  {name:<30}{1e6 * np.median(seconds) / count:6.0f}")


def fleet(k):
    return SCENARIO.replace(servers=[Server(count=k)], arrivals={"load": SCENARIO.load})


def nanoseconds(scenario, policy, jobs):
    """Per job, from the end of a warm-up to the last job: setting the run up and checking it are left out."""
    policy, marks = replace(policy, unstable="not judged"), []
    simulate(scenario, policy, jobs=jobs, reps=1, warmup=1, progress=lambda _: marks.append(time.process_time()))
    return 1e9 * (marks[-1] - marks[0]) / jobs


def best_nanoseconds(spec, counts, jobs, turns=3):
    """On fleets of so many servers, which take turns."""
    cases = [(scenario, make_policy(spec, scenario), jobs(scenario.k)) for scenario in map(fleet, counts)]
    return np.min([[nanoseconds(*case) for case in cases] for _ in range(turns)], axis=0)


def servers(counts=(10, 100, 1000, 10_000)):
    """Nanoseconds per job at load 0.8, and the last two over the first."""
    print(f"  {'':<8}" + "".join(f"{k:>8,}" for k in counts))
    for name in ("rr", "rnd", "sita-e", "lwl", "jsq", "jsq-d", "jiq", "sed"):
        costs = best_nanoseconds(name, counts, lambda k: 400_000)
        growths = zip(costs[2:] / costs[0], (5, 8), strict=True)
        verdicts = "".join(f"{growth:6.1f} x ({beside(growth, most, most=True)})" for growth, most in growths)
        print(f"  {name:<8}" + "".join(f"{cost:8.0f}" for cost in costs) + verdicts)


def scans(counts=(2, 10, 100, 1000)):
    """Nanoseconds per job at load 0.8, of policies that score every server."""
    print(f"  {'':<20}" + "".join(f"{k:>10,}" for k in counts))
    specs = "fpi", "fpi-sita", "card:tuning_jobs=0", "dice:thresholds=5", "myopic", "least-conn", "bhulai"
    for spec in (*specs, "lookahead"):
        work = 10**7 if spec in specs else 10**6
        costs = best_nanoseconds(spec, counts, lambda k, work=work: work // (k + 50), turns=2)
        print(f"  {spec:<20}" + "".join(f"{cost:10,.0f}" for cost in costs))


def probes(k=1000):
    """A run with its checks of stability, over the same run without them, on 1,000 servers with no warm-up."""
    scenario = fleet(k)
    for name, jobs, reps in (("lwl", 200_000, 1), ("lwl", 20_000, 10), ("lwl", 200_000, 10), ("rnd", 200_000, 10)):
        policy = make_policy(name, scenario)
        judged, bare = (
            partial(simulate, scenario, given, jobs=jobs, reps=reps, warmup=0, workers=1)
            for given in (policy, replace(policy, unstable="not judged"))
        )
        ratio = np.divide(*rounds([judged, bare], 3).min(axis=1))
        print(f"  {name}, {reps:>2} x {jobs:>7,}: {ratio:.2f} x ({beside(ratio, 1.6, most=True)})  {judged().note:.60}")


def memory():
    """The process's greatest resident size during a run. jsq keeps each waiting job, and lwl none."""
    import psutil

    process = psutil.Process()
    for name, most in {"lwl": 10**9, "jsq": 10**8}.items():
        simulating(name, 1000)[1]()
        for jobs in (10**6, most):
            peak = 0

            def look(_):
                nonlocal peak
                peak = max(peak, process.memory_info().rss)

            result = simulating(name, jobs)[1](progress=look)
            print(f"  {name}, {jobs:>13,} jobs: {peak / 2**20:6.1f} MiB, mean wait {result.wait:.4f}")
    print(f"  lwl's exact wait is {EXACT_WAIT:.4f}")


def commands():
    """Whole commands, by the wall clock."""
    program = Path(sys.executable).with_name("dispatchgym")
    usual = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def run(line, **variables):
        subprocess.run([program, *line.split()], env=usual | variables, check=True, capture_output=True)

    small = "bench two-servers --policy lwl --policy fpi"
    lines = "--help", f"{small} --jobs 1e4", small, "bench two-servers --jobs 1e4"
    seconds = rounds([partial(run, line) for line in lines], 3, time.perf_counter)
    for line, times in zip(lines, seconds, strict=True):
        print(f"  {np.median(times):6.2f} s  dispatchgym {line}")
    [times] = rounds([partial(run, lines[-1], DISPATCHGYM_SEARCH_AFRESH="1")], 3, time.perf_counter)
    print(f"  {np.median(times):6.2f} s  dispatchgym {lines[-1]}, with no search saved")
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        run(small, NUMBA_CACHE_DIR=empty)
        print(f"  {time.perf_counter() - start:6.2f} s  dispatchgym {small}, with nothing compiled")


PARTS = {
    part.__name__: part for part in (memory, simulator, cores, environments, setup, servers, scans, probes, commands)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}; use {', '.join(PARTS)}")
    for name in names:
        print(f"{name}: {PARTS[name].__doc__}")
        PARTS[name]()
        if hasattr(os, "getloadavg"):
            print(f"  load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n")
