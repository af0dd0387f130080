"""What the jobs are like: the `[jobs]` table."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from ..costs.weights import SizeWeight
from ..distributions import Distribution
from ..settings import Model
from .llm import Conversations


def _is_function(value: object) -> bool:
    return callable(value) and not isinstance(value, SizeWeight | type)


def _kind_of_weight(value: object) -> str:
    if isinstance(value, Mapping) and "dist" not in value and not value.keys() & {"mean", "value"}:
        return "of the size"
    return "text" if isinstance(value, str) else "of the size" if isinstance(value, SizeWeight) else "table"


Weight = Annotated[
    Annotated[Literal["slowdown"], Tag("text")]
    | Annotated[Distribution, Tag("table")]
    | Annotated[SizeWeight, Tag("of the size")],
    Discriminator(_kind_of_weight),
    BeforeValidator(lambda value: SizeWeight(function=value) if _is_function(value) else value),
]


class Jobs(Model):
    """What the jobs are like: the `[jobs]` table of a scenario.

    Args:
        size: The distribution of a job's work. Its service time is its size over the server's speed. Leave it out if a
            log is replayed; it is not needed if every server has its own `service` distribution.
        weight: What a job's cost is multiplied by, which is 1 by default. Give a distribution to draw it from,
            "slowdown" for 1 / size, a `SizeWeight`, or a function of the size.
        estimate: The distribution of a factor of error. The dispatcher sees size × factor, and the true size is served.
            By default it sees the true size.
        patience: The distribution of how long after its arrival a job gives up, wherever it is. It is then lost, and
            pays `cost.loss` on top of what it has run up. By default no job gives up.
        conversations: The prompts of requests to replicas of a language model. `size` is then the output's length.
    """

    size: Distribution | None = None
    weight: Weight | None = None
    estimate: Distribution | None = None
    patience: Distribution | None = None
    conversations: Conversations | None = None

    _later_keys = "patience", "conversations"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.patience is not None and not 0 < self.patience.mean < math.inf:
            raise ValueError(f"patience has mean {self.patience.mean:g}; it must be positive and finite")
        return self
