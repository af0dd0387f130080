"""The network that turns a scenario's descriptors into the rule's coefficients, and its file."""

import json
from pathlib import Path

import numpy as np

from ...envs.compiler.structs import Floats

SHIPPED = Path(__file__).with_name("weights.json")
SHARPNESS = 3.0  # of the hidden units, which are softplus
Weights = dict[str, Floats]


def layers(weights: Weights, descriptors: Floats) -> tuple[Floats, Floats]:
    """The inputs, held within those of the training, followed by the hidden units; and the coefficients."""
    inputs = np.append(np.clip(descriptors, weights["least"], weights["most"]), 1.0)
    units = np.append(inputs, np.logaddexp(0, SHARPNESS * weights["hidden"] @ inputs) / SHARPNESS)
    return units, weights["output"] @ units


def read_weights(path: Path) -> Weights:
    """The arrays in a file that `write_weights` wrote."""
    return {name: np.array(array, float) for name, array in json.loads(path.read_bytes()).items()}


def write_weights(path: Path, weights: Weights) -> None:
    """Store the arrays as JSON, a line to each."""
    lines = [f'"{name}": {json.dumps(array.tolist())}' for name, array in weights.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
