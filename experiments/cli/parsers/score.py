"""The arguments of `dispatchgym score`."""

from argparse import ArgumentParser

from .shared import add_json, count

HELP = "score a policy on a suite, beside the published results"


def add_arguments(command: ArgumentParser) -> None:
    """Declare the arguments.

    Args:
        command: The parser of this command.
    """
    command.add_argument(
        "policy",
        nargs="?",
        help="a name, FILE.py:FUNCTION, an agent's folder, a folder with one for each scenario, or a quoted path with "
        "{scenario} in it, and * for several training seeds (default: show the published results alone)",
    )
    command.add_argument("--suite", help="v1 or v2 (default: v1, or v2 with --scenario)")
    command.add_argument("--scenario", action="append", help="only this scenario of the suite; may be repeated")
    command.add_argument("--name", help="what the tables call the policy")
    command.add_argument("--wrapper", metavar="FILE.py:NAME", help="a function from an environment to the wrapped one")
    command.add_argument("--against", action="append", metavar="POLICY", help="a rival's column; may be repeated")
    command.add_argument("--reps", type=count, default=20, help="pair on only the first of the 20 replications")
    command.add_argument("--jobs", type=count, help="per replication; the rivals are then run afresh, not read")
    command.add_argument("--workers", type=count, help="threads (default: one to a core)")
    command.add_argument("--out", metavar="DIR", help="the folder to write CSV, JSON, Markdown and LaTeX to")
    command.add_argument("--force", action="store_true", help="replace earlier output in that folder")
    add_json(command)
