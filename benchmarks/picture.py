"""The manual's pictures: the README's bars, and a sketch of each scenario. `suite.py --publish` draws them."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from dispatchgym.envs import Scenario

BLUE, GREY, ORANGE = "#0072b2", "#b8b8b8", "#d55e00"
STYLE = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "svg.hashsalt": "0"}
HEADLINE = {
    "jsq": ("Send each job to the shortest queue", GREY),
    "ppo-cold": ("Learning from nothing", GREY),
    "other": ("The best standard rule for each task", GREY),
    "ppo-warm": ("Learning that starts from theory", BLUE),
    "": ("Our best rule for each task", BLUE),
    "auto": ("Our best agent", BLUE),
}


@rc_context(STYLE | {"font.size": 12})
def draw_headline(means: Mapping[str, float | None], file: Path) -> None:
    """Draw a bar to each policy of `HEADLINE`. `means` has costs over the best baseline, or None if unstable."""
    costs = {policy: means[policy] if policy else 1.0 for policy in HEADLINE}
    edge = 1.12 * max(cost for cost in costs.values() if cost)
    figure = Figure(figsize=(8.5, 3.1), layout="constrained")
    panel = figure.subplots()
    for policy, cost in sorted(costs.items(), key=lambda item: item[1] or edge):
        label, colour = HEADLINE[policy]
        bars = panel.barh(label, cost or edge, color=colour)
        if cost:
            panel.bar_label(bars, [f"{100 * cost:.0f}"], padding=4, weight="bold")
        else:
            panel.bar_label(bars, ["queues often grow without end"], label_type="center")
    panel.set(xticks=[], xlim=(0, edge))
    panel.tick_params(length=0)
    panel.spines["bottom"].set_visible(False)
    figure.suptitle("How much jobs are delayed, on ten benchmark tasks. Shorter is better.", weight="bold", size=12)
    figure.savefig(file, facecolor="white", metadata={"Date": None} if file.suffix == ".svg" else None)


def _arrivals(panel: Axes, scenario: Scenario) -> None:
    """The load over some rounds of the spells; or, where it is steady, a sample of the arrivals."""
    rng, spells = np.random.default_rng(1), scenario.arrivals.spells
    if spells:
        rounds = 12 // len(spells)
        lengths = np.transpose([spell.length.sample(rng, rounds) for spell in spells]).ravel()
        levels = np.array([spell.level for spell in spells])
        loads = scenario.load * levels / np.average(levels, weights=[spell.length.mean for spell in spells])
        panel.stairs(np.tile(loads, rounds), np.cumsum([0, *lengths]), fill=True, color=BLUE)
        panel.axhline(1, color="black", lw=0.8, ls=":")
        panel.set(title=f"Load over time, {scenario.load:.2f} on average", xlabel="time")
        return
    jobs = scenario.batch.sample(rng, 30) if scenario.batch else np.ones(30)
    panel.vlines(np.cumsum(rng.exponential(scenario.jobs_per_dispatch / scenario.rate, 30)), 0, jobs, color=BLUE, lw=1)
    panel.set(title=f"Poisson arrivals, load {scenario.load:.2f}", xlabel="time", ylabel="jobs")
    panel.set(ylim=(0, max(2, jobs.max())), yticks=[0, jobs.max()])


def _sizes(panel: Axes, scenario: Scenario) -> None:
    own = [kind.service for kind in scenario.kinds if kind.service]
    means = np.geomspace(0.1, 1000, 400)
    panel.loglog(means, np.exp(-means), color=GREY, lw=4)
    for law in own or [scenario.size]:
        panel.loglog(means, np.maximum(law.sf(means * law.mean), 1e-9), color=BLUE)
    panel.set(title="Service times" if own else "Sizes", xlabel="x, in means", ylabel="share over x")
    panel.set(xlim=(0.1, 1000), ylim=(1e-5, 2), yticks=[1e-4, 1e-2, 1])
    panel.set_xticks([0.1, 1, 10, 100, 1000], ["0.1", "1", "10", "100", "1000"])
    panel.minorticks_off()


def _servers(panel: Axes, scenario: Scenario) -> None:
    capacities = scenario.capacities
    colours = [ORANGE if server.spells or server.fails else BLUE for server in scenario.fleet]
    panel.bar(range(scenario.k), capacities / min(capacities), 0.8 if scenario.k <= 32 else 1, color=colours)
    count, hold = scenario.dispatcher.count, scenario.dispatcher.hold
    title = f"{scenario.k} servers" + (f", hold = {hold}" if hold else "")
    seer = "the dispatcher sees" if count == 1 else f"{count} dispatchers see"
    panel.set(title=title, xticks=[], xlabel=f"{seer} {scenario.observe}")
    panel.set(ylabel="capacity", ylim=(0, max(2, max(capacities) / min(capacities))))


@rc_context(STYLE | {"axes.titlesize": 9})
def draw_scenario(scenario: Scenario, file: Path) -> None:
    """Sketch a scenario's arrivals, its law of sizes and its servers, in a PNG of a few kilobytes.

    Args:
        scenario: One with Poisson arrivals or spells.
        file: Where to save it.
    """
    figure, drawn = Figure(figsize=(7.5, 1.5)), io.BytesIO()
    panels = figure.subplots(1, 3, gridspec_kw={"left": 0.07, "right": 0.99, "bottom": 0.3, "top": 0.84, "wspace": 0.4})
    for draw, panel in zip((_arrivals, _sizes, _servers), panels, strict=True):
        draw(panel, scenario)
    figure.savefig(drawn, dpi=100, format="png")
    file.parent.mkdir(exist_ok=True)
    Image.open(drawn).convert("RGB").quantize(16, Image.Quantize.MAXCOVERAGE).save(file, optimize=True)
