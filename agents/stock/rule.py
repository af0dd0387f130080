"""The deterministic policy of a stock algorithm, compiled, so that it is scored quickly and without torch.

Its weights are plain matrices, with a row to each input and a last row for the bias:

- `lstm/0`, `lstm/1`, ...: the layer's inputs and then its own last output, to the gates in torch's order: input,
  forget, candidate and output. With σ the logistic function, c' = σ(f) c + σ(i) tanh(g) and h' = σ(o) tanh(c').
- `dense/0`, `dense/1`, ...: an activation follows all but the last, which scores each action. The best is taken.
- `mean` and `deviation`, if observations are normalised: an input is (x - mean) / deviation, clipped to ±10.
"""

import math
from itertools import count, takewhile
from typing import get_args

import numpy as np

from ...analytic.features import value_function
from ...analytic.values import ValueFunction
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Ints, OwnFloats, OwnFloats2, OwnInts, Struct
from ...envs.engine.guards import mark_built_for
from ...envs.engine.view import Rule, View
from ...envs.gym.observations import ABSENT, Layout, make_layout, observe
from ...envs.gym.wrappers import Sorter
from ...envs.scenario import Scenario
from ..learner import Weights
from ..selection.warm_starts import AUTO, default_warm_start
from .settings import Activations, StockSettings

CLIP = 10.0
_TANH, _RELU, _LEAKY, _ELU, _SILU, _LINEAR, _LSTM = range(7)  # the first five in the order of `Activations`


class _Layer(Struct):
    kind: int
    weights: Floats2
    sums: OwnFloats
    out: OwnFloats
    cell: OwnFloats


@inline
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@inline
def _tanh(x: float) -> float:
    return 2 * _logistic(2 * x) - 1  # several times as fast as math.tanh


@inline
def _activate(kind: int, x: float) -> float:
    if kind == _TANH:
        return _tanh(x)
    if kind == _SILU:
        return x * _logistic(x)
    if kind == _LINEAR or x > 0:
        return x
    return 0.0 if kind == _RELU else 0.01 * x if kind == _LEAKY else math.expm1(x)


@jit
def _forward(layer: _Layer, source: Floats) -> None:
    weights, sums, out, cell = layer.weights, layer.sums, layer.out, layer.cell
    bias, n = len(weights) - 1, len(out)
    for j in range(len(sums)):
        sums[j] = weights[bias, j]
    for i in range(bias):
        x = source[i] if i < len(source) else out[i - len(source)]
        for j in range(len(sums)):
            sums[j] += x * weights[i, j]
    for j in range(n):
        if layer.kind == _LSTM:
            cell[j] = _logistic(sums[n + j]) * cell[j] + _logistic(sums[j]) * _tanh(sums[2 * n + j])
            out[j] = _logistic(sums[3 * n + j]) * _tanh(cell[j])
        else:
            out[j] = _activate(layer.kind, sums[j])


class StockNetwork(Rule):
    """It observes as the wrapped environment of its training did. Each run has a recurrent state of its own."""

    layout: Layout
    values: ValueFunction
    featured: bool
    blocks: Ints  # where each part with an item to a server starts, if the servers are sorted
    mean: Floats
    deviation: Floats
    clip: float
    layers: list[_Layer]
    seen: OwnFloats2
    part: OwnFloats
    inputs: OwnFloats
    order: OwnInts

    @property
    def needs_jobs(self) -> bool:  # type: ignore[override]
        """Whether the observation holds counts or held weights, or the value features need single jobs."""
        return self.layout.count != ABSENT or self.layout.held != ABSENT or self.values.needs_jobs

    @property
    def walks_jobs(self) -> bool:  # type: ignore[override]
        """Whether the value features read the lists of jobs."""
        return self.values.needs_jobs and self.values.walks_jobs

    @property
    def recurrent(self) -> bool:
        """Whether a choice depends on earlier observations too."""
        return self.layers[0].kind == _LSTM

    def choose(self, view: View) -> int:
        k, width, seen, inputs, order = view.k, self.layout.width, self.seen, self.inputs, self.order
        observe(self.layout, view, seen, 0)  # type: ignore[arg-type]  # a struct holds no float32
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
            key = self.blocks[0]
            for server in range(k):
                place = server
                while place and seen[0, key + order[place - 1]] > seen[0, key + server]:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = server
            for start in self.blocks:
                for rank in range(k):
                    inputs[start + rank] = seen[0, start + order[rank]]
        for i in range(len(inputs)):
            inputs[i] = min(max((inputs[i] - self.mean[i]) / self.deviation[i], -self.clip), self.clip)
        for n in range(len(self.layers)):
            _forward(self.layers[n], inputs)
            inputs = self.layers[n].out
        best = 0
        for action in range(k):
            if inputs[action] > inputs[best]:
                best = action
        return int(order[best])


def value_policy(scenario: Scenario, settings: StockSettings) -> str:
    """The policy whose value function gives the features.

    Args:
        scenario: Where the agent runs.
        settings: The agent's.

    Returns:
        The one that the settings name, or else the first that applies of fpi, bhulai and myopic.
    """
    named = settings.value_policy
    return default_warm_start(scenario, with_values=True)[0] if named == AUTO else named


def _layers(weights: Weights, activation: int, width: int, k: int) -> list[_Layer]:
    lstm, dense = (
        list(takewhile(weights.__contains__, (f"{part}/{n}" for n in count()))) for part in ("lstm", "dense")
    )
    layers = []
    for name in lstm + dense:
        matrix = np.ascontiguousarray(weights[name], float)
        columns = matrix.shape[-1]
        n = columns // 4 if name in lstm else columns
        if matrix.shape != ((width + n + 1, 4 * n) if name in lstm else (width + 1, n)):
            raise ValueError(f"the weights {name} do not fit {width} inputs")
        kind = _LSTM if name in lstm else _LINEAR if name == dense[-1] else activation
        layers.append(_Layer(kind=kind, weights=matrix, sums=np.zeros(columns), out=np.zeros(n), cell=np.zeros(n)))
        width = n
    if not dense or width != k:
        raise ValueError(f"the weights do not score {k} servers")
    return layers


def stock_rule(scenario: Scenario, settings: StockSettings, weights: Weights) -> StockNetwork:
    """Build the policy of a stock agent.

    Args:
        scenario: Where it is to run.
        settings: Those of its training, which name the wrappers and the activation.
        weights: As this module's docstring lays them out.

    Returns:
        The compiled rule.

    Raises:
        ValueError: If the weights do not fit the scenario's observation, or are not finite.
    """
    layout, k, featured = make_layout(scenario), scenario.k, "ValueFeatures" in settings.wrappers
    width, blocks = layout.width + 2 * k * featured, []
    if "SortedServers" in settings.wrappers:
        blocks = [block.start for block in Sorter(scenario).blocks] + [layout.width, layout.width + k] * featured
    normalised = settings.normalize_observations
    mean, deviation = (weights["mean"], weights["deviation"]) if normalised else (np.zeros(width), np.ones(width))
    if mean.shape != (width,) or deviation.shape != (width,) or not (deviation > 0).all():
        raise ValueError(f"the statistics of the observations do not fit {width} inputs")
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise ValueError("the weights are not finite")
    rule = StockNetwork(
        layout=layout,
        values=value_function(value_policy(scenario, settings), scenario) if featured else ValueFunction(mean_cost=0.0),
        featured=featured,
        blocks=np.array(blocks, np.int64),
        mean=np.array(mean, float),
        deviation=np.array(deviation, float),
        clip=CLIP if normalised else math.inf,
        layers=_layers(weights, get_args(Activations).index(settings.policy_kwargs.activation_fn), width, k),
        seen=np.zeros((1, width)),
        part=np.zeros(k),
        inputs=np.zeros(width),
        order=np.arange(k),
    )
    mark_built_for(rule, k, scenario.observe)
    return rule
