"""The page of advice: one HTML file that needs nothing else, as its pictures are SVG data addresses."""

import base64
import io
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from ...envs.compiler.structs import Floats
from ..workload.doubts import statement
from . import wording
from .findings import Findings, Standing
from .intervals import figure
from .output import SCENARIO
from .recipes import PROXIES
from .wording import GOALS, seconds

_BLUE, _ORANGE, _GREY = "#1763aa", "#c2570c", "#9aa3ad"


def _axes(height: float) -> Axes:
    axes = Figure(figsize=(7.5, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return axes


def _address(axes: Axes) -> str:
    svg, whole = io.BytesIO(), axes.get_figure(root=True)
    assert whole is not None
    whole.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _plain(name: str) -> str:
    """Short enough for a label, and never read as mathematics."""
    return (name if len(name) < 60 else "…" + name[-58:]).replace("$", r"\$")


def plot_gains(found: Findings, rows: Sequence[Standing]) -> str:
    """A bar to each of `rows`. Large losses run off the edge, so that the gains can be told apart."""
    standings = rows[::-1]
    axes = _axes(0.9 + 0.27 * len(standings))
    colours = [_BLUE if standing is found.use else _GREY for standing in standings]
    axes.barh(range(len(standings)), [standing.gain.value for standing in standings], color=colours, height=0.65)
    for place, standing in enumerate(standings):
        if standing.gain.ci95:
            axes.plot(standing.gain.ci95, [place, place], color="black", linewidth=1)
    labels = [_plain(row.name) + (" (today)" if row is found.today else "") for row in standings]
    axes.set_yticks(range(len(standings)), labels)
    highest = max(0.01, *((standing.gain.ci95 or [standing.gain.value])[-1] for standing in standings))
    axes.set_xlim(max(axes.get_xlim()[0], -max(highest, 0.2)), 1.05 * highest)
    axes.axvline(0, color=_ORANGE)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel(f"share of today's {GOALS[found.goal]} that is saved (right is better)")
    axes.grid(axis="x", alpha=0.3)
    return _address(axes)


def plot_percentiles(latencies: Mapping[str, Floats]) -> str:
    """One or two curves of latency against the share of jobs that are faster, stretched towards the slowest."""
    axes, jobs = _axes(3.1), min(map(len, latencies.values()))
    nines = np.linspace(0.02, np.clip(np.log10(jobs / 3), 1, 3), 200)
    for (name, times), style in zip(latencies.items(), ((_ORANGE, "-"), (_BLUE, "--")), strict=False):
        axes.plot(nines, np.quantile(times, 1 - 10**-nines), color=style[0], linestyle=style[1], label=_plain(name))
    ticks = [share for share in (0.5, 0.9, 0.99, 0.999) if -np.log10(1 - share) <= nines[-1] + 1e-9]
    axes.set_xticks(-np.log10(1 - np.array(ticks)), [f"{100 * share:g}%" for share in ticks])
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda time, _: seconds(time) if time else "0"))
    axes.set(xlabel="share of the jobs", ylabel="are done within")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return _address(axes)


def _commands(found: Findings) -> str:
    """They replay today's setting and the advised one. A hold is part of the scenario, so each has its own."""
    runs: dict[Path, list[str]] = {found.out / SCENARIO: [found.today.spec]}
    if found.changes:
        runs.setdefault(found.advised_scenario, []).append(found.use.spec)
    return "\n".join(
        shlex.join(["dispatchgym", "bench", str(file), *(word for spec in specs for word in ("--policy", spec))])
        for file, specs in runs.items()
    )


def render(found: Findings) -> str:
    """The page's text."""
    trace, use, today, check = found.scenario.trace, found.use, found.today, found.check
    assert trace is not None
    curves = {f"today: {today.name}": today.latencies}
    if found.changes:
        curves[f"advised: {use.name}"] = use.latencies
    replayed = found.todays_replay if found.trusted and found.today_is_logged else None
    fit = check and {"Logged": check.logged, "Replayed": check.replayed.ravel() if replayed is None else replayed}
    offered = [row for row in found.rows if row.offered]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        found=found,
        words=wording,
        log=Path(trace.path).name,
        proxy=PROXIES.get(found.proxy or ""),
        statement=statement(trace),
        offered=offered,
        others=[row for row in found.rows if not row.offered],
        gains=plot_gains(found, offered) if len(offered) > 1 else None,
        curves=plot_percentiles(curves) if found.trusted else None,
        fit=fit and plot_percentiles(fit),
        fit_figures={name: [figure(goal, times) for goal in GOALS] for name, times in (fit or {}).items()},
        commands=_commands(found),
    )
