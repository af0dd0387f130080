"""The arguments of `dispatchgym advise`."""

from argparse import ArgumentParser

from .shared import add_log_options, count

HELP = "say which policy to use on a log, and write a page with the evidence"


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the log's options, what is known of the servers, and what to aim for."""
    add_log_options(command)
    command.epilog = "With --latency, those of --speed, --slots and --contention that are left out are fitted."
    command.add_argument("--slots", type=count, help="the jobs that a server works on at once (default: 1)")
    command.add_argument("--contention", type=float, help="how much those slow each other, from 0 (default) to 1")
    command.add_argument("--refresh", type=float, default=0.0, help="seconds between looks at the servers (default: 0)")
    command.add_argument("--today", default="rr", metavar="POLICY", help="the policy that you run now (default: rr)")
    command.add_argument(
        "--sizes", choices=["known", "unknown"], default="unknown", help="to the dispatcher (default: unknown)"
    )
    command.add_argument("--goal", choices=["mean", "p99"], default="mean", help="the latency to lower (default: mean)")
    command.add_argument(
        "--split", type=float, default=0.5, help="the early share of the jobs, to choose on (default: 0.5)"
    )
    command.add_argument("--steps", type=count, help="the agent's training budget; 0 trains none")
    command.add_argument("--seed", type=count, default=0)
    command.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")
