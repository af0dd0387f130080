"""Scoring a policy on the scenarios of a suite."""

import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any

from ...analytic.catalogue import is_policy_name
from ...envs import InputError, Scenario
from ...envs.errors import check_count
from ...envs.settings import suggest
from ...envs.simulation.python_policies import Wrapper
from ...envs.simulation.python_runs import check_wrapper
from ..suite import SUITES
from ..suite import suite as load_suite
from .board import Scoreboard
from .entrants import Factory, score_entrant
from .protocol import REPS
from .published import Published, load_published
from .scores import Score, with_assumed_seed_errors
from .tracks import PUBLISHED_AGENTS, TRACKS

COLUMNS = "lwl", "fpi", "auto"  # the rivals that get a column by default
AFRESH = "jsq", "lwl", "fpi"  # the same, where the published results cannot be used


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _choose(suite: str | None, names: str | Sequence[str] | None) -> tuple[str, dict[str, Scenario]]:
    """The scenarios, and what to call them."""
    suite = ("v1" if names is None else "v3") if suite is None else suite
    scenarios = load_suite(suite)
    if not (names := list(scenarios) if names is None else _listed(names)):
        raise InputError("scenarios is empty; name some, or leave it out for the whole suite")
    for name in names:
        if not isinstance(name, str) or name not in scenarios:
            later = [version for version, own in SUITES.items() if name in own]
            cure = f"it is in {later[0]}" if later else suggest(str(name), list(scenarios))
            raise InputError(f"suite {suite} has no scenario {name!r:.80}; {cure}")
    part = f"{len(names)} of the {len(scenarios)} scenarios of " if len(names) < len(scenarios) else ""
    return f"{part}suite {suite}", {name: scenarios[name] for name in names}


def _columns(against: str | Sequence[str] | None, published: Published | None) -> list[str]:
    if published is None:
        columns = _listed(against or AFRESH)
        if others := [name for name in columns if not is_policy_name(name)]:
            raise InputError(f"with a number of jobs the rivals are run afresh, and {others[0]} is not a named policy")
        return columns
    known = sorted({policy for own in published.scores.values() for policy in own})
    columns = [name for name in COLUMNS if name in known] if against is None else _listed(against)
    if unknown := [name for name in columns if name not in known]:
        raise InputError(f"{unknown[0]!r:.80} has no published results; {suggest(unknown[0], known)}")
    return columns


def _entrant(policy: object, factory: Callable[[Scenario], object] | None) -> object:
    if factory is None:
        if inspect.isfunction(policy) and list(inspect.signature(policy).parameters)[:1] == ["scenario"]:
            raise InputError(f"{policy.__name__} takes a scenario, not observations; pass it as factory=")
        return policy
    if policy is not None or not callable(factory):
        raise InputError("give either a policy or a factory, which is a function from a scenario to a policy")
    return Factory(factory)


def _require_a_result(name: str, scores: dict[str, Score]) -> None:
    if not any(score.status in ("scored", "unstable") for score in scores.values()):
        scenario = min(scores, key=lambda own: ("failed", "refused", "not run").index(scores[own].status))
        raise InputError(f"{name} could be scored on no scenario. On {scenario}: {scores[scenario].note}")


def score_suite(
    policy: Any = None,
    suite: str | None = None,
    *,
    factory: Callable[[Scenario], object] | None = None,
    scenarios: str | Sequence[str] | None = None,
    name: str | None = None,
    wrapper: Wrapper | None = None,
    against: str | Sequence[str] | None = None,
    reps: int = REPS,
    jobs: int | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    track: str | None = None,
) -> Scoreboard:
    """Score a policy on the jobs that the published results met, and set it beside them.

    A scenario that the policy refuses, fails on or is unstable on is marked so, and the others are still scored.

    Args:
        policy: A policy's name, an import path FILE.py:FUNCTION, an agent's folder, or anything that `simulate` takes:
            a built policy, a `Rule`, a Stable-Baselines3 model or a function of the observations. For one to each
            scenario, a mapping by scenario name, a folder with a subfolder to each, or a path with `{scenario}` in
            it. For several training seeds, a list, or a path with `*` in it. With neither this nor `factory`, the
            board holds the published results alone.
        suite: "core", which is the one to quote; or "v1", "v2" or "v3". By default v1, or v3 if `scenarios` are named.
        factory: In place of `policy`, a function from a `Scenario` to any of those, or to None to pass it over.
        scenarios: Some of the suite's scenarios, by name.
        name: What the tables call the policy.
        wrapper: A function from one environment to the wrapped one, through which the policy sees and acts.
        against: The rivals that get a column of their own.
        reps: Fewer than the published 20 replications are quicker, and are paired with the first of those.
        jobs: In each replication. The published results then cannot be paired, so the named policies of `against`
            are run afresh in their place.
        workers: Threads for a compiled policy; by default, one per core.
        progress: Is told each further share of the work that is done.
        track: "steps" leaves out the published agents that may use the model, and "model" those that only step the
            environment. By default both are shown.

    Returns:
        The scores, with their tables and exports.

    Raises:
        InputError: If no scenario could be scored, or this installation would not meet the published jobs.

    Example:
        >>> board = score_suite("jsq", scenarios=["two-servers", "busy-4"], reps=4)
        >>> board.ratio("busy-4", "lwl").value > 1  # counting the jobs is worse than knowing their work
        True
    """
    title, chosen = _choose(suite, scenarios)
    if track is not None and track not in TRACKS:
        raise InputError(f"unknown track {track!r:.80}; {suggest(str(track), list(TRACKS))}")
    other_track = [name for name, agent in PUBLISHED_AGENTS.items() if track not in (None, agent.track)]
    entrant = _entrant(policy, factory)
    jobs = None if jobs is None else check_count("jobs", jobs, most=1e15)
    reps = check_count("reps", reps, least=2, most=REPS if jobs is None else 100_000)
    settings = {"reps": reps, "jobs": jobs, "workers": None if workers is None else check_count("workers", workers)}
    if wrapper is not None:
        check_wrapper(wrapper)
    published = load_published() if jobs is None else None
    columns = _columns(against, published)
    if against is not None and (barred := [name for name in columns if name in other_track]):
        raise InputError(f"{barred[0]} is not on the track {track}; leave out one of the two")
    columns = [name for name in columns if name not in other_track]
    name = name or (os.fspath(policy) if isinstance(policy, str | os.PathLike) else "your policy")
    if published and entrant is not None:
        for scenario in chosen.values():
            published.require_same_jobs(scenario)
    runs = len(chosen) * ((entrant is not None) + (0 if published else len(columns)))

    def run(given: object, scenario: Scenario, wrapper: Wrapper | None = None) -> Score:
        score = score_entrant(given, scenario, wrapper=wrapper, **settings)
        if progress is not None:
            progress(1 / runs)
        return score

    scores = {} if entrant is None else {key: run(entrant, scenario, wrapper) for key, scenario in chosen.items()}
    if scores:
        _require_a_result(name, scores)
    if published:
        title += f" (track {track})" if track else ""
        stored = with_assumed_seed_errors(published.scores)
        rivals = {
            key: {own: score.first(reps) for own, score in stored.get(key, {}).items() if own not in other_track}
            for key in chosen
        }
    else:
        rivals = {key: {own: run(own, scenario) for own in columns} for key, scenario in chosen.items()}
    return Scoreboard(name, scores, rivals, title, columns, reps, jobs)
