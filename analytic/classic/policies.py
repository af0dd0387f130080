"""Join the shortest queue and its cheaper kin, least work left, and the myopic rule."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from ...envs.compiler.structs import Floats, Ints, Ints2
from ...envs.scenario import Scenario
from ...envs.scenario.features import ALL_EXTRAS, BLURRED, EXTRAS, FLEET
from ...envs.simulation.finite_means import Routing
from ...envs.ties import ABOVE
from ..assumptions import READS_COUNTS, READS_SIZES, stable_rates
from ..catalogue import register
from ..coxian.chain import Choice, evaluate
from ..coxian.values import ANY_CHAIN
from ..fleet_chain.routes import fewest_of_sample, first_idle, open_servers
from ..policy import Policy, Solution, overload
from .myopic import myopic_rule
from .rules import IdleQueue, LeastWork, ShortestExpectedDelay, ShortestOfSample, ShortestQueue

_READS_SIZES, _READS_COUNTS = READS_SIZES.handling(*ALL_EXTRAS), READS_COUNTS.handling(*ALL_EXTRAS)
_FEWEST = _READS_COUNTS.handling("llm")
_MYOPIC = READS_SIZES.handling("size weight", *EXTRAS).approximating(*BLURRED, *FLEET)


@register("lwl", "classic", "least work left: the shortest backlog", assumes=_READS_SIZES)
def least_work(scenario: Scenario) -> Policy:
    """The policy `lwl`, least work left: the server with the shortest backlog, in time.

    Ties go to the lowest index, and a full server is passed over while another has room.

    Args:
        scenario: The scenario to build it for. It must show sizes.

    Returns:
        The policy, which reads the backlogs but not the job's own size.
    """
    one_queue = scenario.dispatcher.sees_truth and not scenario.shows_counts
    return Policy(LeastWork(), routing=Routing(least_work=one_queue))


@register("jsq", "classic", "join the shortest queue: the fewest jobs", assumes=_FEWEST, solver_assumes=ANY_CHAIN)
def shortest_queue(scenario: Scenario) -> Policy:
    """The policy `jsq`, join the shortest queue: the server with the fewest jobs.

    Ties go to the lowest index, and a full server is passed over while another has room.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.

    Returns:
        The policy. Its solver uses the Markov chain of counts and phases, where the scenario has a small one.
    """
    return Policy(ShortestQueue(), solver=_chain_solver(scenario, np.ones(scenario.k)))


@register(
    "sed",
    "classic",
    "shortest expected delay: the least (jobs + 1) / capacity",
    assumes=_READS_COUNTS,
    solver_assumes=ANY_CHAIN,
)
def shortest_expected_delay(scenario: Scenario) -> Policy:
    """The policy `sed`, shortest expected delay: the server with the least (jobs + 1) / capacity.

    On equal servers it is `jsq`.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.

    Returns:
        The policy. Its solver uses the Markov chain of counts and phases, where the scenario has a small one.
    """
    spacing = 1 / scenario.capacities
    return Policy(ShortestExpectedDelay(spacing=spacing), solver=_chain_solver(scenario, spacing))


def _chain_solver(scenario: Scenario, spacing: Floats) -> Callable[[], Solution] | None:
    """For the rule that takes the least (jobs + 1) × spacing among the servers with room."""

    def choose(counts: Ints2, phases: Ints2) -> Ints:
        delays = np.where(open_servers(scenario, counts), (counts + 1) * spacing, np.inf)
        return np.asarray((delays <= delays.min(axis=1, keepdims=True) * ABOVE).argmax(axis=1))

    return _solver(scenario, choose)


def _solver(scenario: Scenario, choose: Choice) -> Callable[[], Solution] | None:
    return partial(evaluate, scenario, choose) if scenario.k > 1 else None


@register(
    "jsq-d",
    "classic",
    "the fewest jobs among d servers drawn at random",
    assumes=_FEWEST,
    solver_assumes=ANY_CHAIN,
)
def shortest_of_sample(scenario: Scenario, *, d: Annotated[int, Field(ge=1)] = 2) -> Policy:
    """The policy `jsq-d`, the power of d choices: the fewest jobs among a few servers drawn at random.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.
        d: The number of distinct servers to draw. If there are fewer, all are taken, with a warning.

    Returns:
        The policy, marked `unstable` if the draws alone overload the slowest servers.
    """
    k = scenario.k
    unused = {"d": f"d={k} already draws every server; write that, or take the default of 2"} if d > k else {}
    d = min(d, k)
    rule, solver = (
        ShortestOfSample(d=d, servers=np.arange(k)),
        _solver(scenario, lambda n, _: fewest_of_sample(scenario, d, n)),
    )
    return Policy(rule, solver=solver, unstable=_overloaded_group(scenario, d), unused=unused)


def _overloaded_group(scenario: Scenario, d: int) -> str:
    """The m slowest servers must take each job whose d candidates are all among them."""
    k, rates = scenario.k, np.sort(stable_rates(scenario))
    sizes = np.arange(k, d, -1)
    forced = np.cumprod([1, *(1 - d / sizes)])[::-1]  # C(m, d) / C(k, d), for m from d to k
    loads = scenario.rate * forced / np.cumsum(rates)[d - 1 :]
    worst = int(loads.argmax())
    return f"the {d + worst} slowest of the servers get a load of {loads[worst]:.4g}" if overload(loads) else ""


@register(
    "jiq",
    "classic",
    "an idle server, or else one drawn in proportion to its capacity",
    assumes=_READS_COUNTS,
    solver_assumes=ANY_CHAIN,
)
def idle_queue(scenario: Scenario) -> Policy:
    """The policy `jiq`, join an idle queue: the first idle server, or else one drawn in proportion to its capacity.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.

    Returns:
        The policy, which reads only the counts of jobs.
    """
    rates = np.cumsum(scenario.capacities)
    return Policy(
        IdleQueue(cumulative=rates / rates[-1]), solver=_solver(scenario, lambda n, _: first_idle(scenario, n))
    )


@register("myopic", "classic", "the least cost if no more jobs came", assumes=_MYOPIC)
def myopic(scenario: Scenario) -> Policy:
    """The policy `myopic`: the server at which the job adds the least cost, if no more jobs were to come.

    That is the job's own cost, its fees and energy, and the cost of the delay that it causes to the jobs present. A
    full server costs `cost.loss`; under `hold` it is passed over.

    Args:
        scenario: The scenario to build it for. It must show sizes.

    Returns:
        The policy, which needs no model of the arrivals.
    """
    return Policy(myopic_rule(scenario))
