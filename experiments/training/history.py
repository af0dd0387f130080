"""What a run of training has come to, kept in its folder so that it can resume."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.learner import Checkpoint, Weights
from ...agents.saving.arrays import read_arrays, write_with_arrays
from ...agents.selection.judge import FINALISTS
from ...agents.selection.validation import figures
from ...envs import InputError, Result, Scenario
from ...envs.scenario.records import read_record
from .fingerprint import difference, fingerprint

RECORD = "checkpoint.json"
OPTIONS = "validation_jobs", "workers", "score", "usual_baselines"


@dataclass
class History:
    """All that resuming needs. The records of releases 0.1 and 0.2 have no `start_parameters`."""

    plan: dict[str, Any]  # the agent, warm start, settings, seed and steps that were asked for
    curve: list[dict[str, Any]] = field(default_factory=list)  # a point to each checkpoint
    kept: dict[int, Weights] = field(default_factory=dict)  # by steps: the start, and the best that did better
    last: Checkpoint | None = None  # the latest
    options: dict[str, Any] = field(default_factory=dict)  # how it is validated and scored; empty in early records
    baselines: dict[str, dict[str, Any]] = field(default_factory=dict)  # by name: its validation level and its test
    rescored: dict[int, float | None] = field(default_factory=dict)  # by steps, where the curve's score is outdated
    fingerprint: dict[str, str] = field(default_factory=dict)  # of the scenario
    starts: dict[str, float | None] = field(default_factory=dict)  # as `rank_starts` gave them, if it was asked
    charted: dict[str, str] = field(default_factory=dict)  # its TensorBoard "name", and "folder" from the agent's
    start_parameters: dict[str, dict[str, Any]] = field(default_factory=dict)  # by name, what its search found

    def add(self, checkpoint: Checkpoint, result: Result, seconds: float) -> None:
        """Add a point to the curve, after `seconds` of learning, and keep the checkpoint if it is among the best."""
        curve = [*self.curve, {"steps": checkpoint.steps, "seconds": seconds, **figures(result)}]
        known = {point["steps"]: point["score"] for point in curve} | self.rescored
        scores = {steps: math.inf if score is None else score for steps, score in known.items()}
        weights = self.kept | {checkpoint.steps: checkpoint.weights}
        best = sorted((steps for steps in weights if scores[steps] < scores[0]), key=scores.__getitem__)
        self.curve, self.kept, self.last = curve, {n: weights[n] for n in (0, *best[:FINALISTS])}, checkpoint

    def weights(self, steps: int) -> Weights:
        """Those of a kept checkpoint, or of the last."""
        return self.last.weights if self.last and steps == self.last.steps else self.kept[steps]

    def save(self, folder: Path, scenario: Scenario) -> None:
        """Write checkpoint.json and its arrays."""
        assert self.last is not None
        groups = {"last": self.last.weights, "state": self.last.state, **{str(n): w for n, w in self.kept.items()}}
        arrays = {f"{group}/{name}": array for group, own in groups.items() for name, array in own.items()}
        facts = {name: getattr(self, name) for name in ("plan", "curve", "options", "baselines", "rescored")}
        facts |= {"fingerprint": self.fingerprint, "kept": list(self.kept), "start_parameters": self.start_parameters}
        facts |= {"starts": list(self.starts.items())} if self.starts else {}
        facts |= {"charted": self.charted} if self.charted else {}
        write_with_arrays(folder / RECORD, "checkpoint", "checkpoint", scenario, arrays, facts)


def copied(checkpoint: Checkpoint) -> Checkpoint:
    """A checkpoint with arrays of its own, since its learner goes on changing them."""
    weights, state = ({name: np.array(x) for name, x in own.items()} for own in (checkpoint.weights, checkpoint.state))
    return Checkpoint(int(checkpoint.steps), weights, state)


def _table(record: dict[str, Any], name: str) -> list[tuple[str, Any]]:
    return list(dict(record.get(name, {})).items())


def load_history(folder: Path, scenario: Scenario) -> History:
    """What `History.save` wrote. It is refused if it is damaged or of another scenario."""
    if not (folder / RECORD).exists():
        raise InputError(f"{folder} has no {RECORD}, so there is nothing to resume; train afresh")
    record = read_record(folder / RECORD, "checkpoint")
    try:
        arrays = read_arrays(folder, "checkpoint", record)

        def group(name: object) -> Weights:
            return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}

        plan = {key: record["plan"][key] for key in ("agent", "warm_start", "settings", "seed", "steps")}
        curve = [{key: point[key] for key in ("steps", "seconds", "cost", "score")} for point in record["curve"]]
        last = Checkpoint(int(curve[-1]["steps"]), group("last"), group("state"))
        history = History(plan, curve, {int(steps): group(steps) for steps in record["kept"]}, last)
        history.options = {key: record["options"][key] for key in OPTIONS} if record.get("options") else {}
        history.options |= {"select": False} if dict(_table(record, "options")).get("select") is False else {}
        history.baselines = {
            name: {key: own[key] for key in ("cost", "score", "test")} for name, own in _table(record, "baselines")
        }
        history.rescored = {int(steps): score for steps, score in _table(record, "rescored")}
        history.starts = {str(name): score for name, score in _table(record, "starts")}
        history.charted = {key: str(x) for key, x in _table(record, "charted") if key in ("name", "folder")}
        history.start_parameters = {name: dict(own) for name, own in _table(record, "start_parameters")}
        earlier = dict(_table(record, "fingerprint"))
        if 0 not in history.kept or not history.kept.keys() <= {point["steps"] for point in curve}:
            raise ValueError("its checkpoints do not match its curve")
        same = {**record["scenario"], "name": ""} == {**scenario.to_dict(), "name": ""}
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: the checkpoint is damaged: {error}; train afresh with --force") from None
    if not same:
        raise InputError(f"{folder} was trained on another scenario than {scenario.name}; resume it on its own")
    if changed := difference(earlier, scenario):
        raise InputError(
            f"{folder} was trained on another {changed} of the same name; resume with that, or train afresh"
        )
    history.fingerprint = fingerprint(scenario)
    return history
