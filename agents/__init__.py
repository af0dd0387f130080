"""What is learned. Only `sb3`, `vec_env` and training PPO or DQN import torch; loading and scoring an agent do not."""

from .agent import Agent, load_agent
from .learner import Checkpoint, Learner, Settings, Task
from .shaping import ShapedRewards, VectorShapedRewards

__all__ = ["Agent", "Checkpoint", "Learner", "Settings", "ShapedRewards", "Task", "VectorShapedRewards", "load_agent"]
