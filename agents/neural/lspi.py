"""The planning agent: least-squares policy iteration with the model of the queues, distilled into a network."""

from ..learner import Task
from ..sb3_training.loop import stream_seed
from .planner import Planner
from .planning_ppo import PlanningPPO
from .settings import NeuralSettings
from .torch_policies import WarmStartPolicy
from .training import fit

_FEWER_ENVS = 8


def environments(settings: NeuralSettings) -> int:
    """The network's. Fewer and longer runs sooner reach the states that matter."""
    return max(settings.num_envs // _FEWER_ENVS, 1)


def run(task: Task) -> None:
    """Train the planner and the network in turns. The task's settings are `LSPISettings` or `PPOSettings`."""
    settings = task.settings
    envs = environments(settings)
    length = max(settings.n_steps * settings.num_envs // (2 * envs), 2)  # half of a round's jobs are the planner's
    options = settings.model_dump(include={"n_epochs", "clip_range"})
    options |= {"n_steps": length, "batch_size": max(min(settings.batch_size // 2, envs * length), 2)}
    options["planner"] = Planner(task.scenario, task.warm_start, stream_seed(task, settings.num_envs))
    fit(task, PlanningPPO, WarmStartPolicy, options, num_envs=envs, shaping=False, critic=False, trial=False)
