"""An experiment file, and the scenarios that it sweeps."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from ...agents.stock.algorithms import stock_name
from ...envs import InputError, Scenario
from ...envs.files.toml import read_toml
from ...envs.scenario.loading import load_scenario, parse_written
from ...envs.settings import Count, Model
from ...envs.simulation.simulator import DEFAULT_JOBS, DEFAULT_REPS, MAX_REPS
from ..suite import suite

MAX_CELLS = 100_000
_RATES = ("load", "arrivals.load", "arrivals.rate", "trace.load")
Seed = Annotated[int, Field(ge=0, lt=2**32, strict=True)]
Point = dict[str, float | int | str | bool]


def _flat(table: object) -> object:
    """TOML reads an unquoted `cost.tau` as a table within a table."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        inner = _flat(value)
        flat |= {f"{key}.{name}": x for name, x in inner.items()} if isinstance(inner, Mapping) else {key: value}
    return flat


Values = Annotated[tuple[bool | int | float | str, ...], Field(min_length=1)]
Sweep = Annotated[dict[str, Values], BeforeValidator(_flat), Field(default_factory=dict)]
# A hyperparameter may be a list itself, as the widths of a network's layers are.
Choices = Annotated[tuple[JsonValue, ...], Field(min_length=1)]
SettingsSweep = Annotated[dict[str, Choices], BeforeValidator(_flat), Field(default_factory=dict)]


def _combinations(sweep: Mapping[str, tuple[Any, ...]]) -> Iterator[Point]:
    return (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))


def _size(sweep: Mapping[str, tuple[Any, ...]]) -> int:
    return math.prod(map(len, sweep.values()))


class AgentSpec(Model):
    """An `[[agents]]` table: it is trained at each point, for each seed and each combination of swept settings."""

    agent: str = "ppo"  # a built-in learner, a stock algorithm, or the import path of a `Learner`
    name: str = "ppo"  # in the results
    warm_start: str = "fpi"  # or "none" or "auto"
    steps: Count | None = 2_000_000  # None leaves it to the learner
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    sweep: SettingsSweep
    validation_jobs: Annotated[Count, Field(ge=10)] | None = None  # in each replication; None suits the scenario
    _later_keys: ClassVar = ("validation_jobs",)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_other_agents(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and data.get("agent", "ppo") != "ppo":
            stock = stock_name(data["agent"]) if isinstance(data["agent"], str) else None
            defaults = {"name": data["agent"], "warm_start": "none" if stock else "auto", "steps": None}
            return {**defaults, **data} | ({"agent": stock} if stock else {})
        return data

    def variants(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The name and the settings of each combination in the sweep."""
        return ((label(self.name, point), self.settings | point) for point in _combinations(self.sweep))


class Experiment(Model):
    """The content of an experiment file. The manual's page on experiments describes the keys."""

    name: str
    suite: str | None = None
    scenarios: tuple[str, ...] = ()
    policies: Annotated[tuple[str, ...], Field(min_length=1)]
    agents: tuple[AgentSpec, ...] = ()
    reference: str | None = None
    sweep: Sweep
    jobs: Count = DEFAULT_JOBS
    reps: Annotated[Count, Field(le=MAX_REPS)] = DEFAULT_REPS
    warmup: Annotated[int, Field(ge=0, strict=True)] | None = None
    seed: Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.scenarios and self.suite is None:
            raise ValueError("give scenarios, a suite, or both")
        self._check_size(max(len(self.scenarios), 1))
        names = (*self.policies, *(name for agent in self.agents for name, _ in agent.variants()))
        lists: dict[str, tuple[object, ...]] = {f"sweep.{key}": values for key, values in self.sweep.items()}
        lists |= {"policies and agents' names": names}
        lists |= {f"the seeds of {agent.name}": agent.seeds for agent in self.agents}
        for what, values in lists.items():
            if len(set(values)) < len(values):
                twice = next(value for value in values if values.count(value) > 1)
                raise ValueError(f"{what}: {twice} is given twice")
        if len(rates := [key for key in self.sweep if key in _RATES]) > 1:
            raise ValueError(f"sweep: {' and '.join(rates)} set the same thing; keep one")
        if self.baseline not in self.policies:
            raise ValueError(f"the reference {self.reference} is not among the policies")
        return self

    def _check_size(self, scenarios: int) -> None:
        at_a_point = len(self.policies) + sum(len(agent.seeds) * _size(agent.sweep) for agent in self.agents)
        if (cells := scenarios * _size(self.sweep) * at_a_point) > MAX_CELLS:
            raise InputError(f"there are {cells:,} cells; the limit is {MAX_CELLS:,}")

    @property
    def baseline(self) -> str:
        """The policy that ratios refer to."""
        return self.reference or ("lwl" if "lwl" in self.policies else self.policies[0])

    def points(self, folder: Path) -> Iterator[tuple[Scenario, Point]]:
        """Each scenario at each combination of the swept values, with that combination. Paths start from `folder`."""
        bases = [load_scenario(folder / s if (folder / s).is_file() else s) for s in self.scenarios]
        if self.suite is not None:
            bases = [*suite(self.suite).values(), *bases]
        self._check_size(len(bases))
        if len({base.name for base in bases}) < len(bases):
            raise InputError("two scenarios have the same name; give each its own")
        for base, point in itertools.product(bases, _combinations(self.sweep)):
            yield _changed(base, point, folder), point


def load_experiment(path: Path) -> Experiment:
    """The checked experiment in a TOML file, named after the file unless it says otherwise."""
    return Experiment.parse({"name": path.stem, **read_toml(path)}, str(path))


def label(name: str, point: Point) -> str:
    """The name of a point, or of an agent with swept settings, such as "two-servers, load=0.9"."""
    return ", ".join([name, *(f"{key}={value}" for key, value in point.items())])


def _assign(node: Any, path: list[str], value: object) -> None:
    """Set the value at a path. One that gives a list of tables no index, as "servers.slots", sets it in each."""
    step, *rest = path
    if isinstance(node, list) and step.isidentifier():
        for table in node:
            _assign(table, path, value)
    elif rest:
        _assign(node[int(step) if isinstance(node, list) else step], rest, value)
    else:
        node[int(step) if isinstance(node, list) else step] = value


def _changed(base: Scenario, point: Point, folder: Path) -> Scenario:
    data = {"dispatcher": {}, **base.to_dict()}
    for key, value in point.items():
        if key == "load":
            key = "arrivals.load" if base.trace is None else "trace.load"
        if key in _RATES and "arrivals" in data:
            data["arrivals"] = {name: x for name, x in data["arrivals"].items() if name not in ("rate", "load")}
        try:
            _assign(data, key.split("."), value)
        except (LookupError, TypeError, ValueError):
            raise InputError(f'sweep: {base.name} has no {key}; write a path such as "servers.0.count"') from None
    return parse_written(data, folder, label(base.name, point))
