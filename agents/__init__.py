"""What is learned. Only `sb3`, `vec_env` and training a network import torch; loading and scoring an agent do not."""

from functools import partial
from typing import TYPE_CHECKING

from ..envs import moved
from .learner import Checkpoint, Learner, Settings, Task
from .saving.agent import Agent, load_agent
from .shaping.wrappers import ShapedRewards, VectorShapedRewards

__all__ = ["Agent", "Checkpoint", "Learner", "Settings", "ShapedRewards", "Task", "VectorShapedRewards", "load_agent"]

if not TYPE_CHECKING:  # a type checker would then take any name
    __getattr__ = partial(moved.old_attribute, __name__)
