"""What `bench` does: policies, given by name, are built and then scored against a reference."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

from ..agents.saving.agent import selected_step
from ..analytic import Policy
from ..envs import InputError, Result, Scenario, simulate
from .comparison import build_policies, noting_untrained, rows
from .plugins import is_import_path, users_code

_REFERENCES = "lmetric", "lwl"


class Contest:
    """The policies of `specs`, as `--policy` takes them, built for `scenario`; with no specs, all that apply.

    Ratios refer to `reference`, by default lmetric, lwl or else the first. It works on up to `workers` threads.
    """

    def __init__(
        self, scenario: Scenario, specs: Sequence[str], reference: str | None = None, workers: int | None = None
    ) -> None:
        built = build_policies(scenario, specs, workers)
        names = specs or [policy.name for policy in built]
        self.scenario, self.workers, self.policies = scenario, workers, list(zip(names, built, strict=True))
        self.reference = reference or next((name for name in _REFERENCES if name in names), names[0])
        if self.reference not in names:
            raise InputError(f"--reference {self.reference} is not among the policies: {', '.join(names)}")

    def score(
        self, progress: Callable[[float], None], **settings: Any
    ) -> tuple[list[dict[str, Any]], list[tuple[str, Result]]]:
        """A row of plain data to each policy, and the results by name. `progress` and `settings` go to `simulate`."""
        results = []
        for name, policy in self.policies:
            with users_code(f"{name} failed") if is_import_path(name) else nullcontext():
                result = simulate(self.scenario, policy, workers=self.workers, progress=progress, **settings)
            results.append((name, result))
        table = rows(results, dict(results)[self.reference])
        for row, (_, policy) in zip(table, self.policies, strict=True):
            if isinstance(policy, Policy) and (search := str(policy.details.get("search", ""))) not in row["note"]:
                row["note"] = "; ".join(filter(None, (search, row["note"])))
            if isinstance(policy, Policy) and "settings" in policy.details and self.scenario.llm:
                row |= {"settings": policy.details["settings"], "tuned": bool(policy.details.get("tuned"))}
        untrained = [name for name, policy in self.policies if selected_step(policy) == 0]
        return noting_untrained(table, untrained), results
