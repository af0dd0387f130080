"""For your own Stable-Baselines3 script: the chart over the baselines, and the warm start. This imports torch."""

from .callback import BaselineCallback
from .neural.compiled_ppo import CompiledPPO
from .neural.policies import WarmStartPolicy, WarmStartQPolicy
from .neural.training_env import WarmStartEnv
from .vec_env import DispatchVecEnv

__all__ = ["BaselineCallback", "CompiledPPO", "DispatchVecEnv", "WarmStartEnv", "WarmStartPolicy", "WarmStartQPolicy"]
