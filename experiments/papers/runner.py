"""Find the papers' tables and figures, and write them to a folder."""

import importlib
import pkgutil
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ...envs.errors import InputError
from ...envs.settings import suggest
from ..report.page import Section, paper_style, save_figure, write_page
from ..report.tables import write_tables
from .reproduction import REPRODUCTIONS, make_at

PAGE = "index.html"
PAPERS = "batch-arrivals", "coxian", "open-loop", "poisson-equation", "round-robin"


def titles() -> dict[str, str]:
    """Every reproduction's name and title."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
    return {name: title for name, (title, _) in REPRODUCTIONS.items()}


def _numbered(titles: Mapping[str, str]) -> dict[str, str]:
    """Names by the papers' own numbers, read from the titles: "Figures 7 to 9" gives three."""
    found = {}
    for name, title in titles.items():
        parts = re.search(r"(Table|Figure)s? (\d+)(?: (?:and|to) (\d+))?", title)
        if parts and (paper := next(filter(name.startswith, PAPERS), None)):
            for number in range(int(parts[2]), int(parts[3] or parts[2]) + 1):
                found[f"{paper}-{parts[1].lower()}-{number}"] = name
    return found


def select(names: Sequence[str]) -> list[str]:
    """The full names of the reproductions that `names` stand for, each once.

    Each name is a whole one, its first words ("coxian") or a number ("round-robin-figure-8"); none means all.
    """
    known, numbered = list(titles()), _numbered(titles())
    chosen = []
    for name in (numbered.get(name, name) for name in names):
        if not (found := [name] if name in known else [k for k in known if k.startswith(f"{name}-")]):
            raise InputError(f"unknown table or figure {name!r:.80}; {suggest(name, known)}")
        chosen += found
    return list(dict.fromkeys(chosen or known))


def reproduce(names: Sequence[str], out: Path, effort: float) -> Iterator[tuple[str, Section, bool]]:
    """Write each as it is done, and yield it with whether it worked. One that fails does not stop the rest."""
    sections = []
    for name in names:
        title, make = REPRODUCTIONS[name]
        try:
            with paper_style():
                made, reduced = make_at(make, effort)
                if made.figure and reduced:  # a figure travels without its page
                    lines = textwrap.fill(reduced, int(15 * made.figure.get_figwidth()))
                    made.figure.suptitle(lines, fontsize="small", color="0.3")
            svg = save_figure(made.figure, out / f"{name}.svg") if made.figure else b""
        except Exception as error:
            section, worked = Section(title, f"Failed: {type(error).__name__}: {error}"), False
        else:
            note = f"{made.note} {reduced}".strip()
            write_tables(out, name, "reproduction", made.rows, title=title, note=note, effort=effort)
            section, worked = Section(title, note, made.rows, svg, folded=bool(svg)), True
        sections.append(section)
        write_page(out / PAGE, "The papers, reproduced", sections)
        yield name, section, worked
