"""The policy of a PPO or DQN agent, compiled, so that it runs without torch."""

import numpy as np

from ...analytic.policy import Policy
from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Floats2, OwnFloats
from ...envs.engine.view import Rule, View, lowest
from ...envs.scenario import Scenario
from ..learner import Weights
from .inputs import NARROW, PRIOR, WIDE, WIDTH, Inputs, fill, make_inputs

_NUMBERS = {"strength": 1.0, "softness": 1.0, "relative": 0.0, "shortlist": 0.0}  # as earlier agents had them


@inline
def _layer(source: Floats, weights: Floats2, out: Floats) -> None:
    """A ReLU layer whose last row of weights is the bias. Four inputs at a time spare loads and stores of `out`."""
    width = len(weights) - 1
    for j in range(len(out)):
        out[j] = weights[width, j]
    for four in range(width // 4):
        i = 4 * four
        a, b, c, d = source[i], source[i + 1], source[i + 2], source[i + 3]
        for j in range(len(out)):
            out[j] = out[j] + a * weights[i, j] + b * weights[i + 1, j] + c * weights[i + 2, j] + d * weights[i + 3, j]
    for i in range(width - width % 4, width):
        x = source[i]
        for j in range(len(out)):
            out[j] += x * weights[i, j]
    for j in range(len(out)):
        out[j] = max(out[j], 0.0)


class Network(Rule):
    """The listed server with the highest prior + correction; all servers share the correction's weights."""

    inputs: Inputs
    prior: float
    corrects: bool  # an untrained agent does not, and is scored far faster for it
    first: Floats2
    second: Floats2
    last: Floats
    lower: OwnFloats
    upper: OwnFloats
    costs: OwnFloats

    @property
    def needs_jobs(self) -> bool:  # type: ignore[override]
        """Whether the warm start behind the inputs needs single jobs to be tracked."""
        return self.inputs.needs_jobs

    @property
    def walks_jobs(self) -> bool:  # type: ignore[override]
        """Whether that start also reads the lists of jobs."""
        return self.inputs.walks_jobs

    @property
    def needs_latencies(self) -> bool:  # type: ignore[override]
        """Whether that start reads the latencies of finished jobs."""
        return self.inputs.leader.needs_latencies

    def arrange(self, view: View) -> None:
        if self.inputs.follows:
            self.inputs.leader.arrange(view)

    def choose(self, view: View) -> int:
        fill(self.inputs, view)
        for n, i in enumerate(self.inputs.listed):
            logit = self.prior * self.inputs.rows[i, PRIOR]
            if self.corrects:
                _layer(self.inputs.rows[i], self.first, self.lower)
                _layer(self.lower, self.second, self.upper)
                for j in range(len(self.last)):
                    logit += self.last[j] * self.upper[j]
            self.costs[n] = -logit
        return int(self.inputs.listed[lowest(self.costs)])


def network_rule(scenario: Scenario, warm_start: Policy | None, settings: object, weights: Weights) -> Network:
    """`weights` holds the layers `first`, `second` and `last`, the prior's `strength`, `softness` and whether it is
    `relative`, and the length of the `shortlist`, which is 0 if every server is scored."""
    weights = {**{name: np.array([default]) for name, default in _NUMBERS.items()}, **weights}
    shapes, n = {name: array.shape for name, array in weights.items()}, np.size(weights.get("last", ()))
    width = next((width for width in (NARROW, WIDE) if shapes.get("first") == (width + 1, n)), WIDTH)
    layers = {"first": (width + 1, n), "second": (n + 1, n), "last": (n,)}
    if shapes != layers | dict.fromkeys(_NUMBERS, (1,)) or not weights["softness"][0] > 0:
        raise ValueError("the weights have the wrong shapes")
    if not 0 <= weights["shortlist"][0] < np.inf:
        raise ValueError("the shortlist's length is no count")
    inputs = make_inputs(scenario, warm_start, int(weights["shortlist"][0]))
    inputs.softness, inputs.relative = weights["softness"][0], bool(weights["relative"][0])
    inputs.follows &= width != NARROW
    inputs.wide = width == WIDE
    return Network(
        inputs=inputs,
        prior=weights["strength"][0],
        corrects=bool(weights["last"].any()),
        lower=np.zeros(n),
        upper=np.zeros(n),
        costs=np.zeros(len(inputs.listed)),
        **{name: weights[name] for name in layers},
    )
