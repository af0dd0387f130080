"""An experiment's tidy rows, and their summary across seeds and scenarios."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from ...envs import Result
from ..sweeps.cells import Cell, Outcome
from ..sweeps.experiment import label

Row = dict[str, Any]
Item = TypeVar("Item")
OPTIMUM = "optimal"
_FIGURES = ("cost", "ci95", "wait", "sojourn", "jobs", "stable")
PERCENTILES = ("p50", "p95", "p99", "p99.9")


def grouped(items: Iterable[Item], key: Callable[[Item], str]) -> dict[str, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def tidy(finished: Sequence[tuple[Cell, Outcome]], reference: str) -> list[Row]:
    """A row to a cell, with its paired ratios to the reference and to the optimum at the same point."""
    places = [label(cell.scenario["name"], cell.point) for cell, _ in finished]
    results = {
        (place, cell.policy): Result(**outcome.result)
        for place, (cell, outcome) in zip(places, finished, strict=True)
        if outcome.result and not cell.training
    }
    optimum = next((policy for _, policy in results if policy.partition(":")[0] == OPTIMUM), OPTIMUM)
    rows = []
    for place, (cell, outcome) in zip(places, finished, strict=True):
        row: Row = {"point": place, "scenario": cell.scenario["name"], **cell.point, "policy": cell.policy}
        row |= {"seed": cell.training.get("seed"), "status": outcome.status}
        row |= {name: outcome.result.get(name) for name in _FIGURES}
        for name, other, offset in (("ratio", reference, 0), ("gap", optimum, 1)):
            base = results.get((place, other))
            ratio = Result(**outcome.result).ratio_to(base) if base and outcome.result else None
            row |= {name: ratio and ratio.value - offset, f"{name}_ci95": ratio and ratio.ci95}
        row |= {name: outcome.result.get("percentiles", {}).get(name) for name in PERCENTILES}
        rows.append(row | {"note": outcome.note, "cell": cell.key})
    return rows


def interquartile_mean(strata: Sequence[Sequence[float]], draws: int = 2000) -> tuple[float, float, float]:
    """The mean of the middle half, and its 95% interval from resampling within each stratum."""
    from scipy.stats import trim_mean

    rng = np.random.default_rng(0)
    samples = np.hstack([rng.choice(values, (draws, len(values))) for values in strata])
    low, high = np.quantile(trim_mean(samples, 0.25, axis=1), [0.025, 0.975])
    return float(trim_mean(np.concatenate(strata), 0.25)), float(low), float(high)


def leaderboard(rows: Sequence[Row]) -> list[Row]:
    """Each policy's ratios over all points and seeds. One that lacks a ratio which another has is not ranked."""
    scored = {row["point"] for row in rows if row["ratio"] is not None}
    board = []
    for policy, own in grouped((row for row in rows if row["point"] in scored), lambda row: row["policy"]).items():
        missing = sum(row["ratio"] is None for row in own)
        entry: Row = {"policy": policy, "iqm": None, "low": None, "high": None, "cells": len(own), "missing": missing}
        if not missing:
            strata = [[row["ratio"] for row in seeds] for seeds in grouped(own, lambda row: row["point"]).values()]
            entry["iqm"], low, high = interquartile_mean(strata)
            if len(strata[0]) > 1:
                entry |= {"low": low, "high": high}
        board.append(entry)
    return sorted(board, key=lambda entry: (entry["iqm"] is None, entry["iqm"]))
