"""What the user says of the system that made a log."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Given:
    """The settings that the user gave; None is to be found from the log, or assumed."""

    speed: float | None = None
    slots: int | None = None
    contention: float | None = None
    servers: int | None = None
    hold: int | None = None
    dispatchers: int | None = None
    today: str | None = None
