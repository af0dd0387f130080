"""The forward pass of a trained network, compiled, so that it decides quickly and without torch.

A layer's weights are one matrix, with a row to each input and a last row for the bias. An LSTM layer reads its inputs
and then its own last output, and its columns are the gates in torch's order: input, forget, candidate and output.
With σ the logistic function, c' = σ(f) c + σ(i) tanh(g) and h' = σ(o) tanh(c').
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Ints, OwnFloats, Struct

WRAPAROUND = False
ACTIVATIONS = "Tanh", "ReLU", "LeakyReLU", "ELU", "SiLU"  # torch's names for the first kinds of layer
TANH, RELU, LEAKY_RELU, ELU, SILU, LINEAR, LSTM = range(7)


class Layer(Struct):
    """After `forward`, `out` holds its output."""

    kind: int
    weights: Floats2
    out: OwnFloats
    gates: OwnFloats  # this and the next are empty but in an LSTM layer
    cell: OwnFloats


def make_layer(kind: int, weights: Floats2) -> Layer:
    """A layer of this kind, with any recurrent state at zero."""
    columns = weights.shape[1]
    if kind == LSTM:
        units = columns // 4
        return Layer(kind=kind, weights=weights, out=np.zeros(units), gates=np.zeros(columns), cell=np.zeros(units))
    return Layer(kind=kind, weights=weights, out=np.zeros(columns), gates=np.zeros(0), cell=np.zeros(0))


def layer_matrix(bias: Any, *weights: Any) -> Floats2:
    """A layer's matrix, from torch's tensors."""
    rows = [part.detach().cpu().numpy().T for part in (*weights, bias)]
    return np.ascontiguousarray(np.vstack(rows))


@inline
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@inline
def _tanh(x: float) -> float:
    return 2 * _logistic(2 * x) - 1  # several times as fast as math.tanh


@inline
def _activate(kind: int, x: float) -> float:
    if kind == TANH:
        return _tanh(x)
    if kind == SILU:
        return x * _logistic(x)
    if x > 0:
        return x
    return 0.01 * x if kind == LEAKY_RELU else math.expm1(x)


@inline
def _add_products(source: Floats, weights: Floats2, out: Floats) -> None:
    """Add `source` @ `weights`. Four inputs at a time spare loads and stores of `out`."""
    width = len(weights)
    for four in range(width // 4):
        i = 4 * four
        a, b, c, d = source[i], source[i + 1], source[i + 2], source[i + 3]
        for j in range(len(out)):
            out[j] = out[j] + a * weights[i, j] + b * weights[i + 1, j] + c * weights[i + 2, j] + d * weights[i + 3, j]
    for i in range(width - width % 4, width):
        x = source[i]
        for j in range(len(out)):
            out[j] += x * weights[i, j]


@jit
def forward(layer: Layer, source: Floats) -> None:
    """Fill `layer.out`. It reads as many items of `source` as it has weights for."""
    weights, out, cell = layer.weights, layer.out, layer.cell
    sums = layer.gates if layer.kind == LSTM else out
    bias, units = len(weights) - 1, len(out)
    inputs = bias - len(cell)
    for j in range(len(sums)):
        sums[j] = weights[bias, j]
    _add_products(source, weights[:inputs], sums)
    if layer.kind == LSTM:
        _add_products(out, weights[inputs:bias], sums)
        for j in range(units):
            cell[j] = _logistic(sums[units + j]) * cell[j] + _logistic(sums[j]) * _tanh(sums[2 * units + j])
            out[j] = _logistic(sums[3 * units + j]) * _tanh(cell[j])
    elif layer.kind == RELU:
        for j in range(units):
            out[j] = max(out[j], 0.0)
    elif layer.kind != LINEAR:
        for j in range(units):
            out[j] = _activate(layer.kind, out[j])


class Layers(Struct):
    """A network whose last layer scores each action."""

    layers: list[Layer]


def make_layers(kinds: Sequence[int], matrices: Sequence[Floats2]) -> Layers:
    """The network of these layers, from the first to the last."""
    return Layers(layers=[make_layer(kind, matrix) for kind, matrix in zip(kinds, matrices, strict=True)])


@inline
def best_action(network: Layers, inputs: Floats) -> int:
    """The action with the highest score; ties go to the lowest."""
    for n in range(len(network.layers)):
        forward(network.layers[n], inputs)
        inputs = network.layers[n].out
    best = 0
    for action in range(len(inputs)):
        if inputs[action] > inputs[best]:
            best = action
    return best


@jit
def best_actions(network: Layers, inputs: Floats2) -> Ints:
    """`best_action` for each row."""
    actions = np.empty(len(inputs), np.int64)
    for row in range(len(inputs)):
        actions[row] = best_action(network, inputs[row])
    return actions
