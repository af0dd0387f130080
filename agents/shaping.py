"""Rewards shaped by a value function, for any agent. potentials.py has the formulas."""

from contextlib import suppress
from typing import Any, Literal, get_args

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorWrapper

from ..analytic.features import value_function
from ..analytic.mg1.queue import Queue
from ..analytic.mg1.tables import Table, tabulate
from ..analytic.values import ValueFunction
from ..envs.distributions import Constant
from ..envs.dynamics import restart
from ..envs.errors import InputError, NotApplicable
from ..envs.lanes import Lanes
from ..envs.scenario import Scenario
from ..envs.structs import Floats
from ..envs.systems import Blueprint, grow
from ..envs.wrappers import SortedServers, VectorSortedServers
from . import potentials

Potential = Literal["auto", "pooled", "value"]
_SAMPLE, _REUSE = 16_384, 4  # jobs in the sample, and how often each is used, on average, before a fresh one
_OWN_STREAM = 0x5A9E  # keeps the shaping's draws apart from the jobs of the same seed


def pooled_value(scenario: Scenario) -> Table:
    """The value function of the cost of waiting at one server as fast as all of them together."""
    cost, *others = {cost.replace(of="wait") for cost in set(scenario.costs)}
    plain = all(s.discipline == "fcfs" and not (s.service or s.first_service or s.wake_delay) for s in scenario.kinds)
    if others or not plain or not np.isfinite(scenario.mean_weight):
        raise NotApplicable(
            "the pooled potential needs one cost for all, a finite mean weight, and FCFS servers that stay on "
            'and take size / speed; use potential="value"'
        )
    rate = min(scenario.rate, 0.99 * scenario.capacity)  # a trace may be overloaded
    if cost.slope is not None:  # then the value depends on the jobs only through their load
        return tabulate(Queue(rate, Constant(value=1 / scenario.capacity)), cost, scenario.mean_weight)
    service = scenario.size.scaled(1 / (scenario.capacity * scenario.size.mean))
    return tabulate(Queue(rate, service, scenario.batch), cost, scenario.mean_weight)


def pooled_if_chosen(scenario: Scenario, potential: Potential) -> Table | None:
    """By default, for a cost that grows at least linearly: a basic policy's own value is then far too steep."""
    if potential not in get_args(Potential):
        raise InputError(f"potential must be one of {', '.join(get_args(Potential))}, not {potential!r:.80}")
    if potential == "pooled":
        return pooled_value(scenario)
    if potential == "auto" and scenario.costs[0].growth >= 1:
        with suppress(NotApplicable):
            return pooled_value(scenario)
    return None


class Shaper:
    """A step's shaped rewards are `before(actions)` + the true rewards + `after()`."""

    def __init__(self, lanes: Lanes, values: ValueFunction | Table, reordered: bool = False) -> None:
        """A `pooled_value` gives the pooled form. `reordered` says that batches are rearranged before dispatch."""
        self.lanes, self.scenario = lanes, (scenario := lanes.scenario)
        batch, rng = scenario.batch.mean if scenario.batch else 1.0, np.random.default_rng()
        self.form: potentials.PooledForm | potentials.ValueForm
        # Nothing is known of a trace's next arrival, so the one that comes stands in for the expectation.
        self._averaged = isinstance(values, Table) or scenario.trace is None
        if isinstance(values, Table):
            speed = np.array([server.speed for server in scenario.fleet])
            self.form = potentials.PooledForm(
                group=lanes.group, rng=rng, share=speed / speed.sum(), table=values, mean_gap=batch / scenario.rate
            )
            return
        lanes.require_jobs(values.needs_jobs)
        depends = (reordered and scenario.batch is not None) or any(s.first_service for s in scenario.fleet)
        self.form = potentials.ValueForm(
            group=lanes.group,
            rng=rng,
            values=values.fork(),
            with_job=not depends,
            mean_gap=batch / scenario.rate,
            scratch=Blueprint(scenario).system(0, lanes.systems[0].tracks),
            jobs=np.zeros((_SAMPLE, potentials.SERVICES + lanes.k)),
            order=np.arange(_SAMPLE),
            terms=np.zeros(lanes.k),
        )
        self._source, self._uses_left = Blueprint(scenario).system(0), 0

    def seed(self, seed: int | None) -> None:
        if seed is not None:
            self.form.rng, self._uses_left = np.random.default_rng([_OWN_STREAM, seed]), 0

    def heights(self) -> Floats:
        """Φ in each lane: the cost to come, less a constant."""
        out = np.empty(self.lanes.count)
        if isinstance(self.form, potentials.PooledForm):
            potentials.pooled_potentials(self.form, out)
        else:
            potentials.value_potentials(self.form, out)
        return out

    def before(self, actions: Any) -> Floats:
        """Zeros for actions that the environment is about to refuse."""
        lanes, form, servers = self.lanes, self.form, np.ravel(actions)
        lanes.require_reset()
        out = np.zeros(lanes.count)
        if len(servers) != lanes.count or servers.dtype.kind not in "iub":
            return out
        if not 0 <= servers.min() <= servers.max() < lanes.k:
            return out
        servers = np.array(servers, np.int64)
        if isinstance(form, potentials.PooledForm):
            potentials.pooled_bonus(form, servers, out)
            return out
        if not self._averaged:
            return self.heights()
        if self._uses_left <= 0:
            self._resample(form)
        self._uses_left -= lanes.count * potentials.STRATA
        while not potentials.value_bonus(form, servers, out):
            grow(form.scratch)
        return -out

    def after(self) -> Floats | float:
        return 0.0 if self._averaged else -self.heights()

    def _resample(self, form: potentials.ValueForm) -> None:
        self._source.sampler.rng = form.rng
        restart(self._source, 0)
        potentials.sample_jobs(form, self._source)
        form.order[:] = np.argsort(form.jobs[:, potentials.SERVICES])
        self._uses_left = _SAMPLE * _REUSE


def _shaper(env: Any, policy: str, potential: Potential) -> Shaper:
    while hasattr(env, "env"):
        if isinstance(env, SortedServers | VectorSortedServers | gym.ActionWrapper | VectorActionWrapper):
            raise InputError("shape the rewards before any wrapper that changes the actions, such as the sorted view")
        env = env.env
    if not isinstance(lanes := getattr(env, "lanes", None), Lanes):
        raise InputError("only dispatchgym's own environments can be shaped; with Gymnasium's vectors, wrap each one")
    # The pooled form keeps the mean only under Poisson arrivals.
    pooled = pooled_if_chosen(lanes.scenario, "value" if potential == "auto" and lanes.scenario.trace else potential)
    return Shaper(lanes, pooled or value_function(policy, lanes.scenario))


class ShapedRewards(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Rewards with less noise and less delay, whose long-run mean ranks policies as the true cost does.

    `potential` is "value" (that of `policy`), "pooled", or "auto": pooled where that applies and the cost grows
    at least linearly. `info["cost"]` holds the true cost. Score an agent on that, never on the shaped rewards.
    """

    def __init__(self, env: gym.Env[Any, Any], policy: str = "fpi", potential: Potential = "auto") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, policy=policy, potential=potential)
        super().__init__(env)
        self._shaper = _shaper(env, policy, potential)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        start = self.env.reset(seed=seed, options=options)
        self._shaper.seed(seed)
        return start

    def step(self, action: Any) -> Any:
        bonus = self._shaper.before(action)
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = float(reward) + float((bonus + self._shaper.after())[0])
        return observation, shaped, terminated, truncated, info | {"cost": -float(reward)}


class VectorShapedRewards(VectorWrapper):
    """`ShapedRewards` for the vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], policy: str = "fpi", potential: Potential = "auto") -> None:
        super().__init__(env)
        self._shaper = _shaper(env, policy, potential)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        start = self.env.reset(seed=seed, options=options)
        self._shaper.seed(seed[0] if isinstance(seed, list | tuple) else seed)
        return start

    def step(self, actions: Any) -> Any:
        lanes = self._shaper.lanes
        restarts = lanes.steps == lanes.episode_length
        bonus = 0.0 if restarts else self._shaper.before(actions)
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        shaped = rewards if restarts else rewards + bonus + self._shaper.after()
        return observations, shaped, terminated, truncated, infos | {"cost": -rewards, "_cost": ~terminated}
