"""Fleets: exact values, Ciw, and what must hold for any of them."""

import math

import ciw
import numpy as np
import pytest
from support.second_release import EXP

from dispatchgym.analytic import make_policy
from dispatchgym.envs import DispatchEnv, DispatchVectorEnv, InputError, Rule, View, load_scenario, simulate
from dispatchgym.envs.engine import Run, SystemBuilder, finish, job_records, put_jobs, resize_job, step_to, totals
from dispatchgym.envs.engine.running import builder as building

ONE = {"dist": "constant", "value": 1}


def mean(value):
    return {"dist": "exponential", "mean": value}


def fleet(rate, *servers, patience=None, loss=10, observe="sizes", **dispatcher):
    jobs, cost = {"size": EXP, "patience": patience}, {"of": "sojourn", "loss": loss}
    data = {"arrivals": {"rate": rate}, "jobs": jobs, "servers": servers, "cost": cost, "dispatcher": dispatcher}
    return load_scenario(data | {"observe": observe})


SLOW = [{"level": 1, "length": mean(40)}, {"level": 0.2, "length": mean(10)}]
PAUSES = [{"level": 1, "length": mean(300)}, {"level": 0, "fails": 0.01, "length": mean(100)}]
ALL = fleet(2, {"count": 2, "spells": PAUSES}, {"slots": 2, "fails": 0.1}, patience=mean(60), count=3, hold=2)
CHAINS = {  # computed from Markov chains, apart from this project
    "M/M/4 by a hold, jsq": (fleet(3.2, {"count": 4}, hold=1), "jsq", 1.74554059, 0),
    "M/M/4 by a hold, rr": (fleet(3.2, {"count": 4}, hold=1, observe="nothing"), "rr", 1.74554059, 0),
    "two dispatchers": (fleet(1.2, {"count": 2, "discipline": "ps"}, count=2), "jsq", 1.84881037, 0),
    "slow spells": (fleet(0.5, {"spells": SLOW}), "jsq", 5.36947381, 0),
    "patience": (fleet(1.2, {}, patience=mean(5)), "jsq", 5.30831879, 0.35388792),
    "patience while held": (fleet(1.2, {}, patience=mean(5), hold=1), "jsq", 5.30831879, 0.35388792),
    "failures": (fleet(0.9, {"fails": 0.25}, loss=8), "jsq", 4.30769231, 0.25),
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_simulator_gives_the_cost_of_the_chain(name):
    scenario, policy, cost, lost = CHAINS[name]
    result = simulate(scenario, make_policy(policy, scenario), jobs=150_000, reps=16)
    assert abs(result.cost - cost) < 2 * result.ci95 < 0.04 * cost and "not checked" not in result.note
    assert result.lost == pytest.approx(lost, abs=0.002)


def replayed(tmp_path, gaps, sizes, **data):
    np.savetxt(tmp_path / "t.csv", np.c_[gaps.cumsum(), sizes], "%.12f", ",", header="t,x", comments="")
    trace = {"path": str(tmp_path / "t.csv"), "time": "t", "size": "x"}
    return load_scenario({"trace": trace, "cost": {"of": "sojourn", "loss": 0}} | data)


def in_ciw(gaps, sizes, **node):
    class Size(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return float(sizes[ind.id_number - 1])

    arrivals = ciw.dists.Sequential([*gaps.tolist(), 1e9])
    other = ciw.Simulation(ciw.create_network(arrival_distributions=[arrivals], service_distributions=[Size()], **node))
    other.simulate_until_max_time(1e6)
    return other.get_all_records()


def test_a_hold_of_one_is_ciws_queue_for_several_servers(tmp_path):
    rng = np.random.default_rng(0)
    gaps, sizes = rng.exponential(0.37, 1000), rng.lognormal(-0.5, 1, 1000)
    sojourns = [job.exit_date - job.arrival_date for job in in_ciw(gaps, sizes, number_of_servers=[3])]
    scenario = replayed(tmp_path, gaps, sizes, servers=[{"count": 3}], dispatcher={"hold": 1})
    assert simulate(scenario, Rule()).sojourn == pytest.approx(np.mean(sojourns))


@pytest.mark.parametrize("hold", [None, 1])
def test_jobs_give_up_as_they_renege_in_ciw(hold):
    """Ciw's jobs stay once in service. One that leaves at rate 1/4 there too is served at rate 1 + 1/4."""
    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(2.5)],
        service_distributions=[ciw.dists.Exponential(1.25)],
        reneging_time_distributions=[ciw.dists.Exponential(0.25)],
        number_of_servers=[2],
    )
    other = ciw.Simulation(network)
    other.simulate_until_max_time(8000)
    stays = np.array([job.exit_date - job.arrival_date for job in other.get_all_records()])
    blocks = [block.mean() for block in np.array_split(stays, 20)]
    scenario = fleet(2.5, {"count": 2} if hold else {"slots": 2}, patience=mean(4), loss=0, hold=hold)
    cost = simulate(scenario, Rule(), jobs=50_000).cost
    assert abs(cost - stays.mean()) < 3 * np.std(blocks) / math.sqrt(20) < 0.1 * cost


def test_pauses_are_ciws_shifts_with_no_server(tmp_path):
    """Ciw's cycle starts at 0, and this one at a moment that the first job's sojourn gives away."""
    rng = np.random.default_rng(0)
    gaps, sizes = rng.exponential(2.0, 500), np.append(7.0, rng.lognormal(-0.5, 1, 499))
    spells = [{"level": 1, "length": ONE | {"value": 6}}, {"level": 0, "length": ONE | {"value": 2}}]
    scenario = replayed(tmp_path, gaps, sizes, servers=[{"spells": spells}])
    system = SystemBuilder(scenario).start(0, Rule(), records=True)
    gaps[0] = 8 + (8 if system.spell_of[0] else 6) - (system.spell_end[0] - system.clock)
    Run(system, Rule()).advance(500)
    shifts = ciw.Schedule(numbers_of_servers=[1, 0], shift_end_dates=[6, 8], preemption="resume")
    records = sorted(job for job in in_ciw(gaps, sizes, number_of_servers=[shifts]) if job.record_type == "service")
    assert job_records(system).sojourn == pytest.approx([job.exit_date - job.arrival_date for job in records])


NEVER = {
    "a hold never met": {"dispatcher": {"hold": 10**6}},
    "a patience never spent": {"jobs": {"patience": ONE | {"value": 1e9}}},
    "spells of one level": {"servers": {"spells": [{"level": 1, "length": mean(3)}] * 2}},
}
OLD = "two-servers", "busy-4", "web-farm", "srpt", "stale-view", "estimated-sizes", "overload", "energy", "bursts"


@pytest.mark.parametrize("change", NEVER)
@pytest.mark.parametrize("name", [*OLD, "batches", "slowdown", "dedicated"])
def test_features_that_never_act_leave_the_system_and_its_jobs_as_they_were(name, change):
    extras = {"count": 2, "dedicated": 0.2, "random_fee": EXP, "discipline": "lcfs"}
    old = load_scenario("two-servers").replace(servers=[extras]) if name == "dedicated" else load_scenario(name)
    data, keys = old.settled().to_dict(), NEVER[change]
    data["servers"] = [server | keys.get("servers", {}) for server in data["servers"]]
    data |= {table: data.get(table, {}) | keys.get(table, {}) for table in ("jobs", "dispatcher")}
    data["cost"].setdefault("loss", 1)
    outcomes = []
    for scenario in old, load_scenario(data):
        rule = make_policy("jsq", scenario).rule.fork()
        system = SystemBuilder(scenario).start(3, rule, records=True)
        Run(system, rule).advance(3000)
        finish(system)
        records = job_records(system)
        outcomes.append([totals(system).cost, totals(system).time, *records.server, *np.nan_to_num(records.sojourn)])
    assert outcomes[1] == pytest.approx(outcomes[0])


def test_no_source_of_chance_moves_another():
    def lost(scenario):
        system = SystemBuilder(scenario).start(1, Rule(), records=True)
        Run(system, Rule()).advance(2000)
        return job_records(system).lost.tolist(), round(totals(system).time, 6), round(totals(system).square, 6)

    alone = lost(fleet(0.5, {"fails": 0.3}))
    assert alone == lost(fleet(0.5, {"fails": 0.3, "spells": SLOW}, patience=ONE | {"value": 1e9}, count=4))
    assert 500 < sum(alone[0]) < 700


@pytest.mark.parametrize("policy", ["rr", "jsq", "lwl", "least-conn", "myopic"])
def test_a_dispatchers_decisions_do_not_depend_on_the_jobs_of_the_others(policy):
    """With slots to spare no job delays another, so the other dispatcher's jobs leave no trace in this one's view."""
    scenario = fleet(6, {"count": 3, "slots": 1000}, count=2)

    def decisions(meddles):
        env, built, mine = DispatchEnv(scenario), make_policy(policy, scenario), []
        (observation, info), rng = env.reset(seed=0), np.random.default_rng(0)
        for _ in range(400):
            action = env.action_of(built)
            if info["dispatcher"] == 0:
                mine += [action, *observation]
            elif meddles:
                resize_job(env.replications.systems[0], rng.exponential(5))
                action = 0
            observation, *_, info = env.step(action)
        return mine

    assert decisions(True) == pytest.approx(decisions(False), abs=1e-5)


def test_each_dispatcher_has_its_own_turn():
    scenario = fleet(1, {"count": 3}, count=4)
    env, policy, turns = DispatchEnv(scenario), make_policy("rr", scenario), [[] for _ in range(4)]
    _, info = env.reset(seed=0)
    for _ in range(1000):
        turns[info["dispatcher"]].append(env.action_of(policy))
        info = env.step(turns[info["dispatcher"]][-1])[-1]
    assert all(200 < len(mine) < 300 and mine == [turn % 3 for turn in range(len(mine))] for mine in turns)


class ByIndex(Rule):
    def choose(self, view: View) -> int:
        return view.index % view.k


def test_a_rule_counts_only_its_own_dispatchers_jobs():
    scenario = fleet(2, {"count": 3}, count=4)
    by_index, by_state = (simulate(scenario, p, jobs=2000) for p in (ByIndex(), make_policy("rr", scenario)))
    assert by_index.cost == by_state.cost


def test_masks_name_the_servers_with_room_and_a_wrong_action_is_redirected():
    env = DispatchEnv(fleet(0.1, {"count": 2}, {"limit": 1}, hold=3))
    env.reset(seed=0, options={"counts": [3, 2, 1]})
    assert env.action_masks().tolist() == [False, True, False]
    system = env.replications.systems[0]
    step_to(system, 0, 1e-9, 1.0)
    assert system.count.tolist() == [3, 3, 1] and env.action_masks().all()  # the next job can only be lost
    with pytest.raises(InputError, match="no server has over 3"):
        env.reset(options={"counts": [4, 0, 0]})
    assert DispatchEnv("two-servers").action_masks().all()


def test_maskable_ppo_needs_no_wrapper():
    from sb3_contrib import MaskablePPO

    class Watched(DispatchEnv):
        def step(self, action):
            masks.append(self.action_masks())
            assert masks[-1][action]
            return super().step(action)

    masks = []
    MaskablePPO("MlpPolicy", Watched(fleet(2.5, {"count": 3}, hold=1)), n_steps=128, n_epochs=1, seed=0).learn(128)
    assert np.mean(masks) < 0.7


def test_a_model_that_takes_masks_is_scored_with_them():
    class FirstWithRoom:
        def predict(self, observation, deterministic, action_masks=None):
            return action_masks.argmax(axis=1), None

    scenario = fleet(1, {"count": 2, "limit": 1})  # Erlang's loss formula: (1/2) / (1 + 1 + 1/2)
    assert simulate(scenario, FirstWithRoom(), jobs=3000).lost == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("count", [3, 130])
def test_a_step_that_stops_to_grow_gives_what_one_with_room_does(count, monkeypatch):
    """Both servers pause at times, and hundreds of jobs then come within one step."""
    scenario = fleet(1, {"count": 2, "spells": PAUSES, "discipline": "ps"}, hold=2, count=2)
    many, single = DispatchVectorEnv(count, scenario, 3000), DispatchEnv(scenario, 3000)
    monkeypatch.setattr(building, "_FIRST_SLOTS", 1000)
    roomy = DispatchEnv(scenario, 3000)
    many.reset(seed=0), single.reset(seed=2), roomy.reset(seed=2)
    for actions in np.random.default_rng(0).integers(2, size=(2500, count)):
        observations, rewards, *_, infos = many.step(actions)
        (observation, reward, *_, info), (same, alike, *_) = single.step(actions[2]), roomy.step(actions[2])
        assert np.allclose([[rewards[2], *observations[2]], [reward, *observation]], [alike, *same], rtol=1e-6)
        assert infos["dispatcher"][2] == info["dispatcher"] and (many.action_masks()[2] == roomy.action_masks()).all()
    assert 100 < len(single.replications.systems[0].jobs) < len(roomy.replications.systems[0].jobs)


def test_the_quicker_step_changes_no_bit(monkeypatch):
    def start():
        return SystemBuilder(ALL).start(0, policy.rule)

    policy = make_policy("myopic", ALL)
    quick = start()
    monkeypatch.setattr(building, "quicken_fleet", lambda system: system)
    usual, word = start(), quick._methods["step_job"][0]
    for system in quick, usual:
        Run(system, policy.rule.fork()).advance(20_000)
    assert quick._words[word] != usual._words[word] and totals(quick)[:6] == totals(usual)[:6]


def test_the_tables_do_not_grow_with_the_length_of_a_run():
    """Nearly every job ends long before its patience does."""
    scenario = ALL.replace(jobs={"size": EXP, "patience": ONE | {"value": 1e12}}, servers=[{"count": 8, "fails": 0.1}])
    system = SystemBuilder(scenario).start(0, Rule())
    Run(system, Rule()).advance(500_000)
    assert len(system.jobs) < 200


def test_jobs_that_are_put_in_belong_to_the_dispatchers_in_turn():
    system = SystemBuilder(fleet(0.1, {"count": 2, "fails": 1}, count=2)).start(0, Rule())
    put_jobs(system, [1] * 6)
    assert (system.count.tolist(), system.seen.count.tolist()) == ([0, 6], [0, 3])


def test_a_job_that_ends_as_its_patience_does_is_served():
    data = {"arrivals": {"rate": 1, "gaps": ONE}, "servers": [{"speed": 3}], "cost": {"loss": 1}}
    jobs = {"size": ONE | {"value": 0.9}, "patience": ONE | {"value": 0.3}}
    assert simulate(data | {"jobs": jobs}, Rule(), jobs=5000, reps=1).lost == 0


def test_a_hold_below_the_slots_is_found_unstable():
    scenario = fleet(3, {"count": 2, "slots": 2}, hold=1)
    result = simulate(scenario, make_policy("jsq", scenario), jobs=20_000)
    assert not result.stable and "held jobs" in result.note


@pytest.mark.parametrize(
    "scenario",
    [fleet(5, {}, patience=mean(300)), fleet(1.2, {"fails": 0.25}), fleet(0.6, {"spells": PAUSES})],
    ids=["overload with patience", "overload but for failures", "long pauses"],
)
def test_a_stable_fleet_is_not_called_unstable(scenario):
    assert all(simulate(scenario, Rule(), jobs=jobs, reps=4).stable for jobs in (300, 5000, 100_000))


def test_patience_and_a_hold_give_a_heavy_tail_a_finite_mean():
    def cost(**keys):
        scenario = fleet(1, {"count": 4}, **keys)
        heavy = scenario.jobs.replace(size={"dist": "pareto", "shape": 1.7, "low": 0.4})
        return simulate(scenario.replace(jobs=heavy), make_policy("jsq", scenario), jobs=1000).cost

    assert cost(count=2) is None and cost(hold=1) > 0 and cost(patience=mean(9)) > 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"servers": [{"fails": 0.1, "speed": 9}], "cost": {}}, "fails needs cost.loss"),
        ({"jobs": {"size": EXP, "patience": ONE}, "cost": {}}, "patience needs cost.loss"),
        ({"servers": [{"spells": [{"level": 0, "length": ONE}]}]}, "no job would be served"),
        ({"servers": [{"spells": SLOW, "speed": 0.55}]}, "the load is 1.08"),
        ({"observe": "phases", "dispatcher": {"count": 2}}, "other dispatchers"),
        ({"observe": "phases", "servers": [{"spells": SLOW}]}, "one speed"),
        ({"dispatcher": {"hold": 0}}, "dispatcher.hold"),
        ({"arrivals": {"rate": 0.5, "spells": PAUSES}}, "a server's spells"),
        ({"arrivals": {"rate": 3}, "servers": [{"limit": 2}], "dispatcher": {"hold": 2}}, "without end"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(change, words):
    with pytest.raises(InputError, match=words):
        fleet(0.5, {}).replace(**change)


def test_the_pictures_show_held_jobs_and_a_paused_server():
    text, image = (DispatchEnv(ALL, 2000, mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0), image.reset(seed=0)
    while "paused" not in (words := text.render()) or "; 0 more" in words:
        text.step(0), image.step(0)
    assert "at dispatcher" in words and "10.0% fail" in words
    assert image.render()[0, 0].tolist() == [213, 94, 0] and (image.render()[:, -40] == 70).all(axis=1).any()


@pytest.mark.parametrize("seed", range(6))
def test_a_fleet_that_serves_no_job_has_no_times(seed):
    doomed = fleet(1.9, {"count": 2}).replace(jobs={"size": ONE, "patience": {"dist": "constant", "value": 0.5}})
    found = simulate(doomed, make_policy("jsq", doomed), jobs=200, reps=2, seed=seed)
    assert (found.wait, found.sojourn, found.percentiles) == (None, None, {})
    assert 0.98 < found.lost <= 1


def test_a_function_that_serves_jobs_keeps_its_times():
    found = simulate(fleet(0.5, {"fails": 0.5}), lambda seen: np.zeros(len(seen), int), jobs=200, reps=2)
    assert 0 < found.percentiles["p50"] < found.sojourn < found.percentiles["p99"]
