"""A table or figure of a paper, computed again."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, float | int | str | None]


@dataclass(frozen=True)
class Reproduction:
    """Rows are tidy. Our figure is in a column `ours`, and the paper's, where it prints one, in `printed`."""

    rows: list[Row] = field(default_factory=list)
    figure: "Figure | None" = None  # a `matplotlib.figure.Figure`, made without pyplot
    note: str = ""  # where and why we differ from the paper


Maker = Callable[[float], Reproduction]
REPRODUCTIONS: dict[str, tuple[str, Maker]] = {}


def reproduction(name: str, title: str) -> Callable[[Maker], Maker]:
    """Name a function of `effort`, which scales its simulated jobs and points: 1 by default, 0.01 in tests."""

    def add(make: Maker) -> Maker:
        REPRODUCTIONS[name] = title, make
        return make

    return add
