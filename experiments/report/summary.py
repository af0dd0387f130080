"""An experiment's HTML report and its plots."""

import hashlib
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ...envs.estimates import half_width
from ..sweeps.experiment import Experiment, label
from .page import Section, save_figure, write_page
from .results import PERCENTILES, Row, grouped, leaderboard


def file_name(text: str) -> str:
    """One safe part of a path; a digest keeps apart the names that had to change."""
    safe = re.sub(r"[^\w=,.-]|^\.", "_", text.replace(", ", ","), flags=re.ASCII)[:100]
    return (
        safe if safe and safe == text.replace(", ", ",") else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
    )


def series(experiment: Experiment, rows: Sequence[Row], axis: str) -> dict[str, list[Row]]:
    """The rows of each scenario along one swept key, with the others held."""
    held = [key for key in experiment.sweep if key != axis]
    return grouped(rows, lambda row: label(row["scenario"], {key: row[key] for key in held}))


def _plot(rows: Sequence[Row], axis: str, reference: str) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    policies = grouped(rows, lambda row: row["policy"])
    panels = (("cost", "ci95", "cost per job"), ("ratio", "ratio_ci95", f"ratio to {reference}"))
    for axes, (column, interval, title) in zip(figure.subplots(1, 2), panels, strict=True):
        lines = []
        for n, own in enumerate(policies.values()):
            points = []
            for seeds in grouped(own, lambda row: row["point"]).values():
                values = np.array([row[column] for row in seeds], float)
                error = half_width(values) if len(seeds) > 1 else seeds[0][interval]
                points.append((seeds[0][axis], values.mean(), error or 0.0))
            xs, ys, errors = zip(*sorted(points), strict=True)
            lines.append(axes.errorbar(xs, ys, errors, marker="osD^v<>"[n % 7], markersize=4, capsize=2))
        axes.set(xlabel=axis, ylabel=title)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.legend(lines, list(policies), loc="outside right upper", frameon=False)
    return figure


def _with_interval(value: float | None, ci95: float | None, form: str = ".4g") -> str | None:
    if value is None:
        return None
    return f"{value:{form}}" + (f" ± {ci95:{form if '%' in form else '.2g'}}" if ci95 else "")


def _ranking(rows: Sequence[Row], reference: str) -> Iterator[Row]:
    for row in sorted(rows, key=lambda row: (row["cost"] is None, row["cost"])):
        line = {
            "policy": row["policy"] + ("" if row["seed"] is None else f", seed {row['seed']}"),
            "cost per job": _with_interval(row["cost"], row["ci95"]),
            f"ratio to {reference}": _with_interval(row["ratio"], row["ratio_ci95"]),
        }
        if row["gap"] is not None:
            line["gap to the optimum"] = _with_interval(row["gap"], row["gap_ci95"], ".1%")
        yield line | {name: _with_interval(row[name], None, ".3g") for name in PERCENTILES} | {"note": row["note"]}


def write_report(out: Path, experiment: Experiment, rows: Sequence[Row]) -> None:
    reference = experiment.baseline
    note = (
        f"iqm is the interquartile mean of the cost's ratio to {reference} over all points and training seeds; lower is"
        " better. low and high bound its 95% bootstrap interval over training seeds. A policy with missing cells is not"
        " ranked. Below, all policies at a point meet the same jobs, and ± is a 95% interval, paired for ratios."
    )
    board = [{k: round(v, 4) if isinstance(v, float) else v for k, v in entry.items()} for entry in leaderboard(rows)]
    sections = [Section("Leaderboard", note, board)]
    shutil.rmtree(out / "plots", ignore_errors=True)
    for axis in experiment.sweep:
        for name, own in series(experiment, rows, axis).items():
            with rc_context({"text.parse_math": False}):
                path = out / "plots" / f"{file_name(f'{name}-by-{axis}')}.svg"
                svg = save_figure(_plot(own, axis, reference), path)
            sections.append(Section(f"{name}: cost against {axis}", svg=svg))
    for point, own in grouped(rows, lambda row: row["point"]).items():
        sections.append(Section(point, rows=list(_ranking(own, reference))))
    write_page(out / "report.html", experiment.name, sections)
