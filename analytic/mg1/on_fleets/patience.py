"""The size-aware value function of an FCFS queue whose jobs give up, at any load.

The state is the wait w that a new job would have if it stayed. A job with the service time x and the patience P raises
it to min(w + x, max(w, P)). With S(t) = P(patience > t), the value v therefore rises on average by G(w + x) - G(w),
where G' = S v'. Let c(w) be the mean cost of a job that finds w, and g the mean of that. Poisson's equation is

    v'(w) = λ (c(w) - g + ∫ v'(t) S(t) P(X > t - w) dt, from w on),    v'(0) = 0

It is solved for g and the slopes of v on a grid, where it is the equation of a Markov chain and so is stable.

A backlog u counts the work of jobs that will give up too. They are taken to do so as new jobs would, so du = dw / S(w).
"""

import math

import numpy as np

from ....envs.compiler.jit import inline
from ....envs.compiler.structs import Floats, Struct
from ....envs.distributions import Law
from ....envs.engine.view import View
from ...birth_death.reneging import mean_up_to
from ...birth_death.station import ChainServer
from ...values import ValueFunction

POINTS = 512
_EVEN_SERVICES = 10  # mean service times, beyond which the grid's steps widen
_BACKLOG_REACH = 64  # times the longest wait


class Curve(Struct):
    """A function at the times `unit` (exp(j / `density`) - 1), and level after the last."""

    unit: float
    density: float
    values: Floats


@inline
def curve_at(curve: Curve, time: float) -> float:
    """The curve's value, by linear interpolation."""
    at, last = math.log1p(max(time, 0.0) / curve.unit) * curve.density, len(curve.values) - 1
    if not at < last:
        return float(curve.values[last])
    j = int(at)
    return float(curve.values[j] + (at - j) * (curve.values[j + 1] - curve.values[j]))


class ImpatientQueue(Struct):
    """One kind of FCFS server under the basic policy. Times are at its mean level."""

    fee: float
    sojourn: float  # 1 if the cost counts the service time
    wait: Curve  # by the backlog; the rest are by the wait
    delay: Curve  # the mean cost of a delay that patience may cut short
    loss: Curve  # the loss × the chance of giving up by then
    rise: Curve  # G
    value: Curve


class ImpatientValues(ValueFunction):
    """The values of FCFS servers whose jobs give up."""

    queues: list[ImpatientQueue]

    def admission_costs(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            queue, x = self.queues[i], view.service[i]
            w = curve_at(queue.wait, view.backlog[i])
            own = view.weight * curve_at(queue.delay, w + queue.sojourn * x) + curve_at(queue.loss, w + x)
            out[i] = queue.fee + own + curve_at(queue.rise, w + x) - curve_at(queue.rise, w)

    def server_values(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            queue = self.queues[i]
            out[i] = curve_at(queue.value, curve_at(queue.wait, view.backlog[i]))


def _grid(unit: float, end: float, points: int) -> tuple[Floats, float]:
    density = (points - 1) / math.log1p(end / unit)
    return np.append(unit * np.expm1(np.arange(points - 1) / density), end), density


def _running_sum(rises: Floats) -> Floats:
    return np.append(0.0, np.cumsum(rises))


def impatient_queue(one: ChainServer, rate: float, service: Law, points: int = POINTS) -> tuple[ImpatientQueue, float]:
    """The tables of a server that admits jobs of this `service` law at this `rate`, and the mean cost of such a job."""
    patience, unit = one.patience, _EVEN_SERVICES * service.mean
    assert patience is not None
    times, density = _grid(unit, max(float(patience.quantile(1 - 1e-6)), patience.mean), points)
    steps = np.diff(times)
    staying = np.maximum(np.diff(mean_up_to(patience, times)) / steps, 1e-9)  # the mean of S over each step
    delay = one.cost(0.0) + _running_sum(np.diff(one.cost(times)) * staying)
    loss = one.loss * np.append(patience.cdf(times[:-1]), 1.0)

    # Row j: the mean part of each step that a service covers which starts at the j-th time.
    covered = np.diff(np.interp(times - times[:, None], times, mean_up_to(service, times)))
    sojourn = float(one.cost.of == "sojourn")
    own = one.weight * delay + loss + covered @ (np.diff(sojourn * one.weight * delay + loss) / steps)
    equations = np.column_stack([np.ones(points), np.eye(points)[:, 1:] / rate - covered * staying])
    mean_cost, *slopes = np.linalg.solve(equations, own)

    backlogs, backlog_density = _grid(unit, _BACKLOG_REACH * times[-1], points)
    waits = np.interp(backlogs, _running_sum(steps / staying), times)
    curves = {
        "delay": delay,
        "loss": loss,
        "rise": _running_sum(steps * staying * slopes),
        "value": _running_sum(steps * slopes),
    }
    queue = ImpatientQueue(
        fee=one.server.fee,
        sojourn=sojourn,
        wait=Curve(unit=unit, density=backlog_density, values=waits),
        **{name: Curve(unit=unit, density=density, values=values) for name, values in curves.items()},
    )
    return queue, one.server.fee + float(mean_cost)
