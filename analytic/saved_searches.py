"""What a search found, kept on disk beside the compiled code. A search is deterministic, so this saves only time."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numba
import numpy as np
import scipy

from .. import envs
from ..envs.compiler.code_cache import cache_folders, read_stamped, write_stamped
from ..envs.compiler.structs import Floats
from ..envs.scenario import Scenario
from .policy import Policy

AFRESH = "DISPATCHGYM_SEARCH_AFRESH"
MAX_BYTES = 2**26  # in a folder; the oldest files go


@dataclass(frozen=True)
class TunedPolicy(Policy):
    """A policy that a search has fitted to its scenario. An agent that starts from it stores `parameters`."""

    parameters: Mapping[str, object] = field(default_factory=dict)  # plain data that builds it again with no search


def code_digest(*folders: Path) -> str:
    """A digest of the source in the folders, and of the numerical libraries' versions."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__} {numba.__version__}".encode())
    for folder in folders:
        for file in sorted(folder.rglob("*.py")):
            with suppress(OSError):  # an editor's dangling link
                digest.update(file.read_bytes())
    return digest.hexdigest()


_CODE = code_digest(Path(envs.__file__).parent, Path(__file__).parent)  # now, as files may change while it runs


def saved(scenario: Scenario, settings: str, search: Callable[[], Floats]) -> Floats:
    """What `search` gives, which must depend on the scenario and the settings alone.

    A search whose code lies above this layer puts its `code_digest` among the settings.
    """
    if os.environ.get(AFRESH) or not is_plain_data(scenario):
        return search()
    key = f"{settings} {json.dumps(scenario.to_dict())}"
    name, folders = f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.found", cache_folders(Path(__file__).parent)
    for folder in folders:
        if content := read_stamped(folder / name, _CODE + key):
            return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    found, buffer = search(), io.BytesIO()
    np.save(buffer, found, allow_pickle=False)
    write_stamped(folders, name, _CODE + key, buffer.getvalue())
    for folder in folders:
        _trim(folder)
    return found


def is_plain_data(scenario: Scenario) -> bool:
    """Whether the scenario has no trace and no Python function, so that its settings alone decide a search.

    A trace's file, or a function's code, can change behind the same name.
    """
    return scenario.trace is None and not scenario.functions


def _trim(folder: Path) -> None:
    with suppress(OSError):  # it may be read-only, or another process may be trimming it
        files, total = {file: file.stat() for file in folder.glob("*.found")}, 0
        for file in sorted(files, key=lambda file: -files[file].st_mtime_ns):
            total += max(files[file].st_size, 2**16)  # so that small files are limited in number too
            if total > MAX_BYTES:
                file.unlink()
