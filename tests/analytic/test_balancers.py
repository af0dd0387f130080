import math

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.dispatcher import Dispatcher
from dispatchgym.envs import InputError, Scenario, simulate


def system(*speeds, unit=1.0, **server):
    jobs = {"size": {"dist": "exponential", "mean": unit}}
    servers = [{"speed": speed, **server} for speed in speeds]
    return Scenario.parse({"observe": "counts", "arrivals": {"load": 0.7}, "jobs": jobs, "servers": servers})


def picks(dispatch, counts, n):
    return [dispatch(counts=counts) for _ in range(n)]


@pytest.mark.parametrize("spec", ["wrr", "least-conn"])
@pytest.mark.parametrize("speeds", [(5, 1, 1), (3.5, 0.7, 0.7)])
def test_weights_5_1_1_give_the_sequence_that_nginx_documents(spec, speeds):
    assert picks(Dispatcher(spec, system(*speeds, unit=0.3)), [0, 0, 0], 700) == [0, 0, 1, 0, 2, 0, 0] * 100


def test_given_weights_take_the_place_of_the_capacities():
    assert picks(Dispatcher("wrr:weights=1/2", system(9, 1)), [0, 0], 6) == [1, 0, 1] * 2


def test_least_conn_takes_turns_among_the_tied_servers_only():
    dispatch = Dispatcher("least-conn", system(2, 1, 4))
    assert picks(dispatch, [2, 1, 5], 6) == [0, 1, 0] * 2
    assert picks(dispatch, [2, 1, 3], 3) == [2] * 3


def test_sed_counts_the_new_job_and_least_conn_does_not():
    assert [Dispatcher(spec, system(1, 3))(counts=[0, 1]) for spec in ("sed", "least-conn")] == [1, 0]


def test_sed_gives_a_tie_to_the_first_server_in_any_unit():
    assert {Dispatcher("sed", system(1, 3, unit=unit))(counts=[0, 2]) for unit in (0.1, 0.3, 0.7, 1, 11)} == {0}


def test_least_request_gives_the_sequences_of_envoys_weight_imbalance_tests():
    dispatch = Dispatcher("least-request", system(1, 2))
    assert picks(dispatch, [0, 0], 6) == [1, 0, 1, 1, 0, 1]
    assert picks(dispatch, [0, 1], 5) == [1, 0, 1, 0, 1]
    assert picks(dispatch, [1, 0], 10) == [0, 1, 1, 1, 0, 1, 1, 1, 1, 0]
    assert picks(Dispatcher("least-request:bias=0", system(1, 2)), [0, 1], 6) == [1, 0, 1, 1, 0, 1]


@pytest.mark.parametrize("choices", [1, 2, 3])
def test_least_request_on_equal_servers_draws_with_replacement(choices):
    share = np.mean(picks(Dispatcher(f"least-request:choices={choices}", system(1, 1)), [0, 4], 2000))
    chance = 0.5**choices  # that every draw is the busy server
    assert share == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 2000))


def test_peak_ewma_gives_the_loads_of_towers_compound_decay_test():
    """Linkerd's balancer is Tower's. Two requests of 200 ms overlap; the decay time is 1 s."""
    dispatch = Dispatcher("peak-ewma:initial=20,decay=1000", system(1))

    def load(count, now):
        dispatch(counts=[count], now=now)
        return dispatch._question.rule.latency[0] * (count + 1)

    assert load(0, 0) == 20
    assert load(1, 100) == pytest.approx(2 * 20 * math.exp(-0.1))
    assert load(2, 200) > 40
    dispatch.finished(0, 200, now=300)
    assert load(1, 300) == pytest.approx(400)
    dispatch.finished(0, 200, now=400)
    assert load(0, 400) == pytest.approx(200)
    dispatch.finished(0, 50, now=1400)
    assert load(0, 1400) == pytest.approx(200 / math.e + 50 * (1 - 1 / math.e))


def test_peak_ewma_weighs_latency_against_the_jobs_in_flight_on_any_clock():
    dispatch, epoch = Dispatcher("peak-ewma", system(1, 1)), 1.7e9
    dispatch.finished(0, 3.5, now=epoch)
    assert [dispatch(counts=[0, n], now=epoch) for n in (2, 3)] == [1, 0]


@pytest.mark.parametrize("spec", ["sed", "wrr", "least-conn", "least-request", "peak-ewma"])
def test_the_defaults_do_not_depend_on_the_unit_of_time(spec):
    scenarios = [system(1, 2, 3, unit=unit, slots=2, contention=0.1) for unit in (1, 0.003)]
    slow, fast = (simulate(one, make_policy(spec, one), jobs=2000, reps=1).sojourn for one in scenarios)
    assert fast == pytest.approx(0.003 * slow)


@pytest.mark.parametrize(
    "spec", ["wrr:weights=1/2/3", "least-conn:weights=0/1", "least-request:bias=-1", "peak-ewma:decay=0"]
)
def test_a_bad_option_is_refused_by_name(spec):
    with pytest.raises(InputError, match=spec.split(":")[1].split("=")[0]):
        make_policy(spec, system(1, 2))


def test_haproxys_leastconn_takes_an_idle_server_first_and_else_counts_the_new_job():
    specs = "least-conn", "least-conn:like=haproxy", "sed"
    choices = [[Dispatcher(spec, system(1, 3))(counts=counts) for spec in specs] for counts in ([0, 1], [1, 4])]
    assert choices == [[0, 0, 1], [0, 1, 1]]
