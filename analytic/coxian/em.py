"""One step of EM for a Coxian law (Asmussen, Nerman and Olsson, 1996), on weighted points of a dyadic grid.

The grid's step doubles with each octave, so the transition matrix of one octave is the square of the last.
The expected times and jumps are the gradient of the likelihood, taken backwards through those products.
No step depends on the ratio of the rates, as that of an ODE solver would, and the cost not on the sample size.
"""

import math

import numpy as np

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Floats2, Floats3, Ints

PER_OCTAVE = 32


def dyadic_grid(low: float, high: float) -> Floats:
    """Points from `low` to beyond `high`, evenly spaced within each octave."""
    index = np.arange(PER_OCTAVE * (math.floor(math.log2(high / low)) + 2))
    points = low * 2.0 ** (index // PER_OCTAVE) * (1 + index % PER_OCTAVE / PER_OCTAVE)
    return points[: np.searchsorted(points, high, side="right") + 1]


def em_step(flows: Floats2, points: Floats, weights: Floats) -> tuple[Floats2, float]:
    """The next flows, and the mean log-likelihood of these.

    `flows[0, i]` is the rate from phase i to the next and `flows[1, i]` to the exit.
    `points` are a `dyadic_grid`, and their `weights` sum to 1.
    """
    onward, exits = flows
    rates = onward + exits
    order = len(exits)
    low = points[0]
    # Start from a step so short that a Taylor series is exact, and square up to the grid's steps.
    halvings = max(math.ceil(math.log2(1e4 * rates.max() * low / PER_OCTAVE)), 0)
    shortest = low / PER_OCTAVE / 2**halvings
    level = halvings + np.maximum(np.arange(len(weights) + PER_OCTAVE - 1) // PER_OCTAVE - 1, 0)
    # The slowest decay is factored out, so that a long step never underflows.
    decay = shortest * (rates - rates.min())
    change = shortest * np.diag(onward[:-1], 1) - np.diag(decay)
    steps = np.empty((level[-1] + 1, order, order))
    steps[0] = np.eye(order) + change + change @ change @ (np.eye(order) / 2 + change / 6)
    slopes, left = np.zeros_like(steps), np.zeros(order)
    padded = np.concatenate([np.zeros(PER_OCTAVE - 1), weights])
    likelihood = _sweep(steps, slopes, decay, exits, level, padded, left) - rates.min() * (points @ weights)
    gradient = shortest / 2 * (slopes[0] @ steps[0].T + steps[0].T @ slopes[0])
    moved = np.append(onward[:-1] * gradient.diagonal(1), 0)
    return np.array([moved, left]) / gradient.diagonal(), float(likelihood)


@jit
def _sweep(
    steps: Floats3, slopes: Floats3, decay: Floats, exits: Floats, level: Ints, weights: Floats, left: Floats
) -> float:
    """Fill `steps` by squaring, `slopes` with the likelihood's gradient in each, and `left` with the exits."""
    order, points = len(exits), len(weights)
    for j in range(1, len(steps)):
        np.dot(steps[j - 1], steps[j - 1], steps[j])
        for a in range(order):
            steps[j, a, a] = math.exp(-decay[a] * 2.0**j)  # squaring would double its rounding error

    # The law of the phase given survival to each point, and the chance of surviving each step.
    phase = np.zeros((points + 1, order))
    survival = np.zeros(points)
    density = np.zeros(points)
    phase[0, 0], log_survival, likelihood = 1.0, 0.0, 0.0
    for n in range(points):
        step, after = steps[level[n]], phase[n + 1]
        for a in range(order):
            before = phase[n, a]
            for b in range(order):
                after[b] += before * step[a, b]
        for a in range(order):
            survival[n] += after[a]
        for a in range(order):
            after[a] /= survival[n]
            density[n] += after[a] * exits[a]
        log_survival += math.log(survival[n])
        if weights[n] > 0:
            likelihood += weights[n] * (log_survival + math.log(density[n]))

    later, earlier = np.zeros(order), np.zeros(order)
    for n in range(points - 1, -1, -1):
        step, slope = steps[level[n]], slopes[level[n]]
        share = weights[n] / density[n] if weights[n] > 0 else 0.0
        for a in range(order):
            left[a] += share * exits[a] * phase[n + 1, a]
            later[a] = (later[a] + share * exits[a]) / survival[n]
        for a in range(order):
            total, before = 0.0, phase[n, a]
            for b in range(a, order):
                slope[a, b] += before * later[b]
                total += step[a, b] * later[b]
            earlier[a] = total
        later, earlier = earlier, later

    for j in range(len(steps) - 1, 0, -1):
        first, second = np.dot(slopes[j], steps[j - 1].T), np.dot(steps[j - 1].T, slopes[j])
        for a in range(order):
            for b in range(a, order):
                slopes[j - 1, a, b] += first[a, b] + second[a, b]
    return likelihood
