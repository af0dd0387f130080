"""Fleets with random mixes of features, job for job and view for view against a second simulator."""

import numpy as np
import pytest
from support.fleet_model import SERVED, Fleet

from dispatchgym.envs import load_scenario
from dispatchgym.envs.engine import SystemBuilder, job_records, restart, step, totals
from dispatchgym.envs.engine.running.room import grow
from dispatchgym.envs.engine.view import LATENCY, NEXT, OUTCOME, REMAINING, SERVER

JOBS = 250
COSTS = [{"of": "sojourn"}, {"of": "wait"}, {"of": "sojourn", "shape": "power", "n": 2}]


def law(rng, mean):
    return {"dist": "exponential", "mean": mean} if rng.random() < 0.6 else {"dist": "constant", "value": mean * 1.0137}


def random_fleet(rng):
    def chance(share):
        return rng.random() < share

    kinds = [
        {},
        {},
        {"discipline": "lcfs"},
        {"discipline": "ps"},
        {"discipline": "srpt"},
        {"slots": 3, "contention": 0.2},
    ]
    servers = []
    for _ in range(rng.integers(1, 4)):
        server = {"speed": rng.uniform(0.5, 2), **kinds[rng.integers(len(kinds))]}
        server |= {"limit": int(rng.integers(1, 6))} if chance(0.2) else {}
        server |= {"setup": {"dist": "constant", "value": 0.731}} if chance(0.2) else {}
        server |= {"fails": 0.2} if chance(0.3) else {}
        if chance(0.4):
            spells = [{"level": 1.0}, {"level": float(rng.choice([0, 0.3, 2])), "fails": 0.5}, {"level": 0.7}]
            server["spells"] = [spell | {"length": law(rng, rng.uniform(2, 12))} for spell in spells]
        servers.append(server)
    knows = {"count": int(rng.choice([1, 2, 5]))}
    knows |= {"hold": int(rng.integers(1, 4))} if chance(0.5) else {}
    knows |= {"refresh": 1.618, "remembers": chance(0.6)} if chance(0.3) else {}
    knows |= {"backlogs": "estimated"} if chance(0.3) else {}
    jobs = {"patience": law(rng, 4.0)} if chance(0.5) else {}
    servers[0].setdefault("fails", 0.01)  # so that it is a fleet
    return {"servers": servers, "dispatcher": knows, "jobs": jobs, "cost": COSTS[rng.integers(3)] | {"loss": 7.0}}


def shown(view):
    lists = []
    for slot in view.top:
        lists.append([])
        while slot >= 0:
            lists[-1].append(view.slots[slot, REMAINING])
            slot = view.links[slot, NEXT]
    told = sorted(view.finished[: view.finished_count, [SERVER, OUTCOME, LATENCY]].tolist())
    return flat(view.count, view.backlog, map(sorted, lists), told, view.count < view.limit, view)


def flat(count, backlog, lists, told, room, view):
    return [*count, *backlog, *room, view.dispatcher, view.waited, *(x for part in (*lists, *told) for x in part)]


@pytest.mark.parametrize("seed", range(80))
def test_a_second_simulator_gives_the_same_views_fates_and_costs(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data = random_fleet(rng)
    gaps = rng.exponential(1.1 / len(data["servers"]), JOBS) * (rng.random(JOBS) > (0.2 if seed % 3 else 0))
    sizes = rng.lognormal(-0.5, 1, JOBS)
    rows = np.c_[gaps.cumsum() - gaps[0], sizes, rng.uniform(0.5, 2, JOBS), sizes * rng.lognormal(0, 0.7, JOBS)].round(
        9
    )
    np.savetxt(tmp_path / "log.csv", rows, "%.9f", ",", header="t,x,w,e", comments="")
    trace = {"path": str(tmp_path / "log.csv"), "time": "t", "size": "x", "weight": "w", "estimate": "e"}
    scenario = load_scenario(data | {"trace": trace})
    actions = rng.integers(scenario.k, size=JOBS).tolist()
    other = Fleet(data, rows.tolist(), seed, actions.__getitem__).run(scenario.workload.gaps[0])

    system, paid = SystemBuilder(scenario).system(seed, track_jobs=True, records=True), 0.0
    restart(system, 0)
    for action, seen in zip(actions, other.views, strict=True):
        assert system.seen.gone == (seen is None)
        if seen:
            expected = flat(seen.count, seen.backlog, seen.lists, seen.told, seen.room, seen)
            assert shown(system.seen) == pytest.approx(expected, abs=1e-7)
            assert system.seen.queued == (seen.queued if scenario.dispatcher.hold else 0)
        paid += step(system, action) - system.accrued
        if system.cramped:
            grow(system)
        paid += system.accrued

    records, jobs = job_records(system), other.jobs
    assert records.job.tolist() == list(range(JOBS)) and len(other.ended) == JOBS  # every job ends exactly once
    assert records.server.tolist() == [job.server for job in jobs]
    assert records.lost.tolist() == [job.outcome != SERVED for job in jobs]
    served = [job for job in jobs if job.outcome == SERVED]
    assert records.sojourn[records.lost == 0] == pytest.approx([job.sojourn for job in served], abs=1e-7)
    cost = data["cost"]
    delays = np.array([job.sojourn - job.done * (cost["of"] == "wait") for job in jobs])
    expected = rows[:, 2] @ delays ** cost.get("n", 1) + cost["loss"] * (JOBS - len(served))
    sums = totals(system)
    assert (paid, sums.cost, sums.lost) == pytest.approx((expected, expected, JOBS - len(served)))
    assert sums.wait + sums.service == pytest.approx(sum(job.sojourn for job in served))
