"""`Heads` and their gradients in compiled code. For networks so small, torch's own overhead outweighs the sums.

The arrays here are views of torch's parameters and gradients, so its optimiser, saving and loading work as usual.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ...envs.compiler.jit import jit
from .inputs import PRIOR
from .torch_policies import Heads

Singles = NDArray[np.float32]
Layers = tuple[Singles, Singles, Singles, Singles, Singles]  # weights and biases of two layers, and the last weights
_BLOCK = 128  # rows in one product: it stays in the cache, and BLAS starts no threads for it


@jit
def _standardise(observations: Singles, mean: Singles, gain: Singles, rows: Singles) -> None:
    width, servers = len(mean), len(rows) // len(observations)
    for state in range(len(observations)):
        for i in range(servers):
            source, row = observations[state, i * width :], rows[state * servers + i]
            for j in range(width):
                row[j] = (source[j] - mean[j]) * gain[j]


@jit
def _relu_layer(source: Singles, weights: Singles, bias: Singles, out: Singles) -> None:
    np.dot(source, weights, out)
    for row in range(len(out)):
        for j in range(len(bias)):
            out[row, j] = max(out[row, j] + bias[j], np.float32(0))


@jit
def _forward(layers: Layers, rows: Singles, lower: Singles, upper: Singles) -> Singles:
    first, second, out = layers[0].T.copy(), layers[2].T.copy(), np.empty(len(rows), np.float32)
    for start in range(0, len(rows), _BLOCK):
        block = slice(start, min(start + _BLOCK, len(rows)))
        _relu_layer(rows[block], first, layers[1], lower[block])
        _relu_layer(lower[block], second, layers[3], upper[block])
        np.dot(upper[block], layers[4][0], out[block])
    return out


@jit
def _add_gradient(slopes: Singles, source: Singles, weights: Singles, bias: Singles) -> None:
    """Of a linear layer. Loops, because sums of whole arrays take seconds to compile."""
    product = np.dot(slopes.T, source)
    for i in range(len(weights)):
        for j in range(weights.shape[1]):
            weights[i, j] += product[i, j]
    for row in range(len(slopes)):
        for i in range(len(bias)):
            bias[i] += slopes[row, i]


@jit
def _backward(layers: Layers, rows: Singles, lower: Singles, upper: Singles, slopes: Singles, out: Layers) -> None:
    """Add to `out` the gradient of a loss whose derivatives in the rows' outputs are `slopes`."""
    last, last_row, zero = layers[4][0], out[4][0], np.float32(0)
    work = np.empty((2, _BLOCK, len(last)), np.float32)
    for start in range(0, len(rows), _BLOCK):
        count = min(_BLOCK, len(rows) - start)
        low, above, below = lower[start : start + count], work[0][:count], work[1][:count]
        for row in range(count):
            slope, high = slopes[start + row], upper[start + row]
            for j in range(len(last)):
                last_row[j] += slope * high[j]
            for j in range(len(last)):
                above[row, j] = slope * last[j] * np.float32(high[j] > zero)
        np.dot(above, layers[2], below)
        for row in range(count):
            for j in range(len(last)):
                below[row, j] *= np.float32(low[row, j] > zero)
        _add_gradient(above, low, out[2], out[3])
        _add_gradient(below, rows[start : start + count], out[0], out[1])


class _Perceptron:
    """The actor or the critic. It keeps the activations of its last call."""

    def __init__(self, network: torch.nn.Module) -> None:
        self.parameters: list[Any] = list(network.parameters())
        self.layers: Any = tuple(parameter.detach().numpy() for parameter in self.parameters[:5])
        self.activations = np.empty((2, 0, len(self.layers[1])), np.float32)

    def __call__(self, rows: Singles) -> Singles:
        if len(rows) > self.activations.shape[1]:
            self.activations = np.empty((2, len(rows), self.activations.shape[2]), np.float32)
        self.rows = rows
        return _forward(self.layers, rows, self.activations[0], self.activations[1])

    def backward(self, slopes: Singles, out: Any) -> None:
        _backward(self.layers, self.rows, self.activations[0], self.activations[1], slopes.ravel(), out)


class CompiledHeads:
    """Observations have the shape (states, servers × width + 1), scores (states, servers), and values (states,)."""

    def __init__(self, heads: Heads) -> None:
        self.strength = np.float32(heads.strength.item())
        self.mean, self.gain = heads.mean.numpy(), heads.gain.numpy()
        self.actor, self.critic = _Perceptron(heads.actor), _Perceptron(heads.critic)
        self.bias = self.critic.parameters[5].detach().numpy()
        parameters = self.actor.parameters + self.critic.parameters
        ends = np.cumsum([parameter.numel() for parameter in parameters])
        self.gradient = np.zeros(ends[-1], np.float32)
        parts = zip(np.split(self.gradient, ends[:-1]), parameters, strict=True)
        self.parts = tuple(part.reshape(parameter.shape) for part, parameter in parts)
        self.arrays = (*self.actor.layers, *self.critic.layers, self.bias)
        self.links = list(zip(parameters, map(torch.from_numpy, self.parts), strict=True))

    def _rows(self, observations: Singles) -> Singles:
        width = len(self.mean)
        rows = np.empty((len(observations) * (observations.shape[1] // width), width), np.float32)
        _standardise(observations, self.mean, self.gain, rows)
        return rows

    def scores(self, observations: Singles, rows: Singles | None = None) -> Singles:
        """`strength` × the prior + the actor's correction. `rows` are the standardised inputs, if at hand."""
        corrections = self.actor(self._rows(observations) if rows is None else rows).reshape(len(observations), -1)
        return corrections + self.priors(observations)

    def priors(self, observations: Singles) -> Singles:
        """`strength` × the prior, which are the scores before any learning."""
        return self.strength * observations[:, PRIOR : -1 : len(self.mean)]

    def __call__(self, observations: Singles) -> tuple[Singles, Singles]:
        """The scores and the values."""
        rows = self._rows(observations)
        terms = self.critic(rows).reshape(len(observations), -1)
        shares = np.full(terms.shape[1], 1 / terms.shape[1], np.float32)
        return self.scores(observations, rows), observations[:, -1] + terms @ shares + self.bias

    def backward(self, by_score: Singles, by_value: Singles | None, max_norm: float) -> None:
        """Give the parameters the clipped gradient of a loss, from its derivatives in the last call's results."""
        servers = by_score.shape[1]
        self.gradient[:] = 0
        self.actor.backward(by_score, self.parts[:5])
        if by_value is not None:
            self.critic.backward(np.repeat(by_value / servers, servers), self.parts[5:10])
            self.parts[10][:] = by_value.sum()
        self.gradient *= min(max_norm / (float(np.linalg.norm(self.gradient)) + 1e-6), 1.0)
        for parameter, gradient in self.links:
            parameter.grad = gradient

    def follow(self, other: "CompiledHeads", share: float) -> None:
        """Move the parameters this share of the way to the other's."""
        for own, theirs in zip(self.arrays, other.arrays, strict=True):
            own += share * (theirs - own)


def compile_network() -> None:
    """Compile what `CompiledHeads` calls, with no need of a network or an environment."""
    matrix, vector = np.zeros((2, 2), np.float32), np.zeros(2, np.float32)
    layers = matrix, vector, matrix, vector, matrix
    _standardise(matrix, vector, vector, matrix)
    _backward(layers, matrix, matrix, matrix, _forward(layers, matrix, matrix.copy(), matrix.copy()), layers)
