"""The arguments of `dispatchgym bench`."""

from argparse import ArgumentParser

from .shared import add_json, add_scenario, count

HELP = "simulate policies on the same jobs"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the scenario, the policies to compare, and the size of the simulation."""
    add_scenario(command)
    command.add_argument(
        "--policy",
        action="append",
        default=[],
        help="NAME, NAME:key=value,..., an agent's folder or FILE.py:FUNCTION; repeat it (default: all that apply)",
    )
    command.add_argument("--reference", help="the policy that ratios refer to (default: lwl, or the first)")
    command.add_argument(
        "--jobs", type=count, help="per replication (default: 200,000, or 500 to a server if that is more)"
    )
    command.add_argument("--reps", type=count, help="replications (default: 10)")
    command.add_argument("--warmup", type=count, help="unscored jobs before each (default: a tenth of --jobs)")
    command.add_argument("--workers", type=count, help="threads (default: one to a core)")
    command.add_argument("--seed", type=count, default=0)
    command.add_argument("--out", metavar="DIR", help="the folder to write to")
    command.add_argument("--force", action="store_true", help="replace earlier output in that folder")
    add_json(command)
