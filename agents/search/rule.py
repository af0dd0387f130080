"""An index rule that corrects a warm start. The least index wins:

    own(θ) = the job's charge + the work that it adds × sqrt(1 + pooled work) × exp(server's features · θ · context)
    index  = own(θ) + trust × (the start's cost - own(0))

With θ = 0 the trust is 1, and the rule is the start. The features are logarithms, ranks and flags of quantities in
mean service times, so the rule has no units. The context includes running averages of the latest jobs, so that it can
follow a workload that changes.

The price is a power of the pooled work. Far outside the states that the search met, it can outgrow any wait, and keep
a server idle for good. So the weights may have a reach, a pooled work beyond which θ fades to 0.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...analytic.job_charges import counts_waking_in, weight_unit
from ...analytic.policy import Policy
from ...analytic.reckoning.beliefs import Beliefs, charge_at, looks_full, make_beliefs, note_sent, service_at, update
from ...envs.compiler.jit import inline
from ...envs.compiler.lowering import either
from ...envs.compiler.structs import Floats, Floats2, OwnFloats
from ...envs.engine.view import Rule, View
from ...envs.scenario import Scenario
from ...envs.trials.common_jobs import has_heavy_tail
from ..fleets.holds import refuse_holds
from ..learner import Weights
from .quick_maths import quick_exp, quick_log
from .recent import Recent, forget, make_recent, note_arrival, note_size, pace, size_drift, smaller_share
from .shortlist import Candidates, draw_up, make_candidates
from .start_costs import StartCosts, start_costs_of

WRAPAROUND = False
# The rows of θ: a server's features, then numbers that are the same for all servers; the last three have no context.
LEVEL, RANK, SHORTEST, LONGEST, IDLE, SPARE, WORK, AFTER, JOBS, SPEED, WIDTH = range(11)
DISTRUST, LOSS, NOISE, DRAIN, SIZE_MEMORY, PACE_MEMORY = range(11, 17)
# Its columns: the context.
ONE, SIZE, POOLED, LARGE, AGE, SHARE, MEDIAN, EVEN, DRIFT, PACE, PENDING = range(11)
SHAPE = PACE_MEMORY + 1, PENDING + 1
_LITTLE = 0.2  # mean service times; keeps the logarithm of no work finite
# Under infinite variance. With more, one huge job could price the slow servers out of all work; with less, the rule
# could keep no queue short while the huge job lasts. It was chosen on `park`, a scenario of the scored suite.
_MOST_PRICE = 150.0


class IndexRule(Rule):
    """Gives each server on the shortlist an index, and sends the job to the least.

    The module's docstring has the formula. `index_rule` builds the rule, and `at` gives it the weights θ.
    """

    beliefs: Beliefs
    start_costs: StartCosts
    recent: Recent
    candidates: Candidates
    theta: Floats2  # transposed, so that the processor weighs several features at once
    trusts: bool  # if not, the start only orders batches
    drifts: bool  # whether the law of sizes may change
    surges: bool  # whether the rate may change, and the backlogs show it
    unit: float  # the time in which the average server does a mean job
    slope: float  # the cost of a unit of delay
    most_price: float  # for a unit of work, in slopes
    mean_size: float
    usual_pooled: float  # its logarithm, around which that context is centred
    refresh: float
    share: Floats  # of the capacity
    speed: Floats  # this and the next are logarithms, less their means
    width: Floats
    row: OwnFloats  # θ · context
    theirs: OwnFloats  # the start's costs
    # The rest have an item to each server on the shortlist.
    charge: OwnFloats
    toll: OwnFloats  # own(0), less the charge
    before: OwnFloats  # the work there, in units
    after: OwnFloats  # and with the job
    own: OwnFloats
    reach: float = math.inf  # the pooled work from which θ fades
    size: float = 0.0  # this and the next are contexts of the job in hand
    busy: float = 0.0
    heed: float = 1.0  # what is left of θ for it

    def at(self, theta: Floats2) -> "IndexRule":
        """A fork with these weights."""
        rule = self.fork()
        rule.theta = np.ascontiguousarray(theta.T)
        return rule

    def arrange(self, view: View) -> None:
        self.start_costs.arrange(view)

    def choose(self, view: View) -> int:
        beliefs, listed, own = self.beliefs, self.candidates, self.own
        if view.index == 0:
            forget(self.recent)
        update(beliefs, view, 0.5 * quick_exp(self.theta[ONE, DRAIN]))
        chosen = self.start_costs.consult(view, self.theirs) if self.trusts else -1
        best = draw_up(listed, beliefs, view, self.theirs, chosen)
        own_indices(self, view)
        if self.trusts:
            add_trust(self, best)
        if self.row[NOISE] > 0:
            for entry in range(listed.length):
                own[entry] += self.row[NOISE] * self.slope * self.unit * view.rng.random()
        least = own[best]
        for entry in range(listed.length):
            best, least = either(own[entry] < least, entry, best), min(least, own[entry])
        server = listed.servers[best]
        if self.surges:
            _watch_longest(self, view, server)
        note_sent(beliefs, view, server)
        return int(server)


@inline
def add_trust(rule: IndexRule, chosen: int) -> None:
    """Turn `own` into the indices. `chosen` is where the start's server stands on the shortlist."""
    servers, theirs = rule.candidates.servers, rule.theirs
    trust = quick_exp(-4 * max(rule.row[DISTRUST], 0.0))
    their_least, plain_there = theirs[servers[chosen]], rule.charge[chosen] + rule.toll[chosen]
    for entry in range(rule.candidates.length):
        plain = rule.charge[entry] + rule.toll[entry]
        # Where the start only chooses, any other server looks dearer by as much as its index differs.
        regret = max(theirs[servers[entry]] - their_least, 0.0) if rule.start_costs.graded else abs(plain - plain_there)
        rule.own[entry] = (rule.own[entry] - trust * plain) + trust * regret


@inline
def _watch_longest(rule: IndexRule, view: View, chosen: int) -> None:
    beliefs, recent, longest = rule.beliefs, rule.recent, rule.candidates.order[view.k - 1]
    after = beliefs.work[chosen] + view.service[chosen] / view.parallelism[chosen]
    if after >= beliefs.work[longest] and not looks_full(beliefs, view, chosen):
        recent.watched, recent.left = chosen, after
    else:
        recent.watched, recent.left = longest, beliefs.work[longest]


@inline
def _weigh_context(rule: IndexRule, view: View, pooled: float, level: float) -> None:
    """Fill `row`. `level` is the logarithm of the `pooled` work."""
    work, recent, theta, k, scale = rule.beliefs.work, rule.recent, rule.theta, view.k, 1 / rule.unit
    size = share = drift = hurry = capped = 0.0
    if rule.beliefs.sees_sizes:
        size = quick_log(view.size / rule.mean_size + 0.003)
        if rule.drifts:
            weight = min(quick_exp(-2 * theta[ONE, SIZE_MEMORY]) / (60 + 4 * k), 1.0)
            note_size(recent, view.size / rule.mean_size, size, weight)
            drift = size_drift(recent)
        share = 2 * smaller_share(recent, size) - 0.5
    if rule.surges:
        note_arrival(recent, work, min(quick_exp(-2 * theta[ONE, PACE_MEMORY]) / (12 + k), 1.0))
        hurry = 0.5 * pace(recent)
    if rule.beliefs.sees_sizes:
        for i in range(k):
            capped += rule.share[i] * min(work[i] * scale, pooled)
    even = quick_log(_LITTLE + capped) - level + 0.3
    median = 0.5 * (quick_log(_LITTLE + work[rule.candidates.order[(k - 1) // 2]] * scale) - level)
    busy = 0.5 * (level - rule.usual_pooled)
    size *= 0.5
    rule.size, rule.busy = size, busy
    age = view.age / rule.refresh
    pending = quick_log(1.0 + view.pending)
    for j in range(SIZE_MEMORY + 1):  # 16 rows, a whole number of the processor's vectors
        of_job = theta[SIZE, j] * size + theta[LARGE, j] * max(size, 0.0) + theta[SHARE, j] * share
        of_work = theta[POOLED, j] * busy + theta[MEDIAN, j] * median + theta[EVEN, j] * even + theta[AGE, j] * age
        of_stream = theta[DRIFT, j] * drift + theta[PACE, j] * hurry + theta[PENDING, j] * pending
        rule.row[j] = (theta[ONE, j] + of_job) + (of_work + of_stream)
    rule.heed = 1.0
    if pooled > rule.reach:
        rule.heed = (rule.reach / pooled) ** 2
        for j in range(SIZE_MEMORY + 1):
            rule.row[j] *= rule.heed


@inline
def own_indices(rule: IndexRule, view: View) -> None:
    """Fill `own` with own(θ), and `charge` and `toll` with the parts of own(0), for the servers on the shortlist."""
    beliefs, listed, row, k, scale = rule.beliefs, rule.candidates, rule.row, view.k, 1 / rule.unit
    work, jobs, pooled, crowd = beliefs.work, beliefs.jobs, 0.0, 0.0
    for i in range(k):
        pooled += rule.share[i] * work[i] * scale
        crowd += jobs[i]
    level = quick_log(_LITTLE + pooled)
    _weigh_context(rule, view, pooled, level)
    price, longest = rule.slope * math.sqrt(1 + pooled), work[listed.order[k - 1]]
    if_idle = row[IDLE] + row[SPARE] * quick_log(max(listed.idle, 1.0))
    charge, toll, before, after, own = rule.charge, rule.toll, rule.before, rule.after, rule.own
    for entry in range(listed.length):  # `own` holds the exponent for now
        i, place = listed.servers[entry], listed.places[entry]
        if looks_full(beliefs, view, i):
            charge[entry], toll[entry], own[entry] = 0.0, beliefs.loss[i], row[LOSS]
            before[entry] = after[entry] = pooled
            continue
        rise = service_at(beliefs, view, i) / view.parallelism[i]
        power = row[LEVEL] + row[RANK] * (place * (1 / k) - 0.5) + row[SHORTEST] / (1 + place)
        power += row[LONGEST] * (work[i] == longest) + if_idle * ((work[i] == 0) & (jobs[i] == 0))
        power += row[SPEED] * rule.speed[i] + row[WIDTH] * rule.width[i]
        if row[JOBS]:
            power += row[JOBS] * quick_log((1 + jobs[i]) / (1 + crowd * rule.share[i]))
        charge[entry] = charge_at(beliefs, view, i)
        toll[entry] = price * rise
        own[entry] = power
        before[entry], after[entry] = work[i] * scale, (work[i] + rise) * scale
    by_work, by_after = 0.5 * row[WORK], 0.5 * row[AFTER]
    most = max(rule.most_price / math.sqrt(1 + pooled), 1.0)
    for entry in range(listed.length):  # a loop with no branch, which the processor runs for several servers at once
        power = own[entry] + by_work * (quick_log(_LITTLE + before[entry]) - level)
        power += by_after * (quick_log(_LITTLE + after[entry]) - level)
        own[entry] = charge[entry] + toll[entry] * min(quick_exp(power), most)


def _drifts(scenario: Scenario) -> bool:
    return scenario.trace is not None and scenario.observe == "sizes"


def _surges(scenario: Scenario) -> bool:
    varies = scenario.arrivals is None or bool(scenario.arrivals.spells)
    return varies and scenario.observe == "sizes" and not scenario.dispatcher.refresh


def _counts(scenario: Scenario) -> bool:
    """Whether the view shows counts anyway."""
    stacks = any(server.discipline == "lcfs" for server in scenario.servers)
    return scenario.observe != "sizes" or scenario.shows_counts or stacks or not scenario.dispatcher.sees_truth


def free_weights(scenario: Scenario, trusts: bool) -> Floats2:
    """1 for each item of θ that means something in the scenario, and 0 for the others."""
    sizes, stale, k = scenario.observe == "sizes", scenario.dispatcher.refresh > 0, scenario.k
    free, varied, drifts = np.zeros(SHAPE), sizes and scenario.size.scv > 0, _drifts(scenario)
    # On very few servers, LONGEST and IDLE can stand in for the next three, but the first guess on a log needs them.
    rows = {RANK: k > 2 or drifts, SHORTEST: k > 3 or drifts}
    free[SPARE, ONE] = (k > 3 or drifts) and not stale
    rows |= {LEVEL: True, LONGEST: True, IDLE: not stale, WORK: True, AFTER: varied}
    rows |= {JOBS: sizes and _counts(scenario), SPEED: len({*scenario.service_means}) > 1, DISTRUST: trusts}
    rows |= {WIDTH: len({s.parallelism for s in scenario.servers}) > 1, LOSS: any(s.limit for s in scenario.servers)}
    for row, present in rows.items():
        free[row, [ONE, SIZE, POOLED]] = present, present and varied, present
    columns = {LARGE: varied, SHARE: varied, MEDIAN: sizes and k > 2, EVEN: sizes and k > 2}
    for column, present in (columns | {DRIFT: drifts and varied, PACE: _surges(scenario)}).items():
        free[[LEVEL, WORK, SPEED], column] = present * free[[LEVEL, WORK, SPEED], ONE]
    free[[LEVEL, WORK, IDLE], PENDING] = free[[LEVEL, WORK, IDLE], ONE] * (scenario.batch is not None)
    free[[SIZE_MEMORY, PACE_MEMORY], ONE] = free[LEVEL, [DRIFT, PACE]]
    free[[WORK, NOISE], AGE] = free[[NOISE, DRAIN], ONE] = stale
    return free


def cost_slope(scenario: Scenario, unit: float) -> float:
    """What a job of the mean weight pays for a unit of delay: the first rise that shows, over ever longer waits."""
    weight = weight_unit(scenario)
    if scenario.observe != "sizes" and scenario.weight_follows_size:
        weight = 1.0  # as the view shows it
    cost = scenario.costs[0]
    slopes = (abs(float(cost(wait) - cost(0))) / wait for wait in unit * 4.0 ** np.arange(1, 6))
    return weight * next((slope for slope in slopes if 0 < slope < math.inf), 1 / unit)


def index_rule(scenario: Scenario, start: Policy | None, trusts: bool, usual_pooled: float) -> IndexRule:
    """The rule with θ = 0."""
    return IndexRule(**index_fields(scenario, start, trusts, usual_pooled))


def index_fields(scenario: Scenario, start: Policy | None, trusts: bool, usual_pooled: float) -> dict[str, Any]:
    """The keywords that build that rule, or that part of a subclass."""
    k, capacities, unit = scenario.k, scenario.capacities, scenario.k / scenario.capacity
    speed, width = -np.log(scenario.service_means), np.log(capacities * scenario.service_means)
    beliefs = make_beliefs(scenario, _counts(scenario))
    refuse_holds(beliefs, scenario)
    return dict(  # noqa: C408
        beliefs=beliefs,
        start_costs=start_costs_of(start if trusts or scenario.batch else None),
        recent=make_recent(scenario),
        candidates=make_candidates(scenario),
        theta=np.zeros(SHAPE[::-1]),
        drifts=_drifts(scenario),
        surges=_surges(scenario),
        trusts=trusts and start is not None,
        unit=unit,
        slope=cost_slope(scenario, unit),
        most_price=_MOST_PRICE if has_heavy_tail(scenario) else math.inf,
        mean_size=scenario.size.mean,
        usual_pooled=usual_pooled,
        refresh=scenario.dispatcher.refresh or 1.0,
        share=capacities / capacities.sum(),
        speed=speed - speed.mean(),
        width=width - width.mean(),
        row=np.zeros(SHAPE[0]),
        charge=np.zeros(k),
        toll=np.zeros(k),
        before=np.zeros(k),
        after=np.zeros(k),
        own=np.zeros(k),
        theirs=np.zeros(k),
    )


def weights_of(theta: Floats2, trusts: bool = True, usual_pooled: float = 0.0, counts_waking: bool = True) -> Weights:
    """The arrays of a checkpoint, which `load_rule` reads.

    θ corrects the start if it `trusts` it, and else stands on its own. The context is centred on `usual_pooled`, a
    logarithm of the pooled work. `counts_waking` is as in `ServerCosts`.
    """
    return {
        "theta": theta,
        "trusts": np.array([float(trusts)]),
        "usual_pooled": np.array([usual_pooled]),
        "counts_waking": np.array([float(counts_waking)]),
    }


def usual_level(wait: float, scenario: Scenario) -> float:
    """`usual_pooled`, from a policy's mean wait."""
    return math.log(_LITTLE + wait * scenario.capacity / scenario.k)


def load_rule(
    scenario: Scenario,
    start: Policy | None,
    settings: object,
    weights: Weights,
    build: Callable[[Scenario, Policy | None, bool, float], IndexRule] = index_rule,
) -> Rule:
    """The index rule that `build` makes, with these weights; the start's own if they trust it and θ is zero.

    If the rule has more rows than θ, those are 0.
    """
    theta = np.array(weights["theta"], float)
    trusts, usual = weights["trusts"].item(), weights["usual_pooled"].item()
    if theta.shape[1:] != SHAPE[1:] or not np.isfinite([*theta.flat, trusts, usual]).all():
        raise ValueError("the weights have the wrong shapes, or are not finite")
    if start is not None and trusts and theta.shape == SHAPE and not theta.any():
        return start.rule.fork()
    rule = build(scenario, start, bool(trusts), usual)
    rows = rule.theta.shape[1]
    if len(theta) not in (SHAPE[0], rows):
        raise ValueError("the weights have the wrong shapes")
    rule.beliefs.counts_waking = counts_waking_in(weights)
    if "reach" in weights:
        rule.reach = weights["reach"].item()
        if not rule.reach > 0:
            raise ValueError("the reach is not positive")
    return rule.at(np.pad(theta, ((0, rows - len(theta)), (0, 0))))
