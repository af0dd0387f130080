"""Seeded scenarios from all over the range of `pretrained`. The training draws its own, with other code and seeds."""

import math

import numpy as np
from scipy import stats

from dispatchgym.envs import Scenario

# Fleet sizes, taken in turn: a third have two servers, where the optimum is known.
FLEETS = (2, 2), (3, 4), (9, 24), (2, 2), (5, 8), (3, 6), (2, 2), (25, 64), (3, 8), (2, 2), (7, 16), (65, 256)
LOADS = (0.15, 0.5), (0.5, 0.75), (0.75, 0.9), (0.75, 0.9), (0.9, 0.97)
RAREST_WAIT = 0.01  # under the wait, the load is drawn again if a smaller share of jobs would find no idle server


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def laws(rng):
    """One law of each kind, by name, in a unit of its own."""
    unit, rare, slow = between(rng, 1e-4, 1e4), between(rng, 0.01, 0.4), between(rng, 0.02, 0.3)
    sample = np.exp(rng.normal(0, rng.uniform(0.5, 1.6), round(between(rng, 8, 300))))
    steps, odds = np.cumprod([1, *rng.uniform(2, 12, 2)]), np.cumprod([1, *rng.uniform(0.08, 0.8, 2)])
    return {
        "two-point": ("discrete", {"values": [unit, unit * between(rng, 3, 150)], "probabilities": [1 - rare, rare]}),
        "three-point": ("discrete", {"values": list(unit * steps), "probabilities": list(odds / odds.sum())}),
        "empirical": ("discrete", {"values": list(unit * sample)}),
        "constant": ("constant", {"value": unit}),
        "geometric": ("geometric", {"mean": between(rng, 1.5, 30)}),
        "uniform": ("uniform", {"low": unit * rng.uniform(0, 0.5), "high": unit}),
        "exponential": ("exponential", {"mean": unit}),
        "Erlang": ("erlang", {"k": int(rng.integers(2, 7)), "mean": unit}),
        "Weibull": ("weibull", {"shape": between(rng, 0.45, 1.6), "scale": unit}),
        "lognormal": ("lognormal", {"mu": math.log(unit), "sigma": rng.uniform(0.4, 1.6)}),
        "hyperexponential": (
            "hyperexponential",
            {"probabilities": [1 - slow, slow], "rates": [between(rng, 4, 50) / unit, 1 / unit]},
        ),
        "Coxian": ("coxian", {"p": [rng.uniform(0.1, 0.9), 0.5], "rates": list(rng.uniform(0.1, 2, 3) / unit)}),
        "Pareto": ("pareto", {"shape": rng.uniform(1.1, 2.5), "low": unit, "high": unit * between(rng, 50, 5000)}),
    }


def erlang_c(k, load):
    last, rest = stats.poisson.pmf(k, k * load) / (1 - load), stats.poisson.cdf(k - 1, k * load)
    return last / (last + rest)


def random_scenarios(seed, count, fleets=FLEETS):
    """`count` scenarios by name. Each kind of law comes once before any comes twice."""
    rng, scenarios, kinds = np.random.default_rng(seed), {}, []
    for number in range(count):
        fewest, most = fleets[number % len(fleets)]
        k, sizes = round(between(rng, fewest, most)), laws(rng)
        kinds = kinds or list(rng.permutation(list(sizes)))
        kind = kinds.pop()
        levels = between(rng, 1.3, 10) ** np.linspace(0, 1, min(k, rng.choice([1, 1, 2, 2, 3, 6])))
        counts = 1 + rng.multinomial(k - len(levels), rng.dirichlet(np.ones(len(levels))))
        speeds = rng.permutation(levels) * between(rng, 0.01, 100)
        of, load = str(rng.choice(["wait", "sojourn"])), 0
        while not load or (of == "wait" and erlang_c(k, load) < RAREST_WAIT):
            load = round(rng.uniform(*LOADS[rng.integers(len(LOADS))]), 2)
        spread = f"speeds {levels[-1]:.1f}:1" if len(levels) > 1 else "equal"
        name = f"{k} servers, {spread}, {kind}, load {load}, {of}"
        scenarios[name] = Scenario.parse(
            {
                "arrivals": {"load": load},
                "jobs": {"size": {"dist": sizes[kind][0], **sizes[kind][1]}},
                "servers": [{"speed": float(s), "count": int(n)} for s, n in zip(speeds, counts, strict=True)],
                "cost": {"of": of},
            }
        )
    return scenarios
