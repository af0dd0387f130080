"""The arguments of `dispatchgym trace`."""

from argparse import ArgumentParser

from .shared import add_log_options

HELP = "describe the workload in a log"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the log's options and `--plot`."""
    add_log_options(command)
    command.add_argument("--plot", metavar="FILE", help="draw rate, load, burstiness and sizes (.png, .svg or .pdf)")
