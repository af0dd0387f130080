"""Arguments that several commands take."""

from argparse import ArgumentParser

LOG_SETTINGS = {
    "time": 'the column of arrival times, or "End - Duration"; a format that is known needs none',
    "size": 'a column, a gap ("End - Start"), a sum ("0.1 * a + b") or a product ("a * b")',
    "weight": "what multiplies a job's cost, written like --size",
    "estimate": "the size that the dispatcher sees, written like --size",
    "latency": "how long each job took, written like --size: seconds, or the unit that ends the column's name",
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
    "spread": "where times are rounded: spread the jobs over this many seconds after theirs",
}


def count(text: str) -> int:
    """A whole number, also written as 1e6."""
    if text.isdigit():
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def add_scenario(command: ArgumentParser) -> None:
    """Give `command` the positional argument that names a scenario's file, or a built-in one."""
    command.add_argument("scenario", help="a TOML file, or a built-in name")


def add_json(command: ArgumentParser) -> None:
    """Give `command` the flag `--json`, for output that a program reads."""
    command.add_argument("--json", action="store_true", help="print one JSON object")


def add_log_options(command: ArgumentParser) -> None:
    """How to read a log, and the servers to put it on."""
    command.add_argument("file", help="an access log, a load test's results or a table of jobs; it may be packed")
    command.add_argument(
        "more_files", nargs="*", metavar="file", default=[], help="the log's other files, if it was rotated"
    )
    for name, text in LOG_SETTINGS.items():
        command.add_argument(f"--{name.replace('_', '-')}", help=text)
    command.add_argument(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep these rows, or with != the others; may be repeated",
    )
    command.add_argument(
        "--skip-bad-rows", action="store_true", help="drop the rows that cannot be read, and count them"
    )
    command.add_argument("--servers", type=int, help="how many")
    command.add_argument(
        "--speed",
        type=float,
        help="the size that each server does in a second (default: 1, or 1000 for sizes in ms, and so on)",
    )
    command.add_argument("--load", type=float, help="speed up or slow down the arrivals to this load")
    command.add_argument("--force", action="store_true", help="replace an existing output file")
    add_json(command)
