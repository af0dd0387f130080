"""Decision maps: which of two servers a policy picks in each state."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..analytic.dispatcher import Dispatcher
from ..analytic.policy import Policy
from ..envs import InputError, NotApplicable, Scenario, load_scenario
from ..envs.compiler.structs import Floats, Ints2
from ..envs.engine.view import Rule
from ..envs.scenario.loading import ScenarioLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS, MOST_JOBS = 41, 20
COLOURS = "#1f77b4", "#ff7f0e"  # of servers 0 and 1


def _axis(scenario: Scenario) -> Floats:
    if scenario.observe != "sizes":
        most = max(server.limit or max(MOST_JOBS, 2 * server.slots) for server in scenario.fleet)
        return np.arange(0.0, most + 1, math.ceil(most / (POINTS - 1)))
    return np.linspace(0, 10 * scenario.size.mean / np.mean([server.speed for server in scenario.fleet]), POINTS)


def decision_grid(scenario: ScenarioLike, policy: Policy, size: float | None = None) -> Ints2:
    """Tabulate which of two servers a policy picks in each state, for a lone job of mean weight.

    Where sizes are seen, each axis has 41 backlogs from 0 to ten mean service times. Elsewhere it has 0 to 20 jobs in
    their first phase; that axis grows to twice the slots, or ends at the limit. A stale view is taken just after its
    snapshot.

    Args:
        scenario: A scenario of two servers, or anything that `load_scenario` takes.
        policy: A policy from `make_policy` or `load_agent`.
        size: The job's size; by default the mean.

    Returns:
        An array of 0 and 1, with a row per state of server 1 and a column per state of server 0.

    Raises:
        NotApplicable: If there are not two servers, or if two backlogs or two counts do not describe what the policy
            reads.
    """
    scenario = load_scenario(scenario)
    if scenario.llm:
        raise NotApplicable("a decision map does not show the caches of a language model's replicas")
    if scenario.k != 2 or scenario.observe == "nothing":
        raise NotApplicable("a decision map needs two servers whose queues are seen")
    if not isinstance(policy, Policy) or not isinstance(policy.rule, Rule):
        raise NotApplicable("a decision map needs a built policy, such as make_policy and load_agent give")
    if scenario.dispatcher.queues or (scenario.has_fleet_features and scenario.observe == "sizes"):
        raise NotApplicable("on a fleet, a decision map needs counts that one dispatcher sees, and no hold")
    if getattr(policy.rule, "recurrent", False) or policy.rule.needs_latencies:
        raise NotApplicable(f"{policy.name} remembers earlier jobs, which a map does not show")
    if scenario.observe == "sizes" and scenario.shows_counts:
        raise NotApplicable("backlogs and a size do not describe shared or SRPT servers, or those with a limit")
    if scenario.observe == "sizes" and policy.rule.needs_jobs:
        raise NotApplicable(f"{policy.name} counts jobs, which a map of backlogs does not show")
    if scenario.observe == "sizes" and any(
        s.discipline == "lcfs" or s.service or s.first_service for s in scenario.fleet
    ):
        raise NotApplicable("backlogs and a size do not describe LCFS servers, or those with service laws of their own")
    dispatch, axis = Dispatcher(policy, scenario), _axis(scenario)
    size = scenario.size.mean if size is None else size
    weight = scenario.mean_weight if np.isfinite(scenario.mean_weight) else 1.0
    limits = [server.limit or math.inf for server in scenario.fleet]
    states = np.minimum([(first, second) for second in axis for first in axis], limits)
    servers = [dispatch(state, size, weight=weight, counts=state, phases=(0, 0)) for state in states]
    return np.reshape(servers, (len(axis), -1))


def draw_decisions(scenario: ScenarioLike, policies: Mapping[str, Policy]) -> "Figure":
    """Draw decision maps, which colour each state of two servers by the server that a policy picks.

    Args:
        scenario: A scenario of two servers, or anything that `load_scenario` takes.
        policies: Built policies, by the title that each gets.

    Returns:
        A Matplotlib figure with a column per policy. Where sizes are seen, it has a row each for the 25th, 65th and
        95th percentiles of the size, as far as they differ.

    Raises:
        InputError: If `policies` is empty.
        NotApplicable: If `decision_grid` cannot tabulate a policy.
    """
    scenario = load_scenario(scenario)
    if not policies:
        raise InputError("name at least one policy to draw")
    sized = scenario.observe == "sizes"
    sizes = np.unique(scenario.size.quantile(np.array([0.25, 0.65, 0.95]))).tolist() if sized else [None]
    grids = [[decision_grid(scenario, policy, size) for policy in policies.values()] for size in sizes]

    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    figure = Figure((1 + 2.2 * max(len(policies), 2), 1 + 2.2 * len(sizes)), layout="constrained")
    panels = figure.subplots(len(sizes), len(policies), sharex=True, sharey=True, squeeze=False)
    axis, what = _axis(scenario), "backlog" if sized else "jobs"
    edges = (-axis[1] / 2, axis[-1] + axis[1] / 2) * 2
    for row, size, own in zip(panels, sizes, grids, strict=True):
        for panel, grid in zip(row, own, strict=True):
            panel.imshow(grid, ListedColormap(COLOURS), vmin=0, vmax=1, origin="lower", extent=edges)
        row[0].set_ylabel((f"job of size {size:.3g}\n" if sized else "") + f"{what} at server 1")
    for top, bottom, name in zip(panels[0], panels[-1], policies, strict=True):
        top.set_title(name, parse_math=False)
        bottom.set_xlabel(f"{what} at server 0")
    keys = [Patch(color=colour, label=f"to server {server}") for server, colour in enumerate(COLOURS)]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    return figure
