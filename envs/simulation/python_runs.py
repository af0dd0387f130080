"""The simulator's loop for policies written in Python. The score is the queues' own, whatever wrappers report."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from ..compiler.structs import Ints
from ..engine import System, SystemBuilder, finish
from ..engine.state.histogram import BINS
from ..errors import InputError
from ..gym.attachments import layers
from ..gym.environment import DispatchEnv
from ..gym.observations import Observation, observation_space
from ..gym.replications import DEFAULT_EPISODE, ENDLESS, Replications
from ..scenario import Scenario
from .python_policies import Player, Training, Wrapper, active_layers
from .summary import Tally

_MOST_IDLE_STEPS = 10_000


def final_histogram(system: System) -> Ints:
    """The histogram, once the jobs that are left have ended."""
    finish(system)
    return system.histogram


def check_wrapper(wrapper: object) -> None:
    """Refuse what is not a function from one environment to the wrapped one."""
    if not callable(wrapper) or (isinstance(wrapper, type) and issubclass(wrapper, VectorWrapper)):
        raise InputError(
            "wrapper must be a function from a single environment to the wrapped one, such as SortedServers or "
            f"lambda env: ValueFeatures(SortedServers(env)), not {wrapper!r:.80}"
        )


def require_no_effect(wrapper: Wrapper, scenario: Scenario) -> None:
    """A built policy reads the queues and names a server, so it allows only wrappers that hide and change nothing."""
    names = {type(layer).__name__ for layer in active_layers(wrapper(_Replication(scenario, (1,), DEFAULT_EPISODE)))}
    if others := names - {"SortedServers", "ValueFeatures", "SentJobs"}:
        raise InputError(
            f"a built policy reads the queues themselves, so {', '.join(sorted(others))} would not act on it; "
            "leave wrapper out, or write the policy as a function of the observations"
        )


def run_in_python(
    scenario: Scenario,
    policy: Any,
    wrapper: Wrapper | None,
    seeds: list[int],
    stages: tuple[int, ...],
    tell: Callable[[int], None],
) -> tuple[list[Tally], Ints]:
    """A tally to each replication, and the sum of their histograms."""
    training = Training(policy)
    if wrapper is not None or training.names:
        return _run_wrapped(scenario, training, wrapper, seeds, stages, tell)
    systems, step = _begin_plain(scenario, training, seeds)
    tallies = [Tally() for _ in seeds]
    for stage in stages:
        for _ in range(stage):
            step()
            tell(len(seeds))
        for tally, system in zip(tallies, systems, strict=True):
            tally.end_stage(system)
    return tallies, sum(map(final_histogram, systems), np.zeros(BINS, np.int64))


def begin_in_python(scenario: Scenario, policy: Any, seeds: list[int]) -> tuple[list[System], Callable[[], object]]:
    """An endless run to each seed, and a function that lets the policy act once in each, as it does in `simulate`."""
    training = Training(policy)
    if not training.names:
        return _begin_plain(scenario, training, seeds)
    runs, step = _begin_wrapped(scenario, training, None, seeds, (ENDLESS,))
    return [run.replications.systems[0] for run in runs], step


def _begin_plain(scenario: Scenario, training: Training, seeds: list[int]) -> tuple[list[System], Callable[[], None]]:
    player, replications = Player(training, len(seeds)), Replications(scenario, len(seeds), histogram=True)
    training.require_spaces(
        scenario, observation_space(replications.layout), gym.spaces.Discrete(replications.k), wrapped=False
    )
    observations = replications.reset(seeds)

    def step() -> None:
        nonlocal observations
        masks = {"action_masks": replications.action_masks()} if "action_masks" in player.takes else {}
        observations, _ = replications.step(player(observations, **masks))

    return replications.systems, step


class _Replication(DispatchEnv):
    """One unbroken run, which keeps its own tally. A reset after the first restarts only the wrappers."""

    def __init__(self, scenario: Scenario, stages: tuple[int, ...], episode: int) -> None:
        super().__init__(scenario)
        self.replications.systems[0].histogram = np.zeros(BINS, np.int64)
        self._spec = EnvSpec("dispatchgym/Dispatch-v0", max_episode_steps=episode)  # for wrappers that tell the time
        self.tally, self.ends, self.histogram = Tally(), np.cumsum(stages).tolist(), np.zeros(BINS, np.int64)
        self._observation: Observation | None = None

    def begin(self, seed: int) -> None:
        self._observation = super().reset(seed=seed)[0]
        self._end_stages()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if options:
            raise InputError("simulate starts from empty queues, so a wrapper cannot pass options to reset")
        return np.copy(self._observation), self._info()  # type: ignore[arg-type]

    def step(self, action: Any) -> Any:
        self._observation, reward = self.replications.step_one(action)
        self._end_stages()
        return self._observation.copy(), reward, False, False, self._info()

    def _end_stages(self) -> None:
        while self.ends and self.replications.steps == self.ends[0]:
            self.tally.end_stage(self.replications.systems[0])
            del self.ends[0]
            if not self.ends:
                self.histogram += final_histogram(self.replications.systems[0])


def _begin_wrapped(
    scenario: Scenario, training: Training, wrapper: Wrapper | None, seeds: list[int], stages: tuple[int, ...]
) -> tuple[list[_Replication], Callable[[], None]]:
    """A run to each seed, and a function that lets the wrapped policy act once in each unfinished one."""
    SystemBuilder(scenario).require_room(len(seeds), True, "reps")
    player = Player(training, len(seeds))
    episode = getattr(getattr(training.env, "spec", None), "max_episode_steps", None) or DEFAULT_EPISODE
    runs, envs, latest = [_Replication(scenario, stages, episode) for _ in seeds], [], []
    for run, seed in zip(runs, seeds, strict=True):
        run.begin(seed)
        envs.append(_with_clock(training.wrap(run, wrapper)))
        latest.append(envs[-1].reset(seed=seed)[0])
    space, actions = envs[0].observation_space, gym.vector.utils.batch_space(envs[0].action_space, len(envs))
    training.require_spaces(scenario, space, envs[0].action_space, wrapped=wrapper is not None or bool(training.env))
    masked = "action_masks" in player.takes and envs[0].has_wrapper_attr("action_masks")

    def step() -> None:
        masks = {"action_masks": np.array([env.get_wrapper_attr("action_masks")() for env in envs])} if masked else {}
        batch: Any = create_empty_array(space, len(envs))
        chosen = player(concatenate(space, latest, batch), **masks)
        if actions.shape and np.shape(chosen)[:1] != (len(envs),):
            raise InputError(f"need {len(envs)} actions, one to a replication, not {chosen!r:.80}")
        for place, action in enumerate(iterate(actions, np.asarray(chosen) if actions.shape else chosen)):
            if runs[place].ends:
                latest[place], _, terminated, truncated, _ = envs[place].step(action)
                if terminated or truncated:
                    latest[place] = envs[place].reset()[0]
                    player.restart(place)

    return runs, step


def _run_wrapped(
    scenario: Scenario,
    training: Training,
    wrapper: Wrapper | None,
    seeds: list[int],
    stages: tuple[int, ...],
    tell: Callable[[int], None],
) -> tuple[list[Tally], Ints]:
    runs, step = _begin_wrapped(scenario, training, wrapper, seeds, stages)
    told = idle = 0
    while any(run.ends for run in runs):
        step()
        done = sum(min(run.replications.steps, sum(stages)) for run in runs)
        if (idle := 0 if done > told else idle + 1) > _MOST_IDLE_STEPS:
            raise InputError(f"the wrapper dispatched no job in {_MOST_IDLE_STEPS:,} steps; it must call env.step")
        tell(done - told)
        told = done
    return [run.tally for run in runs], sum((run.histogram for run in runs), np.zeros(BINS, np.int64))


def _with_clock(env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """A time in the observation starts again at its limit, as it did in training."""
    limits = [layer.max_timesteps for layer in layers(env) if isinstance(layer, gym.wrappers.TimeAwareObservation)]
    return gym.wrappers.TimeLimit(env, min(limits)) if limits else env
