"""Bilenne, "Dispatching to Parallel Servers: Solutions of Poisson's Equation for First-Policy Improvement"."""

import math
from functools import partial
from typing import Any, get_args

import numpy as np
import scipy
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...analytic import make_policy
from ...analytic.mg1 import Piece, Queue, decay_rate, taylor_bounds, value_bounds, value_function
from ...analytic.mg1.approximations import Scheme, approximate
from ...analytic.mg1.certified import Certified
from ...analytic.mg1.smooth import approximate_smooth
from ...envs import Arrivals, Constant, Cost, Exponential, Jobs, Scenario, Server
from ...envs.compiler.structs import Floats
from ...envs.engine import SystemBuilder
from .reproduction import Reproduction, Row, reproduction, scaled

QUEUE = Queue(1, Exponential(mean=0.5))
QUOTIENT = Cost(shape="quotient", a=1)


def _degrees(most: int, effort: float) -> list[int]:
    count = scaled("degrees drawn", effort, lambda e: min(max(round(most * e), 2), most))
    return sorted({round(n) for n in np.linspace(1, most, count).tolist()})


@reproduction("poisson-equation-table-1", "Bilenne, Table 1: the core functions of the costs u^n exp(-au)")
def core_functions(effort: float) -> Reproduction:
    """Tabulate our core function at one backlog beside the table's formula, for six pairs of n and a."""
    u, decay = 2.0, 1 / QUEUE.service.mean - QUEUE.rate

    def w(a: float, k: int) -> float:
        """E[W^k exp(-aW)] / k! in M/M/1."""
        return (1 - QUEUE.load) * (k == 0) + QUEUE.load * decay / (decay + a) ** (k + 1)

    def integral(a: float, k: int) -> float:
        """Of y^k exp(-ay) / k!, from 0 to u."""
        if a == 0:
            return u ** (k + 1) / math.factorial(k + 1)
        return (1 - sum((a * u) ** t * math.exp(-a * u) / math.factorial(t) for t in range(k + 1))) / a ** (k + 1)

    rows: list[Row] = []
    for n, a in ((0, 0), (0, 0.5), (1, 0), (3, 0), (1, 0.5), (3, 0.5)):
        formula = QUEUE.gain * math.factorial(n) * sum(w(a, n - k) * integral(a, k) for k in range(n + 1))
        rows.append(
            {"n": n, "a": a, "ours": float(value_function(QUEUE, [Piece(1, n, a)]).core(u)), "formula": formula}
        )
    return Reproduction(rows, note="The table holds formulas. These are their values at u = 2, in M/M/1 at load 0.5.")


def _quotient_derivative(order: int, u: Floats) -> Any:
    """Of u² / (1 + u²), which is 1 - Im 1 / (u - i)."""
    return (order == 0) - ((-1) ** order * math.factorial(order) / (u - 1j) ** (order + 1)).imag


@reproduction("poisson-equation-table-2", "Bilenne, Table 2: four approximations, and their error bounds")
def approximation_errors(effort: float) -> Reproduction:
    """Tabulate each scheme's measured error on the quotient cost beside its bound, at several degrees."""
    rows: list[Row] = []
    degrees = scaled("degrees", effort, lambda e: (5, 20, 80) if e >= 0.5 else (5,))
    u = np.linspace(0, 3, 100_001)
    for scheme in get_args(Scheme):
        for degree in degrees:
            gap, bound = (approximate(QUOTIENT, 3, degree, scheme, error)[1] for error in ("measured", "modulus"))
            rows.append({"scheme": scheme, "degree": degree, "ours": gap, "the table's bound": bound})
    for k in (1, 2):
        for degree in degrees:
            near, bound = approximate_smooth(
                [partial(_quotient_derivative, order) for order in range(k + 1)], 3, degree
            )
            gap = float(np.abs(near(u) - QUOTIENT(u)).max())
            rows.append({"scheme": f"from derivative {k}", "degree": degree, "ours": gap, "the table's bound": bound})
    note = (
        "The table holds formulas. Ours is the greatest error for u² / (1 + u²) on [0, 3]. For the scheme that starts "
        "from derivative k, the table gives only the bound's order; the construction and the constant, "
        "6 (3τ)^k (n - k)! / n!, are those of Jackson's theorem."
    )
    return Reproduction(rows, note=note)


@reproduction("poisson-equation-figure-2", "Bilenne, Figure 2: the poles of W*(-s) for constant service times")
def poles(effort: float) -> Reproduction:
    """Draw the poles for M/D/1 by Lambert's W function, and check the nearest against `decay_rate`."""
    queue, branches = Queue(0.5, Constant(value=1)), np.array([*range(-7, 0), *range(1, 7)])
    found = -queue.rate * (1 + scipy.special.lambertw(-queue.load * math.exp(-queue.load), branches) / queue.load)
    figure = Figure(figsize=(4.2, 3.1), layout="constrained")
    axes, nearest = figure.subplots(), decay_rate(queue)
    axes.axvspan(0, nearest, color="0.9", label="convergence")
    axes.plot(found.real, found.imag, "x", label="poles of W*(-s)")
    axes.plot(0, 0, "o", label="pole of the step cost")
    axes.set(xlabel="real part of s", ylabel="imaginary part of s")
    figure.legend(loc="outside lower center", ncols=3, columnspacing=0.8, handletextpad=0.3)
    rows: list[Row] = [{"quantity": "nearest pole", "ours": nearest, "formula": float(found.real.min())}]
    return Reproduction(rows, figure, "The settings are ours: M/D/1 at load 0.5, with service times of 1.")


@reproduction("poisson-equation-figure-3", "Bilenne, Figure 3: Taylor series of the core function")
def taylor_series(effort: float) -> Reproduction:
    """Draw Taylor bounds of rising degree for one cost whose series converges and one whose series diverges."""
    figure, u = Figure(figsize=(7.5, 3.1), layout="constrained"), np.linspace(0, 6, 25)
    rows: list[Row] = []
    for axes, a in zip(figure.subplots(1, 2), (0.5, 1.1), strict=True):
        cost = Cost(shape="exponential", s=a)
        for degree in _degrees(25, effort):
            low, high = taylor_bounds(QUEUE, cost, degree=degree, check=False).core(u)
            axes.plot(u, low, u, high, color=colormaps["viridis"](degree / 25), linewidth=0.8)
            rows.append({"a": a, "degree": degree, "quantity": "width at u = 2", "ours": float(high[8] - low[8])})
        axes.plot(u, value_function(QUEUE, cost).core(u), "k--", label="c(u)")
        axes.set(xlabel="backlog u", ylabel="bounds, degree 1 (dark) to 25", ylim=(-5, 20), title=f"a = {a}, |p_W| = 1")
        axes.legend()
    return Reproduction(rows, figure, "The two values of a are ours, one on each side of the limit.")


@reproduction("poisson-equation-figure-4", "Bilenne, Figure 4: intervals around a quotient cost and its value")
def intervals(effort: float) -> Reproduction:
    """Draw bounds of rising degree around the quotient cost and its value function, and list their widths."""
    figure, u = Figure(figsize=(7.5, 3.1), layout="constrained"), np.linspace(0, 6, 13)
    (left, right), fine = figure.subplots(1, 2), np.linspace(0, 6, 400)
    rows: list[Row] = []
    for degree in _degrees(20, effort):
        bounds, colour = value_bounds(QUEUE, QUOTIENT, degree=degree, tau=3), colormaps["viridis"](degree / 20)
        low, high = bounds(u)
        left.plot(fine, bounds.costs[0](fine), fine, bounds.costs[1](fine), color=colour, linewidth=0.8)
        right.plot(u, low, u, high, color=colour, linewidth=0.8)
        rows.append({"degree": degree, "quantity": "width at u = 2", "ours": float(high[4] - low[4])})
    left.plot(fine, QUOTIENT(fine), "k--")
    right.plot(u, value_function(QUEUE, QUOTIENT)(u), "k--")
    left.set(xlabel="backlog u", ylabel="f(u)", title="Degrees 1 (dark) to 20")
    right.set(xlabel="backlog u", ylabel="v(u) - v(0)")
    return Reproduction(rows, figure, "The settings a = 1 and τ = 3 are ours. The error bound is that of Table 2.")


@reproduction("poisson-equation-figure-5", "Bilenne, Figure 5: the improved policy and the degree that it needs")
def certified_decisions(effort: float) -> Reproduction:
    """Map the server that `fpi-certified` picks over two backlogs, and the degree that settles each choice."""
    servers, jobs = (Server(speed=2), Server()), Jobs(size=Exponential(mean=1))
    scenario = Scenario(arrivals=Arrivals(rate=1.5), jobs=jobs, servers=servers, cost=QUOTIENT)
    degree = scaled("highest degree", effort, lambda e: 4096 if e >= 1 else 16)
    points = scaled("backlogs per axis", effort, lambda e: max(round(150 * e**0.5), 8))
    rule = make_policy("fpi-certified", scenario, split=(2 / 3,), degree=degree).rule
    assert isinstance(rule, Certified)
    view, u = SystemBuilder(scenario).view(0), np.linspace(0, 5, points)
    view.service[:] = 1, 2
    chosen, needed = np.zeros((2, len(u), len(u)))
    for row, column in np.ndindex(chosen.shape):
        view.backlog[:] = u[column], u[row]
        chosen[row, column], needed[row, column] = rule.choose(view) + 1, rule.degree
    figure = Figure(figsize=(7.5, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2)
    servers_map = left.pcolormesh(u, u, chosen, cmap=colormaps["Paired"].resampled(2), rasterized=True)
    figure.colorbar(servers_map, ticks=[1, 2], label="server")
    degrees = right.pcolormesh(u, u, np.ma.masked_less(needed, 1), norm=LogNorm(1, 4096), rasterized=True)
    figure.colorbar(degrees, label="degree needed (white: not separated)")
    for axes in (left, right):
        axes.set(xlabel="backlog of server 1", ylabel="backlog of server 2")
    rows: list[Row] = [
        {
            "degree": int(n) if n > 0 else "not separated",
            "quantity": "share of states",
            "ours": float(np.mean(needed == n)),
        }
        for n in np.unique(needed)
    ]
    return Reproduction(
        rows, figure, "With a = 1. The error is the measured gap, which needs lower degrees than Table 2's."
    )
