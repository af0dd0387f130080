"""Several policies on the same jobs."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..agents import load_agent
from ..analytic import Policy, make_policy
from ..analytic.catalogue import catalogue
from ..envs import NotApplicable, Result, Scenario
from ..envs.simulator import PolicyLike
from .plugins import is_import_path, load_plugin


def build_policies(scenario: Scenario, specs: Sequence[str]) -> list[Policy]:
    """Named policies and agents' folders; with no specs, every named policy that applies."""
    if specs:
        return [load_agent(spec, scenario) if is_folder(spec) else make_policy(spec, scenario) for spec in specs]
    return applicable_policies(scenario, [name for name, entry in catalogue().items() if entry.by_default])


def applicable_policies(scenario: Scenario, names: Sequence[str]) -> list[Policy]:
    policies = []
    for name in names:
        try:
            policies.append(make_policy(name, scenario))
        except NotApplicable:
            continue
    return policies


def build_any(scenario: Scenario, spec: str) -> PolicyLike:
    """A named policy, an agent's folder, or a user's import path."""
    return load_plugin(spec, scenario) if is_import_path(spec) else build_policies(scenario, [spec])[0]


def is_folder(spec: str, seen_from: str | os.PathLike[str] = "") -> bool:
    name = spec.partition(":")[0]
    return name not in catalogue() and (os.path.isdir(os.path.join(seen_from, spec)) or os.sep in name)


def rows(results: Sequence[tuple[str, Result]], reference: Result) -> list[dict[str, Any]]:
    """Plain data, with each cost's paired ratio to the reference."""
    table = []
    for name, result in results:
        ratio = result.ratio_to(reference)
        table.append(
            {"policy": name, **asdict(result), "ratio": ratio and ratio.value, "ratio_ci95": ratio and ratio.ci95}
        )
    return table
