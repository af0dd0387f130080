"""One policy's costs on one scenario, and the paired ratios between such scores."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...envs import InputError, Ratio
from ...envs.trials.ratios import block_mean, block_ratio, half_width, ratio_between, ratio_residuals

Status = Literal["scored", "unstable", "refused", "failed", "not run"]
DIGITS = 6  # of a stored cost


@dataclass(frozen=True)
class Score:
    """What became of one policy on one scenario.

    Args:
        status: "scored"; "unstable" if its queues grow without end; "refused" if it does not apply; "failed" if it
            raised an error; "not run" if nothing was measured.
        costs: For each training seed, the mean cost per job in each replication. Empty unless it was scored.
        note: Why it was not scored, or what to know about its costs.
        version: The release of dispatchgym that measured it.
        chosen: What a published `auto` agent chose to do.
        seconds: The most CPU time that training a published agent took.
        in_blocks: Whether the costs are of consecutive blocks of a replayed log, which get the interval for replays.
    """

    status: Status
    costs: tuple[tuple[float, ...], ...] = ()
    note: str = ""
    version: str = ""
    chosen: str = ""
    seconds: float | None = None
    in_blocks: bool = False

    @property
    def cost(self) -> float | None:
        """The mean over seeds and replications; None unless it was scored."""
        return float(np.mean(self.costs)) if self.costs else None

    @property
    def ci95(self) -> float | None:
        """Half of the cost's 95% interval, which joins the spread over replications with that over seeds.

        A replay's interval is not symmetric, and this is then its longer side.
        """
        if not self.costs:
            return None
        runs, seeds = np.mean(self.costs, axis=0), np.mean(self.costs, axis=1)
        return math.hypot(block_mean(runs).ci95 or 0.0, _joined([seeds])) if self.in_blocks else _joined([runs, seeds])

    def first(self, reps: int) -> "Score":
        """Cut the score short.

        Args:
            reps: How many replications to keep.

        Returns:
            The score on the first `reps` replications.
        """
        if self.in_blocks and any(len(own) > reps for own in self.costs):
            raise InputError("a log's blocks are not replications, so its score cannot be cut short; use all of it")
        return replace(self, costs=tuple(own[:reps] for own in self.costs))


NOT_RUN = Score("not run")


def _joined(samples: Sequence[Any]) -> float:
    """The half-width for a sum of means of independent sets of samples."""
    return math.hypot(*(half_width(own) or 0.0 for own in samples))


def over_seeds(scores: Sequence[Score]) -> Score:
    """The scores of one method's training seeds as one; or the first that has no costs, if any has none."""
    for place, score in enumerate(scores, 1):
        if not score.costs:
            return replace(score, note=f"seed {place} of {len(scores)}: {score.note}") if scores[1:] else score
    notes = dict.fromkeys(score.note for score in scores if score.note)
    return replace(scores[0], costs=tuple(own for score in scores for own in score.costs), note="; ".join(notes))


def best_of(scores: Mapping[str, Score]) -> str:
    """The policy with the least cost, or "". In a tie, a named one goes before an agent that was trained from it."""
    costs = [(score.cost, score.seconds is not None, name) for name, score in scores.items() if score.cost is not None]
    return min(costs)[-1] if costs else ""


def mean_ratio(pairs: Sequence[tuple[Score, Score]]) -> Ratio | None:
    """The geometric mean of the pairs' ratios of mean costs; None if there are none, or a cost is missing or zero.

    Each pair met the same jobs, and the 95% interval is by the delta method. The error of log(mean a / mean b) is about
    the mean of a / mean a - b / mean b over the replications. These terms are summed over the pairs before their spread
    is taken, since scenarios share their random numbers. The spread over each side's training seeds is added in
    quadrature.

    A log has the interval for replays. Different logs are independent, so on the scale of logarithms the distances to
    their lower ends are added in quadrature, and so are those to their upper ends. One log thus keeps its own interval.
    """
    if not pairs or not all(score.cost for pair in pairs for score in pair):
        return None
    logarithm, errors = 0.0, defaultdict[object, Any](float)
    reaches = []
    for pair in pairs:
        ours, theirs = (np.mean(score.costs, axis=0) for score in pair)
        if any(score.in_blocks for score in pair):
            ratio = block_ratio(ours, theirs)
            reaches.append([math.log(end / ratio.value) / len(pairs) if end > 0 else -math.inf for end in ends(ratio)])
        else:
            errors["replications"] += ratio_residuals(ours, theirs) * abs(theirs.mean()) / ours.mean() / len(pairs)
        for sign, score in zip((1, -1), pair, strict=True):
            costs = np.array(score.costs)
            logarithm += sign * math.log(costs.mean()) / len(pairs)
            shares = sign * costs / costs.mean() / len(pairs)
            errors[sign, len(costs)] += shares.mean(1)
    value, spread = math.exp(logarithm), _joined(list(errors.values()))
    if not reaches:
        return Ratio(value, value * spread)
    below, above = (math.hypot(spread, *side) for side in zip(*reaches, strict=True))
    return ratio_between(value, value * math.exp(-below), value * math.exp(above))


def ends(ratio: Ratio) -> tuple[float, float]:
    """The two ends of a ratio's interval, whether or not it is symmetric."""
    return ratio.ends or (ratio.value - (ratio.ci95 or 0.0), ratio.value + (ratio.ci95 or 0.0))


def verdict(ours: Score, theirs: Score) -> Literal["better", "level", "worse"] | None:
    """How `ours` stands to `theirs` on the same jobs; None if they cannot be compared.

    They are "level" if the ratio's interval holds 1, or both are unstable. Unstable is "worse" than stable.
    """
    if ratio := mean_ratio([(ours, theirs)]):
        low, high = ends(ratio)
        if max(low - 1, 1 - high) <= 10.0 ** (1 - DIGITS):
            return "level"
        return "better" if ratio.value < 1 else "worse"
    if {ours.status, theirs.status} == {"scored", "unstable"}:
        return "better" if ours.costs else "worse"
    return "level" if ours.status == theirs.status == "unstable" else None
