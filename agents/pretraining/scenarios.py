"""Random scenarios from all over the agent's range."""

import math

import numpy as np

from ...envs.scenario import Scenario
from ..pretrained.policies import MOST_LOAD, MOST_SERVERS

# Each band of fleet sizes, and its share. Large fleets are slow to simulate; on two servers the optimum is the aim.
_FLEETS = {(2, 2): 0.39, (3, 5): 0.28, (6, 16): 0.2, (17, 64): 0.1, (65, MOST_SERVERS): 0.03}
_RAREST_WAIT = 0.02  # a short run says nothing of the wait where fewer jobs than about this find no server idle


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _atoms(rng: np.random.Generator, count: int) -> dict[str, object]:
    """A few sizes, up to 300 times apart, that share the work at random. One law in five has rare small jobs."""
    values = _between(rng, 2, 300) ** np.append([0, 1], rng.random(count - 2))
    jobs = (rng.dirichlet(np.ones(count)) + 0.03) / values ** (1 if rng.random() < 0.8 else 0.4)
    return {"dist": "discrete", "values": values.tolist(), "probabilities": (jobs / jobs.sum()).tolist()}


def _sizes(rng: np.random.Generator) -> dict[str, object]:
    scv, sample = _between(rng, 1.5, 25), rng.lognormal(0, rng.uniform(0.4, 2), round(_between(rng, 5, 200)))
    first = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    half = rng.uniform(0.25, 0.75)  # of the work, in the first branch
    laws: list[tuple[float, dict[str, object]]] = [
        (0.5, {"dist": "constant", "value": 1}),
        (1, {"dist": "uniform", "low": max(rng.uniform(-0.4, 0.7), 0), "high": 1}),
        (2.6, _atoms(rng, 2)),
        (1.6, _atoms(rng, int(rng.integers(3, 6)))),
        (0.9, {"dist": "discrete", "values": sample.tolist()}),
        (1.3, {"dist": "exponential", "mean": 1}),
        (1, {"dist": "erlang", "k": round(_between(rng, 1.6, 10)), "mean": 1}),
        (1.2, {"dist": "weibull", "shape": _between(rng, 0.35, 2), "scale": 1}),
        (1.5, {"dist": "lognormal", "mu": 0, "sigma": rng.uniform(0.3, 2)}),
        (
            1.2,
            {
                "dist": "hyperexponential",
                "probabilities": [first, 1 - first],
                "rates": [first / half, (1 - first) / (1 - half)],
            },
        ),
        (2.3, {"dist": "pareto", "shape": _between(rng, 1.05, 2.6), "low": 1, "high": _between(rng, 30, 1e6)}),
    ]
    shares = np.array([share for share, _ in laws])
    return laws[rng.choice(len(laws), p=shares / shares.sum())][1]


def _speeds(rng: np.random.Generator, k: int) -> list[float]:
    if rng.random() < 0.36:
        return [1.0] * k
    ratio, kinds = 1 + _between(rng, 0.2, 6) * rng.choice([1, 1, 1, 4]), min(k, rng.choice([2, 2, 3, 4, k]))
    levels = ratio ** np.append([0, 1], rng.random(kinds - 2))
    counts = 1 + rng.multinomial(k - kinds, rng.dirichlet(np.ones(kinds)))
    return [float(speed) for speed in np.repeat(levels, counts)]


def random_scenario(rng: np.random.Generator) -> Scenario:
    """A fleet, a load, a law of sizes and a cost. Units need no variety, as the agent never sees them."""
    low, high = list(_FLEETS)[rng.choice(len(_FLEETS), p=list(_FLEETS.values()))]
    k = round(_between(rng, low - 0.49, high + 0.49))
    speeds = _speeds(rng, k)
    sojourn = len(set(speeds)) > 1 and rng.random() < 0.45
    lightest = 0.1 if sojourn else max(0.1, _RAREST_WAIT ** (1 / (math.sqrt(2 * k + 2) - 1)))
    load = min(1 - rng.uniform(0.022**0.4, (1 - lightest) ** 0.4) ** (1 / 0.4), MOST_LOAD)
    return Scenario.parse(
        {
            "arrivals": {"load": load},
            "jobs": {"size": _sizes(rng)},
            "servers": [{"speed": speed, "count": speeds.count(speed)} for speed in dict.fromkeys(speeds)],
            "cost": {"of": "sojourn" if sojourn else "wait"},
        }
    )
