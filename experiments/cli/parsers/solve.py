"""The arguments of `dispatchgym solve`."""

from argparse import ArgumentParser

from .shared import add_json, add_scenario

HELP = "compute a policy's cost without simulation"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the scenario, the policy, and the backlogs at which to give values."""
    add_scenario(command)
    command.add_argument("--policy", required=True)
    command.add_argument("--at", action="append", type=float, default=[], metavar="U", help="give v(U) - v(0) too")
    add_json(command)
