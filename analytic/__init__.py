"""What theory knows: named policies, their value functions, and features made from those."""

from .catalogue import make_policy, solve
from .dispatcher import Dispatcher
from .features import ValueFeatures, VectorValueFeatures, value_features
from .policy import Policy, Solution

__all__ = [
    "Dispatcher",
    "Policy",
    "Solution",
    "ValueFeatures",
    "VectorValueFeatures",
    "make_policy",
    "solve",
    "value_features",
]
