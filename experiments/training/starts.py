"""The named policies that apply to a scenario, ranked as warm starts by their cost on the validation jobs."""

from collections.abc import Mapping

import numpy as np

from ...agents.selection.judge import Judge
from ...agents.selection.validation import figures, has_quick_optimum
from ...analytic import Policy
from ...analytic.catalogue import catalogue
from ...envs import NotApplicable, Scenario
from ...envs.trials.common_jobs import Runs, has_giants, shortest_run
from ...envs.trials.verdicts import log_scores
from ..comparison import build_named

_VALIDATED, _NEAR = 4, 0.15  # at most so many go on from the screening: those within this share of the best


def candidate_starts(scenario: Scenario, workers: int) -> dict[str, Policy]:
    """What `bench` runs when no policy is named, less those that theory knows to be unstable."""
    names = [
        name
        for name, entry in catalogue().items()
        if entry.runs_unnamed(scenario)
        if name != "optimal" or has_quick_optimum(scenario)
    ]
    return {policy.name: policy for policy in build_named(scenario, names, workers) if not policy.unstable}


def rank_starts(starts: Mapping[str, Policy], judge: Judge) -> dict[str, float | None]:
    """Each one's validation score, the best first. Those that a short screening ruled out come last, with None."""
    scenario = judge.scenario
    if not starts:
        raise NotApplicable(f"no named policy applies to {scenario.name}; train with --warm-start none")
    trials = [Runs(scenario, 2 * shortest_run(scenario), judge.seeds["validation"], n) for n in range(2)]
    costs = np.array([np.concatenate([runs.run(start.rule.fork())[0] for runs in trials]) for start in starts.values()])
    screened = dict(zip(starts, log_scores(costs, costs.min(0)), strict=True))
    noisy = has_giants(scenario) or scenario.trace is not None
    order, near = sorted(starts, key=screened.__getitem__), _NEAR * (4 if noisy else 1)
    scores: dict[str, float | None] = {}
    met: set[float] = set()
    for name in order:
        valid = [screened[own] for own, score in scores.items() if score is not None]
        if len(valid) == _VALIDATED or (valid and screened[name] > valid[0] + near):
            break
        if screened[name] not in met:  # or else it chose as an earlier one did
            met.add(screened[name])
            scores[name] = figures(judge.validate(starts[name]))["score"]
    ranked = {name: score for name, score in scores.items() if score is not None}
    return {name: ranked.get(name) for name in (*sorted(ranked, key=ranked.__getitem__), *order)}
