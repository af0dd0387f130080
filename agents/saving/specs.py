"""From what a user wrote to a policy: a policy's name, an agent's folder, or the policy itself."""

import os

from ...analytic.catalogue import is_policy_name, make_policy
from ...envs.scenario import Scenario
from ...envs.simulation.simulator import PolicyLike
from .agent import load_agent


def is_folder(spec: str, seen_from: str | os.PathLike[str] = "") -> bool:
    """Whether `spec` means an agent's folder, relative to the folder `seen_from`.

    A policy's name wins over a folder of that name, if it is written as `list` shows it.
    """
    name = spec.partition(":")[0]
    is_path = os.sep in name or os.path.isdir(os.path.join(seen_from, spec))
    return is_path and not (name == name.strip().lower() and is_policy_name(name))


def policy_from(spec: str | os.PathLike[str] | PolicyLike, scenario: Scenario) -> PolicyLike:
    """The policy that `spec` means in this scenario. A `Path` to a folder is an agent, whatever its name."""
    if not isinstance(spec, str | os.PathLike):
        return spec
    text = os.fspath(spec)
    if is_folder(text) or (not isinstance(spec, str) and os.path.isdir(text)):
        return load_agent(text, scenario)
    return make_policy(text, scenario)
