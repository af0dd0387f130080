"""Pictures of the queues, as text and as pixels. They show the true state, whatever is observed."""

import numpy as np
from numpy.typing import NDArray

from ..compiler.structs import Floats, Ints
from ..engine import System, true_service
from ..engine.fleet.spells import PAUSED
from ..engine.fleet.state import FleetState
from ..engine.llm.state import ReplicaState
from ..engine.view import UNLIMITED
from ..errors import InputError
from ..scenario import Scenario

MODES = ["ansi", "rgb_array"]
_WIDTH, _HEIGHT = 480, 320
_STRIP, _MARK = 4, 24  # pixels
_PAPER, _TRACK, _BACKLOG, _JOB = (255, 255, 255), (236, 239, 243), (45, 105, 170), (240, 180, 90)
_SERVED, _QUEUED, _BARRED = (0, 158, 115), (213, 94, 0), (70, 70, 70)


def check_mode(mode: str | None) -> str | None:
    """The render mode, if it is "ansi", "rgb_array" or None. Any other is refused."""
    if mode is not None and mode not in MODES:
        raise InputError(f"unknown render_mode {mode!r}; use one of {', '.join(MODES)}")
    return mode


def render(mode: str, scenario: Scenario, system: System) -> str | NDArray[np.uint8]:
    """The true state as text ("ansi"), or as an image of shape (320, 480, 3) ("rgb_array").

    Each server has a bar: its backlog, and then what the job in hand would add. Where servers share or have limits, it
    also shows their jobs: in service, waiting, and the room that is left. Held jobs are a strip at the top, and marks
    at the right show a server that is slow or failing.
    """
    services = np.array([true_service(system, server) for server in range(scenario.k)])
    ends = system.backlog + services / system.plan.parallelism
    usual = 8 * scenario.k / scenario.capacity
    full = usual * 2.0 ** np.ceil(np.log2(max(ends.max() / usual, 1)))  # steady from frame to frame
    if mode == "ansi":
        lines = [f"job {system.seen.index}: size {system.size:.3g}{_dispatcher(scenario, system)}"]
        served, spells = _in_service(system), _spells(system)
        for i, (backlog, end) in enumerate(zip(system.backlog, ends, strict=True)):
            bar = ("#" * round(40 * backlog / full)).ljust(round(40 * end / full), "+")
            jobs = _jobs(system, i, served[i]) if scenario.shows_counts else ""
            lines.append(f"{i:>3} |{bar:<40}| backlog {backlog:.3g}{jobs}{spells[i]}")
        return "\n".join(lines)
    position = np.arange(_HEIGHT) * scenario.k / _HEIGHT
    server, time = position.astype(int), (np.arange(_WIDTH) + 0.5) * full / _WIDTH
    image = np.full((_HEIGHT, _WIDTH, 3), _TRACK, np.uint8)
    image[time < ends[server, None]] = _JOB
    image[time < system.backlog[server, None]] = _BACKLOG
    if scenario.shows_counts:
        _draw_jobs(image, system, server, position % 1 > 0.65)
    if isinstance(system, FleetState):
        _draw_fleet(image, system, server)
    if 5 * scenario.k <= _HEIGHT:
        image[abs(position % 1 - 0.5) > 0.4] = _PAPER
    if scenario.dispatcher.hold:
        image[:_STRIP], image[:_STRIP, : system.held_back * _STRIP] = _TRACK, _QUEUED
    return image


def _dispatcher(scenario: Scenario, system: System) -> str:
    words = f", at dispatcher {system.seen.dispatcher}" if scenario.dispatcher.count > 1 else ""
    if scenario.dispatcher.hold:
        words += f", {'gave up after' if system.seen.gone else 'held for'} {system.seen.waited:.3g}"
        words += f"; {system.held_back} more are held"
    return words


def _spells(system: System) -> list[str]:
    if not isinstance(system, FleetState):
        return [""] * system.plan.k
    return list(map(_spell, _levels(system), system.fails))


def _spell(level: float, fails: float) -> str:
    speed = "" if level == 1 else f", at level {level:.3g}" if level else ", paused"
    return f"{speed}, {fails:.1%} fail" if fails else speed


def _levels(system: FleetState) -> Floats:
    dilations = np.asarray(system.stations)["dilation"]
    return np.where(dilations == PAUSED, 0.0, 1 / dilations)


def _draw_fleet(image: NDArray[np.uint8], system: FleetState, server: Ints) -> None:
    """Paint two marks at the right of each server's bar: the speed that it lacks, and the share of jobs that fail."""
    marks = (np.maximum(1 - _levels(system), 0), _BARRED, -2 * _MARK), (system.fails, _QUEUED, -_MARK)
    for shares, colour, start in marks:
        image[:, start:][:, :_MARK][np.arange(_MARK) < _MARK * shares[server, None]] = colour


def _in_service(system: System) -> Ints:
    if isinstance(system, ReplicaState):
        return np.asarray(np.asarray(system.replicas)["admitted"])
    return np.asarray(np.minimum(system.count, system.plan.most_served))


def _jobs(system: System, server: int, served: int) -> str:
    count, limit = system.count[server], system.plan.limit[server]
    room = "" if limit == UNLIMITED else f", limit {limit}"
    if count >= limit:
        room += " (full)"
    return f", {served} in service, {count - served} waiting{room}"


def _draw_jobs(image: NDArray[np.uint8], system: System, server: Ints, rows: NDArray[np.bool_]) -> None:
    """Paint a strip of jobs on `rows`, where `server` says whose each row is. What lies past a limit is dark."""
    count, limit = system.count, system.plan.limit
    most = max(count.max(), limit[limit <= _WIDTH].max(initial=0), 7)
    jobs = (np.arange(_WIDTH) + 0.5) * 2 ** int(most).bit_length() / _WIDTH
    image[rows] = _TRACK
    served = _in_service(system)
    for edge, colour in (count, _QUEUED), (served, _SERVED):
        image[rows[:, None] & (jobs < edge[server, None])] = colour
    image[rows[:, None] & (jobs > limit[server, None])] = _BARRED
