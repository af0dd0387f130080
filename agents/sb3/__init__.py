"""For your own Stable-Baselines3 script: the chart over the baselines, and the warm start. This imports torch."""

from ..neural.compiled_ppo import CompiledPPO
from ..neural.torch_policies import WarmStartPolicy, WarmStartQPolicy
from ..neural.training_env import WarmStartEnv
from ..sb3_training.vec_env import DispatchVecEnv
from .callback import BaselineCallback

__all__ = ["BaselineCallback", "CompiledPPO", "DispatchVecEnv", "WarmStartEnv", "WarmStartPolicy", "WarmStartQPolicy"]
