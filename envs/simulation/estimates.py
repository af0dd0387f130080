"""Simulated results, with their confidence intervals."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..trials.blocks import TOO_SHORT, seldom_differ
from ..trials.ratios import Ratio as Ratio
from ..trials.ratios import block_mean, block_ratio, ratio_residuals, replication_ratio
from ..trials.ratios import half_width as half_width

TOLERATED_BIAS = 0.25  # of an interval's half-width; it then still holds in 92% of runs


@dataclass(frozen=True)
class Result:
    """What `simulate` measured. A mean that does not exist is None, and `note` then says why.

    Attributes:
        cost: The mean cost per job.
        ci95: The half-width of its 95% confidence interval, by Student's t over `costs`; None if there is only one.
            For a replay it is the longer side of the interval between `ends`.
        cost_rate: The mean cost per unit time.
        wait: The mean wait, which is the sojourn less the job's own service time. At a replica it is the time until
            a request is admitted.
        sojourn: The mean time from a job's arrival to its end.
        jobs: The jobs that were scored, over all replications.
        percentiles: "p50", "p95", "p99" and "p99.9" of the delay that the cost counts, to within 0.8%. It is empty for
            an unstable run, and for a fleet that served no job.
        costs: The average cost in each replication, whether or not a mean exists. For a log of 200 jobs or more, in
            each of 20 consecutive blocks.
        stream: A digest that names the jobs. Results with the same one can be paired.
        stable: False if the policy was judged to let a queue grow without end.
        note: Why a mean is missing, why the interval may not hold, or what was only approximated.
        details: Figures from the rule's `report`.
        corrected: The cost, corrected by control variates for large jobs that the run did not meet. It is None unless a
            heavy tail is the only concern and the run bears the correction out.
        corrected_ci95: The half-width of its 95% interval.
        doubt: With a note on the interval, a rough share of the cost that it may be off by, up to 1.
        lost: The share of the jobs that met a full server, failed or gave up. `wait` and `sojourn` are of the others.
        in_blocks: Whether `costs` are blocks of one replay, and not independent replications.
        too_short: Whether the replay's log is too short for its interval to hold. `note` then says why.
        first_token: At replicas of a language model, the mean time from a request's arrival to its first token.
        hit: There, the share of the prompts' tokens that were cached.
    """

    cost: float | None
    ci95: float | None
    cost_rate: float | None
    wait: float | None
    sojourn: float | None
    jobs: int
    percentiles: dict[str, float]
    costs: tuple[float, ...]
    stream: str
    stable: bool = True
    note: str = ""
    details: dict[str, float] = field(default_factory=dict)
    corrected: float | None = None
    corrected_ci95: float | None = None
    doubt: float = 0.0
    lost: float = 0.0
    in_blocks: bool = False
    too_short: bool = False
    first_token: float | None = None
    hit: float | None = None

    @property
    def ends(self) -> tuple[float, float] | None:
        """The two ends of a replay's 95% interval, which is not symmetric; None for independent replications."""
        return block_mean(self.costs).ends if self.in_blocks and self.cost is not None else None

    def ratio_to(self, reference: "Result") -> Ratio | None:
        """Compare this cost with that of another policy on the same jobs.

        The interval is by the delta method. With the costs aᵢ and bᵢ of replication i, their means a and b, and r = a
        / b, it is Student's interval for the mean of (aᵢ - r bᵢ) / b. The luck that both runs share cancels.
        Two replays get the wider interval for blocks of a log, which `advise` gives too.

        Args:
            reference: The other policy's result, for the same scenario, seed, jobs, replications and warm-up.

        Returns:
            This cost over the reference's, or None if either has no mean or the reference's is 0.

        Raises:
            InputError: If the two runs met different jobs.

        Example:
            Least work left waits as in M/M/2, and a random split as in M/M/1: 16/9 against 4.

            >>> from dispatchgym.analytic import make_policy
            >>> from dispatchgym.envs import simulate
            >>> lwl = simulate("two-servers", make_policy("lwl", "two-servers"))
            >>> rnd = simulate("two-servers", make_policy("rnd", "two-servers"))
            >>> ratio = lwl.ratio_to(rnd)
            >>> round(ratio.value, 1), ratio.ci95 < 0.02
            (0.4, True)
        """
        if self.stream != reference.stream:
            raise InputError("these results met different jobs; use the same scenario, seed, jobs, reps and warm-up")
        if self.cost is None or not reference.cost:
            return None
        if self.in_blocks or reference.in_blocks:
            ratio = block_ratio(self.costs, reference.costs)
            note = _replay_note(self, reference)
        else:
            ratio = replication_ratio(self.costs, reference.costs)
            note = "" if ratio.ci95 is None else _ratio_note(self, reference)
        return replace(ratio, value=self.cost / reference.cost, note=note)


def _replay_note(result: Result, reference: Result) -> str:
    if (result.too_short or reference.too_short) and result.costs != reference.costs:
        return f"{TOO_SHORT}, so the ratio's interval may not hold"
    return seldom_differ(result.costs, reference.costs)


def _ratio_note(result: Result, reference: Result) -> str:
    """Pairing cancels the luck that moves both costs in proportion, so a ratio may hold where neither cost does."""
    ours, theirs = np.array(result.costs), np.array(reference.costs)
    if not (differing := np.count_nonzero(ours != theirs)):
        return ""
    if differing < min(len(ours) / 2, 10):
        return (
            f"the policies differed in only {differing} of {len(ours)} replications, "
            "so the ratio's interval may not hold: raise jobs tenfold or more"
        )
    residuals = ratio_residuals(ours, theirs) * abs(theirs.mean())
    for run in result, reference:
        if run.doubt and (run.doubt == 1 or _carried_over(run, residuals)):
            return "the ratio's interval may not hold: pairing does not cancel what the runs missed, so see their notes"
    return ""


def _carried_over(run: Result, residuals: NDArray[np.float64]) -> bool:
    """Whether a run's error would move the ratio, going by how the two move together between replications."""
    if not run.cost or not run.ci95:
        return True
    if np.ptp(residuals) <= 1e-9 * abs(run.cost):  # one cost is a multiple of the other
        return False
    correlation = abs(np.corrcoef(run.costs, residuals)[0, 1]) + 1 / math.sqrt(len(residuals))  # and its own error
    return bool(correlation * run.doubt * abs(run.cost) > TOLERATED_BIAS * run.ci95)
