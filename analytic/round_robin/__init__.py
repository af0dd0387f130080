"""Round robin and its generalisations: the Erl(m)/G/1 queue, its value functions, and improved policies."""

from .queue import PeriodicQueue

__all__ = ["PeriodicQueue"]
