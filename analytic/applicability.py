"""The manual's tables of where each policy applies, made from the declarations.

`python -m dispatchgym.analytic.applicability docs/reference/applicability.md` writes them into the page.
"""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..envs.errors import InputError
from ..envs.scenario.features import FEATURES, Assumptions, Feature
from .assumptions import OnReplicas
from .catalogue import Entry, catalogue

_START, _END = "<!-- generated: start -->", "<!-- generated: end -->"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *body = (f"| {' | '.join(row)} |" for row in (header, *rows))
    return "\n".join([first, "|---" * len(header) + "|", *body])


def _by_policy(title: str, cells: dict[str, tuple[str, ...]]) -> str:
    """Policies with the same cells share a row."""
    names: dict[tuple[str, ...], list[str]] = {}
    for name, row in cells.items():
        names.setdefault(row, []).append(f"`{name}`")
    return _table([title, *(f.name for f in FEATURES)], ([", ".join(same), *row] for row, same in names.items()))


def _cell(assumes: Assumptions, feature: Feature) -> str:
    names = {feature.name, feature.within or feature.name}
    return "no" if names - assumes.handled else "approx." if names & assumes.approximated else "yes"


def _runs(entry: Entry, feature: Feature) -> str:
    """The cell for a scenario with this one feature."""
    if feature.name == "llm":
        return _cell(entry.on_replicas.assumes, feature)
    return "no" if isinstance(entry.assumes, OnReplicas) else _cell(entry.assumes, feature)


def tables() -> str:
    """In Markdown: the features, where each policy runs, and where `solve` computes its cost."""
    runs, solves = {}, {}
    for name, entry in catalogue().items():
        runs[name] = tuple(_runs(entry, feature) for feature in FEATURES)
        if solver := entry.solver_assumes:
            both = ({_cell(one, feature) for one in (entry.assumes, solver)} for feature in FEATURES)
            solves[name] = tuple("yes" if cells == {"yes"} else "no" for cells in both)
    legend = _table(["Feature", "The scenario has"], ((feature.name, feature.words) for feature in FEATURES))
    return "\n\n".join([legend, _by_policy("Runs", runs), _by_policy("`solve` computes", solves)])


def with_tables(page: str) -> str:
    """The text of a page, with current tables between its two markers."""
    before, _, rest = page.partition(_START)
    _, found, after = rest.partition(_END)
    if not found:
        raise InputError(f"the page has no place for the tables; add the lines {_START} and {_END}")
    return f"{before}{_START}\n\n{tables()}\n\n{_END}{after}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    path = parser.parse_args().page
    try:
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
    except (OSError, InputError) as error:
        parser.error(str(error))
