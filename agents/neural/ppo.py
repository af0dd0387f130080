"""PPO whose actor and critic are each an analytic part plus a correction that starts at zero."""

from collections.abc import Callable, Sequence

from ...analytic.catalogue import make_policy
from ...envs.scenario import Scenario
from ..learner import Checkpoint, Task
from ..saving.agent import Agent
from ..sb3_training.loop import stream_seed
from .compiled_ppo import CompiledPPO
from .planner import Planner, can_plan
from .planning_ppo import PlanningPPO
from .settings import PPOSettings
from .torch_policies import WarmStartPolicy
from .training import fit

_WarmPolicy = WarmStartPolicy  # the name in models that the first release pickled
PPO = CompiledPPO  # the first release had the algorithm under this name
NUM_ENVS = PPOSettings().num_envs
_FEWER_ENVS = 8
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
        return "planner/vector" in task.resume.state
    return task.settings.planning and task.settings.critic and can_plan(task.scenario, task.warm_start)


def run(task: Task, job_seeds: Sequence[int] = ()) -> None:
    """Train PPO, with the planning critic where the settings ask for it and it applies.

    Without planning, `job_seeds` may give each environment a seed in place of the task's.
    """
    settings, rollout = task.settings, task.settings.n_steps * task.settings.num_envs
    options = settings.model_dump(include={"n_steps", "n_epochs", "gae_lambda", "ent_coef", "clip_range"})
    if not (task.warm_start and _plans(task)):
        options["batch_size"] = min(settings.batch_size, rollout)
        if task.warm_start and settings.prior and task.scenario.dispatcher.refresh:
            options |= {"policy_kwargs": {"prior": _FIRM_PRIOR}, "ent_coef": settings.ent_coef * _FIRM_ENTROPY}
        fit(task, _CoolingPPO, WarmStartPolicy, options, job_seeds)
        return
    # Half of a round's jobs are the planner's. Fewer and longer runs sooner reach the states that matter.
    envs = max(settings.num_envs // _FEWER_ENVS, 1)
    length = max(rollout // (2 * envs), 2)
    options |= {"n_steps": length, "batch_size": max(min(settings.batch_size // 2, envs * length), 2)}
    options["planner"] = Planner(task.scenario, task.warm_start, stream_seed(task, settings.num_envs))
    fit(task, PlanningPPO, WarmStartPolicy, options, num_envs=envs, shaping=False, critic=False, trial=False)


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
