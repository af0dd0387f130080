"""The cost of a random split among servers with slots, sharing or limits, and the best such split.

A server's cost is convex in its rate, unless it has a limit or jobs give up: once it is swamped, a further job costs
little more than the loss. So the best split may give one server all the excess, and the search also starts from such
splits.
"""

import math
from collections import Counter
from functools import lru_cache

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE, FLEET, NOT_READY, NOT_SERIAL
from ..assumptions import share_loads
from ..policy import Solution, overload, power_per_job
from .station import ChainServer, stations

MOST_KINDS = 256
_MOST_SPILLS = 4  # kinds of server that are tried as the one that takes the excess
_FEW_KINDS = 16  # with more, the search tries one such kind and stops sooner

_MODEL = (
    FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *FLEET)
    .without("batches", why="its formulas for such servers need jobs that arrive one by one")
    .without(*NOT_READY, why="its formulas for such servers need them to stay on, with no first_service")
)


def overloaded(scenario: Scenario, shares: Floats) -> str:
    """Why a server that gets its share of the work is unstable; "" if none is. One with a limit never is."""
    return overload(share_loads(scenario, shares))


def loses_jobs(scenario: Scenario) -> bool:
    """Whether a job can meet a limit, fail or give up."""
    return scenario.jobs.patience is not None or any(server.limit or server.mean_fails for server in scenario.servers)


def stable_stations(scenario: Scenario, shares: Floats) -> list[tuple[ChainServer, float]]:
    """Each server with the rate that it is offered. Refuses a split under which a chain has no end."""
    offered = list(zip(stations(scenario), (scenario.rate * shares).tolist(), strict=True))
    if reason := overload([0.0 if one.always_stable else rate / one.intake for one, rate in offered]):
        raise NotApplicable(f"{reason} under the split; keep it below 1, or give the server a lower limit")
    return offered


def split_solution(scenario: Scenario, shares: Floats) -> Solution:
    """The exact results of a split, or a refusal that says what no formula covers."""
    _MODEL.without("hold").require(scenario)
    cost = wait = work = lost = 0.0
    for (one, rate), count in Counter(stable_stations(scenario, shares)).items():
        if not rate:
            continue
        proportional = one.server.discipline in ("ps", "lcfs") or (one.server.serial and not one.server.limit)
        proportional = proportional and not one.patience
        slowdown = 'weight = "slowdown" at such servers' if scenario.jobs.weight == "slowdown" else ""
        if reason := one.inexact(rate) or ("" if proportional else slowdown):
            raise NotApplicable(f"no formula covers {reason}; use bench to simulate it")
        share, (its_wait, its_loss) = count * rate / scenario.rate, one.wait_and_loss(rate)
        cost = cost + share * one.mean_cost(rate)
        wait = wait + share * its_wait
        lost = lost + share * its_loss
        work += share * (1 - its_loss) * one.service.mean
    details = {"lost": lost} if loses_jobs(scenario) else {}
    if scenario.jobs.patience or not work:  # the chain does not tell the time of the jobs served from that of the rest
        return Solution(cost + power_per_job(scenario), details=details)
    return Solution(cost + power_per_job(scenario), wait / (1 - lost), (wait + work) / (1 - lost), details=details)


@lru_cache(maxsize=16)
def best_shares(scenario: Scenario) -> tuple[Floats, str]:
    """The best split; or equal loads, with the reason why there was no search."""
    intakes = scenario.capacities / [(1 - server.mean_fails) or 1.0 for server in scenario.fleet]
    even = intakes / intakes.sum()
    if scenario.k == 1 or (len(set(scenario.fleet)) == 1 and not scenario.always_stable):
        return even, ""
    try:
        if not scenario.has_fleet_features:  # where servers fail, equal loads are too poor a stand-in
            _MODEL.require(scenario)
        why = _MODEL.refusal(scenario)
        caveat = why and f"no search for the best split, as {why}; it uses the best for a model without that"
        return _search(scenario.rate, stations(scenario)), caveat
    except NotApplicable as refusal:
        return even, f"no search for the best split, as {refusal}; it uses equal loads"


def _search(rate: float, fleet: list[ChainServer]) -> Floats:
    members: dict[ChainServer, list[int]] = {}
    for index, one in enumerate(fleet):
        members.setdefault(one, []).append(index)
    if len(members) > MOST_KINDS:
        raise NotApplicable(f"the search takes up to {MOST_KINDS} kinds of server")
    groups = list(members.values())
    cost, shares = _descend(rate, fleet, groups, spill=False)
    limited = sorted((one for one in members if one.always_stable), key=lambda one: (one.loss, one.capacity))
    for one in limited[: _MOST_SPILLS if len(members) <= _FEW_KINDS else 1]:
        *rest, last = members[one]
        parted = [group for group in (*(g for g in groups if g is not members[one]), rest, [last]) if group]
        other_cost, other = _descend(rate, fleet, parted, spill=True)
        if other_cost < cost - 1e-7 * abs(cost):
            cost, shares = other_cost, other
    return shares


def _descend(rate: float, fleet: list[ChainServer], groups: list[list[int]], spill: bool) -> tuple[float, Floats]:
    """A local search over the groups' loads, from equal ones or with the excess at the last group."""
    kinds, sizes = [fleet[group[0]] for group in groups], np.array([len(group) for group in groups])
    capacities, safe = np.array([one.intake for one in kinds]), np.array([one.always_stable for one in kinds])
    portions = sizes * capacities / rate  # of the jobs, at a load of 1
    load = 1 / portions.sum()
    if load >= 1 and not safe.any():
        raise NotApplicable("the servers are overloaded")
    most = np.where(safe, 1 / portions, 1 - (1 - load if load < 1 else 1) / 1000)
    spill_to = int(np.flatnonzero(safe)[-1]) if load >= 1 and not safe.all() else -1
    start = np.full(len(kinds), min(load, 1) * 0.7 if spill or spill_to >= 0 else load)
    start[spill_to] += (1 - portions @ start) / portions[spill_to]

    def parts(loads: Floats) -> Floats:
        loads = np.clip(loads, 0, most)
        means = [one.mean_cost(x) if x else 0.0 for one, x in zip(kinds, (loads * capacities).tolist(), strict=True)]
        return np.asarray(portions * loads * means)

    def slopes(loads: Floats) -> Floats:
        step = 1e-6 * min(load, max(1 - load, 1e-3))
        low, high = np.clip(loads - step, 0, most - step), np.clip(loads + step, step, most)
        return np.asarray((parts(high) - parts(low)) / (high - low))

    if not math.isfinite(scale := float(np.abs(parts(start)).mean())):
        raise NotApplicable("some have no finite mean cost")
    best = start
    if len(kinds) > 1 and scale:
        found = scipy.optimize.minimize(
            lambda loads: parts(loads).sum() / scale,
            start,
            jac=lambda loads: slopes(loads) / scale,
            method="SLSQP",
            bounds=[(0, top) for top in most],
            constraints={"type": "eq", "fun": lambda loads: portions @ loads - 1, "jac": lambda _: portions},
            options={"ftol": 1e-13, "maxiter": 200} if len(kinds) <= _FEW_KINDS else {"ftol": 1e-6, "maxiter": 40},
        ).x
        found = np.where(found > 1e-9 * load, found, 0.0)
        best = min(start, found / (portions @ found), key=lambda loads: parts(loads).sum())
    shares = np.zeros(len(fleet))
    for group, share in zip(groups, best * portions / sizes, strict=True):
        shares[group] = share
    return float(parts(best).sum()), shares
