"""A cell is one policy at one point. It carries the files that it names, so that workers need no shared disk."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...agents.saving.agent import RECORD
from ...envs import InputError
from ...envs.files.text import read_bytes
from ..plugins import describe
from .experiment import Point, label

# Part of every key, so raising it would discard every stored cell. `corrections.py` names only the wrong ones.
RESULTS_SINCE = "0.1.0"
MODULE = "policy.py"  # what a user's source file is called among a cell's files

Logs = dict[str, dict[str, list[tuple[int, float]]]]  # by run and by tag, the steps and values of a curve


@dataclass(frozen=True)
class Attachment:
    """A file that travels with a cell or an outcome.

    Args:
        name: The file's name, with no folder.
        data: Its content.
    """

    name: str
    data: bytes = field(repr=False)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the content."""
        return hashlib.sha256(self.data).hexdigest()


@dataclass(frozen=True)
class Cell:
    """One policy, or one agent and seed, at one point: all that a worker needs to compute it.

    Attributes:
        scenario: The scenario at that point, as plain data.
        point: The value of each swept parameter.
        policy: The name of the policy or the agent.
        settings: Arguments of `simulate`.
        trace: The scenario's log, if it replays one.
        files: A user's module, or a saved agent.
        training: Arguments of `train`; empty if nothing is to be trained.
        release: The version of dispatchgym that planned the cell.
        trace_path: Where the user keeps the log.
        home: The experiment file's folder.
        trained: An earlier outcome, whose agent is kept if it scores as it did.
    """

    scenario: dict[str, Any]
    point: Point
    policy: str
    settings: dict[str, int]
    trace: Attachment | None
    files: tuple[Attachment, ...] = ()
    training: dict[str, Any] = field(default_factory=dict)
    release: str = version("dispatchgym")
    trace_path: str = ""
    home: str = ""
    trained: "Outcome | None" = None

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

    @property
    def source(self) -> bytes | None:
        """The code of the user's own policy or learner, if it has one."""
        return next((file.data for file in self.files if file.name == MODULE), None)

    @property
    def saved_agent(self) -> dict[str, Any]:
        """The record of the agent's folder that it scores; empty if there is none."""
        return agent_record(self.files)


@dataclass(frozen=True)
class Outcome:
    """What computing a cell gave.

    Attributes:
        status: "done", "not applicable" or "failed".
        note: What the user should know of it, such as why there is no result.
        result: The fields of a `Result`; empty if there is none.
        curves: By the learner's name, the steps and the validation cost of each checkpoint.
        decisions: The rows of `decision_grid`, a digit to a state.
        agent: The files of the agent that was trained.
        learned: The agent's kind, all its settings, and the step that was selected.
        reads: The digest of each file that the user's code read; None if that was not watched.
        logs: All the curves that training charted, by run and by tag.
    """

    status: str
    note: str = ""
    result: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    decisions: list[str] = field(default_factory=list)
    agent: tuple[Attachment, ...] = ()
    learned: dict[str, Any] = field(default_factory=dict)
    reads: dict[str, str] | None = None
    logs: Logs = field(default_factory=dict)


def failure(error: BaseException) -> Outcome:
    """The outcome of a cell that raised an error.

    Args:
        error: What was raised.

    Returns:
        A failed outcome, with the error in a line.
    """
    return Outcome("failed", str(error) if isinstance(error, InputError) else describe(error))


def agent_record(files: tuple[Attachment, ...]) -> dict[str, Any]:
    """The agent's record among `files`; empty if it is missing or damaged, which loading the agent reports."""
    with suppress(ValueError, TypeError, RecursionError):
        return dict(json.loads(next((file.data for file in files if file.name == RECORD), b"{}")))
    return {}


def agent_files(folder: Path) -> tuple[Attachment, ...]:
    """All that `load_agent` reads from a folder: the record and the weights."""
    paths = [folder / RECORD, *sorted(folder.glob("weights-*.safetensors"))]
    return tuple(Attachment(path.name, read_bytes(path)) for path in paths)
