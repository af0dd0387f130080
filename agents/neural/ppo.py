"""PPO whose actor and critic are each an analytic part plus a correction that starts at zero."""

from collections.abc import Callable, Sequence

import numpy as np

from ...analytic.bands.values import BandValues
from ...analytic.catalogue import make_policy
from ...envs.scenario import Scenario
from ..learner import Checkpoint, Task
from ..saving.agent import Agent
from . import lspi
from .backprop import CompiledHeads, Singles
from .compiled_ppo import CompiledPPO
from .planner import can_plan
from .settings import PPOSettings
from .tally import PLANNER, resumes_earlier_release
from .torch_policies import WarmStartPolicy
from .training import fit

_WarmPolicy = WarmStartPolicy  # the name in models that the first release pickled
PPO = CompiledPPO  # the first release had the algorithm under this name
NUM_ENVS = PPOSettings().num_envs
_ANCHORED_STEPS = 50_000
_EARLIER_STALE_BONUS = 1 / 15  # the share of `ent_coef` that earlier releases used on a stale view


class _CoolingPPO(CompiledPPO):
    """A large entropy bonus keeps the policy exploring, and a small one lets it settle."""

    def train(self) -> None:
        first = self.ent_coef
        self.ent_coef = first * max(self._current_progress_remaining, 0.1)
        try:
            super().train()
        finally:
            self.ent_coef = first


class _AnchoredPPO(_CoolingPPO):
    """The bonus pulls towards the untrained policy, which with no warm start is the uniform one.

    A pull to the uniform one would wear a prior away wherever the rewards say little, and leave the choice to noise.
    """

    def _anchors(self, heads: CompiledHeads, observations: Singles) -> Singles:
        return heads.priors(observations)


class _FadingPPO(_AnchoredPPO):
    """The anchor fades in a long run, so that the policy can go far from a rough warm start."""

    def _anchors(self, heads: CompiledHeads, observations: Singles) -> Singles:
        return heads.priors(observations) * np.float32(min(_ANCHORED_STEPS / self.num_timesteps, 1) ** 2)


def _plans(task: Task) -> bool:
    """A resumed run goes on as it began."""
    if task.resume:
        return PLANNER in task.resume.state
    settings, start = task.settings, task.warm_start
    asked = settings.planning and settings.critic if start else settings.planning is True
    return bool(asked) and can_plan(task.scenario, start)


def run(task: Task, job_seeds: Sequence[int] = ()) -> None:
    """Train PPO, or else `lspi` where the settings ask for planning and it applies.

    Without planning, `job_seeds` may give each environment a seed in place of the task's.
    """
    if _plans(task):
        lspi.run(task)
        return
    settings = task.settings
    options = settings.model_dump(include={"n_steps", "n_epochs", "gae_lambda", "ent_coef", "clip_range"})
    options["batch_size"] = min(settings.batch_size, settings.n_steps * settings.num_envs)
    has_prior, earlier = task.warm_start is not None and settings.prior, resumes_earlier_release(task)
    if has_prior:
        options["policy_kwargs"] = {"prior": settings.firmness}  # a checkpoint that is resumed holds its own
    if has_prior and earlier and task.scenario.dispatcher.refresh:
        options["ent_coef"] *= _EARLIER_STALE_BONUS
    # Good policies lie near bands, and in a long run noise would lead away from it.
    near = task.warm_start is not None and isinstance(task.warm_start.values, BandValues)
    fit(task, _CoolingPPO if earlier else _AnchoredPPO if near else _FadingPPO, WarmStartPolicy, options, job_seeds)


def learn(
    scenario: Scenario,
    warm_start: str | None,
    steps: int,
    seed: int,
    job_seeds: list[int],
    watch: Callable[[int, Agent], None],
) -> None:
    """Train with no selection. `watch` gets the agent at the start and after each 64 steps of every environment."""

    def show(checkpoint: Checkpoint) -> None:
        watch(checkpoint.steps, Agent(warm_start, checkpoint.weights))

    start = make_policy(warm_start, scenario) if warm_start else None
    settings = PPOSettings(
        planning=False, num_envs=len(job_seeds), checkpoints=max(steps, 1), stride=64 * len(job_seeds)
    )
    run(Task(scenario, start, settings, steps, seed, 0, show), job_seeds)
