"""The policies that this dispatcher could run: named ones, and an agent that is trained here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents import load_agent
from ...agents.search import auto
from ...analytic import Policy
from ...analytic.catalogue import catalogue
from ...envs import InputError, NotApplicable, Scenario
from ...envs.engine.guards import require_fit
from ..comparison import applicable_policies, build_any
from ..training import train
from .recipes import BALANCERS

AGENT = "trained agent"
_LEARNER, _BUDGET = auto.LEARNER, 0.4  # the share of its default steps that it gets


@dataclass(frozen=True)
class Rival:
    """A policy, the name that it is shown under, and what `bench --policy` takes for it."""

    name: str
    spec: str
    policy: Policy

    def built_for(self, scenario: Scenario) -> Policy | None:
        """The same policy built anew for another scenario; None if it cannot run there."""
        try:
            policy = build_any(scenario, self.spec)
            require_fit(policy, scenario)
        except NotApplicable:
            return None
        return policy if isinstance(policy, Policy) else None

    def moved_to(self, scenario: Scenario) -> Policy | None:
        """As it was built, for a world that it does not expect; if it would misread that, built anew."""
        try:
            require_fit(self.policy, scenario)
        except NotApplicable:
            return self.built_for(scenario)
        return self.policy


def todays_rival(scenario: Scenario, spec: str) -> Rival:
    """The policy that `--today` names, built for the scenario. It must be a named policy or an agent."""
    try:
        policy = build_any(scenario, spec)
    except NotApplicable as error:
        cure = "" if scenario.observe == "sizes" else "; if the dispatcher knows the sizes, add --sizes known"
        raise NotApplicable(f"--today: {error}{cure}") from None
    if not isinstance(policy, Policy):
        raise InputError(f"--today {spec} is a Python function; name a policy from `dispatchgym list`, or an agent")
    return Rival(spec, spec, policy)


def named_rivals(scenario: Scenario) -> list[Rival]:
    """The named policies that apply, without those of the kind "best possible".

    The balancers first. A policy that reads what the dispatcher cannot see refuses the scenario by itself.
    """
    names = [
        name for name, entry in catalogue().items() if entry.runs_unnamed(scenario) and entry.kind != "best possible"
    ]
    ordered = list(dict.fromkeys([*BALANCERS, *names]))
    return [Rival(policy.name, policy.name, policy) for policy in applicable_policies(scenario, ordered)]


def trained_rival(
    scenario: Scenario, folder: Path, steps: int | None, seed: int, progress: Callable[[float], None]
) -> tuple[Rival | None, dict[str, Any]]:
    """An agent trained into `folder` on the early jobs, if it is more than its warm start, and what became of it."""
    steps = steps or int(_BUDGET * _LEARNER.default_steps(scenario))
    try:
        report = train(scenario, folder, steps=steps, seed=seed, progress=progress, agent=_LEARNER, score=False)
    except InputError as error:
        return None, {"note": f"No agent was trained, as the learner refused ({error})."}
    if report["interrupted"]:
        raise KeyboardInterrupt
    facts = {key: report[key] for key in ("agent", "warm_start", "trained_steps")}
    if not report["steps"]:
        return None, facts | {
            "note": f"An agent was trained, but did no better than its start, {report['warm_start']}."
        }
    return Rival(AGENT, str(folder), load_agent(folder, scenario)), facts | {"note": ""}
