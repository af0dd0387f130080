"""Recorded datasets, read back by Minari itself and replayed in the environment that it recovers."""

import sys
from pathlib import Path

import minari
import numpy as np
import pytest

from dispatchgym.envs import InputError, SortedServers
from dispatchgym.experiments.datasets import record_dataset

SCENARIO = 'arrivals.load = 0.7\njobs.size = { dist = "erlang", k = 2, mean = 3 }\nservers = [{ count = 3 }]\n'
TRACE = 'trace = { path = "log.csv", time = "t", size = "s", split = 0.5 }\nservers = [{ count = 2 }]\n'
MINE = "def last(scenario):\n    return lambda seen: [scenario.k - 1] * len(seen)\n"
MINE += "def broken(scenario):\n    return lambda seen: 1 / 0\n"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.chdir(tmp_path)
    Path("own.toml").write_text(SCENARIO)
    Path("mine.py").write_text(MINE)
    return tmp_path / "datasets"


def replayed(dataset_id):
    dataset = minari.load_dataset(dataset_id)
    env, episodes = dataset.recover_environment(), list(dataset.iterate_episodes())
    for episode, facts in zip(episodes, dataset.storage.get_episode_metadata(dataset.episode_indices), strict=True):
        first = env.reset(seed=facts["seed"])[0]
        seen, rewards, terminations, truncations, _ = zip(*map(env.step, episode.actions), strict=True)
        assert np.array_equal(episode.observations, [first, *seen])
        assert np.array_equal([episode.rewards, episode.terminations], [rewards, terminations])
        assert episode.truncations.tolist() == list(truncations)
    return episodes


@pytest.mark.parametrize("policy", ["lwl", "rnd", "mine.py:last"])
def test_stored_seeds_replay_the_episodes_without_the_scenarios_file(run, policy):
    told = run(f"record own.toml --policy {policy} --dataset my/own-v0 --episodes 3 --episode-length 20 --json")
    Path("own.toml").unlink()
    episodes = replayed("my/own-v0")
    assert (told["steps"], [len(episode) for episode in episodes]) == (60, [20] * 3)
    assert len({episode.observations.tobytes() for episode in episodes}) == 3
    assert minari.list_local_datasets()["my/own-v0"]["algorithm_name"] == policy


def test_a_wrapped_policy_is_recorded_in_the_bare_environments_terms():
    record_dataset("own.toml", lambda seen: [0], "ranks-v0", episodes=2, episode_length=30, wrapper=SortedServers)
    record_dataset("own.toml", "lwl", "lwl-v0", episodes=2, episode_length=30)
    for ranked, least in zip(replayed("ranks-v0"), replayed("lwl-v0"), strict=True):
        assert ranked.actions.tolist() == least.actions.tolist() == least.observations[:-1, :3].argmin(1).tolist()


def test_a_recurrent_model_starts_each_episode_afresh():
    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            state = 0 if episode_start[0] else state + 1
            return np.array([state % 3]), state

    record_dataset("own.toml", Counting(), "turns-v0", episodes=2, episode_length=4)
    assert [episode.actions.tolist() for episode in replayed("turns-v0")] == [[0, 1, 2, 0]] * 2


def test_the_held_out_part_of_a_trace_is_kept_for_evaluation():
    Path("log.csv").write_text("t,s\n" + "".join(f"{n},{1 + n / 64}\n" for n in range(40)))
    Path("log.toml").write_text(TRACE)
    dataset = record_dataset("log.toml", "lwl", "log-v0")
    (episode,) = replayed("log-v0")
    assert episode.observations[:-1, 2].tolist() == [1 + n / 64 for n in range(20)]
    assert dataset.recover_environment(eval_env=True).reset(seed=0)[0][2] == 1 + 20 / 64


def test_nothing_is_replaced_and_a_failure_leaves_nothing(run, root):
    line = "record own.toml --episodes 1 --episode-length 5 --policy"
    run(f"{line} lwl --dataset kept-v0")
    before = {path: path.read_bytes() for path in root.rglob("*.*")}
    assert "never replaced" in run(f"{line} rnd --dataset kept-v0", 2)
    assert "another namespace" in run(f"{line} rnd --dataset kept-v0/inner-v0", 2)
    assert "ZeroDivisionError" in run(f"{line} mine.py:broken --dataset new-v0", 2)
    for bad in ("no-version", "../up-v0", "/top-v0"):
        assert "is no dataset id" in run(f"{line} lwl --dataset {bad}", 2)
    assert {path: path.read_bytes() for path in root.rglob("*.*")} == before
    assert [path.name for path in root.iterdir()] == ["kept-v0"]


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    with pytest.raises(InputError, match=r"dispatchgym\[minari\]"):
        record_dataset("own.toml", "lwl", "lwl-v0")


def test_reference_scores_are_the_returns_of_a_random_split_and_of_an_expert():
    def scores(policy):
        dataset = record_dataset("own.toml", policy, f"{policy}-v0", episodes=150, episode_length=40)
        returns = np.array([episode.rewards.sum() for episode in dataset.iterate_episodes()])
        return minari.get_normalized_score(minari.load_dataset(f"{policy}-v0"), returns), dataset.storage.metadata

    random, facts = scores("rnd")
    expert, again = scores(facts["ref_max_policy"])
    assert (facts["ref_min_score"], facts["ref_max_score"]) == (again["ref_min_score"], again["ref_max_score"])
    for found, right in (random, 0), (expert, 1):
        assert found.mean() == pytest.approx(right, abs=4 * found.std() / np.sqrt(len(found)))


def test_where_all_policies_tie_there_is_no_scale():
    with pytest.warns(UserWarning, match="no reference scores"):
        dataset = record_dataset("own.toml", "lwl", "first-v0", episodes=1, episode_length=1)  # no job waits
    assert "ref_max_score" not in dataset.storage.metadata


def test_a_fleets_episodes_replay_and_say_whose_each_job_was():
    Path("fleet.toml").write_text(SCENARIO + "dispatcher = { count = 3, hold = 1 }\n")
    dataset = record_dataset("fleet.toml", "reckon", "fleet-v0", episodes=1, episode_length=40)
    (episode,), env = replayed("fleet-v0"), dataset.recover_environment()
    first = env.reset(seed=next(iter(dataset.storage.get_episode_metadata([0])))["seed"])[1]
    infos = [first, *(env.step(action)[4] for action in episode.actions)]
    assert episode.infos["dispatcher"].tolist() == [info["dispatcher"] for info in infos]
    assert set(episode.infos["dispatcher"]) == {0, 1, 2}
