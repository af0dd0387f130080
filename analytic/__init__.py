"""What theory knows: named policies, their value functions, and features made from those."""

from .catalogue import make_policy, solve
from .policy import Policy, Solution

__all__ = ["Policy", "Solution", "make_policy", "solve"]
