"""Policies by name: `NAME` or `NAME:key=value,...`. Each subpackage of any layer registers its own in `policies.py`."""

import importlib
import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_type_hints

from numpy.linalg import LinAlgError
from pydantic import ValidationError

from ..envs.compiler.code_cache import PACKAGE
from ..envs.engine.guards import mark_built_for
from ..envs.errors import InputError, NotApplicable
from ..envs.scenario import Scenario
from ..envs.scenario.features import FIRST_RELEASE, Assumptions
from ..envs.scenario.loading import ScenarioLike, load_scenario
from ..envs.settings import suggest
from ..envs.simulation.finite_means import Routing
from .assumptions import FORMULAS
from .blind import passing_over
from .fleet_chain.no_choice import as_one_server
from .one_server import order_matters, reorders
from .options import policy_name, read_options, warn_of_unused
from .policy import Policy, Solution, mark_assumptions

Kind = Literal["classic", "improved", "best possible"]
Builder = TypeVar("Builder", bound=Callable[..., Policy])


@dataclass(frozen=True)
class Entry:
    """A named policy; `register` says what the fields are."""

    name: str
    kind: Kind
    summary: str
    build: Callable[..., Policy]
    by_default: bool
    default_servers: float = math.inf
    assumes: Assumptions = FIRST_RELEASE
    solver_assumes: Assumptions | None = None
    default_where: Callable[[Scenario], bool] | None = None

    def suits(self, scenario: Scenario) -> bool:
        """Whether it is worth trying unasked in such a scenario."""
        return self.default_where is None or self.default_where(scenario)

    def runs_unnamed(self, scenario: Scenario) -> bool:
        """Whether a `bench` that names no policy runs it."""
        return self.by_default and scenario.k <= self.default_servers and self.suits(scenario)

    def unnamed_specs(self, scenario: Scenario) -> list[str]:
        """What such a `bench` runs of it: nothing, or its name, and after that its tuned form if it has one."""
        if not self.runs_unnamed(scenario):
            return []
        return [self.name, f"{self.name}:tuned=true"] if "tuned" in self.options else [self.name]

    @property
    def on_replicas(self) -> "Entry":
        """The policy of this name on replicas of a language model, which may have its own builder and declaration."""
        importlib.import_module(f"{PACKAGE}.analytic.replicas.policies")
        if self.name not in _ON_REPLICAS:
            return self
        build, assumes = _ON_REPLICAS[self.name]
        return replace(self, build=build, assumes=assumes, solver_assumes=None)

    @property
    def options(self) -> dict[str, Any]:
        """Each option's type."""
        hints = get_type_hints(self.build, include_extras=True)
        parameters = inspect.signature(self.build).parameters.values()
        return {p.name: hints[p.name] for p in parameters if p.kind is p.KEYWORD_ONLY}


_ENTRIES: dict[str, Entry] = {}
_ON_REPLICAS: dict[str, tuple[Callable[..., Policy], Assumptions]] = {}


def register(
    name: str,
    kind: Kind,
    summary: str,
    *,
    by_default: bool = True,
    default_servers: float = math.inf,
    assumes: Assumptions = FIRST_RELEASE,
    solver_assumes: Assumptions | None = None,
    default_where: Callable[[Scenario], bool] | None = None,
) -> Callable[[Builder], Builder]:
    """Give a policy a name, under which `make_policy` builds it.

    Use it as a decorator on a builder, `(scenario, *, option=...) -> Policy`, which raises `NotApplicable` with its
    reason where it does not apply. Options are validated against their annotations.

    Args:
        name: What users write, in lower case.
        kind: Where it stands in listings, which is "classic", "improved" or "best possible".
        summary: Its rule, in a line.
        by_default: False keeps a variant out of a `bench` that names no policy.
        default_servers: The most servers for which such a `bench` runs it.
        assumes: The features of a scenario that the policy handles. It is refused for any other.
        solver_assumes: The same for its `solver`; by default, those of the first release.
        default_where: Tells the scenarios in which a `bench` that names no policy runs it: those where it is quick
            enough, and does what it is for.

    Returns:
        A decorator that records the builder and returns it unchanged.
    """

    def add(build: Builder) -> Builder:
        _ENTRIES[name] = Entry(
            name, kind, summary, build, by_default, default_servers, assumes, solver_assumes, default_where
        )
        return build

    return add


def register_on_replicas(name: str, assumes: Assumptions) -> Callable[[Builder], Builder]:
    """Say what a policy that is registered elsewhere means on replicas. The builder takes the same options."""

    def add(build: Builder) -> Builder:
        _ON_REPLICAS[name] = build, assumes
        return build

    return add


@cache
def _families() -> list[str]:
    """The modules that register policies, this layer's first. A layer is a folder with `py.typed` beside this one."""
    here = Path(__file__).parent
    layers = sorted((marker.parent for marker in here.parent.glob("*/py.typed")), key=lambda layer: layer != here)
    files = [file for layer in layers for file in sorted(layer.glob("*/policies.py"))]
    return [f"{PACKAGE}.{file.parents[1].name}.{file.parent.name}.policies" for file in files]


def catalogue() -> dict[str, Entry]:
    """Every named policy, by kind and then by name."""
    for family in _families():
        importlib.import_module(family)
    entries = sorted(_ENTRIES.values(), key=lambda entry: (get_args(Kind).index(entry.kind), entry.name))
    return {entry.name: entry for entry in entries}


def unnamed_specs(scenario: Scenario) -> list[str]:
    """The policies that a `bench` which names none tries on a scenario. Some may yet refuse it."""
    return [spec for entry in catalogue().values() for spec in entry.unnamed_specs(scenario)]


def is_policy_name(spec: str) -> bool:
    """Whether `spec` starts with a policy's name. It imports only the families that it must: none for a path."""
    name = policy_name(spec)
    if name not in _ENTRIES and re.fullmatch(r"[a-z0-9-]+", name):
        for family in sorted(_families(), key=lambda family: family.split(".")[-2] not in ("classic", "mg1")):
            importlib.import_module(family)
            if name in _ENTRIES:
                break
    return name in _ENTRIES


def find_entry(spec: str) -> Entry:
    """The entry that `spec` names, or an error with the nearest name."""
    if not is_policy_name(spec):
        raise InputError(f"unknown policy {policy_name(spec)!r:.80}; {suggest(policy_name(spec), list(catalogue()))}")
    return _ENTRIES[policy_name(spec)]


def load_settled(source: ScenarioLike) -> Scenario:
    """Load a scenario, with each `switch_off = "auto"` written out. Policies and runs take it either way."""
    return load_scenario(source).settled()


def make_policy(spec: str, scenario: ScenarioLike, **options: object) -> Policy:
    """Build a named policy for a scenario.

    Args:
        spec: `NAME` or `NAME:key=value,...`, such as "jsq-d:d=3". A list is written `split=0.7/0.3`. The command
            `dispatchgym list` shows every name with its options.
        scenario: A `Scenario`, or anything that `load_scenario` takes.
        **options: The policy's options as Python values. They win over those in `spec`.

    Returns:
        The policy, ready for `simulate` or a `Dispatcher`. An option that has no effect in this scenario brings an
        `UnusedOption` warning, and is named in `details["unused"]`.

    Raises:
        InputError: If the name or an option is unknown, or an option's value is wrong.
        NotApplicable: If the policy does not apply to the scenario. The message says why.

    Example:
        With no options, `rnd` splits the jobs evenly between two equal servers, which beats an uneven split.

        >>> from dispatchgym.analytic import make_policy
        >>> from dispatchgym.envs import simulate
        >>> even = make_policy("rnd", "two-servers")
        >>> uneven = make_policy("rnd:split=0.55/0.45", "two-servers")
        >>> simulate("two-servers", even).cost < simulate("two-servers", uneven).cost
        True
    """
    if not isinstance(spec, str):
        raise InputError(f'a policy is named by text such as "lwl", not {type(spec).__name__}; the scenario is second')
    entry = find_entry(spec)
    checked = read_options(spec, options, entry.options)
    scenario = load_settled(scenario)
    entry = entry.on_replicas if scenario.llm else entry
    with _refusing(f"{spec} does not apply to {scenario.name}: "):
        entry.assumes.require(scenario)
        policy = entry.build(scenario, **checked)
    if scenario.dispatcher.hold:  # a job may then go to any server, and none is overloaded
        policy = replace(policy, rule=passing_over(policy.rule, scenario), routing=Routing(), unstable="")
    if scenario.llm:  # hits in the cache lighten a load by more than theory can tell
        policy = replace(policy, solver=None, routing=Routing(), unstable="")
    for part in (policy.rule, policy.values):
        mark_built_for(part, scenario.k, scenario.observe)
        mark_assumptions(part, entry.assumes)
    solver = policy.solver and partial(_checked_solution, entry, scenario, policy.solver)
    approximated = " and ".join(filter(None, (entry.assumes.approximation(scenario), policy.approximates)))
    if approximated and policy.routing.improved:  # it may then do worse than its basic policy
        policy = replace(policy, routing=Routing())
    details = _marked(policy.details, approximated)
    if note := warn_of_unused(spec, checked, policy.unused):
        details = {**details, "unused": note}
    return replace(
        policy, solver=solver, details=details, name=spec, k=scenario.k, observe=scenario.observe, assumes=entry.assumes
    )


def _marked(details: Mapping[str, object], approximated: str) -> Mapping[str, object]:
    """Results show "approximation" as a note."""
    note = f"an approximation: the policy's model does not cover {approximated}"
    return {**details, "approximation": note} if approximated else details


def _inexact(entry: Entry, scenario: Scenario) -> str:
    """The features that keep a policy's computed cost from being exact, in words."""
    rough = entry.assumes.approximated
    if entry.solver_assumes:  # a chain has the exact cost of a policy whose own model is rough
        rough -= entry.solver_assumes.handled
    of_solver = (entry.solver_assumes or FORMULAS).approximation(scenario)
    return of_solver or replace(entry.assumes, approximated=rough).approximation(scenario)


def _checked_solution(entry: Entry, scenario: Scenario, solver: Callable[[], Solution]) -> Solution:
    (entry.solver_assumes or FORMULAS).require(scenario, f"the formula for the cost of {entry.name}")
    solution = solver()
    return replace(solution, details=_marked(solution.details, _inexact(entry, scenario)))


@contextmanager
def _refusing(preface: str = "") -> Iterator[None]:
    """A formula that leaves the range of a double refuses the scenario, as any other limit does."""
    try:
        yield
    except NotApplicable as error:
        raise NotApplicable(f"{preface}{error}") from None
    except (ArithmeticError, LinAlgError, ValidationError) as error:
        cure = "bring the scenario's numbers nearer to each other, or simulate a classic policy"
        raise NotApplicable(f"{preface}its formulas lose their precision here; {cure}") from error


def _without_split(policy: Policy) -> Solution:
    assert policy.solver is not None
    found = policy.solver()
    return replace(found, details={key: x for key, x in found.details.items() if key != "split"})


def solve(spec: str, scenario: ScenarioLike, **options: object) -> Solution:
    """Compute a named policy's long-run cost from theory, without simulation.

    Args:
        spec: The policy's name and any options, as for `make_policy`.
        scenario: A `Scenario`, or anything that `load_scenario` takes.
        **options: The policy's options as Python values. They win over those in `spec`.

    Returns:
        The mean cost per job and, where they are known, the mean wait, the mean sojourn and the value function.

    Raises:
        InputError: If the name or an option is unknown, or an option's value is wrong.
        NotApplicable: If no formula covers this policy in this scenario. `simulate` may still score it.

    Example:
        A random split makes each server an M/M/1 queue with λ = ρ = 0.8. The mean wait is ρ / (1 - ρ), and the value
        of a backlog u is λ u² / (2 (1 - ρ)).

        >>> from dispatchgym.analytic import solve
        >>> split = solve("rnd", "two-servers")
        >>> print(f"{split.cost:.3f} {split.value(3):.3f}")
        4.000 18.000
    """
    scenario = load_settled(scenario)
    policy = make_policy(spec, scenario, **options)
    if scenario.llm:
        raise NotApplicable(f"no formula covers the replicas of {scenario.name}; use bench to simulate {spec}")
    one_server = as_one_server(scenario) or (scenario if policy.solver is None and scenario.k == 1 else None)
    if one_server and not (reorders(policy.rule) and order_matters(scenario)):
        scenario, policy = one_server, make_policy("rnd", one_server)  # it leaves no choice
        policy = replace(policy, solver=partial(_without_split, policy)) if one_server.has_fleet_features else policy
    if inexact := _inexact(find_entry(policy.name), scenario):
        raise NotApplicable(
            f"{scenario.name} has {inexact}, which no formula for {spec} covers; use bench to simulate it"
        )
    if policy.solver is None:
        raise NotApplicable(f"no exact cost is known for {spec} on {scenario.name}; use bench to simulate it")
    with _refusing():
        return policy.solver()
