"""From the sums of each replication to a `Result`.

A mean may be corrected for the large jobs that a run did not meet. Where jobs queue behind a large one of size x, their
waits add up to a constant times x². So a replication's cost is close to linear in the mean square of its sizes, whose
true value is known. The line is read off at that value.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..compiler.structs import Floats, Ints
from ..engine import System, clear_totals, totals
from ..engine.state.histogram import percentile
from ..engine.state.system import DELAY_COST, WORK_SQUARE
from ..errors import InputError, NotApplicable
from ..scenario import Scenario
from ..trials.blocks import LogLength
from ..trials.ratios import BLOCKS, block_mean, half_width
from .doubts import Run, as_note, find_doubts
from .estimates import Result
from .finite_means import missing_mean
from .stability import Probe, judge

_LEAST_REPS = 8
_LEAST_FIT = 0.9  # the correlation of the costs with the squares
TRACE_BLOCKS = BLOCKS  # the name in release 0.2


def corrected_cost(run: Run) -> tuple[float, float] | tuple[None, None]:
    """The corrected cost and the half-width of its 95% interval, if the run bears the line out."""
    scenario, reps = run.scenario, len(run.costs)
    square = scenario.size.moment(2)
    linear = all(cost.slope is not None for cost in run.cost_functions)
    if scenario.shows_counts:  # slots, sharing, SRPT and limits each keep jobs from piling up behind a large one
        return None, None
    if reps < _LEAST_REPS or not linear or math.isinf(square) or not (np.ptp(run.squares) and np.ptp(run.costs)):
        return None, None
    control = run.squares / square - 1
    # A policy that steers jobs round a large one has a lower slope, and no straight line to extend.
    least_slope = square * scenario.rate / scenario.k / max(kind.speed for kind in scenario.kinds) ** 2 / 2
    if np.corrcoef(control, run.costs)[0, 1] < _LEAST_FIT or np.polyfit(control, run.waits, 1)[0] < least_slope:
        return None, None
    whole, without = _intercepts(control, run.costs)
    # The jackknife, since the replication with the largest job has both the most say and the most noise.
    return whole, half_width((reps - 1) * without) or 0.0


def _intercepts(x: Floats, y: Floats) -> tuple[float, Floats]:
    """The least-squares line at x = 0, and the same with each point left out."""
    slope, intercept = np.polyfit(x, y, 1)
    centred = x - x.mean()
    pull = centred / (centred @ centred)
    leverage = 1 / len(x) + centred * pull
    residuals = (y - intercept - slope * x) / np.maximum(1 - leverage, 1e-12)
    return float(intercept), intercept - (1 / len(x) - x.mean() * pull) * residuals


class Tally:
    """One replication's sums, and its backlogs at the start, the middle and the end of the scored jobs."""

    def __init__(self) -> None:
        self.sums = np.zeros(4)
        self.lost = 0
        self.requests = np.zeros(3)  # at replicas: the times to the first token, the tokens hit, and all the prompts'
        self.square = 0.0  # of the sizes
        self.by_server = np.zeros((1, 2))  # as in `System`, once a stage is scored
        self.backlogs: list[Floats] = []
        self.stage_costs: list[float] = []
        self.overflowed = ""  # why the run was given up

    def end_stage(self, system: System) -> None:
        """Take the system's totals and backlogs, and clear the totals. The first stage, the warm-up, is not scored."""
        stage = totals(system)
        clear_totals(system)
        if self.backlogs:
            self.stage_costs.append(stage.cost)
            self.sums += stage.cost, stage.wait, stage.service, stage.time
            self.lost += stage.lost
            self.requests += stage.first_token, stage.hit, stage.prompt
            self.square += stage.square
            self.by_server = self.by_server + stage.by_server
        else:
            system.histogram[:] = 0
        self.backlogs.append(stage.backlogs)


@contextmanager
def _noting_refusal(notes: list[str]) -> Iterator[None]:
    """A check that refuses the scenario does not cost the user the run. The result says that it was left out."""
    try:
        yield
    except NotApplicable as error:
        notes.append(f"not checked: {error}")


def _trace_load(scenario: Scenario, service: float, time: float, hit_share: float) -> float:
    """The work that a replay brought, over what the servers can do in its span."""
    if not time:
        return np.inf
    if scenario.llm:  # what was cached took no work
        return _replica_load(scenario, hit_share, time)
    if scenario.shows_counts:  # service times overlap, or leave out the jobs that were lost
        sizes = scenario.workload.sizes
        speeds = (
            kind.count * kind.mean_parallelism * (1 / kind.service.mean if kind.service else kind.speed / sizes.mean())
            for kind in scenario.kinds
        )
        return float(len(sizes) / time / sum(speeds)) if sizes.any() else 0.0
    return service / (time * scenario.k)


def _replica_load(scenario: Scenario, hit_share: float, time: float) -> float:
    outputs, prompts = scenario.workload.sizes, scenario.workload.prompts
    assert prompts is not None
    models = ((kind.count, kind.llm) for kind in scenario.kinds if kind.llm)
    rates = (
        count / (model.work(prompts.tokens, outputs) - hit_share * model.prefill(prompts.tokens)).mean()
        for count, model in models
    )
    return float(len(outputs) / time / sum(rates))


def _view_caveat(scenario: Scenario) -> str:
    estimated = scenario.jobs.estimate is not None or (scenario.trace and scenario.trace.estimate is not None)
    if estimated and scenario.observe == "sizes" and scenario.dispatcher.backlogs == "true":
        return (
            "sizes are estimated but backlogs are true, which flatters a policy that reads them: "
            'set dispatcher.backlogs = "estimated" to hide them'
        )
    return ""


def summarise(
    scenario: Scenario,
    policy: object,
    tallies: list[Tally],
    histogram: Ints,
    stages: tuple[int, ...],
    stream: str,
    details: dict[str, float],
    probe: Probe | None,
) -> Result:
    """Turn the replications' sums into a `Result`, after judging stability, finite means and the interval.

    `stages` are the jobs of the warm-up, and then of each scored part of a replication.
    """
    jobs, unstable = sum(stages[1:]), getattr(policy, "unstable", "")
    sums = np.array([tally.sums for tally in tallies])
    if not np.isfinite(sums).all():
        raise InputError(f"{scenario.name}: the costs overflow a double; use smaller units or a milder cost")
    cost, wait, service, time = sums.sum(axis=0).tolist()
    total, costs = jobs * len(tallies), tuple((sums[:, 0] / jobs).tolist())
    lost = sum(tally.lost for tally in tallies)
    first_token, hit, prompt = np.sum([tally.requests for tally in tallies], axis=0).tolist()
    served = total * scenario.jobs_per_dispatch - lost
    none_served = scenario.has_fleet_features and not histogram.any()
    if none_served:  # a job may give up in a later stage than it came in, so the counts need not cancel
        served = 0
    backlogs, note, growing = np.array([tally.backlogs for tally in tallies]), "", ""
    unchecked: list[str] = []
    in_blocks = scenario.trace is not None and len(tallies[0].stage_costs) == BLOCKS
    shortfall = ""
    if scenario.trace is not None:
        unstable = ""  # a recorded workload is finite, so its average always exists
        load = _trace_load(scenario, service, time, hit / (prompt or 1)) * (1 - 1 / jobs)  # n jobs span n - 1 gaps
        if load > 1 + 1e-9:
            note = f"overloaded: the trace brings {load:.3g} times the work that the servers can do in its span"
        if in_blocks:
            costs = tuple(block * BLOCKS / jobs for block in tallies[0].stage_costs)
            latency = (wait + service) / served if served else 0.0
            shortfall = LogLength.of(scenario, scenario.workload, load).shortfall(latency)
    elif overflowed := max(tally.overflowed for tally in tallies):
        unstable = overflowed
    elif not unstable:
        with _noting_refusal(unchecked):
            unstable, growing = judge(scenario, backlogs, jobs, probe)
    if unstable:
        return Result(None, None, None, None, None, total, {}, costs, stream, False, f"unstable: {unstable}")
    facts = getattr(policy, "details", {}) if hasattr(policy, "routing") else {}
    # A search that did not run, a model that does not hold, and an option that had no effect.
    caveats = facts.get("search"), facts.get("approximation"), facts.get("unused")
    no_cost = no_delay = ""
    with _noting_refusal(unchecked):
        no_cost, no_delay = missing_mean(scenario, policy=policy), missing_mean(scenario, growth=1, policy=policy)
    corrected, corrected_ci95, missed = None, None, 0.0
    if scenario.trace is None and not no_cost:
        by_server = sum((tally.by_server for tally in tallies), np.zeros((1, 2))) / total
        run = Run(
            scenario=scenario,
            jobs=jobs,
            warmup=stages[0],
            costs=sums[:, 0] / jobs,
            delay_costs=np.array([tally.by_server[:, DELAY_COST].sum() for tally in tallies]) / jobs,
            waits=sums[:, 1] / jobs,
            squares=np.array([tally.square for tally in tallies]) / jobs,
            server_costs=by_server[:, DELAY_COST],
            work_squares=by_server[:, WORK_SQUARE],
            backlogs=backlogs,
            histogram=histogram,
            lost=lost,
        )
        doubts = []
        with _noting_refusal(unchecked):
            doubts = find_doubts(run, growing)
        note, missed = as_note(doubts), sum(doubt.missed for doubt in doubts)
        if doubts and all(doubt.heavy_tail for doubt in doubts):
            corrected, corrected_ci95 = corrected_cost(run)
    ci95 = block_mean(costs).ci95 if in_blocks else half_width(costs)
    notes = no_cost or note, shortfall, "" if no_cost else no_delay, *unchecked, *caveats, _view_caveat(scenario)
    return Result(
        cost=None if no_cost else cost / total,
        ci95=None if no_cost else ci95,
        cost_rate=None if no_cost or not time else cost / time,
        wait=None if no_delay or served <= 0 else wait / served,
        sojourn=None if no_delay or served <= 0 else (wait + service) / served,
        lost=min(lost / (total * scenario.jobs_per_dispatch), 1.0),
        jobs=total,
        percentiles={} if none_served else {f"p{p:g}": percentile(histogram, p) for p in (50, 95, 99, 99.9)},
        costs=costs,
        stream=stream,
        note="; ".join(filter(None, notes)),
        details=details,
        corrected=corrected,
        corrected_ci95=corrected_ci95,
        doubt=missed and (1.0 if missed >= abs(cost / total) else missed / abs(cost / total)),
        in_blocks=in_blocks,
        too_short=bool(shortfall),
        first_token=first_token / served if prompt and served > 0 else None,
        hit=hit / prompt if prompt else None,
    )
