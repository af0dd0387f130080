"""When a vector environment restarts its copies, and what it then reports."""

import re
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ..errors import InputError
from .observations import Observation


def read_mode(mode: AutoresetMode | str) -> AutoresetMode:
    """Gymnasium's enum for a mode: the enum itself, its value ("SameStep") or its name ("same_step"), in any case."""
    for known in AutoresetMode:
        if mode is known or (isinstance(mode, str) and re.sub("[-_ ]", "", mode).lower() == known.value.lower()):
            return known
    names = ", ".join(f'"{known.value}"' for known in AutoresetMode)
    raise InputError(f"unknown autoreset_mode {mode!r:.80}; use an AutoresetMode, or one of {names}")


def final_infos(observations: Observation) -> dict[str, Any]:
    """The infos of a step in which every copy restarts after `observations`, as `SyncVectorEnv` lays them out."""
    count = len(observations)
    final = np.fromiter(observations, object, count)
    return {
        "final_obs": final,
        "_final_obs": np.ones(count, bool),
        "final_info": {},
        "_final_info": np.ones(count, bool),
    }


def with_finals(observations: Observation, infos: dict[str, Any]) -> Observation:
    """A copy of a step's `observations`, with the final one from `infos` in the row of each copy that restarted."""
    rows, ended = observations.copy(), infos["_final_obs"]
    rows[ended] = np.stack(infos["final_obs"][ended])
    return rows


def put_finals(infos: dict[str, Any], rows: Observation) -> None:
    """Replace the final observations in a step's `infos` by those of `rows`, which has one to every copy."""
    for place in np.flatnonzero(infos["_final_obs"]):
        infos["final_obs"][place] = rows[place]
