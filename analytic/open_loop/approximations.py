"""Section 4.4: a server's arrivals are taken as a renewal process, which makes it a GI/M/1 queue."""

import math
from typing import Literal

import scipy

Approximation = Literal["bernoulli", "gamma", "erlang"]


def renewal_wait(share: float, rate: float, service_rate: float, method: Approximation) -> float:
    """The mean wait at a server that gets this `share` of the arrivals, with gaps as `method` models them.

    It is η / (μ (1 - η)), where μ is the service rate, η = L(μ (1 - η)), and L is the Laplace transform of a gap. The
    queue must be stable.
    """
    rho = rate / service_rate
    if method == "bernoulli":
        return share * rho / (service_rate * (1 - share * rho))
    stages, longer = (1 / share, 0.0) if method == "gamma" else divmod(1 / share, 1)

    def log_transform(idle: float) -> float:
        return -stages * math.log1p(idle / rho) + math.log1p(-longer * idle / (rho + idle))

    idle = scipy.optimize.brentq(lambda x: 1 + math.expm1(log_transform(x)) / x, 1e-100, 1, xtol=1e-16, maxiter=500)
    return float(math.exp(log_transform(idle)) / (service_rate * idle))
