"""The warm start, for your own Stable-Baselines3 script. Importing this imports torch."""

from .policies import WarmStartPolicy, WarmStartQPolicy
from .training_env import WarmStartEnv
from .vec_env import DispatchVecEnv

__all__ = ["DispatchVecEnv", "WarmStartEnv", "WarmStartPolicy", "WarmStartQPolicy"]
