"""Each command's arguments. Only the standard library is imported, so that --help is instant."""

import os
from argparse import SUPPRESS, ArgumentParser
from collections.abc import Callable
from typing import NamedTuple

__path__: list[str] = []  # it was a package, and Python asks envs/moved.py only for the modules of one

LOG_SETTINGS = {
    "time": 'the column of arrival times, or "End - Duration"; a known format needs none',
    "size": 'a column, a gap ("End - Start"), a sum ("0.1 * a + b") or a product ("a * b")',
    "weight": "what multiplies a job's cost, written like --size",
    "estimate": "the size that the dispatcher sees, written like --size",
    "latency": "how long each job took, written like --size: seconds, or the unit that ends the column's name",
    "server": "the column that names each job's server; advise and fit find it in a proxy's own log",
    "time_kind": "moments, or gaps if each time counts from the job before",
    "log_format": "the format string of an nginx, Apache, HAProxy or Envoy log that is not a standard one",
    "time_unit": "of numeric times: s, ms, us, ns, min, h or d",
    "size_unit": "of sizes that are durations written as plain numbers: s, ms, us, ns, min, h or d",
    "format": "such as csv, json, swf, sacct, nginx, apache or haproxy (default: told from the content)",
    "encoding": "a code page, such as cp1251",
    "decimal": '"." or ","',
    "date_order": "dmy, mdy or ymd",
    "duration": "how to read 01:30: mm:ss or hh:mm",
    "timezone": "of dates that name none, such as Europe/Oslo",
    "since": "leave out earlier jobs: a date, or seconds after the first job",
    "until": "leave out the jobs from this moment on",
    "spread": "where times are rounded: delay each job at random by up to this many seconds",
}
# Those that a log of requests to a language model has a use for, and its own.
REQUEST_SETTINGS = {
    "prompt": "the column of the prompts' tokens, in a log of requests to a language model (default: found)",
    "blocks": "the column that lists the ids of each prompt's blocks of 512 tokens (default: found with the prompts)",
    "size": "the column of the outputs' tokens (default: found)",
} | {
    name: LOG_SETTINGS[name]
    for name in (
        *("time", "time_kind", "time_unit", "format", "encoding", "decimal", "date_order", "timezone"),
        *("since", "until", "spread"),
    )
}
REQUEST_OPTIONS = "servers", "load", "replica", "goal", "split", *REQUEST_SETTINGS, "where", "skip_bad_rows"


def count(text: str) -> int:
    """A whole number, also written as 1e6."""
    if text.isdigit():
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def _add_scenario(command: ArgumentParser) -> None:
    command.add_argument("scenario", help="a TOML file, or a built-in name")


def _add_json(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _add_reading(add: Callable[..., object], settings: dict[str, str]) -> None:
    for name, text in settings.items():
        add(f"--{name.replace('_', '-')}", help=text)
    add(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep these rows, or with != the others; may be repeated",
    )
    add("--skip-bad-rows", action="store_true", help="drop the rows that cannot be read, and count them")


def _add_log_options(command: ArgumentParser) -> None:
    """How to read a log, and the servers to put it on."""
    command.add_argument("file", help="an access log, a load test's results or a table of jobs; it may be compressed")
    command.add_argument(
        "more_files", nargs="*", metavar="file", default=[], help="the log's other files, if it was rotated"
    )
    _add_reading(command.add_argument, LOG_SETTINGS)
    command.add_argument("--servers", type=int, help="how many, if the log does not name them")
    # Abbreviations that --server would make ambiguous.
    command.add_argument("--ser", "--serv", "--serve", dest="servers", type=int, help=SUPPRESS)
    command.add_argument(
        "--speed",
        type=float,
        help="the size that each server does in a second (default: 1, or 1000 for sizes in ms, and so on)",
    )
    command.add_argument("--load", type=float, help="speed up or slow down the arrivals to this load")
    command.add_argument("--force", action="store_true", help="replace an existing output file")
    _add_json(command)


def _add_fleet_options(command: ArgumentParser) -> None:
    """What the user knows of the logged system. Each is None if it is to be found."""
    add = command.add_argument
    add("--slots", type=count, help="the jobs that a server works on at once (default: fitted, or 1)")
    add("--contention", type=float, help="how much those slow each other, from 0 to 1 (default: fitted, or 0)")
    add("--dispatchers", type=count, help="the proxies that share the jobs (default: as the routing shows, or 1)")
    add("--hold", type=count, help="the most jobs that a proxy now sends a server at once (default: as the log shows)")
    add("--today", metavar="POLICY", help="the policy that made the log (default: as the routing shows, or rr)")


def _add_folder(command: ArgumentParser, text: str = "the folder to write to") -> None:
    command.add_argument("--out", metavar="DIR", help=text)
    command.add_argument("--force", action="store_true", help="replace earlier output in that folder")


def _demo(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--out", metavar="DIR", default="runs/demo", help="the folder to write (default: runs/demo)")
    add("--steps", type=count, help="jobs that each agent learns from (default: 49,152)")
    add("--workers", type=int, help="1 keeps it to one core")
    add("--force", action="store_true", help="replace an earlier demo in that folder")
    _add_json(command)


def _bench(command: ArgumentParser) -> None:
    add = command.add_argument
    add("scenario", help="a TOML file or a built-in name; or, with --servers, a log of requests to a language model")
    add("more_files", nargs="*", metavar="file", default=[], help="the log's other files")
    add(
        "--policy",
        action="append",
        default=[],
        help="NAME, NAME:key=value,..., an agent's folder or FILE.py:FUNCTION; repeat it (default: all that apply)",
    )
    add("--reference", help="the policy that ratios refer to (default: lmetric on replicas, lwl, or the first)")
    add("--jobs", type=count, help="per replication (default: 200,000, or 50,000 on replicas; at least 500 per server)")
    add("--reps", type=count, help="replications (default: 10)")
    add("--warmup", type=count, help="unscored jobs before each (default: a tenth of --jobs)")
    add("--workers", type=count, help="threads (default: one per core)")
    add("--seed", type=count, default=0, help="the random seed (default: 0)")
    _add_folder(command)
    _add_json(command)
    add("--servers", type=count, help="the replicas that serve the log's requests")
    add("--load", type=float, help="speed up or slow down the log's arrivals to this load")
    add("--replica", action="append", default=[], metavar="KEY=VALUE", help="a key of servers.llm; repeat it")
    add("--goal", choices=["sojourn", "first-token"], help="the delay to lower at replicas (default: sojourn)")
    add("--split", type=float, help="the early share of the log, on which routers are tuned (default: 0.5)")
    _add_reading(add, REQUEST_SETTINGS)
    # Abbreviations that the flags for a log would make ambiguous.
    add("--p", dest="policy", action="append", default=SUPPRESS, help=SUPPRESS)
    add("--s", "--se", dest="seed", type=count, default=SUPPRESS, help=SUPPRESS)
    add("--rep", dest="reps", type=count, help=SUPPRESS)
    add("--f", "--fo", "--for", dest="force", action="store_true", help=SUPPRESS)


def _score(command: ArgumentParser) -> None:
    add = command.add_argument
    add(
        "policy",
        nargs="?",
        help="a name, FILE.py:FUNCTION, an agent's folder, a folder with one for each scenario, or a quoted path with "
        "{scenario} in it, and * for several training seeds (default: show the published results alone)",
    )
    add("--suite", help="core, which is the one to quote; or v1, v2 or v3 (default: v1, or v3 with --scenario)")
    add("--track", choices=["steps", "model"], help="compare with agents that only step, or that may use the model")
    add("--scenario", action="append", help="only this scenario of the suite; may be repeated")
    add("--name", help="what the tables call the policy")
    add("--wrapper", metavar="FILE.py:NAME", help="a function from an environment to the wrapped one")
    add("--against", action="append", metavar="POLICY", help="a rival's column; may be repeated")
    add("--reps", type=count, default=20, help="run only this many of the 20 replications")
    add("--jobs", type=count, help="per replication; the rivals are then simulated again")
    add("--workers", type=count, help="threads (default: one per core)")
    _add_folder(command, "the folder to write CSV, JSON, Markdown and LaTeX to")
    _add_json(command)


def _generate(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--count", type=count, default=14, help="how many scenarios (default: 14)")
    add("--seed", type=count, default=0, help="another seed gives other scenarios (default: 0)")
    add("--family", action="append", help="such as plain, deadlines or dispatchers; may be repeated (default: all)")
    add("--for-tuning", action="store_true", help="draw from a separate random stream, to tune on")
    add("--out", required=True, metavar="DIR", help="the folder for the TOML files, one per scenario")
    add("--force", action="store_true", help="replace files of the same names")
    _add_json(command)


def _solve(command: ArgumentParser) -> None:
    _add_scenario(command)
    add = command.add_argument
    add("--policy", required=True, help="NAME or NAME:key=value,...")
    add("--at", action="append", type=float, default=[], metavar="U", help="add the first server's value of backlog U")
    _add_json(command)


_AGENTS = (
    "auto, which chooses the learner and the warm start itself; ppo (the default), which plans as lspi does "
    "where it can, unless planning=false; lspi, which is model-based least-squares policy iteration distilled into a "
    "network; dqn, afterstate, search; "
    "a stock algorithm: a2c, sb3-ppo, sb3-dqn, qr-dqn, recurrent-ppo or trpo; "
    "or your own Learner as FILE.py:NAME or MODULE:NAME"
)


def _train(command: ArgumentParser) -> None:
    add = command.add_argument
    _add_scenario(command)
    add("--agent", help=_AGENTS)
    add(
        "--warm-start",
        default="auto",
        help="a policy, or none (default: the first that applies of fpi, bhulai, myopic, sed; "
        "dqn, lspi and ppo with no planner first try bands and fpi-sita, or on a stale view reckon)",
    )
    add("--steps", type=count, help="jobs to learn from, in all (default: the agent's own; 500,000 or more for ppo)")
    add("--seed", type=count, help="the random seed (default: 0)")
    add("--settings", metavar="FILE", help="the agent's hyperparameters, as a TOML file")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="one hyperparameter; repeat it")
    add("--baseline", action="append", metavar="P", help="as for bench --policy; repeat it (default: the usual)")
    scoring = command.add_mutually_exclusive_group()
    for flag, value, text in (
        ("--no-score", False, "skip the usual baselines, the test jobs and the decision map"),
        ("--score", True, "score a resumed run that began with --no-score"),
    ):
        scoring.add_argument(flag, dest="score", action="store_const", const=value, help=text)
    add("--last", action="store_true", help="keep the last checkpoint, and do not select the best")
    add("--validation-jobs", type=count, metavar="N", help="in each of 10 replications (default: to suit the scenario)")
    add("--workers", type=count, help="threads (default: one per core)")
    add("--out", required=True, metavar="DIR", help="the folder to write to")
    add("--name", help="of the agent's run in TensorBoard (default: the agent's kind)")
    add("--charts", metavar="DIR", help="the folder to chart in, which several runs may share (default: --out)")
    again = command.add_mutually_exclusive_group()
    again.add_argument("--force", action="store_true", help="replace earlier output in that folder")
    again.add_argument("--resume", action="store_true", help="go on from that folder's last checkpoint")
    _add_json(command)
    # Abbreviations that --set, --workers and --name would make ambiguous.
    add("--n", dest="score", action="store_const", const=False, help=SUPPRESS)
    add("--se", dest="seed", type=count, help=SUPPRESS)
    add("--w", dest="warm_start", default=SUPPRESS, help=SUPPRESS)


def _record(command: ArgumentParser) -> None:
    add = command.add_argument
    _add_scenario(command)
    add("--policy", required=True, help="NAME, NAME:key=value,..., an agent's folder or FILE.py:FUNCTION")
    add("--dataset", required=True, metavar="ID", help="a new id, such as dispatchgym/two-servers/fpi-v0")
    add("--episodes", type=count, help="how many (default: 100, or one of a whole log)")
    add("--episode-length", type=count, metavar="JOBS", help="jobs in each (default: 1,000, or a whole log)")
    add("--seed", type=count, default=0, help="the random seed (default: 0)")
    add("--out", metavar="DIR", help="the folder of datasets (default: MINARI_DATASETS_PATH, or ~/.minari/datasets)")
    _add_json(command)


def _trace(command: ArgumentParser) -> None:
    _add_log_options(command)
    command.add_argument("--plot", metavar="FILE", help="draw rate, load, burstiness and sizes (.png, .svg or .pdf)")
    for name in "prompt", "blocks":
        command.add_argument(f"--{name}", help=REQUEST_SETTINGS[name])
    command.add_argument("--p", dest="plot", help=SUPPRESS)  # which --prompt would make ambiguous


def _fit(command: ArgumentParser) -> None:
    add = command.add_argument
    _add_log_options(command)
    command.epilog = "A log with a latency and a server for each job is replayed on its own, fitted servers."
    add("--out", required=True, metavar="FILE", help="the scenario file to write")
    kind = command.add_mutually_exclusive_group()
    laws = ["empirical", "coxian", "exponential", "lognormal", "weibull", "pareto"]
    kind.add_argument("--law", choices=laws, help="the distribution of the sizes (default: empirical)")
    kind.add_argument("--replay", action="store_true", help="replay the log, in place of a model")
    add(
        "--arrivals",
        choices=["poisson", "gaps", "spells", "cycle", "auto"],
        help="poisson (the default), the log's gaps, random spells, a cycle of the log's rates, or auto: the nearest",
    )
    _add_fleet_options(command)
    add("--order", type=int, default=3, help="the phases of a Coxian distribution (default: 3)")
    add("--split", type=float, help="the early share of the jobs to fit on (with --replay: 0.5)")


def _advise(command: ArgumentParser) -> None:
    add = command.add_argument
    _add_log_options(command)
    command.epilog = "A proxy's own log needs only --out, if it has each request's latency and server."
    _add_fleet_options(command)
    add("--proxy", choices=["nginx", "haproxy", "envoy"], help="advise only what it can do (default: the log's own)")
    add("--refresh", type=float, default=0.0, help="seconds between looks at the servers (default: 0)")
    add("--sizes", choices=["known", "unknown"], default="unknown", help="to the dispatcher (default: unknown)")
    add("--goal", choices=["mean", "p99"], default="mean", help="the latency to lower (default: mean)")
    add("--split", type=float, default=0.5, help="the early share of the jobs, to choose on (default: 0.5)")
    add("--steps", type=count, help="the agent's training budget; 0 trains none")
    add("--seed", type=count, default=0, help="the random seed (default: 0)")
    add("--out", required=True, metavar="DIR", help="the folder to write to")


def _run(command: ArgumentParser) -> None:
    command.add_argument("experiment", help="a TOML file")
    command.add_argument("--out", required=True, metavar="DIR", help="the folder to write to, or to resume")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=os.cpu_count() or 1, help="processes (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    command.add_argument(
        "--redo",
        action="append",
        default=[],
        metavar="WHAT",
        help="compute stored cells again: a policy, a scenario, a point, POLICY@POINT, a cell's key or all; repeat it",
    )
    _add_json(command)


def _reproduce(command: ArgumentParser) -> None:
    command.add_argument("names", nargs="*", metavar="NAME", help="a name, or its first words (default: all)")
    action = command.add_mutually_exclusive_group(required=True)
    action.add_argument("--out", metavar="DIR", help="the folder to write to")
    action.add_argument("--list", action="store_true", help="show the names")
    command.add_argument("--effort", type=float, default=1.0, help="scales the jobs and points (default: 1)")
    command.add_argument("--force", action="store_true", help="replace earlier output in that folder")


class Command(NamedTuple):
    """A command of `dispatchgym`."""

    help: str
    add_arguments: Callable[[ArgumentParser], None]
    function: str  # MODULE.NAME in this package, which is imported only once the command is chosen


COMMANDS = {
    "demo": Command(
        "train cold PPO, warm PPO and the afterstate agent, and compare them with the baselines",
        _demo,
        "train.run_demo",
    ),
    "list": Command("show the built-in scenarios and the policies", _add_json, "commands.listing"),
    "bench": Command("simulate policies on the same jobs", _bench, "commands.bench"),
    "score": Command("score a policy on a suite, beside the published results", _score, "commands.score"),
    "generate": Command("write random scenarios, which nobody has tuned for", _generate, "generate.run"),
    "solve": Command("compute a policy's cost without simulation", _solve, "commands.solve"),
    "train": Command("train an agent, and compare it with the baselines", _train, "train.run"),
    "record": Command("record a policy's episodes as a Minari dataset", _record, "train.record"),
    "trace": Command("describe the arrivals and sizes in a log", _trace, "trace.run"),
    "fit": Command("write a scenario that models a log, or replays it", _fit, "fit.run"),
    "advise": Command("say which setting to use on a log, and write a page with the evidence", _advise, "advise.run"),
    "run": Command("run an experiment file, or resume it", _run, "run.run"),
    "reproduce": Command("compute the papers' tables and figures again", _reproduce, "reproduce.run"),
}


def parser() -> ArgumentParser:
    """The whole command line. What it parses has `command`, a key of `COMMANDS`."""
    root = ArgumentParser(prog="dispatchgym", description="Compare, solve and learn dispatching policies.")
    commands = root.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        command.add_arguments(commands.add_parser(name, help=command.help))
    return root
