"""A run of training in TensorBoard: its curve over the baselines, and its decision map."""

import io
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...analytic import Policy
from ...envs import NotApplicable, Result, Scenario
from ...envs.storage import write_atomically
from ..decisions import draw_decisions
from ..events import add_image, add_scalar, open_run
from .selection import score

EVENTS, MAP = "tensorboard", "decisions.png"


class Charts(ExitStack):
    """A run to the agent and to each baseline. Nothing is written before the first point."""

    def __init__(self, folder: Path, name: str, baselines: Mapping[str, Result]) -> None:
        super().__init__()
        self._folder, self._name = folder, name
        self._writers: dict[str, Any] = {}
        self._levels = {name: {"cost": r.cost, "score": score(r)} for name, r in baselines.items() if r.stable}

    def _writer(self, name: str) -> Any:
        if name not in self._writers:
            run = re.sub(r"[^\w.=-]|^\.", "_", name)[:200]
            self._writers[name] = self.enter_context(open_run(self._folder / EVENTS / run))
        return self._writers[name]

    def add(self, point: Mapping[str, Any]) -> None:
        for name, own in {**self._levels, self._name: point}.items():
            figure = "score" if own["cost"] is None else "cost"
            add_scalar(self._writer(name), f"{figure}/validation", own[figure], point["steps"])
            self._writer(name).flush()

    def draw(self, scenario: Scenario, policies: Mapping[str, Policy], steps: int) -> None:
        """The decision maps side by side, where the scenario has such a map."""
        try:
            figure = draw_decisions(scenario, policies)
        except NotApplicable:
            return
        figure.savefig(png := io.BytesIO(), format="png")
        write_atomically(self._folder / MAP, png.getvalue())
        add_image(self._writer(self._name), "decisions", png.getvalue(), steps)
