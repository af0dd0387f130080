"""What is learned. `vec_env` and `ppo` import torch; loading and scoring an agent do not."""

from .agent import load_agent

__all__ = ["load_agent"]
