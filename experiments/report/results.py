"""An experiment's tidy rows, and their summary across seeds and scenarios."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from ...agents.saving.agent import UNTRAINED
from ...envs import Result
from ...envs.trials.ratios import BLOCKS, block_mean, half_width
from ..sweeps.cell import Cell, Outcome
from .bootstrap import interquartile_mean, middle_mean, ratio_errors

Row = dict[str, Any]
Finished = Sequence[tuple[Cell, Outcome]]
Item = TypeVar("Item")
OPTIMUM = "optimal"
_FIGURES = ("cost", "ci95", "wait", "sojourn", "jobs", "stable")
PERCENTILES = ("p50", "p95", "p99", "p99.9")


def grouped(items: Iterable[Item], key: Callable[[Item], str]) -> dict[str, list[Item]]:
    """The items of each group, in their order, by the name that `key` gives."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def level(row: Row) -> float | None:
    """The height at which a cell is charted: its cost, or the run's average if that has no finite mean, or None."""
    found: float | None = row["average"] if row["cost"] is None else row["cost"]
    return found


def across_seeds(seeds: Sequence[Row], column: str) -> tuple[float | None, float | None]:
    """The mean "cost" or "ratio" over a row to each training seed, and its 95% half-width; None if a seed has none.

    The half-width is √(a² + b²), where a is Student's over the seeds and b is the mean of each seed's own.
    """
    values = [level(row) if column == "cost" else row[column] for row in seeds]
    found = [value for value in values if value is not None]
    if len(found) < len(values):
        return None, None
    of_jobs = [row["ci95" if column == "cost" else f"{column}_ci95"] for row in seeds]
    # All seeds meet the same jobs, so that error does not shrink with their number.
    return fmean(found), math.hypot(half_width(found) or 0, fmean(width or 0 for width in of_jobs)) or None


def _comparable(cell: Cell, outcome: Outcome) -> Result | None:
    """A stable result, with its average in place of a mean that does not exist.

    A replay that was stored without `in_blocks` gets the interval for replays too.
    """
    if not outcome.result or not (result := Result(**outcome.result)).stable:
        return None
    if result.cost is None:
        return replace(result, cost=fmean(result.costs))
    if cell.scenario.get("trace") and len(result.costs) == BLOCKS and not result.in_blocks:
        return replace(result, in_blocks=True, ci95=block_mean(result.costs).ci95)
    return result


def _is_optimum(cell: Cell) -> bool:
    return cell.policy.partition(":")[0].lower() == ("sturmian" if cell.scenario["observe"] == "nothing" else OPTIMUM)


def tidy(finished: Finished, reference: str) -> list[Row]:
    """A row to each cell, with its paired ratios to the `reference` policy and to the optimum at the same point."""
    results = [_comparable(cell, outcome) for cell, outcome in finished]
    references: dict[str, Result] = {}
    optima: dict[str, Result] = {}
    for (cell, _), result in zip(finished, results, strict=True):
        if result and cell.policy == reference:
            references[cell.place] = result
        if result and not cell.training and _is_optimum(cell):
            optima.setdefault(cell.place, result)
    rows = []
    for (cell, outcome), result in zip(finished, results, strict=True):
        row: Row = {"point": cell.place, "scenario": cell.scenario["name"], **cell.point, "policy": cell.policy}
        row |= {"seed": cell.training.get("seed"), "status": outcome.status}
        row |= {name: outcome.result.get(name) for name in _FIGURES}
        if result and result.in_blocks:
            row["ci95"] = result.ci95
        servers = cell.scenario.get("servers", ())
        if any(server.get("limit") for server in servers) or (result and result.lost):
            row["lost"] = result and result.lost
        if any("llm" in server for server in servers):
            row |= {"first_token": result and result.first_token, "hit": result and result.hit}
        doubts = {}
        for name, base, offset in (("ratio", references.get(cell.place), 0), ("gap", optima.get(cell.place), 1)):
            ratio = result.ratio_to(base) if result and base else None
            row |= {name: ratio and ratio.value - offset, f"{name}_ci95": ratio and ratio.ci95}
            doubts[f"{name}_note"] = ratio.note if ratio else ""
        row |= {name: outcome.result.get("percentiles", {}).get(name) for name in PERCENTILES}
        average = result.cost if result and row["cost"] is None else None
        row |= {"note": outcome.note, "cell": cell.key, "average": average, **doubts}
        row |= {name: outcome.result.get(name) for name in ("corrected", "corrected_ci95")}
        selected = outcome.learned.get("selected")
        rows.append(row | {"selected_step": selected, "agent_note": UNTRAINED if selected == 0 else ""})
    return rows


def validation_curve(outcome: Outcome) -> tuple[list[tuple[int, float]], float]:
    """An agent's steps and validation costs, and its selected checkpoint's cost: the least, if none is named."""
    curve = outcome.curves.get(outcome.learned.get("agent", "ppo"), [])
    return curve, dict(curve).get(outcome.learned.get("selected", -1), min((cost for _, cost in curve), default=0))


def learning_curve(outcome: Outcome, row: Row) -> list[tuple[int, float]]:
    """An agent's steps and validation costs, scaled so that the selected checkpoint has its cost on the scored jobs.

    That takes out the noise of the validation jobs, so the curve can lie over the other policies' scores. It is empty
    for a cell that trains nothing or has no score.
    """
    (curve, selected), scored = validation_curve(outcome), level(row)
    return [(step, cost * scored / selected) for step, cost in curve] if scored and selected else []


def _summary(own: Sequence[Row], costs: Mapping[str, Sequence[float]], bases: Mapping[str, Sequence[float]]) -> Row:
    points, draws = grouped(own, lambda row: row["point"]), int(np.clip(2e7 / len(own), 200, 2000))
    strata, errors = [[row["ratio"] for row in seeds] for seeds in points.values()], None
    if costs:
        errors = [
            np.column_stack([ratio_errors(costs[row["cell"]], bases[point], row["ratio_ci95"], draws) for row in seeds])
            for point, seeds in points.items()
        ]
    iqm, low, high = interquartile_mean(strata, draws, errors)
    known = len(strata[0]) > 1 or (costs and all(len(bases[point]) > 1 for point in points))
    return {"iqm": iqm, "worst": max(map(fmean, strata))} | ({"low": low, "high": high} if known else {})


def _where_known(rows: Sequence[Row], column: str) -> float | None:
    known = np.array([row[column] for row in rows if row.get(column) is not None])
    return float(middle_mean(known)) if len(known) else None


def leaderboard(rows: Sequence[Row], finished: Finished = (), reference: str = "") -> list[Row]:
    """An entry to each policy, the best first, on its ratios in the `tidy` rows over all points and seeds.

    An entry has "iqm" with "low" and "high", the "worst" point, the "gap", and counts of cells. A policy that lacks a
    ratio which another has is not ranked. The interval covers the training seeds and, given the cells and the
    reference, the simulated jobs too.
    """
    costs = {cell.key: outcome.result.get("costs", ()) for cell, outcome in finished}
    bases = {cell.place: costs[cell.key] for cell, _ in finished if cell.policy == reference}
    scored = {row["point"] for row in rows if row["ratio"] is not None}
    board = []
    for policy, own in grouped((row for row in rows if row["point"] in scored), lambda row: row["policy"]).items():
        missing = sum(row["ratio"] is None for row in own)
        entry: Row = {"policy": policy, "iqm": None, "low": None, "high": None, "cells": len(own), "missing": missing}
        entry |= {"worst": None, "gap": None if missing else _where_known(own, "gap")}
        entry |= {"elsewhere": _where_known(own, "ratio") if missing else None}
        entry |= {"untrained": sum(row.get("selected_step") == 0 for row in own)}
        entry |= {"doubtful": sum(bool(row.get("ratio_note")) for row in own)}
        board.append(entry if missing else entry | _summary(own, costs, bases))
    return sorted(board, key=lambda entry: (entry["iqm"] is None, entry["iqm"]))


def some(names: Iterable[str]) -> str:
    """For a message: the first five different names, and how many more there are."""
    first = list(dict.fromkeys(names))
    more = f" and {len(first) - 5:,} more" if len(first) > 5 else ""
    return "; ".join(first[:5]) + more
