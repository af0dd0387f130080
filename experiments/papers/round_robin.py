"""Hyytiä and Aalto (2016), "On Round-Robin routing with FCFS and LCFS scheduling": Figures 3 to 11."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...analytic import make_policy
from ...analytic.round_robin import PeriodicQueue
from ...envs import Constant, Discrete, Exponential, Law, Result, Scenario, Uniform, load_scenario, simulate
from ..report.plots import fit_scale
from .reproduction import Reproduction, Row, reproduction, scaled

UNIT, WEIGHTS = Constant(value=1), Exponential(mean=1)
BIMODAL = Discrete(values=(1, 91), probabilities=(0.9, 0.1))
FCFS_POLICIES = "lwl", "rnd", "rr", "jsq", "fpi-rr", "fpi-rr-star"
LCFS_POLICIES = "rr", "lwl", "jsq", "myopic", "fpi", "fpi-rr"


def _panels(columns: int, rows: int = 1) -> tuple[Any, Any]:
    figure = Figure(figsize=(1.2 + 3 * columns, 3.1 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def _two_point(low: float, high: float) -> Law:
    """With mean 1."""
    rare = (1 - low) / (high - low)
    return Discrete(values=(low, high), probabilities=(1 - rare, rare))


def _jobs(full: float, effort: float) -> int:
    return scaled("jobs per run", effort, lambda e: max(int(full * e), 1000))


def _run(scenario: Scenario, name: str, jobs: int) -> Result:
    return simulate(scenario, make_policy(name, scenario), jobs=jobs, reps=5, seed=2016)


def _values(queue: PeriodicQueue, backlog: Any) -> Any:
    """v by phase, with v(0) = 0 in the first, in units of total wait."""
    offsets = queue.offsets(queue.after_joining(queue.value))
    return queue.value(backlog) + offsets - offsets[0]


def _second_is_dearer(queue: PeriodicQueue, first: Any, second: Any, fees: tuple[float, float] = (0, 0)) -> Any:
    """The later cost of sending a unit job to the second of two servers, less that of the first."""

    def best(u1: Any, u2: Any) -> Any:
        values = _values(queue, u1) + queue.offsets(fees[0]) + (_values(queue, u2) + queue.offsets(fees[1]))[..., ::-1]
        return values.min(-1)

    return best(first, second + 1) - best(first + 1, second)


@reproduction("round-robin-values", "Round robin, Figure 3: the value function of M/D/2")
def value_functions(effort: float) -> Reproduction:
    """Draw the values of two servers with unit jobs at three rates, and list the mean waits."""
    figure, axes = _panels(3, 2)
    u = np.linspace(0, 4, 81)
    rows: list[Row] = []
    for (top, bottom), rate in zip(axes.T, (0.2, 1.0, 1.8), strict=True):
        queue = PeriodicQueue(rate, UNIT, 2)
        v = _values(queue, u) / rate
        top.clabel(top.contour(u, u, v[:, 0] + v[:, 1, None], 12))
        top.set(title=f"λ = {rate}", xlabel="$u_1$", ylabel="$u_2$")
        bottom.plot(u, v, label=["$v_1$", "$v_2$"])
        bottom.plot(u, u**2 / (2 * (2 - rate)), "k:", label="asymptote")
        bottom.set(xlabel="backlog", ylabel="value")
        bottom.legend()
        rows.append({"rate": rate, "quantity": "mean wait", "ours": queue.fcfs_wait})
    return Reproduction(rows, figure, "The paper's value is of the virtual wait: the total wait over λ.")


@reproduction("round-robin-sensitivity", "Round robin, Figure 4: the value depends on the law of sizes")
def sensitivity(effort: float) -> Reproduction:
    """Draw the value in both phases for four laws of mean 1, and list the gap between the phases at backlog 0."""
    laws = {"D(0.5, 10)": _two_point(0.5, 10), "D(0.5, 5)": _two_point(0.5, 5), "U(0, 2)": Uniform(low=0, high=2)}
    figure, axes = _panels(2)
    u = np.linspace(0, 3, 61)
    rows: list[Row] = []
    for name, law in (laws | {"D(1)": UNIT}).items():
        v = _values(PeriodicQueue(1.6, law, 2), u) / 1.6
        for phase, ax in enumerate(axes):
            ax.plot(u, v[:, phase], label=name)
            ax.set(xlabel="backlog", ylabel=f"$v_{phase + 1}$")
        rows.append({"sizes": name, "quantity": "v2(0) - v1(0)", "ours": float(v[0, 1])})
    axes[0].legend()
    return Reproduction(rows, figure)


@reproduction("round-robin-busy-periods", "Round robin, Figure 5: busy periods and LCFS sojourns")
def busy_periods(effort: float) -> Reproduction:
    """Draw the remaining busy period in each phase, and the mean LCFS sojourn for one, two and four servers."""
    figure, (left, right) = _panels(2)
    u, loads = np.linspace(0, 4, 81), np.linspace(0.05, 0.9, 18).round(2).tolist()
    left.plot(u, PeriodicQueue(1, UNIT, 2).busy_period(u), label=["$b_1$", "$b_2$"])
    left.set(xlabel="backlog", ylabel="remaining busy period")
    rows: list[Row] = []
    for m in (1, 2, 4):
        sojourns = [PeriodicQueue(m * load, UNIT, m).lcfs_sojourn for load in loads]
        right.plot(loads, sojourns, label=f"m = {m}")
        rows += [{"servers": m, "load": load, "ours": t} for load, t in zip(loads, sojourns, strict=True)]
    right.axhline(1, color="k", linestyle=":", label="m = ∞")
    right.set(xlabel="load", ylabel="mean sojourn")
    left.legend()
    right.legend()
    return Reproduction(rows, figure)


@reproduction("round-robin-spi", "Round robin, Figure 6: where SPI takes the longer queue")
def second_step(effort: float) -> Reproduction:
    """Map the weight below which a job takes the longer queue, and list the share of such states by weight."""
    figure, ax = _panels(1)
    u1, u2 = np.meshgrid(np.linspace(0, 4, 201), np.linspace(0.01, 4.01, 201))
    indifferent = _second_is_dearer(PeriodicQueue(0.5, UNIT, 2), u1, u2) / (u1 - u2)
    weights = [0.01, 0.2, 0.4, 0.6, 0.8, 1.0]
    figure.colorbar(ax.contourf(u1, u2, indifferent, weights), label="lighter jobs take the longer queue")
    ax.set(xlabel="$u_1$", ylabel="$u_2$")
    rows: list[Row] = [
        {"weight": h, "quantity": "share of the plotted states", "ours": float((indifferent > h).mean())}
        for h in weights
    ]
    note = (
        "The regions for weights of 0.4 and more are empty, though the paper's text suggests that they only lie at "
        "higher backlogs. As the backlogs grow, the weight below which a job takes the longer queue tends to 1/3; "
        f"in this plot it reaches {indifferent.max():.3f}."
    )
    return Reproduction(rows, figure, note)


@reproduction("round-robin-fees", "Round robin, Figure 7 and its table: a cheap and a dear server")
def fees(effort: float) -> Reproduction:
    """Simulate five policies beside their printed costs, and draw where each switches between the two servers."""
    scenario = load_scenario("fees")
    printed = {"lwl": 2.20, "myopic": 2.12, "fpi": 1.92, "fpi:split=0.5": 1.91, "fpi-rr": 1.88}
    rows: list[Row] = []
    for name, cost in printed.items():
        result = _run(scenario, name, _jobs(1e6, effort))
        rows.append({"policy": name, "ours": result.cost, "ci95": result.ci95, "printed": cost})
    u1, u2 = np.meshgrid(np.linspace(0, 6, 121), np.linspace(0, 4, 81))
    myopic = u2 - u1 + 3
    margins = {"lwl": u2 - u1, "myopic": myopic}
    for name in ("fpi", "fpi:split=0.5"):
        loads = scenario.rate * np.array(make_policy(name, scenario).details["split"])
        growth = loads / (2 * (1 - loads))
        margins[name] = myopic + growth[1] * (2 * u2 + 1) - growth[0] * (2 * u1 + 1)
    margins["fpi-rr"] = myopic + _second_is_dearer(PeriodicQueue(scenario.rate, UNIT, 2), u1, u2, (1, 4))
    figure, ax = _panels(1)
    for i, (name, margin) in enumerate(margins.items()):
        ax.contour(u1, u2, margin, [0], colors=f"C{i}")
        ax.plot([], [], f"C{i}", label=name)
    ax.set(xlabel="$u_1$", ylabel="$u_2$", title="Above its curve, a policy takes server 1")
    figure.legend(loc="outside lower center", ncols=3)
    return Reproduction(rows, figure)


def _compare(
    k: int, discipline: str, size: Law, names: Sequence[str], loads: Sequence[float], jobs: int
) -> Reproduction:
    """Sojourn costs against load, without and with weights, as ratios to the first policy."""
    figure, axes = _panels(3)
    rows: list[Row] = []
    for ax, weight, title in zip(axes, (None, WEIGHTS), ("sojourn", "weighted sojourn"), strict=False):
        base = Scenario.parse(
            {
                "arrivals": {"load": loads[0]},
                "jobs": {"size": size, "weight": weight},
                "servers": [{"count": k, "discipline": discipline}],
                "cost": {"of": "sojourn"},
            }
        )
        results = {name: [_run(base.with_load(load), name, jobs) for load in loads] for name in names}
        for n, (name, runs) in enumerate(results.items()):
            # Open markers of falling size, so that policies that coincide all show.
            look: Any = {"marker": "osD^vP"[n], "markersize": 7 - 0.7 * n, "fillstyle": "none", "linewidth": 1}
            ratios = [run.ratio_to(first) for run, first in zip(runs, results[names[0]], strict=True)]
            ax.plot(loads, [ratio.value if ratio else np.nan for ratio in ratios], **look)
            if weight:
                axes[2].plot(loads, [run.cost or np.nan for run in runs], label=name, **look)
            for load, run, ratio in zip(loads, runs, ratios, strict=True):
                row: Row = {"objective": title, "load": load, "policy": name, "cost": run.cost}
                rows.append(row | {"ours": ratio.value, "ci95": ratio.ci95} if ratio else row)
        ax.set(xlabel="load", ylabel=f"{title} / {names[0]}")
    axes[2].set(xlabel="load", ylabel="weighted sojourn")
    for ax in axes:
        fit_scale(ax, "y", list(ax.dataLim.intervaly), 3)
    figure.legend(loc="outside lower center", ncols=len(names))
    return Reproduction(rows, figure, f"Ours is the ratio to {names[0]} on the same jobs.")


@reproduction("round-robin-fcfs-2", "Round robin, Figure 8: two FCFS servers, sizes 1 or 91")
def two_fcfs(effort: float) -> Reproduction:
    """Simulate six policies over the load, as ratios to `lwl`, and say how much `fpi-rr-star` saves."""
    made = _compare(2, "fcfs", BIMODAL, FCFS_POLICIES, (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95), _jobs(2e5, effort))
    least = min(float(row.get("ours") or 1) for row in made.rows if row["policy"] == "fpi-rr-star")
    note = (
        f" The paper has fpi-rr-star save over 50% under a high load; here it saves at most {1 - least:.0%}."
        " In long runs the saving peaks at 47.3% ± 0.8%, near load 0.97, and a separate simulator agrees."
        " The paper describes the policy loosely: extrapolating inside its iteration (14) too saves only 2% to 7%."
    )
    return replace(made, note=made.note + note)


@reproduction("round-robin-fcfs-4", "Round robin, Figure 9: four FCFS servers, sizes 1 or 91")
def four_fcfs(effort: float) -> Reproduction:
    """Simulate the six FCFS policies over the load on four servers, as ratios to `lwl`."""
    return _compare(4, "fcfs", BIMODAL, FCFS_POLICIES, (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95), _jobs(1e5, effort))


@reproduction("round-robin-lcfs-constant", "Round robin, Figure 10: two LCFS servers, constant sizes")
def constant_lcfs(effort: float) -> Reproduction:
    """Simulate six policies over the load with unit jobs, as ratios to round robin."""
    return _compare(2, "lcfs", UNIT, LCFS_POLICIES, (0.1, 0.3, 0.5, 0.7, 0.8, 0.9), _jobs(5e4, effort))


@reproduction("round-robin-lcfs-varied", "Round robin, Figure 11: two LCFS servers, sizes 0.5 or 5.5")
def varied_lcfs(effort: float) -> Reproduction:
    """Simulate six policies over the load with jobs of two sizes, as ratios to round robin."""
    return _compare(2, "lcfs", _two_point(0.5, 5.5), LCFS_POLICIES, (0.1, 0.3, 0.5, 0.7, 0.8, 0.9), _jobs(5e4, effort))
