"""An experiment's figures, and the demo's, 7 inches wide. A policy has the same colour and marker in each."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from .page import COLOURS, paper_style
from .results import Row, across_seeds, grouped, level

Looks = Mapping[str, dict[str, Any]]
Points = Sequence[tuple[int, float]]  # steps and costs
_WIDTH = 7


def looks(policies: Sequence[str], reference: str) -> Looks:
    """Each policy's colour and marker, as keyword arguments for matplotlib's `plot`."""
    others = [policy for policy in policies if policy != reference]
    found = {p: {"color": COLOURS[n % len(COLOURS)], "marker": "osD^vPX<>"[n % 9]} for n, p in enumerate(others)}
    # On top and dotted, so that both it and a policy that equals it show.
    return found | {reference: {"color": "black", "marker": ".", "linestyle": ":", "zorder": 3}}


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def _short(name: str) -> str:
    return name if len(name) <= 36 else f"{name[:17]}…{name[-18:]}"


def _cost_name(rows: Sequence[Row]) -> str:
    return "cost per job" if all(row["average"] is None for row in rows) else "run average (no finite mean)"


def _legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    names = list(map(_short, handles))
    columns = min(len(names), 95 // (max(map(len, names)) + 8))
    figure.legend(list(handles.values()), names, loc="outside lower center", ncols=columns, columnspacing=1.2)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(names) // columns))


def fit_scale(axes: Axes, which: str, values: Sequence[float], span: float) -> None:
    """Make the axis "x" or "y" logarithmic, with plain numbers, if its `values` differ by over a factor of `span`."""
    if len(values) and min(values) > 0 and (found := max(values) / min(values)) > span:
        axes.set(**{f"{which}scale": "log"})
        axis = getattr(axes, f"{which}axis")
        axis.set_major_locator(
            LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if found < 10 else (1, 2, 5) if found < 300 else (1,))
        )
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def plot_leaderboard(board: Sequence[Row], reference: str, look: Looks) -> Figure:
    """A figure of each ranked policy's interquartile mean ratio, with its interval."""
    figure = _figure(0.7 + 0.22 * len(board))
    axes = figure.subplots()
    for place, entry in enumerate(board):
        if entry["low"] is not None:
            axes.plot([entry["low"], entry["high"]], [place] * 2, color=look[entry["policy"]]["color"], marker="|")
        axes.plot(entry["iqm"], place, markersize=5, **look[entry["policy"]])
    axes.axvline(1, color="black", linewidth=0.6)
    axes.set_yticks(range(len(board)), [_short(entry["policy"]) for entry in board])
    axes.set(xlabel=f"cost / cost of {_short(reference)}, interquartile mean", ylim=(len(board) - 0.5, -0.5))
    fit_scale(axes, "x", [entry["iqm"] for entry in board], 3)
    axes.grid()
    return figure


def plot_profiles(thresholds: Sequence[float], curves: Mapping[str, Sequence[tuple[float, float, float]]]) -> Figure:
    """A figure of performance profiles. A curve has a share, and the two ends of its interval, at each threshold."""
    figure, look, handles = _figure(3), looks(list(curves), ""), {}
    axes = figure.subplots()
    for policy, curve in curves.items():
        share, low, high = np.transpose(curve)
        axes.fill_between(thresholds, low, high, color=look[policy]["color"], alpha=0.15, linewidth=0)
        [handles[policy]] = axes.plot(thresholds, share, markevery=0.1, markersize=4, **look[policy])
    axes.axvline(1, color="black", linewidth=0.6)
    axes.set(xlabel="cost / cost of the best baseline", ylabel="share of runs at or below", ylim=(-0.02, 1.02))
    fit_scale(axes, "x", thresholds, 1)
    axes.grid()
    _legend(figure, handles)
    for text in figure.legends[0].get_texts():
        text.set_parse_math(False)  # a user's name may hold dollar signs
    return figure


def plot_sweep(rows: Sequence[Row], axis: str, reference: str, look: Looks) -> Figure:
    """A figure of the cost, and its ratio to the reference's, against the swept key `axis`, for one of `series`."""
    figure, handles = _figure(2.9), {}
    swept = list(dict.fromkeys(row[axis] for row in rows))
    numeric = all(type(x) in (int, float) for x in swept)
    cost = _cost_name(rows)
    panels = figure.subplots(1, 2)
    for axes, column, title in zip(panels, ("cost", "ratio"), (cost, f"ratio to {_short(reference)}"), strict=True):
        drawn = []
        for policy, own in grouped(rows, lambda row: row["policy"]).items():
            points = [
                (seeds[0][axis] if numeric else swept.index(seeds[0][axis]), *across_seeds(seeds, column))
                for seeds in grouped(own, lambda row: row["point"]).values()
            ]
            xs, ys, errors = np.array(sorted(points), float).T
            if np.isfinite(ys).any():
                shape = {"markersize": 3.5, "elinewidth": 0.8, "capsize": 1.5, **look[policy]}
                shape |= {} if numeric else {"linestyle": ""}
                handles[policy] = axes.errorbar(xs, ys, np.nan_to_num(errors), **shape)[0]
                drawn += ys[np.isfinite(ys)].tolist()
        axes.set(xlabel=axis, ylabel=title)
        fit_scale(axes, "y", drawn, 15 if column == "cost" else 3)
        if not numeric:
            axes.set_xticks(range(len(swept)), list(map(str, swept)))
            axes.set_xlim(-0.5, len(swept) - 0.5)
        elif all(type(x) is int for x in swept):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid()
    if handles:
        _legend(figure, handles)
    return figure


def plot_learning(curves: Mapping[str, Sequence[Points]], rows: Sequence[Row], look: Looks) -> Figure:
    """A figure of one point: each agent's curves, one to a seed, over a level for each policy that comes near."""
    figure, handles = _figure(2.9), {}
    axes = figure.subplots()
    for agent, seeds in curves.items():
        for curve in seeds:
            (handles[agent],) = axes.plot(*zip(*curve, strict=True), markersize=2.5, linewidth=1, **look[agent])
    start = max(curve[0][1] for seeds in curves.values() for curve in seeds)
    for row in sorted(rows, key=lambda row: level(row) or 0):
        cost = level(row)
        if row["seed"] is None and cost is not None and (cost <= start + 0.3 * abs(start) or row["ratio"] == 1):
            handles[row["policy"]] = axes.axhline(cost, color=look[row["policy"]]["color"], linestyle="--", lw=1)
    axes.set(xlabel="jobs learned from", ylabel=_cost_name(rows))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    fit_scale(axes, "y", [y for line in axes.lines for y in np.ravel(line.get_ydata())], 3)
    _legend(figure, handles)
    return figure


def draw_curves(curves: Mapping[str, Sequence[Mapping[str, Any]]], levels: Mapping[str, float]) -> bytes:
    """A PNG of the agents' `curves`, as `train` reports them, over the baselines' `levels`. Both are by name."""
    with paper_style():
        figure = _figure(3.4)
        axes = figure.subplots()
        for name, cost in levels.items():
            axes.axhline(cost, color="0.45", linestyle=":", linewidth=1)
            axes.text(1.01, cost, name, color="0.3", va="center", transform=axes.get_yaxis_transform())
        for name, curve in curves.items():
            stable = [point for point in curve if point["cost"] is not None]
            axes.plot([point["steps"] for point in stable], [point["cost"] for point in stable], ".-", label=name)
        axes.set(xlabel="jobs learned from", ylabel="cost per job on the validation jobs", xlim=(0, None))
        # An early point of a cold agent may be far out, so only each curve's better half must show.
        drawn = [sorted(point["cost"] for point in own if point["cost"] is not None) for own in curves.values()]
        shown = [*levels.values(), *(cost for own in drawn for cost in own[: (len(own) + 1) // 2])]
        axes.set_ylim(0.98 * min(shown), 1.1 * min(max(shown), 2 * max(levels.values())))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(curves))
        figure.savefig(png := io.BytesIO(), format="png", dpi=120)
    return png.getvalue()
