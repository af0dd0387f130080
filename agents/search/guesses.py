"""The weights from which a stand-alone rule begins on a log, and their file.

benchmarks/first_guess.py fits them to the early halves of nine public logs. The file also holds fits that leave some
of those logs out, so that each log can be scored with a guess that never met it.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...envs.compiler.structs import Floats2

SHIPPED = Path(__file__).with_name("guesses.json")
_DECIMALS = 3


def first_guess(left_out: str | None = None, path: Path = SHIPPED) -> Floats2:
    """θ as it was fitted to all the public logs, or without the one that is named.

    It has 0 for all that concerns unequal, shared or limited servers.
    """
    fits = json.loads(path.read_bytes())
    for fit in fits:
        if left_out in (fit["left_out"] or [None]):
            return np.array(fit["theta"], float)
    names = sorted(name for fit in fits for name in fit["left_out"])
    raise ValueError(f"the first guess met no log called {left_out!r:.80}; it met {', '.join(names)}")


def write_guesses(path: Path, guesses: Mapping[tuple[str, ...], Floats2]) -> None:
    """Store each θ with the names of the logs that it left out, a line to each."""
    fits = ({"left_out": names, "theta": theta.round(_DECIMALS).tolist()} for names, theta in guesses.items())
    path.write_text("[\n" + ",\n".join(map(json.dumps, fits)) + "\n]\n", encoding="utf-8")
