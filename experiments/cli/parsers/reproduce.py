"""The arguments of `dispatchgym reproduce`."""

from argparse import ArgumentParser

HELP = "compute the papers' tables and figures again"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the names of the tables and figures, the effort, and the folder to write."""
    command.add_argument("names", nargs="*", metavar="NAME", help="a name, or its first words (default: all)")
    action = command.add_mutually_exclusive_group(required=True)
    action.add_argument("--out", metavar="DIR", help="the folder to write to")
    action.add_argument("--list", action="store_true", help="show the names")
    command.add_argument("--effort", type=float, default=1.0, help="scales the jobs and points (default: 1)")
    command.add_argument("--force", action="store_true", help="replace earlier output in that folder")
