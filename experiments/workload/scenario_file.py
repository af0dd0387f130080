"""What `fit` does: a log becomes a scenario file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import tomli_w

from ...envs import Scenario
from ...envs.files.atomic import write_atomically
from .fitting import ArrivalShape, SizeLaw, distance, fit_model, with_arrivals
from .nearness import Nearness, error_factor, nearness, replay_waits
from .spells import LEAST_GAPS
from .summary import Summary, batch_gaps, summarise

_WORTH = 1.1  # how much nearer than a simpler shape of arrivals another must come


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
    summary = summarise(workload, replay.k * replay.servers[0].speed)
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
    # Written as [[servers]], so that another kind of server can be added below.
    tables, servers = tomli_w.dumps({k: x for k, x in data.items() if k != "servers"}), tomli_w.dumps(*data["servers"])
    write_atomically(out, f"# {summary.verdict}\n{tables}\n[[servers]]\n{servers}".encode())
    return Fitted(data, misfit, summary, shape, trials)


def _seen_from(folder: Path, file: Path) -> str:
    """Relative if the file is in the folder, so that the two can move together."""
    file, folder = Path(os.path.abspath(file)), Path(os.path.abspath(folder))
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()
