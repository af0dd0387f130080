"""The page of advice: one HTML file that needs nothing else."""

import shlex
from pathlib import Path

import jinja2

from ...analytic import Policy
from ...analytic.catalogue import find_entry, is_policy_name
from ..workload.doubts import statement
from . import plots, wording
from .findings import SCENARIO, Findings, Standing
from .recipes import BALANCERS, configurations, python_lines


def _meaning(standing: Standing) -> str:
    if standing.name in BALANCERS:
        return BALANCERS[standing.name].meaning
    return find_entry(standing.spec).summary if is_policy_name(standing.spec) else "a rule learned from logged jobs"


def render(found: Findings, winner: Policy) -> str:
    """The page's text. `winner` is the built policy of `found.use`."""
    scenario, use, today, check = found.scenario, found.use, found.today, found.check
    assert scenario.trace is not None
    saved, changes = found.out / SCENARIO, use is not today
    curves = {f"today: {today.name}": today.latencies} | ({f"advised: {use.name}": use.latencies} if changes else {})
    policies = [word for spec in dict.fromkeys((today.spec, use.spec)) for word in ("--policy", spec)]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        found=found,
        words=wording,
        meaning=_meaning,
        log=Path(scenario.trace.path).name,
        statement=statement(scenario.trace),
        changes=changes,
        gains=plots.gains(found) if len(found.standings) > 1 else None,
        curves=plots.percentiles(curves),
        fit=check and plots.percentiles({"logged": check.logged, "replayed by the model": check.replayed.ravel()}),
        configurations=configurations(use.spec),
        python=python_lines(use.spec, winner, scenario, saved) if changes else None,
        command=shlex.join(["dispatchgym", "bench", str(saved), *policies]),
    )
