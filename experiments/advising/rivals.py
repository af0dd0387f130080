"""A policy with its weights and its hold, as a dispatcher would run it; and an agent that is trained here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...agents.search import auto
from ...analytic import Policy
from ...analytic.books import needs_books, on_books
from ...envs import InputError, NotApplicable, Scenario
from ...envs.engine.guards import require_fit
from ..comparison import build_any
from ..training import train
from .recipes import Setting

AGENT = "trained agent"
MOST_JOBS = 100_000  # of each part of the log
_LEARNER, _BUDGET = auto.LEARNER, 0.4  # the share of its default steps that it gets


@dataclass(frozen=True)
class Rival:
    """One way to dispatch.

    Attributes:
        name: What it is shown as.
        spec: What `bench --policy` takes for it.
        policy: The built policy, on a dispatcher's books if it reads the work at the servers.
        hold: The `dispatcher.hold` under which it runs.
        setting: What a proxy is told, if it is a setting of one.
        offered: Whether the user could deploy it, so that it may be advised.
        keeps_books: Whether it reckons the servers' work from the jobs' sizes and their ends.
    """

    name: str
    spec: str
    policy: Policy
    hold: int | None = None
    setting: Setting | None = None
    offered: bool = True
    keeps_books: bool = False

    def built_for(self, scenario: Scenario) -> Policy | None:
        """The same policy built anew for another scenario; None if it cannot run there."""
        try:
            policy = build_any(scenario, self.spec)
            require_fit(policy, scenario)
            if not isinstance(policy, Policy):
                return None
            return _on_books(policy, scenario) if self.keeps_books else policy
        except NotApplicable:
            return None

    def moved_to(self, scenario: Scenario) -> Policy | None:
        """As it was built, for a world that it does not expect; if it would misread that, built anew."""
        if self.keeps_books and scenario.dispatcher.hold != self.hold:
            return self.built_for(scenario)
        try:
            require_fit(self.policy, scenario)
        except NotApplicable:
            return self.built_for(scenario)
        return self.policy

    def as_deployed(self, scenario: Scenario) -> "Rival":
        """The rival, seeing no more of the servers' work than a real dispatcher can reckon.

        Raises:
            NotApplicable: If it needs books, and none can be kept in this scenario.
        """
        if not needs_books(self.policy, scenario):
            return self
        return replace(self, policy=_on_books(self.policy, scenario), keeps_books=True)


def _on_books(policy: Policy, scenario: Scenario) -> Policy:
    """By default each dispatcher would get room for the whole log, of which only a part is replayed."""
    share = 2 * min(len(scenario.workload.sizes), MOST_JOBS) // scenario.dispatcher.count
    return on_books(policy, scenario, most_jobs=max(share, 1000))


def todays_rival(scenario: Scenario, spec: str) -> Rival:
    """The policy that `--today` names, built for the scenario. It must be a named policy or an agent."""
    try:
        policy = build_any(scenario, spec)
    except NotApplicable as error:
        cure = "" if scenario.observe == "sizes" else "; if the dispatcher knows the sizes, add --sizes known"
        raise NotApplicable(f"--today: {error}{cure}") from None
    if not isinstance(policy, Policy):
        raise InputError(f"--today {spec} is a Python function; name a policy from `dispatchgym list`, or an agent")
    return Rival(spec, spec, policy, scenario.dispatcher.hold)


def trained_rival(
    scenario: Scenario, folder: Path, steps: int | None, seed: int, progress: Callable[[float], None]
) -> tuple[Rival | None, dict[str, Any]]:
    """An agent trained into `folder` on the early jobs, if it is more than its warm start, and what became of it."""
    try:
        steps = steps or int(_BUDGET * _LEARNER.default_steps(scenario))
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
    try:
        rival = replace(todays_rival(scenario, str(folder)), name=AGENT).as_deployed(scenario)
    except NotApplicable as error:
        return None, facts | {"note": f"An agent was trained, but cannot be scored as it would be deployed ({error})."}
    return rival, facts | {"note": ""}
