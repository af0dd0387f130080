"""The policies that an agent is charted and scored beside."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...agents.charts.curve import EVENTS
from ...agents.saving.agent import RECORD, selected_step
from ...agents.selection.validation import figures
from ...analytic import Policy, make_policy
from ...analytic.catalogue import is_policy_name
from ...envs import InputError, Result, Scenario
from ...envs.scenario.records import read_record
from ..comparison import build_any
from ..plugins import is_import_path, users_code

Run = Callable[[Any], Result]


def shown_in(folder: Path) -> list[str]:
    """The named policies in a folder's test and charts, for a checkpoint that does not list its baselines."""
    names = []
    with suppress(InputError, LookupError, TypeError):
        names = [str(row["policy"]) for row in read_record(folder / RECORD, "agent")["results"]]
    names = names or [run.name.replace("_", ":", 1) for run in sorted((folder / EVENTS).glob("*"))]
    return [name for name in names if is_policy_name(name)]


class Baselines:
    """The `usual` ones that apply, those `named` now, those of the run that is resumed, and the warm start.

    The `named` are names, agents' folders or import paths, and must all apply. `known` has the figures of each by name,
    and is kept up to date. `reserved` has the names of the agent's own rows.
    One of an earlier run that cannot be built again keeps its figures: a stored file never says what code to run, and
    an agent's folder may be gone.
    """

    def __init__(
        self,
        scenario: Scenario,
        start: Policy | None,
        usual: Sequence[str],
        named: Sequence[str],
        known: dict[str, dict[str, Any]],
        reserved: Sequence[str],
    ) -> None:
        self.known, own = known, {start.name: start} if start else {}
        self.policies: dict[str, Any] = {}
        for name in (name for name in usual if name not in own):
            with suppress(InputError):  # it does not apply, or a chart's folder has lost a part of its options
                self.policies[name] = make_policy(name, scenario)
        for spec in named:
            name = os.path.join(os.curdir, spec) if spec in reserved and os.path.isdir(spec) else spec
            self.policies[name] = own.get(spec) or build_any(scenario, spec)
        for name in [name for name in known if name not in self.policies and name not in own]:
            with suppress(InputError):
                if not is_import_path(name):
                    self.policies[name] = build_any(scenario, name)
            if name not in self.policies:
                print(f"{name} keeps its earlier figures; to run it again, name it with --baseline.", file=sys.stderr)
        self.policies |= own

    @property
    def untrained(self) -> list[str]:
        """Those that are saved agents at step 0."""
        return [name for name, policy in self.policies.items() if selected_step(policy) == 0]

    def _result(self, name: str, run: Run) -> Result:
        with users_code(f"{name} failed") if is_import_path(name) else nullcontext():
            return run(self.policies[name])

    def validate(self, run: Run) -> None:
        """Find each one's level, by a `run` on the validation jobs."""
        for name in self.policies:
            self.known[name] = {"test": None, **self.known.get(name, {}), **figures(self._result(name, run))}

    def test(self, run: Run, stream: str) -> dict[str, Result]:
        """The results by name, from a `run` on the test jobs, which `stream` names as a `Result` does."""
        results = {}
        for name, own in self.known.items():
            if name in self.policies:
                results[name] = self._result(name, run)
                own["test"] = asdict(results[name])
            elif own["test"]:
                results[name] = replace(Result(**own["test"]), stream=stream)
        return results
