"""When a vector environment restarts its copies, and what it then reports."""

import re
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ..errors import InputError
from .observations import Observation


def read_mode(mode: AutoresetMode | str) -> AutoresetMode:
    """Gymnasium's enum for an autoreset mode.

    Args:
        mode: The enum itself, its value ("SameStep") or its name ("same_step"), in any case.

    Returns:
        The member of `AutoresetMode`.
    """
    for known in AutoresetMode:
        if mode is known or (isinstance(mode, str) and re.sub("[-_ ]", "", mode).lower() == known.value.lower()):
            return known
    names = ", ".join(f'"{known.value}"' for known in AutoresetMode)
    raise InputError(f"unknown autoreset_mode {mode!r:.80}; use an AutoresetMode, or one of {names}")


def final_infos(observations: Observation) -> dict[str, Any]:
    """The infos of a step in which every copy restarts, laid out as Gymnasium's `SyncVectorEnv` does.

    Args:
        observations: The last ones of the episodes that ended; shape (copies, width).

    Returns:
        "final_obs", an object array with an observation to each copy; an empty "final_info"; and a mask to each.
    """
    count = len(observations)
    final = np.fromiter(observations, object, count)
    return {
        "final_obs": final,
        "_final_obs": np.ones(count, bool),
        "final_info": {},
        "_final_info": np.ones(count, bool),
    }


def with_finals(observations: Observation, infos: dict[str, Any]) -> Observation:
    """The observations that a step led to, before any copy restarted.

    Args:
        observations: Those that the step returned; shape (copies, width).
        infos: The step's infos, with "final_obs".

    Returns:
        A copy of `observations`, with the final one in the row of each copy that restarted.
    """
    rows, ended = observations.copy(), infos["_final_obs"]
    rows[ended] = np.stack(infos["final_obs"][ended])
    return rows


def put_finals(infos: dict[str, Any], rows: Observation) -> None:
    """Replace the final observations of the copies that restarted.

    Args:
        infos: A step's infos, with "final_obs".
        rows: An observation to each copy, whether it restarted or not.
    """
    for place in np.flatnonzero(infos["_final_obs"]):
        infos["final_obs"][place] = rows[place]
