"""A policy's episodes as a Minari dataset, for offline RL and imitation. It needs the `minari` extra.

Minari normalises a score between two returns: (return - `ref_min_score`) / (`ref_max_score` - that).
"""

import math
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from ..analytic import Policy
from ..envs import DispatchEnv, InputError, Rule, Scenario, __version__, load_scenario, replication_seed
from ..envs.engine.guards import Compiled, require_fit
from ..envs.errors import check_count, import_extra
from ..envs.gym.asking import CANNOT_ARRANGE, arranges_batches, warn_caller
from ..envs.gym.replications import Replications
from ..envs.scenario.loading import ScenarioLike
from ..envs.simulation.python_policies import Player, Training, Wrapper
from ..envs.simulation.python_runs import check_wrapper, require_no_effect
from ..envs.simulation.simulator import PolicyLike
from ..envs.trials.seeds import REFERENCE_SEED
from .comparison import applicable_policies, build_any
from .plugins import is_import_path, users_code
from .training.fingerprint import cost_functions

RANDOM = "rnd"
EXPERTS = "pretrained", "fpi", "bhulai", "myopic", "lwl", "sed", "least-request", "wrr", "rr"  # none needs tuning
FLEET_EXPERTS = "reckon", "least-conn", "nginx-max-fails"
_WORK = 2_000_000  # jobs × servers, for each policy
_MOST_SCORED_EPISODES, _SCREENED_JOBS = 1000, 10_000
DEFAULT_EPISODES = 100
_MOST_EPISODES, _MOST_JOBS = 10**6, 10**8  # the jobs of one episode, which is held in memory
_ID = re.compile(r"([-\w]{2,}/)*[-\w]+-v\d+")  # Minari refuses a namespace of one letter


def _mean_return(replications: Replications, jobs: int, policy: Policy) -> float:
    """Over the first `jobs` of an episode in each replication."""
    replications.reset([replication_seed(REFERENCE_SEED, n) for n in range(replications.count)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", CANNOT_ARRANGE)  # nor can an agent that is scored in the environment
        returns = sum(replications.step(replications.choose(policy))[1] for _ in range(jobs))
    return float(np.mean(returns))


def reference_scores(scenario: Scenario, episode_length: int | None) -> dict[str, Any]:
    """Minari's metadata on the mean returns of a random split and of an expert, with the two policies' names.

    It is empty, with a warning, if no expert beats the split. Of a trace with a `split`, the policies are built for the
    early part, and play the held-out part. The means are of up to 1,000 episodes, on fixed seeds, so that datasets of
    one scenario and episode length share a scale.
    """
    scored = scenario.for_scoring()
    length = Replications(scored, 1, episode_length).episode_length
    episodes = min(max(_WORK // (length * scenario.k), 1), _MOST_SCORED_EPISODES)
    replications = Replications(scored, episodes, episode_length, track_jobs=True)
    experts = (*EXPERTS, *FLEET_EXPERTS) if scenario.has_fleet_features else EXPERTS
    policies = applicable_policies(scenario, [RANDOM, *experts])
    if len(policies) > 1 and policies[0].name == RANDOM:
        expert = max(policies[1:], key=partial(_mean_return, replications, min(length, _SCREENED_JOBS)))
        low, high = (_mean_return(replications, length, policy) for policy in (policies[0], expert))
        if -math.inf < low < high and not math.isclose(low, high):
            names = {"ref_min_policy": RANDOM, "ref_max_policy": expert.name}
            return {"ref_min_score": low, "ref_max_score": high, "num_episodes_average_score": episodes} | names
    warn_caller(
        f"the dataset has no reference scores, since no policy beats a random split of {scenario.name} in episodes "
        f"of {length:,} jobs; record longer episodes, or compare the returns as they are"
    )
    return {}


class _Recorder(DispatchEnv):
    """It notes what the bare environment shows and is told, whatever wrappers lie over it."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = super().reset(seed=seed, options=options)
        self.start = {"seed": seed, "options": options}
        self.observations, self.actions, self.rewards = [observation.copy()], list[int](), list[float]()
        self.infos = [info]
        return observation, info

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = super().step(action)
        self.observations.append(observation.copy())
        self.actions.append(np.asarray(action).item())
        self.rewards.append(reward)
        self.infos.append(info)
        return observation, reward, terminated, truncated, info

    def episode(self) -> dict[str, Any]:
        """The fields of Minari's `EpisodeBuffer`."""
        last = np.arange(len(self.actions)) == len(self.actions) - 1
        steps = {name: np.array(getattr(self, name)) for name in ("observations", "actions", "rewards")}
        infos = {key: np.array([info[key] for info in self.infos]) for key in self.infos[0].keys() & {"dispatcher"}}
        return self.start | steps | {"terminations": np.zeros_like(last), "truncations": last, "infos": infos}


def _play_built(env: _Recorder, policy: Compiled | Rule, seeds: list[int]) -> Iterator[dict[str, Any]]:
    for seed in seeds:
        env.reset(seed=seed)
        while not env.step(env.action_of(policy))[3]:
            pass
        yield env.episode()


def _play_in_python(
    base: _Recorder, policy: Any, wrapper: Wrapper | None, seeds: list[int]
) -> Iterator[dict[str, Any]]:
    training = Training(policy)
    env, player = training.wrap(base, wrapper), Player(training, 1)
    space, actions = env.observation_space, batch_space(env.action_space, 1)
    training.require_spaces(base.scenario, space, env.action_space, wrapped=env is not base)
    masked = "action_masks" in player.takes and env.has_wrapper_attr("action_masks")
    for seed in seeds:
        observation, over = env.reset(seed=seed)[0], False
        player.restart(0)
        while not over:
            masks = {"action_masks": np.array([env.get_wrapper_attr("action_masks")()])} if masked else {}
            batch: Any = create_empty_array(space, 1)
            chosen = np.asarray(player(concatenate(space, [observation], batch), **masks))
            if chosen.shape[:1] != (1,):
                raise InputError(f"need one action for a batch of one observation, not {chosen!r:.80}")
            observation, _, terminated, truncated, _ = env.step(next(iterate(actions, chosen)))
            over = terminated or truncated
        yield base.episode()


def _play(env: _Recorder, policy: PolicyLike, wrapper: Wrapper | None, seeds: list[int]) -> Iterator[dict[str, Any]]:
    """Each seed's episode. The policy runs as it does in `simulate`."""
    require_fit(policy, env.scenario)
    if wrapper is not None:
        check_wrapper(wrapper)
    if not isinstance(rule := policy.rule if isinstance(policy, Compiled) else policy, Rule):
        return _play_in_python(env, rule, wrapper, seeds)
    if wrapper is not None:
        require_no_effect(wrapper, env.scenario)
    return _play_built(env, rule, seeds)


def _spec(scenario: Scenario, episode_length: int | None) -> EnvSpec:
    """It holds the whole scenario as data, so that the environment can be made without the scenario's file."""
    data = scenario.to_dict()
    if scenario.trace is not None:
        first, *others = map(os.path.abspath, scenario.trace.files())
        data["trace"] |= {"path": first, "more_paths": others}
    return replace(gym.spec("dispatchgym/Dispatch-v0"), kwargs={"scenario": data, "episode_length": episode_length})


def _require_free(root: Path, dataset_id: str) -> None:
    if os.path.lexists(root / dataset_id):
        raise InputError(f"{root / dataset_id} exists, and is never replaced; choose another name or version")
    for namespace in Path(dataset_id).parents[:-1]:
        if (root / namespace / "data").exists() or namespace.name == "data":
            raise InputError(f"Minari would take a part of {dataset_id} for a dataset; choose another namespace")


def _move_in(made: Path, root: Path, dataset_id: str) -> None:
    _require_free(root, dataset_id)
    (root / dataset_id).parent.mkdir(parents=True, exist_ok=True)
    for namespace in Path(dataset_id).parents[:-1]:
        with suppress(FileExistsError), (root / namespace / "namespace_metadata.json").open("x") as file:
            file.write("{}")
    made.rename(root / dataset_id)


def record_dataset(
    scenario: ScenarioLike,
    policy: PolicyLike | str | os.PathLike[str],
    dataset_id: str,
    *,
    episodes: int | None = None,
    episode_length: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    wrapper: Wrapper | None = None,
    progress: Callable[[float], None] | None = None,
) -> Any:
    """Record a policy's episodes as a local Minari dataset. It appears only once it is whole, and is not uploaded.

    Observations, actions and rewards are those of the bare environment. Each episode starts from empty queues and
    stores its seed, with which `dataset.recover_environment()` replays it. The dataset has the reference scores that
    `minari.get_normalized_score` needs: 0 is a random split, and 1 the best of a few policies that need no tuning.
    With several dispatchers, `infos["dispatcher"]` says whose each observation is.

    Args:
        scenario: Where the policy runs. Of a log with a `split`, the early part is recorded, and the held-out part
            is the dataset's evaluation environment.
        policy: Anything that `simulate` takes, or that `bench --policy` does: a name, a folder or FILE.py:FUNCTION.
        dataset_id: NAME-vN, perhaps after namespaces, such as "dispatchgym/two-servers/fpi-v0".
        episodes: How many; by default 100, or one if an episode is a whole log.
        episode_length: In jobs; by default 1,000, or a whole log.
        seed: The episodes' seeds are drawn from it, so they share no jobs with `simulate` at the same seed.
        out: The folder of datasets; by default MINARI_DATASETS_PATH, or else ~/.minari/datasets.
        wrapper: As for `simulate`: the policy sees and acts through it.
        progress: It is told each further share of the work that is done.

    Returns:
        The `minari.MinariDataset`.

    Raises:
        InputError: If the id is malformed or taken, or Minari is not installed.
    """
    minari, _ = (import_extra(module, "minari", "recording a dataset") for module in ("minari", "h5py"))
    if not isinstance(dataset_id, str) or not _ID.fullmatch(dataset_id):
        raise InputError(f"{dataset_id!r:.80} is no dataset id; write NAME-v0 or NAMESPACE/NAME-v0, as in mine/fpi-v0")
    scenario = load_scenario(scenario)
    if episode_length is not None:
        episode_length = check_count("episode_length", episode_length, most=_MOST_JOBS)
    env = _Recorder(scenario.for_fitting(), episode_length)
    env.spec = spec = _spec(env.scenario, episode_length)
    length = env.replications.episode_length
    whole = scenario.trace is not None and length == len(env.scenario.workload.sizes)
    if episodes is None:
        episodes = 1 if whole else DEFAULT_EPISODES
    count = check_count("episodes", episodes, most=_MOST_EPISODES)
    words = np.random.SeedSequence(check_count("seed", seed, least=0)).generate_state(count, np.uint64)
    seeds = (words >> 1).tolist()  # HDF5 stores 64-bit integers
    root = Path(minari.storage.get_dataset_path() if out is None else out).absolute()
    _require_free(root, dataset_id)

    name, guarded = getattr(policy, "name", "") or getattr(policy, "__name__", type(policy).__name__), False
    if isinstance(policy, str | os.PathLike):
        name = os.fspath(policy)
        policy, guarded = build_any(scenario, name), is_import_path(name)
    played = _play(env, policy, wrapper, seeds)
    about = f"{name} on the dispatchgym scenario {scenario.name}, in episodes of {length:,} jobs from empty queues."
    if cost_functions(scenario):
        about += " Its cost is a Python function, which is not stored: call recover_environment(scenario=...)."
    if scenario.batch and isinstance(rule := getattr(policy, "rule", policy), Rule) and arranges_batches(rule):
        about += " The policy could not order or plan the batches, as it does in dispatchgym's simulator."
    facts = {"dataset_id": dataset_id, "algorithm_name": str(name), "description": about}
    facts |= {
        "minari_version": minari.__version__,
        "eval_env_spec": _spec(scenario.for_scoring(), episode_length).to_json(),
    }

    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".recording-", dir=root) as scratch:  # Minari passes over hidden folders
        (data := Path(scratch, "dataset", "data")).mkdir(parents=True)
        storage = minari.dataset.minari_storage.MinariStorage.new(data, env.observation_space, env.action_space, spec)
        storage.update_metadata(facts | {"requirements": [f"dispatchgym>={__version__}"]})

        def buffers() -> Iterator[Any]:
            for _ in seeds:
                with users_code(f"{name} failed") if guarded else nullcontext():
                    episode = next(played)
                yield minari.data_collector.EpisodeBuffer(**episode)
                if progress:
                    progress(1 / count)

        storage.update_episodes(buffers())
        storage.update_metadata(reference_scores(scenario, episode_length))
        _move_in(data.parent, root, dataset_id)
    return minari.MinariDataset(root / dataset_id / "data")
