"""`dispatchgym advise`: which setting to use on a log."""

import sys
import textwrap
from argparse import Namespace

from ...envs.errors import printable
from ..advising import advise, wording
from ..advising.calibration import require_named_servers
from ..advising.findings import Findings
from ..advising.output import PAGE
from .log_options import replay_scenario
from .output import progress_bar, show_json, show_table

_SETTINGS = (
    *("speed", "slots", "contention", "dispatchers", "hold", "proxy", "refresh", "today", "sizes"),
    *("goal", "steps", "seed", "force"),
)
_MOST_SERVERS = 16  # that the terminal lists


def run(options: Namespace) -> None:
    """Compare the settings on the log that `options` name, write the page, and print the advice."""
    log = replay_scenario(options, options.split)
    if options.servers is None:
        assert log.trace is not None
        require_named_servers(log.trace)
    with progress_bar("fitting and comparing") as progress:
        found = advise(log, options.out, progress=progress, **{name: getattr(options, name) for name in _SETTINGS})
    if options.json:
        for warning in found.warnings:
            print(printable(warning, keep="\n"), end="\n\n", file=sys.stderr)
        show_json(found.to_dict())
    else:
        _tell(found)


def _say(text: str) -> None:
    print(printable(text, keep="\n"))


def _tell(found: Findings) -> None:
    """The answer and the recipe, and then the doubts and the evidence."""
    _say(wording.headline(found))
    for product, block in wording.blocks(found).items():
        if product != "Python" or not found.recipes:
            _say(f"\nIn {product}:\n\n{textwrap.indent(block, '    ')}")
    for warning in found.warnings:
        prose, line = wording.line_apart(warning)
        _say(f"\n{prose}\n\n    {line}" if line else f"\n{prose}")
    if figures := wording.comparison(found):
        show_table(("", "mean latency (95% interval)", "99th percentile"), figures)
    if found.trusted:
        for line in wording.answer(found):
            _say(line)
        header, *servers = wording.fleet_table(found)
        show_table(header, servers[:_MOST_SERVERS])
        if len(servers) > _MOST_SERVERS:
            print(f"The page lists all {len(servers):,} servers.")
        _say("\n- ".join(["Assumed:", *found.assumptions]))
        if found.agent["note"]:
            _say(found.agent["note"])
    _say(f"{'The evidence' if found.trusted else 'What was read'}: {found.out / PAGE}")
