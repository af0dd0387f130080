"""Gaujal, Hyon and Jean-Marie (2004): Tables 1 and 2, Figures 2 to 10, and what information is worth."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...analytic import make_policy
from ...analytic.open_loop import approximate_slope, best_slope, mechanical_word, slope_cost, word_queue
from ...analytic.open_loop.kernel import roots
from ...analytic.open_loop.search import Approximation, Of
from ...envs import load_scenario, simulate
from .reproduction import Reproduction, Row, reproduction, scaled

RATES = 7 / 16, 21 / 16
PRECISION: dict[Of, float] = {"wait": 1e-4, "sojourn": 1 / 2000}
PRINTED_EXCESS: dict[Approximation, float] = {"bernoulli": 23, "gamma": 1, "erlang": 0.1}


def _panels(*labels: tuple[str, str]) -> tuple[Any, Any]:
    figure = Figure(figsize=(1 + 3.1 * len(labels), 3.1), layout="constrained")
    return figure, [figure.add_subplot(1, len(labels), i, xlabel=x, ylabel=y) for i, (x, y) in enumerate(labels, 1)]


def _grid(what: str, low: float, high: float, points: int, effort: float, power: float = 1.0) -> list[float]:
    count = scaled(f"{what} from {low:g} to {high:g}", effort, lambda e: max(round(points * e**power), 3))
    return [round(float(x), 9) for x in np.linspace(low, high, count)]


@cache
def _best(load: float, of: Of) -> Fraction:
    return best_slope(load * sum(RATES), RATES, of=of, precision=PRECISION[of])


def _draw_slopes(axes: Any, loads: Sequence[float], of: Of) -> list[Row]:
    slopes = [_best(load, of) for load in loads]
    axes.plot(loads, [float(slope) for slope in slopes], "k.", label="best")
    return [{"of": of, "load": load, "ours": str(slope)} for load, slope in zip(loads, slopes, strict=True)]


@reproduction("open-loop-precision", "Open loop, Tables 1 and 2: the precision of the two methods")
def precision(effort: float) -> Reproduction:
    """Tabulate how far the wait differs between the two methods, and between a word and its 200th power."""
    rows: list[Row] = []
    cases = [(1, 20, "2/9", 0.115, 8.1e-14), (1, 20, "3/4", 0.26, None)]
    cases += [(4, 5, "2/9", 0.12, 8.6e-15), (4, 5, "3/4", 0.32, 1.7e-14)]
    for rate, service_rate, slope, first, second in cases:
        word = mechanical_word(slope)
        wait = word_queue(word, rate, service_rate, method="kernel").mean_wait
        matrix = word_queue(word, rate, service_rate, method="matrix").mean_wait
        power = word_queue(np.tile(word, 200), rate, service_rate, method="kernel").mean_wait
        case: Row = {"rate": rate, "service rate": service_rate, "slope": slope}
        rows.append({"table": 1, **case, "ours": abs(matrix - wait), "printed": first})
        rows.append({"table": 2, **case, "ours": abs(power - wait), "printed": second})
    note = (
        "Table 1 prints how far G is from stochastic; ours is the gap between the two methods' waits, and we refuse "
        "a G that is off by 1e-9. We do not see the paper's loss of precision. Table 2: a word and its 200th power."
    )
    return Reproduction(rows, note=note)


@reproduction("open-loop-roots", "Open loop, Figure 2: the roots of the kernel")
def kernel_roots(effort: float) -> Reproduction:
    """Draw and list the kernel's roots in the complex plane, for a word with 26 ones in 120 letters."""
    rho = 5 / 6
    upper, centre = roots(26 / 120, 120, rho), 1 / (1 + rho)
    every = np.concatenate([upper, upper[1:-1].conj()])
    figure, (axes,) = _panels(("real part", "imaginary part"))
    axes.plot(every.real, every.imag, "k.")
    angles = np.linspace(0, 2 * np.pi, 200)
    for radius in (1 - centre, centre - upper[-1].real):
        axes.plot(centre + radius * np.cos(angles), radius * np.sin(angles), linewidth=0.8)
    axes.set_aspect("equal")
    return Reproduction([{"real": float(z.real), "imaginary": float(z.imag)} for z in every], figure)


@reproduction("open-loop-cost", "Open loop, Figure 3: the mean wait against the slope")
def cost_curve(effort: float) -> Reproduction:
    """Draw and list the mean wait over the stable slopes, for arrivals at rate 1 and service rates 1/3 and 4/5."""
    slopes = sorted({Fraction(x).limit_denominator(200) for x in _grid("slopes", 0.205, 0.33, 100, effort)})
    waits = [slope_cost(slope, 1, (1 / 3, 4 / 5)) for slope in slopes]
    figure, (axes,) = _panels(("slope", "mean wait"))
    axes.plot([float(slope) for slope in slopes], waits)
    for bound in (1 / 5, 1 / 3):
        axes.axvline(bound, color="grey", linestyle=":")
    return Reproduction([{"slope": str(s), "ours": wait} for s, wait in zip(slopes, waits, strict=True)], figure)


@reproduction("open-loop-slopes", "Open loop, Figures 4 and 5: the best slope for the wait, and two zooms")
def slopes_for_wait(effort: float) -> Reproduction:
    """Draw and list the slope with the least wait against the load, and name its plateaus."""
    figure, panels = _panels(*[("load", "best slope")] * 3)
    whole = sorted({*_grid("loads", 0.01, 0.99, 50, effort), *_grid("loads", 0.002, 0.2, 23, effort)})
    rows = _draw_slopes(panels[0], whole, "wait")
    panels[0].axhline(1 / 4, color="grey", linestyle=":")
    plateaus = [str(slope) for slope, count in Counter(row["ours"] for row in rows).items() if count > 1]
    rows += _draw_slopes(panels[1], _grid("loads", 0.35, 0.37, 21, effort), "wait")
    rows += _draw_slopes(panels[2], _grid("loads", 0.65, 0.99, 18, effort), "wait")
    note = f"Plateaus: {', '.join(plateaus) or 'none'}. The paper names 1/2, 1/3, 2/7, 1/4 and 2/9."
    return Reproduction(rows, figure, note)


@reproduction("open-loop-cells", "Open loop, Figure 6: the best slope against the two service rates")
def cells(effort: float) -> Reproduction:
    """Map the best slope over a grid of the two service rates, for arrivals at rate 1."""
    rates = _grid("rates", 0.1, 4, 24, effort, power=0.5)
    slopes = np.full((len(rates), len(rates)), np.nan)
    rows: list[Row] = []
    for j, fast in enumerate(rates):
        for i, slow in enumerate(rates[: j + 1]):
            if slow + fast > 1.01:
                slope = best_slope(1, (slow, fast), precision=1 / 500)
                slopes[j, i], slopes[i, j] = slope, 1 - slope
                rows.append({"first rate": slow, "second rate": fast, "ours": str(slope)})
    figure, (axes,) = _panels(("first service rate", "second service rate"))
    figure.colorbar(axes.pcolormesh(rates, rates, slopes, cmap="turbo", rasterized=True), label="best slope")
    return Reproduction(rows, figure)


@reproduction("open-loop-approximations", "Open loop, Figures 7 to 9: the best slope and its approximations")
def approximations(effort: float) -> Reproduction:
    """Draw and list the best slope and its three approximations against the load, for the wait and the sojourn."""
    figure, panels = _panels(*[("load", f"slope for the {of}") for of in PRECISION])
    loads, rows = _grid("loads", 0.01, 0.99, 50, effort), []
    for axes, of in zip(panels, PRECISION, strict=True):
        found = _draw_slopes(axes, loads, of)
        for method in PRINTED_EXCESS:
            slopes = [float(approximate_slope(load * sum(RATES), RATES, method, of=of)) for load in loads]
            axes.plot(loads, slopes, label=method)
            found = [row | {method: slope} for row, slope in zip(found, slopes, strict=True)]
        axes.legend()
        rows += found
    return Reproduction(rows, figure, "Figure 7 is the dots of the second panel.")


@reproduction("open-loop-excess", "Open loop, Figure 10: what the approximate slopes cost")
def excess(effort: float) -> Reproduction:
    """Draw the percentage by which each approximate slope costs more than the best, and list its mean over loads."""
    figure, panels = _panels(*[("load", f"excess {of}, %") for of in PRECISION])
    loads = _grid("loads", 0.01, 0.99, 50, effort)
    rows: list[Row] = []
    for axes, of in zip(panels, PRECISION, strict=True):
        for method, printed in PRINTED_EXCESS.items():
            percents = []
            for load in loads:
                rate = load * sum(RATES)
                cost = slope_cost(approximate_slope(rate, RATES, method, of=of), rate, RATES, of=of)
                percents.append(100 * (cost / slope_cost(_best(load, of), rate, RATES, of=of) - 1))
            axes.plot(loads, percents, label=method)
            ours = float(np.mean(percents))
            rows.append({"of": of, "method": method, "ours": ours, "printed": printed if of == "wait" else None})
        axes.set_yscale("symlog", linthresh=0.01)
        axes.legend()
    note = (
        "Mean excess in percent over evenly spaced loads from 0.01 to 0.99. The paper does not give its loads, and "
        "the mean depends on the lowest ones. Its text speaks of the wait and its caption of the sojourn. An excess "
        "just below 0 comes from the paper's precision of 1/2000 for the best sojourn slope."
    )
    return Reproduction(rows, figure, note)


@reproduction("worth-of-information", "The best policy that sees nothing, counts, or sizes")
def worth_of_information(effort: float) -> Reproduction:
    """Solve and simulate a random split, and the best policy for each view, on two unequal servers."""
    system = load_scenario("open-loop")
    loads = scaled("loads", effort, lambda e: (0.3, 0.5, 0.7, 0.8) if e >= 1 else (0.3,))
    jobs = scaled("jobs per run", effort, lambda e: max(round(200_000 * e), 1000))
    views = [("nothing", "rnd"), ("nothing", "sturmian"), ("counts", "optimal"), ("sizes", "optimal")]
    figure, (axes,) = _panels(("load", "mean wait"))
    rows: list[Row] = []
    for observe, name in views:
        costs = []
        for load in loads:
            scenario = system.with_load(load).replace(observe=observe)
            policy = make_policy(name, scenario)
            result = simulate(scenario, policy, jobs=jobs)
            costs.append(policy.solver().cost if policy.solver else None)
            case: Row = {"load": load, "sees": observe, "policy": name}
            rows.append({**case, "ours": costs[-1], "simulated": result.cost, "ci95": result.ci95})
        axes.semilogy(loads, costs, "o-", label=f"{name}, sees {observe}")
    axes.legend()
    return Reproduction(rows, figure, "Two exponential servers of rates 7/16 and 21/16. Not in the paper.")
