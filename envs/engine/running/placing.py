"""Jobs that are put in by hand, beside those of the scenario."""

from collections.abc import Iterable

from ...errors import NotApplicable
from ..fleet.state import FleetState
from ..general.events import check_room
from ..general.state import GeneralState
from ..plain.recursion import drain_plain, offer_plain
from ..state.plan import NONE
from ..state.system import System
from ..view import SIZE
from .room import grow
from .steps import dispatch


def put_jobs(system: System, servers: Iterable[int]) -> None:
    """Put a copy of the job in hand at each of these servers, and keep it in hand. A stale view stays as it was."""
    for server in servers:
        put_unseen(system, server)
    system.show(False)
    system.offer_job()  # its service time may depend on whether a server is idle


def put_unseen(system: System, server: int) -> None:
    """As `put_jobs` at one server, but the view may be out of date afterwards."""
    if system.cramped:
        grow(system)
    if isinstance(system, FleetState):  # the job neither fails nor is held, and the dispatchers own such jobs in turn
        waited, system.waited = system.waited, 0.0
        system.send_job(system.job + system.row, server, system.sent % system.plan.dispatchers, NONE, False)
        system.waited = waited
    else:
        dispatch(system, server)
    if isinstance(system, GeneralState):
        check_room(system)
    else:
        drain_plain(system, 0.0)  # which counts the job
    if system.cramped:
        grow(system)


def resize_job(system: System, size: float) -> None:
    """Give the job in hand another size, unless it has none. Its estimate stays as far off as it was."""
    if system.plan.llm:
        raise NotApplicable("a request to a replica cannot be given another size")
    if not system.size > 0:
        return
    if isinstance(system, GeneralState):
        system.seen.batch[system.row, SIZE] *= size / system.size
        system.batch[system.row, SIZE] = size
        system.offer_job()
    else:
        offer_plain(system, size)
