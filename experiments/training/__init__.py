"""Train an agent, select it on validation jobs, score it on test jobs, and chart it for TensorBoard."""

from .run import train

__all__ = ["train"]
