"""Each job's stay at its server, as a log gives it."""

from dataclasses import dataclass, replace

import numpy as np

from ....envs.compiler.structs import Floats, Ints
from ....envs.traces import Workload
from ....envs.traces.recovery import Timeline

_TICKS = 60, 10, 1, 0.1, 0.01, 1e-3, 1e-4, 1e-5
_FINEST = 1e-6


@dataclass(frozen=True, eq=False)
class Stays:
    """The jobs in the order in which they reached their servers.

    `jobs` has their places in the workload, and `tick` is the step of the log's clock in seconds. `sizes` is None
    unless the log has a measure of their work.
    """

    k: int
    tick: float
    jobs: Ints
    servers: Ints
    arrivals: Floats
    ends: Floats
    sizes: Floats | None = None

    @classmethod
    def of(cls, workload: Workload, tick: float) -> "Stays":
        """Those of a workload that has routes and latencies."""
        routes, times = workload.routes, workload.gaps.cumsum()
        assert routes is not None and workload.latencies is not None
        arrivals, ends = (times + routes.held + routes.outside).round(9), (times + workload.latencies).round(9)
        stays = cls(len(routes.names), tick, np.arange(len(times)), routes.servers, arrivals, ends)
        return stays.take(np.argsort(arrivals, kind="stable"))

    @property
    def counts(self) -> Ints:
        """The number of jobs of each server."""
        return np.bincount(self.servers, minlength=self.k)

    def by_server(self) -> list[Ints]:
        """For each server, the places of its jobs among these stays, in order."""
        return np.split(np.argsort(self.servers, kind="stable"), self.counts.cumsum()[:-1])

    def take(self, places: Ints | slice) -> "Stays":
        """Some of the jobs."""
        arrays = {name: value[places] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def timeline(self, delay: float = 0.0) -> Timeline:
        """The events at the servers, if `delay` seconds of each stay were spent in the network."""
        return Timeline(self.servers, self.arrivals, self.ends - delay)


def _step(times: Floats) -> float:
    """The largest round step that nearly all the differences are multiples of."""
    gaps = np.diff(np.unique(times[:20_000].round(7)))
    for tick in _TICKS:
        if len(gaps) and np.mean(np.abs(gaps / tick - np.maximum((gaps / tick).round(), 1)) < 1e-6 / tick) > 0.95:
            return tick
    return _FINEST


def clock_step(workload: Workload) -> float:
    """The seconds to which a log's stamps or its latencies are rounded, whichever is coarser.

    Stamps that never repeat, and are seldom one step apart, lose nothing by being round.
    """
    times = workload.gaps.cumsum()
    if workload.latencies is None:
        return _step(times)
    ends, latencies = np.sort(times + workload.latencies), workload.latencies
    steps = [_step(stamps) for stamps in (times, ends) if np.ptp(np.diff(stamps)) > _FINEST]
    return max([*steps, _step(np.append(0, latencies)) if len(np.unique(latencies)) > 1 else _FINEST])
