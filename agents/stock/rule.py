"""The deterministic policy of a stock algorithm, compiled, so that it is scored quickly and without torch.

Its weights are matrices, as sb3_training/forward.py lays them out:

- `lstm/0`, `lstm/1`, ...: the recurrent layers, which come first.
- `dense/0`, `dense/1`, ...: an activation follows all but the last, which scores each action. The best is taken.
- `mean` and `deviation`, if observations are normalised: an input is (x - mean) / deviation, clipped to ±10.
"""

import math
from itertools import count, takewhile
from typing import ClassVar

import numpy as np

from ...analytic.classic.room import is_full
from ...analytic.features import value_function
from ...analytic.policy import mark_assumptions
from ...analytic.ranking import rank_servers
from ...analytic.values import ValueFunction
from ...envs.compiler.structs import Floats, Ints, OwnFloats, OwnFloats2, OwnInts, Struct
from ...envs.engine.guards import mark_built_for
from ...envs.engine.view import Rule, View
from ...envs.gym.observations import ABSENT, Layout, make_layout, observe
from ...envs.gym.wrappers import Sorter
from ...envs.scenario import Scenario
from ..declaring import same_servers
from ..fleets.holds import most_room
from ..learner import Weights
from ..sb3_training.forward import ACTIVATIONS, LINEAR, LSTM, Layer, forward, make_layer
from ..selection.warm_starts import AUTO, default_warm_start
from .settings import StockSettings

CLIP = 10.0


class _Observer(Struct):
    """The scenario's own observation, as a part that declares what it reads."""

    walks_jobs: ClassVar[bool] = False

    needs_jobs: bool
    layout: Layout


class StockNetwork(Rule):
    """It observes as the wrapped environment of its training did. Each run has a recurrent state of its own."""

    observer: _Observer
    values: ValueFunction
    featured: bool
    holds: bool
    blocks: Ints  # where each part with an item to a server starts, if the servers are sorted
    mean: Floats
    deviation: Floats
    clip: float
    layers: list[Layer]
    seen: OwnFloats2
    part: OwnFloats
    inputs: OwnFloats
    order: OwnInts

    @property
    def recurrent(self) -> bool:
        """Whether a choice depends on earlier observations too."""
        return self.layers[0].kind == LSTM

    def choose(self, view: View) -> int:
        k, width = view.k, self.observer.layout.width
        seen, inputs, order = self.seen, self.inputs, self.order
        observe(self.observer.layout, view, seen, 0)  # type: ignore[arg-type]  # a struct holds no float32
        if self.featured:
            self.values.admission_costs(view, self.part)
            for i in range(k):
                seen[0, width + i] = self.part[i]
            self.values.server_values(view, self.part)
            for i in range(k):
                seen[0, width + k + i] = self.part[i]
        for i in range(len(inputs)):
            inputs[i] = seen[0, i] = np.float32(seen[0, i])  # so that ties fall as in an observation
        if len(self.blocks):
            rank_servers(order, seen[0][self.blocks[0] :], True)
            for start in self.blocks:
                for rank in range(k):
                    inputs[start + rank] = seen[0, start + order[rank]]
        for i in range(len(inputs)):
            inputs[i] = min(max((inputs[i] - self.mean[i]) / self.deviation[i], -self.clip), self.clip)
        for n in range(len(self.layers)):
            forward(self.layers[n], inputs)
            inputs = self.layers[n].out
        best = 0
        for action in range(k):
            if inputs[action] > inputs[best]:
                best = action
        return most_room(view) if self.holds and is_full(view, order[best]) else int(order[best])  # as in training


def value_policy(scenario: Scenario, settings: StockSettings) -> str:
    """The policy whose values are the features: the one named, or the first that applies of fpi, bhulai and myopic."""
    named = settings.value_policy
    return default_warm_start(scenario, with_values=True)[0] if named == AUTO else named


def _numbered(weights: Weights, part: str) -> list[str]:
    return list(takewhile(weights.__contains__, (f"{part}/{n}" for n in count())))


def _layers(weights: Weights, activation: str, width: int, k: int) -> list[Layer]:
    lstm, dense = _numbered(weights, "lstm"), _numbered(weights, "dense")
    layers = []
    for name in lstm + dense:
        matrix = np.ascontiguousarray(weights[name], float)
        if name in lstm:
            kind, units = LSTM, matrix.shape[-1] // 4
            shape = width + units + 1, 4 * units
        else:
            kind, units = LINEAR if name == dense[-1] else ACTIVATIONS.index(activation), matrix.shape[-1]
            shape = width + 1, units
        if matrix.shape != shape:
            raise ValueError(f"the weights {name} do not fit {width} inputs")
        layers.append(make_layer(kind, matrix))
        width = units
    if not dense or width != k:
        raise ValueError(f"the weights do not score {k} servers")
    return layers


def stock_rule(scenario: Scenario, settings: StockSettings, weights: Weights) -> StockNetwork:
    """A stock agent's policy. It raises `ValueError` if the weights do not fit the observation, or are not finite."""
    layout, k = make_layout(scenario), scenario.k
    featured = "ValueFeatures" in settings.wrappers
    feature_blocks = [layout.width, layout.width + k] if featured else []
    width = layout.width + k * len(feature_blocks)
    blocks = []
    if "SortedServers" in settings.wrappers:
        blocks = [block.start for block in Sorter(scenario).blocks] + feature_blocks
    normalised = settings.normalize_observations
    mean, deviation = (weights["mean"], weights["deviation"]) if normalised else (np.zeros(width), np.ones(width))
    if mean.shape != (width,) or deviation.shape != (width,) or not (deviation > 0).all():
        raise ValueError(f"the statistics of the observations do not fit {width} inputs")
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise ValueError("the weights are not finite")
    rule = StockNetwork(
        observer=_Observer(needs_jobs=layout.count != ABSENT or layout.held != ABSENT, layout=layout),
        values=value_function(value_policy(scenario, settings), scenario) if featured else ValueFunction(mean_cost=0.0),
        featured=featured,
        holds=scenario.dispatcher.hold is not None,
        blocks=np.array(blocks, np.int64),
        mean=np.array(mean, float),
        deviation=np.array(deviation, float),
        clip=CLIP if normalised else math.inf,
        layers=_layers(weights, settings.policy_kwargs.activation_fn, width, k),
        seen=np.zeros((1, width)),
        part=np.zeros(k),
        inputs=np.zeros(width),
        order=np.arange(k),
    )
    mark_built_for(rule, k, scenario.observe)
    mark_assumptions(rule.observer, same_servers(scenario))
    return rule
