"""What the engine offers: runs, copies, jobs put in, and records. And that its shortcuts change nothing."""

import ast
from pathlib import Path

import numpy as np
import pytest
from support.second_release import EXP, MIXED, NOISE

from dispatchgym.analytic import make_policy, solve
from dispatchgym.envs import Cost, DispatchEnv, DispatchVectorEnv, built_in_scenarios, load_scenario, simulate
from dispatchgym.envs.engine import (
    Run,
    SystemBuilder,
    copy_system,
    dispatch,
    draw_jobs_with,
    finish,
    job_records,
    jobs_present,
    make_twin,
    pass_time,
    put_jobs,
    resize_job,
    restart,
    step,
    step_to,
    totals,
    true_backlog,
    true_service,
)
from dispatchgym.envs.engine.running import builder as building
from dispatchgym.envs.engine.running.room import grow
from dispatchgym.envs.engine.view import LATENCY
from dispatchgym.envs.scenario import features

ROOT = Path(__file__).parents[3]
ONE = {"dist": "constant", "value": 1}
COMBINED = {
    "arrivals": {"load": 0.7},
    "jobs": {"size": EXP, "estimate": NOISE},
    "servers": [
        {"discipline": "ps", "random_fee": EXP, "dedicated": 0.2, "limit": 6},
        {"discipline": "srpt", "size_fee": 1, "setup": EXP, "dedicated": 0.1},
        {"limit": 2},
    ],
    "cost": {"shape": "deadline", "tau": 0.5, "per_size": 1, "loss": 3},
    "dispatcher": {"refresh": 0.4, "remembers": True, "backlogs": "estimated"},
}
SPELLS = [{"level": 1, "length": EXP | {"mean": 9}}, {"level": 0, "fails": 0.5, "length": EXP | {"mean": 3}}]
FLEET = COMBINED | {
    "jobs": COMBINED["jobs"] | {"patience": EXP | {"mean": 5}},
    "servers": [server | {"spells": SPELLS} for server in COMBINED["servers"]],
}
TALK = {"size": EXP | {"mean": 50}, "conversations": {"lag": EXP | {"mean": 20}, "context": 40_000}}
REPLICAS = {"arrivals": {"load": 0.6}, "jobs": TALK, "servers": [{"count": 2, "llm": {"blocks": 400}}]}
FLEETS = {
    "replicas": REPLICAS | {"dispatcher": {"count": 2}},
    "stale replicas": REPLICAS | {"dispatcher": {"refresh": 1, "remembers": True, "hold": 5}},
    "a stale fleet": FLEET | {"dispatcher": COMBINED["dispatcher"] | {"count": 3, "hold": 1}},
    "a fleet": FLEET | {"dispatcher": {"count": 2, "hold": 2}},
}
KEPT = "web-farm", "multi-core", "srpt", "stale-view", "estimated-sizes", "overload"
SCENARIOS = {name: name for name in built_in_scenarios()} | MIXED | {"combined": COMBINED} | FLEETS


def play(system, servers):
    """The reward of each step, and all that the view showed after it."""
    shown = []
    for server in servers:
        if system.cramped:
            grow(system)
        reward, view = step(system, server), system.seen
        listed = []
        for slot in view.top if len(view.slots) else ():
            while slot >= 0:
                listed.append(view.slots[slot].tolist())
                slot = view.links[slot, 0]
        figures = [view.size, view.weight, view.age, view.pending, *view.backlog, *view.count, *view.held, *view.phase]
        figures += [view.dispatcher, view.queued, view.waited, *view.limit, *view.latency, *view.silence]
        figures += view.replicas.ravel().tolist()
        shown.append(str([reward, figures, listed, view.finished[: view.finished_count].tolist()]))
    return shown


def started(scenario, seed=0, **options):
    system = SystemBuilder(load_scenario(scenario)).system(seed, **options)
    restart(system, 0)
    return system


@pytest.mark.parametrize("track_jobs", [False, True])
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_copy_and_a_twin_go_on_as_the_system_does(name, track_jobs):
    system = started(SCENARIOS[name], track_jobs=track_jobs)
    servers = np.random.default_rng(1).integers(min(system.plan.k, 5), size=330).tolist()
    play(system, servers[:300])
    twin = make_twin(started(SCENARIOS[name], 9, track_jobs=track_jobs))
    play(twin.system, servers[:7])  # so that it has a state to lose
    twin.make_room(system)
    assert twin.copy_from(system)
    copied = copy_system(system)
    for other in twin.system, copied, system:
        draw_jobs_with(other, copy_system(system).sampler.rng)
    if system.general:  # the twin keeps a stream of its own
        twin.system.spell, twin.system.spell_left = system.spell, system.spell_left
    expected = play(system, servers[300:])
    assert play(copied, servers[300:]) == expected
    assert play(twin.system, servers[300:]) == expected
    assert totals(twin.system)[:6] == totals(system)[:6]


def test_a_twin_without_room_says_so():
    for scenario in "two-servers-counts", "web-farm":
        system = started(scenario)
        put_jobs(system, [0] * 500)
        assert not make_twin(started(scenario)).copy_from(system)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_rewards_add_up_to_the_totals(name):
    """The first come from the servers' rates of cost, and the second from their clocks."""
    env = DispatchEnv(SCENARIOS[name])
    env.reset(seed=2)
    rewards = [env.step(action)[1] for action in np.random.default_rng(0).integers(env.action_space.n, size=400)]
    assert -sum(rewards) == pytest.approx(totals(env.replications.systems[0]).cost, rel=1e-9)


@pytest.mark.parametrize("name", [*KEPT, "energy", "batches", "slowdown", "bursts"])
def test_the_steps_for_the_common_cases_change_no_bit(name, monkeypatch):
    quick = started(name, track_jobs=name in KEPT)
    servers = np.random.default_rng(0).integers(quick.plan.k, size=500).tolist()
    monkeypatch.setattr(building, "quicken", lambda system: system)
    usual = started(name, track_jobs=name in KEPT)
    word = usual._methods["step_job"][0]
    assert quick._words[word] != usual._words[word]
    assert play(quick, servers) == play(usual, servers)


@pytest.mark.parametrize("name", ["two-servers-counts", "web-farm", "estimated-sizes", "combined"])
def test_many_environments_that_grow_give_what_single_ones_do(name):
    many, single = DispatchVectorEnv(200, SCENARIOS[name]), DispatchEnv(SCENARIOS[name])
    many.reset(seed=0)
    single.reset(seed=150)
    for actions in (np.random.default_rng(0).random((400, 200)) < 0.1).astype(int):
        observations, rewards, *_ = many.step(actions)
        observation, reward, *_ = single.step(actions[150])
        assert (rewards[150], *observations[150]) == pytest.approx((reward, *observation), rel=1e-6)


def test_a_feature_that_no_shortcut_declares_takes_none(monkeypatch):
    scenario = load_scenario("two-servers")
    plan = SystemBuilder(scenario).plan
    assert plan.plain and plan.single_jobs and plan.ranks_lazily and plan.counts_lazily
    monkeypatch.setattr(features, "FEATURES", [*features.FEATURES, features.Feature("rain", "rain", (), bool)])
    builder = SystemBuilder(scenario)
    plan = builder.plan
    assert not (plan.plain or plan.single_jobs or plan.ranks_lazily or plan.counts_lazily or builder.shows_true_lists)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "srpt", "lcfs"])
def test_jobs_that_are_put_in_end_when_a_hand_reckoning_says(discipline):
    """Sizes 4, 1 and 2 come at times 0, 1 and 2.5."""
    scenario = {"arrivals": {"load": 0.5}, "jobs": {"size": EXP}, "servers": [{"discipline": discipline}]}
    system = started(scenario, records=True)
    resize_job(system, 4.0)
    for gap, size in (1.0, 1.0), (1.5, 2.0), (0.0, 1.0):
        step_to(system, 0, gap, size)
    assert (true_backlog(system, 0), true_service(system, 0)) == (4.5, 1.0)
    finish(system)
    sojourns = {"fcfs": [4, 4, 4.5], "ps": [7, 2.25, 4.25], "srpt": [7, 1, 2], "lcfs": [7, 1, 2]}[discipline]
    assert job_records(system).sojourn == pytest.approx(sojourns)


def test_records_follow_the_order_of_arrival_and_name_the_lost():
    data = {"arrivals": {"load": 0.9, "batch": {"dist": "constant", "value": 3}}, "jobs": {"size": EXP}}
    scenario = load_scenario(data | {"servers": [{"count": 2}]})
    rule = make_policy("fpi", scenario).rule.fork()  # it reorders a batch
    system, sizes = SystemBuilder(scenario).start(0, rule, records=True), []
    run = Run(system, rule)
    for _ in range(1000):
        sizes += system.seen.batch[:, 0].tolist()
        run.advance(3)
    records = job_records(system)
    assert records.job.tolist() == list(range(3000)) and records.sojourn - records.wait == pytest.approx(sizes)
    full = started({**data, "servers": [{"limit": 2}], "cost": {"loss": 1}}, records=True)
    put_jobs(full, [0, 0, 0])
    assert job_records(full).lost.tolist() == [0, 0, 1] and jobs_present(full).tolist() == [2]
    with pytest.raises(ValueError, match="records=True"):
        job_records(started("two-servers"))


@pytest.mark.parametrize("view", [{}, {"refresh": 2}, {"backlogs": "estimated"}], ids=str)
@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_fees_go_with_limits_and_any_view(discipline, view):
    """M/M/1/3 at load 0.8. Whether a job is lost does not depend on its size, so those admitted have the mean 1."""
    server = {"discipline": discipline, "limit": 3, "size_fee": 2, "random_fee": EXP}
    data = {"arrivals": {"rate": 0.8}, "jobs": {"size": EXP}, "servers": [server], "dispatcher": view}
    scenario = load_scenario(data | {"cost": {"of": "sojourn", "loss": 5}})
    chances = 0.8 ** np.arange(4) / (0.8 ** np.arange(4)).sum()
    exact = chances @ np.arange(4) / 0.8 + 3 * (1 - chances[3]) + 5 * chances[3]
    result = simulate(scenario, make_policy("myopic", scenario), jobs=200_000, reps=20)
    assert abs(result.cost - exact) < 2 * result.ci95
    assert solve("rnd", scenario).cost == pytest.approx(exact)


@pytest.mark.parametrize(
    ("policy", "change"),
    [
        ("myopic", {"servers": {"limit": 4}, "cost": {"loss": 50}}),
        ("myopic", {"servers": {"discipline": "srpt"}}),
        ("fpi", {"servers": {"discipline": "ps"}}),
        ("fpi", {"dispatcher": {"refresh": 1}}),
    ],
)
def test_a_policy_goes_by_the_jobs_own_fee_at_any_server(policy, change):
    """Delay is all but free, so the lesser of two Exp(1) fees is paid: 1/2."""
    servers = [{"count": 2, "random_fee": EXP, **change.get("servers", {})}]
    data = {"arrivals": {"load": 0.05}, "jobs": {"size": EXP}, "dispatcher": change.get("dispatcher", {})}
    cost = {"of": "sojourn", "scale": 1e-6, **change.get("cost", {})}
    scenario = load_scenario(data | {"servers": servers, "cost": cost})
    assert simulate(scenario, make_policy(policy, scenario), jobs=10_000).cost == pytest.approx(0.5, abs=0.008)


def test_dedicated_jobs_and_a_cost_of_the_size_go_with_shared_servers():
    """In M/G/1-PS at load 0.6 a job of size x stays x / 0.4, and there are 1.5 jobs for each that is dispatched."""
    data = {"arrivals": {"rate": 0.4}, "jobs": {"size": EXP}, "servers": [{"discipline": "ps", "dedicated": 0.2}]}
    scenario = load_scenario(data).replace(cost=Cost(joint=lambda w, x: w / x, of="sojourn"))
    assert simulate(scenario, make_policy("rr", scenario), jobs=40_000).cost == pytest.approx(1.5 / 0.4, rel=0.02)


def test_lost_dedicated_jobs_are_a_share_of_all_jobs():
    """Erlang's loss formula for one server at load 1."""
    data = {"arrivals": {"rate": 0.5}, "jobs": {"size": ONE}, "servers": [{"limit": 1, "dedicated": 0.5}]}
    scenario = load_scenario(data | {"cost": {"loss": 1}})
    assert simulate(scenario, make_policy("rr", scenario), jobs=20_000).lost == pytest.approx(0.5, abs=0.005)


def test_nothing_outside_envs_reads_a_systems_state():
    """import-linter sees only imports, and a system can be had without one."""
    names, reached = {"system", "clone"}, []
    for file in (file for layer in ("analytic", "agents", "experiments") for file in (ROOT / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr not in ("plan", "seen"):
                owner = getattr(node.value, "id", None) or getattr(node.value, "attr", None)
                if owner in names and "envs.engine" in file.read_text("utf-8"):
                    reached.append(f"{file.name}:{node.lineno} {ast.unparse(node)}")
    assert reached == []


def test_time_that_passes_shows_only_its_own_latencies():
    """Added to those of the step before, they would run past the end of the view's table."""
    system = started({"arrivals": {"load": 0.5}, "jobs": {"size": ONE}, "servers": [{}]}, track_jobs=True)
    put_jobs(system, [0] * 5)
    step_to(system, 0, 100.0, 3.0)
    assert system.seen.finished_count == 6
    dispatch(system, 0)
    pass_time(system, 100.0)
    assert system.seen.finished[: system.seen.finished_count, LATENCY].tolist() == [3]


@pytest.mark.parametrize("observe", ["nothing", "counts", "phases", "sizes"])
def test_a_start_with_jobs_makes_the_first_job_wait_whatever_is_seen(observe):
    servers = [{"count": 2}]
    env = DispatchEnv({"arrivals": {"load": 0.5}, "jobs": {"size": EXP}, "servers": servers, "observe": observe})
    env.reset(seed=0, options={"counts": [3, 0], "backlogs": [7, 0]})
    assert env.step(0)[1] == -7
