"""Constants that are saved with a network's weights, and the weights that earlier releases saved without them."""

import inspect
import warnings
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from torch import nn


def _whole_model_is_loading() -> bool:
    """Whether `PPO.load` or its like is at work. That builds the policy from the file's own `policy_kwargs`."""
    # If the library builds `load` in another way, no frame matches, and the only harm is a needless warning.
    load = getattr(inspect.unwrap(BaseAlgorithm.load), "__code__", None)
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not load:
        frame = frame.f_back
    return frame is not None


class Buffered(nn.Module):
    """A module that keeps its own buffers when it is given weights that have none."""

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        own = dict(self.named_buffers(prefix.removesuffix("."), recurse=False))
        has_weights = all(name in state_dict for name, _ in self.named_parameters(prefix.removesuffix(".")))
        if has_weights and not own.keys() & state_dict.keys():
            state_dict |= own  # torch gives each module a copy of the caller's dict
            if not _whole_model_is_loading():
                warnings.warn(
                    "these weights lack their input scaling, as those of dispatchgym 0.2 and earlier do, so they "
                    "decide as before only in a policy with the same policy_kwargs (scaling, features and prior); "
                    "build it with those, or open the whole model with PPO.load or DQN.load, and save it again",
                    stacklevel=1,
                )
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
