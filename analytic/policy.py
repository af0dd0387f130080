"""A policy built for one scenario, and what can be computed about it without simulation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..envs.compiler.structs import Struct
from ..envs.distributions import Law
from ..envs.engine.view import Rule
from ..envs.errors import NotApplicable
from ..envs.scenario import Observe, Scenario
from ..envs.scenario.features import Assumptions
from ..envs.simulation.finite_means import Intake, Routing
from .values import ValueFunction


@dataclass(frozen=True)
class Solution:
    """What theory gives for a policy without simulation, as `solve` returns it.

    Attributes:
        cost: The mean cost per job. It is infinite if there is no finite mean, and None if only `value` is known.
        wait: The mean wait; None if it is not computed.
        sojourn: The mean time from a job's arrival to its end; None if it is not computed.
        value: The first server's value function, from a backlog u or an array of them to v(u) - v(0); None if it is not
            known.
        details: Plain data, such as a "split" or a "slope". "error" is the estimated absolute error of a cost that was
            found numerically.
        value_error: A function from backlogs to the estimated error of `value`. It may be None for a closed form.
    """

    cost: float | None
    wait: float | None = None
    sojourn: float | None = None
    value: Callable[[ArrayLike], Any] | None = None
    details: Mapping[str, object] = field(default_factory=dict)
    value_error: Callable[[ArrayLike], Any] | None = None


@dataclass(frozen=True)
class Policy:
    """A policy that is built for one scenario, as `make_policy` gives it and `simulate` takes it.

    A builder of your own needs to give only `rule`. `make_policy` sets `name`, `k`, `observe` and `assumes`, so that a
    run can refuse a scenario which the rule would misread.

    Attributes:
        rule: The compiled rule that picks the servers.
        values: The value function for which the rule is greedy, if any. It brings features and warm starts.
        solver: A function of no arguments that computes the policy's `Solution`, if a way is known.
        details: Plain data about the policy, such as a split or tuned thresholds.
        unstable: The reason, where theory knows that the policy overloads a server; else "".
        name: The name that it was built under, with any options that were written in it.
        k: The number of servers that it was built for.
        observe: What it was built to see.
        routing: Which jobs each server gets, as far as that is known. It decides whether a mean is finite.
        assumes: The scenario features that the policy declares.
        approximates: In words, what its model leaves out of this scenario beyond what it declares.
        unused: The options that can have no effect here, each with the reason. `make_policy` warns if one was given.
    """

    rule: Rule
    values: ValueFunction | None = None
    solver: Callable[[], Solution] | None = None
    details: Mapping[str, object] = field(default_factory=dict)
    unstable: str = ""
    name: str = ""
    k: int | None = None
    observe: Observe | None = None
    routing: Routing = field(default_factory=Routing)
    assumes: Assumptions | None = None
    approximates: str = ""
    unused: Mapping[str, str] = field(default_factory=dict)


def mark_assumptions(part: object, assumes: Assumptions) -> None:
    """Record a declaration on a compiled rule or value function, for `require_fit`. An earlier record stands."""
    if isinstance(part, Struct):
        vars(part).setdefault("_built_assumes", assumes)


def idealised(scenario: Scenario) -> Scenario:
    """The scenario with Poisson arrivals at the same rate, and a fresh and true view: what value functions model."""
    if (arrivals := scenario.arrivals) is not None and (arrivals.gaps or arrivals.spells):
        scenario = scenario.replace(arrivals=arrivals.replace(gaps=None, spells=None))
    return scenario if scenario.dispatcher.sees_truth else scenario.replace(dispatcher={})


def varies(law: Law) -> bool:
    """Whether the law has more than one value."""
    return (atoms := law.atoms()) is None or bool(np.ptp(atoms[0][atoms[1] > 0]))


def overload(loads: ArrayLike, margin: float = 1e-12) -> str:
    """Why servers with these loads are unstable; "" if they are not. A load of 1 may be rounded down by `margin`."""
    server, load = int(np.argmax(loads)), float(np.max(loads))
    return f"server {server} gets a load of {load:.4g}" if load >= 1 - margin else ""


def turns(sequence: Sequence[int], low: float = 0.0, high: float = 1.0) -> dict[int, Intake]:
    """What each server of a repeated sequence gets of the jobs whose rank by size lies between two shares."""
    last = {server: place - len(sequence) for place, server in enumerate(sequence)}
    spacing = dict.fromkeys(last, len(sequence))
    for place, server in enumerate(sequence):
        spacing[server], last[server] = min(spacing[server], place - last[server]), place
    return {server: Intake(low <= 0, high >= 1, least) for server, least in spacing.items() if high > low}


_SHOWN_BY = {"sizes": ("sizes",), "counts": ("sizes", "counts", "phases"), "phases": ("phases",)}


def require_seen(scenario: Scenario, what: Observe) -> None:
    """Refuse a scenario that hides what a policy reads. Call it in the policy's builder.

    Args:
        scenario: The scenario.
        what: "sizes", "counts" or "phases". A scenario that shows sizes or phases shows counts too.

    Raises:
        NotApplicable: If the scenario's `observe` does not show it.
    """
    if scenario.observe not in _SHOWN_BY[what]:
        raise NotApplicable(f'it needs to see {what}, and the scenario has observe = "{scenario.observe}"')


def power_per_job(scenario: Scenario) -> float:
    """What servers that stay on add to the cost of a job, whatever the policy."""
    return sum(server.power for server in scenario.fleet) / scenario.rate
