"""The search for large fleets, which takes the place of the polish there.

The training met few such fleets, so the network's prices can be far off, above all in how they differ by speed.
And jobs wait only in rare spells, so short runs cannot guide small steps. So this search tries a few large changes on
long runs, one after another. Fresh runs then choose among its end, its start and least work left.

The list of changes is not derived. It was chosen on the four large hard cases in docs/reference/pretrained.md.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from ...envs.trials.search import Search, climb
from .price_model import FOR_EQUAL_SPEEDS, PriceModel
from .profile import Profile
from .rule import BONUS, CHARGE, FACTOR, FALL, HEIGHT, PRICE, RISE, SORTING, Pricing
from .trials import Trial

LARGE = 65  # the fewest servers of a large fleet
_RUNS, _MOST_RUNS, _PASSES = 4, 80, 3  # runs to a variant, runs in all, and passes through the changes
_EFFORT = 11_000  # of a run, for each trial asked for, in jobs × the effort of a decision
_TIE, _FAR_BEHIND = 0.999, 1.25  # ratios of costs
_CROWDED = 0.3  # where a smaller share of jobs finds no idle server, keeping one idle seldom pays


class Variant(NamedTuple):
    """How a rule differs from the network's."""

    by_speed: float = 0  # the share that is kept of the coefficients that matter only where speeds differ
    price: float = 1  # a factor on the prices
    bonus: float = 1  # a factor on the bonuses
    rise: float = 1  # a factor on the time that a price takes to rise
    breadth: float = 1  # a factor on a price for each doubling of the number of free servers
    tilt: float = 1  # a factor on a price for each doubling of the server's speed
    toll: float = 1  # the share that is kept of the service time and the toll, under the sojourn
    eager: float = 1  # 1 if an idle server always gets the job, else 0
    small: float = 0  # the share of the work that counts as small jobs; if eager, those take the slowest idle server
    sorting: float = 0  # the weight of a charge that draws those jobs to slow servers, and larger ones to fast servers
    ceiling: float = math.inf  # prices stop rising at this multiple of the usual pooled work

    def rule(self, price_model: PriceModel, coefficients: Floats) -> Pricing:
        """This variant of the rule with the network's coefficients."""
        profile = price_model.profile
        rule = price_model.rule(
            coefficients * np.where(np.arange(len(coefficients)) < FOR_EQUAL_SPEEDS, 1, self.by_speed)
        )
        prices = rule.prices
        prices.by_size[:, PRICE] *= self.price
        prices.by_size[:, BONUS] *= self.bonus
        prices.by_free[..., RISE] *= self.rise
        prices.by_free[..., FALL] = np.maximum(prices.by_free[..., FALL], prices.by_free[..., RISE])  # no price below 0
        prices.by_free[..., HEIGHT] *= self.breadth ** np.log2(1 + price_model.free)
        prices.by_group[..., FACTOR] *= self.tilt ** np.log2(price_model.group_speeds)
        prices.toll[:] = self.toll * prices.toll - (1 - self.toll) * prices.sojourn / prices.speed
        prices.eager, prices.small = bool(self.eager), profile.size_above(self.small)
        sorting = self.sorting / (price_model.group_speeds * prices.usual_size)
        prices.by_group[..., SORTING] += sorting
        prices.by_group[..., CHARGE] += sorting * (0.45 - prices.small / (prices.small + prices.usual_size))
        prices.most_work = min(prices.most_work, self.ceiling * prices.usual_work)
        return rule


UNCHANGED = Variant(by_speed=1, eager=0)
LEAST_WORK = Variant(price=0, bonus=0, toll=0)  # of several idle servers it takes the fastest
_SORTED = Variant(price=0.03, bonus=0.03, small=0.25)  # little but the speed that suits a job's size


def _changes(profile: Profile) -> list[Callable[[Variant], Variant]]:
    """Those to try, in order. Each is repeated while it wins."""

    def to(**values: float) -> Callable[[Variant], Variant]:
        return lambda variant: variant._replace(**values)

    def times(name: str, factor: float) -> Callable[[Variant], Variant]:
        return lambda variant: variant._replace(**{name: factor * getattr(variant, name)})

    changes = []
    if np.ptp(profile.speeds):
        if profile.sojourn:
            changes += [to(by_speed=1, eager=0), to(toll=0.3)]
        changes += [to(by_speed=1), to(small=0.08), to(small=0.25)]
        changes += [
            lambda _: _SORTED,
            lambda _: _SORTED._replace(eager=0, sorting=0.3),
            times("sorting", 2.5),
            times("sorting", 0.4),
        ]
        changes += [times("tilt", 1.6), times("tilt", 1 / 1.6)]
    changes += [lambda variant: variant._replace(eager=1 - variant.eager), times("breadth", 1.6), times("price", 2.5)]
    changes += [times("rise", 0.3), times("bonus", 0.3), times("price", 0.4), times("bonus", 2.5)]
    return [*changes, times("breadth", 1 / 1.6), times("rise", 3), to(ceiling=1.6)]


def search(
    scenario: Scenario, price_model: PriceModel, coefficients: Floats, trials: int, rng: np.random.Generator
) -> Variant:
    """The variant to use. Its runs are as long as `trials` allows."""
    profile = price_model.profile
    eager_effort = 0.2 + 0.8 * (1 if profile.sojourn else profile.crowding)  # prices are needed only if none is idle
    jobs = max(int(trials * _EFFORT / (profile.k**0.8 + 4) / eager_effort), 20 * profile.k)

    def run(length: int) -> Callable[[Variant], float]:
        trial = Trial(scenario, profile, rng, length)
        return lambda variant: trial.cost(variant.rule(price_model, coefficients))

    first = Variant(eager=bool(np.ptp(profile.speeds)) or profile.crowding < _CROWDED)
    changed = Search(
        [run(jobs) for _ in range(_RUNS)],
        first,
        beats=lambda costs, least: sum(costs) < _TIE * sum(least),
        hopeless=lambda costs, least: sum(costs) >= (_TIE if len(costs) > 1 else _FAR_BEHIND) * sum(least),
        budget=_MOST_RUNS,
        speed=lambda variant: 1 if variant.eager else eager_effort,
    )
    climb(changed, _changes(profile) * _PASSES)

    # Longer runs show up a rule that lets work build up slowly, and fresh ones a rule that was only lucky.
    fresh = [run(_RUNS * jobs // 2) for _ in range(2)]
    final = Search(fresh, LEAST_WORK, beats=lambda costs, least: sum(costs) < sum(least))
    return final.offer_each([first, changed.best])
