"""The kinds of server, behind the three things that each must do. A new kind gets a branch in each."""

from ...compiler.jit import inline
from ..state.plan import SHARED, SRPT
from .heap import least_slot
from .serial import admit_serial, serial_event, update_serial
from .sharing import admit_shared, is_served, schedule_shared, shared_event, update_shared
from .srpt import admit_srpt, schedule_srpt, srpt_event, update_srpt
from .state import GeneralState

WRAPAROUND = False


@inline
def admit(system: GeneralState, server: int, service: float) -> float:
    """Give the job in hand to a server, and set that server's next event. Returns the dispatch's charge."""
    if system.plan.llm:
        return system.admit_request(server)
    discipline = system.plan.discipline[server]
    if discipline == SHARED:
        return admit_shared(system, server, service)
    if discipline == SRPT:
        return admit_srpt(system, server, service)
    return admit_serial(system, server, service)


@inline
def handle_event(system: GeneralState, server: int) -> None:
    """Handle the event that fell `-due` ago, and set the next, which may be overdue too."""
    discipline = system.plan.discipline[server]
    if system.plan.llm:
        system.replica_event(server)
    elif discipline == SHARED:
        shared_event(system, server)
    elif discipline == SRPT:
        srpt_event(system, server)
    else:
        serial_event(system, server)


@inline
def update_server(system: GeneralState, server: int) -> None:
    """Bring a server's jobs and totals up to the present. Between its events, only its backlog and `due` keep up."""
    if system.plan.llm or not system.count[server]:
        return
    discipline = system.plan.discipline[server]
    if discipline == SHARED:
        update_shared(system, server)
    elif discipline == SRPT:
        update_srpt(system, server)
    else:
        update_serial(system, server)


@inline
def reschedule(system: GeneralState, server: int) -> None:
    """Set anew the next event of a busy shared or SRPT server, which was up to date when its jobs or speed changed."""
    if system.plan.discipline[server] == SHARED:
        schedule_shared(system, server, 0.0)
    else:
        schedule_srpt(system, server, 0.0)


@inline
def in_service(system: GeneralState, server: int, slot: int) -> bool:
    """Whether the job in a slot is one that its server works on."""
    discipline = system.plan.discipline[server]
    if discipline == SHARED:
        return is_served(system, server, slot)
    return bool(slot == (least_slot(system, server) if discipline == SRPT else system.top[server]))
