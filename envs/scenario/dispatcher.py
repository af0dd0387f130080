"""The dispatchers, and what they know of the servers: the `[dispatcher]` table."""

from typing import Annotated, Literal

from pydantic import Field

from ..settings import Count, Model, ScaleOrZero
from .servers import MAX_SLOTS

MAX_DISPATCHERS = 10_000


class DispatcherView(Model):
    """The dispatchers, and how old and how true their picture of the servers is. Rewards and scores are always true.

    Args:
        refresh: The time between snapshots of the servers; 0 is always fresh. The first falls at the first arrival.
        remembers: Whether the dispatcher adds to a snapshot the jobs that it has sent since.
        backlogs: "true", or "estimated": each job present counts for its estimate less the service that it has had,
            or for 0 if that is negative.
        count: How many dispatchers there are. Each job comes to one of them at random. Each sees only the jobs that
            it sent, or with `refresh` the snapshot, and has its own copy of the policy.
        hold: A dispatcher keeps its jobs, in order of arrival, while every server has this many of them. By default it
            sends each job at once.
    """

    refresh: ScaleOrZero = 0.0
    remembers: bool = False
    backlogs: Literal["true", "estimated"] = "true"
    count: Annotated[Count, Field(le=MAX_DISPATCHERS)] = 1
    hold: Annotated[Count, Field(le=MAX_SLOTS)] | None = None

    _later_keys = "count", "hold"

    @property
    def queues(self) -> bool:
        """Whether jobs pass through a dispatcher's queue, and so are shown one by one even if they come in a batch."""
        return self.count > 1 or self.hold is not None

    @property
    def sees_truth(self) -> bool:
        """Whether the view is both fresh and true."""
        return not self.refresh and self.backlogs == "true"
