"""From a few coefficients to the rule's tables. With all of them 0, each table is a rough guess from theory."""

import math

import numpy as np

from ...envs.compiler.structs import Floats
from .profile import Profile
from .rule import EVEN_STEPS, FREE_STEPS, LEVELS, MOST_CONGESTION, SIZE_STEPS, Prices, Pricing, pricing_rule

# The coefficients of each part. Those from `factor` on matter only where speeds differ.
_PARTS = {
    "height": 9,
    "rise": 5,
    "fall": 3,
    "depth": 4,
    "reach": 2,
    "price by size": 2,
    "bonus by size": 2,
    "price by evenness": 1,
    "bonus by evenness": 1,
    "long": 1,
    "beyond": 1,
    "factor": 2,
    "charge": 4,
    "sorting": 1,
    "depth by speed": 2,
    "reach by speed": 1,
    "presence": 1,
    "toll": 1,
}
COEFFICIENTS = sum(_PARTS.values())
_ENDS = dict(zip(_PARTS, np.cumsum(list(_PARTS.values())).tolist(), strict=True))
FOR_EQUAL_SPEEDS = _ENDS["beyond"]
_MOST_WORK = 4  # times the mean pooled work with a huge job on top; past it, prices stop growing


def _terms(*terms: Floats | float) -> Floats:
    """The terms side by side, along a new last axis."""
    table = np.empty((*np.broadcast(*terms).shape, len(terms)))
    for place, term in enumerate(terms):
        table[..., place] = term
    return table


class PriceModel:
    """The rules for one scenario. The log of a table is linear in the coefficients, and this holds its terms."""

    def __init__(self, profile: Profile) -> None:
        self.profile, k = profile, profile.k
        middles = (np.arange(LEVELS)[:, None] + 0.5) * 2 / LEVELS - 1
        level = 2 * np.tanh(MOST_CONGESTION * middles / 3)
        bend = level**2 / 2 - 0.3
        free = np.maximum((np.arange(int(FREE_STEPS * math.sqrt(k) + 0.5) + 1) / FREE_STEPS) ** 2, 0.1)
        many, most = np.log(free) / math.log(2 + k**0.5), np.log1p(free / k**0.5) * 2 - 1
        speed = np.bincount(profile.groups, profile.speeds) / np.bincount(profile.groups)
        fast = 1.5 * np.tanh(np.log(speed) / max(float(np.log(profile.speeds).std()), 0.4) / 2.5)
        # The m-th free server would get the m-th slice of the work by size. The more jobs in that, the dearer its time.
        served, marginal = (
            np.log(profile.jobs_per_work(start / k, end / k) * profile.usual_size)
            for start, end in ((free - 1, free), (0.7 * free, 1.3 * free))
        )
        # The more servers are free, the less likely it is that a job soon finds none.
        needed = profile.log_blocking[-1] - np.interp(k + 1 - free, np.arange(k + 1), profile.log_blocking)
        largeness = (np.arange(SIZE_STEPS + 1) / SIZE_STEPS) ** 2
        rank = profile.work_below(profile.usual_size * largeness / (1 + 1e-9 - largeness))
        by_size, evenness = _terms(2 * largeness - 1, 2 * rank - 1), np.linspace(-1.2, 0.8, EVEN_STEPS + 1)
        self._terms = {
            "height": _terms(1.0, level, bend, many, most, many * level, many**2 / 2, served / 3, marginal / 3),
            "rise": _terms(1.0, level, many, bend, marginal / 3),
            "price by size": by_size,
            "bonus by size": by_size,
            "price by evenness": _terms(evenness),
            "bonus by evenness": _terms(evenness),
            "fall": _terms(1.5, level, many),
            "depth": _terms(1.0, level, bend, level * bend / 2),
            "reach": _terms(1.0, level),
            "factor": _terms(fast, fast * level),
            "charge": _terms(fast, fast * level, fast**2, fast * bend),
            "sorting": _terms(2 * fast),
            "depth by speed": _terms(fast, fast * level),
            "reach by speed": _terms(fast),
        }
        self.free, self.group_speeds, self._largeness = free, speed, largeness - 0.5
        taken = np.append(np.maximum(1 - free[:-1] / k, 0), 0)  # with every server free, time has no price
        self._height = 2 / profile.usual_size * taken * np.exp(0.4 * served + 0.7 * needed - free / (4 * k**0.5))

    def changes(self, rng: np.random.Generator, count: int) -> Floats:
        """Rows of standard normal changes to those coefficients that matter in this scenario."""
        used = COEFFICIENTS if np.ptp(self.profile.speeds) else FOR_EQUAL_SPEEDS
        return rng.normal(size=(count, COEFFICIENTS)) * (np.arange(COEFFICIENTS) < used)

    def rule(self, coefficients: Floats) -> Pricing:
        """The rule with these `COEFFICIENTS` numbers."""
        profile, k, size = self.profile, self.profile.k, self.profile.usual_size
        parts = {name: coefficients[end - _PARTS[name] : end] for name, end in _ENDS.items()}
        sums = {name: terms @ parts[name] for name, terms in self._terms.items()}
        slack, crowding, free = k * (1 - profile.load), profile.crowding, self.free

        height = self._height * np.exp(sums["height"])
        rise = 2 * size * (1 + free) / (2 + k) * np.exp(sums["rise"])
        fall = rise * (1 + 20 * np.exp(sums["fall"]))
        factor = self.group_speeds * np.exp(sums["factor"])
        charge, sorting = (crowding / size / 2 * sums[name] for name in ("charge", "sorting"))
        depth = 2 * crowding / size * self.group_speeds * np.exp(sums["depth"] + sums["depth by speed"])
        reach = size / k * np.exp(sums["reach"] + sums["reach by speed"])
        presence = profile.speeds ** (0.5 + parts["presence"][0])
        tolled = profile.sojourn / (1 + 4 / k * np.exp(-2 * parts["toll"][0]))

        typical = math.sqrt(profile.residual * size / 2)  # less than the residual where rare jobs decide that
        queueing = profile.load + crowding / slack
        prices = Prices(
            servers=profile.servers,
            speed=profile.speeds,
            group=profile.groups,
            presence=presence / presence.mean(),
            toll=tolled * profile.displacement,
            per_size=1 / profile.mean_size,
            per_time=profile.mean_speed / profile.mean_size,
            sojourn=float(profile.sojourn),
            enough_idle=math.inf if profile.sojourn else 2 + math.sqrt(k),
            eager=False,
            small=0.0,
            floor=typical / 4,
            long=6 * typical * (queueing + 0.25) * math.exp(parts["long"][0]),
            beyond=1 / (1 + slack * math.exp(1.5 * parts["beyond"][0])),
            usual_work=typical * (queueing + 0.25),
            work_spread=math.hypot(math.sqrt(profile.residual / typical / k) / 2, 1 / (1.3 + slack)),
            most_work=_MOST_WORK * (profile.residual * (queueing + 0.25) + profile.huge_size / k),
            usual_size=size,
            by_free=_terms(height, rise, fall),
            by_group=_terms(factor, charge, sorting, depth, reach),
            by_size=_terms(np.exp(sums["price by size"]), np.exp(sums["bonus by size"]), self._largeness),
            by_evenness=np.exp(_terms(sums["price by evenness"], sums["bonus by evenness"])),
        )
        return pricing_rule(prices)
