"""The arguments of `dispatchgym train`."""

from argparse import SUPPRESS, ArgumentParser

from .shared import add_json, add_scenario, count

HELP = "train an agent, and compare it with the baselines"

_AGENTS = (
    "auto, which chooses the learner and the warm start itself; ppo (the default), dqn, afterstate, search; "
    "a stock algorithm: a2c, sb3-ppo, sb3-dqn, qr-dqn, recurrent-ppo or trpo; "
    "or your own Learner as FILE.py:NAME or MODULE:NAME"
)


def add_arguments(command: ArgumentParser) -> None:
    """Give the parser `command` the scenario, the agent and its settings, the scoring, and the folders to write."""
    add = command.add_argument
    add_scenario(command)
    add("--agent", help=_AGENTS)
    add(
        "--warm-start",
        default="auto",
        help="a policy, or none (default: the first that applies of fpi, bhulai, myopic, sed)",
    )
    add("--steps", type=count, help="jobs to learn from, in all (default: the agent's own; 500,000 or more for ppo)")
    add("--seed", type=count, help="(default: 0)")
    add("--settings", metavar="FILE", help="the agent's hyperparameters, as a TOML file")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="one hyperparameter; repeat it")
    add("--baseline", action="append", metavar="P", help="as for bench --policy; repeat it (default: the usual)")
    scoring = command.add_mutually_exclusive_group()
    for flag, value, text in (
        ("--no-score", False, "skip the usual baselines, the test jobs and the decision map"),
        ("--score", True, "score a resumed run that began with --no-score"),
    ):
        scoring.add_argument(flag, dest="score", action="store_const", const=value, help=text)
    add("--validation-jobs", type=count, metavar="N", help="in each of 10 replications (default: to suit the scenario)")
    add("--workers", type=count, help="threads (default: one to a core)")
    add("--out", required=True, metavar="DIR", help="the folder to write to")
    add("--name", help="of the agent's run in TensorBoard (default: the agent's kind)")
    add("--charts", metavar="DIR", help="the folder to chart in, which several runs may share (default: --out)")
    again = command.add_mutually_exclusive_group()
    again.add_argument("--force", action="store_true", help="replace earlier output in that folder")
    again.add_argument("--resume", action="store_true", help="go on from that folder's last checkpoint")
    add_json(command)
    # Abbreviations that --set, --workers and --name would make ambiguous.
    add("--n", dest="score", action="store_const", const=False, help=SUPPRESS)
    add("--se", dest="seed", type=count, help=SUPPRESS)
    add("--w", dest="warm_start", default=SUPPRESS, help=SUPPRESS)
