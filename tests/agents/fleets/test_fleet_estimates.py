"""What a learned rule believes of a fleet, against the hidden truth and closed forms."""

import numpy as np
import pytest
from scipy import integrate

from dispatchgym.agents.fleets.patience import give_up_chance, patience_slices
from dispatchgym.agents.fleets.spells import _states
from dispatchgym.agents.search.fleet_rule import fleet_rule
from dispatchgym.agents.search.rule import cost_slope
from dispatchgym.envs import Constant, Exponential, load_scenario
from dispatchgym.envs.engine import Run, SystemBuilder, copies_in, finish, for_dispatchers, job_records


def fleet(servers, observe="counts", load=0.7, patience=None, **dispatcher):
    jobs = {"size": Exponential(mean=1), "patience": patience}
    tables = {"arrivals": {"load": load}, "jobs": jobs, "servers": servers, "dispatcher": dispatcher}
    return load_scenario(tables | {"observe": observe, "cost": {"of": "sojourn", "loss": 10}})


def spells(**ill):
    return [{"level": 1, "length": Exponential(mean=60)}, {"level": 1, "length": Exponential(mean=20)} | ill]


def beliefs_and_truth(scenario, state):
    """The chance that the filter gives to the second spell, which it calls `state`, and whether a server was in it."""
    rule = fleet_rule(scenario, None, False, 0.0)
    system = SystemBuilder(scenario).start(0, rule)
    run, found = Run(system, rule), []
    for _ in range(2500):
        truth = system.spell_of.copy()
        run.advance(1)
        found.append((rule.estimates.spells.chances[:, state].copy(), truth))
        run.advance(40)
    return np.concatenate(found, axis=1)


@pytest.mark.parametrize(("ill", "state"), [({"level": 0.25}, 0), ({"level": 0}, 0), ({"fails": 0.7}, 1)])
def test_the_chance_of_a_spell_is_how_often_a_server_is_in_it(ill, state):
    chances, truth = beliefs_and_truth(fleet([{"count": 4, "spells": spells(**ill)}]), state)
    for low, high in (0, 0.1), (0.1, 0.6), (0.6, 1.1):
        near = (low <= chances) & (chances < high)
        assert near.sum() > 300
        assert truth[near].mean() == pytest.approx(chances[near].mean(), abs=0.05)


def test_true_backlogs_tell_the_spell_better_than_counts_do():
    errors = []
    for observe in "counts", "sizes":
        chances, truth = beliefs_and_truth(fleet([{"count": 4, "spells": spells(level=0.4)}], observe), 0)
        errors.append(np.mean((chances - truth) ** 2))
    assert errors[1] < 0.5 * errors[0] < 0.5 * 0.25 * 0.75  # the last is that of the long-run share alone


def test_a_long_list_of_spells_is_merged_with_its_means_kept():
    listed = [{"level": 1 + n, "fails": n / 50, "length": Constant(value=1 + n % 3)} for n in range(40)]
    server = fleet([{"count": 2, "spells": listed}]).servers[0]
    shares, levels, fails = _states(server)[0].T
    assert len(shares) == 6
    assert (shares.sum(), shares @ levels, shares @ fails) == pytest.approx((1, server.mean_level, server.mean_fails))


def test_exponential_patience_has_no_memory():
    slices = patience_slices(Exponential(mean=4))
    for waited in 0.0, 3.0:
        for time in 0.5, 2.0, 6.0:
            assert give_up_chance(slices, waited, time, 0.0) == pytest.approx(1 - np.exp(-time / 4), abs=0.04)


def test_a_constant_patience_is_averaged_over_an_unsure_time():
    slices = patience_slices(Constant(value=5))
    assert [give_up_chance(slices, 2.0, time, 0.0) for time in (2.9, 3.1)] == [0, 1]
    exact = integrate.quad(lambda time: time > 3, 1.5, 3.5, points=[3])[0] / 2
    assert give_up_chance(slices, 2.0, 2.5, 2.0) == pytest.approx(exact)
    assert give_up_chance(patience_slices(None), 0.0, 1e9, 0.0) == 0


def test_under_a_timeout_the_reckoned_work_is_the_wait_that_a_job_then_has():
    scenario = fleet([{"count": 2}], "sizes", 1.4, Constant(value=4))
    rule = fleet_rule(scenario, None, False, 0.0)
    system = SystemBuilder(scenario).start(0, rule, records=True)
    run, reckoned, shown = Run(system, rule), [], []
    for _ in range(400):
        shown.append(system.seen.backlog.copy())
        run.advance(1)
        reckoned.append(rule.estimates.work.copy())
    finish(system)
    jobs = job_records(system)
    served = np.flatnonzero(~jobs.lost.astype(bool))
    assert np.array(reckoned)[served, jobs.server[served]] == pytest.approx(jobs.wait[served], abs=1e-9)
    assert np.max(np.array(shown)[served, jobs.server[served]] - jobs.wait[served]) > 1  # the backlog overstates it


@pytest.mark.parametrize("dispatchers", [2, 3, 7])
def test_the_dispatchers_own_each_server_once_and_all_own_as_much(dispatchers):
    scenario = fleet([{"count": 4}, {"speed": 2}, {"count": 2, "speed": 3}], count=dispatchers)
    system = SystemBuilder(scenario).start(0, rule := fleet_rule(scenario, None, False, 0.0))
    Run(system, each := for_dispatchers(rule, system.plan)).advance(200)
    owned = np.array([copy.estimates.owned for copy in copies_in(each)])
    assert owned.sum(0) == pytest.approx(1)
    assert owned @ scenario.capacities == pytest.approx(scenario.capacity / dispatchers)
    assert owned[0, 0] > owned[0, 2] == 0


def test_a_hidden_weight_of_the_size_does_not_scale_the_index():
    heavy = {"size": {"dist": "exponential", "mean": 1}, "weight": {"cutoffs": [1], "values": [1000, 500]}}
    counted = load_scenario("two-servers-counts").replace(jobs=heavy)
    assert cost_slope(counted, 1.0) == 1  # the view shows every weight as 1
