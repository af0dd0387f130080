"""The problem as the learner meets it: inputs for observations, and rewards with less noise.

A row of observations holds the servers' inputs, then the analytic part of the critic.

With sizes seen, FCFS servers and a linear cost, the M/G/1 value function of all the servers pooled into one
is a potential. With pooled backlog U, holding cost h and load ρ, it is g(U) = h (λU²/2 + U) / (1 - ρ) just
before an arrival. The learner then pays

    cost - h U + E[g(U at the next arrival) - g(the same, had no server idled)],

whose mean under Poisson arrivals is the true mean less a constant, whatever the policy. This equals a critic
that starts at g, with the noise of the next job taken out. Elsewhere the reward is the true one, and the
critic starts at the warm start's own value.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from ..envs.jit import jit
from ..envs.lanes import Group
from ..envs.observations import HIGHEST, Observation
from ..envs.scenario import Scenario
from ..envs.structs import Floats, Ints, Struct
from .inputs import WIDTH, Inputs, fill
from .vec_env import DispatchVecEnv

_STRATA = 16  # draws of the next gap


class _Training(Struct):
    group: Group
    inputs: Inputs
    shaped: bool
    share: Floats  # of the capacity
    slope: float
    mean_weight: float
    rate: float
    load: float
    reward_unit: float


@jit
def _observe(training: _Training, out: Observation) -> None:
    inputs = training.inputs
    for lane in range(len(out)):
        view = training.group.systems[lane].seen
        fill(inputs, view)
        for i in range(view.k):
            for j in range(WIDTH):
                out[lane, i * WIDTH + j] = inputs.rows[i, j]
        out[lane, -1] = 0
        if inputs.warm and not training.shaped:
            inputs.values.server_values(view, inputs.work)
            out[lane, -1] = -(inputs.admission.min() + inputs.work.sum()) / training.reward_unit


@jit
def _shaping(training: _Training, actions: Ints, out: Floats) -> None:
    share, rate = training.share, training.rate
    for lane in range(len(out)):
        system = training.group.systems[lane]
        server, service = actions[lane], system.service[actions[lane]]
        pooled, idling, offset = 0.0, 0.0, system.seen.rng.random()
        for i in range(len(share)):
            pooled += share[i] * system.backlog[i]
        for stratum in range(_STRATA):
            gap = -np.log1p(-(stratum + offset) / _STRATA) / rate
            real, ideal = 0.0, max(pooled + share[server] * service - gap, 0.0)
            for i in range(len(share)):
                real += share[i] * max(system.backlog[i] + service * (i == server) - gap, 0.0)
            idling += (real - ideal) * (rate * (real + ideal) / 2 + 1)
        idling *= training.mean_weight / (_STRATA * (1 - training.load))
        out[lane] = training.slope * (system.weight * pooled - idling)


class TrainingEnv(DispatchVecEnv):
    def __init__(self, scenario: Scenario, inputs: Inputs, num_envs: int, episode_length: int) -> None:
        super().__init__(scenario, num_envs, episode_length)
        self.observation_space = gym.spaces.Box(-HIGHEST, HIGHEST, (scenario.k * WIDTH + 1,), np.float32)
        slopes, speed = {cost.slope for cost in scenario.costs}, 1 / inputs.mean_service
        poolable = all(s.discipline == "fcfs" and not s.service for s in scenario.servers) and len(slopes) == 1
        shaped = inputs.warm and inputs.sees_sizes and poolable and None not in slopes
        self._training = _Training(
            group=self.lanes.group,
            inputs=inputs,
            shaped=shaped,
            share=speed / speed.sum(),
            slope=slopes.pop() or 0.0,
            mean_weight=inputs.weight_unit,
            rate=scenario.rate,
            load=scenario.load,
            reward_unit=inputs.cost_unit * (1 if shaped else 10) / max(1 - scenario.load, 0.01),
        )

    def _observations(self) -> Observation:
        out = np.empty((self.num_envs, self.lanes.k * WIDTH + 1), np.float32)
        _observe(self._training, out)
        return out

    def _start(self, seeds: Any = ()) -> Observation:
        super()._start(seeds)
        return self._observations()

    def _step(self) -> tuple[Observation, Floats]:
        bonus = np.zeros(self.num_envs)
        if self._training.shaped:
            _shaping(self._training, self._actions, bonus)
        rewards = super()._step()[1]
        return self._observations(), (rewards + bonus) / self._training.reward_unit
