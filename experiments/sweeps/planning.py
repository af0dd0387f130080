"""From an experiment to its cells, checked before any work: which stored ones serve, and why the others do not."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from ...agents.saving.agent import is_folder
from ...agents.saving.kinds import is_built_in
from ...agents.stock.algorithms import ALGORITHMS, stock_name
from ...agents.stock.learners import require_cold
from ...analytic.catalogue import find_entry
from ...envs import InputError, Scenario
from ...envs.files.rotation import as_one_file
from ...envs.files.text import read_bytes
from ...envs.settings import suggest
from ..plugins import allow_imports_from, is_import_path, source_file
from ..training.plan import make_plan
from ..workload.doubts import statement
from .cell import MODULE, Attachment, Cell, Outcome, agent_files
from .corrections import correction
from .experiment import AgentSpec, Experiment
from .folder import REVISION, Stored, read_cell, with_agent
from .reads import digest, first_change, may_read_files


def _seen_from(folder: Path, spec: str) -> str:
    where, _, name = spec.rpartition(":")
    return f"{folder / where}:{name}" if where.endswith(".py") else spec


def _policy_files(spec: str, folder: Path) -> tuple[Attachment, ...]:
    if is_import_path(spec):
        where = spec.rpartition(":")[0]
        allow_imports_from((folder / where).parent)
        return (Attachment(MODULE, read_bytes(folder / where if where.endswith(".py") else source_file(spec))),)
    if is_folder(spec, folder):
        return agent_files(folder / spec)
    find_entry(spec)
    return ()


def _trainings(
    agent: AgentSpec, scenario: Scenario, folder: Path
) -> list[tuple[str, tuple[Attachment, ...], dict[str, Any]]]:
    """The name, the files and the arguments of each run, checked before any work."""
    if is_built_in(agent.name) and (stock_name(agent.name) or agent.name) != agent.agent:
        print(f'The agent named {agent.name} is {agent.agent}; for another kind write agent = "KIND".', file=sys.stderr)
    warm_start = agent.warm_start
    if agent.agent in ALGORITHMS:
        require_cold(agent.agent, None if warm_start in ("none", "auto") else warm_start)
        ALGORITHMS[agent.agent].require_installed()
        warm_start = "none"
    elif warm_start not in ("none", "auto"):
        find_entry(warm_start)
    files = _policy_files(agent.agent, folder) if is_import_path(agent.agent) else ()
    runs = []
    for name, settings in agent.variants():
        make_plan(scenario, _seen_from(folder, agent.agent), warm_start, settings, 0, 0, {})
        # Defaults stay out, so that a cell keeps the key that it had before there was a choice.
        chosen: dict[str, Any] = {"agent": agent.agent} if agent.agent != "ppo" else {}
        chosen |= {"settings": settings} if settings else {}
        chosen |= {"validation_jobs": agent.validation_jobs} if agent.validation_jobs else {}
        for seed in agent.seeds:
            runs.append((name, files, {"warm_start": warm_start, "steps": agent.steps, "seed": seed, **chosen}))
    return runs


def plan(experiment: Experiment, folder: Path) -> list[Cell]:
    """Check an experiment, and list its cells.

    Args:
        experiment: The experiment.
        folder: The experiment file's folder, from which paths are seen.

    Returns:
        Every cell, in the order of the results.
    """
    settings = experiment.model_dump(include={"jobs", "reps", "warmup", "seed"}, exclude_none=True)
    points = list(experiment.points(folder))
    runs = [(spec, _policy_files(spec, folder), dict[str, Any]()) for spec in experiment.policies]
    runs += [run for agent in experiment.agents for run in _trainings(agent, points[0][0], folder)]
    attach = cache(lambda files: Attachment(*as_one_file(files)))
    tell = cache(lambda text: print(text, file=sys.stderr))
    cells, home = [], os.path.abspath(folder)
    for scenario, point in points:
        data, trace, path = scenario.to_dict(), None, ""
        if scenario.trace is not None:
            trace, path = attach(tuple(scenario.trace.files())), scenario.trace.path
            tell(statement(scenario.trace))
            data["trace"]["path"] = trace.name
        for name, files, training in runs:
            cells.append(Cell(data, point, name, settings, trace, files, training, trace_path=path, home=home))
    return cells


@dataclass
class Work:
    """What a run finds in its folder, by the cells' keys."""

    reused: dict[str, Outcome] = field(default_factory=dict)
    left: dict[str, Cell] = field(default_factory=dict)  # to compute
    reasons: dict[str, str] = field(default_factory=dict)  # for those of them that were stored


def chosen(cells: Sequence[Cell], patterns: Sequence[str]) -> set[str]:
    """The keys of the cells that `--redo` names by policy, scenario, point, POLICY@POINT, key or "all", with any *."""
    keys = set()
    for pattern in patterns:
        found = {c.key for c in cells if any(pattern == name or fnmatchcase(name, pattern) for name in _names(c))}
        if not found:
            known = dict.fromkeys(name for cell in cells for name in (cell.policy, cell.scenario["name"]))
            raise InputError(f"--redo {pattern} names no cell; {suggest(pattern, [*known, 'all'])}")
        keys |= found
    return keys


def _names(cell: Cell) -> list[str]:
    places = cell.scenario["name"], cell.place
    return ["all", cell.key, cell.policy, *places, *(f"{cell.policy}@{place}" for place in places)]


def find_work(out: Path, cells: Sequence[Cell], redo: set[str]) -> Work:
    """The cells, sorted by what the folder `out` holds. Those with keys in `redo` are computed in any case."""
    work, current = Work(), cache(digest)
    for key, cell in {cell.key: cell for cell in cells}.items():
        if (found := read_cell(out, cell)) is None:
            work.left[key] = cell
        elif key in redo:
            work.left[key], work.reasons[key] = cell, "--redo names it"
        elif change := first_change(found.outcome.reads or {}, found.home, cell.home, current):
            work.left[key], work.reasons[key] = cell, change
        elif reason := _outdated(cell, found):
            earlier = with_agent(out, cell, found.outcome)
            work.left[key] = replace(cell, trained=earlier) if earlier.agent else cell
            if earlier.agent:
                reason += "; the agent is trained again only if its score changes"
            work.reasons[key] = reason
        else:
            work.reused[key] = found.outcome
    return work


def _outdated(cell: Cell, found: Stored) -> str:
    """Why a record from an earlier release cannot be relied on; "" if it can."""
    if found.revision < REVISION and (reason := correction(cell, found.outcome, found.revision)):
        return reason
    if found.outcome.reads is None and cell.source and may_read_files(cell.source):
        return "its code may read other files, and release 0.1.0 did not record which"
    return ""
