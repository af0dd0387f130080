import itertools
import math

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.dispatcher import Dispatcher, Job
from dispatchgym.envs import InputError, Scenario, load_scenario, simulate
from dispatchgym.envs.engine import SystemBuilder, restart, step
from dispatchgym.envs.engine.running.room import grow
from dispatchgym.envs.engine.view import NEXT
from dispatchgym.envs.gym.observations import observation_fields


@pytest.mark.parametrize("name", ["lwl", "rr", "jsq", "fpi", "sita-e"])
def test_a_live_loop_waits_as_long_as_the_simulator(tmp_path, name):
    gaps, sizes = np.random.default_rng(1).exponential([[0.5], [1]], (2, 300)).round(9)
    times, speeds = np.cumsum(gaps), (2, 1)
    np.savetxt(tmp_path / "log.csv", np.c_[times, sizes], "%.12f", ",", header="t,x", comments="")
    trace = {"path": tmp_path / "log.csv", "time": "t", "size": "x"}
    scenario = Scenario.parse({"trace": trace, "servers": [{"speed": speed} for speed in speeds]})
    dispatch, ends, waits = Dispatcher(name, scenario), ([0], [0]), []
    for now, size in zip(times, sizes, strict=True):
        backlogs = [max(queue[-1] - now, 0) for queue in ends]
        server = dispatch(backlogs, size, counts=[sum(end > now for end in queue) for queue in ends])
        waits.append(backlogs[server])
        ends[server].append(now + backlogs[server] + size / speeds[server])
    assert np.mean(waits) == pytest.approx(simulate(scenario, make_policy(name, scenario)).wait)


@pytest.mark.parametrize(("backlogs", "size"), [([1], 1), ([1, -1], 1), ([1, math.nan], 1), ([1, 2], None), ("ab", 1)])
def test_a_bad_state_is_refused(backlogs, size):
    with pytest.raises(InputError, match="0 or more"):
        Dispatcher("lwl", "two-servers")(backlogs, size)


def test_a_policy_that_counts_jobs_asks_for_the_counts():
    with pytest.raises(InputError, match="counts"):
        Dispatcher("jsq", "two-servers")([1, 2], 1)
    assert Dispatcher("jsq", "two-servers-counts")(counts=[3, 1]) == 1


def live_cost(dispatch, scenario):
    """The mean cost of the trace in a plain loop, written apart from the simulator, that keeps every job."""
    workload, fleet, queues, total = scenario.workload, scenario.fleet, [[] for _ in scenario.fleet], 0.0
    starts = [0, *np.flatnonzero(workload.gaps[1:]) + 1, len(workload.gaps)]

    def run(time):
        cost = 0.0
        for queue in queues:
            left = time
            while queue and left > 0:
                step = min(left, queue[0].remaining)
                queue[:] = [queue[0]._replace(remaining=queue[0].remaining - step)] + [
                    job._replace(waited=job.waited + step) for job in queue[1:]
                ]
                left -= step
                if queue[0].remaining == 0:
                    job = queue.pop(0)
                    cost += job.weight * float(scenario.cost(job.waited + job.service * (scenario.cost.of != "wait")))
        return cost

    for start, end in itertools.pairwise(starts):
        total += run(workload.gaps[start])
        sizes, weights = workload.sizes[start:end], workload.weights[start:end]
        if end - start > 1:
            sent = dispatch.batch(sizes=sizes, weights=weights, queues=queues)
        else:
            sent = [(0, dispatch(size=sizes[0], weight=weights[0], queues=queues))]
        for job, server in sent:
            time, place = sizes[job] / fleet[server].speed, 0 if fleet[server].discipline == "lcfs" else 10**9
            queues[server].insert(place, Job(time, weights[job], 0, time))
    return (total + run(math.inf)) / len(workload.sizes)


def weighted_trace(folder, discipline, batches=False, **cost):
    gaps, sizes, weights = np.random.default_rng(2).exponential([[0.45], [1], [1]], (3, 300)).round(6)
    gaps = gaps * np.tile([3, 0, 0], 100) if batches else gaps
    np.savetxt(folder / "log.csv", np.c_[np.cumsum(gaps), sizes, weights], "%.6f", ",", header="t,x,h", comments="")
    trace = {"path": folder / "log.csv", "time": "t", "size": "x", "weight": "h"}
    servers = [{"speed": speed, "discipline": discipline} for speed in (2, 1)]
    return Scenario.parse({"trace": trace, "servers": servers, "cost": {"of": "sojourn", **cost}})


@pytest.mark.parametrize(
    ("name", "discipline", "settings"),
    [
        ("fpi", "lcfs", {}),
        ("myopic", "lcfs", {"shape": "power", "n": 2}),
        ("myopic", "lcfs", {"batches": True}),
        ("fpi", "fcfs", {"batches": True, "shape": "power", "n": 2}),
    ],
)
def test_whole_queues_and_batches_cost_what_they_do_in_the_simulator(tmp_path, name, discipline, settings):
    scenario = weighted_trace(tmp_path, discipline, **settings)
    policy = make_policy(name, scenario)
    assert live_cost(Dispatcher(policy, scenario), scenario) == pytest.approx(simulate(scenario, policy).cost)


def test_an_lcfs_server_asks_for_what_its_cost_needs(tmp_path):
    dispatch = Dispatcher("myopic", weighted_trace(tmp_path, "lcfs", shape="power", n=2))
    with pytest.raises(InputError, match="give queues"):
        dispatch([1, 2], 1)
    with pytest.raises(InputError, match=r"queues\[1\]: a job's waited"):
        dispatch(size=1, queues=[[], [2.0]])


@pytest.mark.parametrize("cost", [{"start": 2}, {"terms": [{"shape": "deadline", "tau": 1}]}, {"function": math.sqrt}])
def test_every_nonlinear_cost_needs_the_waits_of_the_jobs_that_would_be_preempted(tmp_path, cost):
    with pytest.raises(InputError, match="a job's waited"):
        Dispatcher("myopic", weighted_trace(tmp_path, "lcfs", **cost))(size=1, queues=[[], [2.0]])


OWN_LAWS = {"arrivals": {"load": 0.7}, "servers": [{"service": {"dist": "exponential", "mean": m}} for m in (1, 2)]}


@pytest.mark.parametrize(("name", "source"), [("bhulai", "coxian"), ("myopic", OWN_LAWS | {"cost": {"of": "sojourn"}})])
def test_what_the_environment_shows_is_enough_to_decide_as_the_simulator_does(name, source):
    scenario = load_scenario(source)
    policy, fields = make_policy(name, scenario), observation_fields(scenario)
    dispatch = Dispatcher(policy, scenario)

    def ask(observations):
        return [
            dispatch(**{f"{field}s": row[at] for field, at in fields.items() if field != "size"})
            for row in observations
        ]

    live, compiled = (simulate(scenario, p, jobs=500, reps=1) for p in (ask, policy))
    assert live.cost == pytest.approx(compiled.cost)


def test_a_function_of_observations_is_a_policy_too():
    dispatch = Dispatcher(lambda seen: seen[:, :2].argmax(axis=1), "two-servers")
    assert (dispatch([1, 2], 1), dispatch([2, 1], 1)) == (1, 0)
    with pytest.raises(InputError, match="from 0 to 1"):
        Dispatcher(lambda seen: [2], "two-servers")([1, 2], 1)


def test_a_batch_needs_a_list_of_sizes():
    with pytest.raises(InputError, match="must be lists"):
        Dispatcher("lwl", "two-servers").batch([0, 0], 3)


MIXED = {
    "arrivals": {"load": 0.85, "batch": {"dist": "geometric", "mean": 1.6}},
    "jobs": {"size": {"dist": "exponential", "mean": 1}},
    "servers": [{"slots": 3, "contention": 0.2, "limit": 4}, {"discipline": "ps"}, {"discipline": "srpt", "limit": 2}],
    "cost": {"shape": "power", "n": 2, "loss": 3},
}


def listed(view, server):
    slot = view.top[server]
    while slot >= 0:
        yield Job(*view.slots[slot])
        slot = view.links[slot, NEXT]


@pytest.mark.parametrize("knows", [{}, {"refresh": 1.5}, {"refresh": 1.5, "remembers": True}])
@pytest.mark.parametrize("spec", ["myopic", "lwl", "dice:thresholds=2", "least-conn", "least-request", "peak-ewma"])
def test_it_decides_as_the_simulator_on_shared_and_limited_servers(spec, knows):
    scenario = Scenario.parse(MIXED | {"dispatcher": knows})
    policy = make_policy(spec, scenario)
    dispatch, rule = Dispatcher(policy, scenario, seed=4), policy.rule.fork()
    system = SystemBuilder(scenario).system(4, track_jobs=True)
    restart(system, 0)
    view = system.seen
    for _ in range(150):
        for server, latency, now in view.finished[: view.finished_count]:
            dispatch.finished(int(server), latency, now)
        queues = [list(listed(view, server)) for server in range(view.k)]
        sent = dispatch.batch(sizes=view.batch[: view.batch_length, 0], queues=queues, age=view.age, now=view.time)
        for _, server in sent:
            assert server == rule.choose(view)
            while system.cramped:
                grow(system)
            step(system, server)


def test_it_asks_for_what_a_policy_reads_of_shared_and_limited_servers():
    scenario = Scenario.parse(MIXED | {"dispatcher": {"refresh": 1}})
    for policy, given, missing in [
        ("lwl", {}, "counts"),
        ("myopic", {"counts": [1, 1, 1]}, "give queues"),
        ("myopic", {"queues": [[], [1.0], []]}, "waited"),
        ("peak-ewma", {"counts": [1, 1, 1]}, "now"),
        (lambda seen: [0], {"counts": [1, 1, 1]}, "age"),
    ]:
        with pytest.raises(InputError, match=missing):
            Dispatcher(policy, scenario)([1, 1, 1], 1, **given)
    with pytest.raises(InputError, match="server"):
        Dispatcher("peak-ewma", scenario).finished(3, 1.0, now=0)


def test_a_model_sees_the_age_of_a_stale_view():
    scenario = load_scenario("two-servers").replace(dispatcher={"refresh": 1})
    dispatch = Dispatcher(lambda seen: (seen[:, observation_fields(scenario)["age"]] > 0.5).astype(int), scenario)
    assert [dispatch([1, 1], 1, age=age) for age in (0.2, 0.8)] == [0, 1]
