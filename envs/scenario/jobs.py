"""What the jobs are like: the `[jobs]` table."""

from typing import Annotated, Literal

from pydantic import Discriminator, Tag

from ..distributions import Distribution
from ..settings import Model

Weight = Annotated[
    Annotated[Literal["slowdown"], Tag("text")] | Annotated[Distribution, Tag("table")],
    Discriminator(lambda value: "text" if isinstance(value, str) else "table"),
]


class Jobs(Model):
    """What the jobs are like: the `[jobs]` table of a scenario.

    Args:
        size: The law of a job's work. Its service time is its size over the server's speed. Leave it out if a trace is
            replayed; it is not needed if every server has a `service` law of its own.
        weight: What a job's cost is multiplied by, as a law, or "slowdown" for 1 / size. By default it is 1.
        estimate: The law of a factor of error. The dispatcher sees size × factor, and the true size is served. By
            default it sees the true size.
    """

    size: Distribution | None = None
    weight: Weight | None = None
    estimate: Distribution | None = None
