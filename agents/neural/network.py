"""The policy of a PPO or DQN agent, compiled, so that it runs without torch."""

import numpy as np

from ...analytic.policy import Policy
from ...envs.compiler.structs import Floats, OwnFloats
from ...envs.engine.view import Rule, View, lowest
from ...envs.scenario import Scenario
from ..learner import Weights
from ..sb3_training.forward import RELU, Layer, forward, make_layer
from .fleet_inputs import FLEET_WIDTH
from .inputs import NARROW, PRIOR, WIDE, WIDTH, Inputs, fill, make_inputs, note_choice
from .replica_inputs import REPLICA_WIDTH

WRAPAROUND = False
_NUMBERS = {"strength": 1.0, "softness": 1.0, "relative": 0.0, "shortlist": 0.0}  # as earlier agents had them


class Network(Rule):
    """The listed server with the highest prior + correction; all servers share the correction's weights."""

    inputs: Inputs
    prior: float
    corrects: bool  # an untrained agent does not, and is scored far faster for it
    first: Layer
    second: Layer
    last: Floats
    costs: OwnFloats

    def arrange(self, view: View) -> None:
        if self.inputs.follows:
            self.inputs.leader.arrange(view)

    def choose(self, view: View) -> int:
        fill(self.inputs, view)
        for n, i in enumerate(self.inputs.listed):
            logit = self.prior * self.inputs.rows[i, PRIOR]
            if self.corrects:
                forward(self.first, self.inputs.rows[i])
                forward(self.second, self.first.out)
                for j in range(len(self.last)):
                    logit += self.last[j] * self.second.out[j]
            self.costs[n] = -logit
        server = self.inputs.listed[lowest(self.costs)]
        note_choice(self.inputs, view, server)
        return int(server)


def network_rule(scenario: Scenario, warm_start: Policy | None, settings: object, weights: Weights) -> Network:
    """`weights` holds the layers `first`, `second` and `last`, the prior's `strength`, `softness` and whether it is
    `relative`, and the length of the `shortlist`, which is 0 if every server is scored."""
    weights = {**{name: np.array([default]) for name, default in _NUMBERS.items()}, **weights}
    shapes = {name: array.shape for name, array in weights.items()}
    n = np.size(weights.get("last", ()))
    width = next(
        (width for width in (NARROW, WIDE, FLEET_WIDTH, REPLICA_WIDTH) if shapes.get("first") == (width + 1, n)), WIDTH
    )
    layers = {"first": (width + 1, n), "second": (n + 1, n), "last": (n,)}
    if shapes != layers | dict.fromkeys(_NUMBERS, (1,)) or not weights["softness"][0] > 0:
        raise ValueError("the weights have the wrong shapes")
    if not 0 <= weights["shortlist"][0] < np.inf:
        raise ValueError("the shortlist's length is no count")
    inputs = make_inputs(scenario, warm_start, int(weights["shortlist"][0]), width)
    inputs.softness, inputs.relative = weights["softness"][0], bool(weights["relative"][0])
    inputs.follows &= width != NARROW
    return Network(
        inputs=inputs,
        prior=weights["strength"][0],
        corrects=bool(weights["last"].any()),
        first=make_layer(RELU, weights["first"]),
        second=make_layer(RELU, weights["second"]),
        last=weights["last"],
        costs=np.zeros(len(inputs.listed)),
    )
