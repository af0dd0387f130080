"""Several policies on the same jobs."""

import os
import threading
from collections.abc import Collection, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from threadpoolctl import threadpool_limits

from ..agents.saving.agent import UNTRAINED, policy_from
from ..analytic import Policy, make_policy
from ..analytic.catalogue import catalogue
from ..envs import NotApplicable, Result, Scenario
from ..envs.engine import SystemBuilder
from ..envs.errors import check_count
from ..envs.simulation.simulator import PolicyLike
from .plugins import is_import_path, load_plugin

_SEARCHED = "optimal", "card", "dice", "toll"  # longest first; their time goes to compiled code, outside the GIL


def build_any(scenario: Scenario, spec: str) -> PolicyLike:
    """What `--policy` means: a user's import path, an agent's folder, or a named policy."""
    if is_import_path(spec):
        return load_plugin(spec, scenario)
    return policy_from(spec, scenario)


def build_policies(scenario: Scenario, specs: Sequence[str], workers: int | None = None) -> list[Any]:
    """A policy to each spec; with no specs, every named policy that applies, built on up to `workers` threads."""
    if specs:
        return [build_any(scenario, spec) for spec in specs]
    names = [spec for entry in catalogue().values() for spec in entry.unnamed_specs(scenario)]
    return build_named(scenario, names, check_count("workers", (os.cpu_count() or 1) if workers is None else workers))


def build_named(scenario: Scenario, names: Sequence[str], workers: int) -> list[Policy]:
    """Those of `names` that apply, in their order. The slow ones are built on up to `workers` threads."""
    # Each tuner would read a trace for itself, and only sizes that are seen bring more than one search.
    slow = _SEARCHED if workers > 1 and scenario.trace is None and scenario.observe == "sizes" else ()
    # The quick ones go first and alone: they import scipy's parts, which two threads cannot safely do at once.
    policies = applicable_policies(scenario, [name for name in names if name not in slow])
    if slow:
        policies += _side_by_side(scenario, [name for name in slow if name in names], workers)
    return sorted(policies, key=lambda policy: names.index(policy.name))


def _side_by_side(scenario: Scenario, names: Sequence[str], workers: int) -> list[Policy]:
    """`applicable_policies` on threads. They are daemons, since a pool would make Ctrl-C wait for a whole search."""
    SystemBuilder(scenario)  # pydantic completes a class on first use, which is not safe on threads either
    futures: dict[str, Future[list[Policy]]] = {name: Future() for name in names}
    waiting = iter(names)

    def work() -> None:
        for name in waiting:
            try:
                futures[name].set_result(applicable_policies(scenario, [name]))
            except BaseException as error:
                futures[name].set_exception(error)

    with threadpool_limits(1, "blas"):  # its idle threads spin
        for _ in names[:workers]:
            threading.Thread(target=work, daemon=True).start()
        return [policy for future in futures.values() for policy in future.result()]


def applicable_policies(scenario: Scenario, names: Sequence[str]) -> list[Policy]:
    """The named policies built for the scenario, in order, leaving out those that do not apply."""
    policies = []
    for name in names:
        with suppress(NotApplicable):
            policies.append(make_policy(name, scenario))
    return policies


def rows(results: Sequence[tuple[str, Result]], reference: Result) -> list[dict[str, Any]]:
    """Plain data, with each cost's paired ratio to the reference."""
    table = []
    for name, result in results:
        ratio = result.ratio_to(reference)
        paired = {"ratio": ratio and ratio.value, "ratio_ci95": ratio and ratio.ci95}
        row = {"policy": name, **asdict(result), **paired, "ratio_note": ratio.note if ratio else ""}
        if result.in_blocks:
            row |= {"ends": result.ends, "ratio_ends": ratio and ratio.ends}
        table.append(row)
    return table


def noting_untrained(rows: Sequence[dict[str, Any]], names: Collection[str]) -> list[dict[str, Any]]:
    """The rows of a comparison, where the note of each policy in `names` begins by saying that it is untrained."""
    return [
        row | {"note": ". ".join(filter(None, (UNTRAINED, row["note"])))} if row["policy"] in names else row
        for row in rows
    ]
