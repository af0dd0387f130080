"""Recorded workloads. Polars is imported only when a file is read."""

from .settings import Trace
from .workload import Workload

__all__ = ["Trace", "Workload"]
