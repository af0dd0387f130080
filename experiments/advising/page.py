"""The page of advice: one HTML file that needs nothing else, as its pictures are SVG data addresses."""

import base64
import io
import shlex
from collections.abc import Mapping
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from ...analytic import Policy
from ...analytic.catalogue import find_entry, is_policy_name
from ...envs.compiler.structs import Floats
from ..workload.doubts import statement
from . import wording
from .findings import SCENARIO, Findings, Standing
from .recipes import BALANCERS, configurations, python_lines
from .wording import GOALS, seconds

_BLUE, _ORANGE, _GREY = "#1763aa", "#c2570c", "#9aa3ad"


def _axes(height: float) -> Axes:
    axes = Figure(figsize=(7.5, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return axes


def _address(axes: Axes) -> str:
    svg, figure = io.BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _plain(name: str) -> str:
    """Short enough for a label, and never read as mathematics."""
    return (name if len(name) < 32 else "…" + name[-30:]).replace("$", r"\$")


def plot_gains(found: Findings) -> str:
    """A bar to each policy. Large losses run off the edge, so that the gains can be told apart."""
    standings = found.standings[::-1]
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


def _meaning(standing: Standing) -> str:
    if standing.name in BALANCERS:
        return BALANCERS[standing.name].meaning
    return find_entry(standing.spec).summary if is_policy_name(standing.spec) else "a rule learned from logged jobs"


def render(found: Findings, winner: Policy) -> str:
    """The page's text. `winner` is the built policy of `found.use`."""
    scenario, use, today, check = found.scenario, found.use, found.today, found.check
    assert scenario.trace is not None
    saved, changes = found.out / SCENARIO, use is not today
    curves = {f"today: {today.name}": today.latencies} | ({f"advised: {use.name}": use.latencies} if changes else {})
    policies = [word for spec in dict.fromkeys((today.spec, use.spec)) for word in ("--policy", spec)]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        found=found,
        words=wording,
        meaning=_meaning,
        log=Path(scenario.trace.path).name,
        statement=statement(scenario.trace),
        changes=changes,
        gains=plot_gains(found) if len(found.standings) > 1 else None,
        curves=plot_percentiles(curves),
        fit=check and plot_percentiles({"logged": check.logged, "replayed by the model": check.replayed.ravel()}),
        configurations=configurations(use.spec),
        python=python_lines(use.spec, winner, scenario, saved) if changes else None,
        command=shlex.join(["dispatchgym", "bench", str(saved), *policies]),
    )
