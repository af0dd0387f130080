"""One agent's run in TensorBoard, and the level lines of the baselines, which all agents in a folder share."""

import math
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from numbers import Real
from pathlib import Path
from typing import Any

from filelock import FileLock

from ...envs.errors import InputError
from .events import add_hyperparameters, add_layout, add_scalar, event_files, open_run, read_scalars

EVENTS = "tensorboard"
STABLE = "validation/stable"

Figures = Mapping[str, Any]  # a "cost" and a "score", as `validation.figures` gives them


def tag_of(figures: Figures) -> str:
    """The tag that charts a result: "cost/validation", or "score/validation" if its cost has no finite mean."""
    return "score/validation" if figures["cost"] is None else "cost/validation"


def height_of(figures: Figures) -> float | None:
    """What is charted of a result: its cost, or else its score; None for an unstable policy."""
    height: float | None = figures["score"] if figures["cost"] is None else figures["cost"]
    return height


def check_name(name: object) -> str:
    """Return the name, or refuse it if it cannot name a run."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f'a run\'s name must be some text, such as "ppo-cold", not {name!r:.80}')
    return name


class Curve:
    """An agent's run, in the subfolder `tensorboard`. Nothing is written before `begin`, and no file is held open.

    Several agents may write to one folder, also from several processes at once. They then share each baseline's
    line, as long as they find the same level for it. For an agent that is `alone`, a line at another level is outdated.
    """

    def __init__(self, folder: Path, name: str, alone: bool = False) -> None:
        self.name, self._root, self._alone = check_name(name), folder / EVENTS, alone
        self._levels: dict[str, Figures] = {}
        self._lines: dict[str, Path] = {}
        self._steps: list[int] = []

    @property
    def run(self) -> Path:
        """The folder of the agent's run."""
        return next(self._places(self.name))

    def _places(self, name: str) -> Iterator[Path]:
        safe = re.sub(r"[^\w.=-]|^\.", "_", name).encode()[:200].decode(errors="ignore")
        return (self._root / (safe if n == 1 else f"{safe}-{n}") for n in count(1))

    def claim(self, replace: bool = False) -> None:
        """Take a folder for the run. A taken name becomes NAME-2 and so on, unless it is to `replace` that run."""
        self._root.mkdir(parents=True, exist_ok=True)
        if replace:
            shutil.rmtree(self.run, ignore_errors=True)
        for place in self._places(self.name):
            try:
                place.mkdir()
            except FileExistsError:
                continue
            if place != self.run:
                print(f"{self.run} holds an earlier run, so this one is charted as {place.name}.", file=sys.stderr)
                self.name = place.name
            return

    def begin(self, hyperparameters: Mapping[str, object], heavy: bool, kept: Sequence[Any] = ()) -> None:
        """Start the run's events afresh, but for those `kept`. The earlier ones go only when the new ones are written.

        If the costs are `heavy`, so that some have no finite mean, the layout opens on the scores too.
        """
        earlier = event_files(self.run)
        compared = {"Cost per job on the validation jobs": "^cost/validation$"}
        compared |= {"Where the cost has no mean: the score": "^score/validation$"} if heavy else {}
        with open_run(self.run) as writer:
            add_layout(writer, {"Against the baselines": compared})
            add_hyperparameters(writer, self.run.name, hyperparameters)
            for event in kept:
                writer.add_event(event)
        for file in earlier:
            file.unlink()

    def log(self, steps: int, scalars: Mapping[str, float | None]) -> None:
        """Add a point to the curve of each tag whose height is not None."""
        heights = {tag: x.item() if getattr(x, "ndim", None) == 0 else x for tag, x in scalars.items()}  # type: ignore[union-attr]
        for tag, height in heights.items():
            if not isinstance(tag, str) or not isinstance(height, Real | None):
                raise InputError(f'log numbers by tag, as in {{"train/loss": 0.5}}, not {tag!r:.80}: {height!r:.80}')
        with open_run(self.run, append=True) as writer:
            for tag, height in heights.items():
                add_scalar(writer, tag, None if height is None else float(height), int(steps))

    def add(self, steps: int, figures: Figures) -> None:
        """Add the agent's "cost" and "score" on the validation jobs, and draw the baselines as far."""
        self.log(steps, {tag_of(figures): height_of(figures), STABLE: float(figures["score"] is not None)})
        self._steps.append(steps)
        for name in self._levels:
            self._draw(name)

    def add_levels(self, levels: Mapping[str, Figures]) -> None:
        """Chart more baselines by name, along the curve so far and from now on. An unstable one has no line."""
        for name, figures in levels.items():
            if name not in self._levels and figures["score"] is not None:
                self._levels[name] = figures
                if self._steps:
                    self._draw(name)

    def _draw(self, name: str) -> None:
        """A line only grows at its end: TensorBoard takes an earlier step for a restart, and drops what follows."""
        tag, height = tag_of(self._levels[name]), height_of(self._levels[name])
        assert height is not None
        taken = {self.run, *(place for other, place in self._lines.items() if other != name)}
        places = [self._lines[name]] if name in self._lines else []
        free = (place for place in self._places(name) if place not in taken)
        while True:
            place = places.pop() if places else next(free)
            place.mkdir(parents=True, exist_ok=True)
            with FileLock(place / ".lock"):
                events, whole = read_scalars(place)
                values = [event.summary.value[0] for event in events]
                same = all(v.tag == tag and math.isclose(v.simple_value, height, rel_tol=1e-6) for v in values)
                if any(value.tag == STABLE for value in values) or not (same or self._alone):
                    if not any(value.tag == STABLE for value in values) and name not in self._lines:
                        _tell_other_jobs(place)
                    continue
                if not (same and whole):
                    events = []
                    for file in event_files(place):
                        file.unlink()
                with open_run(place, append=True) as writer:
                    for steps in self._steps:
                        if not events or steps > events[-1].step:
                            add_scalar(writer, tag, height, steps)
                self._lines[name] = place
                return


def _tell_other_jobs(line: Path) -> None:
    print(
        f"{line} was measured on other jobs, so this run gets a line of its own beside it. Runs compare best with "
        "the same scenario, seed and validation_jobs.",
        file=sys.stderr,
    )
