"""PPO whose actor and critic are each an analytic part plus a correction that starts at zero."""

from collections.abc import Callable, Sequence

from stable_baselines3 import PPO

from ..analytic.catalogue import make_policy
from ..envs.scenario import Scenario
from .agent import Agent
from .fitting import fit
from .learner import Checkpoint, Task
from .neural import PPOSettings
from .policies import WarmStartPolicy

_WarmPolicy = WarmStartPolicy  # the name in models that the first release pickled
NUM_ENVS = PPOSettings().num_envs


def run(task: Task, job_seeds: Sequence[int] = ()) -> None:
    names = {"n_steps", "batch_size", "n_epochs", "gae_lambda", "ent_coef", "clip_range"}
    fit(task, PPO, WarmStartPolicy, task.settings.model_dump(include=names), job_seeds)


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
    settings = PPOSettings(num_envs=len(job_seeds), checkpoints=max(steps, 1), stride=64 * len(job_seeds))
    run(Task(scenario, start, settings, steps, seed, 0, show), job_seeds)
