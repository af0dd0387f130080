"""Evolution strategies in the rule's coefficients, carried back to the network's weights by the chain rule.

Each step draws a batch of scenarios, and in each tries pairs of opposite changes to the coefficients on the same jobs.
The search is thus in a few dozen dimensions, however many weights there are, and no scenario is met twice.

The output layer follows the natural gradient: its plain gradient, divided by the second moments of its inputs. The
plain one learns what most scenarios share, and hardly moves in what sets a rare kind of scenario apart.
"""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from ...envs.scenario.generator import log_uniform
from ...envs.trials.search import mirrored_costs
from ..pretrained.network import SHARPNESS, Weights, layers
from ..pretrained.policies import MOST_LOAD, MOST_SERVERS
from ..pretrained.price_model import COEFFICIENTS, PriceModel
from ..pretrained.profile import Profile
from ..pretrained.trials import Trial

# Each band of fleet sizes, and its share. Large fleets are slow to simulate; on two servers the optimum is the aim.
_FLEETS = {(2, 2): 0.39, (3, 5): 0.28, (6, 16): 0.2, (17, 64): 0.1, (65, MOST_SERVERS): 0.03}
_RAREST_WAIT = 0.02  # a short run says nothing of the wait where fewer jobs than about this find no server idle
BATCH, _PAIRS, _HIDDEN = 24, 4, 96
_FIRST_NOISE, _LAST_NOISE, _WIDTH_RATE, _MOST_WIDTH = 0.28, 0.13, 0.04, 0.8
_OUTPUT_RATE, _HIDDEN_RATE, _DAMPING = 0.085, 0.009, 0.008
_LEAST_EFFECT = 0.003
_USUAL_EFFECT = 0.03  # a scenario where the changes move the log cost by more than this counts for somewhat more
_RIDGE = 0.003  # the noise of the search rewards sharp rules, so without it the coefficients would keep growing


def _atoms(rng: np.random.Generator, count: int) -> dict[str, object]:
    """A few sizes, up to 300 times apart, that share the work at random. One law in five has rare small jobs."""
    values = log_uniform(rng, 2, 300) ** np.append([0, 1], rng.random(count - 2))
    jobs = (rng.dirichlet(np.ones(count)) + 0.03) / values ** (1 if rng.random() < 0.8 else 0.4)
    return {"dist": "discrete", "values": values.tolist(), "probabilities": (jobs / jobs.sum()).tolist()}


def _sizes(rng: np.random.Generator) -> dict[str, object]:
    scv, sample = log_uniform(rng, 1.5, 25), rng.lognormal(0, rng.uniform(0.4, 2), round(log_uniform(rng, 5, 200)))
    first = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    half = rng.uniform(0.25, 0.75)  # of the work, in the first branch
    laws: list[tuple[float, dict[str, object]]] = [
        (0.5, {"dist": "constant", "value": 1}),
        (1, {"dist": "uniform", "low": max(rng.uniform(-0.4, 0.7), 0), "high": 1}),
        (2.6, _atoms(rng, 2)),
        (1.6, _atoms(rng, int(rng.integers(3, 6)))),
        (0.9, {"dist": "discrete", "values": sample.tolist()}),
        (1.3, {"dist": "exponential", "mean": 1}),
        (1, {"dist": "erlang", "k": round(log_uniform(rng, 1.6, 10)), "mean": 1}),
        (1.2, {"dist": "weibull", "shape": log_uniform(rng, 0.35, 2), "scale": 1}),
        (1.5, {"dist": "lognormal", "mu": 0, "sigma": rng.uniform(0.3, 2)}),
        (
            1.2,
            {
                "dist": "hyperexponential",
                "probabilities": [first, 1 - first],
                "rates": [first / half, (1 - first) / (1 - half)],
            },
        ),
        (2.3, {"dist": "pareto", "shape": log_uniform(rng, 1.05, 2.6), "low": 1, "high": log_uniform(rng, 30, 1e6)}),
    ]
    shares = np.array([share for share, _ in laws])
    return laws[rng.choice(len(laws), p=shares / shares.sum())][1]


def _speeds(rng: np.random.Generator, k: int) -> list[float]:
    if rng.random() < 0.36:
        return [1.0] * k
    ratio, kinds = 1 + log_uniform(rng, 0.2, 6) * rng.choice([1, 1, 1, 4]), min(k, rng.choice([2, 2, 3, 4, k]))
    levels = ratio ** np.append([0, 1], rng.random(kinds - 2))
    counts = 1 + rng.multinomial(k - kinds, rng.dirichlet(np.ones(kinds)))
    return [float(speed) for speed in np.repeat(levels, counts)]


def random_scenario(rng: np.random.Generator) -> Scenario:
    """A fleet, a load, a law of sizes and a cost. Units need no variety, as the agent never sees them."""
    low, high = list(_FLEETS)[rng.choice(len(_FLEETS), p=list(_FLEETS.values()))]
    k = round(log_uniform(rng, low - 0.49, high + 0.49))
    speeds = _speeds(rng, k)
    sojourn = len(set(speeds)) > 1 and rng.random() < 0.45
    lightest = 0.1 if sojourn else max(0.1, _RAREST_WAIT ** (1 / (math.sqrt(2 * k + 2) - 1)))
    load = min(1 - rng.uniform(0.022**0.4, (1 - lightest) ** 0.4) ** (1 / 0.4), MOST_LOAD)
    return Scenario.parse(
        {
            "arrivals": {"load": load},
            "jobs": {"size": _sizes(rng)},
            "servers": [{"speed": speed, "count": speeds.count(speed)} for speed in dict.fromkeys(speeds)],
            "cost": {"of": "sojourn" if sojourn else "wait"},
        }
    )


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
    price_model, (units, coefficients) = PriceModel(profile), layers(network, profile.descriptors)
    changes = price_model.changes(rng, _PAIRS)
    trial = Trial(scenario, profile, rng)
    costs = mirrored_costs(lambda point: trial.log_cost(price_model.rule(point)), coefficients, noise * changes)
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
