"""The arguments of `dispatchgym fit`."""

from argparse import ArgumentParser

from .shared import add_log_options

HELP = "write a scenario that models a log, or replays it"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the log's options, the choice of model, and the file to write."""
    add_log_options(command)
    command.add_argument("--out", required=True, metavar="FILE", help="the scenario file to write")
    kind = command.add_mutually_exclusive_group()
    laws = ["empirical", "coxian", "exponential", "lognormal", "weibull", "pareto"]
    kind.add_argument("--law", choices=laws, default="empirical", help="of the sizes (default: empirical)")
    kind.add_argument("--replay", action="store_true", help="replay the log, in place of a model")
    command.add_argument(
        "--arrivals",
        choices=["poisson", "gaps", "spells", "cycle", "auto"],
        help="poisson (the default), the log's gaps, random spells, a cycle of the log's rates, or auto: the nearest",
    )
    command.add_argument("--order", type=int, default=3, help="the phases of a Coxian law (default: 3)")
    command.add_argument("--split", type=float, help="the early share of the jobs to fit on (with --replay: 0.5)")
