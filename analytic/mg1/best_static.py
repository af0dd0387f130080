"""The best random split and the best size intervals.

The best for a linear cost starts a local search on the scenario's own. Where that cannot run, its stand-in says so.
"""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import scipy

from ...envs.compiler.structs import Floats, Ints
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario, Server
from ...envs.simulation.finite_means import Intake, missing_at, missing_mean
from ..birth_death.split import best_shares
from ..policy import overload
from .cuts import good_cuts, server_orders
from .fleet import queues_by_size, split_queue
from .on_fleets.shedding import shedding_the_largest
from .on_fleets.steady import behind_one_dispatcher, with_failures_as_fees
from .split import best_split, equal_load_cuts, sita_queues
from .static import Intervals, Shares, Split, is_linear

MAX_SITA_OPT = 2048
_OVERLOADED = "the servers are overloaded"

MAX_SEARCHED_KINDS, MAX_SEARCHED_CUTS = 16, 8


def chosen_split(scenario: Scenario, split: Split, whole: bool = False) -> Shares:
    """The given split, or else the best; of `whole` batches, or job by job."""
    whole = whole and scenario.batch is not None
    if whole and scenario.has_fleet_features:
        raise NotApplicable(
            "batches=whole needs one dispatcher with no hold, and no job to fail or give up; leave it out"
        )
    scenario = behind_one_dispatcher(scenario)
    if whole and scenario.shows_counts:
        raise NotApplicable("batches=whole needs FCFS or LCFS servers with one slot and no limit; leave it out")
    if split is None:
        return replace(_best_shares(scenario, whole), whole=whole)
    return Shares(scenario, given_shares(split, scenario.k), whole=whole)


def given_shares(split: tuple[float, ...], k: int) -> Floats:
    """The k shares that the option `split` gives. It may leave out the last."""
    shares = [*split, max(1 - sum(split), 0)] if len(split) == k - 1 else split
    if len(shares) != k or abs(sum(shares) - 1) > 1e-3:
        raise InputError(f"split needs {k} shares that sum to 1, written like 0.7/0.3")
    return np.asarray(np.array(shares) / sum(shares))


def _best_shares(scenario: Scenario, whole: bool) -> Shares:
    if scenario.shows_counts:
        return Shares(scenario, *best_shares(scenario))
    if usable := _usable(scenario, Intake()):
        part, shares = _best_shares(usable[0], whole), np.zeros(scenario.k)
        shares[usable[1]] = part.shares
        return Shares(scenario, shares, part.caveat)
    start, first = best_split(scenario), scenario.fleet[0]
    nothing_to_find = scenario.k == 1 or (len(set(scenario.fleet)) == 1 and first.always_ready)

    def stand_in(why: str, what: str = "equal loads") -> Shares:
        caveat = "" if nothing_to_find else f"no search for the best split, as {why}; it uses {what}"
        return Shares(scenario, start, caveat)

    if scenario.load >= 1:
        return stand_in(_OVERLOADED)
    if is_linear(scenario):
        if missing_mean(scenario):
            return stand_in("none has a finite mean cost")
        rises = all((slope or 0) > 0 for slope in scenario.slopes)
        return Shares(scenario, start) if rises else stand_in("a cost does not rise")
    try:
        shares = refined_split(scenario, start, whole)
    except NotApplicable as refusal:
        return stand_in(f"it cannot be run on this cost ({refusal})", "the split for a linear cost")
    caveat = stand_in("none has a finite mean cost").caveat if missing_mean(scenario) else ""
    return Shares(scenario, shares, caveat)


def _usable(scenario: Scenario, intake: Intake) -> tuple[Scenario, Ints] | None:
    """The system without the servers where such jobs have no finite mean cost, and the numbers of those left.

    None if there are no such servers, or if the others cannot do the work.
    """
    if not missing_mean(scenario):
        return None
    keep = [not missing_at(scenario, kind, intake) for kind in scenario.kinds]
    numbers = np.flatnonzero(np.repeat(keep, [kind.count for kind in scenario.kinds]))
    if all(keep) or not any(keep) or overload([scenario.rate / (1 / scenario.service_means[numbers]).sum()]):
        return None
    kinds = [kind for kind, kept in zip(scenario.kinds, keep, strict=True) if kept]
    return scenario.replace(servers=kinds, arrivals={"rate": scenario.rate, "batch": scenario.batch}), numbers


def equal_loads(scenario: Scenario, why: str = "") -> Intervals:
    """The size intervals of sita-e; `why` they stand in for the best ones, if they do."""
    scenario, order = behind_one_dispatcher(scenario), np.arange(scenario.k)
    caveat = why and f"no search for the best size intervals, as {why}; it uses those of sita-e"
    return Intervals(scenario, order, equal_load_cuts(scenario, order), caveat)


@lru_cache(maxsize=16)  # three policies start from these
def best_intervals(scenario: Scenario) -> Intervals:
    """The size intervals with the least cost."""
    scenario = behind_one_dispatcher(scenario)
    if scenario.has_fleet_features:
        start = replace(best_intervals(with_failures_as_fees(scenario)), scenario=scenario)
        return shedding_the_largest(start) if scenario.jobs.patience else start
    if scenario.k > MAX_SITA_OPT:
        raise NotApplicable(f"its search takes up to {MAX_SITA_OPT} servers; use sita-e or fpi")
    if scenario.k == 1:
        return equal_loads(scenario)
    if scenario.load >= 1:
        return equal_loads(scenario, _OVERLOADED)
    if not (orders := server_orders(scenario)):
        return _on_fewer_servers(scenario)
    found = [(order, cuts) for order in orders for cuts in good_cuts(scenario, order)]
    if is_linear(scenario):
        return Intervals(scenario, *min(found, key=lambda option: float(sita_queues(scenario, *option).cost.sum())))
    order, cuts, why = refined_cuts(scenario, found)
    caveat = why and f"no search for the best size intervals on this cost ({why}); it uses those for a linear cost"
    return Intervals(scenario, order, cuts, caveat)


def _on_fewer_servers(scenario: Scenario) -> Intervals:
    """Where no order of all the servers has a finite mean cost, one that leaves some idle may."""
    for intake in (Intake(smallest=False, largest=False), Intake()):
        if usable := _usable(scenario, intake):
            part, idle = best_intervals(usable[0]), np.setdiff1d(np.arange(scenario.k), usable[1])
            order, cuts = np.append(idle, usable[1][part.order]), np.append(np.zeros(len(idle)), part.cuts)
            return Intervals(scenario, order, cuts, part.caveat)
    return equal_loads(scenario, "none have a finite mean cost")


def refined_split(scenario: Scenario, start: Floats, whole: bool = False, least: Floats | None = None) -> Floats:
    """A local search on the scenario's own cost. Equal servers get equal shares, or none if waking is dear.

    With `whole` the shares are of batches. No server gets less than its `least`.
    """
    members: dict[tuple[Server, float], list[int]] = {}
    for index, server in enumerate(scenario.fleet):
        members.setdefault((server, 0.0 if least is None else least[index]), []).append(index)
    groups = list(members.values())
    if len(groups) > MAX_SEARCHED_KINDS:
        raise NotApplicable(f"the search takes up to {MAX_SEARCHED_KINDS} kinds of server")
    most = np.array([max(0.995, scenario.load) / (scenario.rate * scenario.services[g[0]].mean) for g in groups])
    floor = np.array([share * len(group) for (_, share), group in members.items()])
    most = np.maximum(most, [share for _, share in members])

    @cache
    def part(group: int, share: float) -> float:
        return split_queue(scenario, groups[group][0], share, whole=whole).part(rough=True)

    @cache
    def best(active: tuple[int, ...]) -> tuple[float, Any]:
        """The cost and each group's share, with so many servers of each group in use."""
        room = most * active
        if room.sum() < 1:
            return math.inf, room

        def total(shares: Any) -> float:
            each = np.clip(shares / active, 0, most).tolist()
            return sum(n * part(g, each[g]) + (len(groups[g]) - n) * part(g, 0.0) for g, n in enumerate(active))

        options = [
            floor + (room - floor) * (1 - floor.sum()) / (room - floor).sum(),
            np.array([start[g].sum() for g in groups]),
        ]
        shares = min((option for option in options if (option <= room).all()), key=total, default=options[0])
        if len(groups) > 1 and 0 < (scale := abs(total(shares))) < math.inf:
            found = scipy.optimize.minimize(
                lambda point: total(point) / scale,
                shares,
                method="SLSQP",
                bounds=list(zip(floor, np.minimum(room, 1), strict=True)),
                constraints={"type": "eq", "fun": lambda point: point.sum() - 1},
                options={"ftol": 1e-10, "eps": 1e-6, "maxiter": 30},
            ).x
            found = np.where(found > floor + 1e-9, found, floor)
            shares = min(shares, found / found.sum(), key=total)
        return total(shares), shares

    active = tuple(map(len, groups))
    for g, (server, share) in enumerate(members):
        if (server.wake_delay or server.first_service) and not share:
            counts = np.unique(np.linspace(len(groups[g]), 1, 64 // len(groups) ** 2 + 2).round().astype(int))[::-1]
            active = min(((*active[:g], int(n), *active[g + 1 :]) for n in counts), key=lambda a: best(a)[0])
    split = np.zeros(scenario.k)
    for group, n, share in zip(groups, active, best(active)[1], strict=True):
        split[group[:n]] = share / n
    return split


def refined_cuts(scenario: Scenario, options: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats, str]:
    """A local search on the scenario's own cost, from the best of some size intervals; and why, if it cannot run."""
    refusals = ["no formula gives a finite cost"]

    def cost(option: tuple[Ints, Floats]) -> float:
        try:
            return sum(one.part(rough=True) for one in queues_by_size(scenario, *option))
        except NotApplicable as refusal:
            refusals.append(str(refusal))
            return math.inf

    order, cuts = min(options, key=cost)
    if scenario.k > MAX_SEARCHED_CUTS:
        return order, cuts, f"the search takes up to {MAX_SEARCHED_CUTS} servers"
    if math.isinf(cost((order, cuts))):
        return order, cuts, refusals[-1]

    def moved(shifts: Any) -> tuple[Ints, Floats]:
        widths = np.cumsum(np.diff(cuts) * np.exp(np.append(np.clip(shifts, -30, 30), 0)))
        return order, np.append(0, widths / widths[-1])

    simplex = np.vstack([np.zeros(scenario.k - 1), 0.2 * np.eye(scenario.k - 1)])
    settings = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": math.inf, "maxfev": 30 * scenario.k}
    found = scipy.optimize.minimize(
        lambda shifts: cost(moved(shifts)), simplex[0], method="Nelder-Mead", options=settings
    )
    return *moved(found.x), ""
