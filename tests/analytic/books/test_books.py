"""The books against the engine's own state, and the live form against the simulator's."""

import heapq
import itertools
import json
from pathlib import Path
from typing import ClassVar

import pytest
from support.replica_model import ROUTERS

from dispatchgym.agents import load_agent
from dispatchgym.analytic import Dispatcher, make_policy
from dispatchgym.analytic.books import needs_books, on_books
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import InputError, NotApplicable, Rule, Scenario, View, load_scenario, simulate
from dispatchgym.envs.engine import Run, SystemBuilder, finish, job_records, restart
from dispatchgym.envs.engine.view import NEXT

NOISE = {"dist": "lognormal", "mu": -0.125, "sigma": 0.5}
SERVERS = {
    "fcfs": {},
    "lcfs": {"discipline": "lcfs"},
    "slots": {"slots": 3, "contention": 0.3},
    "ps": {"discipline": "ps"},
    "srpt": {"discipline": "srpt"},
    "limit": {"limit": 2},
    "setup": {"setup": {"dist": "constant", "value": 0.7}},
}
SPELLS = [{"level": level, "length": {"dist": "exponential", "mean": mean}} for level, mean in [(1, 20), (0.3, 5)]]
FLEETS = {
    "hold": {"dispatcher": {"hold": 2}},
    "dispatchers": {"dispatcher": {"count": 3}},
    "held apart": {"dispatcher": {"count": 2, "hold": 1}},
    "fails": {"server": {"fails": 0.2}, "dispatcher": {"hold": 2}},
    "spells": {"server": {"spells": SPELLS}},
    "patience": {"jobs": {"patience": {"dist": "constant", "value": 1.5}}, "dispatcher": {"hold": 1}},
}


def system_of(server=(), jobs=(), arrivals=(), speeds=(1, 1.3, 1.9), **tables):
    return Scenario.parse(
        {
            "arrivals": {"load": 0.8, **dict(arrivals)},
            "jobs": {"size": {"dist": "exponential", "mean": 1}, **dict(jobs)},
            "servers": [{"speed": speed, **dict(server)} for speed in speeds],
            "cost": {"of": "sojourn", "loss": 5},
            **tables,
        }
    )


class Scatter(Rule):
    """Random choices, so that queues build up. It asks for all that a view can show."""

    needs_jobs: ClassVar[bool] = True

    def choose(self, view: View) -> int:
        return int(view.rng.random() * view.k)


def state_of(view):
    """The backlogs, counts and weights, and then each server's jobs in order."""
    state = [*view.backlog, *view.count, *view.held]
    for slot in view.top:
        while slot >= 0:
            state += list(view.slots[slot, :4])
            slot = view.links[slot, NEXT]
    return state


def assert_books_match_view(scenario, jobs=400):
    rule = on_books(Scatter(), scenario).rule.fork()
    system = SystemBuilder(scenario).system(3, track_jobs=True)
    restart(system, 0)
    run, longest = Run(system, rule), 0
    for _ in range(jobs):
        shown, gone = state_of(system.seen), system.seen.gone
        run.advance(1)
        if not gone:
            assert state_of(rule.seen) == pytest.approx(shown, abs=1e-7)
        longest = max(longest, rule.seen.count.max())
    return longest


@pytest.mark.parametrize("batches", [False, True])
@pytest.mark.parametrize("kind", SERVERS)
def test_with_exact_sizes_and_a_right_model_the_books_are_the_true_state(kind, batches):
    arrivals = {"batch": {"dist": "constant", "value": 3}} if batches else {}
    scenario = system_of(SERVERS[kind], {"weight": {"dist": "exponential", "mean": 1}}, arrivals)
    assert assert_books_match_view(scenario) >= (2 if kind == "limit" else 5)


@pytest.mark.parametrize("fleet", ["hold", "fails", "patience"])
@pytest.mark.parametrize("kind", ["fcfs", "lcfs", "slots"])
def test_the_books_are_the_true_state_where_jobs_are_held_fail_or_give_up(kind, fleet):
    settings = FLEETS[fleet] | {"dispatcher": {"hold": 4 if kind == "slots" else 2}}
    settings["server"] = settings.get("server", {}) | SERVERS[kind]
    assert assert_books_match_view(system_of(**settings)) >= 2


@pytest.mark.parametrize("kind", ["fcfs", "lcfs", "slots", "ps"])
def test_with_noisy_sizes_the_books_are_the_engines_estimated_backlogs(kind):
    assert_books_match_view(system_of(SERVERS[kind], {"estimate": NOISE}, dispatcher={"backlogs": "estimated"}))


@pytest.mark.parametrize("rule", [Scatter, lambda: make_policy("lwl", system_of())])
def test_with_exact_sizes_a_policy_scores_the_same_on_its_books(rule):
    bare, kept = (simulate(system_of(), each, jobs=3000, reps=3) for each in (rule(), on_books(rule(), system_of())))
    assert list(kept.costs) == pytest.approx(list(bare.costs))


def test_the_books_never_learn_a_servers_true_speed():
    """A job of size 1 comes every 2. The model has it nearly done, where the slowed server has most of it left."""
    constant = {"dist": "constant", "value": 1}
    settings = {"jobs": {"size": constant}, "arrivals": {"load": None, "rate": 0.5, "gaps": constant}}
    model, slowed = (system_of(speeds=speeds, **settings) for speeds in [(0.4, 1), (0.1, 1)])
    rule = on_books(make_policy("lwl", model), model).rule.fork()
    system = SystemBuilder(slowed).start(0, rule)
    run = Run(system, rule)
    run.advance(1)
    assert (system.seen.backlog[0], system.seen.service[0]) == pytest.approx((8, 10))
    run.advance(1)
    assert (rule.seen.backlog[0], rule.seen.service[0]) == pytest.approx((0.5, 2.5))


def simulated_jobs(scenario, policy, jobs):
    """Each job's arrival, dispatcher, stated figures and record, under the policy on its books."""
    rule = on_books(policy, scenario).rule.fork()
    system = SystemBuilder(scenario).system(5, track_jobs=True, records=True)
    restart(system, 0)
    run, view, met = Run(system, rule), system.seen, []
    for _ in range(jobs):
        met.append((view.time - view.waited, view.dispatcher, view.size, view.weight, view.service.copy()))
        run.advance(1)
    finish(system)
    return sorted(met, key=lambda job: job[0]), job_records(system)


def assert_live_decides_as_simulated(scenario, policy, jobs=300):
    """Replay the simulator's arrivals and ends. The live form must hold, release and place the jobs by itself."""
    met, records = simulated_jobs(scenario, policy, jobs + 40)
    now, patience, turn = 0.0, scenario.jobs.patience, itertools.count()
    live = [
        Dispatcher(policy, scenario, seed=5, number=number, clock=lambda: now)
        for number in range(scenario.dispatcher.count)
    ]
    events, tickets = [(came, next(turn), job, None) for job, (came, *_) in enumerate(met)], {}
    numbers, servers = {}, {}
    while events[0][0] < met[jobs][0]:
        now, _, job, outcome = heapq.heappop(events)
        if outcome is None:
            _, number, size, weight, services = met[job]
            ticket = tickets[job] = live[number].route(size, weight=weight, services=services, wait=False)
            numbers[ticket], sent = job, [] if ticket.held else [ticket]
            if not records.lost[job]:
                heapq.heappush(events, (now + records.sojourn[job], next(turn), job, "served"))
            elif patience:
                heapq.heappush(events, (now + patience.mean, next(turn), job, "gave up"))
        else:
            sent = tickets[job].end(outcome)
        for ticket in sent:
            servers[numbers[ticket]] = ticket.server
            if records.lost[numbers[ticket]] and not patience:
                heapq.heappush(events, (now, -1, numbers[ticket], "failed"))
    assert servers == {job: records.server[job] for job in servers}
    assert len(servers) > jobs / 2
    return list(servers.values())


def test_every_named_policy_decides_live_as_in_the_simulator():
    plain = system_of(speeds=(1, 1.3), jobs={"estimate": NOISE})
    others = [load_scenario(name) for name in ("two-servers", "two-servers-counts")]
    others += [system_of(speeds=(1, 1.3), observe="nothing"), system_of(SERVERS["srpt"])]
    others += [system_of(speeds=(1, 1), jobs={"size": {"dist": "constant", "value": 1}})]
    left = []
    for name in catalogue():
        for scenario in (plain, *others):
            try:
                policy = make_policy("periodic:servers=0/1/1" if name == "periodic" else name, scenario)
            except InputError:
                continue
            assert_live_decides_as_simulated(scenario, policy, 150)
            break
        else:
            left.append(name)
    assert set(left) == ROUTERS  # they need replicas, and test_replica_books.py has them


@pytest.mark.parametrize(("kind", "name"), [*itertools.product(SERVERS, ["myopic"]), ("ps", "fpi"), ("lcfs", "fpi")])
def test_the_two_forms_agree_on_every_kind_of_server(kind, name):
    scenario = system_of(SERVERS[kind], {"estimate": NOISE})
    assert len(set(assert_live_decides_as_simulated(scenario, make_policy(name, scenario)))) == 3


@pytest.mark.parametrize(
    ("fleet", "name"),
    [
        *itertools.product(FLEETS, ["lwl", "myopic", "rr", "sita-e", "nginx-max-fails"]),
        # These draw at random, and in the simulator several dispatchers share one stream.
        *itertools.product(["hold", "fails", "spells", "patience"], ["fpi", "peak-ewma"]),
    ],
)
def test_the_two_forms_agree_on_fleets(fleet, name):
    settings = FLEETS[fleet] | {"jobs": FLEETS[fleet].get("jobs", {}) | {"estimate": NOISE}}
    scenario = system_of(**settings)
    assert_live_decides_as_simulated(scenario, make_policy(name, scenario))


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[2].glob("released/0.2.0/agents/*")), ids=lambda p: p.name
)
def test_a_saved_agent_decides_live_as_in_the_simulator(folder):
    fresh = load_scenario(json.loads((folder / "agent.json").read_text())["scenario"]).replace(dispatcher={})
    assert_live_decides_as_simulated(fresh, load_agent(folder, fresh), 150)


@pytest.mark.parametrize(("name", "settings"), [("fpi", {}), ("lwl", {"server": SERVERS["ps"] | {"spells": SPELLS}})])
def test_jobs_that_arrive_together_are_met_one_by_one_in_both_forms(name, settings):
    scenario = system_of(arrivals={"batch": {"dist": "constant", "value": 5}}, jobs={"estimate": NOISE}, **settings)
    assert_live_decides_as_simulated(scenario, make_policy(name, scenario))


def test_stated_service_times_and_weights_reach_the_policy_in_both_forms():
    laws = [{"service": {"dist": "exponential", "mean": mean}, "discipline": "lcfs"} for mean in (1, 2)]
    scenario = system_of(jobs={"weight": {"dist": "exponential", "mean": 1}}, servers=laws)
    assert_books_match_view(scenario)
    assert_live_decides_as_simulated(scenario, make_policy("myopic", scenario))


def test_a_policy_that_was_wrapped_for_scoring_can_be_deployed():
    scenario = system_of(jobs={"estimate": NOISE})
    assert_live_decides_as_simulated(scenario, on_books(make_policy("lwl", scenario), scenario))


def test_a_rule_that_reads_no_backlog_is_left_as_it_is():
    for name, needed in {"rr": False, "jsq": False, "sita-e": False, "lwl": True, "fpi": True}.items():
        policy = make_policy(name, "two-servers")
        assert needs_books(policy, "two-servers") == needed == (on_books(policy, "two-servers").rule is not policy.rule)


def test_what_the_books_cannot_follow_is_refused():
    lwl, stale = make_policy("lwl", system_of()), system_of(dispatcher={"refresh": 1})
    with pytest.raises(NotApplicable, match=r"leave out dispatcher\.refresh"):
        on_books(lwl, stale)
    with pytest.raises(NotApplicable, match="a stale view"):
        simulate(stale, on_books(lwl, system_of()), jobs=100, reps=1)
    with pytest.raises(NotApplicable, match="the books are full"):
        simulate(system_of(), on_books(lwl, system_of(), most_jobs=3), jobs=500, reps=1)
    with pytest.raises(InputError, match="not a built policy"):
        on_books(lambda observations: [0], system_of())


def test_books_that_start_late_say_so():
    policy = on_books(Scatter(), system_of())
    run = Run(SystemBuilder(system_of()).start(0, policy.rule), policy.rule.fork())
    run.advance(200)
    run.hand_over(policy.rule.fork())
    with pytest.raises(InputError, match="start"):
        run.advance(1)
