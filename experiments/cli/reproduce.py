"""`dispatchgym reproduce`: the papers' tables and figures."""

from argparse import Namespace
from pathlib import Path

from ...envs import InputError
from ..papers.runner import PAGE, reproduce, select, titles
from ..report.page import shown
from ..report.tables import columns
from .output import claim, show_table


def run(options: Namespace) -> None:
    """List or compute the sections that `options` name. If any fails, the rest are written and the exit says so."""
    names = select(options.names)
    if options.list:
        show_table(("name", "what it is"), [item for item in titles().items() if item[0] in names])
        return
    if not 0.01 <= options.effort <= 1000:
        raise InputError(f"--effort must be from 0.01 to 1000, not {options.effort:g}")
    page, failed = claim(options, PAGE), []
    for name, section, worked in reproduce(names, Path(options.out), options.effort):
        print(f"{name}: {section.title}", flush=True)
        if compared := [row for row in section.rows if row.get("printed") is not None]:
            header = columns(compared)
            show_table(header, [[shown(row.get(column)) for column in header] for row in compared])
        print(section.note, end="\n\n" if section.note else "\n", flush=True)
        if not worked:
            failed.append(name)
    print(f"All tables and figures: {page}")
    if failed:
        raise SystemExit(f"dispatchgym: these failed: {', '.join(failed)}")
