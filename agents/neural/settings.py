"""The hyperparameters of PPO, DQN and `lspi`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...envs.settings import Count, NonNegative, Number, Positive, Probability
from ..learner import Settings
from ..shaping.shaper import Potential


class NeuralSettings(Settings):
    """The hyperparameters that PPO and DQN share.

    The first six are ways to use the warm start. Without one, none of them does anything.

    Attributes:
        features: The networks read each server's admission cost and value.
        prior: The scores start at the warm start's, and not at zero.
        critic: The critic starts at the warm start's value, or at the potential.
        shaping: The rewards are shaped by the potential.
        cloning: The actor is first fitted to the warm start's decisions.
        rescale: Regrets are relative to the job's admission cost, and the potential is flattened to about the value of
            a good policy.
        potential: "value" for the warm start's value, or "pooled" for that of all the servers pooled into one. "auto"
            is pooled where that applies and the cost grows at least linearly, except from `bands`, whose value holds
            the pooled one.
        softness: More makes the prior flatter.
        cloning_steps: The decisions that `cloning` fits. They count as steps.
        hidden: The units in each of the two hidden layers.
        shortlist: The most servers that are scored for a job.
        num_envs: The copies of the environment that step together.
        episode_length: The jobs between their restarts.
        learning_rate: Adam's first step size. It falls linearly to a fiftieth of this.
        gamma: The discount per job.
        checkpoints: The most checkpoints that a run's steps are divided among.
        stride: Checkpoints, the last one too, fall on multiples of this many steps.
    """

    features: bool = True
    prior: bool = True
    critic: bool = True
    shaping: bool = True
    cloning: bool = False
    rescale: bool = True

    potential: Potential = "auto"
    softness: Positive = 3.0
    cloning_steps: Annotated[Count, Field(le=10**6)] = 16_384
    hidden: Annotated[Count, Field(le=1024)] = 32
    shortlist: Annotated[Count, Field(ge=2)] = 8
    num_envs: Annotated[Count, Field(le=16_384)] = 128
    episode_length: Count = 4096
    learning_rate: Annotated[Positive, Field(le=1)] = 1e-2
    gamma: Annotated[Number, Field(ge=0, lt=1)] = 0.99
    checkpoints: Count = 12
    stride: Count = 16_384


class PPOSettings(NeuralSettings):
    """The hyperparameters of PPO, beside those of `NeuralSettings`.

    Attributes:
        planning: Where the scenario allows it, learn as the agent `lspi` does, with the model. A warm start must then
            have a value function, and `critic` must be on. "auto" plans only from a warm start, and true also from
            none. `gamma`, `gae_lambda`, `ent_coef`, `firmness`, `shaping` and `potential` then do nothing.
        n_steps: The steps of each environment in a rollout. A round takes `n_steps` × `num_envs` jobs, and with
            planning half of those are the critic's.
        batch_size: The states in a minibatch; half as many with planning.
        n_epochs: The passes over a rollout in each update.
        gae_lambda: The λ of generalised advantage estimation. Less trusts the critic more, and the rewards less.
        ent_coef: The weight of the entropy bonus, which falls linearly to a tenth of this. The entropy is relative to
            the untrained policy, so from a warm start the bonus is minus the KL divergence from the prior. Except
            from `bands`, it fades to the plain entropy after 50,000 steps.
        firmness: The prior's weight in the scores. More explores less, and is slower to leave a poor warm start.
        clip_range: How far the ratio of an action's new probability to its old one may go from 1, and still gain.
    """

    planning: bool | Literal["auto"] = "auto"
    n_steps: Annotated[Count, Field(ge=2, le=4096)] = 16
    batch_size: Annotated[Count, Field(ge=2)] = 512
    n_epochs: Count = 2
    gae_lambda: Probability = 0.7
    ent_coef: NonNegative = 0.15
    firmness: Annotated[Positive, Field(le=100)] = 2.0
    clip_range: Positive = 0.2


class LSPISettings(NeuralSettings):
    """The hyperparameters of `lspi`, beside those of `NeuralSettings`.

    It reads no rewards, so `critic`, `shaping`, `potential` and `gamma` must keep their defaults.

    Attributes:
        n_steps: A round takes `n_steps` × `num_envs` jobs. Half are the planner's, and half give the network's states.
        batch_size: Twice the states in a minibatch.
        n_epochs: The passes over a round's states. The first rounds are shorter, and get more.
        clip_range: How far the ratio of an action's new probability to its old one may go from 1, and still gain.
    """

    n_steps: Annotated[Count, Field(ge=2, le=4096)] = 16
    batch_size: Annotated[Count, Field(ge=2)] = 512
    n_epochs: Count = 2
    clip_range: Positive = 0.2

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("critic", "shaping", "potential", "gamma"):
            if getattr(self, name) != NeuralSettings.model_fields[name].default:
                raise ValueError(f"{name} does nothing for lspi, which learns from the model and not from rewards")
        return self


class DQNSettings(NeuralSettings):
    """The hyperparameters of DQN, beside those of `NeuralSettings`.

    Attributes:
        n_steps: The rewards in a return, before the target network's estimate takes over.
        batch_size: The transitions in a minibatch.
        buffer_size: The transitions that the replay buffer holds; at least 2 × `num_envs` × `n_steps`.
        train_freq: The steps of each environment between updates.
        gradient_steps: The minibatches in an update.
        tau: The share of the way that the target network moves to the online one, at each update.
        exploration: The first chance of a random server. It falls linearly to a fifth of this.
        advantage_scale: The weight of the servers' scores in Q, beside the state's value.
    """

    n_steps: Annotated[Count, Field(le=100)] = 3
    batch_size: Annotated[Count, Field(le=2**16)] = 256
    buffer_size: Annotated[Count, Field(le=10**7)] = 131_072
    train_freq: Count = 4
    gradient_steps: Count = 4
    tau: Annotated[Positive, Field(le=1)] = 0.1
    exploration: Probability = 0.3
    advantage_scale: Positive = 0.04

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.buffer_size < (least := 2 * self.num_envs * self.n_steps):
            raise ValueError(f"buffer_size must be at least 2 × num_envs × n_steps, which is {least:,}")
        return self
