"""What a worker does with a cell: train its agent if it has one, and score it.

The worker follows the training through its event files, which the run itself may be unable to see.
"""

import errno
import json
import math
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...agents import Learner, load_agent
from ...agents.charts.curve import EVENTS
from ...agents.charts.events import read_scalars
from ...agents.saving.agent import RECORD, selected_step
from ...analytic.policy import Policy
from ...envs import InputError, NotApplicable, Scenario, simulate
from ...envs.files.text import read_bytes
from ..comparison import build_any
from ..decisions import decision_grid
from ..plugins import source_file
from ..training import train
from ..training.plan import make_plan
from .cell import MODULE, Cell, Logs, Outcome, agent_files, failure
from .reads import watching

Tell = Callable[[Logs], object]
_SECONDS = 1.0  # between two looks, at the least
_MOST_POINTS = 1000  # of a curve that is stored; TensorBoard shows no more
_TRAINING = threading.Lock()  # learners seed generators that a worker's threads share


def _read(folder: Path) -> Logs:
    logs: Logs = {}
    for run in sorted(folder.glob("*")):
        for event in read_scalars(run)[0]:
            if math.isfinite((value := event.summary.value[0]).simple_value):
                logs.setdefault(run.name, {}).setdefault(value.tag, []).append((event.step, value.simple_value))
    return logs


def _since(logs: Logs, told: Logs) -> Logs:
    new = {
        run: {tag: rest for tag, curve in tags.items() if (rest := curve[len(told.get(run, {}).get(tag, ())) :])}
        for run, tags in logs.items()
    }
    return {run: tags for run, tags in new.items() if tags}


@contextmanager
def following(folder: Path, tell: Tell | None) -> Iterator[Logs]:
    """Watch TensorBoard's runs in `folder` while the block trains. Yields a dict that then gets all the curves.

    Long curves are thinned evenly, and keep their last point. Another thread gives `tell` the new points about once a
    second, and never after the block.
    """
    stop, logs = threading.Event(), Logs()

    def follow() -> None:
        told: Logs = {}
        while tell and not stop.wait(_SECONDS + 1e-4 * sum(len(c) for tags in told.values() for c in tags.values())):
            with suppress(OSError):  # a file was replaced, or the run is gone
                if news := _since(found := _read(folder), told):
                    tell(news)
                    told = found

    (thread := threading.Thread(target=follow, daemon=True)).start()
    try:
        yield logs
    finally:
        stop.set()
        thread.join()
    for run, tags in _read(folder).items():
        logs[run] = {tag: curve[:: -math.ceil(len(curve) / _MOST_POINTS)][::-1] for tag, curve in tags.items()}


def compute(cell: Cell, tell: Tell | None = None) -> Outcome:
    """Train a cell's agent if it has one, and score the policy.

    Args:
        cell: The cell.
        tell: While an agent learns, it is given the new points of its curves.

    Returns:
        The outcome, also of a failure. It names the user's files, and not the worker's copies.

    Raises:
        OSError: If the disk is full.
    """
    with (
        tempfile.TemporaryDirectory() as folder,
        nullcontext(dict[str, str]()) if cell.source is None else watching(cell.source, cell.home, folder) as reads,
    ):
        try:
            outcome = _compute(cell, Path(folder), tell)
        except NotApplicable as error:
            outcome = Outcome("not applicable", str(error))
        except (Exception, SystemExit) as error:
            if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                raise  # the other cells would fare no better
            outcome = failure(error)
    with suppress(ValueError):
        sys.path.remove(folder)  # added if a user's file was loaded from it
    note, module = outcome.note, cell.training.get("agent", cell.policy).rpartition(":")[0]
    if cell.trace:
        note = note.replace(str(Path(folder, "trace", cell.trace.name)), cell.trace_path)
    if module.endswith(".py"):
        note = note.replace(str(Path(folder, MODULE)), module).replace(f"({MODULE}, ", f"({module}, ")
    return replace(outcome, note=note.replace(folder, cell.policy), reads=reads)


def _compute(cell: Cell, folder: Path, tell: Tell | None) -> Outcome:
    if (here := version("dispatchgym")) != cell.release:
        raise InputError(f"the worker has dispatchgym {here}; install {cell.release} there")
    for file in cell.files:
        (folder / file.name).write_bytes(file.data)
    data = cell.scenario
    if cell.trace:
        (folder / "trace").mkdir()
        (copy := folder / "trace" / cell.trace.name).write_bytes(cell.trace.data)
        data = {**data, "trace": {**data["trace"], "path": str(copy), "more_paths": ()}}
    scenario = Scenario.parse(data)
    scored = scenario.for_scoring()
    if cell.training:
        unchanged = _unchanged_agent(cell, scenario, folder / "earlier")
        return unchanged or _score(cell, scored, *_train(cell, scenario, folder, tell))
    if (folder / RECORD).exists():
        return _score(cell, scored, load_agent(folder, scored), Outcome("done"))
    return _score(cell, scored, build_any(scored, _own_copy(cell.policy, cell, folder)), Outcome("done"))


def _score(cell: Cell, scenario: Scenario, policy: Any, trained: Outcome) -> Outcome:
    settings: dict[str, Any] = cell.settings
    result = simulate(scenario, policy, **settings, workers=1)
    # The stream's name holds the trace's temporary path; all cells at a point meet the same jobs.
    figures = asdict(result) | {"stream": ""}
    learned = trained.learned | ({} if (step := selected_step(policy)) is None else {"selected": step})
    return replace(trained, note=result.note, result=figures, decisions=_decisions(scenario, policy), learned=learned)


def _unchanged_agent(cell: Cell, scenario: Scenario, folder: Path) -> Outcome | None:
    """The cell's earlier agent scored again, if it costs what it did. If not, it learned from something else."""
    if cell.trained is None:
        return None
    folder.mkdir()
    for file in cell.trained.agent:
        (folder / file.name).write_bytes(file.data)
    scored, learner = scenario.for_scoring(), _learner(cell, scenario, folder.parent)
    with suppress(InputError):  # it is damaged, or no longer fits its warm start
        outcome = _score(cell, scored, load_agent(folder, scored, learner=learner), cell.trained)
        if math.isclose(sum(outcome.result["costs"]), sum(cell.trained.result["costs"]), rel_tol=1e-7):
            return outcome
    return None


def _own_copy(spec: str, cell: Cell, folder: Path) -> str:
    """An import path as this worker must follow it."""
    where, _, name = spec.rpartition(":")
    if cell.files and where.endswith(".py"):
        return f"{folder / MODULE}:{name}"
    if cell.files and read_bytes(source_file(spec)) != cell.files[0].data:
        raise InputError(f"the worker has another version of {where}; install the same one there")
    return spec


def _decisions(scenario: Scenario, policy: Any) -> list[str]:
    with suppress(InputError):  # the scenario or the policy has no such map
        return ["".join(map(str, row)) for row in decision_grid(scenario, policy)]
    return []


def _learner(cell: Cell, scenario: Scenario, folder: Path) -> Learner:
    return make_plan(scenario, _own_copy(cell.training.get("agent", "ppo"), cell, folder), None, None, 0, 0, {}).learner


def _train(cell: Cell, scenario: Scenario, folder: Path, tell: Tell | None) -> tuple[Policy, Outcome]:
    learner = _learner(cell, scenario, folder)
    with _TRAINING, following(folder / EVENTS, tell) as logs:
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
    return policy, Outcome("done", curves={learner.name: curve}, agent=agent_files(folder), learned=learned, logs=logs)
