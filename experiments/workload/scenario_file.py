"""What `fit` does: a log becomes a scenario file, and its model's mean waits are compared with the replay's."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from ...analytic import make_policy
from ...envs import Scenario, simulate
from ...envs.files.atomic import write_atomically
from ...envs.scenario.loading import scenario_text
from .fitting import ArrivalShape, SizeLaw, distance, fit_model, with_arrivals
from .spells import LEAST_GAPS
from .summary import Summary, batch_gaps, summarise, total_speed

POLICIES = "rr", "jsq", "lwl"
_NEGLIGIBLE = 0.01  # a wait, in mean service times
_MOST_WORK = 10**7  # jobs × servers in a replication
_WORTH = 1.1  # how much nearer than a simpler shape of arrivals another must come


@dataclass(frozen=True)
class Nearness:
    """One policy's mean wait on the replay and on the model; `ci95` is the half-width of the latter's interval."""

    policy: str
    replay: float
    model: float
    ci95: float | None


def replay_waits(replay: Scenario) -> dict[str, float]:
    """Each policy's mean wait on the jobs that a model is fitted to."""
    return {policy: _wait(replay.for_fitting(), policy)[0] for policy in POLICIES}


def _wait(scenario: Scenario, policy: str, jobs: int | None = None) -> tuple[float, float | None]:
    scenario = scenario.replace(cost={}, observe="sizes")
    result = simulate(scenario, make_policy(policy, scenario), jobs=jobs, reps=10)
    return float(np.mean(result.costs)) if result.wait is None else result.wait, result.ci95


def nearness(model: Scenario, waits: dict[str, float]) -> list[Nearness]:
    """The model's waits beside the `replay_waits`."""
    jobs = int(np.clip(_MOST_WORK // model.k, 1000, 50_000))
    model = model.replace(jobs=model.jobs.replace(weight=None))
    return [Nearness(policy, wait, *_wait(model, policy, jobs)) for policy, wait in waits.items()]


def error_factor(model: Scenario, rows: list[Nearness]) -> float:
    """By what factor the model's waits are too long or too short, as a geometric mean over the policies."""
    floor = _NEGLIGIBLE * float(model.service_means.mean())
    return float(np.exp(np.mean([abs(np.log((row.model + floor) / (row.replay + floor))) for row in rows])))


@dataclass(frozen=True)
class ArrivalsFit:
    """A model's waits beside the replay's, and their `error_factor`."""

    waits: list[Nearness]
    factor: float


@dataclass(frozen=True)
class Fitted:
    """The scenario as it was written, its law's `distance` from the sizes, and the jobs that it was fitted on.

    For a model, `arrivals` is the shape that was written, and `trials` holds each shape that was tried.
    """

    scenario: dict[str, Any]
    distance: float | None
    summary: Summary
    arrivals: ArrivalShape | None = None
    trials: dict[ArrivalShape, ArrivalsFit] = field(default_factory=dict)


def _shapes(arrivals: ArrivalShape | Literal["auto"], summary: Summary, gaps: int) -> list[ArrivalShape]:
    """Those to try, from the simplest. Poisson is always among them, to compare with."""
    if arrivals != "auto":
        return ["poisson"] if arrivals == "poisson" else ["poisson", arrivals]
    if gaps < LEAST_GAPS or not (summary.far_from_poisson or summary.drift):
        return ["poisson"]
    return list(get_args(ArrivalShape))


def _nearest(trials: dict[ArrivalShape, ArrivalsFit]) -> ArrivalShape:
    least = min(trial.factor for trial in trials.values())
    return next(shape for shape, trial in trials.items() if trial.factor <= _WORTH * least)


def write_scenario(
    replay: Scenario,
    out: Path,
    law: SizeLaw | None,
    order: int = 3,
    arrivals: ArrivalShape | Literal["auto"] = "poisson",
) -> Fitted:
    """Write to `out` a model of `replay`, with sizes of the family `law`; with no law, the replay itself.

    `order` is the number of phases of a Coxian law. `arrivals` is the model's shape of arrivals; "auto" takes the
    simplest of those that come nearest to the replay.
    """
    workload = replay.for_fitting().workload
    summary = summarise(workload, total_speed(replay))
    scenario, misfit, shape, trials = replay, None, None, {}
    if law is not None:
        poisson, gaps, waits = fit_model(replay, law, order), batch_gaps(workload), replay_waits(replay)
        models = {shape: with_arrivals(poisson, gaps, shape) for shape in _shapes(arrivals, summary, len(gaps))}
        for tried, model in models.items():
            rows = nearness(model, waits)
            trials[tried] = ArrivalsFit(rows, error_factor(model, rows))
        shape = _nearest(trials) if arrivals == "auto" else arrivals
        scenario, misfit = models[shape], distance(poisson.size, workload.sizes)
    data = {key: value for key, value in scenario.to_dict().items() if key != "name" and value}
    if law is None:
        data["trace"]["path"] = _seen_from(out.parent, Path(data["trace"]["path"]))
    write_atomically(out, f"# {summary.verdict}\n{scenario_text(data)}".encode())
    return Fitted(data, misfit, summary, shape, trials)


def _seen_from(folder: Path, file: Path) -> str:
    """Relative if the file is in the folder, so that the two can move together."""
    file, folder = Path(os.path.abspath(file)), Path(os.path.abspath(folder))
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()
