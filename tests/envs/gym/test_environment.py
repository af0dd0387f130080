import copy

import ciw
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3

from dispatchgym.agents.sb3_training.vec_env import DispatchVecEnv
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, SortedServers, VectorSortedServers, load_scenario, replication_seed, simulate

ID = "dispatchgym/Dispatch-v0"
EXP = {"dist": "exponential", "mean": 1}
EVERYTHING = {
    "arrivals": {"load": 0.6, "batch": {"dist": "geometric", "mean": 2}},
    "jobs": {"size": EXP, "weight": EXP},
    "servers": [{"discipline": "lcfs", "fee": 1}, {"setup": EXP, "power": 1, "first_service": EXP}, {"service": EXP}],
    "cost": {"shape": "quotient", "a": 2},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name in gym.registry if name.startswith("dispatchgym/")])
def test_every_id_passes_both_checkers(name):
    check_env(gym.make(name).unwrapped)
    check_sb3(gym.make(name))


@pytest.mark.parametrize("scenario", ["two-servers", "slowdown", "two-servers-counts", EVERYTHING])
def test_environments_and_simulator_charge_the_same(scenario):
    single, vector = gym.make(ID, scenario=scenario), gym.make_vec(ID, 2, scenario=scenario)
    native = DispatchVecEnv(scenario, 2)
    single.reset(seed=5), vector.reset(seed=4), native.seed(4), native.reset()
    totals = np.zeros(3)
    for step in range(1000):
        actions = np.full(2, step % single.action_space.n)
        totals -= single.step(actions[0])[1], vector.step(actions)[1][1], native.step(actions)[1][1]
    result = simulate(scenario, make_policy("rr", scenario), jobs=1000, reps=1, warmup=0, seed=5)
    assert totals / 1000 == pytest.approx([result.costs[0]] * 3)


def test_jobs_do_not_depend_on_actions_and_no_queue_is_too_long():
    first = gym.make(ID, scenario=EVERYTHING)
    first.reset(seed=1)
    second = copy.deepcopy(first)
    assert all(first.step(0)[0][3] == second.step(2)[0][3] for _ in range(900))
    assert first.unwrapped.replications.systems[0].count[0] > 100


@pytest.mark.parametrize("scenario", ["two-servers", "two-servers-counts", EVERYTHING])
def test_lanes_laid_out_together_share_no_state_and_survive_a_copy(scenario):
    envs, singles = gym.make_vec(ID, 3, scenario=scenario), [gym.make(ID, scenario=scenario) for _ in range(3)]
    assert np.array_equal(envs.reset(seed=7)[0], [env.reset(seed=7 + i)[0] for i, env in enumerate(singles)])
    for step, actions in enumerate(np.random.default_rng(0).choice(2, (300, 3), p=[0.9, 0.1])):  # the queues grow
        envs = copy.deepcopy(envs) if step == 20 else envs
        observations, rewards, *_ = envs.step(actions)
        for env, action, observation, reward in zip(singles, actions, observations, rewards, strict=True):
            seen, paid, *_ = env.step(action)
            assert np.array_equal(seen, observation) and paid == reward


def test_lanes_with_no_seed_get_streams_of_their_own():
    envs, sizes = gym.make_vec(ID, 3), []
    for clone in (copy.deepcopy(envs), envs):
        sizes.append(clone.reset(seed=[5, None, None])[0][:, 2])
    assert sizes[0][0] == sizes[1][0] and len(np.unique(sizes)) == 5


@pytest.mark.parametrize("workers", [1, 3])
def test_a_replication_owes_nothing_to_the_one_that_used_its_system_before(workers):
    policy, options = make_policy("jsq-d", EVERYTHING), {"jobs": 60, "warmup": 0}
    alone = [simulate(EVERYTHING, policy, reps=1, seed=replication_seed(3, rep), **options) for rep in range(12)]
    together = simulate(EVERYTHING, policy, reps=12, seed=3, workers=workers, **options)
    assert together.costs == tuple(result.costs[0] for result in alone)


def test_episodes_are_truncated_and_restart_empty():
    envs = gym.make_vec(ID, 3, episode_length=2)
    envs.reset(seed=0)
    steps = [envs.step(np.zeros(3, int)) for _ in range(3)]
    assert [step[3].all() for step in steps] == [False, True, False]
    assert not any(step[2].any() for step in steps) and not steps[2][0][:, :2].any()


@pytest.mark.parametrize("action", [2, -1, 0.5, "0", None])
def test_a_bad_action_is_refused(action):
    env, envs = gym.make(ID).unwrapped, gym.make_vec(ID, 1)
    env.reset(), envs.reset()
    for step in (env.step, lambda action: envs.step([action])):
        with pytest.raises(InputError, match="action"):
            step(action)


def test_limits_that_multiply_past_the_memory_are_refused_at_once():
    huge = load_scenario("two-servers").replace(servers=[{"count": 100_000}])
    with pytest.raises(InputError, match=r"GiB.*lower num_envs"):
        gym.make_vec(ID, 100_000, scenario=huge)
    with pytest.raises(InputError, match="reps"):
        simulate(huge, make_policy("lwl", huge), reps=100_000)


def test_the_first_sorted_server_is_least_work_left():
    env, envs = SortedServers(gym.make(ID)), VectorSortedServers(gym.make_vec(ID, 1))
    env.reset(seed=0), envs.reset(seed=0)
    cost = simulate("two-servers", make_policy("lwl", "two-servers"), jobs=500, reps=1, warmup=0).cost
    assert -np.mean([(env.step(0)[1], envs.step([0])[1][0]) for _ in range(500)], 0) == pytest.approx([cost] * 2)


def test_counts_hide_sizes_from_policies():
    env = gym.make(ID, scenario="two-servers-counts").unwrapped
    env.reset(seed=0), env.step(0)
    seen = env.replications.systems[0].seen
    assert np.isnan([seen.size, *seen.backlog, *seen.service]).all() and not len(seen.slots)


def test_a_coxian_job_is_seen_in_each_phase_for_its_share_of_the_time():
    servers = [{"service": {"dist": "coxian", "p": [0.5], "rates": [2, 2]}}]
    envs = gym.make_vec(ID, 200, scenario={"observe": "phases", "arrivals": {"rate": 0.8}, "servers": servers})
    envs.reset(seed=0)
    seen = np.concatenate([envs.step(np.zeros(200, int))[0] for _ in range(1000)])
    assert seen[:, 1].mean() == pytest.approx(0.8 * 0.5 / 2, abs=0.006)


@pytest.mark.parametrize(("policy", "router"), [("rr", lambda: ciw.routing.Cycle([2, 3])), ("jsq", None)])
def test_ciw_gives_the_same_waits_for_the_same_jobs(tmp_path, policy, router):
    class Fewest(ciw.routing.NodeRouting):
        def next_node(self, ind):
            return min(self.simulation.nodes[2:4], key=lambda node: node.number_of_individuals)

    class Size(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return float(sizes[ind.id_number - 1])

    gaps, sizes = np.random.default_rng(0).exponential([[0.6], [1]], (2, 2000))
    np.savetxt(tmp_path / "t.csv", np.c_[gaps.cumsum(), sizes], "%.12f", ",", header="t,x", comments="")
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), 1e9]), None, None],
        service_distributions=[ciw.dists.Deterministic(0.0), Size(), Size()],
        number_of_servers=[1, 1, 1],
        routing=ciw.routing.NetworkRouting([(router or Fewest)(), ciw.routing.Leave(), ciw.routing.Leave()]),
    )
    other = ciw.Simulation(network)
    other.simulate_until_max_time(1e6)
    wait = np.mean([record.waiting_time for record in other.get_all_records() if record.node > 1])
    trace = {"path": str(tmp_path / "t.csv"), "time": "t", "size": "x"}
    scenario = load_scenario({"trace": trace, "servers": [{"count": 2}]})
    assert simulate(scenario, make_policy(policy, scenario)).wait == pytest.approx(wait)
