"""The steps of `advise`: fit the servers, choose on the early jobs, score on the later ones, and write it down.

The output folder's files change only once the new advice is whole.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

from ...envs import InputError, Scenario, load_scenario
from ...envs.errors import check_count
from ...envs.files.atomic import write_atomically
from ...envs.scenario.loading import ScenarioLike
from ...envs.scenario.records import aside_folder, write_record
from ..workload.doubts import default_speed, unit_doubt
from ..workload.scenario_file import write_scenario
from . import caveats
from .calibration import Given, fit_servers
from .checking import Check, check_model
from .choosing import Trial, confirm, load_of, shortlist
from .findings import AGENT_FOLDER, PAGE, RECORD, SCENARIO, Findings, Standing
from .intervals import Goal
from .page import render
from .replay import with_servers
from .rivals import AGENT, Rival, named_rivals, todays_rival, trained_rival

_OWN = PAGE, SCENARIO, RECORD, AGENT_FOLDER
Sizes = Literal["known", "unknown"]
Progress = Callable[[float], None]
MOST_JOBS = 100_000  # of each part of the log


@contextmanager
def drafting(out: Path, inputs: Sequence[str], force: bool) -> Iterator[Path]:
    """A folder to write in, whose files go to `out` at the end. Earlier ones are moved aside, or with `force` deleted.

    `inputs` are paths that must stay where they are.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give --out a folder")
    for path in inputs:
        if os.path.exists(path) and any(Path(path).resolve().is_relative_to((out / name).resolve()) for name in _OWN):
            raise InputError(f"the advice would take the place of {path}; choose another --out")
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=out) as draft:
            yield Path(draft)
            _publish(Path(draft), out, force)
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()


def _publish(draft: Path, out: Path, force: bool) -> None:
    earlier = [name for name in _OWN if os.path.lexists(out / name)]
    aside = aside_folder(out) if earlier else out
    for name in earlier:
        (out / name).rename(aside / name)
    for path in draft.iterdir():
        path.rename(out / path.name)
    if earlier and force:
        shutil.rmtree(aside)
        if not any(aside.parent.iterdir()):
            aside.parent.rmdir()
    elif earlier:
        print(f"{out} held {', '.join(earlier)}, now in {aside}; --force would replace them.", file=sys.stderr)


def advise(
    log: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    speed: float | None = None,
    slots: int | None = None,
    contention: float | None = None,
    refresh: float = 0.0,
    today: str = "rr",
    sizes: Sizes = "unknown",
    goal: Goal = "mean",
    steps: int | None = None,
    seed: int = 0,
    force: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Find the policy to use on a log, and write a page that explains the advice.

    It fits a model of the servers, chooses among the policies on the early jobs, and scores them on the later ones.
    `speed`, `slots` and `contention` are fitted if they are None and the trace has a `latency`. With no latency they
    default to 1, 1 and 0, but sizes that are known to be in ms get the speed 1000, and so on.

    Args:
        log: A scenario with a `[trace]`. Only that table and the number of servers are taken from it.
        out: The folder for the page, the scenario and any agent. Earlier advice in it is moved to `replaced/N` there.
        speed: The size that a job alone on a server is served in a second.
        slots: The jobs that a server works on at once.
        contention: How much those slow each other, from 0 to 1, as in `Server`.
        refresh: The seconds between the dispatcher's looks at the servers; 0 is always fresh.
        today: The policy that made the log, and that gains refer to.
        sizes: "known" if the dispatcher sees a job's size, or its estimate, when the job arrives; else "unknown".
        goal: What to lower, which is the "mean" latency or its 99th percentile, "p99".
        steps: The steps for which an agent is trained; 0 trains none. By default, 40% of the learner's usual number.
        seed: Fixes the training, and the policies that draw at random.
        force: Whether to delete earlier advice, and not to move it aside.
        progress: A function that is called with each further share of the work that is done.

    Returns:
        The advice and its evidence.

    Raises:
        InputError: If the scenario has no trace, if the log cannot be read, if a setting is wrong, or if the load
            shows that a unit was guessed wrong.
        NotApplicable: If today's policy cannot run on such servers, or needs sizes that are unknown.
    """
    if goal not in get_args(Goal):
        raise InputError(f'goal is "mean" or "p99", not {goal!r:.80}')
    seed = check_count("seed", seed, least=0, most=2**32 - 1)
    steps = None if steps is None else check_count("steps", steps, least=0)
    given, folder = Given(speed, slots, contention), Path(os.path.abspath(out))
    scenario = _described(load_scenario(log), given, refresh, sizes)
    assert scenario.trace is not None

    def stage(weight: float) -> Progress:
        return lambda share: progress(weight * share) if progress else None

    with drafting(folder, [*map(str, scenario.trace.files()), today], force) as draft:
        scenario, check = _calibrated(scenario, today, given, stage(0.25))
        doubts = _unit_doubts(scenario, speed_known=speed is not None or check is not None)
        current = todays_rival(scenario, today)
        rivals = [rival for rival in named_rivals(scenario) if rival.name != today] if scenario.k > 1 else []
        agent: dict[str, Any] = {"note": "No agent was trained."}
        if rivals and steps != 0:
            trained, agent = trained_rival(scenario, draft / AGENT_FOLDER, steps, seed, stage(0.55))
            rivals += [trained] if trained else []
        early = Trial(scenario, scenario.for_fitting().workload.take(slice(-MOST_JOBS, None)), current, goal, seed)
        late = Trial(scenario, scenario.for_scoring().workload.take(slice(MOST_JOBS)), current, goal, seed + 1)
        winner = confirm(late, shortlist(early, rivals, stage(0.08)))
        standings = {}
        for rival in (current, *rivals):
            spec = str(folder / AGENT_FOLDER) if rival.name == AGENT else rival.spec
            standings[rival.name] = _standing(rival, spec, early, late)
            stage(0.1)(1 / (1 + len(rivals)))
        shortfall = late.gain(winner).note or late.score(current).estimate().note
        found = Findings(
            scenario=scenario,
            goal=goal,
            use=standings[winner.name],
            today=standings[today],
            standings=sorted(standings.values(), key=lambda standing: -standing.gain.value),
            stresses={world.name: world.meaning for world in late.worlds},
            servers_saved=0 if winner is current else (needed := late.servers_needed(winner)) and scenario.k - needed,
            check=check,
            agent=agent,
            jobs=(len(early.jobs.sizes), len(late.jobs.sizes)),
            load=load_of(scenario, late.jobs),
            warnings=[*doubts, *caveats.warnings(scenario, given, goal, late.jobs, check, shortfall)],
            assumptions=list(caveats.assumptions(scenario, given, today, check)),
            out=folder,
        )
        write_scenario(scenario, draft / SCENARIO, None)
        write_record(draft / RECORD, "advice", scenario, advice=found.to_dict())
        write_atomically(draft / PAGE, render(found, winner.policy).encode(errors="replace"))
        stage(0.02)(1)
    return found


def _described(log: Scenario, given: Given, refresh: float, sizes: Sizes) -> Scenario:
    """The user's system, with the settings that were not given at their defaults."""
    if log.trace is None:
        raise InputError(f"{log.name} has no [trace]; advice needs a log")
    if sizes not in get_args(Sizes):
        raise InputError(f'sizes is "known" or "unknown", not {sizes!r:.80}')
    if log.trace.estimate and sizes == "unknown":
        raise InputError("--estimate is the size that the dispatcher sees; add --sizes known, or leave it out")
    if given.contention and given.slots is None and not log.trace.latency:
        raise InputError("--contention is between jobs that are served at once; say how many with --slots")
    given = replace(given, speed=default_speed(log.trace) if given.speed is None else given.speed)
    return Scenario.parse(
        {
            "observe": "sizes" if sizes == "known" else "counts",
            "trace": log.trace.replace(split=log.trace.split or 0.5, part="all"),
            "servers": [{"count": log.k} | {key: value for key, value in vars(given).items() if value is not None}],
            "cost": {"of": "sojourn"},
            "dispatcher": {"refresh": refresh, "backlogs": "estimated" if log.trace.estimate else "true"},
        }
    )


def _unit_doubts(scenario: Scenario, speed_known: bool) -> list[str]:
    """A warning if the load is hard to believe. If a unit that was only guessed explains it, there is no advice."""
    doubt = unit_doubt(scenario, speed_known)
    if doubt and doubt.guessed:
        raise InputError(doubt.words)
    return [doubt.words] if doubt else []


def _calibrated(scenario: Scenario, today: str, given: Given, progress: Progress) -> tuple[Scenario, Check | None]:
    """The latencies were logged at the log's own rate, so any `load` applies only afterwards."""
    assert scenario.trace is not None
    logged = scenario.replace(trace=scenario.trace.replace(load=None))
    early = logged.for_fitting().workload
    if early.latencies is None:
        progress(1)
        return scenario, None
    model, method = fit_servers(logged, todays_rival(logged, today).policy, early, given, progress)
    fitted, cut = with_servers(logged, **model._asdict()), len(early.sizes)
    jobs = logged.workload.take(slice(max(cut - MOST_JOBS, 0), cut + MOST_JOBS))
    check = check_model(fitted, todays_rival(fitted, today).policy, jobs, min(cut, MOST_JOBS), method)
    return fitted.replace(trace=scenario.trace), check


def _standing(rival: Rival, spec: str, early: Trial, late: Trial) -> Standing:
    score, early_gain = late.score(rival), early.gain(rival).value
    mean, p99 = (replace(score, goal=goal).estimate() for goal in get_args(Goal))
    stressed = late.stressed(rival) if early_gain > 0 else None
    other: Goal = "p99" if late.goal == "mean" else "mean"
    other_gain = replace(score, goal=other).gain_over(replace(late.score(late.today), goal=other))
    return Standing(rival.name, spec, score.latencies, mean, p99, late.gain(rival), other_gain, early_gain, stressed)
