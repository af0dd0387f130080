"""`action_of` does what `simulate` does, or says why not."""

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import DispatchEnv, DispatchVectorEnv, InputError, Rule, SortedServers, simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
JOBS = 300


class Backwards(Rule):
    start: Rule

    def arrange(self, view):
        view.order[: view.batch_length] = view.order[: view.batch_length][::-1].copy()

    def choose(self, view):
        return self.start.choose(view)


def started(env):
    env.reset(seed=0)
    return env


def assert_as_simulated(env, policy):
    cost = -np.sum([env.step(env.action_of(policy))[1] for _ in range(JOBS)]) / JOBS
    assert cost == pytest.approx(simulate(env.scenario, policy, jobs=JOBS, reps=1, warmup=0).costs[0])


def test_only_a_policy_that_orders_batches_is_warned_of():
    lwl = make_policy("lwl", "batches")
    for policy in make_policy("fpi", "batches"), Backwards(start=lwl.rule):
        for env in DispatchEnv("batches"), DispatchVectorEnv(2, "batches"), SortedServers(DispatchEnv("batches")):
            with pytest.warns(UserWarning, match="order or plan a batch") as told:
                started(env).action_of(policy)
            assert told[0].filename == __file__
    assert_as_simulated(started(DispatchEnv("batches")), make_policy("fpi:exact=0", "batches"))
    assert_as_simulated(started(DispatchEnv("two-servers")), Backwards(start=lwl.rule))


def test_a_policy_that_reads_latencies_must_get_them_all():
    policy = make_policy("peak-ewma", "multi-core")
    with pytest.raises(InputError, match="track_jobs=True"):
        started(DispatchVectorEnv(1, "multi-core")).action_of(policy)
    env = started(DispatchVectorEnv(1, "multi-core", track_jobs=True))
    assert_as_simulated(env, policy)
    env.step([0])
    with pytest.warns(UserWarning, match="at every step"):
        env.action_of(policy)


def test_a_policy_that_reads_single_jobs_is_told_to_have_them_tracked():
    policy = make_policy("myopic", "srpt")
    with pytest.warns(UserWarning, match="track_jobs=True"):
        started(DispatchVectorEnv(1, "srpt")).action_of(policy)
    assert_as_simulated(started(DispatchVectorEnv(1, "srpt", track_jobs=True)), policy)


def test_asking_twice_is_warned_of_only_if_the_policy_keeps_state():
    env = started(DispatchEnv("unequal-speeds"))
    fpi, wrr = (make_policy(name, "unequal-speeds") for name in ("fpi", "wrr"))
    env.action_of(wrr)
    assert env.action_of(fpi) == env.action_of(fpi)
    with pytest.warns(UserWarning, match="once a step"):
        env.action_of(wrr)
