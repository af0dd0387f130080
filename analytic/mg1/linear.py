"""The M/G/1 queue with a linear cost.

With job rate λ, load ρ, service time S and holding cost h (weight × slope):

    FCFS   E[W] = λ E[S²] / (2(1 - ρ))     v(u) - v(0) = λ E[h] u² / (2(1 - ρ))
    LCFS   E[W | S] = S ρ / (1 - ρ)        v = Σ h_j y_j ρ / (1 - ρ)

where u is the backlog, and y_j the work that must be done before job j leaves.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...envs.compiler.facts import Facts, Items, Shape
from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Ints
from ...envs.engine.view import NEXT, REMAINING, SLOT_WEIGHT, View
from ..values import ValueFunction

WRAPAROUND = False


@dataclass(frozen=True)
class Queues:
    """Queues fed by a static split. Fields broadcast, and each moment is E[...; the job goes there]."""

    rate: float  # of all the jobs
    share: Any
    work: Any  # S
    square: Any  # S²
    weight: Any
    weighted_work: Any
    slope: Any
    sojourn: Any  # 1 if the cost counts the service time
    fee: Any
    lcfs: Any

    @property
    def load(self) -> Any:
        """Each queue's load: the work that it gets per unit time."""
        return self.rate * self.work

    def waiting(self, weight: Any, weighted_work: Any) -> Any:
        """E[weight × W; the job goes there]."""
        with np.errstate(all="ignore"):
            delay = np.where(self.lcfs, weighted_work * self.load, weight * self.rate * self.square / 2)
            return np.where(self.share > 0, np.where(self.load < 1, delay / (1 - self.load), np.inf), 0.0)

    @property
    def cost(self) -> Any:
        """Each queue's part of the mean cost per job."""
        time = self.waiting(self.weight, self.weighted_work) + np.where(self.sojourn, self.weighted_work, 0.0)
        return self.slope * np.where((self.slope != 0) | (self.load >= 1), time, 0.0) + self.fee * self.share

    @property
    def growth(self) -> Any:
        """The factor of u² in v for FCFS, and of Σ weight_j y_j for LCFS."""
        return self.slope * np.where(self.lcfs, self.load, self.rate * self.weight / 2) / (1 - self.load)


class LinearValues(ValueFunction):
    """The value function of a static split under a linear cost, at FCFS and LCFS servers, in closed form."""

    inlined: ClassVar[Facts] = {"admission_costs": None, "lcfs": Items((0,))} | dict.fromkeys(
        ("growth", "slope", "sojourn", "fee"), Shape((2,))
    )

    growth: Floats
    slope: Floats
    sojourn: Floats
    fee: Floats
    lcfs: Ints

    def admission_costs(self, view: View, out: Floats) -> None:
        weight, backlog, service = view.weight, view.backlog, view.service
        for i in range(view.k):
            u, x = backlog[i], service[i]
            if self.lcfs[i]:
                u = 0.0
                later = x * (self.slope[i] * view.held[i] + self.growth[i] * (view.held[i] + weight))
            else:
                later = self.growth[i] * x * (2 * u + x)
            out[i] = self.fee[i] + self.slope[i] * weight * (u + self.sojourn[i] * x) + later

    def server_values(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            total = view.backlog[i] ** 2
            if self.lcfs[i]:
                total, ahead, slot = 0.0, 0.0, view.top[i]
                while slot >= 0:
                    ahead += view.slots[slot, REMAINING]
                    total += view.slots[slot, SLOT_WEIGHT] * ahead
                    slot = view.links[slot, NEXT]
            out[i] = self.growth[i] * total


@inline
def fcfs_admission(values: LinearValues, server: int, u: float, x: float, weight: float) -> float:
    """One item of `admission_costs`, at the backlog u. That loop is a third slower if it calls this."""
    own = values.fee[server] + values.slope[server] * weight * (u + values.sojourn[server] * x)
    return float(own + values.growth[server] * x * (2 * u + x))


def linear_values(queues: Queues, mean_cost: float) -> LinearValues:
    """The compiled value function of `queues`, whose split costs `mean_cost` per job."""
    fields = {name: getattr(queues, name) for name in ("growth", "slope", "sojourn", "fee", "lcfs")}
    return LinearValues(mean_cost=mean_cost, **fields)
