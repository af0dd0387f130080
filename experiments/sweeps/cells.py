"""A cell is one policy at one point. It carries the files that it reads, so that workers need no shared disk."""

import hashlib
import json
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...agents import load_agent
from ...agents.agent import RECORD
from ...agents.kinds import KINDS
from ...analytic.catalogue import find_entry
from ...analytic.policy import Policy
from ...envs import InputError, NotApplicable, Scenario, simulate
from ...envs.text import read_bytes
from ..comparison import build_any, is_folder
from ..decisions import decision_grid
from ..plugins import allow_imports_from, describe, is_import_path, source_file
from .experiment import Experiment, Point, Training, label

# Part of every key. Raise it only in a release that makes stored results wrong: all cells then run again.
RESULTS_SINCE = "0.1.0"
_MODULE = "policy.py"
_TRAINING = threading.Lock()  # learners seed generators that a worker's threads share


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
    training: dict[str, Any] = field(default_factory=dict)  # of `train`
    release: str = version("dispatchgym")
    trace_path: str = ""  # where the user keeps it

    @cached_property
    def key(self) -> str:
        """Changes when an input does, and not when the files move."""
        digests = [file.digest for file in (self.trace, *self.files) if file]
        inputs = [self.scenario, self.policy, self.settings, self.training, RESULTS_SINCE, digests]
        return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:24]

    @property
    def place(self) -> str:
        """The name of its point."""
        return label(self.scenario["name"], self.point)


@dataclass(frozen=True)
class Outcome:
    status: str  # "done", "not applicable" or "failed"
    note: str = ""
    result: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # validation costs while training
    decisions: list[str] = field(default_factory=list)  # the rows of `decision_grid`, a digit to a state
    agent: tuple[Attachment, ...] = ()
    learned: dict[str, Any] = field(default_factory=dict)  # the agent's kind, all its settings, the selected step


def failure(error: BaseException) -> Outcome:
    return Outcome("failed", str(error) if isinstance(error, InputError) else describe(error))


def _agent_files(folder: Path) -> tuple[Attachment, ...]:
    paths = [folder / RECORD, *sorted(folder.glob("weights-*.safetensors"))]
    return tuple(Attachment(path.name, read_bytes(path)) for path in paths)


def _seen_from(folder: Path, spec: str) -> str:
    where, _, name = spec.rpartition(":")
    return f"{folder / where}:{name}" if where.endswith(".py") else spec


def _policy_files(spec: str, folder: Path) -> tuple[Attachment, ...]:
    if is_import_path(spec):
        where = spec.rpartition(":")[0]
        allow_imports_from((folder / where).parent)
        return (Attachment(_MODULE, read_bytes(folder / where if where.endswith(".py") else source_file(spec))),)
    if is_folder(spec, folder):
        return _agent_files(folder / spec)
    find_entry(spec)
    return ()


def _trainings(
    agent: Training, scenario: Scenario, folder: Path
) -> list[tuple[str, tuple[Attachment, ...], dict[str, Any]]]:
    """The name, the files and the arguments of each run, checked before any work."""
    from ..training.plan import make_plan

    if agent.name in KINDS and agent.name != agent.agent:
        print(f'The agent named {agent.name} is {agent.agent}; for another kind write agent = "KIND".', file=sys.stderr)
    if agent.warm_start not in ("none", "auto"):
        find_entry(agent.warm_start)
    files, runs = _policy_files(agent.agent, folder) if is_import_path(agent.agent) else (), []
    for name, settings in agent.variants():
        make_plan(scenario, _seen_from(folder, agent.agent), agent.warm_start, settings, 0, 0, {})
        # Defaults stay out, so that a cell keeps the key that it had before there was a choice.
        chosen = ({"agent": agent.agent} if agent.agent != "ppo" else {}) | ({"settings": settings} if settings else {})
        for seed in agent.seeds:
            runs.append((name, files, {"warm_start": agent.warm_start, "steps": agent.steps, "seed": seed, **chosen}))
    return runs


def plan(experiment: Experiment, folder: Path) -> list[Cell]:
    """Every cell, in the order of the results. Paths are seen from `folder`."""
    settings = experiment.model_dump(include={"jobs", "reps", "warmup", "seed"}, exclude_none=True)
    points = list(experiment.points(folder))
    runs = [(spec, _policy_files(spec, folder), dict[str, Any]()) for spec in experiment.policies]
    runs += [run for agent in experiment.agents for run in _trainings(agent, points[0][0], folder)]
    attach = cache(lambda path: Attachment(Path(path).name, Path(path).read_bytes()))
    cells = []
    for scenario, point in points:
        data, trace, path = scenario.to_dict(), None, ""
        if scenario.trace is not None:
            trace = attach(path := data["trace"]["path"])
            data["trace"]["path"] = trace.name
        for name, files, training in runs:
            cells.append(Cell(data, point, name, settings, trace, files, training, trace_path=path))
    return cells


def compute(cell: Cell) -> Outcome:
    """What a worker does. What it returns names the user's files, not its own copies."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            outcome = _compute(cell, Path(folder))
        except NotApplicable as error:
            outcome = Outcome("not applicable", str(error))
        except (Exception, SystemExit) as error:
            outcome = failure(error)
    with suppress(ValueError):
        sys.path.remove(folder)  # added if a user's file was loaded from it
    note, module = outcome.note, cell.training.get("agent", cell.policy).rpartition(":")[0]
    if cell.trace:
        note = note.replace(str(Path(folder, "trace", cell.trace.name)), cell.trace_path)
    if module.endswith(".py"):
        note = note.replace(str(Path(folder, _MODULE)), module).replace(f"({_MODULE}, ", f"({module}, ")
    return replace(outcome, note=note.replace(folder, cell.policy))


def _compute(cell: Cell, folder: Path) -> Outcome:
    if (here := version("dispatchgym")) != cell.release:
        raise InputError(f"the worker has dispatchgym {here}; install {cell.release} there")
    for file in cell.files:
        (folder / file.name).write_bytes(file.data)
    data = cell.scenario
    if cell.trace:
        (folder / "trace").mkdir()
        (copy := folder / "trace" / cell.trace.name).write_bytes(cell.trace.data)
        data = {**data, "trace": {**data["trace"], "path": str(copy)}}
    scenario = Scenario.parse(data)
    scored, trained = scenario.for_scoring(), Outcome("done")
    if cell.training:
        policy: Any
        policy, trained = _train(cell, scenario, folder)
    elif (folder / RECORD).exists():
        policy = load_agent(folder, scored)
    else:
        policy = build_any(scored, _own_copy(cell.policy, cell, folder))
    settings: dict[str, Any] = cell.settings
    result = simulate(scored, policy, **settings, workers=1)
    # The stream's name holds the trace's temporary path; all cells at a point meet the same jobs.
    figures = asdict(result) | {"stream": ""}
    return replace(trained, note=result.note, result=figures, decisions=_decisions(scored, policy))


def _own_copy(spec: str, cell: Cell, folder: Path) -> str:
    """An import path as this worker must follow it."""
    where, _, name = spec.rpartition(":")
    if cell.files and where.endswith(".py"):
        return f"{folder / _MODULE}:{name}"
    if cell.files and read_bytes(source_file(spec)) != cell.files[0].data:
        raise InputError(f"the worker has another version of {where}; install the same one there")
    return spec


def _decisions(scenario: Scenario, policy: Any) -> list[str]:
    with suppress(InputError):  # the scenario or the policy has no such map
        return ["".join(map(str, row)) for row in decision_grid(scenario, policy)]
    return []


def _train(cell: Cell, scenario: Scenario, folder: Path) -> tuple[Policy, Outcome]:
    from ..training import train
    from ..training.plan import make_plan

    spec = _own_copy(cell.training.get("agent", "ppo"), cell, folder)
    learner = make_plan(scenario, spec, None, None, 0, 0, {}).learner
    with _TRAINING:
        report = train(scenario, folder, **cell.training | {"agent": learner}, workers=1, score=False)
    if report["interrupted"]:
        raise InputError("training was interrupted")
    policy = load_agent(folder, scenario.for_scoring(), learner=learner)
    if cell.trace:
        record = json.loads((folder / RECORD).read_bytes())
        record["scenario"]["trace"]["path"] = cell.trace_path
        (folder / RECORD).write_text(json.dumps(record, indent=1))
    curve = [(point["steps"], point["score"]) for point in report["curve"] if point["score"] is not None]
    learned = {"agent": learner.name, "settings": report["settings"], "steps": report["trained_steps"]}
    learned |= {"warm_start": report.get("warm_start") or "none", "selected": report["steps"]}
    return policy, Outcome("done", curves={learner.name: curve}, agent=_agent_files(folder), learned=learned)
