import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from dispatchgym.analytic import make_policy
from dispatchgym.envs import (
    DispatchEnv,
    DispatchVectorEnv,
    InputError,
    NotApplicable,
    SentJobs,
    SortedServers,
    VectorSentJobs,
    VectorSortedServers,
    load_scenario,
    observation_fields,
    simulate,
)

EXP = {"dist": "exponential", "mean": 1}
SERVERS = [{"speed": 2, "slots": 2}, {"count": 2, "fails": 0.2}]
BASE = {"arrivals": {"load": 0.9}, "jobs": {"size": EXP}, "servers": SERVERS, "cost": {"loss": 3}}
CASES = {
    "stale-view": load_scenario("stale-view"),
    "rare jobs": load_scenario(BASE | {"servers": [{"count": 3}], "dispatcher": {"refresh": 0.3}}),
    "batches": load_scenario(
        BASE | {"arrivals": {"load": 0.8, "batch": {"dist": "constant", "value": 3}}, "dispatcher": {"refresh": 2}}
    ),
    "fleet": load_scenario(
        BASE | {"jobs": {"size": EXP, "patience": EXP}, "dispatcher": {"refresh": 1, "count": 3, "hold": 1}}
    ).with_load(1.5),
}
FLEET = CASES["fleet"]


@pytest.mark.parametrize("scenario", CASES.values(), ids=CASES)
def test_the_snapshot_and_what_was_sent_add_up_to_the_view_that_remembers(scenario):
    remembering = scenario.replace(dispatcher=scenario.dispatcher.replace(remembers=True))
    ours, theirs, k = SentJobs(DispatchEnv(scenario)), DispatchEnv(remembering), scenario.k
    fields, rng, most = observation_fields(scenario), np.random.default_rng(0), 0
    for seed in range(2):
        (seen, _), (expected, _) = ours.reset(seed=seed), theirs.reset(seed=seed)
        for action in rng.integers(k, size=400):
            sent = seen[len(expected) :].reshape(-1, k)
            for name, added in zip(("count", "backlog"), sent, strict=False):
                if name in fields:
                    assert seen[fields[name]] + added == pytest.approx(expected[fields[name]], rel=1e-5)
            most = max(most, sent[0].max())
            seen, expected = ours.step(action)[0], theirs.step(action)[0]
    assert most >= 2 and len(sent) == (2 if scenario.observe == "sizes" else 1)


def test_the_sorted_view_permutes_every_part_and_the_mask_alike():
    plain, ranked = SentJobs(DispatchEnv(FLEET)), SentJobs(SortedServers(DispatchEnv(FLEET)))
    (seen, _), (by_rank, _) = plain.reset(seed=1), ranked.reset(seed=1)
    fields, rng, moved = observation_fields(FLEET), np.random.default_rng(0), 0
    blocks = [fields[name] for name in ("backlog", "count", "latency", "failures", "silence", "room")]
    for rank in rng.integers(3, size=300):
        order = np.argsort(seen[fields["backlog"]], kind="stable")
        for block in (*blocks, slice(-6, -3), slice(-3, None)):
            assert by_rank[block].tolist() == seen[block][order].tolist()
        assert ranked.action_masks().tolist() == plain.action_masks()[order].tolist()
        moved += ranked.action_masks().tolist() != plain.action_masks().tolist()
        seen, by_rank = plain.step(order[rank])[0], ranked.step(rank)[0]
    assert moved > 20


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["native", "sync"])
def test_the_vector_wrappers_agree_with_wrapped_copies(kind, mode):
    def copies(wrap):
        return gym.vector.SyncVectorEnv([lambda: wrap(DispatchEnv(FLEET, episode_length=25))] * 3, autoreset_mode=mode)

    base = DispatchVectorEnv(3, FLEET, 25, autoreset_mode=mode) if kind == "native" else copies(lambda env: env)
    ours, theirs = VectorSentJobs(VectorSortedServers(base)), copies(lambda env: SentJobs(SortedServers(env)))
    assert ours.observation_space == theirs.observation_space
    assert ours.reset(seed=4)[0].tolist() == theirs.reset(seed=4)[0].tolist()
    finals = 0
    for actions in np.random.default_rng(0).integers(3, size=(80, 3)):
        assert ours.action_masks().tolist() == np.array(theirs.call("action_masks")).tolist()
        (seen, *_, infos), (expected, *_, their_infos) = ours.step(actions), theirs.step(actions)
        assert seen.tolist() == expected.tolist()
        if "final_obs" in their_infos:
            assert np.stack(infos["final_obs"]).tolist() == np.stack(their_infos["final_obs"]).tolist()
            finals += 1
    assert finals == (3 if mode == "SameStep" else 0)


def test_a_rule_with_no_memory_of_its_own_comes_near_to_reckon_through_the_wrapper():
    def least(observations):
        counts, age, sent = observations[:, :8], observations[:, 8:9], observations[:, 9:]
        return (np.maximum(counts - age / 2, 0) + sent).argmin(1)

    scenario = CASES["stale-view"]
    ours = simulate(scenario, least, wrapper=SentJobs, jobs=4000, reps=2)
    assert ours.cost < 1.1 * simulate(scenario, make_policy("reckon", scenario), jobs=4000, reps=2).cost


def test_a_bad_action_sends_nothing_and_a_copy_goes_on_alike():
    env = SentJobs(DispatchEnv("stale-view"))
    env.reset(seed=0)
    env.step(2)
    for action in (99, 1.5, [1, 2]):
        with pytest.raises(InputError, match="out of range"):
            env.step(action)
    twin = copy.deepcopy(env)
    assert env.step(3)[0][-8:].tolist() == twin.step(3)[0][-8:].tolist() == [0, 0, 1, 1, 0, 0, 0, 0]
    assert twin.reset()[0][-8:].sum() == 0 and env.step(3)[0][-8:].sum() == 3


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasium_accepts_it():
    check_env(SentJobs(gym.make("dispatchgym/StaleView-v0")), skip_render_check=True)


def test_it_refuses_what_it_could_only_get_wrong():
    with pytest.raises(NotApplicable, match=r"no dispatcher\.refresh"):
        SentJobs(DispatchEnv("mesh"))
    with pytest.raises(InputError, match="changes the actions"):
        SentJobs(gym.wrappers.TransformAction(DispatchEnv(FLEET), lambda action: 2 - action, None))
    with pytest.raises(InputError, match="sort before"):
        SortedServers(SentJobs(DispatchEnv(FLEET)))
    env = SentJobs(gym.wrappers.MaxAndSkipObservation(DispatchEnv(FLEET), 2))
    env.reset(seed=0)
    with pytest.raises(InputError, match="missed a step"):
        env.step(0)
