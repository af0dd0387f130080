"""Recorded jobs, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..compiler.structs import Floats, Ints
from ..errors import InputError
from .prompts import Prompts

Part = Literal["all", "early", "late"]


@dataclass(frozen=True)
class Reading:
    """How a log was read: its format, how many files, each key's columns and unit in words, and what was assumed.

    `size_unit` is the unit of time of the sizes, if they are known to be durations. `guessed` has the unit that was
    taken for "time" or "size", where nothing in the log settles it.
    """

    format: str
    files: int
    columns: dict[str, str]
    units: dict[str, str]
    notes: tuple[str, ...]
    size_unit: str | None = None
    guessed: dict[str, str] = field(default_factory=dict)
    speed: float = 1.0  # the size that a server does in a second, if a duration is to take as long as it says
    program: str = ""  # that wrote the log, if it is known
    start: float = 0.0  # the seconds from the log's first job to the first that `since` kept


@dataclass(frozen=True, eq=False)
class Routes:
    """Where the jobs of a log went. Each array has one item to a job."""

    names: tuple[str, ...]
    servers: Ints  # places in `names`
    held: Floats  # seconds in the proxy's own queue
    outside: Floats  # other seconds before the server had the job: a slow client, connecting, and failed tries
    failures: Mapping[str, int]  # the tries that failed, by server; `take` leaves them as they are
    backend: str | None = None
    streams: int = 1  # runs of lines that cover the same time, as the logs of several proxies do

    def take(self, jobs: slice) -> "Routes":
        """Those of a run of consecutive jobs."""
        return replace(self, servers=self.servers[jobs], held=self.held[jobs], outside=self.outside[jobs])


@dataclass(frozen=True, eq=False)
class Workload:
    """The jobs of a log, in order of arrival, as `Trace.read` gives them. Each array has one item per job.

    Attributes:
        gaps: The seconds since the job before; the first is 0.
        sizes: Each job's work.
        weights: What each job's cost is multiplied by; None if no column was named.
        estimates: The sizes as the dispatcher sees them; None if no column was named.
        dropped: How many rows were left out, by reason.
        latencies: The seconds that each job took in the logged system; None if no column was named.
        reading: How the log was read, with its format, columns and units, and what was assumed.
        scaled: Whether the gaps were stretched to a load.
        routes: Each job's server; None unless the log was read with `server`.
        prompts: The prompts of requests to a language model; None unless the log was read with `prompt`.
    """

    gaps: Floats
    sizes: Floats
    weights: Floats | None = None
    estimates: Floats | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    latencies: Floats | None = None
    reading: Reading | None = None
    scaled: bool = False
    routes: Routes | None = None
    prompts: Prompts | None = None

    def load(self, capacity: float) -> float:
        """The load that the jobs put on some servers.

        The span of n jobs holds n - 1 gaps, so the rate is (n - 1) / span. After `scaled_to` it counts as n / span,
        since stored scenarios rely on those gaps.

        Args:
            capacity: The size that all the servers together can serve in a second.

        Returns:
            The rate times the mean size, over `capacity`.
        """
        return float(self.sizes.mean() * (len(self.gaps) - (not self.scaled)) / self.gaps.sum() / capacity)

    def scaled_to(self, load: float, capacity: float) -> "Workload":
        """Stretch all gaps by one factor, to reach a given load.

        Args:
            load: The load to reach.
            capacity: The size that all the servers together can serve in a second.

        Returns:
            The same jobs with the new gaps.
        """
        return replace(self, gaps=self.gaps * (self.sizes.sum() / (load * capacity * self.gaps.sum())), scaled=True)

    def part(self, which: Part, split: float | None) -> "Workload":
        """One side of a split in time. Jobs that arrive together stay together.

        Args:
            which: "early", "late" or "all".
            split: The share of the jobs that is early. With None, all jobs are returned.

        Returns:
            The jobs of that part.

        Raises:
            InputError: If the jobs of a part all arrive at once, or if the early ones all have size 0.
        """
        if which == "all" or split is None:
            return self
        cut = max(round(split * len(self.gaps)), 1)
        later = np.flatnonzero(self.gaps[cut:])
        if len(later) < 2 or not self.gaps[:cut].any():
            raise InputError(f"split = {split:g} leaves a part whose jobs all arrive at once; move it or leave it out")
        cut += int(later[0])
        if not self.sizes[:cut].any():
            raise InputError(f"split = {split:g} leaves only jobs of size 0 to fit on; raise it, or set since")
        return self.take(slice(cut) if which == "early" else slice(cut, None))

    def take(self, jobs: slice) -> "Workload":
        """A run of consecutive jobs.

        Args:
            jobs: Their places, as in `slice(1000)`.

        Returns:
            Those jobs, with the first gap set to 0.
        """
        gaps = self.gaps[jobs].copy()
        gaps[:1] = 0
        weights, estimates, latencies = (
            None if column is None else column[jobs] for column in (self.weights, self.estimates, self.latencies)
        )
        taken = replace(self, gaps=gaps, sizes=self.sizes[jobs], routes=self.routes and self.routes.take(jobs))
        prompts = self.prompts and self.prompts.take(jobs)
        return replace(taken, weights=weights, estimates=estimates, latencies=latencies, prompts=prompts)
