"""Learning curves in TensorBoard, over the baselines. Nothing here imports torch."""

from .baseline_chart import BaselineChart

__all__ = ["BaselineChart"]
