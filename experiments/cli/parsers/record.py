"""The arguments of `dispatchgym record`."""

from argparse import ArgumentParser

from .shared import add_json, add_scenario, count

HELP = "record a policy's episodes as a Minari dataset"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the scenario, the policy to record, and the dataset to write."""
    add = command.add_argument
    add_scenario(command)
    add("--policy", required=True, help="NAME, NAME:key=value,..., an agent's folder or FILE.py:FUNCTION")
    add("--dataset", required=True, metavar="ID", help="a new id, such as dispatchgym/two-servers/fpi-v0")
    add("--episodes", type=count, help="(default: 100, or one of a whole trace)")
    add("--episode-length", type=count, metavar="JOBS", help="(default: 1,000, or a whole trace)")
    add("--seed", type=count, default=0)
    add("--out", metavar="DIR", help="the folder of datasets (default: MINARI_DATASETS_PATH, or ~/.minari/datasets)")
    add_json(command)
