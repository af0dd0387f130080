"""A cell is one policy at one point. It carries the files that it reads, so that workers need no shared disk."""

import hashlib
import json
import tempfile
from dataclasses import asdict, dataclass, field
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ...agents import load_agent
from ...agents.agent import RECORD
from ...analytic.catalogue import catalogue, load_settled
from ...analytic.dispatcher import Dispatcher
from ...analytic.policy import Policy
from ...envs import InputError, NotApplicable, Scenario, simulate
from ...envs.model import suggest
from ...envs.text import read_bytes
from ..comparison import build_any, is_folder
from ..plugins import is_import_path, source_file
from .experiment import Experiment, Point


@dataclass(frozen=True)
class Attachment:
    name: str
    data: bytes = field(repr=False)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


@dataclass(frozen=True)
class Cell:
    scenario: dict[str, Any]
    point: Point
    policy: str
    settings: dict[str, int]  # of `simulate`
    trace: Attachment | None
    files: tuple[Attachment, ...] = ()  # a user's module, or a saved agent
    training: dict[str, Any] = field(default_factory=dict)
    release: str = version("dispatchgym")

    @cached_property
    def key(self) -> str:
        """Changes when an input does, and not when the files move."""
        digests = [file.digest for file in (self.trace, *self.files) if file]
        inputs = [self.scenario, self.policy, self.settings, self.training, self.release, digests]
        return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Outcome:
    status: str  # "done", "not applicable" or "failed"
    note: str = ""
    result: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # validation costs while training
    decisions: list[str] = field(default_factory=list)  # see `_decisions`
    agent: tuple[Attachment, ...] = ()


def failure(error: BaseException) -> Outcome:
    return Outcome("failed", str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _agent_files(folder: Path) -> tuple[Attachment, ...]:
    paths = [folder / RECORD, *sorted(folder.glob("weights-*.safetensors"))]
    return tuple(Attachment(path.name, read_bytes(path)) for path in paths)


def _policy_files(spec: str, folder: Path) -> tuple[Attachment, ...]:
    if is_import_path(spec):
        where = spec.rpartition(":")[0]
        path = folder / where if where.endswith(".py") else source_file(spec)
        return (Attachment("policy.py", read_bytes(path)),)
    if is_folder(spec, folder):
        return _agent_files(folder / spec)
    if (name := spec.partition(":")[0].strip().lower()) not in catalogue():
        raise InputError(f"unknown policy {name!r:.80}; {suggest(name, list(catalogue()))}")
    return ()


def plan(experiment: Experiment, folder: Path) -> list[Cell]:
    """Every cell, in the order of the results. Paths are seen from `folder`."""
    settings = {"jobs": experiment.jobs, "reps": experiment.reps, "seed": experiment.seed}
    files = {spec: _policy_files(spec, folder) for spec in experiment.policies}
    attach = cache(lambda path: Attachment(Path(path).name, Path(path).read_bytes()))
    cells = []
    for scenario, point in experiment.points(folder):
        data, trace = scenario.to_dict(), None
        if scenario.trace is not None:
            trace = attach(data["trace"]["path"])
            data["trace"]["path"] = trace.name
        cells += [Cell(data, point, spec, settings, trace, files[spec]) for spec in experiment.policies]
        for agent in experiment.agents:
            for seed in agent.seeds:
                training = {"warm_start": agent.warm_start, "steps": agent.steps, "seed": seed}
                cells.append(Cell(data, point, agent.name, settings, trace, training=training))
    return cells


def compute(cell: Cell) -> Outcome:
    """What a worker does."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            return _compute(cell, Path(folder))
    except NotApplicable as error:
        return Outcome("not applicable", str(error))
    except (Exception, SystemExit) as error:
        return failure(error)


def _compute(cell: Cell, folder: Path) -> Outcome:
    if (here := version("dispatchgym")) != cell.release:
        raise InputError(f"the worker has dispatchgym {here}; install {cell.release} there")
    for file in filter(None, (cell.trace, *cell.files)):
        (folder / file.name).write_bytes(file.data)
    data = cell.scenario
    if cell.trace:
        data = {**data, "trace": {**data["trace"], "path": str(folder / cell.trace.name)}}
    scenario = load_settled(data)
    curves = _train(scenario, folder, **cell.training) if cell.training else {}
    scenario = scenario.for_scoring()
    where, _, function = cell.policy.rpartition(":")
    if (folder / RECORD).exists():
        policy: Any = load_agent(folder, scenario)
    elif cell.files and where.endswith(".py"):
        policy = build_any(scenario, f"{folder / cell.files[0].name}:{function}")
    elif cell.files and read_bytes(source_file(cell.policy)) != cell.files[0].data:
        raise InputError(f"the worker has another version of {where}; install the same one there")
    else:
        policy = build_any(scenario, cell.policy)
    jobs, reps, seed = (cell.settings[name] for name in ("jobs", "reps", "seed"))
    result = simulate(scenario, policy, jobs=jobs, reps=reps, seed=seed, workers=1)
    # The stream's name holds the trace's temporary path; all cells at a point meet the same jobs.
    figures = asdict(result) | {"stream": ""}
    agent = _agent_files(folder) if cell.training else ()
    return Outcome("done", result.note, figures, curves, _decisions(scenario, policy), agent)


def _decisions(scenario: Scenario, policy: object) -> list[str]:
    """The server for a job of mean size: a line to each backlog of server 1, a digit to each of server 0."""
    if not isinstance(policy, Policy) or policy.rule.needs_jobs or (scenario.k, scenario.observe) != (2, "sizes"):
        return []
    try:
        dispatch = Dispatcher(policy, scenario)
    except NotApplicable:
        return []
    size = scenario.size.mean
    backlogs = np.linspace(0, 10 * size, 41)
    return ["".join(str(dispatch([first, second], size)) for first in backlogs) for second in backlogs]


def _train(
    scenario: Scenario, folder: Path, warm_start: str, steps: int, seed: int
) -> dict[str, list[tuple[int, float]]]:
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    from ..training import train  # imports torch

    report = train(scenario, folder, None if warm_start == "none" else warm_start, steps, seed, lambda done: None)
    if report["trained_steps"] < steps:
        raise InputError("training was interrupted")
    runs = {run.name: EventAccumulator(str(run)).Reload() for run in sorted((folder / "tensorboard").iterdir())}
    return {
        name: [(event.step, event.value) for event in run.Scalars("cost/validation")]
        for name, run in runs.items()
        if "cost/validation" in run.Tags()["scalars"]
    }
