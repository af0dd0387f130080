"""How many jobs a chain must hold, whatever the policy: no dispatcher does better than to keep every server busy.

With all busy, the number of jobs has the tail C z^-n. Here z > 1 solves λ (z - 1) = Σ θ_i, where
E[exp(θ_i S_i)] = z. As in Kingman's bound, C is about Π mean(h_i) / max(h_i), where h_i is E[exp(θ_i R)]
for the rest R of a service in each phase. A slow phase that is seldom reached makes z near 1, but C small.
"""

import math

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from ...envs.distributions import Coxian


def _tilted_rests(law: Coxian, theta: float) -> Floats:
    """E[exp(θR)] from each phase."""
    rests = [1.0]
    for p, rate in zip((0.0, *law.p[::-1]), law.rates[::-1], strict=True):
        rests.append(rate / (rate - theta) * (1 - p + p * rests[-1]))
    return np.array(rests[:0:-1])


def _tilt(law: Coxian, z: float) -> float:
    pole = min(law.rates) * (1 - 1e-12)
    if _tilted_rests(law, pole)[0] <= z:
        return pole
    root = scipy.optimize.brentq(lambda x: z / _tilted_rests(law, x)[0] - 1, 0, pole, xtol=1e-15 * pole, disp=False)
    return float(root)


def jobs_needed(rate: float, laws: list[Coxian], chance: float) -> float:
    """About the least n for which the system can hold over n jobs with no more than this chance."""
    low, high = -20.0, 20.0  # log(z - 1)
    for _ in range(30):
        middle = (low + high) / 2
        z = 1 + math.exp(middle)
        tilts = {law: _tilt(law, z) for law in set(laws)}
        low, high = (middle, high) if rate * (z - 1) < sum(tilts[law] for law in laws) else (low, middle)
    log_factor = 0.0
    for law in laws:
        rests, stay = _tilted_rests(law, tilts[law]), np.cumprod([1, *law.p]) / law.rates
        log_factor += math.log(np.average(rests, weights=stay) / rests.max())
    return (log_factor - math.log(chance)) / math.log(z)
