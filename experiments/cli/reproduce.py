"""`dispatchgym reproduce`: the papers' tables and figures."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

HELP = "compute the papers' tables and figures again"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("names", nargs="*", metavar="NAME", help="a name, or its first words (default: all)")
    action = command.add_mutually_exclusive_group(required=True)
    action.add_argument("--out", metavar="DIR", help="the folder to write to")
    action.add_argument("--list", action="store_true", help="show the names")
    command.add_argument("--effort", type=float, default=1.0, help="scales the jobs and points (default: 1)")
    command.add_argument("--force", action="store_true", help="replace earlier output in that folder")


def run(options: Namespace) -> None:
    from ...envs import InputError
    from ..papers.runner import PAGE, reproduce, select, titles
    from ..report.page import shown
    from ..report.tables import columns
    from .commands import claim
    from .output import show_table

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
