"""The M/G/1 queue with any cost, batches and setup delays, and one step of policy iteration on static splits."""

from .bounds import ValueBounds, taylor_bounds, value_bounds
from .pieces import Piece
from .queue import Queue
from .series import decay_rate
from .switching import critical_power, settle_switch_off
from .value import QueueValue, delay_moment, delay_transform, value_function, value_generating_function

__all__ = [
    "Piece",
    "Queue",
    "QueueValue",
    "ValueBounds",
    "critical_power",
    "decay_rate",
    "delay_moment",
    "delay_transform",
    "settle_switch_off",
    "taylor_bounds",
    "value_bounds",
    "value_function",
    "value_generating_function",
]
