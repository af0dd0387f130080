"""Each job's work, from when it reached its server and when it left.

Jobs take a server's c slots in order of arrival, so the i-th starts at the later of its arrival and the (i - c)-th
departure. While n jobs are in service, each runs at 1 / (1 + contention (n - 1)). A job's work is the integral of that
rate from its start to its end.
"""

from dataclasses import replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ..compiler.structs import Floats, Ints
from ..errors import InputError
from ..settings import Count, Model, Probability, Scale, ScaleOrZero
from .workload import Workload

_DIGITS = 9  # times that the log gives as equal must stay so after they are added up


class Service(NamedTuple):
    """For each job: the seconds that it would take alone, its rate as it ended, and whether it could have started."""

    work: Floats
    last_rate: Floats
    possible: NDArray[np.bool_]


class Timeline:
    """The arrivals and departures at each server, one server after another.

    Its arrays have the jobs by server and then by arrival; `order` has their places in the arrays that were given.
    """

    def __init__(self, servers: Ints, arrivals: Floats, ends: Floats) -> None:
        arrivals = arrivals.round(_DIGITS)
        ends = np.maximum(ends.round(_DIGITS), np.nextafter(arrivals, np.inf))
        self.order = np.lexsort((ends, arrivals, servers))
        self.servers, self.arrivals, self.ends = servers[self.order], arrivals[self.order], ends[self.order]
        count, times = len(ends), np.concatenate([self.ends, self.arrivals])
        events = np.lexsort((times, np.tile(self.servers, 2)))  # at one moment, jobs leave before others come
        places = np.empty_like(events)
        places[events] = np.arange(len(events))
        self._end, self._arrival, self._departures = places[:count], places[count:], np.flatnonzero(events < count)
        self._times, self._server_of_event = times[events], self.servers[events % count]
        self._present = np.where(events < count, -1, 1).cumsum()
        self._spans = np.diff(self._times) * (self._present[:-1] > 0)

    @property
    def found(self) -> Ints:
        """How many jobs each one found at its server."""
        return self._present[self._arrival] - 1

    def _start(self, slots: Ints) -> Ints:
        ahead = np.arange(len(self.order)) - slots[self.servers]
        return np.maximum(self._arrival, np.where(ahead < 0, 0, self._departures[np.maximum(ahead, 0)]))

    def starts(self, slots: Ints) -> Floats:
        """When each job got a slot, if each server has so many."""
        return self._times[self._start(slots)]

    def service(self, slots: Ints, contention: float) -> Service:
        """How the jobs were served, if each server has so many slots."""
        start = self._start(slots)
        others = np.minimum(self._present, slots[self._server_of_event]) - 1
        rates = 1 / (1 + contention * np.maximum(others, 0))
        done = np.append(0, (self._spans * rates[:-1]).cumsum())
        return Service(np.maximum(done[self._end] - done[start], 0), rates[self._end - 1], start < self._end)


def recover_work(servers: Ints, arrivals: Floats, ends: Floats, slots: Ints, contention: float) -> Floats:
    """The seconds that each job would take alone on its server. One that ended before it could start gets 0."""
    timeline, work = Timeline(servers, arrivals, ends), np.zeros(len(ends))
    service, jobs = timeline.service(slots, contention), timeline.order
    if not service.possible.all():  # their departures freed no slot
        jobs = jobs[service.possible]
        timeline = Timeline(servers[jobs], arrivals[jobs], ends[jobs])
        service, jobs = timeline.service(slots, contention), jobs[timeline.order]
    work[jobs] = service.work
    return work


class Recovery(Model):
    """The servers on which a log was made: the `[trace.recover]` table. The sizes are then recovered from latencies.

    Args:
        names: The servers, as the log calls them.
        speeds: The speed of each.
        slots: The jobs that each works on at once.
        contention: How much those slow each other, from 0 to 1.
        delay: The seconds of each latency that were spent in the network.
    """

    names: tuple[str, ...]
    speeds: tuple[Scale, ...]
    slots: tuple[Annotated[Count, Field(le=10**9)], ...]
    contention: Probability = 0.0
    delay: ScaleOrZero = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(set(self.names)) == len(self.names) == len(self.speeds) == len(self.slots):
            raise ValueError("names, speeds and slots need one item for each server, and the names must differ")
        return self

    def applied_to(self, jobs: Workload, path: str) -> Workload:
        """The jobs of the log at `path`, with their recovered work as their sizes."""
        routes, reading = jobs.routes, jobs.reading
        if routes is None or jobs.latencies is None or reading is None:
            raise InputError(f"{path}: recover needs each job's server and latency; set server and latency")
        places = {name: place for place, name in enumerate(self.names)}
        if unknown := [name for name in routes.names if name not in places]:
            raise InputError(f"{path}: recover.names lacks the server {unknown[0]!r:.80}; fit the log again")
        servers, times = np.array([places[name] for name in routes.names])[routes.servers], jobs.gaps.cumsum()
        reached, ends = times + routes.held + routes.outside, times + jobs.latencies - self.delay
        work = recover_work(servers, reached, ends, np.array(self.slots), self.contention)
        sizes = work * np.array(self.speeds)[servers]
        if not sizes.any():
            raise InputError(f"{path}: recover.delay is longer than every latency; lower it")
        sizes.flags.writeable = False
        units = reading.units | {"size": "from which the work is recovered"}
        columns = reading.columns | {"size": reading.columns["latency"]}
        read = replace(reading, columns=columns, units=units, size_unit=None, speed=1.0, guessed={})
        return replace(jobs, sizes=sizes, reading=read)
