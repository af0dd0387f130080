"""A trained agent: its compiled rule, and its folder. Neither needs torch."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from ..analytic.policy import Policy
from ..envs.errors import InputError, NotApplicable
from ..envs.jit import inline
from ..envs.loading import ScenarioLike, load_scenario
from ..envs.scenario import Scenario
from ..envs.storage import read_record, write_atomically, write_record
from ..envs.structs import Floats, Floats2, OwnFloats
from ..envs.view import Rule, View, lowest
from .inputs import PRIOR, WIDTH, Inputs, fill, make_inputs

RECORD = "agent.json"


@inline
def _layer(source: Floats, weights: Floats2, out: Floats) -> None:
    """A ReLU layer whose last row of weights is the bias."""
    for j in range(len(out)):
        out[j] = weights[-1, j]
    for i in range(len(source)):
        x = source[i]
        for j in range(len(out)):
            out[j] += x * weights[i, j]
    for j in range(len(out)):
        out[j] = max(out[j], 0.0)


class Network(Rule):
    """The server with the highest prior + correction; all servers share the correction's weights."""

    inputs: Inputs
    first: Floats2
    second: Floats2
    last: Floats
    lower: OwnFloats
    upper: OwnFloats
    costs: OwnFloats

    def choose(self, view: View) -> int:
        fill(self.inputs, view)
        for i in range(view.k):
            _layer(self.inputs.rows[i], self.first, self.lower)
            _layer(self.lower, self.second, self.upper)
            logit = self.inputs.rows[i, PRIOR]
            for j in range(len(self.last)):
                logit += self.last[j] * self.upper[j]
            self.costs[i] = -logit
        return lowest(self.costs)


@dataclass(frozen=True)
class Agent:
    warm_start: str | None
    weights: dict[str, Floats]  # first, second and last, as `Network` holds them

    def policy(self, scenario: Scenario, name: str = "ppo", inputs: Inputs | None = None) -> Policy:
        lower, upper = np.zeros((2, len(self.weights["last"])))
        inputs = inputs or make_inputs(scenario, self.warm_start)
        rule = Network(inputs=inputs, lower=lower, upper=upper, costs=np.zeros(scenario.k), **self.weights)
        return Policy(rule, name=name, k=scenario.k, observe=scenario.observe)

    def save(self, folder: Path, scenario: Scenario, **facts: object) -> None:
        """The record names its weights by their digest and is written last, so the two always match."""
        data = save(self.weights)
        digest = hashlib.sha256(data).hexdigest()
        write_atomically(_weights_file(folder, digest), data)
        shape = {"servers": scenario.k, "observe": scenario.observe}
        write_record(folder / RECORD, "agent", scenario, warm_start=self.warm_start, sha256=digest, **shape, **facts)
        for old in set(folder.glob("weights-????????????.safetensors")) - {_weights_file(folder, digest)}:
            old.unlink()


def _weights_file(folder: Path, digest: str) -> Path:
    return folder / f"weights-{int(digest[:12], 16):012x}.safetensors"


def load_agent(folder: str | os.PathLike[str], scenario: ScenarioLike | None = None) -> Policy:
    """A saved agent as a policy, for its own scenario or another with as many servers."""
    path = Path(folder)
    record = read_record(path / RECORD, "agent")
    try:
        data = _weights_file(path, record["sha256"]).read_bytes()
        if hashlib.sha256(data).hexdigest() != record["sha256"]:
            raise ValueError("the weights do not match their checksum")
        agent, shape = Agent(record["warm_start"], dict(load(data))), (record["servers"], record["observe"])
        n = len(agent.weights["last"])
        if {k: w.shape for k, w in agent.weights.items()} != {
            "first": (WIDTH + 1, n),
            "second": (n + 1, n),
            "last": (n,),
        }:
            raise ValueError("the weights have the wrong shapes")
        source = record["scenario"] if scenario is None else scenario
    except (OSError, KeyError, TypeError, ValueError, SafetensorError) as error:
        raise InputError(f"{path}: the agent is damaged: {error}") from None
    scenario = load_scenario(source)
    if shape != (scenario.k, scenario.observe):
        raise NotApplicable(
            f'{path} was trained on {shape[0]} servers with observe = "{shape[1]}", unlike {scenario.name}'
        )
    return agent.policy(scenario, str(folder))
