"""Fleets in which every policy has the same cost."""

from ...envs.scenario import Scenario, Server


def as_one_server(scenario: Scenario) -> Scenario | None:
    """The fleet as one server, if it leaves a policy no choice that matters; else None.

    Equal servers that each take one job at a time from one dispatcher are one server with a slot for each.
    """
    if not scenario.has_fleet_features:
        return None
    if scenario.k == 1:
        return scenario
    first, dispatcher = scenario.fleet[0], scenario.dispatcher
    alike = len(set(scenario.fleet)) == 1 and first.always_ready and not first.spells and not scenario.has_extras
    if not (alike and dispatcher.hold == 1 and dispatcher.count == 1) or scenario.arrivals is None:
        return None
    same = {name: getattr(first, name) for name in ("speed", "service", "fee", "cost", "fails")}
    server = Server(slots=scenario.k, power=scenario.k * first.power, **same)
    arrivals = scenario.arrivals.replace(load=None, rate=scenario.rate)
    if scenario.rate * (1 - first.fails) * scenario.services[0].mean >= scenario.k and not scenario.jobs.patience:
        return None  # the hold leaves too few slots in use
    return scenario.replace(servers=[server], arrivals=arrivals, observe="counts", dispatcher={"hold": scenario.k})
