"""When jobs arrive: the `[arrivals]` table."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from ..distributions import Distribution
from ..settings import Model, Probability, Scale, ScaleOrZero

MAX_BATCH = 1_000_000


class Spell(Model):
    """A stretch of time with Poisson arrivals at one rate, or in which a server keeps one speed.

    Args:
        level: The rate, in proportion to the other spells', or what the server's speed is multiplied by; 0 is a pause.
        length: The distribution of how long it lasts, in units of time.
        fails: In a server's spell, the share of the jobs that fail, in place of the server's own.
    """

    level: ScaleOrZero
    length: Distribution
    fails: Probability | None = None

    _later_keys = ("fails",)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.length.mean < math.inf:
            raise ValueError(f"length has mean {self.length.mean:g}; it must be positive and finite")
        return self


Spells = Annotated[tuple[Spell, ...], Field(min_length=1, max_length=10_000, fail_fast=True)]


class Arrivals(Model):
    """When jobs arrive: the `[arrivals]` table of a scenario.

    They form a Poisson process, unless `gaps` or `spells` gives another shape. Give either `rate` or `load`.

    Args:
        rate: Jobs per unit time in the long run, also where they come in batches.
        load: In place of `rate`, the share of the servers' capacity that the jobs need.
        batch: The distribution of the number of jobs that arrive together. By default they come one by one.
        gaps: The distribution of independent times between arrivals. It is rescaled to the rate.
        spells: Levels that the rate goes round, from a random moment on. They too are rescaled.
    """

    rate: Scale | None = None
    load: Scale | None = None
    batch: Distribution | None = None
    gaps: Distribution | None = None
    spells: Spells | None = None

    _later_keys = "gaps", "spells"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.rate is None) == (self.load is None):
            raise ValueError("give rate or load, and not both")
        if self.gaps is not None and self.spells is not None:
            raise ValueError("give gaps or spells, and not both")
        if self.gaps is not None and not 0 < self.gaps.mean < math.inf:
            raise ValueError(f"gaps has mean {self.gaps.mean:g}; it must be positive and finite")
        if self.spells is not None and not any(spell.level for spell in self.spells):
            raise ValueError("every spell has level 0, so no job would come")
        if any(spell.fails is not None for spell in self.spells or ()):
            raise ValueError("fails belongs to a server's spells, and not to those of the arrivals")
        if self.batch is not None:
            atoms = self.batch.atoms()
            if atoms is None or atoms[0][0] < 1 or (atoms[0] % 1).any():
                raise ValueError("batch needs whole numbers from 1: use constant, discrete or geometric")
            if atoms[0][-1] > MAX_BATCH:
                raise ValueError(f"batch can reach {atoms[0][-1]:,.0f} jobs; the limit is {MAX_BATCH:,}")
        return self
