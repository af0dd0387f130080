import math
from collections import defaultdict

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import DispatchEnv, Pareto, load_scenario, observation_fields, simulate

SRPT = load_scenario("srpt")


@pytest.mark.parametrize("tightness", [1, 2.5])
def test_it_decides_as_the_definition_does(tightness):
    scenario = SRPT.replace(jobs={"size": Pareto(shape=2.2, low=0.3)}).with_load(0.95)
    env, policy = DispatchEnv(scenario, episode_length=4000), make_policy("guardrails", scenario, tightness=tightness)
    fields, c = observation_fields(scenario), 1 + 1 / (1 + math.log(1 / (1 - 0.95)))
    counters, diverted = defaultdict(lambda: np.zeros(4)), 0
    seen, _ = env.reset(seed=3)
    for _ in range(3000):
        backlogs, size = seen[fields["backlog"]], float(seen[fields["size"]][0]) / scenario.size.mean
        for sent in counters.values():
            sent[seen[fields["count"]] == 0] = sent.min()
        sent = counters[rank := math.floor(math.log(size, c))]
        server = np.where(sent + size <= sent.min() + tightness * c ** (rank + 1), backlogs, np.inf).argmin()
        assert env.action_of(policy) == server
        diverted += server != backlogs.argmin()
        sent[server] += size
        seen, *_ = env.step(server)
    assert diverted > 50


def run(spec, scenario):
    return simulate(scenario, make_policy(spec, scenario), jobs=20_000, reps=4, workers=1)


@pytest.mark.parametrize("among", ["lwl", "jsq"])
def test_with_wide_guardrails_it_is_the_plain_rule(among):
    assert run(f"guardrails:among={among},tightness=1e9", SRPT).costs == run(among, SRPT).costs


def test_guardrails_bring_a_random_split_near_to_least_work_in_heavy_traffic():
    busy = SRPT.with_load(0.95)
    guarded, plain, least = (run(spec, busy).cost for spec in ("guardrails:among=rnd", "rnd", "lwl"))
    assert guarded - least < (plain - least) / 3


def test_even_draws_within_guardrails_do_not_overload_a_slow_server():
    unequal = SRPT.replace(servers=[{"speed": speed, "discipline": "srpt"} for speed in (5, 1)]).with_load(0.9)
    assert [run(spec, unequal).stable for spec in ("guardrails:among=rnd", "rnd:split=0.5")] == [True, False]


def test_bench_runs_it_unnamed_only_on_srpt_servers():
    assert [catalogue()["guardrails"].runs_unnamed(load_scenario(name)) for name in ("srpt", "busy-4")] == [True, False]
