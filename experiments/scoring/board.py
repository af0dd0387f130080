"""A policy's scores beside its rivals': the figures, the tables that show them, and their files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...envs import InputError, Ratio, load_scenario
from ...envs.files.atomic import write_atomically
from ..report.tables import write_tables
from .overall import THRESHOLDS, Overall
from .protocol import REPS, SEED, has_infinite_variance, scored_jobs
from .scores import NOT_RUN, Score, best_of, mean_ratio, verdict
from .tables import TextTable, figure

FILES = (
    *("scores.csv", "scores.json", "scores.md", "scores.tex", "summary.csv", "summary.json"),
    *("standings.csv", "standings.json", "profile.csv", "profile.json", "profile.svg", "profile.pdf"),
)
BEST = "the best rival"
UNCHECKED = "The forms of dice and card for more than two servers have not been checked against their papers."
_VERDICTS = "better", "level", "worse"


def require_room(folder: str | os.PathLike[str], force: bool) -> None:
    """Make a folder for `Scoreboard.save`. Without `force`, raise `InputError` if saving would replace a file."""
    if not force and (found := [path for name in FILES if (path := Path(folder, name)).exists()]):
        raise InputError(f"{found[0]} exists; choose another folder, or replace it with --force (force=True)")
    Path(folder).mkdir(parents=True, exist_ok=True)


def _cost_cell(score: Score) -> str:
    if score.cost is None:
        return score.status
    return figure(score.cost, score.ci95) + (" ‡" if score.note else "")


def _ratio_cell(ratio: Ratio | None) -> str:
    return figure(ratio.value, ratio.ci95, 3) if ratio else "-"


@dataclass(frozen=True)
class Scoreboard:
    """What `score_suite` found. Print it, read its figures, or save it.

    Args:
        name: What the tables call your policy.
        scores: Its score on each scenario. Empty on a board of the published results alone.
        rivals: For each scenario, every rival's score on the same jobs.
        suite: The name of the suite, which says so if only a part of it was scored, or only one track is shown.
        against: The rivals that get a column.
        reps: The replications behind each score.
        jobs: In a replication, if that is not as published; the rivals were then run afresh.
    """

    name: str
    scores: Mapping[str, Score]
    rivals: Mapping[str, Mapping[str, Score]]
    suite: str
    against: Sequence[str] = ()
    reps: int = REPS
    jobs: int | None = None

    @property
    def is_published_protocol(self) -> bool:
        """Whether the scores are on all of the published jobs."""
        return self.reps == REPS and self.jobs is None

    @property
    def protocol(self) -> str:
        """How the scores were measured, in words."""
        if self.jobs is not None:
            return f"NOT the published protocol: {self.reps} replications of {self.jobs:,} jobs, with rivals run afresh"
        if self.reps < REPS:
            return f"NOT the published protocol: paired on the first {self.reps} of its {REPS} replications"
        return f"the published protocol of dispatchgym, with {REPS} replications"

    def ratio(self, scenario: str, rival: str = BEST) -> Ratio | None:
        """Your policy's cost over a rival's.

        Args:
            scenario: Its name.
            rival: A policy or an agent; by default, the one with the least cost there.

        Returns:
            The ratio with its paired 95% interval; None unless both have a cost.
        """
        return mean_ratio([self._pair(scenario, rival)])

    def _pair(self, scenario: str, rival: str) -> tuple[Score, Score]:
        if scenario not in self.rivals:
            raise InputError(f"{scenario!r:.80} is not on this board, which has {', '.join(self.rivals)}")
        theirs = self.rivals[scenario]
        return self.scores.get(scenario, NOT_RUN), theirs.get(best_of(theirs) if rival == BEST else rival, NOT_RUN)

    def rows(self) -> list[dict[str, Any]]:
        """The figures as plain data, as in scores.csv.

        Returns:
            A row per scenario and policy, yours first. A rival's "ratio" is your cost over its cost.
        """
        rows = []
        for name, theirs in self.rivals.items():
            scenario, source = load_scenario(name), "published" if self.jobs is None else "run afresh"
            entries = [(self.name, "yours", self.scores[name])] if self.scores else []
            for policy, whose, score in entries + [(policy, source, score) for policy, score in theirs.items()]:
                ratio = None if whose == "yours" else self.ratio(name, policy)
                row: dict[str, Any] = {"scenario": name, "policy": policy, "source": whose, "status": score.status}
                row |= {"cost": score.cost, "ci95": score.ci95}
                row |= {"ratio": ratio and ratio.value, "ratio_ci95": ratio and ratio.ci95}
                row |= {"seeds": score.seeds, "reps": self.reps, "jobs": self.jobs or scored_jobs(scenario)}
                row |= {"published_protocol": self.is_published_protocol, "version": score.version}
                rows.append(row | {"infinite_variance": has_infinite_variance(scenario), "note": score.note})
        return rows

    def summary(self) -> list[dict[str, Any]]:
        """Your policy against each rival over the whole board, as in summary.csv.

        Returns:
            A row for the best rival of each scenario, and then one per rival, the strongest first. "ratio" is the
            geometric mean of your cost over its cost on "scenarios", where both have one. "better", "level" and
            "worse" count scenarios, and take in those where a policy is unstable.
        """
        rows = []
        for rival in dict.fromkeys([BEST, *(policy for theirs in self.rivals.values() for policy in theirs)]):
            pairs = {name: self._pair(name, rival) for name in self.rivals}
            shared = {name: pair for name, pair in pairs.items() if all(score.cost for score in pair)}
            ratio, verdicts = mean_ratio(list(shared.values())), [verdict(*pair) for pair in pairs.values()]
            if any(verdicts):
                row: dict[str, Any] = {"policy": self.name, "rival": rival, "ratio": ratio and ratio.value}
                row |= {"ratio_ci95": ratio and ratio.ci95, "count": len(shared), "of": len(pairs)}
                row |= {word: sum(found == word for found in verdicts) for word in _VERDICTS}
                row |= {"infinite_variance": any(name in shared for name in self._heavy_tailed())}
                rows.append(row | {"published_protocol": self.is_published_protocol, "scenarios": " ".join(shared)})
        return sorted(rows, key=lambda row: (row["rival"] != BEST, -(row["ratio"] or 0)))

    @cached_property
    def _overall(self) -> Overall:
        return Overall(self.name, self.scores, self.rivals, self.against)

    def standings(self) -> list[dict[str, Any]]:
        """Each policy over the whole board, as in standings.csv.

        A run is one training seed on one scenario, and its figure is its cost over that of the best baseline there:
        the best named policy but for `pretrained` and `optimal`. An unstable run counts as infinitely costly.

        Returns:
            A row for your policy, each published agent and each rival of `against`. "iqm" is the interquartile mean
            of its runs on "scenarios", or None if that is infinite. "improvement" is the probability that one of your
            runs beats one of its runs. Both have the ends of a 95% stratified bootstrap interval, in "_low" and
            "_high". The "verdict" on your policy is "level" if the interval of "improvement" holds a half.
        """
        return [row | {"published_protocol": self.is_published_protocol} for row in self._overall.standings()]

    def profile(self, thresholds: Sequence[float] = THRESHOLDS) -> list[dict[str, Any]]:
        """The performance profile of each policy of `standings`, as in profile.csv.

        Args:
            thresholds: Multiples of the best baseline's cost.

        Returns:
            A row per policy and threshold, with the "share" of its runs that cost at most that, and its interval.
        """
        return [row | {"published_protocol": self.is_published_protocol} for row in self._overall.profile(thresholds)]

    def _heavy_tailed(self) -> list[str]:
        return [name for name in self.rivals if has_infinite_variance(load_scenario(name))]

    def _costs_table(self) -> TextTable:
        heavy = self._heavy_tailed()
        lines, shown = [], set(self.against)
        for name, theirs in self.rivals.items():
            shown.add(best := best_of(theirs))
            ours = [_cost_cell(self.scores[name]), _ratio_cell(self.ratio(name))] if self.scores else []
            others = (_cost_cell(theirs.get(policy, NOT_RUN)) for policy in (best, *self.against))
            lines.append([f"{name} †" if name in heavy else name, *ours, best or "-", *others])
        notes = []
        if heavy:
            notes.append(
                "† Sizes have infinite variance: a few huge jobs decide these run averages and their intervals."
            )
        if any("‡" in cell for line in lines for cell in line):
            notes.append("‡ The cost has a note, such as that its interval may not hold. The CSV file has every note.")
        if shown & {"dice", "card"}:
            notes.append(UNCHECKED)
        if (seeds := {len(score.costs) for score in self.scores.values() if score.costs}) - {1}:
            counts = " or ".join(map(str, sorted(seeds)))
            notes.append(f"{self.name} is the mean of {counts} training seeds; its intervals include their spread.")
        notes += self._lone_seed_notes()
        remarks: dict[tuple[str, str], list[str]] = {}
        for name, score in self.scores.items():
            if score.note:
                remarks.setdefault((score.status, score.note.replace(f" {name} ", " the scenario ")), []).append(name)
        notes += [f"{self.name} on {', '.join(names)} ({status}): {note}" for (status, note), names in remarks.items()]
        ours = [self.name, "ratio to best"] if self.scores else []
        title = f"Mean cost per job on {self.suite}, with 95% intervals; lower is better. This is {self.protocol}."
        return TextTable(title, ["scenario", *ours, "best rival", "its cost", *self.against], lines, notes)

    def _lone_seed_notes(self) -> list[str]:
        notes = []
        if any(score.trained and score.seeds == 1 for score in self.scores.values()):
            notes.append(
                f"{self.name} has one training seed, or none. Against an agent, its seeds are taken to differ as that "
                "agent's do. Its other intervals leave the seed out; if it was trained, give several."
            )
        if any(score.trained and score.seeds == 1 for own in self.rivals.values() for score in own.values()):
            notes.append("Where a published agent has one seed, its seeds are taken to differ as they do on core.")
        return notes

    def _summary_table(self) -> TextTable:
        summary = self.summary()
        lines = []
        for row in summary:
            ratio = _ratio_cell(row["ratio"] and Ratio(row["ratio"], row["ratio_ci95"]))
            if row["infinite_variance"]:
                ratio += " †"
            counts = [str(row[word]) for word in _VERDICTS]
            lines.append([row["rival"], ratio, f"{row['count']} of {row['of']}", *counts])
        notes = []
        if any(row["count"] < row["of"] for row in summary):
            notes.append(
                "Each mean covers only the scenarios where both have a cost, so rows over different scenarios cannot "
                "be compared; summary.csv names them. An unstable policy has no cost, and counts as the worse."
            )
        if lacking := [f"{name} ({score.status})" for name, score in self.scores.items() if not score.cost]:
            notes.append(f"No mean includes {', '.join(lacking)}, where {self.name} has no cost.")
        if any(row["infinite_variance"] for row in summary):
            notes.append("† Includes a scenario whose sizes have infinite variance, so the interval is rough.")
        if any(row["rival"] in ("dice", "card") for row in summary):
            notes.append(UNCHECKED)
        notes += self._lone_seed_notes()
        title = (
            f"The cost of {self.name} over each rival's on {self.suite}: geometric means, with paired 95% intervals."
        )
        return TextTable(f"{title} This is {self.protocol}.", ["rival", "ratio", "scenarios", *_VERDICTS], lines, notes)

    def tables(self) -> list[TextTable]:
        """The board as people read it.

        Returns:
            The costs on each scenario; if a policy was scored, its summary against each rival; the performance
            profiles; and the standings.
        """
        summary = [self._summary_table()] if self.scores else []
        among = "named policy" if self.jobs is None else f"of only those run afresh ({', '.join(self.against)})"
        notes = [f"The best baseline is each scenario's best {among}, leaving out pretrained and optimal."]
        overall = self._overall.tables(self.suite, self.protocol, notes + self._lone_seed_notes())
        return [self._costs_table(), *summary, *overall]

    def __str__(self) -> str:
        return "\n".join(table.to_text() for table in self.tables()).rstrip()

    def to_markdown(self) -> str:
        """Write the tables in Markdown.

        Returns:
            The text of scores.md.
        """
        return "\n".join(table.to_markdown() for table in self.tables())

    _repr_markdown_ = to_markdown  # what a notebook shows

    def to_latex(self) -> str:
        """Write the tables in LaTeX.

        Returns:
            The text of scores.tex.
        """
        return "\n".join([r"% Needs \usepackage{booktabs,graphicx}", *(table.to_latex() for table in self.tables())])

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the scores, the summary, the standings and the profile as CSV and JSON; all tables; and a figure.

        Args:
            folder: Where to write them.
            force: Replace such files, if the folder has them.
        """
        require_room(folder, force)
        facts = {"suite": self.suite, "protocol": self.protocol, "seed": SEED}
        costs = {name: score.costs for name, score in self.scores.items()}
        write_tables(Path(folder), "scores", "scores", self.rows(), **facts, costs=costs)
        write_tables(Path(folder), "summary", "score-summary", self.summary(), **facts)
        write_tables(Path(folder), "standings", "score-standings", standings := self.standings(), **facts)
        write_tables(Path(folder), "profile", "score-profile", self.profile(), **facts)
        if standings:
            self._overall.draw_profile(Path(folder, "profile.svg"))
        else:  # an earlier board's figure must not pass for this one's
            for name in "profile.svg", "profile.pdf":
                Path(folder, name).unlink(missing_ok=True)
        write_atomically(Path(folder, "scores.md"), self.to_markdown().encode())
        write_atomically(Path(folder, "scores.tex"), self.to_latex().encode())
