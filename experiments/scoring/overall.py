"""A board's figures over the whole suite, as rows, as tables and as a picture."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .scores import Score
from .standings import Estimate, Runs, best_baseline
from .tables import TextTable
from .tracks import NOT_BASELINES, PUBLISHED_AGENTS

Row = dict[str, Any]
THRESHOLDS = 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 1.02, 1.05, 1.1, 1.2, 1.5, 2.0, 3.0, 5.0, 10.0
_SHOWN = 0.8, 0.9, 1.0, 1.1, 1.5, 2.0
_FEW_RUNS = 8  # beyond one per scenario; with fewer, the bootstrap may hold as seldom as half the time


def _columns(name: str, estimate: Estimate | None) -> Row:
    figures = (None,) * 3 if estimate is None else (estimate.value, estimate.low, estimate.high)
    finite = (x if x is not None and math.isfinite(x) else None for x in figures)
    return dict(zip((name, f"{name}_low", f"{name}_high"), finite, strict=True))


def interval_cell(row: Row, name: str, decimals: int = 3) -> str:
    """Text such as "0.912 (0.905 to 0.920)" for a figure of a row, in which None stands for an unstable run."""
    figures = (row[key] for key in (name, f"{name}_low", f"{name}_high"))
    value, low, high = ("unstable" if x is None else f"{x:.{decimals}f}" for x in figures)
    return value if row[name] is None else f"{value} ({low} to {high})"


class Overall:
    """The standings of a user's policy, the published agents and some named policies.

    Args:
        name: What the user's policy is called.
        scores: Its score on each scenario, or none.
        rivals: For each scenario, every rival's score on the same jobs.
        named: The named policies to include, beside `pretrained` and `optimal`.
    """

    def __init__(
        self, name: str, scores: Mapping[str, Score], rivals: Mapping[str, Mapping[str, Score]], named: Sequence[str]
    ) -> None:
        best = {key: own[policy] for key, own in rivals.items() if (policy := best_baseline(own)) and own[policy].cost}
        self._name, self._scenarios = name, len(rivals)
        yours = Runs(scores, best, "yours")
        self._yours = yours if yours.ratios else None
        entries = [(name, yours)]
        for policy in dict.fromkeys((*NOT_BASELINES, *named)):
            own = {key: theirs[policy] for key, theirs in rivals.items() if policy in theirs}
            entries.append((policy, Runs(own, best, f"rival {policy}")))
        ranked = [(policy, runs, runs.interquartile_mean()) for policy, runs in entries if runs.ratios]
        self._entries = sorted(ranked, key=lambda entry: (-len(entry[1].ratios), entry[2].value))

    def _who(self, policy: str, runs: Runs) -> Row:
        agent = None if runs is self._yours else PUBLISHED_AGENTS.get(policy)
        row = {"policy": policy, "source": "yours" if runs is self._yours else "rival", "track": agent and agent.track}
        return row | {"count": len(runs.ratios), "of": self._scenarios}

    def standings(self) -> list[Row]:
        """A row to each policy: those that cover the most scenarios first, and among them the best first."""
        rows = []
        for policy, runs, mean in self._entries:
            seeds = [len(own) for own in runs.ratios.values()]
            row = self._who(policy, runs) | {"fewest_seeds": min(seeds), "most_seeds": max(seeds), "runs": sum(seeds)}
            row |= {"unstable": sum(int(np.isinf(own).sum()) for own in runs.ratios.values())}
            chance = self._yours.chance_to_beat(runs) if self._yours and runs is not self._yours else None
            row |= _columns("iqm", mean) | _columns("improvement", chance)
            row["verdict"] = chance and ("better" if chance.low > 0.5 else "worse" if chance.high < 0.5 else "level")
            rows.append(row | {"scenarios": " ".join(runs.ratios)})
        return rows

    def profile(self, thresholds: Sequence[float] = THRESHOLDS) -> list[Row]:
        """A row to each policy and threshold."""
        return [
            self._who(policy, runs) | {"threshold": threshold} | _columns("share", share)
            for policy, runs, _ in self._entries
            for threshold, share in zip(thresholds, runs.profile(thresholds), strict=True)
        ]

    def tables(self, suite: str, protocol: str, notes: Sequence[str]) -> list[TextTable]:
        """The profile, and the standings with these `notes` first; or none, if no scenario has a baseline."""
        if not self._entries:
            return []
        return [self._profile_table(suite, protocol), self._standings_table(suite, protocol, list(notes))]

    def _profile_table(self, suite: str, protocol: str) -> TextTable:
        lines = []
        for policy, runs, _ in self._entries:
            shares = (f"{share.value:.0%}" for share in runs.profile(_SHOWN))
            lines.append([policy, f"{len(runs.ratios)} of {self._scenarios}", *shares])
        title = f"Performance profile on {suite}: the share of runs that cost at most so many times the best baseline."
        header = ["policy", "scenarios", *(f"{most:g}" for most in _SHOWN)]
        return TextTable(f"{title} This is {protocol}.", header, lines)

    def _standings_table(self, suite: str, protocol: str, notes: list[str]) -> TextTable:
        rows, lines = self.standings(), []
        for row in rows:
            seeds = " to ".join(map(str, dict.fromkeys((row["fewest_seeds"], row["most_seeds"]))))
            line = [row["policy"], row["track"] or "-", seeds, f"{row['count']} of {row['of']}", str(row["unstable"])]
            line.append(interval_cell(row, "iqm"))
            if self._yours:
                line.append(f"{interval_cell(row, 'improvement', 2)}, {row['verdict']}" if row["verdict"] else "-")
            lines.append(line)
        header = ["policy", "track", "seeds", "scenarios", "unstable runs", "interquartile mean"]
        if few := [row["policy"] for row in rows if 0 < row["runs"] - row["count"] < _FEW_RUNS]:
            notes.append(f"The intervals of {', '.join(few)} rest on few runs, and may be too narrow.")
        if self._yours:
            header.append("probability of improvement")
            notes.append(f"The last column is the chance that a run of {self._name} beats one of that row's policy.")
        if len({row["scenarios"] for row in rows}) > 1:
            notes.append("Means over different scenarios cannot be compared; standings.csv names them.")
        title = (
            f"Cost over the best baseline's on {suite}, over all runs, with 95% bootstrap intervals over the training "
            f"seeds and the jobs. This is {protocol}."
        )
        return TextTable(title, header, lines, notes)

    def draw_profile(self, path: Path) -> None:
        """Save the user's profile and those that cover the most scenarios, as an SVG with a PDF beside it."""
        from ..report.page import paper_style, save_figure  # matplotlib is slow to import
        from ..report.plots import plot_profiles

        most = max(len(runs.ratios) for _, runs, _ in self._entries)
        shown = [(policy, runs) for policy, runs, _ in self._entries if len(runs.ratios) == most or runs is self._yours]
        least = min(float(own.min()) for _, runs in shown for own in runs.ratios.values())
        thresholds = np.geomspace(0.95 * np.clip(least, 0.01, 0.9), 3, 150).tolist()
        curves = {}
        for policy, runs in shown:
            part = f", {len(runs.ratios)} of {most}" if len(runs.ratios) < most else ""
            label = f"{policy} (yours{part})" if runs is self._yours else policy
            curves[label] = [(share.value, share.low, share.high) for share in runs.profile(thresholds)]
        with paper_style():
            save_figure(plot_profiles(thresholds, curves), path)
