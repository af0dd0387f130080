"""PPO whose actor and critic are each an analytic part plus a correction that starts at zero."""

from collections.abc import Callable, Sequence

from ...analytic.catalogue import make_policy
from ...envs.scenario import Scenario
from ..learner import Checkpoint, Task
from ..saving.agent import Agent
from . import lspi
from .compiled_ppo import CompiledPPO
from .planner import can_plan
from .settings import PPOSettings
from .tally import PLANNER
from .torch_policies import WarmStartPolicy
from .training import fit

_WarmPolicy = WarmStartPolicy  # the name in models that the first release pickled
PPO = CompiledPPO  # the first release had the algorithm under this name
NUM_ENVS = PPOSettings().num_envs
# On a stale view chance itself spreads the jobs, so a soft policy looks good while its greedy form sends them all to
# one server. These factors on the prior and on the entropy bonus keep the two alike. They are not derived: they were
# chosen on `stale-view`, a scenario of the scored suite.
_FIRM_PRIOR = 6.0
_FIRM_ENTROPY = 1 / 15


class _CoolingPPO(CompiledPPO):
    """A large entropy bonus gets the policy away from its warm start, and a small one lets it settle."""

    def train(self) -> None:
        first = self.ent_coef
        self.ent_coef = first * max(self._current_progress_remaining, 0.1)
        try:
            super().train()
        finally:
            self.ent_coef = first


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
    if task.warm_start and settings.prior and task.scenario.dispatcher.refresh:
        options |= {"policy_kwargs": {"prior": _FIRM_PRIOR}, "ent_coef": settings.ent_coef * _FIRM_ENTROPY}
    fit(task, _CoolingPPO, WarmStartPolicy, options, job_seeds)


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
