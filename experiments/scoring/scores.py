"""One policy's costs on one scenario, and the paired ratios between such scores."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...envs import InputError, Ratio
from ...envs.trials.ratios import block_mean, block_ratio, half_width, ratio_between, ratio_residuals

Status = Literal["scored", "unstable", "refused", "failed", "not run"]
DIGITS = 6  # of a stored cost
TIE = 10.0 ** (1 - DIGITS)  # costs within this share of each other count as equal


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
        unstable_seeds: If any of several training seeds is unstable, the places of those that are, from 0.
        stable_costs: The `costs` of the other seeds, in that case.
        trained: Whether another training seed may give another policy.
        assumed_seed_error: For a published agent with one seed here, its median `seed_error` where it has several.
    """

    status: Status
    costs: tuple[tuple[float, ...], ...] = ()
    note: str = ""
    version: str = ""
    chosen: str = ""
    seconds: float | None = None
    in_blocks: bool = False
    unstable_seeds: tuple[int, ...] = ()
    stable_costs: tuple[tuple[float, ...], ...] = ()
    trained: bool = False
    assumed_seed_error: float = 0.0

    @property
    def seeds(self) -> int:
        """The training seeds that were run, stable or not. A policy that is not trained counts as one."""
        if self.status == "unstable":
            return max(len(self.unstable_seeds) + len(self.stable_costs), 1)
        return len(self.costs)

    @property
    def seed_error(self) -> float:
        """How far one seed's cost may lie from the mean over all seeds, at 95%, as a share of the cost."""
        if len(self.costs) < 2 or not self.cost:
            return self.assumed_seed_error
        return _joined([np.mean(self.costs, axis=1)]) * math.sqrt(len(self.costs)) / abs(self.cost)

    def by_seed(self) -> list["Score"]:
        """Take the score apart.

        Returns:
            A score to each training seed, which `over_seeds` joins again.
        """
        if self.status != "unstable":
            return [replace(self, costs=(own,)) for own in self.costs]
        reason = re.sub(r"^seed \d+ of \d+: ", "", self.note)
        unstable = replace(self, note=reason, unstable_seeds=(), stable_costs=())
        seeds = [replace(unstable, status="scored", costs=(own,), note="") for own in self.stable_costs]
        for place in self.unstable_seeds or [0]:
            seeds.insert(place, unstable)
        return seeds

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
        of_jobs = (block_mean(runs).ci95 or 0.0) if self.in_blocks else _joined([runs])
        return math.hypot(of_jobs, _joined([seeds]), lone_seed_error(self) * runs.mean())

    def first(self, reps: int) -> "Score":
        """Cut the score short.

        Args:
            reps: How many replications to keep.

        Returns:
            The score on the first `reps` replications.
        """
        if self.in_blocks and any(len(own) > reps for own in self.costs):
            raise InputError("a log's blocks are not replications, so its score cannot be cut short; use all of it")
        costs, stable = (tuple(own[:reps] for own in seeds) for seeds in (self.costs, self.stable_costs))
        return replace(self, costs=costs, stable_costs=stable)


NOT_RUN = Score("not run")


def _joined(samples: Sequence[Any]) -> float:
    """The half-width for a sum of means of independent sets of samples."""
    return math.hypot(*(half_width(own) or 0.0 for own in samples))


def lone_seed_error(score: Score, beside: Score | None = None) -> float:
    """The `seed_error` to assume for a trained policy that has one seed, and so no spread of its own; or else 0.

    `beside` is the score that it is compared with. If the two are one method, their seeds differ alike.
    """
    if not score.trained or score.seeds != 1:
        return 0.0
    return max(score.assumed_seed_error, beside.seed_error if beside else 0.0)


def with_assumed_seed_errors(scores: Mapping[str, Mapping[str, Score]]) -> dict[str, dict[str, Score]]:
    """The scores, by scenario and then by policy, with each agent's `assumed_seed_error` filled in."""
    measured = defaultdict(list)
    for own in scores.values():
        for policy, score in own.items():
            if len(score.costs) > 2:
                measured[policy].append(score.seed_error)
    usual = {policy: float(np.median(errors)) for policy, errors in measured.items()}
    return {
        name: {policy: replace(score, assumed_seed_error=usual.get(policy, 0.0)) for policy, score in own.items()}
        for name, own in scores.items()
    }


def over_seeds(scores: Sequence[Score]) -> Score:
    """The scores of one method's training seeds, one to each, as one; or the first with no costs, if any has none."""
    if len(scores) == 1:
        return scores[0]
    costs = tuple(own for score in scores for own in score.costs)
    if lacking := [place for place, score in enumerate(scores) if not score.costs]:
        first = min(lacking, key=lambda place: scores[place].status == "unstable")
        joined = replace(scores[first], note=f"seed {first + 1} of {len(scores)}: {scores[first].note}")
        if joined.status == "unstable":
            return replace(joined, unstable_seeds=tuple(lacking), stable_costs=costs)
        return joined
    notes = dict.fromkeys(score.note for score in scores if score.note)
    return replace(scores[0], costs=costs, note="; ".join(notes))


def best_of(scores: Mapping[str, Score]) -> str:
    """The policy with the least cost, or "". In a tie, a named one goes before an agent that was trained from it."""
    costs = [(score.cost, score.seconds is not None, name) for name, score in scores.items() if score.cost is not None]
    return min(costs)[-1] if costs else ""


def mean_ratio(pairs: Sequence[tuple[Score, Score]]) -> Ratio | None:
    """The geometric mean of the pairs' ratios of mean costs; None if there are none, or a cost is missing or zero.

    Each pair met the same jobs, and the 95% interval is by the delta method. The error of log(mean a / mean b) is about
    the mean of a / mean a - b / mean b over the replications. These terms are summed over the pairs before their spread
    is taken, since scenarios share their random numbers. The spread over each side's training seeds is added in
    quadrature, and so is the `lone_seed_error` of a side that has only one.

    A log has the interval for replays. Different logs are independent, so on the scale of logarithms the distances to
    their lower ends are added in quadrature, and so are those to their upper ends. One log thus keeps its own interval.
    """
    if not pairs or not all(score.cost for pair in pairs for score in pair):
        return None
    logarithm, errors = 0.0, defaultdict[object, Any](float)
    reaches, lone = [], []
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
        lone += [lone_seed_error(*sides) / len(pairs) for sides in (pair, pair[::-1])]
    value, spread = math.exp(logarithm), math.hypot(_joined(list(errors.values())), *lone)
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
        if max(low - 1, 1 - high) <= TIE:
            return "level"
        return "better" if ratio.value < 1 else "worse"
    if {ours.status, theirs.status} == {"scored", "unstable"}:
        return "better" if ours.costs else "worse"
    return "level" if ours.status == theirs.status == "unstable" else None
