"""What PPO and DQN share: the environment, behaviour cloning, checkpoints and resuming."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from ...envs.errors import InputError
from ...envs.scenario import Scenario
from ..learner import Checkpoint, Task, Weights
from ..sb3_training.loop import MISFIT, TrainingLoop, model_seed, model_state, one_thread, restore_model, stream_seed
from .inputs import PRIOR, row_width
from .planning_ppo import PlanningPPO
from .settings import NeuralSettings
from .tally import Tally, resumes_earlier_release, tally_of
from .torch_policies import heads_of
from .training_env import WarmStartEnv

_CLONING_BATCH, _CLONING_EPOCHS, _LABEL_SMOOTHING = 512, 10, 0.1
_MOST_BYTES = 8 << 30


def fit(
    task: Task, algorithm: Any, policy: Any, options: dict[str, Any], job_seeds: Sequence[int] = (), **problem: Any
) -> None:
    """Train for the task's steps, rounded up to a stride and a rollout.

    `options` go to the algorithm, and `problem` to the environment, in place of the task's settings.
    """
    settings: NeuralSettings = task.settings
    # A run of the first release goes on with the inputs that its weights were learned on.
    earlier = task.resume is not None and not task.resume.weights.get("shortlist", np.zeros(1))[0]
    uses = settings.model_dump(include={"num_envs", "episode_length", "shaping", "critic", "potential", "softness"})
    if not earlier:
        uses |= settings.model_dump(include={"rescale", "shortlist"})
    uses |= {"imagine": resumes_earlier_release(task)} | problem
    scored = min(task.scenario.k, uses.get("shortlist", task.scenario.k))
    _require_room(task.scenario, scored, uses["num_envs"], settings, options)
    env = WarmStartEnv(task.scenario, task.warm_start, **uses)
    shape = settings.model_dump(include={"hidden", "features", "prior"})
    shape |= {"optimizer_kwargs": {"eps": 1e-5, "fused": True}, "scaling": None if earlier else env.scaling}
    with one_thread():
        model = algorithm(
            policy,
            env,
            lambda left: settings.learning_rate * max(left, 0.02),
            gamma=settings.gamma,
            seed=model_seed(task),
            device="cpu",
            **options | {"policy_kwargs": shape | options.get("policy_kwargs", {})},
        )
        env._seeds = list(job_seeds) or [stream_seed(task, n) for n in range(env.num_envs)]
        _train(task, model, env)


def _require_room(scenario: Scenario, k: int, envs: int, settings: NeuralSettings, options: dict[str, Any]) -> None:
    stored = 2 * options["buffer_size"] if "buffer_size" in options else envs * options["n_steps"]
    stored *= 2 if "planner" in options else 1  # that PPO replays two rollouts
    stored = max(stored, 2 * settings.cloning * settings.cloning_steps)
    need = 4 * k * (stored * row_width(scenario) + 12 * settings.hidden * min(options["batch_size"], stored))
    if need > _MOST_BYTES:
        raise InputError(
            f"training would take about {need / 2**30:.0f} GB to score {k:,} servers, and the limit is "
            f"{_MOST_BYTES >> 30}; lower shortlist or batch_size, and num_envs for ppo or buffer_size for dqn"
        )


def _train(task: Task, model: BaseAlgorithm, env: WarmStartEnv) -> None:
    earlier = tally_of(task.resume) if task.resume else Tally()

    def snapshot() -> Checkpoint:
        state, tally = model_state(model), env.tally
        if isinstance(model, PlanningPPO):
            state, tally = state | model.extra_state(), tally + model.planner.tally
        state |= (earlier + tally).state() if earlier else {}
        return Checkpoint(model.num_timesteps, env.weights(model), state)

    stride = task.settings.stride
    strides = math.ceil(task.steps / stride)
    interval = math.ceil(strides / task.settings.checkpoints) * stride
    loop = TrainingLoop(model, task, snapshot, strides * stride, interval)
    if task.resume:
        _restore(model, task.resume.state)
    else:
        # Whatever the switches, the first candidate is the warm start itself.
        first = snapshot()
        loop.hand_over(replace(first, weights=first.weights | {"strength": np.ones(1)}))
    if task.settings.cloning and task.warm_start and model.num_timesteps == 0 < task.steps:
        model.num_timesteps = _clone(model, env, task.settings)
        loop.report(due=True)
    loop.run()


def _clone(model: BaseAlgorithm, env: WarmStartEnv, settings: NeuralSettings) -> int:
    """Fit the actor to the warm start's own decisions, and return how many. Smoothed labels leave room to explore."""
    seen: list[Any] = [env.reset()]
    while len(seen) * env.num_envs < settings.cloning_steps:
        seen.append(env.step(env.rows(seen[-1])[..., PRIOR].argmax(1))[0])
    observations = np.concatenate(seen)
    inputs, labels = torch.as_tensor(observations), torch.as_tensor(env.rows(observations)[..., PRIOR].argmax(1))
    heads = heads_of(model)
    optimizer = torch.optim.Adam(heads.actor.parameters(), settings.learning_rate)
    for _ in range(_CLONING_EPOCHS):
        for batch in torch.randperm(len(labels)).split(_CLONING_BATCH):
            scores = heads.forward_actor(inputs[batch])
            loss: Any = torch.nn.functional.cross_entropy(scores, labels[batch], label_smoothing=_LABEL_SMOOTHING)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    return len(labels)


def _restore(model: BaseAlgorithm, state: Weights) -> None:
    # The checkpoints of earlier releases have no buffers. The run's settings have made the same ones again.
    buffers = {f"policy/{name}": buffer.numpy() for name, buffer in model.policy.named_buffers()}
    restore_model(model, buffers | state)
    try:
        if isinstance(model, PlanningPPO):
            model.restore_extra(state)
    except (RuntimeError, ValueError):
        raise InputError(MISFIT) from None
