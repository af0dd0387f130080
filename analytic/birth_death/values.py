"""The value function of a random split, from each server's birth-and-death chain."""

from collections import Counter
from typing import ClassVar

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Floats2, Ints, Ints2
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ..policy import power_per_job
from ..values import ValueFunction
from .own_counts import Tables, by_own_count
from .split import stable_stations
from .station import ChainServer, is_exponential

Offered = tuple[ChainServer, float]  # a server, and the rate of its jobs


class BirthDeathValues(ValueFunction):
    """Tables by the number of jobs. Past their end the admission cost is linear, and the value quadratic."""

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False

    first: Ints  # each server's place in the tables
    last: Ints  # the most jobs that they hold for it
    admission: Floats
    value: Floats
    admission_slope: Floats  # this and the next two are 0 at a server with a limit
    value_slope: Floats
    value_bend: Floats

    def admission_costs(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            out[i] = admission_at(self, i, view.count[i])

    def server_values(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            jobs = min(max(view.count[i], 0), self.last[i])
            more = view.count[i] - jobs
            slope = self.value_slope[i] + self.value_bend[i] * (more - 1) / 2
            out[i] = self.value[self.first[i] + jobs] + more * slope

    def table(self, counts: Ints2) -> Floats2:
        """`admission_costs` of many states at once; `counts` has the shape (states, servers)."""
        jobs = np.minimum(counts, self.last)
        return np.asarray(self.admission[self.first + jobs] + self.admission_slope * (counts - jobs))


@inline
def admission_at(values: BirthDeathValues, server: int, count: int) -> float:
    """The admission cost at a server that shows so many jobs."""
    jobs = min(max(count, 0), values.last[server])
    return float(values.admission[values.first[server] + jobs] + values.admission_slope[server] * (count - jobs))


def _tables(one: ChainServer, rate: float, charged_later: bool, dispatchers: int) -> Tables:
    chain = one.chain(rate)
    costs = chain.admission_costs(one.charges)
    # Where the wait is charged later, it is still part of the value.
    rises = costs - (one.prepaid if charged_later else one.charges)
    onward = (0.0, 0.0, 0.0) if one.limited else (costs[-1] - costs[-2], rises[-1], rises[-1] - rises[-2])
    tables = Tables(costs, np.append(0.0, np.cumsum(rises[:-1])), onward)
    if dispatchers > 1:
        tables = by_own_count(tables, chain, dispatchers)
    slope, *of_value = tables.onward
    return Tables(one.offered(tables.costs), tables.values, (one.kept * slope, of_value[0], of_value[1]))


def _charges_later(one: ChainServer, as_prepaid: bool) -> bool:
    return not as_prepaid if one.patience else not one.server.serial or (one.server.varies and not as_prepaid)


def _gathered(offered: list[Offered], tables: dict[Offered, Tables], mean_cost: float) -> BirthDeathValues:
    index = {key: place for place, key in enumerate(tables)}
    kind = np.array([index[key] for key in offered])
    costs, values, onward = zip(*tables.values(), strict=True)
    lengths, slopes = np.array([len(table) for table in costs]), np.array(onward)[kind].T
    return BirthDeathValues(
        mean_cost=mean_cost,
        first=(np.cumsum(lengths) - lengths)[kind],
        last=lengths[kind] - 1,
        admission=np.concatenate(costs),
        value=np.concatenate(values),
        admission_slope=slopes[0],
        value_slope=slopes[1],
        value_bend=slopes[2],
    )


def whole_counts(scenario: Scenario, shares: Floats, dispatchers: int) -> BirthDeathValues:
    """Tables whose admission cost is the mean number of all jobs at a server, by the count of one dispatcher's own."""
    offered, tables = stable_stations(scenario, shares), {}
    for one, rate in dict.fromkeys(offered):
        chain = one.chain(rate)
        counts = np.arange(len(chain.deaths) + 1.0)
        whole = Tables(counts, 0 * counts, (1.0, 0.0, 0.0))
        tables[one, rate] = by_own_count(whole, chain, dispatchers) if dispatchers > 1 else whole
    return _gathered(offered, tables, 0.0)


def birth_death_values(
    scenario: Scenario, shares: Floats, dispatchers: int = 1, as_prepaid: bool = False
) -> tuple[BirthDeathValues, str]:
    """The value function of a split, and what it only approximates, in words.

    The counts are those of one of so many `dispatchers`. With `as_prepaid`, waits count as paid at the dispatch where
    only spells put that off, and wherever jobs give up.
    """
    offered = stable_stations(scenario, shares)
    kinds = Counter(offered)
    tables = {(one, rate): _tables(one, rate, _charges_later(one, as_prepaid), dispatchers) for one, rate in kinds}
    cost_rate = sum(count * rate * one.mean_cost(rate) for (one, rate), count in kinds.items())
    found = _gathered(offered, tables, cost_rate / scenario.rate + power_per_job(scenario))
    left_out = [_approximated(*key) for key in kinds]
    if scenario.jobs.weight == "slowdown":
        left_out.append('weight = "slowdown"')
    return found, " and ".join(filter(None, dict.fromkeys(left_out)))


def _approximated(one: ChainServer, rate: float) -> str:
    """What the chain leaves out, beyond what the declaration of `bhulai` says."""
    if not is_exponential(one.service):
        return "service times that are not exponential"
    declared = one.cost.slope is None or one.server.discipline == "srpt" or one.server.spells
    return "" if declared else one.inexact(rate)
