"""PPO, DQN and `lspi`: a network that corrects the warm start, and its training. Only the training imports torch."""

from .learners import DQN, LSPI, PPO
from .settings import DQNSettings, LSPISettings, NeuralSettings, PPOSettings

__all__ = ["DQN", "LSPI", "PPO", "DQNSettings", "LSPISettings", "NeuralSettings", "PPOSettings"]
