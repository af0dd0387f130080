"""One kind of server: a `[[servers]]` table."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..costs import Cost
from ..distributions import Distribution, Law
from ..errors import InputError
from ..settings import Count, Model, NonNegative, Number, Probability, Scale, ScaleOrZero
from .arrivals import Spells
from .llm import Replica

MAX_SERVERS = 100_000
MAX_SLOTS = 10**9
MAX_LEVEL = 1e9
_WITH_LLM = {"llm", "count", "fee", "power", "limit", "fails", "spells"}


class Server(Model):
    """One kind of server: a `[[servers]]` table of a scenario.

    Args:
        count: How many there are.
        speed: The size that is served per unit time, for a job that has the server to itself.
        discipline: "fcfs" (first come, first served), "lcfs" (last come, preemptively), "ps" (processor sharing) or
            "srpt" (shortest remaining processing time, preemptively).
        fee: Paid for each job.
        power: Paid per unit time while the server is on.
        setup: The distribution of the delay before a server that is off can start.
        switch_off: Whether it switches off when idle; "auto" takes the cheaper choice. By default it does if it has a
            `setup`.
        service: The distribution of its service times, in place of size / speed.
        first_service: The distribution of the service time of a job that finds it idle.
        cost: The cost of delay at this server, in place of the scenario's.
        slots: Jobs in service at once; the rest wait in order of arrival.
        contention: From 0 to 1. Each of n jobs in service runs at speed / (1 + contention (n - 1)).
        limit: The most jobs present, in service or waiting. A further one is lost, and pays `cost.loss`. By default
            there is no limit.
        random_fee: The distribution of a further fee, which is drawn for each job and server.
        size_fee: A further fee, for each unit of the job's size.
        dedicated: The rate of a Poisson stream of jobs that come straight to each such server, past the dispatcher.
        fails: The share of the jobs sent here that end at once, in failure. Each is lost, and pays `cost.loss`.
        spells: Levels that its speed is multiplied by. Each server goes round them on its own, from a random moment
            on, and the dispatcher is not told where it is.
        llm: Makes it a replica of a language model, with these settings; an empty table takes the defaults.
    """

    count: Annotated[Count, Field(le=MAX_SERVERS)] = 1
    speed: Scale = 1.0
    discipline: Literal["fcfs", "lcfs", "ps", "srpt"] = "fcfs"
    fee: Number = 0.0
    power: NonNegative = 0.0
    setup: Distribution | None = None
    switch_off: bool | Literal["auto"] | None = None
    service: Distribution | None = None
    first_service: Distribution | None = None
    cost: Cost | None = None
    slots: Annotated[Count, Field(le=MAX_SLOTS)] = 1
    contention: Probability = 0.0
    limit: Annotated[Count, Field(le=MAX_SLOTS)] | None = None
    random_fee: Distribution | None = None
    size_fee: NonNegative = 0.0
    dedicated: ScaleOrZero = 0.0
    fails: Probability = 0.0
    spells: Spells | None = None
    llm: Replica | None = None

    _later_keys = "slots", "contention", "limit", "random_fee", "size_fee", "dedicated", "fails", "spells", "llm"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.llm is not None:
            self._check_replica()
        if self.service is not None and self.speed != 1:
            raise ValueError("service takes the place of size / speed; leave speed out, or scale the law")
        if self.service is not None and not 0 < self.service.mean < math.inf:
            raise ValueError(f"the mean service time is {self.service.mean:g}; it must be positive and finite")
        for name in ("setup", "first_service", "random_fee"):
            if (law := getattr(self, name)) is not None and math.isinf(law.mean):
                raise ValueError(f"the mean of {name} is infinite")
        if self.discipline == "ps" and (self.slots > 1 or self.contention not in (0, 1)):
            raise ValueError('discipline = "ps" is contention 1 with no end of slots; leave out one or the other')
        if self.discipline in ("lcfs", "srpt") and self.slots > 1:
            raise ValueError(f'discipline = "{self.discipline}" serves one job at a time; leave out slots')
        if self.first_service is not None and not self.serial:
            raise ValueError("first_service needs an FCFS or LCFS server with one slot; use setup for a delay")
        if self.spells is not None and not any(spell.level for spell in self.spells):
            raise ValueError("every spell has level 0, so no job would be served")
        for spell in self.spells or ():
            if spell.level and not 1 / MAX_LEVEL <= spell.level <= MAX_LEVEL:
                raise ValueError(
                    f"a spell has level {spell.level:g}; give 0, or from {1 / MAX_LEVEL:g} to {MAX_LEVEL:g}"
                )
        return self

    def _check_replica(self) -> None:
        for key in sorted(self.model_fields_set - _WITH_LLM):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"a replica works as its llm table says, and takes no {key}; leave that out")
        if self.varies:
            raise ValueError("a replica's speed does not vary; give all its spells the level 1")

    @property
    def shares(self) -> bool:
        """Whether it serves several jobs at once."""
        return self.slots > 1 or self.discipline == "ps" or self.llm is not None

    @property
    def slowing(self) -> float:
        """The contention that holds, which is 1 under "ps" even where it is not stated."""
        return 1.0 if self.discipline == "ps" else self.contention

    @property
    def serial(self) -> bool:
        """Whether it is an FCFS or LCFS server with one slot, as in the papers."""
        return self.discipline in ("fcfs", "lcfs") and self.slots == 1 and self.llm is None

    @property
    def parallelism(self) -> float:
        """Its capacity over its speed, which is slots / (1 + contention (slots - 1))."""
        return self.slots / (1 + self.contention * (self.slots - 1))

    @property
    def spell_shares(self) -> tuple[float, ...]:
        """The share of the time that goes to each of its spells."""
        means = [spell.length.mean for spell in self.spells or ()]
        cycle = sum(means)
        return tuple(mean / cycle for mean in means)

    @property
    def spell_fails(self) -> tuple[float, ...]:
        """The share of the jobs that fail in each of its spells."""
        return tuple(self.fails if spell.fails is None else spell.fails for spell in self.spells or ())

    @property
    def mean_level(self) -> float:
        """The long-run mean of what its speed is multiplied by; 1 if it has no spells."""
        if not self.spells:
            return 1.0
        return sum(spell.level * share for spell, share in zip(self.spells, self.spell_shares, strict=True))

    @property
    def mean_fails(self) -> float:
        """The share of the jobs that fail, if they are sent with no regard to its spells."""
        if not self.spells:
            return self.fails
        return min(sum(fails * share for fails, share in zip(self.spell_fails, self.spell_shares, strict=True)), 1.0)

    @property
    def varies(self) -> bool:
        """Whether its speed is ever other than at level 1."""
        return any(spell.level != 1 for spell in self.spells or ())

    @property
    def mean_parallelism(self) -> float:
        """Its long-run capacity over its speed, which is `parallelism` × `mean_level`."""
        return self.parallelism * self.mean_level

    @property
    def sleeps(self) -> bool:
        """Whether it switches off when idle."""
        if self.switch_off == "auto":
            raise InputError('switch_off = "auto" depends on the scenario; take the server from scenario.fleet')
        return self.setup is not None if self.switch_off is None else bool(self.switch_off)

    @property
    def wake_delay(self) -> Law | None:
        """The setup delay that jobs meet; None if the server stays on or wakes at once."""
        return self.setup if self.sleeps and self.setup is not None and self.setup.mean > 0 else None

    @property
    def always_ready(self) -> bool:
        """Whether being idle changes neither its service nor its power."""
        return not (self.wake_delay or self.first_service or (self.sleeps and self.power))
