"""Seeded scenarios from all over the range of `pretrained`. The training draws its own, with other code and seeds."""

import numpy as np
from scipy import stats

from dispatchgym.envs import Scenario
from dispatchgym.envs.scenario.generator import log_uniform, size_laws

# Fleet sizes, taken in turn: a third have two servers, where the optimum is known.
FLEETS = (2, 2), (3, 4), (9, 24), (2, 2), (5, 8), (3, 6), (2, 2), (25, 64), (3, 8), (2, 2), (7, 16), (65, 256)
LOADS = (0.15, 0.5), (0.5, 0.75), (0.75, 0.9), (0.75, 0.9), (0.9, 0.97)
RAREST_WAIT = 0.01  # under the wait, the load is drawn again if a smaller share of jobs would find no idle server


def erlang_c(k, load):
    last, rest = stats.poisson.pmf(k, k * load) / (1 - load), stats.poisson.cdf(k - 1, k * load)
    return last / (last + rest)


def random_scenarios(seed, count, fleets=FLEETS):
    """`count` scenarios by name. Each kind of law comes once before any comes twice."""
    rng, scenarios, kinds = np.random.default_rng(seed), {}, []
    for number in range(count):
        fewest, most = fleets[number % len(fleets)]
        k, sizes = round(log_uniform(rng, fewest, most)), size_laws(rng, log_uniform(rng, 1e-4, 1e4))
        kinds = kinds or list(rng.permutation(list(sizes)))
        kind = kinds.pop()
        levels = log_uniform(rng, 1.3, 10) ** np.linspace(0, 1, min(k, rng.choice([1, 1, 2, 2, 3, 6])))
        counts = 1 + rng.multinomial(k - len(levels), rng.dirichlet(np.ones(len(levels))))
        speeds = rng.permutation(levels) * log_uniform(rng, 0.01, 100)
        of, load = str(rng.choice(["wait", "sojourn"])), 0
        while not load or (of == "wait" and erlang_c(k, load) < RAREST_WAIT):
            load = round(rng.uniform(*LOADS[rng.integers(len(LOADS))]), 2)
        spread = f"speeds {levels[-1]:.1f}:1" if len(levels) > 1 else "equal"
        name = f"{k} servers, {spread}, {kind}, load {load}, {of}"
        scenarios[name] = Scenario.parse(
            {
                "arrivals": {"load": load},
                "jobs": {"size": sizes[kind]},
                "servers": [{"speed": float(s), "count": int(n)} for s, n in zip(speeds, counts, strict=True)],
                "cost": {"of": of},
            }
        )
    return scenarios
