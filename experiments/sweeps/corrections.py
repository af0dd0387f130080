"""Which cells of earlier releases may hold a wrong figure, or lack a note that they need.

A record cannot show that for certain, so each check errs towards computing the cell again.
"""

import math
import re

import numpy as np

from ...envs import Law, Result, Scenario
from ...envs.compiler.structs import Floats
from ...envs.scenario.features import FIRST_RELEASE
from ...envs.simulation.finite_means import missing_mean
from ...envs.simulation.tails import tails
from ...envs.trials.blocks import LEAST_JOBS
from .cell import Cell, Outcome

_FROM_SITA_OPT = {"sita-opt", "fpi-sita", "lookahead"}
_WITH_CUTOFFS = {"sita-e", "sita-rr", "card", "dice"} | _FROM_SITA_OPT


def correction(cell: Cell, outcome: Outcome, revision: int = 0) -> str:
    """Why an outcome that an earlier release stored cannot be relied on; "" if it can.

    `revision` is that of its record: 0 for release 0.1.0, and 1 for 0.2.0.
    """
    scenario, words = Scenario.parse(cell.scenario), _words(cell)
    reason = _wrong_in_0_1(cell, outcome, scenario, words) if revision < 1 else ""
    return reason or _wrong_until_0_2(outcome, scenario, words)


def _wrong_until_0_2(outcome: Outcome, scenario: Scenario, words: set[str]) -> str:
    if scenario.trace is not None and outcome.result and outcome.result["jobs"] >= LEAST_JOBS:
        return "releases up to 0.2.0 gave a replay too narrow an interval"
    if "optimal" in words and scenario.weighted and scenario.observe in ("counts", "phases"):
        return "releases up to 0.2.0 left the job's weight out of optimal"
    if _has_atoms(scenario) and any(kind.discipline == "srpt" for kind in scenario.servers):
        return "release 0.2.0 did not serve equal jobs at an SRPT server in order of arrival"
    if words & {"dice", "card", "fluid"} and FIRST_RELEASE.refusal(scenario):
        return "release 0.2.0 cut short the tuning of dice, card and fluid here"
    if "myopic" in words and any(kind.discipline == "lcfs" and kind.setup for kind in scenario.servers):
        return "releases up to 0.2.0 left the setup delay of an LCFS server out of myopic"
    return ""


def _wrong_in_0_1(cell: Cell, outcome: Outcome, scenario: Scenario, words: set[str]) -> str:
    if words & {"stable_baselines3", "sb3_contrib", "sb3"}:
        return "release 0.1.0 scored a Stable-Baselines3 model without its normalisation, state or wrappers"
    if scenario.trace is None and _means_in_question(scenario):
        if words & _FROM_SITA_OPT:
            return "release 0.1.0 skipped the search of sita-opt here, and took equal loads"
        return "release 0.1.0 could be wrong here about whether the mean is finite"
    if not outcome.result:
        return ""
    if _has_atoms(scenario) and (_has_thresholds(scenario) or words & _WITH_CUTOFFS):
        return "release 0.1.0 let rounding settle a tie with a deadline or another threshold"
    if _ends_can_tie(scenario, cell.trace_path):
        return "release 0.1.0 let rounding settle a tie between two backlogs, or between an arrival and a departure"
    if scenario.trace is None and (cause := _doubt(scenario, Result(**outcome.result), cell.settings["jobs"])):
        return f"release 0.1.0 gave no note where an interval may not hold, as with {cause}"
    return ""


def _words(cell: Cell) -> set[str]:
    """Among them are the names of the policies that the cell runs or starts from, and the packages of its code."""
    start = cell.training.get("warm_start") or cell.saved_agent.get("warm_start")
    text = f"{'' if cell.files or cell.training else cell.policy} {start} {(cell.source or b'').decode('latin-1')}"
    return set(re.findall(r"[\w-]+", text.lower()))


def _means_in_question(scenario: Scenario) -> bool:
    return math.isinf(scenario.mean_weight) or bool(missing_mean(scenario) or missing_mean(scenario, growth=1))


def _has_atoms(scenario: Scenario) -> bool:
    """Whether a time can fall just on a threshold."""
    laws: list[Law | None] = [scenario.jobs.size]
    laws += [law for kind in scenario.servers for law in (kind.service, kind.setup, kind.first_service)]
    return scenario.trace is not None or any(law is not None and law.atoms() is not None for law in laws)


def _ends_can_tie(scenario: Scenario, trace_path: str) -> bool:
    """Whether work can end just as other work does, or as a job arrives, at times that doubles do not hold exactly."""
    if scenario.trace is None:
        laws = {*scenario.services, *(law for kind in scenario.servers for law in (kind.setup, kind.first_service))}
        atoms = [found[0] for law in laws if law is not None and (found := law.atoms())]
        return scenario.batch is not None and scenario.k > 1 and any(map(_inexact, atoms))
    jobs = scenario.replace(trace=scenario.trace.replace(path=trace_path)).workload
    if len(np.unique(jobs.sizes.astype(np.float32))) == len(jobs.sizes):  # too fine to tie
        return False
    services = any(_inexact(jobs.sizes / speed) for speed in {kind.speed for kind in scenario.servers})
    if scenario.trace.load is not None:  # the gaps are stretched, so only jobs that arrive together stay in step
        return services and not jobs.gaps[1:].all()
    return services or _inexact(jobs.gaps)


def _inexact(times: Floats) -> bool:
    return bool((times * 2**20 % 1).any())


def _has_thresholds(scenario: Scenario) -> bool:
    terms = (term for kind in scenario.servers for term in (kind.cost or scenario.cost).parts)
    return any(term.shape == "deadline" or term.start or term.stop for term in terms)


def _doubt(scenario: Scenario, result: Result, jobs: int) -> str:
    """What in a run of `jobs` to a replication may call for a note. The full check needs more than is stored."""
    if result.cost is None or result.ci95 is None:
        return ""
    if not result.cost or np.std(result.costs, ddof=1) > 0.3 * abs(result.cost) or not result.ci95:
        return "a cost that rests on rare events"
    if any(tail.missed_share(result.jobs) > 0.1 * result.ci95 / abs(result.cost) for tail in tails(scenario)):
        return "a heavy tail"
    means = scenario.service_means
    if means.max() > 10 * means.min() and jobs < 200 * scenario.rate * means.max():
        return "a very slow server"
    # The jobs that one pooled queue takes to forget its start, and those that arrive during a long delay.
    scv = scenario.services[0].scv
    memory = max(30 * (1 + scv) / (1 - scenario.load) ** 2, 20 * scenario.rate * result.percentiles.get("p99", 0))
    return "queues that settle slowly" if jobs < memory else ""
