"""Recorded workloads."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from ..model import Model, Positive
from ..structs import Floats


@dataclass(frozen=True, eq=False)
class Workload:
    gaps: Floats  # time since the job before; the first is 0
    sizes: Floats

    def scaled_to(self, load: float, speed: float) -> "Workload":
        """The same jobs, arriving so as to put `load` on servers of this total speed."""
        return replace(self, gaps=self.gaps * (self.sizes.sum() / (load * speed * self.gaps.sum())))


class Trace(Model):
    """A CSV file with a column of arrival times (ISO dates or numbers) and one of sizes."""

    path: str
    time: str
    size: str
    time_unit: Literal["s", "ms", "us"] = "s"
    load: Positive | None = None

    def read(self) -> Workload:
        from .csv import read_csv  # polars is slow to import

        return Workload(*read_csv(Path(self.path), self.time, self.size, self.time_unit))
