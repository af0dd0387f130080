"""Every learner on a fleet: it passes over full servers, keeps its state apart, and is stored; or else it refuses."""

from itertools import combinations

import numpy as np
import pytest

from dispatchgym.agents import Agent, Task, VectorShapedRewards, load_agent
from dispatchgym.agents.neural.fleet_inputs import GONE
from dispatchgym.agents.neural.inputs import PRIOR, make_inputs, row_width
from dispatchgym.agents.neural.network import network_rule
from dispatchgym.agents.neural.training_env import TrainingEnv
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.sb3 import DispatchVecEnv
from dispatchgym.agents.search import fleet_rule as fleets
from dispatchgym.agents.search import rule as plain
from dispatchgym.agents.search.learning import Entrant
from dispatchgym.agents.selection.judge import recovers
from dispatchgym.agents.selection.validation import Validator
from dispatchgym.analytic import Policy, make_policy
from dispatchgym.envs import (
    Constant,
    DispatchEnv,
    DispatchVectorEnv,
    Exponential,
    InputError,
    NotApplicable,
    load_scenario,
    simulate,
)
from dispatchgym.envs.trials.common_jobs import has_heavy_tail, shortest_run
from dispatchgym.envs.trials.seeds import seeds_of
from dispatchgym.experiments.decisions import decision_grid
from dispatchgym.experiments.training import train
from dispatchgym.experiments.training.behaviour import watch

FEATURES = "dispatchers", "hold", "spells", "fails", "patience"
SPELLS = [{"level": 1, "length": Exponential(mean=30)}, {"level": 0.2, "fails": 0.5, "length": Exponential(mean=8)}]
QUICK = {"score": False, "validation_jobs": 1000, "workers": 1}


def fleet(*features, observe="counts", load=0.8, refresh=0):
    def having(name, value):
        return value if name in features else {}

    server = having("spells", {"spells": SPELLS}) | having("fails", {"fails": 0.05})
    data = {
        "observe": observe,
        "arrivals": {"load": load},
        "jobs": {"size": Exponential(mean=1)} | having("patience", {"patience": Exponential(mean=6)}),
        "servers": [server | {"count": 3}, server | {"count": 2, "speed": 2}],
        "cost": {"of": "sojourn", "loss": 8},
        "dispatcher": {"refresh": refresh} | having("dispatchers", {"count": 3}) | having("hold", {"hold": 1}),
    }
    return load_scenario(data)


def costs(scenario, policy, jobs=1500):
    return simulate(scenario, policy, jobs=jobs, reps=2, warmup=0, workers=1).costs


def random_search_rule(scenario, start=None):
    theta = np.random.default_rng(0).normal(0, 0.5, fleets.SHAPE) * fleets.free_weights(scenario, start is not None)
    return fleets.load_rule(scenario, start, None, plain.weights_of(theta, start is not None))


def random_network(width, shortlist=0):
    rng = np.random.default_rng(0)
    layers = {"first": (width + 1, 6), "second": (7, 6), "last": 6}
    return {name: rng.normal(size=shape) for name, shape in layers.items()} | {"shortlist": np.array([shortlist])}


def random_stock_rule(scenario):
    learner = find_learner("a2c")
    width = DispatchEnv(scenario).observation_space.shape[0]
    settings = learner.settings(wrappers=[], normalize_observations=False)
    return learner.rule(scenario, None, settings, {"dense/0": np.random.default_rng(0).normal(size=(width + 1, 5))})


@pytest.mark.parametrize("observe", ["counts", "sizes"])
def test_untrained_learners_choose_as_their_start_on_any_two_features(observe):
    for features in combinations(FEATURES, 2):
        scenario = fleet(*features, observe=observe)
        start = make_policy("bhulai" if observe == "counts" else "fpi", scenario)
        untrained = random_network(row_width(scenario)) | {"last": np.zeros(6)}
        expected = costs(scenario, start, 400)
        assert costs(scenario, network_rule(scenario, start, None, untrained), 400) == expected
        if "dispatchers" not in features:  # there the rule's lots take draws from the start
            assert costs(scenario, fleets.fleet_rule(scenario, start, True, 0.0), 400) == expected


@pytest.mark.parametrize("refresh", [0, 1.5])
def test_learned_rules_pass_over_servers_with_no_room(refresh):
    scenario = fleet(*FEATURES, observe="sizes", load=1.1, refresh=refresh)
    start, width = make_policy("fpi", scenario), row_width(scenario)
    rules = [random_search_rule(scenario), random_search_rule(scenario, start), random_stock_rule(scenario)]
    rules += [network_rule(scenario, own, None, random_network(width, n)) for own in (start, None) for n in (0, 3)]
    rules.append(network_rule(scenario, start, None, random_network(18)))  # it was trained on no fleet
    envs = DispatchVectorEnv(1, scenario, track_jobs=True)
    for rule in rules:
        envs.reset(seed=0)
        closed = 0
        for _ in range(150):
            action, mask = envs.action_of(rule), envs.replications.action_masks()[0]
            assert mask[action[0]] or envs.replications.systems[0].seen.gone
            closed += not mask.all()
            envs.step(action)
        assert closed > 50


def test_a_rule_that_was_built_for_no_hold_refuses_one():
    scenario = fleet("dispatchers")
    for rule in random_search_rule(scenario), network_rule(scenario, None, None, random_network(row_width(scenario))):
        costs(fleet("spells"), rule, 100)
        with pytest.raises(NotApplicable, match="not built for jobs that are held"):
            costs(fleet("dispatchers", "hold"), rule)


@pytest.mark.parametrize(("refresh", "shortlist"), [(0, 0), (0, 3), (1.5, 0)])
def test_a_network_reads_in_training_what_each_dispatcher_reads_in_use(refresh, shortlist):
    scenario, jobs = fleet(*FEATURES, load=1.8, refresh=refresh), 400
    start, weights = make_policy("bhulai", scenario), random_network(row_width(scenario), shortlist)
    env = TrainingEnv(scenario, make_inputs(scenario, start, shortlist), 1, 10 * jobs, shaping=False, critic=False)
    used, rule = DispatchEnv(scenario), network_rule(scenario, start, None, weights)
    used.reset(seed=0)
    observations, gone = env._start([0]), 0
    for _ in range(jobs):
        hidden = rows = env.rows(observations)[0].astype(float)
        for layer in "first", "second":
            hidden = np.maximum(hidden @ weights[layer][:-1] + weights[layer][-1], 0)
        scores, server = rows[:, PRIOR] + hidden @ weights["last"], used.action_of(rule)
        place = np.argmax(env.listed[0] == server)
        assert rows[0, GONE] or (env.listed[0, place], scores[place]) == (server, pytest.approx(scores.max(), abs=1e-4))
        gone += rows[0, GONE]
        observations = env.step(np.array([place]))[0]
        used.step(server)
    assert gone > 5


def test_the_native_environment_has_the_masks_and_the_dispatcher_of_the_single_one():
    scenario = fleet("dispatchers", "hold")
    single, native = DispatchEnv(scenario), DispatchVecEnv(scenario, 2)
    native.seed(3)
    native.reset()
    info, infos = single.reset(seed=4)[1], native.reset_infos
    for step in range(50):
        assert infos[1]["dispatcher"] == info["dispatcher"]
        assert native.env_method("action_masks", indices=1)[0].tolist() == single.action_masks().tolist()
        info, infos = single.step(step % 5)[4], native.step(np.array([0, step % 5]))[3]
    with pytest.raises(AttributeError, match="no separate environments"):
        native.env_method("other")


def test_maskable_ppo_needs_no_wrapper():
    contrib = pytest.importorskip("sb3_contrib")
    model = contrib.MaskablePPO("MlpPolicy", DispatchVecEnv(fleet("hold"), 2), n_steps=32, n_epochs=1, seed=0).learn(64)
    buffer = model.rollout_buffer
    masks = buffer.action_masks.reshape(-1, 5)
    assert masks[np.arange(64), buffer.actions.ravel().astype(int)].all()
    assert not masks.all()


@pytest.mark.parametrize("features", [FEATURES, FEATURES[1:], ("dispatchers",)])
def test_shaping_keeps_the_mean_cost(features):
    envs = VectorShapedRewards(DispatchVectorEnv(4, fleet(*features), 2000, track_jobs=True))
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    steps = [envs.step(rng.choice(5, 4, p=np.array([1, 1, 1, 2, 2]) / 7)) for _ in range(1500)]
    shaped, true = np.array([(-rewards, infos["cost"]) for _, rewards, *_, infos in steps]).swapaxes(0, 1)
    assert shaped.mean() == pytest.approx(true.mean(), rel=0.06)  # the last state's potential is left over
    assert np.abs(shaped - true).mean() > 0.1 * true.mean()
    assert envs.action_masks().tolist() == envs.unwrapped.action_masks().tolist()


def test_with_several_dispatchers_shaping_charges_for_the_true_queue():
    """Behind n jobs at an M/M/1 queue the admission cost is (n + 1) / (μ - λ), though few of the n are one's own."""
    data = {"observe": "counts", "arrivals": {"load": 0.8}, "jobs": {"size": Exponential(mean=1)}}
    scenario = load_scenario(data | {"servers": [{"count": 2, "discipline": "ps"}], "dispatcher": {"count": 50}})
    envs = VectorShapedRewards(DispatchVectorEnv(400, scenario, track_jobs=True))
    found = []
    for server in 0, 1:
        envs.reset(seed=0, options={"counts": [9, 1]})
        found.append(-envs.step(np.full(400, server))[1].mean())
    assert found[0] - found[1] == pytest.approx((9 - 1) / (1 - 0.8), rel=0.1)


@pytest.mark.parametrize(
    ("agent", "steps", "settings"),
    [
        ("auto", 60_000, {}),
        ("ppo", 1024, {"num_envs": 8, "stride": 1024, "shortlist": 4}),
        ("dqn", 1024, {"num_envs": 8, "stride": 1024}),
        ("a2c", 200, {"checkpoints": 1, "wrappers": ["ShapedRewards", "SortedServers", "ValueFeatures"]}),
    ],
)
def test_a_learner_trains_on_all_the_features_in_overload_and_loads_as_it_was(tmp_path, agent, steps, settings):
    scenario = fleet(*FEATURES, load=1.2)
    report = train(scenario, tmp_path, steps=steps, agent=agent, settings=settings, **QUICK)
    assert report["trained_steps"] >= steps
    level = next(point["cost"] for point in report["curve"] if point["steps"] == report["steps"])
    assert Validator(scenario, seeds_of(0), 1, 1000).validate(load_agent(tmp_path)).cost == level


def test_the_search_learns_to_avoid_outages_and_resumes(tmp_path):
    outages = [{"level": 1, "length": Exponential(mean=100)}, {"level": 1, "fails": 1, "length": Exponential(mean=20)}]
    scenario = fleet().replace(servers=[{"count": 4, "spells": outages}], arrivals={"load": 0.6})
    train(scenario, tmp_path, "jsq", 150_000, agent="search", **QUICK)
    own = sum(costs(scenario, load_agent(tmp_path), 10_000))
    assert own < 0.8 * sum(costs(scenario, make_policy("jsq", scenario), 10_000))
    assert train(scenario, tmp_path, steps=200_000, resume=True)["trained_steps"] >= 200_000


def test_weights_from_a_fleet_and_from_none_load_on_either():
    steady, faltering, search = fleet(), fleet("spells", "hold"), find_learner("search")
    for shape in plain.SHAPE, fleets.SHAPE:
        agent = Agent(None, plain.weights_of(np.full(shape, 0.01), False), search)
        assert all(np.isfinite(costs(scenario, agent.policy(scenario), 200)).all() for scenario in (steady, faltering))
    for damaged in plain.weights_of(np.ones((20, 11))), agent.weights | {"reach": np.zeros(1)}:
        with pytest.raises(ValueError, match=r"wrong shapes|not positive"):
            search.rule(faltering, None, None, damaged)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_learners_that_need_a_known_state_refuse_with_a_cure(tmp_path, feature):
    scenario = fleet(feature, observe="sizes")
    with pytest.raises(NotApplicable, match=r"afterstate needs .* search or auto"):
        train(scenario, tmp_path, agent="afterstate")
    with pytest.raises(NotApplicable, match="trained for one dispatcher"):
        make_policy("pretrained", scenario)


def test_one_memory_for_several_dispatchers_is_refused_and_so_are_too_many_copies(tmp_path):
    with pytest.raises(NotApplicable, match="what the other dispatchers saw"):
        train(fleet("dispatchers"), tmp_path, agent="recurrent-ppo")
    crowd, ppo = fleet().replace(dispatcher={"count": 5000}), find_learner("ppo")
    with pytest.raises(InputError, match="lower num_envs"):
        ppo.learn(Task(crowd, None, ppo.settings(), 1, 0, 0, print))


def test_behaviour_counts_where_jobs_went_and_not_those_that_were_gone():
    scenario = fleet("hold", "patience", load=3)
    validator = Validator(scenario, seeds_of(0), 1, 300)
    first = Policy(lambda observations: np.zeros(len(observations), int))
    for policy in first, make_policy("jsq", scenario):  # in deep overload every server is always busy
        assert watch(validator, policy, None).shares == pytest.approx(np.array([1, 1, 1, 2, 2]) / 7, abs=0.035)


def test_trials_are_sized_by_patience_and_by_spells_and_not_by_an_overload():
    plain_run, impatient = shortest_run(fleet(load=0.97)), fleet("patience", load=1.5)
    assert shortest_run(impatient) < 0.2 * plain_run
    assert recovers(impatient, make_policy("rnd:split=1/0/0/0/0", impatient), 0)
    long = [spell | {"length": Constant(value=300)} for spell in SPELLS]
    slow = fleet(load=0.3).replace(servers=[{"count": 5, "spells": long}])
    assert shortest_run(slow) >= 10 * 300 * slow.rate > shortest_run(fleet(load=0.3))
    pareto = {"size": {"dist": "pareto", "shape": 1.5, "low": 1}}
    assert has_heavy_tail(fleet().replace(jobs=pareto))
    assert not has_heavy_tail(fleet().replace(jobs=pareto | {"patience": Constant(value=9)}))


def test_a_flood_beyond_the_hold_is_worked_off_unless_the_policy_overloads_a_server():
    held, spread = fleet("dispatchers", "hold", "fails", load=0.6), fleet("dispatchers", "spells", load=0.6)
    assert recovers(held, make_policy("jsq", held), 0)
    assert recovers(spread, make_policy("reckon", spread), 0)
    assert not recovers(spread, make_policy("rnd:split=1/0/0/0/0", spread), 0)


def test_a_price_that_outgrows_any_wait_gets_a_reach_and_a_sound_one_gets_none():
    scenario = fleet(observe="sizes", load=0.7)
    search, theta = Entrant(scenario, None, False), np.zeros(plain.SHAPE)
    search.limit_reach(scenario, 0)
    assert "reach" not in search.weights
    theta[plain.SPEED, [plain.ONE, plain.POOLED]] = 0, 6  # the fuller the system, the dearer the fast servers
    search.point = theta[search.free]
    before = Policy(plain.load_rule(scenario, None, None, search.weights))
    search.limit_reach(scenario, 0)
    after = Policy(plain.load_rule(scenario, None, None, search.weights))
    assert (recovers(scenario, before, 1), recovers(scenario, after, 1)) == (False, True)


@pytest.mark.parametrize("feature", ["hold", "spells"])
def test_a_rule_with_a_memory_or_under_a_hold_has_no_decision_map(feature):
    scenario = fleet(feature)
    scenario = scenario.replace(servers=[kind.replace(count=1) for kind in scenario.servers])
    with pytest.raises(NotApplicable, match=r"no hold|remembers earlier jobs"):
        decision_grid(scenario, Policy(random_search_rule(scenario)))
