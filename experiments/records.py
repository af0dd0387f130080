"""Stored results, read back."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..envs.errors import InputError
from ..envs.scenario.records import read_record


@dataclass(frozen=True)
class Results:
    """A stored table of results, as `load_results` gives it.

    Attributes:
        rows: One mapping per policy, or per cell of an experiment. Each has at least "policy" and "cost".
        reference: The policy that ratios refer to.
        facts: All else in the file, such as the scenario and the seed.
    """

    rows: list[dict[str, Any]]
    reference: str
    facts: dict[str, Any]


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read the results that `dispatchgym bench --out` or `dispatchgym run --out` wrote.

    Args:
        folder: The folder that holds `results.json`.

    Returns:
        The rows, with the reference policy and the facts of the run.

    Raises:
        InputError: If the file is missing or damaged, or if a later release wrote it in a newer format.

    Example:
        Run an experiment and read it. A random split has the mean wait ρ / (1 - ρ) at the load ρ.

        >>> from pathlib import Path
        >>> from dispatchgym.experiments.cli.main import main
        >>> from dispatchgym.experiments.records import load_results
        >>> _ = Path("study.toml").write_text('''
        ... scenarios = ["two-servers"]
        ... policies = ["rnd"]
        ... sweep.load = [0.5, 0.75]
        ... ''')
        >>> status = main(["run", "study.toml", "--out", "study", "--workers", "1"])  # as in a terminal
        Interquartile means ...
        Open study/report.html, or: tensorboard --logdir study
        >>> [(row["load"], round(row["cost"])) for row in load_results("study").rows]
        [(0.5, 1), (0.75, 3)]
    """
    folder = Path(folder)
    kind, table = ("experiment", "rows") if (folder / "cells").is_dir() else ("results", "results")
    path = folder / "results.json"
    facts = read_record(path, kind)
    rows, reference = facts.pop(table, None), facts.pop("reference", None)
    whole = isinstance(rows, list) and all(isinstance(row, dict) and {"policy", "cost"} <= set(row) for row in rows)
    if not whole or not isinstance(reference, str):
        raise InputError(f"{path}: the file is damaged: its {table} or its reference are missing; write it again")
    return Results(rows, reference, facts)
