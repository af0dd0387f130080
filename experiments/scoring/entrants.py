"""From whatever a user gives as a policy to its score on one scenario."""

import glob
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents import Agent, load_agent
from ...agents.saving.agent import RECORD, is_folder
from ...analytic.catalogue import is_policy_name
from ...envs import InputError, NotApplicable, Scenario, __version__, built_in_scenarios
from ...envs.engine.guards import require_fit
from ...envs.settings import suggest
from ..comparison import build_any
from ..plugins import describe, is_import_path, load_plugin
from .protocol import measure
from .scores import Score, over_seeds

_PLACE = "{scenario}"
_MISFITS = "the model was built for", "the model was trained to observe"  # how `simulate` refuses another shape


@dataclass(frozen=True)
class Factory:
    """Marks a function from a `Scenario` to a policy or None, which looks like a function of the observations."""

    build: Callable[[Scenario], object]


def _matches(pattern: str) -> list[str]:
    """Only * is special, so that brackets in a folder's name stay text."""
    return sorted(glob.glob("*".join(map(glob.escape, pattern.split("*")))))


def _agents_in(folder: Path, scenario: Scenario) -> list[Path]:
    """The folder's own agent; or those under the scenario's name; or the seeds that lie side by side in it."""
    if (folder / RECORD).exists():
        return [folder]
    if (folder / scenario.name).is_dir():
        return _agents_in(folder / scenario.name, scenario)
    if any((folder / name).is_dir() for name in built_in_scenarios()):
        return []
    return sorted(record.parent for record in folder.glob(f"*/{RECORD}"))


def _from_text(spec: str, scenario: Scenario) -> Iterator[Any]:
    own = spec.replace(_PLACE, scenario.name)
    if own.endswith(".zip"):
        raise InputError(f"{spec} is a pickle, which is never opened here; load the model in a FILE.py:FUNCTION")
    if is_import_path(own):
        if own == spec or not (file := own.rpartition(":")[0]).endswith(".py") or os.path.exists(file):
            yield from _policies(load_plugin(own, scenario), scenario)
    elif own != spec or "*" in own or is_folder(own):
        for folder in _matches(os.path.expanduser(own)):
            yield from (load_agent(agent, scenario) for agent in _agents_in(Path(folder), scenario))
    else:
        yield build_any(scenario, own)


def _policies(given: Any, scenario: Scenario) -> Iterator[Any]:
    """A built policy to each training seed; none if nothing was given for this scenario."""
    if isinstance(given, Factory):
        yield from _policies(given.build(scenario), scenario)
    elif isinstance(given, Mapping):
        if unknown := [name for name in given if name not in built_in_scenarios()]:
            raise InputError(
                f"unknown scenario {unknown[0]!r:.80}; {suggest(str(unknown[0]), [*built_in_scenarios()])}"
            )
        yield from _policies(given.get(scenario.name), scenario)
    elif isinstance(given, list | tuple):
        if len({own for own in given if isinstance(own, str) and is_policy_name(own)}) > 1:
            raise InputError("a list holds the training seeds of one method; score different policies one at a time")
        for place, own in enumerate(seeds := [list(_policies(own, scenario)) for own in given], 1):
            if not own and any(seeds):
                raise InputError(f"seed {place} of {len(seeds)} has no agent for {scenario.name}; train it, or drop it")
            yield from own
    elif isinstance(given, os.PathLike):
        yield from _from_text(os.path.join(os.curdir, given), scenario)  # a path, even if a policy has its name
    elif isinstance(given, str):
        yield from _from_text(given, scenario)
    elif isinstance(given, Agent):
        yield given.policy(scenario)
    elif given is not None:
        yield given


def _measure_if_it_fits(scenario: Scenario, policy: Any, settings: Mapping[str, Any]) -> Score:
    try:
        require_fit(policy, scenario)
    except InputError as error:
        raise NotApplicable(str(error)) from None
    return measure(scenario, policy, **settings)


def score_entrant(given: object, scenario: Scenario, **settings: Any) -> Score:
    """The score, over its training seeds, of a `Factory` or of anything that `score_suite` takes as a policy.

    An error becomes a status, so that it costs no other scenario's work. `settings` go to `measure`.
    """
    try:
        scores = [_measure_if_it_fits(scenario, policy, settings) for policy in _policies(given, scenario)]
    except InputError as error:
        refused = isinstance(error, NotApplicable) or str(error).startswith(_MISFITS)
        reason = str(error).rpartition(f" does not apply to {scenario.name}: ")[2]
        return Score("refused" if refused else "failed", note=reason, version=__version__)
    except Exception as error:
        return Score("failed", note=describe(error), version=__version__)
    return over_seeds(scores) if scores else Score("not run", note="no policy or agent was found for it")
