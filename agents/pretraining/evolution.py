"""Evolution strategies in the rule's coefficients, carried back to the network's weights by the chain rule.

Each step draws a batch of scenarios, and in each tries pairs of opposite changes to the coefficients on the same jobs.
The search is thus in a few dozen dimensions, however many weights there are, and no scenario is met twice.

The output layer follows the natural gradient: its plain gradient, divided by the second moments of its inputs. The
plain one learns what most scenarios share, and hardly moves in what sets a rare kind of scenario apart.
"""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from ...envs.trials.search import mirrored_costs
from ..pretrained.network import SHARPNESS, Weights, layers
from ..pretrained.profile import Profile
from ..pretrained.tariffs import COEFFICIENTS, Tariffs
from ..pretrained.trials import Trial
from .scenarios import random_scenario

BATCH, _PAIRS, _HIDDEN = 24, 4, 96
_FIRST_NOISE, _LAST_NOISE, _WIDTH_RATE, _MOST_WIDTH = 0.28, 0.13, 0.04, 0.8
_OUTPUT_RATE, _HIDDEN_RATE, _DAMPING = 0.085, 0.009, 0.008
_LEAST_EFFECT = 0.003
_USUAL_EFFECT = 0.03  # a scenario where the changes move the log cost by more than this counts for somewhat more
_RIDGE = 0.003  # the noise of the search rewards sharp rules, so without it the coefficients would keep growing


def first_state(seed: int) -> Weights:
    """The weights, with coefficients of 0 everywhere, and what the optimizer keeps beside them."""
    rng = np.random.default_rng([seed, 0])
    inputs = len(Profile.of(random_scenario(rng)).descriptors)
    hidden, units = rng.normal(size=(_HIDDEN, inputs + 1)) / np.sqrt(inputs), inputs + 1 + _HIDDEN
    return {
        "hidden": hidden,
        "output": np.zeros((COEFFICIENTS, units)),
        "least": np.full(inputs, np.inf),
        "most": np.full(inputs, -np.inf),
        "moments": np.eye(units),
        "hidden squares": np.zeros(_HIDDEN),
        "widths": np.zeros(COEFFICIENTS),
        "steps": np.zeros(1),
    }


def network_of(state: Weights) -> Weights:
    """The part of the state that the policy needs, to five decimals."""
    return {name: state[name].round(5) for name in ("least", "most", "hidden", "output")}


def _scaled(differences: Floats) -> Floats:
    """Differences of log cost, brought to one size in every scenario unless they are too small to matter."""
    return np.asarray(differences / np.sqrt(np.mean(differences**2) + _LEAST_EFFECT**2))


def _probe(network: Weights, noise: Floats, scenario: Scenario, rng: np.random.Generator) -> tuple[Floats, ...]:
    """The network's units, and the slope and the curvature of the log cost along each coefficient, up to a factor."""
    profile = Profile.of(scenario)
    tariffs, (units, coefficients) = Tariffs(profile), layers(network, profile.descriptors)
    changes = tariffs.changes(rng, _PAIRS)
    trial = Trial(scenario, profile, rng)
    costs = mirrored_costs(lambda point: trial.log_cost(tariffs.rule(point)), coefficients, noise * changes)
    odd, even = costs[:, 0] - costs[:, 1], costs.sum(1) - costs.sum(1).mean()
    stake = np.clip((np.mean(odd**2) / _USUAL_EFFECT**2) ** 0.125, 0.7, 1.7)
    return units, stake * _scaled(odd) @ changes / _PAIRS + _RIDGE * coefficients, _scaled(even) @ changes**2 / _PAIRS


def _descend(state: Weights, units: Floats, slopes: Floats, rate: float) -> None:
    """Move the weights down the slopes. `units` and `slopes` have a row for each scenario."""
    step, widths, moments = state["steps"][0], np.exp(state["widths"]), state["moments"]
    moments += max(1 / (step + 1), 0.03) * (units.T @ units / BATCH - moments)
    damped, inputs = moments + _DAMPING * np.eye(len(moments)), slice(-_HIDDEN)

    back = slopes / widths @ state["output"][:, -_HIDDEN:] * -np.expm1(-SHARPNESS * units[:, -_HIDDEN:])
    values, axes = np.linalg.eigh(damped[inputs, inputs])
    hidden = back.T @ units[:, inputs] @ (axes / np.sqrt(values)) @ axes.T
    state["hidden squares"] += max(1 / step, 0.05) * (np.mean(hidden**2, axis=1) - state["hidden squares"])
    state["hidden"] -= rate * _HIDDEN_RATE * hidden / np.sqrt(state["hidden squares"][:, None] + 1e-12)
    state["output"] -= rate * _OUTPUT_RATE * (slopes * widths).T @ np.linalg.solve(damped, units.T).T / BATCH


def improve(state: Weights, seed: int, steps: int, pool: Executor) -> None:
    """Take the next step of `steps`. Only the state and the seed decide it, so runs can resume, on any cores."""
    done, step = state["steps"][0] / steps, int(state["steps"][0]) + 1
    rngs = np.random.default_rng([seed, step]).spawn(BATCH)
    drawn = sorted(((random_scenario(rng), rng) for rng in rngs), key=lambda pair: -pair[0].k)  # the slowest first
    noise = np.exp(state["widths"]) * (_FIRST_NOISE + (_LAST_NOISE - _FIRST_NOISE) * done)
    unbounded = network_of(state) | {"least": np.array(-np.inf), "most": np.array(np.inf)}
    probes = pool.map(partial(_probe, unbounded, noise), *zip(*drawn, strict=True))
    units, slopes, curvatures = map(np.array, zip(*probes, strict=True))

    descriptors = units[:, : len(state["least"])]
    state["least"] = np.minimum(state["least"], descriptors.min(0))
    state["most"] = np.maximum(state["most"], descriptors.max(0))
    state["steps"] += 1
    _descend(state, units, slopes, (1 - done) ** 1.3)
    # A coefficient that matters little is tried, and moved, in wider steps.
    widths = state["widths"] - _WIDTH_RATE * curvatures.mean(0)
    state["widths"] = np.clip(widths - widths.mean(), -_MOST_WIDTH, _MOST_WIDTH)
