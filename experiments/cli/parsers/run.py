"""The arguments of `dispatchgym run`."""

import os
from argparse import ArgumentParser

from .shared import add_json

HELP = "run an experiment file, or resume it"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the experiment file, the workers that compute it, and the folder to write."""
    command.add_argument("experiment", help="a TOML file")
    command.add_argument("--out", required=True, metavar="DIR", help="the folder to write to, or to resume")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=os.cpu_count() or 1, help="processes (default: one to a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    command.add_argument(
        "--redo",
        action="append",
        default=[],
        metavar="WHAT",
        help="compute stored cells again: a policy, a scenario, a point, POLICY@POINT, a cell's key or all; repeat it",
    )
    add_json(command)
