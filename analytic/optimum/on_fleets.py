"""The optimal policy of one dispatcher that counts jobs, with a hold, failures or exponential patience.

Policy iteration runs on a box of counts, as in coxian/optimum.py. A job that is sent to a queue at its cut is dropped,
and pays its admission cost under the best split, or cuts would be a way to shed jobs. The box grows until the policy
all but never meets a cut. Its cost is then computed as any other policy's is.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from ...envs.compiler.structs import Floats, Floats2, Ints, Ints2
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..birth_death.values import BirthDeathValues
from ..coxian.chain import MAX_STATES
from ..coxian.on_fleets import by_count
from ..coxian.optimum import StateTable, seen_weights
from ..fleet_chain.chain import TOLERANCE, fleet_solution
from ..fleet_chain.model import COST, TIME, FleetModel, State
from ..fleet_chain.routes import by_counts, open_servers
from ..markov import law_and_values, likely_state
from ..mg1.best_static import chosen_split
from ..policy import Policy

_MAX_ROUNDS, _FIRST_ROOM = 200, 8
_UNLIMITED = 2**60


@dataclass(frozen=True)
class _Box:
    """A decision problem. Its first states have no job held; the arrays by action have a column to each server."""

    counts: Ints2  # of those first states
    moves: "scipy.sparse.csr_array"  # those that need no decision
    rates: Floats2  # their `Rates`
    sending: Floats  # the rate of jobs to send
    before: Ints  # the state that they are sent from, and that stays if the job is lost
    after: Ints2
    kept: Floats2
    charges: Floats2  # infinite for a server with no room

    def costs(self, values: Floats) -> Floats2:
        """What each action costs, now and later."""
        return self.charges + self.kept * values[self.after] + (1 - self.kept) * values[self.before, None]


def _box(model: FleetModel, cuts: Ints, most_held: int, basic: BirthDeathValues) -> _Box:
    counts = np.array(list(itertools.product(*(range(cut + 1) for cut in cuts))))
    states = [(*map(bytes, row), *model.empty[model.k :]) for row in counts.tolist()]
    # Jobs are held while every server is full, and sent on as soon as one is not.
    for place in np.flatnonzero(counts.sum(1) >= cuts.sum() - 1) if most_held else ():
        states += [(*states[place][: model.held_at], held, 0) for held in range(1, most_held + 1)]
    numbers: dict[State, int] = {state: number for number, state in enumerate(states)}
    size, edges, rates = len(states), [], []
    sending, before, after = np.zeros(size), np.arange(size), np.zeros((size, model.k), np.int64)
    kept, charges, dropping = np.zeros((size, model.k)), np.zeros((size, model.k)), basic.table(cuts[None])[0]
    for number, state in enumerate(states):
        moves, brings, arrivals = model.events(state)
        edges += [(number, numbers[target], rate) for target, rate in moves if target in numbers]
        rates.append(brings)
        for source, _, sending[number] in arrivals:
            before[number] = numbers[source]
            for i in range(model.k):
                admitted, chance, charge = model.send(source, 0, i)
                if len(source[i]) >= model.hold:
                    charges[number, i] = math.inf
                elif chance and admitted not in numbers:
                    charges[number, i] = dropping[i]
                else:
                    after[number, i], kept[number, i], charges[number, i] = numbers.get(admitted, 0), chance, charge
    sources, targets, speeds = zip((0, 0, 0.0), *edges, strict=True)
    matrix = scipy.sparse.csr_array((speeds, (sources, targets)), shape=(size, size))
    return _Box(counts, matrix, np.array(rates), sending, before, after, kept, charges)


def _evaluate(box: _Box, actions: Ints, rate: float) -> tuple[Floats, Floats]:
    """The stationary law and the relative values of a policy."""
    size, states = len(actions), np.arange(len(actions))
    admitting = box.sending * box.kept[states, actions]
    speeds, targets = np.append(admitting, box.sending - admitting), np.append(box.after[states, actions], box.before)
    moves = box.moves + scipy.sparse.csr_array((speeds, (np.tile(states, 2), targets)), shape=(size, size))
    generator = moves - scipy.sparse.diags_array(moves.sum(1))
    cost = box.rates[:, COST] + box.sending * box.charges[states, actions]
    return law_and_values(generator, likely_state(generator, rate), cost, box.rates[:, TIME])


def _iterate(box: _Box, basic: BirthDeathValues, rate: float) -> tuple[Ints, Floats]:
    """The best action in each state, and the stationary law under them."""
    first = box.charges.copy()
    first[: len(box.counts)] += basic.table(box.counts) - np.nan_to_num(first[: len(box.counts)], posinf=0.0)
    actions, states = first.argmin(1), np.arange(len(first))
    for _ in range(_MAX_ROUNDS):
        mass, values = _evaluate(box, actions, rate)
        costs = box.costs(values)
        least = costs.min(1)
        worse = (costs[states, actions] > least + 1e-10 * (np.abs(least) + np.abs(values))) & (box.sending > 0)
        if not worse.any():
            return actions, mass
        actions = np.where(worse, costs.argmin(1), actions)
    raise NotApplicable(f"policy iteration did not settle in {_MAX_ROUNDS} rounds; use bhulai")


def _search(scenario: Scenario, basic: BirthDeathValues) -> tuple[Ints, Ints, Ints]:
    """The cuts, whether each is before the server's own end, and the best action for all counts up to them."""
    model, hold = FleetModel(scenario), scenario.dispatcher.hold or _UNLIMITED
    ends = np.array([0 if s.fails == 1 else min(s.limit or _UNLIMITED, hold) for s in scenario.fleet])
    busy = np.ceil([server.parallelism for server in scenario.fleet]).astype(np.int64)
    # A policy may fill a server to shed jobs, which a cut would hide. So limits stand.
    cuts = np.where([bool(server.limit) for server in scenario.fleet], ends, np.minimum(ends, busy + _FIRST_ROOM))
    most_held, most = 4 * _FIRST_ROOM, MAX_STATES[min(max(int(np.count_nonzero(ends)), 1), len(MAX_STATES)) - 1] // 2
    while True:
        holding = most_held if (cuts == hold).all() else 0
        if (size := np.prod(cuts + 1.0) + (scenario.k + 1) * holding) > most:
            raise NotApplicable(
                f"its chain needs about {size:,.0f} states, and the limit is {most:,} with {scenario.k} servers; "
                "use bhulai, or lower the load"
            )
        box = _box(model, cuts, holding, basic)
        actions, mass = _iterate(box, basic, scenario.rate)
        unheld = len(box.counts)
        short = (cuts < ends) & (mass[:unheld] @ (box.counts == cuts) * cuts**2 > TOLERANCE)
        overflows = holding and mass[-1] * holding**2 > TOLERANCE
        if not (short.any() or overflows):
            return cuts, (cuts < ends).astype(np.int64), actions[:unheld]
        cuts, most_held = np.where(short, np.minimum(cuts + cuts // 2, ends), cuts), most_held * (2 if overflows else 1)


def optimal_on_fleet(scenario: Scenario) -> Policy:
    """The best policy that is blind to sizes, for a linear cost."""
    FleetModel(scenario)  # which refuses what has no chain
    if scenario.observe == "sizes":
        raise NotApplicable('on a fleet the optimum is known only for a dispatcher that counts; set observe = "counts"')
    if seen_weights(scenario):
        raise NotApplicable("on a fleet the optimum is not known for weights that differ; use bhulai")
    if min(slope or 0.0 for slope in scenario.slopes) <= 0 and not scenario.always_stable:
        raise NotApplicable("it needs a cost that grows with the wait at every server")
    step = by_count(scenario, chosen_split(scenario, None))
    beyond = step.rule()
    cuts, is_cut, actions = _search(scenario, step.model.seen)
    limits, strides = cuts + 1 - is_cut, np.append(np.cumprod(cuts[:0:-1] + 1)[::-1], 1)

    def chances(counts: Ints2) -> Floats2:
        if (counts >= limits).any():
            return beyond.chances(counts, open_servers(scenario, counts))
        return np.asarray(np.eye(scenario.k)[actions[counts @ strides]])

    rule = StateTable(actions=actions, limits=limits, orders=np.ones_like(cuts), strides=strides, beyond=beyond)
    route = by_counts(scenario, chances)
    return Policy(rule, solver=lambda: fleet_solution(scenario, route), details={"limits": cuts.tolist()})
