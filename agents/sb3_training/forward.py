"""The forward pass of a trained network, compiled, so that it decides quickly and without torch.

A layer's weights are one matrix, with a row to each input and a last row for the bias. An LSTM layer reads its inputs
and then its own last output, and its columns are the gates in torch's order: input, forget, candidate and output.
With σ the logistic function, c' = σ(f) c + σ(i) tanh(g) and h' = σ(o) tanh(c').
"""

import math

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, OwnFloats, Struct

WRAPAROUND = False
ACTIVATIONS = "Tanh", "ReLU", "LeakyReLU", "ELU", "SiLU"  # torch's names for the first kinds of layer
TANH, RELU, LEAKY_RELU, ELU, SILU, LINEAR, LSTM = range(7)


class Layer(Struct):
    """After `forward`, `out` holds its output."""

    kind: int
    weights: Floats2
    out: OwnFloats
    inputs: OwnFloats  # this and the next two serve only an LSTM layer
    gates: OwnFloats
    cell: OwnFloats


def make_layer(kind: int, weights: Floats2) -> Layer:
    """A layer of this kind, with any recurrent state at zero."""
    rows, columns = weights.shape
    units = columns // 4 if kind == LSTM else columns
    return Layer(
        kind=kind,
        weights=weights,
        out=np.zeros(units),
        inputs=np.zeros(rows - 1),
        gates=np.zeros(columns),
        cell=np.zeros(units),
    )


@inline
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@inline
def _tanh(x: float) -> float:
    return 2 * _logistic(2 * x) - 1  # several times as fast as math.tanh


@jit
def _activate(kind: int, sums: Floats) -> None:
    for j in range(len(sums)):
        x = sums[j]
        if kind == TANH:
            sums[j] = _tanh(x)
        elif kind == SILU:
            sums[j] = x * _logistic(x)
        elif x <= 0:
            sums[j] = 0.01 * x if kind == LEAKY_RELU else math.expm1(x)


@inline
def _affine(source: Floats, weights: Floats2, out: Floats) -> None:
    """Write the bias + `source` @ the other rows. Four inputs at a time spare loads and stores of `out`."""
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


@inline
def forward(layer: Layer, source: Floats) -> None:
    """Fill `layer.out`. It reads as many items of `source` as it has weights for."""
    if layer.kind == LSTM:
        _forward_lstm(layer, source)
        return
    out = layer.out
    _affine(source, layer.weights, out)
    if layer.kind == RELU:
        for j in range(len(out)):
            out[j] = max(out[j], 0.0)
    elif layer.kind != LINEAR:
        _activate(layer.kind, out)


@jit
def _forward_lstm(layer: Layer, source: Floats) -> None:
    inputs, gates, cell, out = layer.inputs, layer.gates, layer.cell, layer.out
    n = len(out)
    fresh = len(inputs) - n
    for i in range(len(inputs)):
        inputs[i] = source[i] if i < fresh else out[i - fresh]
    _affine(inputs, layer.weights, gates)
    for j in range(n):
        cell[j] = _logistic(gates[n + j]) * cell[j] + _logistic(gates[j]) * _tanh(gates[2 * n + j])
        out[j] = _logistic(gates[3 * n + j]) * _tanh(cell[j])
