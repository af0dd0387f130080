"""What a user describes, as data: arrivals, jobs, servers and the whole; and how it is read and stored."""

from .arrivals import MAX_BATCH, Arrivals, Spell
from .dispatcher import DispatcherView
from .jobs import Jobs, Weight
from .llm import Conversations, Replica
from .scenario import Observe, Scenario
from .servers import MAX_SERVERS, Server

__all__ = [
    "MAX_BATCH",
    "MAX_SERVERS",
    "Arrivals",
    "Conversations",
    "DispatcherView",
    "Jobs",
    "Observe",
    "Replica",
    "Scenario",
    "Server",
    "Spell",
    "Weight",
]
