"""The commands on policies that need no training: `list`, `bench`, `solve` and `score`."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

from ...analytic.accuracy import within_error
from ...analytic.catalogue import catalogue
from ...envs import InputError, built_in_scenarios, load_scenario
from ..plugins import is_import_path, load_object
from ..scoring import score_suite
from ..scoring.board import require_room
from ..solving import answer
from .benching import run as run_bench
from .output import progress_bar, show_json, show_table

__all__ = ["bench", "listing", "solve"]


def listing(options: Namespace) -> None:
    """Print a table of the built-in scenarios, and one of the named policies with their options.

    Args:
        options: The parsed command line. With `json`, both are printed as one object.
    """
    scenarios, entries = built_in_scenarios(), catalogue().values()
    policies = {e.name: {"kind": e.kind, "summary": e.summary, "options": list(e.options)} for e in entries}
    if options.json:
        show_json({"scenarios": scenarios, "policies": policies})
        return
    show_table(("scenario", "what it is"), scenarios.items())
    show_table(
        ("policy", "kind", "rule", "options"), [(e.name, e.kind, e.summary, ", ".join(e.options)) for e in entries]
    )


def bench(options: Namespace) -> None:
    """Score the policies, and print their results.

    Args:
        options: The parsed command line.
    """
    run_bench(options)


def solve(options: Namespace) -> None:
    """Print a policy's computed figures, as far as their error bounds allow.

    Args:
        options: The parsed command line, with `scenario`, `policy`, the backlogs `at` which to give values, and `json`.
    """
    scenario = load_scenario(options.scenario)
    with progress_bar("solving", None):
        found = answer(scenario, options.policy, options.at)
    if options.json:
        more = {"values": found.values, "slope": None, **found.details, "exact": found.exact, "note": found.note}
        show_json({"policy": options.policy, **found.means, **more})
        return
    shown = [(name, "-" if x is None else within_error(x, bound)) for name, x, bound in found.bounded]
    shown += [(name, str(x)) for name, x in found.details.items() if name not in ("error", "wait_error", "search")]
    show_table((options.policy, "exact" if found.exact else "computed"), shown)
    if found.note:
        print(found.note)


def score(options: Namespace) -> None:
    """Score a policy on a suite, print and save. If it failed on a scenario, the command then ends with an error."""
    if options.wrapper and not is_import_path(options.wrapper):
        raise InputError(f"--wrapper {options.wrapper}: write FILE.py:NAME, or as in dispatchgym.envs:SortedServers")
    wrapper: Any = load_object(options.wrapper) if options.wrapper else None
    if options.out:
        require_room(options.out, options.force)
    keys = "suite", "track", "name", "against", "reps", "jobs", "workers"
    settings: dict[str, Any] = {key: getattr(options, key, None) for key in keys}
    with progress_bar("scoring") as progress, redirect_stdout(sys.stderr):  # a policy may print
        board = score_suite(options.policy, scenarios=options.scenario, wrapper=wrapper, progress=progress, **settings)
    if options.json:
        figures = {"rows": board.rows(), "summary": board.summary()}
        figures |= {"standings": board.standings(), "profile": board.profile()}
        show_json({"suite": board.suite, "protocol": board.protocol, **figures})
    else:
        print(board)
    if options.out:
        board.save(options.out, force=options.force)
    if failed := [name for name, own in board.scores.items() if own.status == "failed"]:
        raise InputError(f"{board.name} failed on {', '.join(failed)}: {board.scores[failed[0]].note}")
