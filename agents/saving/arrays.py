"""A record with arrays beside it. It names them by their digest and is written last, so the two always match."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from ...envs.files.atomic import write_atomically
from ...envs.scenario import Scenario
from ...envs.scenario.records import write_record
from ..learner import Weights


def _file(folder: Path, stem: str, digest: str) -> Path:
    return folder / f"{stem}-{int(digest[:12], 16):012x}.safetensors"


def write_with_arrays(path: Path, kind: str, stem: str, scenario: Scenario, arrays: Weights, facts: Any) -> None:
    """Write a JSON record with `facts`, and the arrays to STEM-DIGEST.safetensors. An earlier record's arrays go."""
    data = save({name: np.asarray(array, order="C") for name, array in arrays.items()})
    digest = hashlib.sha256(data).hexdigest()
    write_atomically(file := _file(path.parent, stem, digest), data)
    write_record(path, kind, scenario, sha256=digest, **facts)
    for old in set(path.parent.glob(f"{stem}-????????????.safetensors")) - {file}:
        old.unlink()


def read_arrays(folder: Path, stem: str, record: dict[str, Any]) -> Weights:
    """The arrays that a record names. Raises ValueError if they do not match its checksum."""
    data = _file(folder, stem, record["sha256"]).read_bytes()
    if hashlib.sha256(data).hexdigest() != record["sha256"]:
        raise ValueError("the weights do not match their checksum")
    try:
        return dict(load(data))
    except SafetensorError as error:
        raise ValueError(error) from None
