"""The tables and figures of Bhulai (2006), "On the value function of the M/Cox(r)/1 queue"."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ...analytic import solve
from ...analytic.coxian import CoxianFit, fit_coxian, two_moment_fit
from ...analytic.coxian.chain import TOLERANCE
from ...analytic.coxian.optimum import optimal_policy
from ...envs import Arrivals, Cost, Coxian, Erlang, Law, Lognormal, Scenario, Server, Weibull
from .reproduction import Reproduction, Row, reproduction, scaled

Printed = tuple[float, float, float]  # the cost rates of the best split, one step from it, and the optimum

ERLANG = Erlang(k=2, mean=1)
LOGNORMAL = Lognormal(mu=0.5, sigma=1)
WEIBULL = Weibull(shape=1.8, scale=1)


def _scenario(rate: float, *laws: Law) -> Scenario:
    servers = tuple(Server.parse({"service": law}) for law in laws)
    return Scenario(observe="phases", arrivals=Arrivals(rate=rate), servers=servers, cost=Cost(of="sojourn"))


def _rows(label: str, scenario: Scenario, printed: Printed, tolerance: float) -> list[Row]:
    optimal = optimal_policy(scenario, tolerance=tolerance).solver
    assert optimal is not None
    found = {
        "rnd": solve("rnd", scenario),
        "bhulai": solve("bhulai", scenario, tolerance=tolerance),
        "optimal": optimal(),
    }
    return [
        {"queue two": label, "policy": name, "ours": solution.cost and scenario.rate * solution.cost, "printed": theirs}
        for (name, solution), theirs in zip(found.items(), printed, strict=True)
    ]


def _coxian_table(rate: float, first: Law, printed: dict[Coxian, Printed]) -> Reproduction:
    rows = []
    for law, theirs in printed.items():
        p, rates = (" ".join(f"{number:.3g}" for number in numbers) for numbers in (law.p, law.rates))
        rows += _rows(f"p = {p}; rates = {rates}", _scenario(rate, first, law), theirs, TOLERANCE)
    return Reproduction(
        rows, note="Costs are per unit time. The paper's μ are rates, though its text calls them means."
    )


_fit = cache(fit_coxian)


def _fits(law: Law, effort: float) -> dict[int, CoxianFit]:
    orders = scaled("phases of the fits", effort, lambda e: (2, 5, 10, 20) if e >= 0.5 else (2,))
    iterations = scaled("EM iterations", effort, lambda e: max(round(2000 * e), 60))
    return {order: _fit(law, order, iterations=iterations) for order in orders}


def _fitted_rows(law: Law, printed: dict[int, Printed], tolerance: float, effort: float) -> list[Row]:
    rows = [
        row | {"log likelihood": fit.log_likelihood}
        for order, fit in _fits(law, effort).items()
        for row in _rows(f"EM, r = {order}", _scenario(1, ERLANG, fit.law), printed[order], tolerance)
    ]
    return [
        *rows,
        {"queue two": "the law itself", "policy": "rnd", "ours": solve("rnd", _scenario(1, ERLANG, law)).cost},
    ]


def _densities(law: Law, end: float, others: dict[str, Law], effort: float) -> Reproduction:
    fits, x, figure = _fits(law, effort), np.linspace(0, end, 300), Figure(figsize=(4.6, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(x, law.pdf(x), color="0.8", linewidth=5, label=type(law).__name__)
    for label, fitted in (others | {f"EM, r = {order}": fit.law for order, fit in fits.items()}).items():
        axes.plot(x, fitted.pdf(x), linewidth=1.2, label=label)
    axes.set(xlabel="service time", ylabel="density", xlim=(0, end), ylim=(0, None))
    axes.legend()
    rows: list[Row] = [{"phases": order, "log likelihood": fit.log_likelihood} for order, fit in fits.items()]
    return Reproduction(rows, figure, "The fits are our own; the paper does not print its parameters.")


@reproduction("coxian-table-1", "Bhulai, Table 1: two servers with two phases")
def table_1(effort: float) -> Reproduction:
    """Solve the split, its improvement and the optimum for three laws of two phases, beside the printed cost rates."""
    printed = {
        Coxian(p=(2 / 3,), rates=(2, 4 / 3)): (5.147786, 3.208688, 3.208588),
        Coxian(p=(1 / 2,), rates=(2, 1)): (5.405949, 3.332179, 3.332038),
        Coxian(p=(2 / 5,), rates=(2, 4 / 5)): (5.652162, 3.445815, 3.445787),
    }
    return _coxian_table(1.5, ERLANG, printed)


@reproduction("coxian-table-2", "Bhulai, Table 2: two servers with five phases")
def table_2(effort: float) -> Reproduction:
    """Solve the same three policies for laws of five phases. An `effort` below 0.5 takes only the last law."""
    rates = (2, 3, 2, 3, 4)
    printed = {
        Coxian(p=(0.9, 0.8, 0.7, 0.6), rates=rates): (6.175842, 3.787954, 3.783727),
        Coxian(p=(0.6, 0.7, 0.8, 0.9), rates=rates): (3.729859, 2.493349, 2.480818),
        Coxian(p=(0.4, 0.2, 0.8, 0.5), rates=(3, 2, 4, 2, 3)): (1.399628, 1.169286, 1.132408),
    }
    count = scaled("cases", effort, lambda e: len(printed) if e >= 0.5 else 1)
    return _coxian_table(1, Coxian(p=(1, 1, 1, 1), rates=rates), dict(list(printed.items())[-count:]))


@reproduction("coxian-table-3", "Bhulai, Table 3: lognormal service, by Coxian fits")
def table_3(effort: float) -> Reproduction:
    """Solve the three policies for Coxian fits to a lognormal law, by moments and by EM, beside the printed rates."""
    printed = {
        2: (4.554838, 2.982955, 2.933345),
        5: (4.526013, 2.965625, 2.919847),
        10: (4.527392, 2.963318, 2.917011),
        20: (4.527040, 2.963311, 2.917169),
    }
    by_moments = _scenario(1, ERLANG, two_moment_fit(LOGNORMAL.mean, LOGNORMAL.scv))
    rows = _rows("two moments", by_moments, (4.617707, 3.021571, 2.976950), TOLERANCE)
    note = (
        "The EM rows depend on the fit. Ours tend to the split's cost under the law itself; the paper's do not. "
        "Their long-tailed chains are solved to a relative tolerance of 1e-4."
    )
    return Reproduction(rows + _fitted_rows(LOGNORMAL, printed, 1e-4, effort), note=note)


@reproduction("coxian-table-4", "Bhulai, Table 4: Weibull service, by Coxian fits")
def table_4(effort: float) -> Reproduction:
    """Solve the three policies for EM fits to a Weibull law, beside the printed cost rates."""
    printed = {
        2: (1.563547, 1.167233, 1.167232),
        5: (1.524032, 1.148638, 1.148511),
        10: (1.522566, 1.148570, 1.148100),
        20: (1.522387, 1.148826, 1.148552),
    }
    note = "The law is the Weibull(1.8, 1) of the paper's Figure 2, not that of its text. The rows depend on the fit."
    return Reproduction(_fitted_rows(WEIBULL, printed, TOLERANCE, effort), note=note)


@reproduction("coxian-figure-1", "Bhulai, Figure 1: Coxian fits to a lognormal density")
def figure_1(effort: float) -> Reproduction:
    """Draw the lognormal density with its fits by moments and by EM, and list the EM fits' log-likelihoods."""
    return _densities(LOGNORMAL, 8, {"two moments": two_moment_fit(LOGNORMAL.mean, LOGNORMAL.scv)}, effort)


@reproduction("coxian-figure-2", "Bhulai, Figure 2: Coxian fits to a Weibull density")
def figure_2(effort: float) -> Reproduction:
    """Draw the Weibull density with its EM fits, and list their log-likelihoods."""
    return _densities(WEIBULL, 3, {}, effort)
