"""The value function of a replica, against a simulation of its idealised queue and against the simulator."""

import math
import random

import numba
import numpy as np
import pytest
from support.replica_model import write_requests

from dispatchgym.analytic import ValueFeatures, make_policy, value_features
from dispatchgym.envs import DispatchEnv, NotApplicable, load_scenario, simulate
from dispatchgym.envs.engine import SystemBuilder
from dispatchgym.envs.engine.view import CONTEXT

LLM = {"step": 5e-3, "linear": 3e-5, "square": 2e-9, "read": 5e-7, "each": 1e-3}
RATE, OUTPUT, STEPS = 1.0, 100, 0.5
SHORT, LONG = 1000, 9000
PREFILL, DECODE = {SHORT: 0.031, LONG: 0.351}, {SHORT: 0.1525, LONG: 0.5525}  # a load of 0.54
OUTPUTS = {"dist": "geometric", "mean": 60}
TALK = {
    "arrivals": {"load": 0.7},
    "jobs": {"size": OUTPUTS, "conversations": {"lag": OUTPUTS, "context": 30_000}},
    "servers": [{"count": 3, "llm": {"blocks": 300}}],
}
SLOW = {"blocks": 300, "step": 14e-3, "linear": 60e-6, "square": 2e-9, "read": 120e-9}


@pytest.fixture(scope="module")
def one_replica(tmp_path_factory):
    """Short and long prompts in turn, with nothing in common."""
    prompts = [SHORT, LONG] * 10
    rows = [(n / RATE, x, OUTPUT, [100 * n + i for i in range(-(-x // 512))]) for n, x in enumerate(prompts)]
    trace = write_requests(tmp_path_factory.mktemp("log") / "two.jsonl", rows)
    return load_scenario({"trace": trace, "servers": [{"llm": LLM}]})


def priced(scenario, name, backlog, present, prompt, weights=(1.0,), p=1):
    """The admission cost of a prompt with the share p to prefill, and the value, beside the prompts `present`."""
    values, view, out = make_policy(name, scenario).values, SystemBuilder(scenario).view(0), np.zeros((2, 1))
    view.size, view.service[0], view.backlog[0], view.weight = prompt, p * PREFILL[prompt], backlog, weights[0]
    view.count[0], view.held[0], view.replicas[CONTEXT] = len(present), sum(weights[1:]), sum(present)
    values.admission_costs(view, out[0])
    values.server_values(view, out[1])
    return out[:, 0]


@numba.njit
def busy_periods(seed, rate, backlog, prompts, weights, later_weight, times, count):
    random.seed(seed)
    out = np.zeros((count, 2))
    for run in range(count):
        left, jobs = backlog, [(times[prompts[n], 1], weights[n]) for n in range(len(prompts))]
        while jobs:
            decode = weight = 0.0
            for job in jobs:
                decode, weight = decode + job[0], weight + job[1]
            change = left if left else random.expovariate(len(jobs) / (STEPS + decode))
            time = min(change, random.expovariate(rate) if rate else math.inf)
            out[run, 0] += time * weight
            out[run, 1] += time
            if time < change:
                prompt = random.randrange(2)
                jobs.append((times[prompt, 1], later_weight))
                left = max(left - time, 0.0) + times[prompt, 0]
            elif left:
                left = 0.0
            else:
                jobs.pop(random.randrange(len(jobs)))
    return out


def until_empty(seed, rate, backlog, present, weights=None, later_weight=1.0):
    """Many runs of the idealised queue: the weighted time that requests spend until it is empty, and its length."""
    times = np.array([[PREFILL[prompt], DECODE[prompt]] for prompt in (SHORT, LONG)])
    kinds, weights = (np.array(present) == LONG).astype(int), np.array(weights or [1.0] * len(present))
    return busy_periods(seed, float(rate), float(backlog), kinds, weights, later_weight, times, 200_000)


def agrees(samples, expected, within):
    """Within four standard errors, which are themselves `within` that share."""
    error = 4 * np.std(samples) / len(samples) ** 0.5
    return abs(np.mean(samples) - expected) < error < within * expected


def test_the_mean_sojourn_is_that_of_the_idealised_queue(one_replica):
    """A busy period and the idle time after it hold λ × their length of requests."""
    sojourn = make_policy("fpi", one_replica).values.mean_cost
    spent, lengths = np.vstack([until_empty(x, RATE, PREFILL[x], [x]) for x in (SHORT, LONG)]).T
    requests = RATE * lengths + 1
    assert agrees(sojourn + (spent - sojourn * requests) / requests.mean(), sojourn, 0.015)


@pytest.mark.parametrize(("name", "rate"), [("fpi", RATE), ("myopic", 0)])
@pytest.mark.parametrize(
    ("backlog", "present", "prompt"), [(0, [], LONG), (0.8, [LONG], SHORT), (0.3, [SHORT, LONG, LONG], LONG)]
)
def test_an_admission_cost_is_the_rise_in_the_time_that_requests_spend(
    one_replica, name, rate, backlog, present, prompt
):
    costs = [1, -rate * make_policy(name, one_replica).values.mean_cost]
    before = until_empty(1, rate, backlog, present) @ costs
    after = until_empty(2, rate, backlog + PREFILL[prompt], [*present, prompt]) @ costs
    admission, worth = priced(one_replica, name, backlog, present, prompt)
    assert agrees(after - before, admission, 0.12)
    assert agrees(before, worth, 0.05) if present else worth == 0


def test_the_admission_costs_solve_poissons_equation(one_replica):
    """With no backlog, arrivals and ends move the value at the rate λ × sojourn - n. An end undoes an admission."""
    present, sojourn = [SHORT, LONG, LONG], make_policy("fpi", one_replica).values.mean_cost
    arrivals = RATE * np.mean([priced(one_replica, "fpi", 0.0, present, prompt)[0] for prompt in (SHORT, LONG)])
    ends = [priced(one_replica, "fpi", 0.0, present[:n] + present[n + 1 :], x, p=0)[0] for n, x in enumerate(present)]
    drift = arrivals - sum(ends) / (STEPS + sum(DECODE[prompt] for prompt in present))
    assert drift == pytest.approx(RATE * sojourn - len(present))


def test_weights_count_for_the_requests_that_have_them(one_replica):
    scenario = one_replica.replace(jobs={"weight": {"dist": "exponential", "mean": 2}})
    costs = [1, -RATE * make_policy("fpi", scenario).values.mean_cost]
    after = until_empty(3, RATE, 0.3 + PREFILL[LONG], [SHORT, LONG], [0.5, 9.0], 2.0)
    rise = (after - until_empty(4, RATE, 0.3, [SHORT], [0.5], 2.0)) @ costs
    assert agrees(rise, priced(scenario, "fpi", 0.3, [SHORT], LONG, weights=(9.0, 0.5))[0], 0.03)


def test_for_the_first_token_a_replica_is_an_mg1_queue_of_prefills(one_replica):
    early = one_replica.replace(cost={"of": "first-token", "scale": 3})
    sizes = {"dist": "discrete", "values": list(PREFILL.values()), "probabilities": [0.5, 0.5]}
    plain = load_scenario(
        {"arrivals": {"rate": RATE}, "jobs": {"size": sizes}, "servers": [{}], "cost": {"of": "sojourn"}}
    )
    admission = value_features(plain, [0.8, PREFILL[LONG]])[0]
    assert priced(early, "fpi", 0.8, [LONG], LONG)[0] == pytest.approx(3 * (admission + LLM["step"]))
    assert priced(early, "myopic", 0.8, [LONG], LONG)[0] == pytest.approx(3 * (0.8 + PREFILL[LONG] + LLM["step"]))


def test_the_idealised_queue_is_close_to_a_replica_with_room_and_no_hits():
    jobs = {
        "size": OUTPUTS | {"mean": 200},
        "conversations": {"follows": 0, "shared": 0, "first": OUTPUTS | {"mean": 8000}},
    }
    scenario = load_scenario({"arrivals": {"load": 0.5}, "jobs": jobs, "servers": [{"llm": {"blocks": 5000}}]})
    policy = make_policy("fpi", scenario)
    assert simulate(scenario, policy, jobs=20_000, reps=2).sojourn == pytest.approx(policy.values.mean_cost, rel=0.05)


@pytest.mark.parametrize("changes", [{}, {"fails": 0.2}, {"fee": 0.5}])
def test_no_other_split_has_a_lower_cost_in_the_model(changes):
    servers = [{"llm": SLOW, "count": 2}, {"llm": {"blocks": 300}, **changes}]
    scenario = load_scenario(TALK | {"servers": servers, "cost": {"loss": 5}})
    best = make_policy("fpi", scenario)
    assert make_policy("rnd", scenario).details["split"] == best.details["split"]
    for shift in [1, 1, -2], [-1, -1, 2], [1, -1, 0]:
        other = make_policy("fpi", scenario, split=tuple(best.details["split"] + 0.002 * np.array(shift)))
        assert best.values.mean_cost < other.values.mean_cost


@pytest.mark.parametrize("name", ["myopic", "fpi"])
def test_on_unequal_replicas_the_rules_beat_those_that_ignore_the_speeds(name):
    scenario = load_scenario(TALK | {"servers": [{"llm": SLOW, "count": 2}, {"llm": {"blocks": 300}}]})
    ours, rival = (simulate(scenario, make_policy(x, scenario), jobs=5000, reps=4) for x in (name, "lmetric"))
    ratio = ours.ratio_to(rival)
    assert ratio.value + ratio.ci95 < 1


@pytest.mark.parametrize("name", ["myopic", "fpi"])
def test_stored_observations_give_the_wrappers_features_whose_least_is_the_rules_choice(name):
    env, policy = ValueFeatures(DispatchEnv(TALK), name), make_policy(name, TALK)
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        server = env.action_of(policy)
        assert observation[-6 + server] == observation[-6:-3].min()
        observation = env.step(server)[0]
    assert value_features(TALK, observation[:-6], name) == pytest.approx(observation[-6:], rel=1e-5)


def test_a_full_replica_costs_the_loss_and_a_failing_one_its_share_of_it(one_replica):
    def cost(**server):
        scenario = one_replica.replace(servers=[{"llm": LLM, **server}], cost={"loss": 7})
        return priced(scenario, "myopic", 0.1, [SHORT], LONG)[0]

    assert (cost(limit=1), cost(fee=2)) == pytest.approx((7, cost() + 2))
    assert cost(fails=0.25) == pytest.approx(0.75 * cost() + 0.25 * 7)


@pytest.mark.parametrize("name", ["myopic", "fpi"])
def test_what_the_model_leaves_out_is_marked_or_refused(name):
    assert "approximation" not in make_policy(name, TALK).details
    for knows in {"count": 2}, {"hold": 5}, {"refresh": 1}:
        assert "approximation" in make_policy(name, TALK | {"dispatcher": knows}).details
    with pytest.raises(NotApplicable, match="needs a linear cost"):
        make_policy(name, TALK | {"cost": {"shape": "deadline", "tau": 1}})


def test_fpi_runs_at_a_load_that_only_hits_make_bearable():
    scenario = load_scenario(TALK | {"arrivals": {"load": 1.05}})
    policy = make_policy("fpi", scenario)
    assert "no hits" in policy.details["approximation"] and simulate(scenario, policy, jobs=5000, reps=4).stable
