"""The hyperparameters of PPO and DQN."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...envs.settings import Count, NonNegative, Number, Positive, Probability
from ..learner import Settings
from ..shaping.shaper import Potential


class NeuralSettings(Settings):
    # The ways to use the warm start. Without one, none of them does anything.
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
    shortlist: Annotated[Count, Field(ge=2)] = 8  # the most servers that are scored for a job
    num_envs: Annotated[Count, Field(le=16_384)] = 128
    episode_length: Count = 4096
    learning_rate: Annotated[Positive, Field(le=1)] = 1e-2
    gamma: Annotated[Number, Field(ge=0, lt=1)] = 0.99
    checkpoints: Count = 12
    stride: Count = 16_384  # checkpoints, the last one too, fall on multiples of this many steps


class PPOSettings(NeuralSettings):
    planning: bool = True  # a way to start the critic, so `critic` must be on too
    n_steps: Annotated[Count, Field(ge=2, le=4096)] = 16
    batch_size: Annotated[Count, Field(ge=2)] = 512
    n_epochs: Count = 2
    gae_lambda: Probability = 0.7
    ent_coef: NonNegative = 0.15  # without it the policy hardens into its warm start, and never leaves it
    clip_range: Positive = 0.2


class DQNSettings(NeuralSettings):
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
