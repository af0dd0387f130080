"""Random scenarios, and the laws that must hold for each of them under every policy."""

import itertools
import math
import random

import numpy as np

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import DispatchEnv, NotApplicable, load_scenario, replication_seed, simulate
from dispatchgym.envs.engine import FCFS, SHARED, SystemBuilder, restart, step
from dispatchgym.envs.engine.running.room import grow
from dispatchgym.envs.engine.state.histogram import BINS
from dispatchgym.envs.simulation.python_runs import final_histogram

JOBS = 400
SEARCHING = "sita-opt", "fpi-sita", "lookahead"  # they can take seconds to build, so only every fourth seed has them
UNITS = 0.1, 2.0**10, 3.0, 1 / 3, 1e-3, 0.7, 60.0  # only a power of two scales doubles exactly


def random_law(rng, unit, bounded_below=False):
    mean = rng.choice([0.5, 1, 1.7]) * unit
    laws = [
        {"dist": "constant", "value": mean},
        {"dist": "uniform", "low": mean / 2, "high": 2 * mean},
        {"dist": "discrete", "values": [mean / 2, 4 * mean], "probabilities": [0.875, 0.125]},
        {"dist": "erlang", "k": 3, "mean": mean},
        {"dist": "lognormal", "mu": math.log(mean), "sigma": 0.8},
        {"dist": "pareto", "shape": 1.2, "low": mean / 2, "high": 50 * mean},
        {"dist": "pareto", "shape": rng.choice([1.6, 4.5]), "low": mean / 2},
    ]
    near_zero = [
        *[{"dist": "exponential", "mean": mean}] * 4,
        {"dist": "coxian", "p": [0.5], "rates": [2 / mean, 1 / mean]},
        {"dist": "hyperexponential", "probabilities": [0.75, 0.25], "rates": [3 / mean, 0.5 / mean]},
        {"dist": "weibull", "shape": 0.7, "scale": mean},
        {"dist": "discrete", "values": [0, 2 * mean]},
    ]
    return rng.choice(laws if bounded_below else laws + near_zero)


def random_cost(rng, unit):
    """In proportion to `unit`, whatever its shape."""
    terms = [
        {"shape": "power", "n": 2, "scale": 1 / unit},
        {"shape": "power", "n": 0.5, "scale": unit**0.5},
        {"shape": "deadline", "tau": 2.1 * unit, "scale": unit},
        {"shape": "exponential", "s": 0.5 / unit, "scale": unit},
        {"shape": "quotient", "a": unit, "scale": unit},
        {"start": 0.3 * unit, "stop": 5.3 * unit},
    ]
    shape = rng.choice([*[{}] * 8, {"scale": 3}, *terms, {"terms": [{}, rng.choice(terms)]}])
    return {"of": rng.choice(["wait", "sojourn"]), **shape}


def random_scenario(seed, folder, unit=1.0):
    """With another `unit`, the same scenario in other units of time: each time and each cost is `unit` times as big."""
    rng = random.Random(seed)
    rarity = rng.choice([0.05, 0.15, 0.4])

    def some(**options):
        return {key: value for key, value in options.items() if rng.random() < rarity}

    observe = rng.choice([*["sizes"] * 5, "counts", "counts", "phases", "nothing"])
    slowdown = rng.random() < rarity / 2
    servers = []
    for _ in range(rng.choice([1, 1, 2, 2, 3])):
        server = {"count": rng.choice([1, 1, 2]), **some(fee=unit / 2, power=rng.choice([0.5, 8]))}
        server |= rng.choice([{}, {"speed": rng.choice([0.5, 2, 3])}, some(service=random_law(rng, unit, True))])
        server |= some(setup=random_law(rng, unit), cost=random_cost(rng, unit))
        server |= rng.choice([{}, some(discipline="lcfs"), some(first_service=random_law(rng, unit))])
        servers.append(server | some(switch_off=rng.choice([True, False, "auto"])))
    jobs = {"size": random_law(rng, unit, slowdown)}
    jobs |= some(weight=random_law(rng, 1), estimate={"dist": "lognormal", "mu": 0, "sigma": 0.5})
    data = {"observe": observe, "servers": servers, "jobs": jobs, "cost": random_cost(rng, unit)}
    if observe == "phases":
        jobs["size"] = {"dist": "erlang", "k": 2, "mean": unit}
        for server in servers:
            server.pop("discipline", None)
            server.pop("first_service", None)
    if slowdown:  # 1 / size takes a unit out of the cost
        jobs["weight"] = "slowdown"
        for cost in [data["cost"], *(server["cost"] for server in servers if "cost" in server)]:
            cost["scale"] = cost.get("scale", 1) * unit
    load = rng.choice([0.05, 0.3, 0.5, 0.7, 0.85])
    if rng.random() < 0.1:
        path, times = folder / f"{seed}-{unit:g}.csv", itertools.accumulate(rng.choices([0, 1, 2, 5], k=JOBS))
        path.write_text("t,x\n" + "".join(f"{t},{rng.choice([0.5, 1, 6]) * unit}\n" for t in times))
        del jobs["size"]
        return load_scenario({**data, "trace": {"path": str(path), "time": "t", "size": "x", "load": load}})
    batch = rng.choice([{"dist": "geometric", "mean": 2.5}, {"dist": "discrete", "values": [1, 3, 9]}])
    return load_scenario({**data, "arrivals": {"load": load, **some(batch=batch)}})


def tied_scenario(seed, folder, unit=1.0):
    """As `random_scenario`, but every time is a few whole units, so that thresholds and backlogs are met exactly."""
    rng = random.Random(seed)

    def law():
        return {"dist": "discrete", "values": [n * unit for n in rng.sample([1, 2, 3, 4], rng.choice([1, 2, 3]))]}

    deadline = {"shape": "deadline", "tau": rng.choice([0, 3, 6, 7]) * unit, "scale": unit}
    shape = rng.choice([{}, deadline, deadline, {"start": 3 * unit, "stop": 6 * unit}, {"terms": [{}, deadline]}])
    extras = [{}, {}, {"setup": law()}, {"first_service": law()}, {"discipline": "lcfs"}, {"fee": unit}, {"speed": 2}]
    servers = [{"count": rng.choice([1, 2]), **rng.choice(extras)} for _ in range(2)]
    data = {"servers": servers, "cost": {"of": rng.choice(["wait", "sojourn"]), **shape}}
    if rng.random() < 0.4:
        path, times = folder / f"tied-{seed}-{unit:g}.csv", itertools.accumulate(rng.choices([0, 1, 2, 3], k=JOBS))
        path.write_text("t,x\n" + "".join(f"{t * unit:.15f},{rng.choice([1, 2, 3]) * unit}\n" for t in times))
        return load_scenario({**data, "trace": {"path": str(path), "time": "t", "size": "x"}})
    batch = rng.choice([{}, {"batch": {"dist": "discrete", "values": [1, 4, 7]}}])
    return load_scenario({**data, "jobs": {"size": law()}, "arrivals": {"load": rng.choice([0.3, 0.7]), **batch}})


def realistic_scenario(seed, folder, unit=1.0):
    """As `random_scenario`, with shared, SRPT and limited servers, shaped arrivals, and stale or estimated views."""
    rng = random.Random(seed)
    slots = {"slots": rng.choice([2, 5, 40]), "contention": rng.choice([0, 0.1, 1])}
    kinds = [{}, {"discipline": "lcfs"}, {"discipline": "ps"}, {"discipline": "srpt"}, slots, slots]
    extras = [{}, {}, {"limit": rng.choice([1, 3, 8])}, {"speed": 3}, {"fee": unit}, {"setup": random_law(rng, unit)}]
    servers = [{"count": rng.choice([1, 2]), **rng.choice(kinds), **rng.choice(extras)} for _ in range(2)]
    spells = [{"level": level, "length": random_law(rng, 9 * unit, True)} for level in (rng.choice([0, 1]), 4)]
    batch = {"dist": "geometric", "mean": 2.5}
    shape = rng.choice([{}, {"gaps": random_law(rng, 1)}, {"spells": spells}, {"batch": batch}])
    stale = {"refresh": rng.choice([0.37, 4.1]) * unit, "remembers": rng.random() < 0.5}
    knows = rng.choice([{}, {}, stale, stale, {"backlogs": "estimated"}, stale | {"backlogs": "estimated"}])
    jobs = {"size": random_law(rng, unit, True)}
    if "backlogs" in knows:
        jobs["estimate"] = {"dist": "lognormal", "mu": 0, "sigma": 0.5}
    data = {"observe": "sizes" if "backlogs" in knows else rng.choice(["sizes", "counts"]), "dispatcher": knows}
    data |= {"arrivals": {"load": rng.choice([0.3, 0.7, 0.9]), **shape}, "jobs": jobs, "servers": servers}
    return load_scenario(data | {"cost": random_cost(rng, unit) | {"loss": 5 * unit}})


def in_two_units(make, seed, folder):
    """A scenario, the same in the seed's other unit, and that unit."""
    unit = UNITS[seed % len(UNITS)]
    return make(seed, folder), make(seed, folder, unit), unit


def specs(scenario):
    """Every named policy, with options that make it quick to build."""
    level = 3 * float(scenario.size.quantile(0.9))
    options = {"dice": f"thresholds={level!r}", "card": "tuning_jobs=0", "fpi-certified": "degree=4"}
    options["fluid"] = f"band={level!r},surplus=0.5"
    options |= {"toll": "tuning_jobs=100"} if scenario.k > 1 else {}
    options["periodic"] = "servers=" + "/".join(map(str, [0, *range(scenario.k)]))
    options |= {"optimal": "cells=16"} if scenario.observe == "sizes" else {}
    return {name: f"{name}:{options[name]}" if name in options else name for name in catalogue()}


def check_dynamics(scenario, seed):
    """Work is conserved, and Little's law holds on the very path, under random actions."""
    env, rng = DispatchEnv(scenario, episode_length=JOBS), np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    system, jobs = env.replications.systems[0], []
    for server in rng.integers(scenario.k, size=JOBS - 1):
        assert observation in env.observation_space
        before, count, served = system.backlog.copy(), system.count.copy(), system.total_service
        observation, reward, *_ = env.step(server)
        assert math.isfinite(reward)
        work, added = system.total_service - served, np.arange(scenario.k) == server
        if before[server] > 0 or not scenario.fleet[server].wake_delay:
            assert np.allclose(system.backlog, np.maximum(before + work * added - system.gap, 0), 1e-9, 1e-9)
            setup = 0.0
        else:
            setup = None  # drawn, and seen only in the wait
        assert (system.count <= count + added).all() and ((system.count > 0) == (system.backlog > 0)).all()
        jobs.append((server, work, setup, system.gap, system.total_wait, system.count.copy()))
    if all(server.discipline == "fcfs" or not server.wake_delay for server in scenario.fleet):
        area = _area_under_the_counts(scenario, jobs)
        assert math.isclose(area, system.total_wait + system.total_service, rel_tol=1e-9), "Little's law"


def _area_under_the_counts(scenario, jobs):
    """∫ N(t) dt, from a second, plain simulation that keeps each queue as a list."""
    queues, area, waited = [[] for _ in scenario.fleet], 0.0, 0.0
    for number, (server, work, setup, gap, total_wait, counts) in enumerate(jobs, 1):
        work += total_wait - waited if setup is None else 0.0
        waited = total_wait
        queues[server].insert(0 if scenario.fleet[server].discipline == "lcfs" else len(queues[server]), work)
        for queue, count in zip(queues, counts, strict=True):
            left = gap if number < len(jobs) else math.inf
            while queue and queue[0] <= left:
                area, left = area + len(queue) * queue[0], left - queue.pop(0)
            if queue:
                area, queue[0] = area + len(queue) * left, queue[0] - left
            assert len(queue) == count or not gap or number == len(jobs) or min(queue, default=0) < 1e-9
    return area


def check_accounts(scenario, seed):
    """Under random actions, work is conserved, and every job is served or lost, once."""
    env, rng = DispatchEnv(scenario, episode_length=JOBS), np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    system, fleet = env.replications.systems[0], scenario.fleet
    system.histogram = np.zeros(BINS, np.int64)  # gets an entry for each job that is served
    width, lost = np.array([server.parallelism for server in fleet]), 0
    slots = np.array([1 if server.discipline == "ps" else server.slots for server in fleet])
    for server in rng.integers(scenario.k, size=JOBS):
        assert observation in env.observation_space
        full = system.count[server] == fleet[server].limit
        sent = (np.arange(scenario.k) == server) & (not full)
        due, wakes = system.backlog + sent * system.service_at(server) / width, sent & (system.count == 0)
        present, lost = system.count + sent, lost + full
        observation, *_ = env.step(server)
        assert (system.count <= present).all() and ((system.count > 0) == (system.backlog > 0)).all()
        for i in np.flatnonzero([not (woken and kind.wake_delay) for woken, kind in zip(wakes, fleet, strict=True)]):
            done, slack = due[i] - system.backlog[i], 1e-9 * (due[i] + system.gap)
            least = system.gap if system.count[i] >= slots[i] else min(system.gap / width[i], due[i])
            assert least - slack <= done <= system.gap + slack, "at capacity while the slots are full, and never idle"
    assert system.total_lost == lost and final_histogram(system).sum() == JOBS - lost and not system.count.any()


def check_one_slot(scenario, seed):
    """The code for shared servers, held to one job at a time, gives the rewards of the code for FCFS."""
    fleet = [kind.replace(discipline="fcfs", slots=1, limit=kind.limit or 10**6) for kind in scenario.servers]
    scenario, actions = scenario.replace(servers=fleet), np.random.default_rng(seed).integers(scenario.k, size=JOBS)
    totals = []
    for as_shared in False, True:
        builder = SystemBuilder(scenario)
        builder.plan.discipline[:] = SHARED if as_shared else FCFS
        builder.plan.shares = as_shared
        system = builder.system(seed)
        restart(system, 0)
        for server in actions.tolist():
            step(system, server)
            if system.cramped:
                grow(system)
        seen = system.seen.count.tolist()
        final_histogram(system)
        totals.append([system.total_cost, system.total_wait, system.total_lost, *seen])
    assert np.allclose(*totals, rtol=1e-9), totals


def build(name, scenario):
    try:
        return make_policy(specs(scenario)[name], scenario)
    except NotApplicable as refusal:
        assert len(str(refusal).partition(": ")[2]) > 10, "a refusal gives its reason"
        return None


def check_policy(name, scenario, stretched, unit, seed):
    """What came of it. A policy gives numbers, the same ones twice, and in other units the same answer."""
    policy, clone = build(name, scenario), build(name, stretched)
    assert (policy is None) == (clone is None), "applying does not depend on the unit of time"
    if policy is None:
        return "refused"
    run = {"jobs": JOBS, "reps": 2, "warmup": 0, "seed": seed}
    result = simulate(scenario, policy, workers=1, **run)
    figures = [result.cost, result.ci95, result.cost_rate, result.wait, result.sojourn, *result.percentiles.values()]
    assert all(x is None or math.isfinite(x) for x in [*figures, *result.costs])
    assert result.cost is not None or result.note, "a missing mean is explained"
    assert simulate(scenario, policy, workers=2, **run) == result, "the same seed gives the same result"
    scaled = simulate(stretched, clone, workers=1, **run)
    # A search or a table may end a rounding apart, and then a near tie falls the other way.
    exact = name in ("rr", "jsq", "jsq-d", "jiq", "lwl", "myopic", "dice", "card", "periodic", "sturmian")
    assert np.allclose(np.divide(scaled.costs, unit), result.costs, 1e-6 if exact else 0.2), "scaling time"
    if scenario.batch is None and scenario.trace is None and not policy.rule.report([policy.rule]):
        _check_rewards(scenario, policy, seed, result.costs[0])
    return "solved" if _check_solution(scenario, policy, clone, unit, seed) else "ran"


def _check_rewards(scenario, policy, seed, cost):
    env = DispatchEnv(scenario, episode_length=JOBS)
    env.reset(seed=replication_seed(seed, 0))
    total = sum(env.step(env.action_of(policy))[1] for _ in range(JOBS))
    assert math.isclose(-total / JOBS, cost, rel_tol=1e-9, abs_tol=1e-12), "the environment agrees with the simulator"


def _check_solution(scenario, policy, clone, unit, seed):
    """Whether there is an exact cost. It scales with time, and a long run agrees with it."""
    try:
        cost = policy.solver().cost if policy.solver and scenario.trace is None else None
    except NotApplicable:
        return False
    if cost is None:
        return False
    assert math.isclose(clone.solver().cost / unit, cost, rel_tol=2e-3, abs_tol=1e-7), "scaling time"
    laws = [law for server in scenario.fleet for law in (server.setup, server.first_service) if law]
    if all(math.isfinite(law.moment(6)) for law in [*laws, *scenario.services, scenario.size]):
        result = simulate(scenario, policy, jobs=30_000, reps=10, seed=seed, workers=1)
        if result.cost is not None and not result.note and "cells" not in policy.details:
            assert abs(result.cost - cost) <= 3 * result.ci95 + 5e-3 * abs(cost) + 1e-4, (result.cost, cost)
    return True
