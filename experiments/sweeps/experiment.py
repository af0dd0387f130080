"""An experiment file, and the scenarios that it sweeps."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ...envs import InputError, Scenario
from ...envs.loading import load_scenario
from ...envs.model import Count, Model
from ...envs.simulator import DEFAULT_JOBS, DEFAULT_REPS, MAX_REPS
from ...envs.toml import read_toml

MAX_CELLS = 100_000
Seed = Annotated[int, Field(ge=0, lt=2**32, strict=True)]
Point = dict[str, float | int | str | bool]


class Training(Model):
    """A PPO agent, trained once for each seed at each point."""

    name: str = "ppo"
    warm_start: str = "fpi"
    steps: Count = 2_000_000
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)


class Experiment(Model):
    name: str
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)]
    policies: Annotated[tuple[str, ...], Field(min_length=1)]
    agents: tuple[Training, ...] = ()
    reference: str | None = None
    sweep: dict[str, Annotated[tuple[bool | int | float | str, ...], Field(min_length=1)]] = Field(default_factory=dict)
    jobs: Count = DEFAULT_JOBS
    reps: Annotated[Count, Field(le=MAX_REPS)] = DEFAULT_REPS
    seed: Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        lists: dict[str, tuple[object, ...]] = {"policies and agents": (*self.policies, *(a.name for a in self.agents))}
        lists |= {f"sweep.{key}": values for key, values in self.sweep.items()}
        lists |= {f"the seeds of {agent.name}": agent.seeds for agent in self.agents}
        for what, values in lists.items():
            if len(set(values)) < len(values):
                raise ValueError(f"{what}: one is given twice")
        if self.baseline not in self.policies:
            raise ValueError(f"the reference {self.reference} is not among the policies")
        cells = len(self.scenarios) * math.prod(map(len, self.sweep.values()))
        cells *= len(self.policies) + sum(len(agent.seeds) for agent in self.agents)
        if cells > MAX_CELLS:
            raise ValueError(f"there are {cells:,} cells; the limit is {MAX_CELLS:,}")
        return self

    @property
    def baseline(self) -> str:
        """The policy that ratios refer to."""
        return self.reference or ("lwl" if "lwl" in self.policies else self.policies[0])

    def points(self, folder: Path) -> Iterator[tuple[Scenario, Point]]:
        """Each scenario at each combination of the swept values."""
        bases = [load_scenario(folder / s if (folder / s).is_file() else s) for s in self.scenarios]
        if len({base.name for base in bases}) < len(bases):
            raise InputError("two scenarios have the same name; give each its own")
        for base, values in itertools.product(bases, itertools.product(*self.sweep.values())):
            point = dict(zip(self.sweep, values, strict=True))
            yield _changed(base, point), point


def load_experiment(path: Path) -> Experiment:
    return Experiment.parse({"name": path.stem, **read_toml(path)}, str(path))


def label(name: str, point: Point) -> str:
    return ", ".join([name, *(f"{key}={value}" for key, value in point.items())])


def _changed(base: Scenario, point: Point) -> Scenario:
    data = base.to_dict()
    for key, value in point.items():
        if key == "load":
            data.get("arrivals", {}).pop("rate", None)
            key = "arrivals.load" if base.trace is None else "trace.load"
        *path, last = key.split(".")
        node: Any = data
        try:
            for step in path:
                node = node[int(step) if isinstance(node, list) else step]
            node[int(last) if isinstance(node, list) else last] = value
        except (LookupError, TypeError, ValueError):
            raise InputError(f'sweep: {base.name} has no {key}; write a path such as "servers.0.count"') from None
    return Scenario.parse(data, label(base.name, point))
