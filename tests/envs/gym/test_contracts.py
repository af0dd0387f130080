import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest

from dispatchgym.agents.sb3_training.vec_env import DispatchVecEnv
from dispatchgym.agents.shaping.wrappers import ShapedRewards, VectorShapedRewards
from dispatchgym.analytic import ValueFeatures, VectorValueFeatures, make_policy
from dispatchgym.envs import DispatchEnv, InputError, SortedServers, VectorSortedServers, load_scenario

ID = "dispatchgym/Dispatch-v0"
NATIVE = "vector_entry_point"
EXP, ONE = {"dist": "exponential", "mean": 1}, {"dist": "constant", "value": 1}
ODD = {
    "arrivals": {"load": 0.6, "batch": {"dist": "geometric", "mean": 2}},
    "jobs": {"size": EXP, "weight": EXP},
    "servers": [{"discipline": "lcfs"}, {"setup": EXP, "first_service": EXP}],
}


def zeros(env):
    return np.zeros(env.num_envs, int) if hasattr(env, "num_envs") else 0


def length(env):
    env.reset(seed=0)
    return next((steps for steps in range(1, 1501) if np.any(env.step(zeros(env))[3])), None)


def sizes(env, steps=5):
    return [env.step(zeros(env))[0][..., 2].tolist() for _ in range(steps)]


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, 1000),
        ({"max_episode_steps": 1200}, 1200),
        ({"max_episode_steps": 7}, 7),
        ({"max_episode_steps": -1}, None),
        ({"episode_length": 1200}, 1200),
        ({"episode_length": 7}, 7),
        ({"episode_length": 7, "max_episode_steps": 9}, 7),
        ({"episode_length": 9, "max_episode_steps": 7}, 7),
    ],
)
def test_every_form_has_the_same_episode_length(options, steps):
    made = gym.make(ID, **options)
    forms = (
        made,
        gym.make(made.spec),
        DispatchEnv(**options),
        *(gym.make_vec(ID, 2, m, **options) for m in ("sync", NATIVE)),
    )
    assert [length(env) for env in forms] == [steps] * 5
    native = DispatchVecEnv("two-servers", **options)
    native.reset()
    assert next((n for n in range(1, 1501) if native.step(zeros(native))[2][0]), None) == steps


def test_a_trace_keeps_its_length(tmp_path):
    (tmp_path / "t.csv").write_text("t,x\n" + "".join(f"{i},1\n" for i in range(1100)))
    scenario = {"trace": {"path": str(tmp_path / "t.csv"), "time": "t", "size": "x"}, "servers": [{"count": 2}]}
    assert [length(gym.make(ID, scenario=scenario, max_episode_steps=n)) for n in (None, 9, 5000)] == [1100, 9, 1100]
    assert gym.make(ID, scenario=scenario).reset(options={"counts": [3, 0]})[0].tolist() == [3, 0, 1]


@pytest.mark.parametrize(
    ("options", "steps"), [({}, 1000), ({"episode_length": 4}, 4), ({"max_episode_steps": 2000}, 2000)]
)
def test_the_time_can_be_observed(options, steps):
    env = gym.wrappers.TimeAwareObservation(gym.make(ID, **options), normalize_time=True)
    env.reset(seed=0)
    assert env.step(0)[0][-1] == pytest.approx(1 / steps)


@pytest.mark.parametrize("make", [lambda: gym.make(ID), lambda: gym.make_vec(ID, 2)])
def test_np_random_changes_the_future_and_keeps_the_queues(make):
    env = make()
    env.reset(seed=0), sizes(env)
    clones = [copy.deepcopy(env) for _ in range(4)]
    for clone, seed in zip(clones, (1, 1, 2), strict=False):
        clone.np_random = np.random.default_rng(seed)
    assert len({str(clone.step(zeros(env))[1]) for clone in [env, *clones]}) == 1  # the wait of the job in hand
    first, same, other, untouched = map(sizes, clones)
    assert first == same != other and first != untouched == sizes(env)


@pytest.mark.parametrize("make", [lambda: gym.make(ID), lambda: gym.make_vec(ID, 2)])
def test_an_unseeded_episode_can_be_replayed(make):
    env = make()
    first = env.reset()[0].tolist(), sizes(env)
    assert (env.reset(seed=env.np_random_seed)[0].tolist(), sizes(env)) == first
    twins = make(), make()
    for clone in twins:
        clone.np_random = np.random.default_rng(3)
    assert np.array_equal(*(clone.reset()[0] for clone in twins))


@pytest.mark.parametrize("scenario", ["two-servers", ODD])
def test_a_start_sets_the_backlogs_and_keeps_the_jobs_of_the_seed(scenario):
    env, empty, envs = (
        gym.make(ID, scenario=scenario),
        gym.make(ID, scenario=scenario),
        gym.make_vec(ID, 2, scenario=scenario),
    )
    seen, plain = env.reset(seed=1, options={"backlogs": [4, 2.5]})[0], empty.reset(seed=1)[0]
    assert seen[:3].tolist() == [4, 2.5, plain[2]] and sizes(env) == sizes(empty)
    assert np.array_equal(envs.reset(seed=0, options={"backlogs": [[0, 1], [4, 2.5]]})[0][1], seen)
    assert not env.reset()[0][:2].any()


def test_the_first_job_waits_for_the_starting_work_which_then_drains():
    scenario = {"observe": "counts", "arrivals": {"load": 0.5}, "jobs": {"size": ONE}, "servers": [{"count": 2}]}
    env = gym.make(ID, scenario=scenario, episode_length=10**4)
    assert env.reset(seed=0, options={"counts": [90, 3]})[0].tolist() == [90, 3]
    assert env.step(1)[1] == -3
    system, elapsed = env.unwrapped.replications.systems[0], 0
    while (elapsed := elapsed + system.gap) < 100:
        assert system.count[0] == max(np.ceil(90 - elapsed), 0)
        env.step(1)
    env.reset(options={"counts": [2, 0], "backlogs": [7, 0]})
    assert env.step(0)[1] == -7
    native = DispatchVecEnv("coxian", 2)
    native.set_options([{"counts": [5, 1]}, {}])
    assert native.reset().tolist() == [[5, 1, 0, 0], [0, 0, 0, 0]]


@pytest.mark.parametrize(
    "options",
    [
        *({"backlogs": value} for value in ([1], [1, 2, 3], [-1, 0], [np.nan, 0], [np.inf, 0], "many")),
        *({"counts": value} for value in ([0.5, 1], [10**9, 0])),
        {"counts": [1, 0], "backlogs": [1, 1]},
    ],
)
def test_a_bad_start_is_refused(options):
    with pytest.raises(InputError, match="options"):
        DispatchEnv().reset(options=options)


def test_an_unknown_option_gets_a_warning():
    for env in (gym.make(ID), gym.make_vec(ID, 2)):
        with pytest.warns(UserWarning, match="did you mean 'backlogs'"):
            env.reset(options={"backlog": [1, 2]})


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_vector_wrappers_give_the_same_in_every_mode(mode):
    def wrap(mode):
        envs = VectorShapedRewards(gym.make_vec(ID, 2, mode, scenario="busy-4", episode_length=6))
        return VectorValueFeatures(VectorSortedServers(envs))

    def wrap_one(env):
        return ValueFeatures(SortedServers(ShapedRewards(env)))

    native, other, fpi = wrap(NATIVE), wrap(mode), make_policy("fpi", "busy-4")
    singles = gym.make_vec(ID, 2, "sync", wrappers=[wrap_one], scenario="busy-4", episode_length=6)
    assert np.array_equal(native.reset(seed=3)[0], other.reset(seed=3)[0])
    singles.reset(seed=3)
    for ranks in np.random.default_rng(0).integers(4, size=(16, 2)):
        assert native.action_of(fpi).tolist() == other.action_of(fpi).tolist() == list(singles.call("action_of", fpi))
        first, second, third = (envs.step(ranks) for envs in (native, other, singles))
        assert np.array_equal(first[0], second[0]) and np.array_equal(first[4]["cost"], second[4]["cost"])
        assert np.array_equal(second[1], third[1])
    with pytest.raises(InputError, match="built for 2 servers"):
        other.action_of(make_policy("fpi", "two-servers"))
    other.step(ranks), other.close()


def test_features_follow_the_order_of_copies_that_sort_themselves():
    inner = VectorValueFeatures(gym.make_vec(ID, 2, "sync", wrappers=[SortedServers]))
    outer = VectorValueFeatures(VectorSortedServers(gym.make_vec(ID, 2)))
    inner.reset(seed=0), outer.reset(seed=0)
    assert all(np.array_equal(inner.step(zeros(inner))[0], outer.step(zeros(inner))[0]) for _ in range(9))
    with pytest.raises(InputError, match="before any wrapper"):
        VectorShapedRewards(inner)
    with pytest.raises(InputError, match="dispatchgym's environments"):
        VectorSortedServers(gym.make_vec("CartPole-v1", 2, "sync"))


def test_the_sorted_view_gives_ranks_and_the_bare_environment_warns():
    env, lwl = SortedServers(gym.make(ID, scenario="busy-4")), make_policy("lwl", "busy-4")
    env.reset(seed=0)
    with warnings.catch_warnings(action="error"):
        for _ in range(30):
            assert env.action_of(lwl) == 0
            env.step(0)
    with pytest.warns(UserWarning, match="rank"):
        assert env.unwrapped.action_of(lwl) == env.sorter.order[0]


def test_the_native_vec_env_renders():
    pictures, texts = (
        DispatchVecEnv(load_scenario("two-servers"), 4, render_mode=mode) for mode in ("rgb_array", "ansi")
    )
    pictures.reset(), texts.reset()
    assert pictures.render().shape == texts.render("rgb_array").shape == (640, 960, 3)
    assert texts.render().count("job 0") == 4
