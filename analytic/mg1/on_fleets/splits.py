"""The static splits on a fleet: what their search leaves out, and their exact costs.

With no hold, each server is a queue of its own however many dispatchers there are, so a fleet may be of any size.
"""

from collections import Counter
from dataclasses import replace
from typing import cast

import numpy as np

from ....envs.errors import NotApplicable
from ....envs.scenario import Scenario, Server
from ...accuracy import stated_error
from ...birth_death.chain import is_exponential
from ...birth_death.split import loses_jobs, split_solution
from ...fleet_chain.chain import fleet_solution
from ...fleet_chain.routes import at_random
from ...policy import Policy, Solution, power_per_job
from ..static import Shares, Static, static_solution
from .steady import admitted, kept_shares


def static_on_fleet(scenario: Scenario, static: Static, policy: Policy, searched: bool = False) -> Policy:
    """The `policy` of a split that was chosen behind one dispatcher, as it is on a fleet with no job fees."""

    def solver() -> Solution:
        if policy.unstable and not scenario.dispatcher.hold:
            raise NotApplicable(f"{policy.unstable}, so its queue grows without end")
        found = _solution(scenario, static)
        return replace(found, details={**policy.details, **found.details})

    return replace(policy, solver=solver, approximates=_left_out(scenario) if searched else "")


def _left_out(scenario: Scenario) -> str:
    """What the search for the best random split does not model, in words."""
    if scenario.k == 1 or (len(set(scenario.fleet)) == 1 and not scenario.always_stable):
        return ""
    patience = scenario.jobs.patience
    features = {
        "jobs that are held at the dispatcher": scenario.dispatcher.hold,
        "servers with spells": any(kind.spells for kind in scenario.servers),
        "a cost that is not linear": None in scenario.slopes and (scenario.falters or patience),
        "jobs that give up": patience and not all(map(is_exponential, {patience, *scenario.services})),
    }
    return " and ".join(words for words, present in features.items() if present)


def _solution(scenario: Scenario, static: Static) -> Solution:
    model = static.scenario
    queues_alone = all(kind.serial and not (kind.limit or kind.spells) for kind in model.servers)
    if queues_alone and not (scenario.dispatcher.hold or model.jobs.patience):
        return _thinned_solution(static)
    if not isinstance(static, Shares):
        raise NotApplicable("no formula covers size intervals at such servers; use bench to simulate it")
    if scenario.dispatcher.hold:
        return fleet_solution(scenario, at_random(scenario, static.shares))
    if not any(kind.spells for kind in model.servers):
        return split_solution(model, static.shares)
    return _server_by_server(model, static)


def _thinned_solution(static: Static) -> Solution:
    """Jobs that fail leave a thinner stream of the same kind, for which all the formulas of M/G/1 queues hold."""
    model, thinned = static.scenario, admitted(static)
    failing = static.queues().share * (1 - kept_shares(model))
    found, lost, ratio = static_solution(thinned), float(failing.sum()), thinned.scenario.rate / model.rate
    if not loses_jobs(model):
        return found
    assert found.cost is not None and found.wait is not None and found.sojourn is not None
    cost = found.cost * ratio + float(failing @ model.losses)
    details = {"lost": lost, **({"error": error * ratio} if (error := stated_error(found)) else {})}
    if not (served := float(thinned.queues().share.sum())):
        return Solution(cost, details=details)
    return replace(found, cost=cost, wait=found.wait / served, sojourn=found.sojourn / served, details=details)


def _alone(model: Scenario, server: Server, share: float) -> Solution:
    """The results of one server that gets this share of the jobs, for each of those, and without its power."""
    assert model.arrivals is not None
    arrivals = model.arrivals.replace(load=None, rate=model.rate * share)
    one = model.replace(servers=[server.replace(power=0)], arrivals=arrivals)
    return fleet_solution(one, at_random(one, np.ones(1))) if server.spells else split_solution(one, np.ones(1))


def _server_by_server(model: Scenario, static: Shares) -> Solution:
    kinds = Counter(key for key in zip(model.fleet, static.shares.tolist(), strict=True) if key[1] > 0)
    parts = [_alone(model, *key) for key in kinds]
    shares = np.array([count * share for (_, share), count in kinds.items()])
    losses = np.array([cast(float, part.details.get("lost", 0.0)) for part in parts])
    cost = float(shares @ [part.cost for part in parts]) + power_per_job(model)
    details = {"error": float(shares @ [stated_error(part) for part in parts])}
    if loses_jobs(model):
        details["lost"] = float(shares @ losses)
    served = shares * (1 - losses)
    if model.jobs.patience or served.sum() < 1e-12:
        return Solution(cost, details=details)
    times = [(part.wait or 0.0, part.sojourn or 0.0, stated_error(part, "wait_error")) for part in parts]
    wait, sojourn, details["wait_error"] = np.average(times, axis=0, weights=served).tolist()
    return Solution(cost, wait, sojourn, details=details)
