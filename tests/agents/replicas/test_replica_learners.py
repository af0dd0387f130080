"""Every learner on replicas of a language model: it is blind to outputs, runs and is stored; or else it refuses."""

import json

import numpy as np
import pytest

from dispatchgym.agents import Agent, VectorShapedRewards, load_agent
from dispatchgym.agents.neural.inputs import make_inputs, row_width
from dispatchgym.agents.neural.network import network_rule
from dispatchgym.agents.neural.training_env import TrainingEnv
from dispatchgym.agents.replicas import terms as term
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.sb3 import DispatchVecEnv
from dispatchgym.agents.search import replica_rule as searched
from dispatchgym.agents.search import rule as plain
from dispatchgym.analytic import make_policy
from dispatchgym.envs import DispatchVectorEnv, Exponential, NotApplicable, load_scenario, simulate
from dispatchgym.envs.engine import SystemBuilder
from dispatchgym.envs.engine.view import ADDED, CACHE_AGE, CONTEXT
from dispatchgym.envs.trials.resampling import load_range, resample
from dispatchgym.experiments.training import train

QUICK = {"score": False, "validation_jobs": 300, "workers": 1}
VIEWS = {
    "fresh": {},
    "stale": {"refresh": 2},
    "remembered": {"refresh": 2, "remembers": True},
    "several": {"count": 3},
    "held": {"count": 2, "hold": 4},
}
PLAIN = {"arrivals": {"load": 0.5}, "jobs": {"size": Exponential(mean=1)}, "servers": [{"count": 4}]}


def chat(dispatcher=None, of="sojourn", **changes):
    jobs = {"size": Exponential(mean=200), "conversations": {"lag": Exponential(mean=20), "context": 40_000}}
    data = {"arrivals": {"load": 0.7}, "jobs": jobs, "servers": [{"count": 4, "llm": {"blocks": 200}}]}
    return load_scenario(data | {"dispatcher": dispatcher or {}, "cost": {"of": of}} | changes)


def log(path, outputs=None, dispatcher=None):
    """400 requests, in conversations of four turns that each add a block. The ids fill 63 bits."""
    rng = np.random.default_rng(0)
    times, usual = np.cumsum(rng.exponential(1, 400)), rng.integers(50, 400, 400)
    with path.open("w") as file:
        for n, (time, output) in enumerate(zip(times, usual if outputs is None else outputs(usual), strict=True)):
            conversation, blocks = n // 20 * 5 + n % 5, 8 + n % 20 // 5
            ids = [2**63 - 1 - 100 * conversation - block for block in range(blocks)]
            row = {"time": time / 8, "prompt": 512 * blocks, "output": int(output), "ids": ids}
            print(json.dumps(row), file=file)
    trace = {"path": path, "time": "time", "prompt": "prompt", "size": "output", "blocks": "ids", "split": 0.5}
    return load_scenario({"trace": trace, "servers": [{"count": 4, "llm": {}}], "dispatcher": dispatcher or {}})


def costs(scenario, policy, jobs=600):
    return simulate(scenario, policy, jobs=jobs, reps=2, warmup=0, workers=1).costs


def index_rule(scenario, start=None, trusts=False, **weights):
    theta = np.zeros(searched.SHAPE)
    theta[[getattr(term, name) for name in weights]] = list(weights.values())
    return searched.replica_rule(scenario, start, trusts).at(theta)


def random_weights(scenario, kind):
    rng = np.random.default_rng(1)
    if kind == "search":
        return plain.weights_of(rng.normal(0, 0.3, searched.SHAPE), trusts=False)
    shapes = {"first": (row_width(scenario) + 1, 4), "second": (5, 4), "last": (4,)}
    return {name: rng.normal(0, 1, shape) for name, shape in shapes.items()}


@pytest.mark.parametrize("of", ["sojourn", "first-token"])
@pytest.mark.parametrize("name", ["myopic", "fpi", "lmetric"])
def test_with_no_weights_the_rule_chooses_as_its_start(name, of):
    scenario = chat(of=of)
    start = make_policy(name, scenario)
    assert costs(scenario, index_rule(scenario, start, trusts=True)) == costs(scenario, start)


def test_the_first_four_terms_add_up_to_the_myopic_cost():
    scenario = chat()
    view, terms, cost = SystemBuilder(scenario).view(0, track_jobs=True), term.make_terms(scenario), np.zeros(4)
    view.size, view.service[:], view.backlog[:], view.count[:] = 3000, 0.1, [0, 1, 0.5, 2], [0, 3, 9, 1]
    view.replicas[CONTEXT] = 0, 9000, 70_000, 20_000
    term.read_terms(terms, view)
    make_policy("myopic", scenario).values.admission_costs(view, cost)
    assert terms.table[:, : term.WORK].sum(1) == pytest.approx(cost - cost[0])


@pytest.mark.parametrize(("weights", "server"), [({"LEFT": -1}, 2), ({"PUSHED": -1}, 1)])
def test_the_caches_terms_part_replicas_that_differ_only_in_age(weights, server):
    scenario = chat()
    view = SystemBuilder(scenario).view(0, track_jobs=True)
    view.size, view.service[:], view.replicas[ADDED], view.replicas[CACHE_AGE] = 2048, 0.1, 4, [20, 5, 60, 20]
    assert index_rule(scenario, **weights).choose(view) == server


def test_a_rule_that_counts_what_it_sent_does_not_herd_on_a_stale_view():
    stale, remembered = chat(VIEWS["stale"]), chat(VIEWS["remembered"])
    own, told = np.mean(costs(stale, index_rule(stale))), np.mean(costs(remembered, make_policy("myopic", remembered)))
    assert own == pytest.approx(told, rel=0.1)
    assert own < 0.9 * np.mean(costs(stale, make_policy("myopic", stale)))


def test_a_resampled_run_is_a_stretch_of_the_early_part_with_its_reuse(tmp_path):
    scenario = log(tmp_path / "log.jsonl").for_fitting()
    jobs, drawn = scenario.workload, resample(scenario, 6, 120, np.random.default_rng(0)).workload
    low, high = load_range(scenario)
    met = set()
    for first in range(0, 720, 120):
        run = drawn.take(slice(first, first + 120))
        start = next(n for n in range(200) if (np.roll(jobs.sizes, -n)[:120] == run.sizes).all())
        parts = [jobs.take(slice(start, start + 120)).prompts, jobs.take(slice(max(start - 80, 0))).prompts]
        assert (run.prompts.tokens == np.concatenate([part.tokens for part in parts])).all()
        assert len({*run.prompts.ids}) == sum(len({*part.ids}) for part in parts) < len(run.prompts.ids) / 2
        assert met.isdisjoint(run.prompts.ids)
        met.update(run.prompts.ids)
        assert low <= scenario.fleet[0].llm.work(run.prompts.tokens, run.sizes).sum() / (4 * run.gaps.sum()) <= high


@pytest.mark.parametrize("view", ["fresh", "several"])
def test_inputs_and_potentials_do_not_change_with_outputs_that_have_not_ended(tmp_path, view):
    scenario, seen = log(tmp_path / "a.jsonl", lambda usual: usual + 5000, VIEWS[view]), []
    longer = log(tmp_path / "b.jsonl", lambda usual: usual[::-1] + 9000, VIEWS[view])
    for workload in scenario.workload, longer.workload:
        same_model = scenario.with_workload(workload.take(slice(60)))
        env = TrainingEnv(same_model, make_inputs(same_model, "myopic"), 1, 60, shaping=False)
        env.seed(0)
        steps = [env.reset(), *(env.step(np.array([n % 4]))[0] for n in range(50))]
        seen.append(np.array(steps))
    assert np.ptp(seen[0][:, 0, -1]) > 0
    assert (seen[0] == seen[1]).all()


@pytest.mark.parametrize("view", VIEWS)
def test_a_network_decides_in_simulate_as_in_its_training_environment(view):
    scenario = chat(VIEWS[view])
    weights = random_weights(scenario, "ppo")
    rule = network_rule(scenario, make_policy("myopic", scenario), None, weights)
    env = TrainingEnv(scenario, make_inputs(scenario, "myopic"), 1, 1000)
    env.seed(3)
    observation = env.reset()
    for _ in range(200):
        rows = hidden = env.rows(observation)[0].astype(float)
        for layer in weights["first"], weights["second"]:
            hidden = np.maximum(hidden @ layer[:-1] + layer[-1], 0)
        scores, action = rows[:, 0] + hidden @ weights["last"], env.action_of(rule)
        assert scores[action[0]] == pytest.approx(scores.max(), abs=1e-3)
        observation = env.step(action)[0]


@pytest.mark.parametrize("kind", ["search", "ppo"])
@pytest.mark.parametrize("view", VIEWS)
def test_a_stored_agent_runs_as_before_and_only_on_replicas(tmp_path, kind, view):
    scenario = chat(VIEWS[view])
    agent = Agent("myopic", random_weights(scenario, kind), find_learner(kind))
    agent.save(tmp_path, scenario)
    assert costs(scenario, load_agent(tmp_path)) == costs(scenario, agent.policy(scenario))
    assert costs(scenario, load_agent(tmp_path)) != costs(scenario, make_policy("myopic", scenario))
    with pytest.raises(NotApplicable, match="trained on replicas"):
        load_agent(tmp_path, PLAIN)
    with pytest.raises(NotApplicable, match="not replicas"):
        costs(PLAIN, agent.policy(scenario))


@pytest.mark.parametrize("dispatcher", [{}, {"hold": 2}])
def test_a_rule_for_other_servers_is_refused_on_replicas(dispatcher):
    weights = plain.weights_of(np.full(plain.SHAPE, 0.1), trusts=False)
    policy = Agent(None, weights, find_learner("search")).policy(PLAIN | {"dispatcher": dispatcher})
    with pytest.raises(NotApplicable, match="replicas of a language model"):
        costs(chat(dispatcher), policy)


def test_the_search_improves_on_myopic_with_several_routers(tmp_path):
    scenario = chat(VIEWS["several"])
    train(scenario, tmp_path, "myopic", 400_000, agent="search", **QUICK | {"validation_jobs": 1000})
    own, start = (costs(scenario, policy, 8000) for policy in (load_agent(tmp_path), make_policy("myopic", scenario)))
    assert np.mean(own) < 0.98 * np.mean(start)


def test_auto_trains_on_a_log_and_resumes(tmp_path):
    scenario = log(tmp_path / "log.jsonl")
    report = train(scenario, tmp_path / "run", steps=20_000, agent="auto", **QUICK)
    assert {"myopic", "dynamo:tuned=true"} <= report["starts"].keys()
    again = train(scenario, tmp_path / "run", steps=report["trained_steps"] + 20_000, resume=True)
    assert again["trained_steps"] > report["trained_steps"]
    assert simulate(scenario.for_scoring(), load_agent(tmp_path / "run")).hit > 0.3


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("ppo", {"num_envs": 4, "stride": 256}),
        ("dqn", {"num_envs": 4, "stride": 256}),
        ("a2c", {"wrappers": ["ValueFeatures", "ShapedRewards", "SortedServers"]}),
    ],
)
def test_networks_train_on_a_log(tmp_path, kind, settings):
    scenario = log(tmp_path / "log.jsonl", dispatcher=VIEWS["held"])
    report = train(scenario, tmp_path / "run", steps=256, agent=kind, settings=settings, **QUICK)
    assert report["trained_steps"] >= 256
    assert np.isfinite(simulate(scenario.for_scoring(), load_agent(tmp_path / "run")).cost)


def test_the_vector_environments_agree_and_shaping_only_adds_a_potential():
    scenario = chat()
    native, shaped = DispatchVecEnv(scenario, 1, 3000), VectorShapedRewards(DispatchVectorEnv(1, scenario, 3000))
    native.seed(5)
    assert (native.reset() == shaped.reset(seed=5)[0]).all()
    true, added = [], []
    for n in range(2000):
        reward, step = native.step(np.array([n % 4]))[1][0], shaped.step(np.array([n % 4]))
        assert -step[4]["cost"][0] == pytest.approx(reward, rel=1e-5)
        true.append(reward)
        added.append(step[1][0] - reward)
    assert abs(np.mean(added)) < 0.1 * abs(np.mean(true)) < np.std(added)


@pytest.mark.parametrize(
    ("kind", "observe", "reason"),
    [("afterstate", "sizes", "use auto, search or ppo"), ("auto", "counts", "prompts"), ("ppo", "counts", "prompts")],
)
def test_what_cannot_learn_on_replicas_says_why(tmp_path, kind, observe, reason):
    with pytest.raises(NotApplicable, match=reason):
        train(chat(observe=observe), tmp_path, agent=kind, **QUICK)


def test_pretrained_and_the_pooled_potential_refuse_replicas():
    with pytest.raises(NotApplicable, match="replicas"):
        make_policy("pretrained", chat())
    with pytest.raises(NotApplicable, match="replicas"):
        VectorShapedRewards(DispatchVectorEnv(1, chat()), potential="pooled")
