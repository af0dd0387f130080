"""`dispatchgym score`: a policy on a suite, beside the published results."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

from ...envs import InputError
from ..plugins import is_import_path, load_object
from ..scoring import score_suite
from ..scoring.board import require_room
from .output import progress_bar, show_json


def run(options: Namespace) -> None:
    """Score, print and save. If the policy failed on a scenario, the command then ends with an error.

    Args:
        options: The parsed command line.
    """
    if options.wrapper and not is_import_path(options.wrapper):
        raise InputError(f"--wrapper {options.wrapper}: write FILE.py:NAME, or as in dispatchgym.envs:SortedServers")
    wrapper: Any = load_object(options.wrapper) if options.wrapper else None
    if options.out:
        require_room(options.out, options.force)
    settings = {name: getattr(options, name) for name in ("suite", "name", "against", "reps", "jobs", "workers")}
    with progress_bar("scoring") as progress, redirect_stdout(sys.stderr):  # a policy may print
        board = score_suite(options.policy, scenarios=options.scenario, wrapper=wrapper, progress=progress, **settings)
    if options.json:
        show_json({"suite": board.suite, "protocol": board.protocol, "rows": board.rows(), "summary": board.summary()})
    else:
        print(board)
    if options.out:
        board.save(options.out, force=options.force)
    if failed := [name for name, score in board.scores.items() if score.status == "failed"]:
        raise InputError(f"{board.name} failed on {', '.join(failed)}: {board.scores[failed[0]].note}")
