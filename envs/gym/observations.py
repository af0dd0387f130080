"""The observation: a view as a flat float32 vector."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ..compiler.jit import inline
from ..compiler.structs import Struct
from ..engine.view import View, job_fee, job_place
from ..scenario import Scenario

WRAPAROUND = False
Observation = NDArray[np.float32]
ABSENT = -1
# The rows of `View.replicas`.
REPLICAS = "hit", "added", "prefill", "waiting", "context", "made", "active", "memory", "cache_age"
_OF_FLEETS = "latency", "failures", "silence", "room"
PER_SERVER = ("backlog", "count", "phase", "service", "held", "fee", *_OF_FLEETS, *REPLICAS)
HIGHEST = float(np.finfo(np.float32).max)


class Layout(Struct):
    """Where each part starts in the vector, or ABSENT."""

    width: int
    basic: bool  # backlogs and the size, and no more
    backlog: int = ABSENT
    size: int = ABSENT
    count: int = ABSENT
    phase: int = ABSENT
    service: int = ABSENT
    held: int = ABSENT
    weight: int = ABSENT
    pending: int = ABSENT
    age: int = ABSENT
    fee: int = ABSENT
    place: int = ABSENT
    latency: int = ABSENT  # the next two come with it
    failures: int = ABSENT
    silence: int = ABSENT
    queued: int = ABSENT  # the next comes with it
    waited: int = ABSENT
    room: int = ABSENT
    hit: int = ABSENT  # the other rows of `View.replicas` follow it


def observation_fields(scenario: Scenario) -> dict[str, slice]:
    """The parts of a scenario's observation.

    Args:
        scenario: A loaded scenario.

    Returns:
        The slice of each part by its name, such as "backlog" or "size", in order.
    """
    sizes, blind = scenario.observe == "sizes", scenario.observe == "nothing"
    dispatcher = scenario.dispatcher
    holds = dispatcher.hold is not None and not blind
    present = {
        "backlog": sizes,
        "size": sizes,
        "count": scenario.observe in ("counts", "phases") or (sizes and scenario.shows_counts),
        "phase": scenario.observe == "phases",
        "service": sizes and any(server.service or server.first_service or server.llm for server in scenario.servers),
        "held": sizes and any(server.discipline == "lcfs" for server in scenario.servers),
        "weight": scenario.weighted and not blind and (sizes or not scenario.weight_follows_size),
        "pending": scenario.batch is not None and not blind and not dispatcher.queues,
        "age": dispatcher.refresh > 0,
        "fee": sizes and scenario.job_fees,
        "place": scenario.place_costs and not blind,
        **dict.fromkeys(("latency", "failures", "silence"), scenario.falters and not blind),
        **dict.fromkeys(("queued", "waited"), holds),
        "room": holds and (dispatcher.refresh > 0 or scenario.dedicated_rate > 0),  # else the counts tell
        **dict.fromkeys(REPLICAS, sizes and scenario.llm),
    }
    fields, start = {}, 0
    for name in filter(present.get, present):
        fields[name] = slice(start, start + (scenario.k if name in PER_SERVER else 1))
        start = fields[name].stop
    return fields


def make_layout(scenario: Scenario) -> Layout:
    """`observation_fields` for compiled code."""
    fields = observation_fields(scenario)
    width = max((field.stop for field in fields.values()), default=1)
    starts = {name: field.start for name, field in fields.items() if name not in REPLICAS[1:]}
    return Layout(width=width, basic=list(fields) == ["backlog", "size"], **starts)


def observation_space(layout: Layout) -> Box:
    """The Gymnasium space of one observation: a float32 box from 0 to the largest finite number."""
    return Box(0.0, HIGHEST, (layout.width,), np.float32)


@inline
def observe(layout: Layout, view: View, out: Observation, row: int) -> None:
    """Write a view to one row of a batch of observations."""
    k = view.k
    if layout.size != ABSENT:
        _write(view.backlog, k, out, row, 0)
        out[row, k] = view.size
        if layout.basic:
            return
    else:
        out[row, 0] = 0
    if layout.count != ABSENT:
        _write(view.count, k, out, row, layout.count)
    if layout.phase != ABSENT:
        _write(view.phase, k, out, row, layout.phase)
    if layout.service != ABSENT:
        _write(view.service, k, out, row, layout.service)
    if layout.held != ABSENT:
        for i in range(k):
            out[row, layout.held + i] = max(view.held[i], 0.0)
    if layout.weight != ABSENT:
        out[row, layout.weight] = min(view.weight, HIGHEST)
    if layout.pending != ABSENT:
        out[row, layout.pending] = view.pending
    if layout.place != ABSENT:
        out[row, layout.place] = job_place(view)
    if layout.age != ABSENT:
        out[row, layout.age] = min(view.age, HIGHEST)
    if layout.fee != ABSENT:
        for i in range(k):
            out[row, layout.fee + i] = min(job_fee(view, i), HIGHEST)
    if layout.latency != ABSENT:
        _write(view.latency, k, out, row, layout.latency)
        _write(view.failures, k, out, row, layout.failures)
        _write(view.silence, k, out, row, layout.silence)
    if layout.queued != ABSENT:
        out[row, layout.queued], out[row, layout.waited] = view.queued, min(view.waited, HIGHEST)
    if layout.room != ABSENT:
        for i in range(k):
            out[row, layout.room + i] = view.count[i] < view.limit[i]
    if layout.hit != ABSENT:
        for figure in range(len(view.replicas)):
            _write(view.replicas[figure], k, out, row, layout.hit + figure * k)


@inline
def _write(values: NDArray[Any], k: int, out: Observation, row: int, start: int) -> None:
    for i in range(k):
        out[row, start + i] = values[i]
