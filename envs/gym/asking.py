"""A built policy that is asked for its actions in an environment, with a word wherever `simulate` would differ."""

import inspect
import warnings

from ..compiler.code_cache import PACKAGE
from ..compiler.structs import Struct
from ..engine import System
from ..engine.guards import _parts
from ..engine.view import Rule
from ..errors import InputError

CANNOT_ARRANGE = "action_of cannot let the policy order or plan a batch"


class Forks(Struct):
    """A rule's copy for each replication."""

    rules: list[Rule]
    reads_latencies: bool
    asked_at: int = -1  # the step of the episode


def warn_caller(message: str) -> None:
    """Warn, in the name of the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(f"{PACKAGE}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def arranges_batches(rule: Rule) -> bool:
    """Whether the rule, or one within it, orders or plans a batch. The built-in agents leave that to their start."""
    for part in _parts(rule):
        if isinstance(part, Rule) and type(part).arrange is not Rule.arrange:
            has_start = any(isinstance(inner, Rule) and inner is not part for inner in _parts(part))
            if not (has_start and type(part).arrange.__module__.startswith(f"{PACKAGE}.")):
                return True
    return False


def check_view(rule: Rule, system: System, tracks_all: bool) -> None:
    """Say what the rule would have in `simulate`, and lacks in this system. `tracks_all` is its `track_jobs`."""
    cure = "make the vector environment with track_jobs=True"
    if rule.needs_latencies and not tracks_all:
        raise InputError(f"this policy reads the latencies of finished jobs; {cure}")
    unlisted = system.plan.sees_sizes and not len(system.seen.slots)
    if rule.needs_jobs and rule.walks_jobs and unlisted:
        warn_caller(f"this policy may read the single jobs at each server, and action_of shows it none; {cure}")
    if len(system.seen.order) > 1 and arranges_batches(rule):
        warn_caller(
            f"{CANNOT_ARRANGE}, as simulate does: it places the jobs one by one as they come, which may cost more; "
            "score the policy with simulate"
        )


def state_of(rule: Rule) -> list[bytes]:
    """The numbers and the `Own` arrays of a rule and its parts."""
    state = []
    for part in _parts(rule):
        own = (part._held[name] for name, field in part._fields.items() if field.own)
        state += [part._words.tobytes(), *(array.tobytes() for array in own if hasattr(array, "tobytes"))]
    return state
