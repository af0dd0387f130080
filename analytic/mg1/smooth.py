"""A polynomial for a cost with k derivatives: the last row of Bilenne's Table 2.

The table gives only the order of the error. The construction is that of Jackson's theorem: if p is within η of f', and
P' = p, then f - P has slopes of at most η, so its near-optimal polynomial of degree m is within 6 η τ / 2m of it.
"""

from collections.abc import Sequence

from numpy.polynomial import Chebyshev

from ...envs.errors import check_count
from .approximations import Function, approximate


def _corrected(guess: Chebyshev, f: Function, tau: float, degree: int) -> Chebyshev:
    """The guess, plus the near-optimal polynomial of what it leaves of f."""
    rest, _ = approximate(lambda u: f(u) - guess(u), tau, degree, "near-optimal", "modulus")
    return guess + Chebyshev.interpolate(rest, degree, (0, tau))


def approximate_smooth(derivatives: Sequence[Function], tau: float, degree: int) -> tuple[Chebyshev, float]:
    r"""Approximate a cost that has k derivatives by a polynomial, with a bound on the error.

    For the degree n, the error on [0, τ] is at most

    .. math:: 6 \, \omega\!\left(f^{(k)}; \frac{\tau}{2 (n - k)}\right) (3 \tau)^k \, \frac{(n - k)!}{n!}

    where ω is the modulus of continuity. The last row of Bilenne's Table 2 gives this bound's order.

    Args:
        derivatives: The cost f and its first k derivatives, each as a function of an array.
        tau: The end τ of the interval.
        degree: The degree n, above k.

    Returns:
        The polynomial, and that bound.
    """
    *lower, highest = derivatives
    least = check_count("degree", degree, least=len(derivatives)) - len(lower)
    near, bound = approximate(highest, tau, least, "near-optimal", "modulus")
    polynomial = Chebyshev.interpolate(near, least, (0, tau))
    for m, f in enumerate(reversed(lower), least + 1):
        polynomial, bound = _corrected(polynomial.integ(), f, tau, m), bound * 3 * tau / m
    return polynomial, bound
