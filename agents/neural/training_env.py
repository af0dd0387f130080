"""The problem as PPO and DQN meet it: inputs for observations, and rewards with less noise.

A row of observations holds the servers' inputs, then the analytic part of the critic. Shaping by a potential
equals a critic that starts at it, with the noise of the next job taken out; so with shaping that part is zero.
"""

import math
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from numpy.typing import NDArray

from ...analytic.bands.values import BandValues
from ...analytic.catalogue import make_policy
from ...analytic.policy import Policy
from ...analytic.values import ValueFunction
from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Ints, Ints2, Struct
from ...envs.engine import arrange_new_batch
from ...envs.engine.guards import Compiled, require_fit
from ...envs.engine.view import Rule, needs_of
from ...envs.errors import InputError, check_count
from ...envs.gym.asking import warn_caller
from ...envs.gym.observations import HIGHEST, Observation
from ...envs.gym.replications import Group
from ...envs.scenario import Scenario
from ...envs.scenario.loading import ScenarioLike, load_scenario
from ...envs.trials.seeds import SCALING_SEED
from ..learner import Weights
from ..saving.agent import Agent
from ..sb3_training.vec_env import DispatchVecEnv
from ..selection.warm_starts import AUTO, default_warm_start
from ..shaping.drift import DriftShaper, drift_applies
from ..shaping.shaper import Potential, Shaper, pooled_if_chosen, true_state_values
from .fleet_inputs import GONE
from .inputs import FEATURES, PRIOR, REGRET, WORK, Inputs, fill, make_inputs, note_choice, row_width
from .tally import Tally
from .torch_policies import Scaling, heads_of

_TRIAL_ENVS, _TRIAL_STEPS, _HORIZON = 32, 800, 100
_USUAL_REGRET, _USUAL_SPREAD = 0.5, 0.5
_MADE_WITH = "made_with"
_MOST_COPIES = 2**17  # of the inputs, one for each dispatcher in each environment; each takes about 20 kB
_LEAST_SPREAD = 0.25  # an input that hardly varies under the warm start may vary under another policy


class _Readers(Struct):
    group: Group
    inputs: list[Inputs]  # of each dispatcher in each rep
    dispatchers: int
    listed: Ints2  # in each rep, the server that each action stands for


@jit
def _observe(readers: _Readers, out: Observation) -> None:
    """A job that is gone needs no choice, so it gets its dispatcher's last rows again, with a flag."""
    for rep in range(len(out)):
        system = readers.group.systems[rep]
        view = system.seen
        inputs = readers.inputs[rep * readers.dispatchers + view.dispatcher]
        if inputs.follows:
            arrange_new_batch(inputs.leader, system)
        if not view.gone:
            index = view.index
            view.index = view.turn if system.plan.queues else index
            fill(inputs, view)
            view.index = index
        width = (out.shape[1] - 1) // len(inputs.listed)
        for n, i in enumerate(inputs.listed):
            readers.listed[rep, n] = i
            for j in range(width):
                out[rep, n * width + j] = inputs.rows[i, j]
            if view.gone:
                out[rep, n * width + GONE] = 1
        out[rep, -1] = 0


@jit
def _note_choices(readers: _Readers, servers: Ints) -> None:
    for rep in range(len(servers)):
        view = readers.group.systems[rep].seen
        if not view.gone:
            note_choice(readers.inputs[rep * readers.dispatchers + view.dispatcher], view, servers[rep])


class TrainingEnv(DispatchVecEnv):
    """Rewards are (the shaped or true reward - `reward_offset`) / `reward_unit`. An action is a row of the inputs."""

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        num_envs: int,
        episode_length: int,
        shaping: bool = True,
        critic: bool = True,
        potential: Potential = "auto",
        imagine: bool = True,
    ) -> None:
        require_fit(inputs, scenario)
        dispatchers = scenario.dispatcher.count
        if dispatchers > 1 and check_count("num_envs", num_envs) * dispatchers > _MOST_COPIES:
            raise InputError(
                f"{num_envs:,} environments of {dispatchers:,} dispatchers need more than {_MOST_COPIES:,} copies of "
                "the inputs; lower num_envs, or use the agent search or auto"
            )
        super().__init__(scenario, num_envs, episode_length, track_jobs=needs_of(inputs).counts)
        self.width = row_width(scenario)
        self.choices = choices = len(inputs.listed)
        self.observation_space = gym.spaces.Box(-HIGHEST, HIGHEST, (choices * self.width + 1,), np.float32)
        self.action_space = gym.spaces.Discrete(choices)
        self._readers = _Readers(
            group=self.replications.group,
            inputs=[inputs.fork() for _ in range(num_envs * dispatchers)],
            dispatchers=dispatchers,
            listed=np.zeros((num_envs, choices), np.int64),
        )
        self._on_fleet = inputs.on_fleet
        self.listed = self._readers.listed
        self._shaper: Shaper | DriftShaper | None = None
        pooled = None
        if (shaping or critic) and (inputs.warm or inputs.follows):
            # The value of bands holds the pooled one, and also knows what unequal queues are worth.
            if not (potential == "auto" and isinstance(inputs.values, BandValues)):
                pooled = pooled_if_chosen(scenario, potential)
            values = pooled or true_state_values(scenario) or (inputs.values if inputs.warm else None)
            if shaping and not imagine and isinstance(values, ValueFunction) and drift_applies(scenario, values):
                self._shaper = DriftShaper(self.replications, values)
            elif values:
                self._shaper = Shaper(self.replications, values, inputs.follows, imagine)
        self._shaping, self._pooled = shaping, pooled is not None
        self.reward_offset, self.reward_unit = 0.0, inputs.cost_unit / max(1 - scenario.load, 0.01)
        self.potential_offset, self.potential_scale = 0.0, 1.0
        self.tally = Tally()

    def _observations(self) -> Observation:
        out = np.empty((self.num_envs, self.choices * self.width + 1), np.float32)
        _observe(self._readers, out)
        if isinstance(self._shaper, Shaper) and not self._shaping:
            out[:, -1] = (self.potential_offset - self.potential_scale * self._shaper.heights()) / self.reward_unit
        return out

    def _start(self, seeds: Any = (), starts: Any = ()) -> Observation:
        super()._start(seeds, starts)
        if self._shaper and seeds:
            self._shaper.seed(seeds[0])
        return self._observations()

    def step_async(self, actions: Any) -> None:
        if self.choices < self.replications.k or self._on_fleet:
            rows = np.asarray(actions)
            if rows.shape != (self.num_envs,) or rows.dtype.kind not in "iu" or (rows // self.choices).any():
                raise InputError(f"need {self.num_envs} places in the shortlist, each from 0 to {self.choices - 1}")
            actions = self.listed[np.arange(self.num_envs), rows]
        super().step_async(actions)

    def action_masks(self) -> NDArray[np.bool_]:
        """For each copy, the places whose servers have room. Under a hold all do."""
        masks = np.take_along_axis(super().action_masks(), self.listed, axis=1)
        return np.asarray(masks | ~masks.any(1, keepdims=True))

    def action_of(self, policy: Compiled | Rule) -> Ints:
        """The action of a built policy, or of its rule, for each copy's job in hand.

        With a shortlist that is the place of the policy's server, or, with a warning, the first place if the server is
        not listed.
        """
        matches = self.listed == super().action_of(policy)[:, None]
        if self.choices < self.replications.k and not matches.any(1).all():
            warn_caller(
                "the policy chose a server that is not in the shortlist, so action_of gives the first that is; "
                "make the environment without a shortlist"
            )
        return np.asarray(matches.argmax(1))

    def _step_in_parts(self) -> tuple[Observation, Floats, Floats]:
        """The observations, the true rewards, and what shaping by the whole potential adds to them."""
        shaper = self._shaper if self._shaping else None
        bonus = shaper.before(self._actions) if shaper else np.zeros(self.num_envs)
        if self._on_fleet:
            self.replications.require_reset()
            _note_choices(self._readers, self._actions)
        rewards = super()._step()[1]
        self.tally.real += self.num_envs
        self.tally.imagined += self.num_envs * shaper.imagines if shaper else 0
        self.tally.paid -= float(rewards.sum())
        return self._observations(), rewards, bonus + shaper.after() if shaper else bonus

    def _step(self) -> tuple[Observation, Floats]:
        observations, rewards, bonus = self._step_in_parts()
        return observations, (rewards + self.potential_scale * bonus - self.reward_offset) / self.reward_unit

    def rows(self, observations: Observation) -> Observation:
        """The servers' inputs; shape (..., choices, width)."""
        return observations[..., :-1].reshape(*observations.shape[:-1], -1, self.width)


class WarmStartEnv(TrainingEnv):
    """The native VecEnv for `WarmStartPolicy` and `WarmStartQPolicy`.

    A short trial of the warm start, the same in every run, sets the scales of the prior and of the rewards.
    So hyperparameters carry over between scenarios and units.

    Args:
        scenario: What to learn.
        warm_start: A policy or its name, "auto" for the default one, or None for a cold start.
        num_envs: Copies that step together.
        episode_length: Jobs between their restarts.
        shaping: Shape the rewards by the potential.
        critic: Without shaping, start the critic at the potential.
        potential: "pooled", "value" or "auto".
        softness: More makes the prior flatter.
        rescale: Take regrets relative to the job's admission cost, and flatten the potential to about the
            value of a good policy.
        shortlist: With more servers than this, only so many are observed, and an action is a place among them.
        trial: Without it the scales are the usual ones, which is enough for a learner that does not read the rewards.
        imagine: Whether shaping may try next arrivals on a copy of the system. Without that it takes their noise out
            by formulas where it can, and only real jobs are ever simulated.

    Attributes:
        scaling: Each input's mean and spread in the trial, for the policies' argument of that name.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        warm_start: str | Policy | None = AUTO,
        num_envs: int = 256,
        episode_length: int = 4096,
        *,
        shaping: bool = True,
        critic: bool = True,
        potential: Potential = "auto",
        softness: float = 1.0,
        rescale: bool = False,
        shortlist: int | None = None,
        trial: bool = True,
        imagine: bool = True,
    ) -> None:
        scenario = load_scenario(scenario)
        if warm_start == AUTO:
            warm_start = default_warm_start(scenario)[0]
        start = make_policy(warm_start, scenario) if isinstance(warm_start, str) else warm_start
        self._shortlist = 0 if shortlist is None else check_count("shortlist", shortlist, least=2)
        inputs, uses = make_inputs(scenario, start, shortlist), (shaping, critic, potential, imagine)
        self._warm_start, self._relative = warm_start, rescale
        inputs.relative = rescale
        run = _Trial(TrainingEnv(scenario, inputs, _TRIAL_ENVS, _TRIAL_STEPS, *uses), bool(start)) if trial else None
        regret = run.regret() if run else _USUAL_REGRET
        self.softness = inputs.softness = softness * (regret / 3 if inputs.warm and regret else 1.0)
        super().__init__(scenario, inputs, num_envs, episode_length, *uses)
        # A saved model or policy keeps its observation space, and so shows what its inputs meant.
        vars(self.observation_space)[_MADE_WITH] = {
            "warm_start": start.name if start else None,
            "rescale": bool(rescale),
            "softness": self.softness,
        }
        self.scaling: Scaling = [0.0] * self.width, [_USUAL_SPREAD] * self.width
        if run:
            self._scale(run, scenario, rescale)
            self.tally += Tally(trial=run.tally.real, imagined=run.tally.imagined)

    def _scale(self, trial: "_Trial", scenario: Scenario, rescale: bool) -> None:
        self.scaling = trial.scaling()
        # A shared server charges for a dispatch long after it, and only the whole potential tells of that in time.
        if rescale and not any(server.shares for server in scenario.servers):
            # A good policy lets short jobs pass long ones, which the pooled queue cannot. So its value is flatter,
            # by about the factor that the variance of the sizes brings into the Pollaczek-Khinchine formula.
            self.potential_scale = 1 / (1 + scenario.size.scv) if self._pooled else trial.quietest_multiple()
        returns = trial.returns + self.potential_scale * trial.bonuses
        self.reward_offset, self.potential_offset = float(returns.mean()) / _HORIZON, -trial.level * self.reward_unit
        self.reward_unit = float(returns.std()) or self.reward_unit

    def agent(self, model: Any) -> Agent:
        """Turn a model into an agent to save, or to simulate without torch.

        Args:
            model: One that was trained here, with a `WarmStartPolicy` or a `WarmStartQPolicy`, or that policy alone.

        Returns:
            The agent that takes the model's most likely action.

        Raises:
            InputError: If the warm start was given as a built policy, since an agent keeps it by name. Also if the
                model learned from observations that a wrapper had changed, as `VecNormalize` does.
        """
        if isinstance(self._warm_start, Policy):
            raise InputError("an agent keeps its warm start by name; give WarmStartEnv a name such as fpi:split=0.7")
        return Agent(self._warm_start, self.weights(model))

    def weights(self, model: Any) -> Weights:
        """Export a model's actor.

        Args:
            model: One that was trained here, with a `WarmStartPolicy` or a `WarmStartQPolicy`.

        Returns:
            The arrays of a checkpoint, which are the actor's layers and the settings that its inputs depend on.
        """
        _require_own_observations(model)
        self._warn_of_other_inputs(model)
        numbers = {"softness": self.softness, "relative": self._relative, "shortlist": self._shortlist}
        return heads_of(model).export() | {name: np.array([number], float) for name, number in numbers.items()}

    def _warn_of_other_inputs(self, model: Any) -> None:
        here = vars(self.observation_space)[_MADE_WITH]
        there = getattr(getattr(model, "policy", model).observation_space, _MADE_WITH, here)
        same = {name: there[name] == here[name] for name in here}
        same["softness"] = math.isclose(there["softness"], here["softness"], rel_tol=1e-6)
        if changes := [f"{name} was {there[name]} and is {here[name]}" for name in here if not same[name]]:
            warn_caller(
                f"the model was built on another WarmStartEnv ({'; '.join(changes)}), so the agent decides as the "
                "model does here, and not as it did there; for that, give this one the same scenario and arguments"
            )


def _require_own_observations(model: Any) -> None:
    """`VecNormalize` scales and clips each server's inputs differently, which weights that all share cannot do."""
    heads, last = heads_of(model), getattr(model, "_last_obs", None)
    altered = bool(heads.altered) or (last is not None and heads.are_altered(torch.as_tensor(last)))
    layer = getattr(model, "env", None)
    while layer is not None:
        altered |= bool(vars(layer).get("norm_obs"))
        layer = vars(layer).get("venv")
    if altered:
        raise InputError(
            "the model reads observations that VecNormalize or another wrapper has changed, and an agent cannot copy "
            'that; train with VecNormalize(env, norm_obs=False), and scale by policy_kwargs={"scaling": env.scaling}'
        )


class _Trial:
    """A short run under the warm start, or under the least work."""

    def __init__(self, env: TrainingEnv, warm: bool) -> None:
        observations = env._start(range(SCALING_SEED, SCALING_SEED + env.num_envs))
        seen, parts = [], []
        for _ in range(_TRIAL_STEPS):
            seen.append(observations)
            rows = env.rows(observations)
            env.step_async(rows[..., PRIOR].argmax(1) if warm else rows[..., WORK].argmin(1))
            observations, *rewards = env._step_in_parts()
            parts.append(rewards)
        states, self.tally = np.concatenate(seen), env.tally
        self.rows, self.level = env.rows(states), float(states[:, -1].mean())  # the level is the critic's
        sums = np.reshape(parts, (-1, _HORIZON, 2, env.num_envs))[2:].sum(1)
        self.returns, self.bonuses = sums[:, 0].ravel(), sums[:, 1].ravel()  # over the horizon

    def regret(self) -> float:
        """The mean regret of the second choice. A rare huge job must not set it."""
        regret = np.expm1(2 * np.sort(self.rows[..., REGRET])[:, :2][:, -1].astype(float))
        return float(np.minimum(regret, np.quantile(regret, 0.95)).mean())

    def quietest_multiple(self) -> float:
        """The share of the potential that leaves the least variance in the returns."""
        (variance, covariance), _ = np.cov(self.bonuses, self.returns)
        return float(np.clip(-covariance / variance, 0, 1)) if variance > 0 else 1.0

    def scaling(self) -> Scaling:
        """The inputs from the warm start are scaled already, by the softness."""
        rows = self.rows[::7].reshape(-1, self.rows.shape[-1]).astype(float)
        mean, spread = rows.mean(0), np.maximum(rows.std(0), _LEAST_SPREAD)
        mean[FEATURES], spread[FEATURES] = 0, 1
        return mean.tolist(), spread.tolist()
