"""Several policies on the same jobs."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from ..analytic import Policy, make_policy
from ..analytic.catalogue import catalogue, is_policy_name
from ..envs import NotApplicable, Result, Scenario
from ..envs.simulator import PolicyLike
from .plugins import is_import_path, load_plugin


def build_any(scenario: Scenario, spec: str) -> PolicyLike:
    """What `--policy` means: a user's import path, an agent's folder, or a named policy."""
    if is_import_path(spec):
        return load_plugin(spec, scenario)
    if is_folder(spec):
        from ..agents import load_agent

        return load_agent(spec, scenario)
    return make_policy(spec, scenario)


def build_policies(scenario: Scenario, specs: Sequence[str]) -> list[Any]:
    """A policy to each spec; with no specs, every named policy that applies."""
    if specs:
        return [build_any(scenario, spec) for spec in specs]
    return applicable_policies(scenario, [name for name, entry in catalogue().items() if entry.by_default])


def applicable_policies(scenario: Scenario, names: Sequence[str]) -> list[Policy]:
    policies = []
    for name in names:
        with suppress(NotApplicable):
            policies.append(make_policy(name, scenario))
    return policies


def is_folder(spec: str, seen_from: str | os.PathLike[str] = "") -> bool:
    """A policy's name wins over a folder of that name, if it is written as `list` shows it."""
    name = spec.partition(":")[0]
    is_path = os.sep in name or os.path.isdir(os.path.join(seen_from, spec))
    return is_path and not (name == name.strip().lower() and is_policy_name(name))


def rows(results: Sequence[tuple[str, Result]], reference: Result) -> list[dict[str, Any]]:
    """Plain data, with each cost's paired ratio to the reference."""
    table = []
    for name, result in results:
        ratio = result.ratio_to(reference)
        table.append(
            {"policy": name, **asdict(result), "ratio": ratio and ratio.value, "ratio_ci95": ratio and ratio.ci95}
        )
    return table
