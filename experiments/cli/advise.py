"""`dispatchgym advise`: which policy to use on a log."""

import sys
from argparse import Namespace

from ...envs import InputError
from ..advising import advise, wording
from ..advising.findings import PAGE
from .log_options import replay_scenario
from .output import progress_bar, show_json, show_table

_SETTINGS = "speed", "slots", "contention", "refresh", "today", "sizes", "goal", "steps", "seed", "force"


def run(options: Namespace) -> None:
    """Compare the policies on the log that `options` name, write the page, and print the advice, warnings first."""
    if options.servers is None:
        raise InputError("say how many servers share the jobs, with --servers")
    log = replay_scenario(options, options.split)
    with progress_bar("fitting, training and comparing") as progress:
        found = advise(log, options.out, progress=progress, **{name: getattr(options, name) for name in _SETTINGS})
    for warning in found.warnings:
        print(warning, end="\n\n", file=sys.stderr if options.json else sys.stdout)
    if options.json:
        show_json(found.to_dict())
        return
    print(wording.headline(found), *wording.answer(found), sep="\n")
    shown = [found.today] if found.use is found.today else [found.use, found.today]
    lines = [(row.name, wording.time_span(row.mean), wording.time_span(row.p99)) for row in shown]
    show_table(("policy", "mean latency (95% interval)", "99th percentile"), lines)
    print("Assumed:", *found.assumptions, sep="\n- ")
    if found.agent["note"]:
        print(found.agent["note"])
    print(f"The evidence, and what to change: {found.out / PAGE}")
