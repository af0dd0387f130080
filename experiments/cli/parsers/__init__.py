"""Each command's arguments, in a file named like the one in `cli/` that runs it. Only the standard library is used."""

from argparse import ArgumentParser

from . import advise, bench, demo, fit, listing, record, reproduce, run, score, solve, trace, train

COMMANDS = {
    "demo": demo,
    "list": listing,
    "bench": bench,
    "score": score,
    "solve": solve,
    "train": train,
    "record": record,
    "trace": trace,
    "fit": fit,
    "advise": advise,
    "run": run,
    "reproduce": reproduce,
}


def parser() -> ArgumentParser:
    """The whole command line. What it parses has `module`, the name of the chosen command's module."""
    root = ArgumentParser(prog="dispatchgym", description="Compare, solve and learn dispatching policies.")
    commands = root.add_subparsers(dest="command", required=True)
    for name, arguments in COMMANDS.items():
        command = commands.add_parser(name, help=arguments.HELP)
        command.set_defaults(module=arguments.__name__.rpartition(".")[2])
        arguments.add_arguments(command)
    return root
