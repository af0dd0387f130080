"""The chart for a user's own model or loop. Expected costs come from `simulate`, `train` or a classic rule."""

import math
import random
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize
from support.charts import scalars

from dispatchgym.agents import ShapedRewards
from dispatchgym.agents.charts import BaselineChart
from dispatchgym.agents.sb3 import BaselineCallback, DispatchVecEnv, WarmStartEnv, WarmStartPolicy
from dispatchgym.analytic import ValueFeatures
from dispatchgym.envs import DispatchEnv, InputError, SortedServers, load_scenario, simulate
from dispatchgym.experiments.training import train

ID, TWO, JOBS, COST = "dispatchgym/TwoServers-v0", "two-servers", 30, "cost/validation"
SHORT = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
OFF = {"buffer_size": 100, "learning_starts": 8}


def callback(folder, baselines=("lwl",), **options):
    return BaselineCallback(TWO, folder, baselines, validation_jobs=JOBS, **options)


def least(observations):
    return observations[:, :2].argmin(1)


def wrapped(wrapper, **options):
    return make_vec_env(ID, 2, wrapper_class=wrapper, **options)


def only_least(env):
    return ActionMasker(env, lambda inner: np.arange(2) == inner.unwrapped.replications.systems[0].backlog.argmin())


MODELS = {
    "plain": lambda: PPO("MlpPolicy", gym.make(ID), seed=0, **SHORT),
    "normalised": lambda: A2C("MlpPolicy", VecNormalize(DispatchVecEnv(TWO, 2)), seed=0),
    "sorted frames": lambda: DQN("MlpPolicy", VecFrameStack(wrapped(SortedServers), 2), seed=0, **OFF),
    "features": lambda: QRDQN("MlpPolicy", wrapped(lambda env: ValueFeatures(ShapedRewards(env))), seed=0, **OFF),
    "recurrent": lambda: RecurrentPPO(
        "MlpLstmPolicy", DispatchVecEnv(TWO, 2), seed=0, policy_kwargs={"lstm_hidden_size": 8}, **SHORT
    ),
    "noisy": lambda: A2C(
        "MlpPolicy",
        wrapped(lambda env: gym.wrappers.TransformObservation(env, lambda x: x + 0 * np.random.rand(), None)),  # noqa: NPY002
        seed=0,
    ),
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_is_scored_as_simulate_scores_it_and_trains_as_without_the_callback(kind, tmp_path):
    ends = []
    for watching in (None, callback(tmp_path, every=16)):
        model = MODELS[kind]()
        for weights in model.policy.parameters():  # so that its actions depend on all that it sees
            torch.nn.init.normal_(weights, std=float(weights.ndim > 1))
        model.learn(32, watching)
        statistics = getattr(model.get_vec_normalize_env(), "obs_rms", None)
        draws = random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002
        weights = torch.nn.utils.parameters_to_vector(model.policy.parameters()).tolist()
        ends.append((weights, draws, model.policy.training, statistics and statistics.mean.tolist()))
    assert ends[0] == ends[1]
    results = watching.chart.results
    assert min(results) == 0 and max(results) == model.num_timesteps and len(results) >= 2
    direct = simulate(TWO, model, jobs=JOBS, warmup=JOBS, seed=2 << 128)
    assert results[model.num_timesteps].costs == pytest.approx(direct.costs)
    assert list(scalars(tmp_path, type(model).__name__.lower())[COST]) == list(results)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_wrappers_in_another_process_are_found_or_asked_for(tmp_path):
    def first_rank(wrapper):
        env = wrapped(wrapper, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"})
        model = A2C("MlpPolicy", env, learning_rate=0.0)
        model.policy.action_net.bias.data[0] = 100
        return model

    def featured(env):
        return ValueFeatures(SortedServers(env))

    found, hidden = first_rank(SortedServers), first_rank(featured)
    found.learn(10, callback(tmp_path, name="found"))
    with pytest.raises(InputError, match="ValueFeatures; pass wrapper="):
        hidden.learn(10, callback(tmp_path, name="given"))
    hidden.learn(10, callback(tmp_path, name="given", wrapper=featured))
    found.env.close(), hidden.env.close()
    assert scalars(tmp_path, "found")[COST] == scalars(tmp_path, "given")[COST] == scalars(tmp_path, "lwl")[COST]


def test_masks_and_warm_starts_are_kept(tmp_path):
    MaskablePPO("MlpPolicy", wrapped(only_least), **SHORT).learn(32, callback(tmp_path, ["lwl", "fpi"]))
    assert scalars(tmp_path, "maskableppo")[COST] == scalars(tmp_path, "lwl")[COST]
    PPO(WarmStartPolicy, WarmStartEnv(TWO, "fpi", 2), **SHORT).learn(32, callback(tmp_path))
    assert scalars(tmp_path, "ppo")[COST][0] == pytest.approx(scalars(tmp_path, "fpi")[COST][0])


def test_what_would_be_scored_wrongly_is_refused_before_training(tmp_path):
    class Mirrored(DispatchEnv):
        def step(self, action):
            return super().step(1 - action)

    class MirroredVec(DispatchVecEnv):
        def step_async(self, actions):
            super().step_async(1 - actions)

    base = gym.make(ID)
    peeking = gym.wrappers.TransformObservation(base, lambda x: x + base.unwrapped.replications.steps, None)
    for env, cause in [(Mirrored(TWO), "no plain"), (MirroredVec(TWO), "hidden"), (peeking, "reads the training")]:
        with pytest.raises(InputError, match=cause):
            (model := A2C("MlpPolicy", env)).learn(10, callback(tmp_path))
        assert model.num_timesteps == 0
    with pytest.raises(InputError, match="trained under SortedServers"):
        A2C("MlpPolicy", wrapped(SortedServers)).learn(10, callback(tmp_path, wrapper=lambda env: env))
    with pytest.raises(InputError, match="the model was"):
        A2C("MlpPolicy", SortedServers(DispatchEnv("busy-4"))).learn(10, callback(tmp_path))
    assert not list(tmp_path.iterdir())


def test_a_second_learn_goes_on_and_another_model_gets_its_own_curve(tmp_path):
    model, again = A2C("MlpPolicy", DispatchVecEnv(TWO, 2)), callback(tmp_path, every=10)
    model.learn(10, again).learn(10, again).learn(10, callback(tmp_path), reset_num_timesteps=False)
    model.learn(10, callback(tmp_path)).save(tmp_path / "model")
    A2C("MlpPolicy", DispatchVecEnv(TWO, 2)).learn(50, callback(tmp_path, every=50))
    assert sorted(run.name for run in (tmp_path / "tensorboard").iterdir()) == ["a2c", "a2c-2", "lwl"]
    assert list(scalars(tmp_path, "a2c")[COST]) == [0, 10, 20, 30, 40]
    assert list(scalars(tmp_path, "lwl")[COST]) == [0, 10, 20, 30, 40, 50]
    assert {"train/value_loss", "time/fps"} <= scalars(tmp_path, "a2c-2").keys()


def test_a_plain_loop_meets_the_validation_jobs_of_train(tmp_path):
    report = train(TWO, tmp_path, "lwl", 0, 3, agent="afterstate", score=False, validation_jobs=500)
    chart = BaselineChart(TWO, tmp_path, {"lwl": "lwl", "own": least}, seed=3, validation_jobs=500)
    assert chart.add(7, least).cost == pytest.approx(report["levels"]["lwl"])
    assert list(scalars(tmp_path, "lwl")[COST]) == [0, 7]
    assert scalars(tmp_path, "own")[COST] == scalars(tmp_path, "agent")[COST]
    with pytest.raises(InputError, match="already at 7"):
        chart.add(7, least)
    with pytest.raises(InputError, match="numbers by tag"):
        chart.log(8, {"loss": "low"})


def test_a_baseline_on_other_jobs_gets_a_line_of_its_own(tmp_path, capsys):
    for seed in (0, 1, 1):
        BaselineChart(TWO, tmp_path, "lwl", name=f"../{seed}", seed=seed, validation_jobs=JOBS).add(0, least)
    assert "other jobs" in capsys.readouterr().err
    assert sorted(run.name for run in (tmp_path / "tensorboard").iterdir()) == [
        *("_._0", "_._1", "_._1-2", "lwl", "lwl-2")
    ]
    assert scalars(tmp_path, "lwl-2")[COST] == scalars(tmp_path, "_._1")[COST] != scalars(tmp_path, "lwl")[COST]


def test_neither_an_unstable_policy_nor_an_infinite_mean_gets_a_cost(tmp_path):
    BaselineChart(TWO, tmp_path, ["lwl"], validation_jobs=1000).add(0, lambda seen: np.zeros(len(seen), int))
    own = scalars(tmp_path, "agent")
    assert math.isnan(own[COST][0]) and own["validation/stable"] == {0: 0}
    assert own["validation/unstable_average"][0] == pytest.approx(
        (1 - 1 / 1.6) * (700 + 500), rel=0.15
    )  # fluid, after 700 jobs
    heavy = load_scenario(TWO).replace(jobs={"size": {"dist": "pareto", "shape": 1.8, "low": 1}}).with_load(0.7)
    BaselineChart(heavy, tmp_path / "heavy", ["lwl"], validation_jobs=200).add(0, least)
    own, level = (scalars(tmp_path / "heavy", name) for name in ("agent", "lwl"))
    assert COST not in own and own["score/validation"] == pytest.approx(level["score/validation"])


def test_a_log_is_validated_on_the_end_of_its_early_part(tmp_path):
    sizes = [0.1] * 300 + [0.2] * 100 + [0.3] * 400  # no job waits, so the cost tells which jobs were met
    (tmp_path / "log.csv").write_text("t,s\n" + "".join(f"{n},{size}\n" for n, size in enumerate(sizes)))
    trace = {"path": str(tmp_path / "log.csv"), "time": "t", "size": "s", "split": 0.5}
    scenario = load_scenario({"trace": trace, "servers": [{"count": 2}], "cost": {"of": "sojourn"}})
    learning = BaselineChart(scenario, tmp_path, []).learning
    assert set(learning.workload.sizes.tolist()) == {0.1}
    A2C("MlpPolicy", DispatchEnv(learning)).learn(5, BaselineCallback(scenario, tmp_path, ["rr"]))
    assert scalars(tmp_path, "a2c")[COST] == scalars(tmp_path, "rr")[COST] == pytest.approx({0: 0.2, 5: 0.2})


def test_points_are_spaced_by_steps_and_by_what_they_cost(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("dispatchgym.agents.charts.baseline_chart.time.perf_counter", lambda: now[0])

    def points(seconds):
        def slow(observations):
            now[0] += seconds / 20  # ten jobs, after ten of warm-up
            return least(observations)

        chart = BaselineChart(TWO, tmp_path, [], validation_jobs=10)
        for steps in range(101):  # of a second each
            if chart.is_due(steps, 100):
                chart.add(steps, slow)
            now[0] += 1
        return list(chart.results)

    assert points(0.1) == list(range(0, 101, 5))
    assert points(9.9) == [0, 40, 80, 100]


def test_the_plain_chart_needs_no_torch():
    script = "import sys, dispatchgym.agents.charts; assert 'torch' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
