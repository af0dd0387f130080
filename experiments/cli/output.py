"""What a command puts out: tables, JSON, progress bars and files."""

import json
import logging
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table
from rich.text import Text

from ...envs import InputError, Scenario
from ...envs.errors import printable
from ..workload.doubts import doubts, statement
from ..workload.requests import work_of
from .terminal import guarded_output, unguarded


def claim(options: Namespace, name: str) -> Path:
    """The path of the file `name` in the folder --out, made sure of before the work and not after it."""
    path = Path(options.out) / name
    if path.exists() and not options.force:
        raise InputError(f"{path} exists; choose another --out, or replace it with --force")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def show_json(data: object) -> None:
    """Print one line of JSON. The data must hold no NaN or infinity."""
    print(json.dumps(data, allow_nan=False))


def show_table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> None:
    """Print a table for people."""
    table = Table(*(Column(_cell(title), overflow="fold") for title in header), box=box.SIMPLE_HEAD)
    for line in lines:
        table.add_row(*map(_cell, line))
    Console(file=unguarded(sys.stdout), width=None if sys.stdout.isatty() else 200).print(table)


def _cell(text: str) -> Text:
    """As `Text`, so that brackets in a name are not markup."""
    return Text(printable(text, keep="\n"))


def number(value: float | None, ci95: float | None = None, ends: Sequence[float] | None = None) -> str:
    """Text such as "1.778 ± 0.02", or "-" for no figure; with the `ends` of a replay's interval, "1.7 (1.6 to 2)"."""
    if value is None:
        return "-"
    if ci95 and ends:
        return f"{value:.4g} ({ends[0]:.3g} to {ends[1]:.3g})"
    return f"{value:.4g} ± {ci95:.2g}" if ci95 else f"{value:.6g}"


def rank(row: dict[str, Any]) -> tuple[int, float]:
    """The key that puts the best of `comparison.rows` first: finite means, then the others, then unstable ones."""
    if not row.get("stable", True):
        return 2, 0.0
    if row["cost"] is not None:
        return 0, row["cost"]
    costs = row.get("costs") or [0.0]  # with no finite mean, one replication can outweigh the others
    return 1, geometric_mean(costs) if min(costs) > 0 else fmean(costs)


def show_results(rows: list[dict[str, Any]], reference: str) -> None:
    """Print `comparison.rows` in the order of `rank`, with their notes."""
    rows = sorted(rows, key=rank)
    at_replicas = any(row.get("first_token") is not None for row in rows)
    means = ["first_token", "sojourn", "hit"] if at_replicas else ["wait", "sojourn"]
    if any(row.get("lost") for row in rows):
        means.append("lost")
    lines = [
        (
            r["policy"],
            number(r["cost"], r["ci95"], r.get("ends")),
            number(r["ratio"], r["ratio_ci95"], r.get("ratio_ends")),
            *(number(r.get(name) if r.get("stable", True) else None) for name in means),
        )
        for r in rows
    ]
    titles = (name.replace("_", " ") for name in means)
    show_table(("policy", "cost per job", f"ratio to {reference}", *titles), lines)
    if sum(rank(row)[0] == 1 for row in rows) > 1:
        print("Policies with no mean cost are in the order of their typical replication on these jobs.")
    for key in "note", "ratio_note":
        _show_notes([(row["policy"], row[key]) for row in rows if row.get(key)], whatever_figures=at_replicas)
    for row in rows:
        if row.get("corrected") is not None:
            figure = number(row["corrected"], row["corrected_ci95"])
            print(f"{row['policy']}: corrected for the large jobs that the run did not meet, the cost is {figure}")


def _show_notes(notes: list[tuple[str, str]], whatever_figures: bool) -> None:
    """One line for the policies that share a note; with `whatever_figures`, even if its numbers differ."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for policy, note in notes:
        groups.setdefault(re.sub(r"\d[\d,.]*", "", note) if whatever_figures else note, []).append((policy, note))
    for group in groups.values():
        first, note = group[0]
        whose = f" (the figures are those of {first})" if any(other != note for _, other in group) else ""
        print(f"{', '.join(policy for policy, _ in group)}: {note}{whose}")


def show_settings(rows: list[dict[str, Any]]) -> None:
    """Print the settings of each router that was tuned, under the router's own names."""
    for row in sorted(rows, key=rank):
        if row.get("tuned"):
            print(f"\nSettings of {row['policy']}")
            for name, value in row["settings"].items():
                print(f"  {name} = {json.dumps(value)}")
    if any(row.get("tuned") for row in rows):
        print()


def tell_replay(scenario: Scenario) -> None:
    """Say which jobs of a trace were scored, if any; on standard error, so that --json stays one object."""
    if scenario.trace is not None:
        workload = scenario.workload
        part = "" if scenario.trace.part == "all" else f"the {scenario.trace.part} part of "
        work, capacity = work_of(scenario) if scenario.llm else (workload, scenario.capacity * scenario.size.mean)
        load = work.load(capacity)
        print(statement(scenario.trace), file=sys.stderr)
        print(f"Scored on {part}the trace, {len(workload.sizes):,} jobs at load {load:.3g}.", file=sys.stderr)
        tell_doubts(scenario)


def tell_doubts(scenario: Scenario) -> None:
    """Say on standard error what looks wrong in the scenario's log, if it has one."""
    for doubt in doubts(scenario.trace) if scenario.trace else ():
        print(doubt, file=sys.stderr)


@contextmanager
def progress_bar(title: str, total: float | None = 1) -> Iterator[Callable[[float], None]]:
    """Yield a function to tell each further amount of work that is done. The bar shows only on a terminal.

    With no `total`, it shows only that work goes on.
    """
    console = Console(file=unguarded(sys.stderr))
    # While a bar shows, rich puts streams of its own in place of the guarded ones.
    with Progress(console=console, transient=True, disable=not sys.stderr.isatty()) as bar, guarded_output():
        task = bar.add_task(printable(title), total=total)
        with _hearing_searches(lambda news: bar.update(task, description=printable(news))):
            yield lambda done: bar.update(task, advance=done)


@contextmanager
def _hearing_searches(tell: Callable[[str], None]) -> Iterator[None]:
    """A long search logs how far it is."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tell(record.getMessage())

    logger, handler = logging.getLogger("dispatchgym.progress"), Handler()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
