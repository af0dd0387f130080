"""Whether a cost has a finite mean, which a simulation could estimate. It depends on which jobs each server gets.

For a cost that grows as w^p, a server needs the moment p + 1 of every time whose rest a job may wait for: a setup
delay, and under FCFS a service. So does a spell that overloads it. Under preemptive LCFS, processor sharing and SRPT
the moment p of the service is enough, and so it is for every time where a limit keeps the queue short. One queue that
feeds k servers or slots, with the work of ρ of them, needs the moment 1 + p / (k - ⌊ρ⌋) (Scheller-Wolf and Vesilo).
A hold makes such a queue. No delay is longer than a job's patience. A slow spell of a server that lacks the moment
p + 1 harms only a policy that keeps sending jobs there, so the test then has no answer.

Where E[1 / size] is infinite, the slowdown is finite only if the delay of a tiny job shrinks with its size.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..costs import Cost
from ..distributions import Law
from ..distributions.weighted import weighted_below
from ..errors import NotApplicable
from ..scenario import Scenario, Server
from ..scenario.features import BLURRED, EXTRAS, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ..ties import ABOVE
from ..trials.relaxation import spell_rates

_ASSUMES = FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *EXTRAS, "size weight", *FLEET, "llm")


class Intake(NamedTuple):
    """The jobs that a server may get. By default, any."""

    smallest: bool = True  # those at the low end of the law of sizes
    largest: bool = True
    spacing: int = 1  # at most one of so many jobs in a row


@dataclass(frozen=True)
class Routing:
    """What theory knows of where a policy sends the jobs. By default, nothing."""

    intakes: tuple[Intake | None, ...] = ()  # one to a server; None if it gets no job
    improved: bool = False  # the intakes are those of a basic policy, which costs at least as much as this one
    least_work: bool = False  # each job goes to the shortest backlog


def missing_mean(scenario: Scenario, growth: float | None = None, policy: object = None) -> str:
    """Why the cost has no finite mean that a simulation could estimate; "" if it has.

    With `growth`, it asks about wait^growth, with no weights, in place of the scenario's cost. A built `policy` has its
    `routing` read; without one, any job may go to any server.
    """
    _ASSUMES.require(scenario, "the test for a finite mean")
    if scenario.trace is not None or (scenario.llm and math.isfinite(scenario.mean_weight)):  # the jobs are bounded
        return ""
    routing = getattr(policy, "routing", Routing())
    if routing.improved:
        # Only the cost is bounded, and only if the sizes are known. A rising linear cost bounds the wait too.
        bounds_wait = growth == 1 and not scenario.weighted and all((slope or 0) > 0 for slope in scenario.slopes)
        known = scenario.jobs.estimate is None and (growth is None or bounds_wait)
        modelled = scenario.dispatcher.sees_truth and not (scenario.arrivals and scenario.arrivals.gaps)
        modelled = modelled and not scenario.has_fleet_features
        routing = routing if known and modelled and not any(spell_rates(scenario)) else Routing()
    if hold := scenario.dispatcher.hold:  # a job goes wherever there is room
        routing, spare = Routing(), _spare(sum(min(server.slots, hold) for server in scenario.fleet), scenario.load)
    else:
        spare = _spare_servers(scenario) if routing.least_work else 1
    intakes = routing.intakes or [Intake()] * scenario.k
    for server, routed in dict.fromkeys(zip(scenario.fleet, intakes, strict=True)):
        intake = Intake() if server.dedicated else routed
        if intake and server.mean_fails < 1 and (reason := missing_at(scenario, server, intake, growth, spare)):
            return reason
    return ""


def missing_at(scenario: Scenario, server: Server, intake: Intake, growth: float | None = None, spare: int = 1) -> str:
    """As `missing_mean`, for one server's jobs. They queue only while `spare` servers are held up at once."""
    cost = server.cost or scenario.cost
    if growth is not None:
        lack = _heavy_tail(scenario, server, intake, growth, spare)
        return lack and f"the wait has no finite mean: {lack}"
    if math.isinf(scenario.mean_weight) and any(term.scale for term in cost.parts):
        if scenario.jobs.weight != "slowdown":
            return "no finite mean: the weights have an infinite mean"
        if lack := _tiny_jobs(scenario, server, intake, cost):
            return f"no finite mean: {lack}"
    if _heavy_weights(scenario, server, intake, cost):
        return f"no finite mean: E[weight × size^{cost.growth:g}] is infinite; bound the weight with most"
    lack = _heavy_tail(scenario, server, intake, cost.growth, spare)
    return lack and f"no finite mean: {lack}; bound them, or use a bounded cost"


def _heavy_weights(scenario: Scenario, server: Server, intake: Intake, cost: Cost) -> bool:
    """Whether a weight of the size makes the cost infinite, where a job's own size lengthens its delay."""
    lengthens = cost.of == "sojourn" or server.discipline != "fcfs" or server.slowing > 0 or server.varies
    if scenario.size_weight is None or scenario.jobs.patience or server.service or not (lengthens and intake.largest):
        return False
    return math.isinf(weighted_below(scenario.size, scenario.size_weight, cost.growth, 1.0))


def _spare_servers(scenario: Scenario) -> int:
    """k - ⌊ρ⌋ where least work left is one queue for equal servers, and else 1."""
    first, *others = set(scenario.fleet)
    if others or first.discipline != "fcfs" or first.wake_delay or first.first_service or first.dedicated:
        return 1
    is_one_queue = scenario.dispatcher.backlogs == "true" and scenario.dispatcher.count == 1
    return _spare(scenario.k, scenario.load * (1 - first.mean_fails)) if is_one_queue else 1


def _spare(places: int, load: float) -> int:
    return max(places - int(places * load * ABOVE), 1)


def service_order(scenario: Scenario, server: Server, power: float, spare: int = 1) -> float:
    """The moment of a server's service times that delay^power needs. Its slots are taken to have the whole's load."""
    if server.discipline != "fcfs" or server.limit:
        return power
    return max(power, 1 + power / max(spare, _spare(server.slots, scenario.load)))


def _heavy_tail(scenario: Scenario, server: Server, intake: Intake, power: float, spare: int) -> str:
    """The law that lacks a moment which the delay^power needs, if one does."""
    patience = scenario.jobs.patience
    if not power or (patience and math.isfinite(patience.moment(power))):
        return ""
    lack = _lacking_law(scenario, server, intake, power, spare)
    if lack and patience:
        raise NotApplicable(f"the mean may be infinite, since {lack}, and the patience has a heavy tail too")
    slow = (spell for spell in server.spells or () if spell.level < server.mean_level)
    if not lack and any(math.isinf(spell.length.moment(power + 1)) for spell in slow):
        raise NotApplicable("a server's slow spells have so heavy a tail that the mean may be infinite")
    return lack


def _lacking_law(scenario: Scenario, server: Server, intake: Intake, power: float, spare: int) -> str:
    served = service_order(scenario, server, power, spare)
    if scenario.dispatcher.hold and not scenario.bounded:  # the held jobs wait in order of arrival at any server
        served = max(power, 1 + power / spare)
    needs: list[tuple[str, Law | None, float]] = [
        ("service times", server.service, served),
        ("setup delays", server.wake_delay, power + (not server.limit)),
        ("first services", server.first_service, served),
    ]
    if not server.limit:
        overloading = (length for rate, length in spell_rates(scenario) if rate > scenario.capacity * ABOVE)
        needs += [("spells that overload the servers", length, power + 1) for length in overloading]
    lacks = [(name, order) for name, law, order in needs if law is not None and math.isinf(law.moment(order))]
    if server.service is None and _sizes_lack(scenario, served, intake.largest):
        lacks.insert(0, ("sizes", served))
    if not lacks:
        return ""
    name, order = lacks[0]
    return f"the {name} have " + ("infinite variance" if order == 2 else f"an infinite moment of order {order:g}")


def _sizes_lack(scenario: Scenario, order: float, gets_end: bool) -> bool:
    """Whether E[size^order] is infinite over a server's jobs, which may leave out the end of the law that makes it so.

    A wrong estimate Y lets such a size X in. By Markov's inequality the moment stays finite if E[Y^-m] and
    E[X^(order - m)] are, for some m between 0 and the order.
    """
    size, estimate = scenario.size, scenario.jobs.estimate
    if math.isfinite(size.moment(order)):
        return False
    if gets_end or estimate is None:
        return gets_end
    shifts = np.linspace(order, 0, 200, endpoint=False).tolist()
    return not any(math.isfinite(estimate.moment(-m)) and math.isfinite(size.moment(order - m)) for m in shifts)


def _tiny_jobs(scenario: Scenario, server: Server, intake: Intake, cost: Cost) -> str:
    """Why tiny jobs make the slowdown infinite, if they do."""
    if not _sizes_lack(scenario, -1, intake.smallest):
        return ""
    batches = scenario.batch.atoms() if scenario.batch else None
    queues = server.discipline == "fcfs" and (server.limit or math.inf) > server.slots
    is_held = scenario.dispatcher.hold and not scenario.bounded
    stacks = server.discipline == "lcfs" and server.limit != 1
    delays = {
        "wait like any other": queues or server.wake_delay or is_held,
        "wait for the end of a pause": any(not spell.level for spell in server.spells or ()),
        "are served as long as any other": server.service or server.first_service,
        "wait for the rest of their batch": stacks and batches is not None and batches[0][-1] > intake.spacing,
    }
    for how, delayed in delays.items():
        if delayed:
            return f"E[1 / size] is infinite, and tiny jobs {how}"
    # A tiny job is seldom preempted, so it pays for no wait, or for its own service time.
    slowed = (server.shares and server.slowing > 0) or server.varies  # its wait is in proportion too
    order = _order_at_zero(cost, scenario.size.mean / server.speed, slowed)
    if order < 1 and _sizes_lack(scenario, order - 1, intake.smallest):
        return "E[1 / size] is infinite, and what a tiny job pays shrinks too slowly with its size"
    return ""


def _order_at_zero(cost: Cost, service: float, slowed: bool) -> float:
    """The q for which a job of a service time x, far below `service`, pays about x^q."""
    nearer, near = np.abs(cost(np.array([1e-10, 1e-9]) * service * (slowed or cost.of == "sojourn")))
    return max(round(math.log10(near / nearer), 3), 0.0) if near and nearer else math.inf
