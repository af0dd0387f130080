"""Value-function features: the k admission costs of the job in hand, then the k servers' values."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ..envs.errors import InputError, NotApplicable
from ..envs.jit import entry_point, jit
from ..envs.lanes import Group
from ..envs.loading import ScenarioLike, load_scenario
from ..envs.observations import HIGHEST, Observation, make_layout, observation_fields
from ..envs.scenario import Scenario
from ..envs.structs import Floats, OwnFloats, Struct
from ..envs.systems import Blueprint
from ..envs.wrappers import SortedServers, VectorSortedServers
from .catalogue import make_policy
from .values import ValueFunction


def value_function(policy: str, scenario: Scenario) -> ValueFunction:
    values = make_policy(policy, scenario).values
    if values is None:
        raise NotApplicable(f"{policy} has no value function; use an improved policy, such as fpi")
    return values


def value_features(scenario: ScenarioLike, observations: ArrayLike, policy: str = "fpi") -> Floats:
    """Features of observations; shape (..., 2k). In a loop, the wrappers are far faster."""
    scenario = load_scenario(scenario)
    values, fields, rows = (
        value_function(policy, scenario),
        observation_fields(scenario),
        np.asarray(observations, float),
    )
    if "held" in fields:
        raise NotApplicable("an observation leaves out the LCFS stacks; use the ValueFeatures wrapper")
    width = make_layout(scenario).width
    if rows.shape[-1:] != (width,) or not (rows >= 0).all():
        raise InputError(f"an observation of {scenario.name} is {width} numbers, none negative or NaN")
    view, out = Blueprint(scenario).system(0).seen, np.empty((*rows.shape[:-1], 2, scenario.k))
    for index in np.ndindex(rows.shape[:-1]):
        row = rows[index]
        view.backlog[:], view.size = row[fields["backlog"]], row[fields["size"]][0]
        view.service[:] = row[fields["service"]] if "service" in fields else view.size * view.slowness
        view.weight = row[fields["weight"]][0] if "weight" in fields else 1.0
        values.admission_costs(view, out[index][0])
        values.server_values(view, out[index][1])
    return out.reshape(*rows.shape[:-1], -1)


class _Source(Struct):
    group: Group
    values: ValueFunction
    admission: OwnFloats
    value: OwnFloats


@jit
def _append(source: _Source, observations: Observation, out: Observation) -> None:
    k, width = len(source.value), observations.shape[1]
    for lane in range(len(out)):
        view = source.group.systems[lane].seen
        source.values.admission_costs(view, source.admission)
        source.values.server_values(view, source.value)
        for i in range(width):
            out[lane, i] = observations[lane, i]
        for i in range(k):
            out[lane, width + i], out[lane, width + k + i] = source.admission[i], source.value[i]


class _Appender:
    _entry: Any = None

    def __init__(self, env: Any, space: gym.Space[Any], policy: str) -> None:
        lanes, self.sorter = env.unwrapped.lanes, None
        if not isinstance(space, gym.spaces.Box) or space.shape != (lanes.width,):
            raise InputError("add the features before any wrapper that reshapes the observation")
        while hasattr(env, "env"):
            self.sorter = env.sorter if isinstance(env, SortedServers | VectorSortedServers) else self.sorter
            env = env.env
        values = value_function(policy, lanes.scenario)
        lanes.require_jobs(values.needs_jobs)
        self.source = _Source(group=lanes.group, values=values, admission=np.zeros(lanes.k), value=np.zeros(lanes.k))
        self.shape, self.k = (lanes.count, lanes.width + 2 * lanes.k), lanes.k
        self.space = gym.spaces.Box(-HIGHEST / 2, HIGHEST / 2, self.shape[1:], np.float32)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_entry": None}

    def __call__(self, observations: Observation) -> Observation:
        out = np.empty(self.shape, np.float32)
        arguments = self.source, np.ascontiguousarray(observations, np.float32).reshape(len(out), -1), out
        self._entry = self._entry or entry_point(_append, *arguments)
        self._entry(*arguments)
        if self.sorter is not None:
            for block in (slice(-2 * self.k, -self.k), slice(-self.k, None)):
                out[:, block] = np.take_along_axis(out[:, block], self.sorter.order.reshape(-1, self.k), 1)
        return out


class ValueFeatures(gym.ObservationWrapper[Observation, Any, Observation], gym.utils.RecordConstructorArgs):
    """Append a policy's features to the observation. Around `SortedServers`, they are sorted too."""

    def __init__(self, env: gym.Env[Observation, Any], policy: str = "fpi") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, policy=policy)
        super().__init__(env)
        self._append = _Appender(env, env.observation_space, policy)
        self.observation_space = self._append.space

    def observation(self, observation: Observation) -> Observation:
        return self._append(observation).reshape(-1)


class VectorValueFeatures(VectorObservationWrapper):
    """`ValueFeatures` for the vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], policy: str = "fpi") -> None:
        super().__init__(env)
        self._append = _Appender(env, env.single_observation_space, policy)
        self.single_observation_space = self._append.space
        self.observation_space = batch_space(self._append.space, env.num_envs)

    def observations(self, observations: Any) -> Any:
        return self._append(observations)
