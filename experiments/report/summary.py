"""An experiment's HTML report."""

import hashlib
import math
import re
import shutil
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from matplotlib import rc_context

from ..sweeps.experiment import Experiment, label
from .page import Section, paper_style, save_figure, write_page
from .plots import Looks, looks, plot_leaderboard, plot_learning, plot_sweep
from .results import PERCENTILES, Finished, Row, across_seeds, grouped, leaderboard, learning_curve, level, some

NO_MEAN = (
    "† The cost has no finite mean there. The figure is the average over this run's jobs, which grows with their"
    " number, and its interval is rough."
)


def file_name(text: str) -> str:
    """The text as one safe part of a path, with a digest if it had to change, so that different names stay apart."""
    tight = text.replace(", ", ",")
    safe = re.sub(r"[^\w=,.-]|^\.", "_", tight, flags=re.ASCII)[:100]
    return safe if safe and safe == tight else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def series(experiment: Experiment, rows: Sequence[Row], axis: str) -> dict[str, list[Row]]:
    """The lines along the swept key `axis`: each scenario's rows with the other keys held, by a label of both."""
    held = [key for key in experiment.sweep if key != axis]
    return grouped(rows, lambda row: label(row["scenario"], {key: row[key] for key in held}))


def _with_interval(value: float | None, ci95: float | None, form: str = "#.4g", rough: bool = False) -> str | None:
    if value is None:
        return None
    if ci95 and form == "#.4g":  # as many decimals as the interval's two digits need
        form = f",.{max(1 - math.floor(math.log10(ci95)), 0)}f" if 1e-7 < ci95 < 1e9 else ".4g"
    text = f"{value:{form}}".rstrip(".") + (f" ± {ci95:{form}}" if ci95 else "")
    return f"{text} †" if rough else text


def _filled(rows: Sequence[Row]) -> list[Row]:
    """Without the columns that hold nothing."""
    used = {name for row in rows for name, value in row.items() if value not in (None, "")}
    return [{name: value for name, value in row.items() if name in used} for row in rows]


def _unranked(entry: Row) -> str:
    rest = "" if entry["elsewhere"] is None else f"; {entry['elsewhere']:.3f} over the rest"
    return f"not ranked: no ratio in {entry['missing']} of {entry['cells']} cells{rest}" if entry["missing"] else ""


def _remarks(entry: Row) -> str:
    counts = {"only its untrained start": entry["untrained"], "the ratio's interval may not hold": entry["doubtful"]}
    told = [f"{what} in {count} of {entry['cells']} cells" for what, count in counts.items() if count]
    return "; ".join(filter(None, [_unranked(entry), *told]))


def standings(board: Sequence[Row], reference: str) -> list[Row]:
    """The `leaderboard` as rows of text, without the columns that would be empty."""
    return _filled(
        [
            {
                "policy": entry["policy"],
                f"ratio to {reference}": _with_interval(entry["iqm"], None, ".3f"),
                "95% interval": None if entry["low"] == entry["high"] else f"{entry['low']:.3f} to {entry['high']:.3f}",
                "at its worst point": _with_interval(entry["worst"], None, ".3f"),
                "gap to the optimum": _with_interval(entry["gap"], None, ".1%"),
                "note": _remarks(entry),
            }
            for entry in board
        ]
    )


def caveats(rows: Sequence[Row], reference: str) -> list[str]:
    """A sentence on each kind of case that the leaderboard leaves out, or holds in a weaker sense."""
    points = grouped(rows, lambda row: row["point"])
    lacking = [point for point, own in points.items() if all(row["ratio"] is None for row in own)]
    rough = [point for point, own in points.items() if point not in lacking and _lacks_mean(own)]
    told = {
        f"Left out, since {reference} has no cost there or one of 0": lacking,
        "Ratios of run averages, since the cost has no finite mean": rough,
        "Only the untrained start was kept (step 0)": [_cell(row) for row in rows if row["agent_note"]],
    }
    return [f"{what}: {some(at)}." for what, at in told.items() if at]


def notes(rows: Sequence[Row], most: int = 10) -> list[str]:
    """Each note on the costs and ratios once, with its cells. Those after the first `most` are only counted."""
    found = [(row["note"], _cell(row)) for row in rows if row["note"] and row["cost"] is not None]
    found += [(row["ratio_note"], f"the ratio of {_cell(row)}") for row in rows if row["ratio_note"]]
    lines = [f"{some(at for _, at in own)}: {note}." for note, own in grouped(found, lambda pair: pair[0]).items()]
    rest = f"{len(lines) - most:,} more notes are in results.csv, and in the report's table for each point."
    return [*lines[:most], rest] if len(lines) > most else lines


def _seeded(row: Row) -> str:
    return str(row["policy"]) + ("" if row["seed"] is None else f", seed {row['seed']}")


def _cell(row: Row) -> str:
    return f"{_seeded(row)} at {row['point']}"


def _lacks_mean(rows: Sequence[Row]) -> bool:
    return any(row["average"] is not None for row in rows)


def _ranking(rows: Sequence[Row], reference: str) -> Iterator[Row]:
    for row in sorted(rows, key=lambda row: (level(row) is None, level(row))):
        rough = _lacks_mean([row])
        line = {
            "policy": _seeded(row),
            "cost per job": _with_interval(level(row), row["ci95"], rough=rough),
            "corrected cost": _with_interval(row["corrected"], row["corrected_ci95"]),
            f"ratio to {reference}": _with_interval(row["ratio"], row["ratio_ci95"], rough=rough),
            "gap to the optimum": _with_interval(row["gap"], row["gap_ci95"], ".1%"),
            "first token": _with_interval(row.get("first_token"), None, ".4g"),
            "hit rate": _with_interval(row.get("hit"), None, ".3f"),
            "share lost": _with_interval(row.get("lost"), None, ".3g"),
        }
        tails = {
            name: _with_interval(row[name], None, ",.0f" if (row[name] or 0) >= 100 else "#.3g") for name in PERCENTILES
        }
        told = [row["agent_note"], "" if rough else row["note"]]
        told += [f"{name}: {row[f'{name}_note']}" for name in ("ratio", "gap") if row[f"{name}_note"]]
        yield line | tails | {"note": ". ".join(filter(None, told))}


def _why(seeds: Sequence[Row]) -> str | None:
    """Why there is no ratio, if the reason is the policy's own."""
    reasons = ("unstable" if row["stable"] is False else row["status"] for row in seeds)
    return next((reason for reason in reasons if reason != "done"), None)


def _marked_ratio(seeds: Sequence[Row]) -> str | None:
    if (ratio := _with_interval(*across_seeds(seeds, "ratio"))) is None:
        return _why(seeds)
    untrained = sum(bool(row["agent_note"]) for row in seeds)
    share = "" if untrained == len(seeds) else f" in {untrained} of {len(seeds)} seeds"
    if any(row["ratio_note"] for row in seeds):
        ratio += " ‡"
    return f"{ratio} (untrained{share})" if untrained else ratio


def _overview(rows: Sequence[Row], order: Sequence[str]) -> Iterator[Row]:
    for point, own in grouped(rows, lambda row: row["point"]).items():
        policies = grouped(own, lambda row: row["policy"])
        ratios = {name: _marked_ratio(policies[name]) for name in order}
        # The empty heading cannot clash with a policy's name.
        yield {"": f"{point} †" if _lacks_mean(own) else point} | ratios


def _opening(
    out: Path, experiment: Experiment, rows: Sequence[Row], board: Sequence[Row], look: Looks
) -> Iterator[Section]:
    reference, ranked = experiment.baseline, [entry for entry in board if entry["iqm"] is not None]
    note = (
        f"The interquartile mean of the cost's ratio to {reference}, over all points and training seeds; lower is"
        " better. The bootstrap interval resamples the training seeds, and the replications in pairs."
    )
    svg = save_figure(plot_leaderboard(ranked, reference, look), out / "leaderboard.svg") if ranked else b""
    yield Section("Leaderboard", " ".join([note, *caveats(rows, reference)]), standings(board, reference), svg)
    if told := notes(rows):
        yield Section("Notes on the figures", rows=[{"note": line} for line in told], minor=True)
    if board and len({row["point"] for row in rows}) > 1:
        note = "All policies at a point meet the same jobs, and ± is a paired 95% interval. "
        if _lacks_mean(rows):
            note += NO_MEAN
        if any(row["ratio_note"] for row in rows):
            note += " ‡ That interval may not hold; see the point's own table."
        order = [entry["policy"] for entry in board if entry["policy"] != reference]
        yield Section(f"Ratio to {reference} at each point", note, list(_overview(rows, order)))


def _sections(
    out: Path, experiment: Experiment, rows: Sequence[Row], finished: Finished, board: Sequence[Row]
) -> Iterator[Section]:
    reference, plots = experiment.baseline, out / "plots"
    look = looks(list(grouped(rows, lambda row: row["policy"])), reference)
    yield from _opening(out, experiment, rows, board, look)
    for axis in experiment.sweep:
        for name, own in series(experiment, rows, axis).items():
            path = plots / f"{file_name(f'{name}-by-{axis}')}.svg"
            yield Section(f"{name}: cost against {axis}", svg=save_figure(plot_sweep(own, axis, reference, look), path))
    outcomes = {cell.key: outcome for cell, outcome in finished}
    for point, own in grouped(rows, lambda row: row["point"]).items():
        yield Section(point, NO_MEAN if _lacks_mean(own) else "", _filled(list(_ranking(own, reference))))
        curves: dict[str, list[list[tuple[int, float]]]] = {}
        for row in own:
            if outcomes and (curve := learning_curve(outcomes[row["cell"]], row)):
                curves.setdefault(row["policy"], []).append(curve)
        if curves:
            svg = save_figure(plot_learning(curves, own, look), plots / f"{file_name(f'{point}-learning')}.svg")
            note = "A line to a seed: validation costs, scaled so that the selected checkpoint has its cost above."
            yield Section("Learning curves", note, svg=svg, minor=True)
    scored = f"{experiment.reps:,} replications of {experiment.jobs:,} jobs from seed {experiment.seed}"
    yield Section(
        "Method",
        f"Each cell is scored on {scored}; a trace is replayed once, and blocks of it stand in for replications."
        " p50 to p99.9 are percentiles of the time that the cost counts."
        f" Made by dispatchgym {version('dispatchgym')}.",
    )


def write_report(
    out: Path, experiment: Experiment, rows: Sequence[Row], finished: Finished = (), board: Sequence[Row] = ()
) -> None:
    """Write report.html and its figures, in place of earlier ones. The learning curves come from `finished`."""
    shutil.rmtree(out / "plots", ignore_errors=True)
    for old in ("leaderboard.svg", "leaderboard.pdf"):
        (out / old).unlink(missing_ok=True)
    with paper_style(), rc_context({"text.parse_math": False}):
        sections = list(_sections(out, experiment, rows, finished, board or leaderboard(rows)))
    write_page(out / "report.html", experiment.name, sections)
