"""A `Dispatcher` that is told the state, on fleets: against the engine's views and decisions."""

import numpy as np
import pytest

from dispatchgym.analytic import Dispatcher, make_policy
from dispatchgym.envs import InputError, NotApplicable, Rule, Scenario
from dispatchgym.envs.engine import Run, SystemBuilder, restart
from dispatchgym.envs.engine.view import FINISHED_AT, LATENCY, SERVER, outcome
from dispatchgym.envs.gym.observations import make_layout, observe

SPELLS = [{"level": level, "length": {"dist": "exponential", "mean": mean}} for level, mean in [(1, 20), (0.3, 5)]]
VIEWS = {
    "one": {},
    "several": {"count": 3},
    "hold": {"hold": 2},
    "held apart": {"count": 2, "hold": 1},
    "stale": {"count": 2, "hold": 2, "refresh": 2},
}


def fleet(dispatcher, **settings):
    """Servers with spells, of which one fails, and jobs that give up."""
    return Scenario.parse(
        {
            "arrivals": {"load": 0.9},
            "jobs": {"size": {"dist": "exponential", "mean": 1}, "patience": {"dist": "exponential", "mean": 6}},
            "servers": [{"speed": 1.5, "fails": 0.4}, {"count": 2, "spells": SPELLS}],
            "cost": {"of": "sojourn", "loss": 5},
            "dispatcher": dispatcher,
            **settings,
        }
    )


def side_by_side(scenario, simulated, live_policy, jobs=400):
    """For each job that is sent: the engine's observation and server, and the live dispatcher's server."""
    live = [Dispatcher(live_policy, scenario, number=n) for n in range(scenario.dispatcher.count)]
    system = SystemBuilder(scenario).system(0, track_jobs=True, records=True)
    restart(system, 0)
    run, view, layout, hold = (
        Run(system, simulated.rule.fork()),
        system.seen,
        make_layout(scenario),
        scenario.dispatcher.hold,
    )
    for step in range(jobs):
        if view.gone:
            run.advance(1)
            continue
        dispatch, seen = live[view.dispatcher], np.zeros((1, layout.width), np.float32)
        for row, ended in enumerate(view.finished[: view.finished_count]):
            word = ["served", "failed", "gave up"][outcome(view, row)]
            dispatch.finished(int(ended[SERVER]), ended[LATENCY], ended[FINISHED_AT], word)
        own = view.count + hold - view.limit if hold else None
        state = {"counts": view.count, "own_counts": own, "age": view.age, "now": view.time}
        chosen = dispatch(view.backlog, view.size, **state, queued=view.queued, waited=view.waited)
        observe(layout, view, seen, 0)
        run.advance(1)
        yield seen[0], system.records[step].server, chosen


@pytest.mark.parametrize("view", VIEWS)
def test_a_live_policy_is_shown_what_the_simulator_shows(view):
    scenario, shown = fleet(VIEWS[view]), []
    jobs = side_by_side(scenario, make_policy("jsq", scenario), lambda rows: shown.append(rows[0]) or [0])
    expected = np.array([seen for seen, _, _ in jobs])
    assert np.array(shown) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["lwl", "rr", "least-conn", "sita-e", "nginx-max-fails"])
@pytest.mark.parametrize("view", VIEWS)
def test_a_live_policy_picks_the_simulators_servers(view, name):
    scenario = fleet(VIEWS[view])
    policy = make_policy(name, scenario)
    _, simulated, live = zip(*side_by_side(scenario, policy, policy), strict=True)
    assert live == simulated


@pytest.mark.parametrize("name", ["peak-ewma", "envoy-outlier", "reckon", "fpi"])
def test_a_lone_dispatcher_also_draws_as_the_simulator_does(name):
    scenario = fleet({"hold": 3})
    policy = make_policy(name, scenario)
    _, simulated, live = zip(*side_by_side(scenario, policy, policy), strict=True)
    assert live == simulated


def test_a_blind_policy_passes_over_servers_with_no_room():
    scenario = fleet({"hold": 1}, observe="nothing")
    policy = make_policy("rr", scenario)
    _, simulated, live = zip(*side_by_side(scenario, policy, policy), strict=True)
    assert live == simulated


def test_a_server_with_no_room_gives_way_to_the_one_with_the_fewest_jobs():
    dispatch = Dispatcher(lambda rows: [0], fleet({"hold": 3}))
    assert [dispatch([1, 1, 1], 1, counts=counts) for counts in ([2, 0, 0], [3, 2, 1], [3, 1, 1])] == [0, 2, 1]


def test_each_dispatcher_makes_its_own_random_choices():
    scenario = fleet({"count": 2})
    first, again, second = (Dispatcher("jsq-d:d=1", scenario, number=number) for number in (0, 0, 1))
    choices = [[dispatch(counts=[0, 0, 0]) for _ in range(30)] for dispatch in (first, again, second)]
    assert choices[0] == choices[1] != choices[2]


def test_a_rule_that_may_read_its_dispatchers_number_asks_for_it():
    with pytest.warns(UserWarning, match="give each its number, 0 to 2"):
        Dispatcher(Rule(), fleet({"count": 3}))


def test_what_has_no_meaning_on_a_fleet_is_refused():
    held, stale, plain = (Dispatcher("jsq", fleet(VIEWS[view])) for view in ("hold", "stale", "one"))
    plain.finished(0, 1, 5, "failed")
    refused = {
        "hold the job until one ends": lambda: held(counts=[2, 2, 3]),
        "own_counts must be": lambda: stale(counts=[0, 0, 0]),
        "no dispatcher.hold": lambda: plain(counts=[0, 0, 0], now=6, queued=2),
        "age must be": lambda: Dispatcher("reckon", fleet({"refresh": 2}))([0, 0, 0], 1, counts=[0, 0, 0], now=1),
        "queued must be": lambda: held(counts=[0, 0, 0], queued=-1),
        "now, the time": lambda: plain(counts=[0, 0, 0]),
        "the outcome must be": lambda: plain.finished(0, 1, 5, "lost"),
    }
    for message, call in refused.items():
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(NotApplicable, match="one by one"):
        held.batch(sizes=[1, 1], counts=[0, 0, 0])


def test_a_blind_rule_under_a_hold_asks_for_no_sizes():
    scenario = fleet({"hold": 2})
    counts = [2] * (scenario.k - 1) + [1]
    assert Dispatcher("wrr", scenario)(counts=counts) == scenario.k - 1
    with pytest.raises(InputError, match="backlogs"):
        Dispatcher("sita-e", scenario)(counts=counts)
