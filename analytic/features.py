"""Value-function features: the k admission costs of the job in hand, then the k servers' values."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorObservationWrapper, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ..envs.compiler.jit import entry_point, jit
from ..envs.compiler.structs import Floats, Ints, OwnFloats, Struct
from ..envs.engine import SystemBuilder
from ..envs.engine.guards import Compiled, require_fit
from ..envs.engine.view import Rule
from ..envs.errors import InputError, NotApplicable
from ..envs.gym.attachments import EnvAttachment, copies_have, layers
from ..envs.gym.autoreset import put_finals, with_finals
from ..envs.gym.observations import HIGHEST, REPLICAS, Observation, make_layout, observation_fields
from ..envs.gym.replications import Group, Replications
from ..envs.gym.wrappers import SortedServers, VectorSortedServers, action_in, masks_in
from ..envs.scenario import Scenario
from ..envs.scenario.features import ALL_EXTRAS, BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ..envs.scenario.loading import ScenarioLike, load_scenario
from .catalogue import make_policy
from .values import ValueFunction

# Where `value_features` can rebuild the view from an observation.
_FROM_OBSERVATIONS = FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *ALL_EXTRAS, *FLEET, "llm")


def value_function(policy: str, scenario: Scenario) -> ValueFunction:
    """The value function behind a named policy. Raises `NotApplicable` if it has none, or does not apply."""
    values = make_policy(policy, scenario).values
    if values is None:
        raise NotApplicable(f"{policy} has no value function; use an improved policy, such as fpi")
    require_fit(values, scenario)
    return values


def value_features(scenario: ScenarioLike, observations: ArrayLike, policy: str = "fpi") -> Floats:
    """The features of stored observations. In a loop, the wrappers are far faster.

    With v_i the value function of server i, u_i its state and c_i the job's own cost there, the admission cost is
    c_i + v_i(u_i with the job) - v_i(u_i), and the value is v_i(u_i) - v_i(empty).

    Args:
        scenario: A `Scenario`, a TOML file, a built-in name or plain data.
        observations: Of the bare environment; shape (..., width).
        policy: The name of a policy that has a value function, such as "fpi".

    Returns:
        The k admission costs, then the k values; shape (..., 2k).

    Example:
        Here v(u) = 2 u², so a job of size 0.5 at a backlog of 1 has the admission cost 1 + 2 × 1.5² - 2 = 3.5.

        >>> from dispatchgym.analytic import value_features
        >>> value_features("two-servers", [1.0, 3.0, 0.5]).round(3).tolist()
        [3.5, 9.5, 2.0, 18.0]
    """
    scenario = load_scenario(scenario)
    _FROM_OBSERVATIONS.require(scenario, "value_features")
    values = value_function(policy, scenario)
    fields = observation_fields(scenario)
    rows = np.asarray(observations, float)
    if "held" in fields:
        raise NotApplicable("an observation leaves out the LCFS stacks; use the ValueFeatures wrapper")
    if scenario.llm and scenario.weighted:
        raise NotApplicable("an observation leaves out the weights at a replica; use the ValueFeatures wrapper")
    width = make_layout(scenario).width
    if rows.shape[-1:] != (width,) or not ((rows >= 0) & (rows <= HIGHEST)).all():
        raise InputError(f"an observation of {scenario.name} is {width} numbers, none negative, infinite or NaN")
    if values.needs_jobs and "count" not in fields:
        raise NotApplicable(f"{policy} counts jobs, which this observation leaves out; use the ValueFeatures wrapper")
    if values.needs_jobs and values.walks_jobs and scenario.shows_counts:
        raise NotApplicable(f"{policy} reads each job, which an observation leaves out; use the ValueFeatures wrapper")
    whole = [name for name in ("count", "phase") if name in fields]
    if any((rows[..., fields[name]] % 1).any() or (rows[..., fields[name]] >= 2**31).any() for name in whole):
        raise InputError("counts and phases must be whole numbers, below 2**31")
    view, out = SystemBuilder(scenario).view(0), np.empty((*rows.shape[:-1], 2, scenario.k))
    view.top[:] = -1
    for index in np.ndindex(rows.shape[:-1]):
        row = rows[index]
        for name in whole:
            getattr(view, name)[:] = row[fields[name]]
        if "backlog" in fields:
            view.backlog[:], view.size = row[fields["backlog"]], row[fields["size"]][0]
            view.service[:] = row[fields["service"]] if "service" in fields else view.size * view.slowness
        if scenario.llm:
            view.replicas[:] = [row[fields[name]] for name in REPLICAS]
        view.weight = row[fields["weight"]][0] if "weight" in fields else 1.0
        if "place" in fields:
            view.order[0] = min(row[fields["place"]][0], len(view.batch) - 1)
        if "fee" in fields:
            view.batch[view.order[0], view.fee_column :] = row[fields["fee"]]
        values.admission_costs(view, out[index][0])
        values.server_values(view, out[index][1])
    return out.reshape(*rows.shape[:-1], 2 * scenario.k)


class _Source(Struct):
    group: Group
    values: ValueFunction
    admission: OwnFloats
    value: OwnFloats


@jit
def _append(source: _Source, observations: Observation, out: Observation) -> None:
    k, width = len(source.value), observations.shape[1]
    for rep in range(len(out)):
        view = source.group.systems[rep].seen
        source.values.admission_costs(view, source.admission)
        source.values.server_values(view, source.value)
        for i in range(width):
            out[rep, i] = observations[rep, i]
        for i in range(k):
            out[rep, width + i], out[rep, width + k + i] = source.admission[i], source.value[i]


class _Reader:
    """Appends the features of the replications' present state."""

    _entry: Any = None

    def __init__(self, policy: str, replications: Replications) -> None:
        values = value_function(policy, replications.scenario)
        replications.require_jobs(values.needs_jobs)
        self.source = _Source(
            group=replications.group, values=values, admission=np.zeros(replications.k), value=np.zeros(replications.k)
        )
        self.replications = replications

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_entry": None}

    def sizes(self) -> tuple[int, int]:
        return self.replications.width, self.replications.k

    def append(self, observations: Observation) -> Observation:
        replications = self.replications
        replications.require_reset()
        out = np.empty((replications.count, replications.width + 2 * replications.k), np.float32)
        self._entry = self._entry or entry_point(_append, self.source, observations.copy(), out)
        self._entry(self.source, observations, out)
        return out

    def watch_resets(self) -> None:
        """From now on, keep the features of the state that each reset does away with."""
        self._final = np.zeros((self.replications.count, self.replications.width + 2 * self.replications.k), np.float32)
        self.replications.before_reset.append(self._keep_final)

    def _keep_final(self) -> None:
        self._final = self.append(np.zeros((self.replications.count, self.replications.width), np.float32))

    def append_final(self, observations: Observation) -> Observation:
        return np.hstack([observations, self._final[:, self.replications.width :]])


class _Appender:
    def __init__(self, env: Any, space: gym.Space[Any], policy: str) -> None:
        self.readers = EnvAttachment(env, partial(_Reader, policy))
        width, self.k = self.readers.each(_Reader.sizes)[0]
        if not isinstance(space, gym.spaces.Box) or space.shape != (width,):
            raise InputError("add the features before any wrapper that reshapes the observation")
        sorters = [layer.sorter for layer in layers(env) if isinstance(layer, SortedServers | VectorSortedServers)]
        self.sorter, self.copies_sort = sorters[-1] if sorters else None, copies_have(env, "sorter")
        self.shape = getattr(env, "num_envs", 1), width
        self.space = gym.spaces.Box(-HIGHEST / 2, HIGHEST / 2, (width + 2 * self.k,), np.float32)

    def __call__(self, observations: Observation, final: bool = False) -> Observation:
        """With `final`, the features are those of the state before the last reset."""
        rows = np.ascontiguousarray(observations, np.float32)
        if rows.shape != self.shape and (1, *rows.shape) != self.shape:
            raise InputError(f"need the environment's own observations, of shape {self.shape}, not {rows.shape}")
        append = _Reader.append_final if final else _Reader.append
        out: Observation = self.readers.rows(append, rows.reshape(self.shape))
        if self.copies_sort or self.sorter is not None:
            sorters: Any = self.readers.base.call("sorter") if self.copies_sort else [self.sorter]
            self._sort(out, np.vstack([sorter.final_order if final else sorter.order for sorter in sorters]))
        return out

    def _sort(self, out: Observation, order: Ints) -> None:
        for block in (slice(-2 * self.k, -self.k), slice(-self.k, None)):
            out[:, block] = np.take_along_axis(out[:, block], order, 1)


class ValueFeatures(gym.ObservationWrapper[Observation, Any, Observation], gym.utils.RecordConstructorArgs):
    """Append the 2k numbers of `value_features` to the observation. Around `SortedServers`, they are sorted too.

    Args:
        env: One of dispatchgym's environments.
        policy: The name of a policy that has a value function, such as "fpi".

    Example:
        Here `fpi` values a backlog u at 2 u².

        >>> from dispatchgym.analytic import ValueFeatures
        >>> from dispatchgym.envs import DispatchEnv
        >>> env = ValueFeatures(DispatchEnv("two-servers"), "fpi")
        >>> observation, info = env.reset(seed=0, options={"backlogs": [1.0, 3.0]})
        >>> len(observation)  # two backlogs, a size, two admission costs and two values
        7
        >>> observation[-2:].round(3).tolist()
        [2.0, 18.0]
    """

    def __init__(self, env: gym.Env[Observation, Any], policy: str = "fpi") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, policy=policy)
        super().__init__(env)
        self._append = _Appender(env, env.observation_space, policy)
        self.observation_space = self._append.space

    def observation(self, observation: Observation) -> Observation:
        """Append the features of the state that the environment is in now.

        Args:
            observation: The wrapped environment's latest observation.

        Returns:
            A copy that is longer by 2k numbers, the admission costs and then the values.
        """
        return self._append(observation).reshape(-1)

    def action_of(self, policy: Compiled | Rule) -> Any:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            A rank around `SortedServers`, and else a server.
        """
        return self.env.get_wrapper_attr("action_of")(policy)


class VectorValueFeatures(VectorObservationWrapper):
    """`ValueFeatures` for a vector environment, in any autoreset mode.

    Args:
        env: A native, sync or async vector environment.
        policy: The name of a policy that has a value function, such as "fpi".
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], policy: str = "fpi") -> None:
        VectorWrapper.__init__(self, env)  # the base class would refuse a same-step reset
        self._append = _Appender(env, env.single_observation_space, policy)
        if env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            self._append.readers.each(_Reader.watch_resets)
        self.single_observation_space = self._append.space
        self.observation_space = batch_space(self._append.space, env.num_envs)

    def step(self, actions: Any) -> Any:
        """Dispatch each copy's job in hand.

        Args:
            actions: One for each copy, as the wrapped environment takes them.

        Returns:
            Gymnasium's five results, with features appended. A `final_obs` gets those of the state before the reset.
        """
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if "_final_obs" in infos:
            put_finals(infos, self._append(with_finals(observations, infos), final=True))
        return self.observations(observations), rewards, terminated, truncated, infos

    def observations(self, observations: Any) -> Any:
        """Append the features of the states that the copies are in now.

        Args:
            observations: The wrapped environment's latest observations, a row to each copy.

        Returns:
            The rows, each longer by 2k numbers, the admission costs and then the values.
        """
        return self._append(observations)

    def action_of(self, policy: Compiled | Rule) -> Any:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            Ranks around a sorted view, and else servers.
        """
        return action_in(self.env, policy)

    def action_masks(self) -> NDArray[np.bool_]:
        """Tell which actions name a server with room.

        Returns:
            A row to each copy, by rank around a sorted view, and else by server.
        """
        return masks_in(self.env)
