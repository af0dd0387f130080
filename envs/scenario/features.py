"""The ways in which a scenario can differ from the plain one, and declarations of which of them a method handles.

The plain scenario has single Poisson arrivals, exponential sizes that the dispatcher sees, FCFS servers that stay on,
and a linear cost. The vocabulary fails closed: a setting that neither `PLAIN` nor a feature lists is refused by every
declaration. So a new key needs one entry in `FEATURES`, and then runs only where someone has declared it.

A setting that differs from its default is written `table.key` for a number or a flag, `table.key=word` for a word,
and `table.key=law` for a distribution. `table.key=*` stands for any text.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from ..distributions import Law
from ..errors import InputError, NotApplicable
from ..settings import Model, suggest
from .scenario import Scenario


@dataclass(frozen=True)
class Feature:
    """One way to differ from the plain scenario."""

    name: str  # what declarations call it
    words: str  # what a refusal calls it, after "the scenario has"
    settings: tuple[str, ...] = ()  # those that belong to it
    detect: Callable[[Scenario], bool] | None = (
        None  # whether a scenario has it; by default, if any of `settings` is set
    )
    within: str = ""  # the name of a feature that always comes with this one, if any


def _not_exponential(scenario: Scenario) -> bool:
    return any((phases := law.phase_type()) is None or len(phases[0]) > 1 for law in set(scenario.services))


def _mixed_extras(scenario: Scenario) -> bool:
    extras = scenario.size_costs or scenario.place_costs or scenario.dedicated_rate or scenario.size_weight
    return bool(extras) and (scenario.shows_counts or not scenario.dispatcher.sees_truth)


def _keys(table: str, keys: str, value: str = "") -> tuple[str, ...]:
    return tuple(f"{table}.{key}{value}" for key in keys.split())


_SHAPES = (
    *_keys("cost", "shape=power shape=deadline shape=exponential shape=quotient"),
    *_keys("cost", "n tau s a function start stop"),
)
_TRACE = (
    *_keys("trace", "path time size weight latency timezone since until", "=*"),
    *_keys("trace", "time_unit format encoding decimal date_order duration", "=*"),
    *_keys("trace", "more_paths where log_format time_kind", "=*"),
    *_keys("trace", "size_unit server recover.names", "=*"),
    *_keys("trace.recover", "speeds slots contention delay"),
    *_keys("trace", "revision skip_bad_rows since until spread load split part=early part=late"),
)

_LLM = (
    "servers.llm",
    "jobs.conversations",
    "cost.of=first-token",
    *_keys("trace", "prompt blocks", "=*"),
    *_keys("servers.llm", "step linear square read each blocks chunk seqs"),
    *_keys("jobs.conversations", "first=law turn=law lag=law follows shared topics context"),
)

# The settings that every method must handle.
PLAIN = (
    "name=*",
    *_keys("arrivals", "rate load"),
    *_keys("jobs", "size weight", "=law"),
    *_keys("servers", "count speed fee power"),
    *_keys("cost", "scale of=sojourn"),
)
_TABLES = "servers", "cost", "servers.cost", "cost.terms", "cost.places"  # an empty one of these is the plain one

FEATURES = [
    Feature("llm", "replicas of a language model", _LLM, lambda s: s.llm),
    Feature("counts", 'observe = "counts"', ("observe=counts",)),
    Feature("phases", 'observe = "phases"', ("observe=phases",)),
    Feature("nothing", 'observe = "nothing"', ("observe=nothing",)),
    Feature("estimate", "estimated sizes", ("jobs.estimate=law", "trace.estimate=*")),
    Feature("trace", "a trace to replay", _TRACE),
    Feature("ties", "recorded jobs with the same time", (), lambda s: bool(s.trace and s.batch), within="trace"),
    Feature("batches", "batches of jobs", ("arrivals.batch=law",), lambda s: s.trace is None and s.batch is not None),
    Feature("any law", "service times that are not exponential", (), _not_exponential),
    Feature("any cost", "a cost that is not linear", _SHAPES, lambda s: None in s.slopes),
    Feature("slowdown", 'weight = "slowdown"', ("jobs.weight=slowdown",)),
    Feature("size weight", "a weight of the size", _keys("jobs.weight", "power values cutoffs sizes function most")),
    Feature("lcfs", "LCFS servers", ("servers.discipline=lcfs",)),
    Feature("own law", "servers with a service law of their own", ("servers.service=law",)),
    Feature("first service", "servers with a first_service", ("servers.first_service=law",)),
    Feature("setup", "setup delays", ("servers.setup=law",), lambda s: any(kind.wake_delay for kind in s.kinds)),
    Feature(
        "sleep",
        "servers that switch off to save power",
        _keys("servers", "switch_off switch_off=auto"),
        lambda s: any(kind.sleeps and kind.power for kind in s.kinds),
    ),
    Feature(
        "slots",
        "servers with several slots",
        _keys("servers", "slots contention"),
        lambda s: any(kind.slots > 1 for kind in s.servers),
    ),
    Feature("ps", "processor sharing", ("servers.discipline=ps",)),
    Feature("srpt", "SRPT servers", ("servers.discipline=srpt",)),
    Feature(
        "limit", "servers with a limit", ("servers.limit", "cost.loss"), lambda s: any(kind.limit for kind in s.servers)
    ),
    Feature("gaps", "gaps of a given law", ("arrivals.gaps=law",)),
    Feature("spells", "spells of arrivals", ("arrivals.spells.level", "arrivals.spells.length=law")),
    Feature("stale", "a stale view", _keys("dispatcher", "refresh remembers"), lambda s: s.dispatcher.refresh > 0),
    Feature("estimated backlogs", "estimated backlogs", ("dispatcher.backlogs=estimated",)),
    Feature("job fees", "fees that depend on the job", ("servers.random_fee=law", "servers.size_fee")),
    Feature(
        "size cost", "a cost of the size", _keys("cost", "per_size joint"), lambda s: s.size_costs, within="any cost"
    ),
    Feature("place cost", "a cost of the place in a batch", (), lambda s: s.place_costs, within="any cost"),
    Feature("dedicated", "jobs dedicated to a server", ("servers.dedicated",)),
    Feature("dispatchers", "several dispatchers", ("dispatcher.count",)),
    Feature("hold", "jobs that are held at the dispatcher", ("dispatcher.hold",)),
    Feature("server spells", "servers with spells", _keys("servers.spells", "level length=law fails")),
    Feature("fails", "servers that fail", ("servers.fails",), lambda s: any(kind.mean_fails for kind in s.servers)),
    Feature("patience", "jobs that give up", ("jobs.patience=law",)),
    Feature(
        "mixed extras",
        "dedicated jobs, or a cost or weight of the size or place, beside shared or SRPT servers, limits, a fleet's "
        "features, or a stale or estimated view",
        detect=_mixed_extras,
    ),
]

NOT_SERIAL = "slots", "ps", "srpt"  # servers whose jobs end at times that later arrivals decide
NOT_POISSON = "gaps", "spells"
BLURRED = "stale", "estimated backlogs"  # views that are not the true state
EXTRAS = "job fees", "size cost", "place cost", "dedicated"  # as `Scenario.has_extras`
ALL_EXTRAS = *EXTRAS, "size weight", "mixed extras"  # for a method with no model of the servers
FLEET = "dispatchers", "hold", "server spells", "fails", "patience"  # as `Scenario.has_fleet_features`
NOT_READY = "first service", "setup", "sleep"  # the features under which being idle changes a server


def _settings(model: Model, table: str = "") -> Iterator[str]:
    """Each setting that differs from its default. A server's cost and a cost's terms count as `[cost]`."""
    fields = type(model).model_fields
    for name in model.model_fields_set - getattr(model, "bookkeeping", set()):
        value = getattr(model, name)
        if name in fields and value == fields[name].get_default(call_default_factory=True):
            continue
        key = f"{table}{name}"
        for item in value if isinstance(value, tuple | list) else [value]:
            if isinstance(item, Law):
                yield f"{key}=law"
            elif isinstance(item, Model):
                inner = list(
                    _settings(item, "cost." if key in ("servers.cost", "cost.terms", "cost.places") else f"{key}.")
                )
                yield from inner if inner or key in _TABLES else [key]
            else:
                yield f"{key}={item}" if isinstance(item, str) else key


def _forms(setting: str) -> set[str]:
    key, is_text, _ = setting.partition("=")
    return {setting, f"{key}=*"} if is_text else {setting}


def _present(scenario: Scenario, settings: set[str], wanted: Callable[[str], bool]) -> Iterator[Feature]:
    """The features of a scenario among those whose name is `wanted`. No other is looked for, as some take time."""
    forms = {form for setting in settings for form in _forms(setting)}
    for feature in FEATURES:
        if wanted(feature.name) and (feature.detect(scenario) if feature.detect else forms & {*feature.settings}):
            yield feature


def _first_outside(scenario: Scenario, names: frozenset[str]) -> Feature | None:
    """A feature of the scenario that is not among `names`. A setting that nothing lists is a feature with no name."""
    settings, known = set(_settings(scenario)), {*PLAIN, *(key for feature in FEATURES for key in feature.settings)}
    if unknown := [setting for setting in settings if not _forms(setting) & known]:
        return Feature("", f"the setting {min(unknown).removesuffix('=law').replace('=', ' = '):.80}")
    return next(_present(scenario, settings, lambda name: name not in names), None)


def _named(names: tuple[str, ...]) -> frozenset[str]:
    known = [feature.name for feature in FEATURES]
    for name in names:
        if name not in known:
            raise InputError(f"unknown scenario feature {name!r:.80}; {suggest(str(name), known)}")
    return frozenset(names)


@dataclass(frozen=True)
class Assumptions:
    """A declaration of the scenario features that a policy, a solver or another method can handle.

    A feature is one way to differ from the plain scenario, such as "batches" or "lcfs"; `FEATURES` lists them. Derive a
    declaration from `FIRST_RELEASE` with the methods below, and pass it to `register`. Each method returns a new
    declaration, and raises `InputError` for a name that is no feature.

    Args:
        handled: The features under which the method may be used.
        approximated: Those of them under which its model is only an approximation.
        tolerated: The features that a policy does not misread once it is built, though its model may be wrong there.
        reasons: For each feature that is refused, its name, why, and what to do instead.
    """

    handled: frozenset[str] = frozenset()
    approximated: frozenset[str] = frozenset()
    tolerated: frozenset[str] = frozenset()
    reasons: tuple[tuple[str, str, str], ...] = ()

    def handling(self, *names: str) -> Self:
        """Declare features that the method handles in full.

        Args:
            *names: The features.

        Returns:
            A copy that also accepts them.
        """
        new = _named(names)
        return replace(self.tolerating(*names), handled=self.handled | new, approximated=self.approximated - new)

    def approximating(self, *names: str) -> Self:
        """Declare features under which the method runs only as an approximation.

        Args:
            *names: The features.

        Returns:
            A copy that also accepts them, and under which results say that they are approximate.
        """
        return replace(self.handling(*names), approximated=self.approximated | _named(names))

    def tolerating(self, *names: str) -> Self:
        """Declare features under which a policy may run if it was built for another scenario.

        Args:
            *names: The features.

        Returns:
            A copy that tolerates them. The scenarios that the policy can be built for stay the same.
        """
        return replace(self, tolerated=self.tolerated | _named(names))

    def without(self, *names: str, why: str = "", cure: str = "") -> Self:
        """Declare features that the method refuses.

        Args:
            *names: The features.
            why: The start of the refusal, such as "it needs to see sizes".
            cure: Its end, which says what to do instead.

        Returns:
            A copy that refuses them.
        """
        gone, reasons = _named(names), (*((name, why, cure) for name in names), *self.reasons)
        return replace(self, handled=self.handled - gone, approximated=self.approximated - gone, reasons=reasons)

    def refusal(self, scenario: Scenario, subject: str = "it") -> str:
        """Say why the method cannot be used on a scenario.

        Args:
            scenario: The scenario.
            subject: What the message calls the method.

        Returns:
            The reason, or "" if the method can be used.
        """
        if (feature := _first_outside(scenario, self.handled)) is None:
            return ""
        why, cure = next(((why, cure) for name, why, cure in self.reasons if name == feature.name), ("", ""))
        reason = f"{why}, and the scenario has" if why else f"{subject} was not built for"
        return f"{reason} {feature.words}{cure and '; '}{cure}"

    def require(self, scenario: Scenario, subject: str = "it") -> None:
        """Refuse a scenario that has a feature which the method does not handle.

        Args:
            scenario: The scenario.
            subject: What the message calls the method.

        Raises:
            NotApplicable: With the text of `refusal`, if there is one.
        """
        if reason := self.refusal(scenario, subject):
            raise NotApplicable(reason)

    def approximation(self, scenario: Scenario) -> str:
        """Say what the method only approximates in a scenario.

        Args:
            scenario: The scenario.

        Returns:
            Those features in words, or "" if there are none.
        """
        found = _present(scenario, set(_settings(scenario)), self.approximated.__contains__)
        return " and ".join(feature.words for feature in found)

    def misread(self, scenario: Scenario) -> str:
        """Say what a policy that is already built could misread in a scenario.

        Args:
            scenario: The scenario that it is to run on.

        Returns:
            One feature that is not tolerated, in words, or "" if there is none.
        """
        feature = _first_outside(scenario, self.tolerated)
        return feature.words if feature else ""


# What is assumed where nothing is declared. A new feature never joins this list.
FIRST_RELEASE = Assumptions().handling(
    *("counts", "phases", "nothing", "estimate", "trace", "ties", "batches", "any law", "any cost", "slowdown"),
    *("lcfs", "own law", "first service", "setup", "sleep"),
)
