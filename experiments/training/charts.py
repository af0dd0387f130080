"""A run of training in TensorBoard: its curve over the baselines, what explains the curve, and its decision map."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.charts.curve import STABLE, Curve, height_of
from ...agents.charts.events import add_bars, add_image, open_run, read_scalars
from ...analytic import Policy
from ...envs import NotApplicable, Scenario
from ...envs.files.atomic import write_atomically
from ..decisions import draw_decisions
from .behaviour import Behaviour
from .history import History

MAP = "decisions.png"
_RATIO, _FPS = "warm_start/ratio", "time/fps"
_REDRAWN = "cost/validation", "score/validation", STABLE, _RATIO, "test/"  # on resuming
_MOST_SHARES = 8  # curves


def _shares(scenario: Scenario, shares: Any) -> dict[str, float]:
    if scenario.k <= _MOST_SHARES:
        return {f"share/server_{server}": share for server, share in enumerate(shares)}
    found = {"share/most": shares.max(), "share/least": shares.min()}
    ends = np.cumsum([kind.count for kind in scenario.servers])
    if 1 < len(ends) <= _MOST_SHARES:
        for first, end in zip([0, *ends], ends, strict=False):
            found[f"share/servers_{first}-{end - 1}"] = shares[first:end].mean()
    return found


class Charts:
    """Writes the run in the agent's `folder` to TensorBoard, under `name` in `shared`. It waits for `begin`.

    Those two default to what `history` kept for a resume, or else to the learner's name and the agent's folder.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        history: History,
        name: str | None,
        shared: str | os.PathLike[str] | None,
    ) -> None:
        self._scenario, self._folder, self._history = scenario, folder, history
        earlier = {"name": history.plan["agent"], "folder": os.curdir} | history.charted
        place = earlier["folder"] if shared is None else os.path.relpath(Path(shared).resolve(), folder.resolve())
        name = earlier["name"] if name is None else name
        self._goes_on = bool(history.curve) and earlier == {"name": name, "folder": place}
        self.folder = Path(shared or (folder if place == os.curdir else os.path.normpath(folder.resolve() / place)))
        self.curve, self._place = Curve(self.folder, name, alone=self._goes_on and place == os.curdir), place
        self._early: list[tuple[int, Mapping[str, float]]] | None = []  # what is logged before `begin`
        self._has_fps = False

    def begin(self, replace: bool = False) -> None:
        """Open the run, and chart all that a resumed one has come to. Without `replace`, a taken name gets -2."""
        history, kept = self._history, []
        if self._goes_on:  # what was logged after the last checkpoint is learned again
            events, last = read_scalars(self.curve.run)[0], history.curve[-1]["steps"]
            kept = [e for e in events if e.step <= last and not e.summary.value[0].tag.startswith(_REDRAWN)]
        else:
            self.curve.claim(replace)
        history.charted = {"name": self.curve.name, "folder": self._place}
        plan = {key: "none" if x is None else x for key, x in history.plan.items() if key != "settings"}
        settings = {key: "default" if x is None else x for key, x in history.plan["settings"].items()}
        known = [*history.baselines.values(), *history.curve]
        heavy = any(own["cost"] is None and own["score"] is not None for own in known)
        facts = {"scenario": self._scenario.name, **plan}
        facts |= {f"{key}_setting" if key in facts else key: x for key, x in settings.items()}
        self.curve.begin(facts, heavy, kept)
        for point in history.curve:
            self._add(point)
        early, self._early = self._early or [], None
        for steps, scalars in early:
            self.log(steps, scalars)

    def log(self, steps: int, scalars: Mapping[str, float]) -> None:
        """Chart a learner's own figures, by tag; this is `Task.log`."""
        self._has_fps |= _FPS in scalars
        if self._early is None:
            self.curve.log(steps, scalars)
        else:
            self._early.append((steps, dict(scalars)))

    def _add(self, point: Mapping[str, Any]) -> None:
        self.curve.add(point["steps"], point)
        start = self._history.baselines.get(self._history.plan["warm_start"])
        if start and start["score"] and height_of(point) is not None:
            alike = (start["cost"] is None) == (point["cost"] is None)  # or else one is a geometric mean
            self.curve.log(point["steps"], {_RATIO: point["score"] / start["score"] if alike else None})

    def add(self, behaviour: Behaviour | None) -> None:
        """Chart the history's last point, with what that checkpoint does if it could be watched."""
        *before, point = self._history.curve[-2:]
        steps = point["steps"]
        self._add(point)
        if before and not self._has_fps and (seconds := point["seconds"] - before[0]["seconds"]) > 0:
            self.curve.log(steps, {_FPS: (steps - before[0]["steps"]) / seconds})
        if behaviour:
            shares = _shares(self._scenario, behaviour.shares)
            self.curve.log(steps, {"warm_start/departures": behaviour.departures, **shares})
            if self._scenario.k > _MOST_SHARES:
                with open_run(self.curve.run, append=True) as writer:
                    add_bars(writer, "share/by_server", behaviour.shares.tolist(), steps)

    def add_test(self, row: Mapping[str, Any], steps: int) -> None:
        """Chart the report's `row` for the selected checkpoint, at the `steps` that it had learned from."""
        self.curve.log(steps, {"test/cost": row["cost"], "test/ratio": row["ratio"]})

    def draw(self, policies: Mapping[str, Policy], steps: int) -> None:
        """Draw the decision maps side by side, under their titles, where the scenario has such a map."""
        try:
            figure = draw_decisions(self._scenario, policies)
        except NotApplicable:
            return
        figure.savefig(png := io.BytesIO(), format="png")
        write_atomically(self._folder / MAP, png.getvalue())
        with open_run(self.curve.run, append=True) as writer:
            add_image(writer, "decisions", png.getvalue(), steps)
