"""A table or figure of a paper, computed again."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from matplotlib.figure import Figure

T = TypeVar("T")
Row = dict[str, float | int | str | None]


@dataclass(frozen=True)
class Reproduction:
    """One of a paper's tables or figures, computed again.

    Rows are tidy. Our figure is in a column `ours`, and the paper's, where it prints one, in `printed`.
    """

    rows: list[Row] = field(default_factory=list)
    figure: Figure | None = None
    note: str = ""  # where and why we differ from the paper


Maker = Callable[[float], Reproduction]
REPRODUCTIONS: dict[str, tuple[str, Maker]] = {}


_reductions: ContextVar[dict[str, str]] = ContextVar("reductions")


def scaled(what: str, effort: float, setting: Callable[[float], T]) -> T:
    """A setting at this effort. Read the effort only through this, so that the output says what was reduced."""
    used, full = setting(effort), setting(1.0)
    if effort < 1 and used != full:
        _reductions.get({})[what] = f"{what}: {_in_words(used)} instead of {_in_words(full)}"
    return used


def _in_words(setting: object) -> str:
    return ", ".join(map(_in_words, setting)) if isinstance(setting, tuple) else f"{setting:,}"


def make_at(make: Maker, effort: float) -> tuple[Reproduction, str]:
    """The reproduction, and a sentence on what the effort reduced in it, or "" if nothing."""
    changes: dict[str, str] = {}
    token = _reductions.set(changes)
    try:
        made = make(effort)
    finally:
        _reductions.reset(token)
    return made, f"Reduced by --effort {effort:g} ({'; '.join(changes.values())})." if changes else ""


def reproduction(name: str, title: str) -> Callable[[Maker], Maker]:
    """Name a function of `effort`, which scales its simulated jobs and points: 1 by default, 0.01 in tests."""

    def add(make: Maker) -> Maker:
        REPRODUCTIONS[name] = title, make
        return make

    return add
