"""The arguments of `dispatchgym demo`."""

from argparse import ArgumentParser

from .shared import add_json, count

HELP = "train cold PPO, warm PPO with a planner, and the afterstate agent, and compare them with the baselines"


def add_arguments(command: ArgumentParser) -> None:
    """Add this command's arguments to its parser."""
    command.add_argument("--out", metavar="DIR", default="runs/demo", help="the folder to write (default: runs/demo)")
    command.add_argument("--steps", type=count, help="jobs that each agent learns from (default: 49,152)")
    command.add_argument("--workers", type=int, help="1 keeps it to one core")
    command.add_argument("--force", action="store_true", help="replace an earlier demo in that folder")
    add_json(command)
