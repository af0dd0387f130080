"""An optimiser's step without its preamble, which for small networks takes longer than the step itself."""

from collections.abc import Callable
from typing import Any

import torch
from torch.optim.adam import adam


def quick_step(optimizer: Any) -> Callable[[], object]:
    """The same as `optimizer.step`, for as long as its settings, such as the learning rate, stay the same.

    Only a plain Adam that has taken a step before is quickened.
    """
    group, state = optimizer.param_groups[0], optimizer.state
    parameters = group["params"]
    plain = type(optimizer) is torch.optim.Adam and len(optimizer.param_groups) == 1 and group["fused"]
    if not plain or group["amsgrad"] or group["weight_decay"] or not all(state.get(one) for one in parameters):
        return lambda: optimizer.step()
    values = [parameter.detach() for parameter in parameters]
    means, squares, steps = ([state[one][key] for one in parameters] for key in ("exp_avg", "exp_avg_sq", "step"))
    settings = {key: group[key] for key in ("amsgrad", "lr", "weight_decay", "eps", "maximize", "fused")}
    settings["beta1"], settings["beta2"] = group["betas"]
    return lambda: adam(values, [one.grad for one in parameters], means, squares, [], steps, **settings)
