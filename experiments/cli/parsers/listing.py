"""The arguments of `dispatchgym list`."""

from argparse import ArgumentParser

from .shared import add_json

HELP = "show the built-in scenarios and the policies"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` its one flag, `--json`."""
    add_json(command)
