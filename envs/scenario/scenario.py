"""A dispatching problem as data: arrivals, jobs, servers, the cost, and what the dispatcher sees."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ..costs import Cost, Term
from ..costs.weights import SizeWeight
from ..distributions import Constant, Discrete, Law
from ..distributions.conversations import BLOCK
from ..distributions.weighted import weighted_below
from ..errors import NotApplicable
from ..settings import MAX_MAGNITUDE, Model
from ..traces import Trace, Workload
from ..traces.prompts import Prompts
from ..traces.revisions import warn_of_default_speed
from .arrivals import MAX_BATCH, Arrivals
from .dispatcher import DispatcherView
from .jobs import Jobs
from .llm import sample_requests
from .servers import MAX_SERVERS, Server
from .switching import should_sleep

Observe = Literal["sizes", "counts", "phases", "nothing"]
MAX_PAIRS = 10**7  # of a dispatcher and a server
MAX_DEDICATED = 1000  # jobs for each that is dispatched


def _check_magnitude(name: str, value: float, divisor: bool = False) -> None:
    """0 and infinity pass: where they are wrong, another check says why."""
    if MAX_MAGNITUDE < abs(value) < math.inf or (divisor and 0 < value < 1 / MAX_MAGNITUDE):
        limit = MAX_MAGNITUDE if abs(value) > 1 else 1 / MAX_MAGNITUDE
        raise ValueError(f"{name} is {value:g}, and the limit is {limit:g}; choose units that bring it nearer to 1")


def _key(table: object, key: str) -> object:
    return table.get(key) if isinstance(table, Mapping) else getattr(table, key, None)


def _largest_scale(cost: Cost) -> float:
    later = min(abs(cost.scale) * max(abs(term.scale) for term in cost.terms or [Term()]), 1e308)
    return max([later, *(abs(term.scale) for term in cost.places or ())])


class Scenario(Model):
    """A dispatching problem: the arrivals, the jobs, the servers, the cost, and what the dispatcher sees.

    Get one from `load_scenario`, or build it with keywords. It is immutable; `replace` and `with_load` make changed
    copies. The fields are what the user wrote, and the properties are the model that policies are built on. Any unit of
    time will do if all settings share it; a log's is the second.

    Args:
        name: What messages and results call it.
        observe: What the dispatcher sees. "sizes" shows the job's size and the backlogs, "counts" the number of jobs at
            each server, "phases" those and the phase of each job in service, and "nothing" no state at all.
        arrivals: When jobs arrive. It is needed unless there is a `trace`.
        jobs: Their sizes, weights, estimates and patience.
        trace: A log to replay, in place of `arrivals` and `jobs.size`.
        servers: The kinds of server. Servers are numbered from 0 in this order.
        cost: What a job pays for its delay; by default, its wait.
        dispatcher: How many there are, whether they hold jobs, and how stale or estimated their view is. By default
            one sends each job at once, on a fresh and true view.

    Raises:
        ValueError: If a setting is wrong, if two do not go together, or if `arrivals` brings a load of 1 or more while
            the queues have no bound.

    Example:
        Servers of speeds 3 and 1 can do four jobs of mean size 1 per unit time, and three arrive.

        >>> from dispatchgym.envs import Arrivals, Exponential, Jobs, Scenario, Server
        >>> pair = Scenario(
        ...     arrivals=Arrivals(rate=3),
        ...     jobs=Jobs(size=Exponential(mean=1)),
        ...     servers=[Server(speed=3), Server(speed=1)],
        ... )
        >>> pair.load, pair.with_load(0.5).rate
        (0.75, 2.0)
    """

    name: str = "scenario"
    observe: Observe = "sizes"
    arrivals: Arrivals | None = None
    jobs: Jobs = Jobs()
    trace: Trace | None = None
    servers: Annotated[tuple[Server, ...], Field(min_length=1, max_length=MAX_SERVERS, fail_fast=True)]
    cost: Cost = Cost()
    dispatcher: DispatcherView = DispatcherView()

    _later_keys = ("dispatcher",)

    @model_validator(mode="before")
    @classmethod
    def _replicas_pay_for_sojourns(cls, data: Any) -> Any:
        servers = data.get("servers") if isinstance(data, Mapping) else None
        if not isinstance(servers, list | tuple) or all(_key(server, "llm") is None for server in servers):
            return data
        cost = data.get("cost", {})
        if isinstance(cost, Cost) and "of" not in cost.model_fields_set:
            return {**data, "cost": cost.replace(of="sojourn")}
        return {**data, "cost": {"of": "sojourn", **cost}} if isinstance(cost, Mapping) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.k > MAX_SERVERS:
            raise ValueError(f"there are {self.k:,} servers; the limit is {MAX_SERVERS:,}")
        self._check_llm()
        self._check_magnitudes()
        self._check_combinations()
        self._check_extras()
        self._check_places()
        self._check_fleet()
        if self.trace is not None:
            if self.arrivals is not None or self.jobs.size is not None:
                raise ValueError("[trace] takes the place of [arrivals] and jobs.size; keep one or the other")
            for key in ("weight", "estimate"):
                if getattr(self.trace, key) is not None and getattr(self.jobs, key) is not None:
                    raise ValueError(f"trace.{key} takes the place of jobs.{key}; keep one or the other")
            return self
        if self.arrivals is None:
            raise ValueError("[arrivals] is missing; give its rate or load, or replay a [trace]")
        if self.jobs.size is None:
            if any(server.service is None for server in self.servers):
                raise ValueError("jobs.size is missing, and not every server has its own service")
            if self.jobs.weight == "slowdown":
                raise ValueError('weight = "slowdown" is 1 / size, so it needs jobs.size')
        elif not 0 < self.size.mean < math.inf:
            raise ValueError(f"jobs.size has mean {self.size.mean:g}; it must be positive and finite")
        if self.jobs.weight == "slowdown" and self.size.atoms() is not None and self.size.cdf(0) > 0:
            raise ValueError('weight = "slowdown" is 1 / size, but jobs.size can be 0')
        if self.size_weight:
            self._check_size_weight()
        if self.dedicated_rate:
            self._check_dedicated_rates()
        if self.load >= self._most_load * (1 - 1e-12) and not self.always_stable:
            most = self.capacity * self._most_load - self.dedicated_rate
            cure = (
                f"arrivals.load below {self._most_load:.6g}"
                if self.arrivals.load
                else f"arrivals.rate below {most:.6g}"
            )
            raise ValueError(
                f"the load is {self.load:.4g}, so the queues grow without end; lower {cure} or add a server"
            )
        _check_magnitude("the mean time between arrivals", 1 / self.rate, divisor=True)
        if spells := self.arrivals.spells:
            each = (
                sum(spell.length.mean for spell in spells)
                / len(spells)
                * self.rate
                / (self.batch.mean if self.batch else 1)
            )
            if each < 1e-3:
                raise ValueError(
                    f"a spell lasts for {each:.2g} arrivals on average, too few to shape them; lengthen the spells"
                )
        self._check_server_spells(self.rate)
        return self

    def _check_server_spells(self, rate: float) -> None:
        for index, kind in enumerate(self.servers):
            if kind.spells and (each := rate * np.mean([spell.length.mean for spell in kind.spells])) < 1e-3:
                raise ValueError(
                    f"a spell of servers[{index}] lasts for {each:.2g} arrivals on average; lengthen the spells"
                )

    def _check_llm(self) -> None:
        jobs, prompt = self.jobs, self.trace and self.trace.prompt
        if not self.llm:
            first_token = any((kind.cost or self.cost).of == "first-token" for kind in self.servers)
            keys = {"jobs.conversations": jobs.conversations, "trace.prompt": prompt, 'of = "first-token"': first_token}
            for key in filter(keys.get, keys):
                raise ValueError(f"{key} is for replicas of a language model; give the servers llm = {{}}")
            return
        refused = {
            "every server must be a replica, or none; give each an llm table": not all(s.llm for s in self.servers),
            'replicas take the cost of = "sojourn" or "first-token"': self.cost.of == "wait",
            'replicas need trace.prompt: the column of prompt lengths, or "auto"': self.trace and not prompt,
            "replicas need prompts; add [jobs.conversations] or a [trace]": not (self.trace or jobs.conversations),
            "[trace] takes the place of jobs.conversations; keep one or the other": self.trace and jobs.conversations,
            "a request does not give up at a replica; leave out jobs.patience": jobs.patience,
            'replicas show no phases; observe "sizes" or "counts"': self.observe == "phases",
            "the length of an output is never seen, so leave out estimates, and weights or costs of the size": (
                jobs.estimate or (self.trace and self.trace.estimate) or self.weight_follows_size or self.cost.reads_job
            ),
            "replicas show no estimates; leave out dispatcher.backlogs": self.dispatcher.backlogs != "true",
        }
        for reason in filter(refused.get, refused):
            raise ValueError(reason)
        if jobs.conversations and jobs.conversations.context > (most := BLOCK * self._least_blocks):
            raise ValueError(
                f"a request may have {jobs.conversations.context:,} tokens, and a replica holds {most:,}; lower "
                "jobs.conversations.context, or raise llm.blocks"
            )

    @property
    def llm(self) -> bool:
        """Whether its servers are replicas of a language model."""
        return any(kind.llm for kind in self.servers)

    @property
    def _least_blocks(self) -> int:
        return min(kind.llm.blocks for kind in self.servers if kind.llm)

    @property
    def requests(self) -> tuple[Prompts, NDArray[np.float64]]:
        """The prompts, and the outputs' lengths, from which replicas are modelled. They are a log's, or a sample."""
        if self.jobs.conversations:
            return sample_requests(self.jobs.conversations, self.size)
        if self.trace is None or self._fitted.prompts is None:
            raise NotApplicable(f"{self.name} has no replicas of a language model")
        return self._fitted.prompts, self._fitted.sizes

    @cached_property
    def _works(self) -> dict[object, Law]:
        """The law of a request's work at each kind of replica."""
        prompts, outputs = self.requests
        models = {kind.llm for kind in self.servers if kind.llm}
        return {model: Discrete.from_samples(model.work(prompts.tokens, outputs), most=256) for model in models}

    def _check_fleet(self) -> None:
        dispatcher, patience = self.dispatcher, self.jobs.patience
        for index, kind in enumerate(self.servers):
            if kind.mean_fails and self._loss(kind) is None:
                raise ValueError(f"servers[{index}].fails needs cost.loss, what a job pays when it fails")
        if patience and self.cost.loss is None:
            raise ValueError("jobs.patience needs cost.loss, what a job pays when it gives up")
        if dispatcher.count * self.k > MAX_PAIRS:
            raise ValueError(f"dispatcher.count × servers is {dispatcher.count * self.k:,}; the limit is {MAX_PAIRS:,}")
        if self.observe == "phases" and (patience or any(kind.varies for kind in self.servers)):
            raise ValueError('observe = "phases" needs jobs that stay, at servers of one speed; observe "counts"')
        if dispatcher.count > 1 and self.observe == "phases" and not dispatcher.refresh:
            raise ValueError('observe = "phases" would show the jobs of other dispatchers; observe "counts"')
        if dispatcher.count > 1 and any(server.first_service for server in self.servers):
            raise ValueError("first_service depends on whether a server is idle, which dispatcher.count hides")

    def _check_combinations(self) -> None:
        if self.observe == "phases" and not all(s.discipline == "fcfs" and s.serial for s in self.servers):
            raise ValueError('observe = "phases" needs FCFS servers with one slot')
        for index, kind in enumerate(self.servers):
            if kind.limit and self._loss(kind) is None:
                raise ValueError(f"servers[{index}].limit needs cost.loss, what a job pays when its server is full")
        shaped = self.arrivals is not None and (self.arrivals.gaps or self.arrivals.spells)
        if any(s.switch_off == "auto" for s in self.servers) and (shaped or self.shows_counts):
            raise ValueError(
                'switch_off = "auto" is decided by formulas for Poisson arrivals at FCFS servers with one slot and no '
                "limit, behind one dispatcher; write true or false"
            )
        if self.dispatcher.backlogs == "estimated" and self.observe != "sizes":
            raise ValueError(f'dispatcher.backlogs = "estimated" needs observe = "sizes"; "{self.observe}" shows none')
        if self.dispatcher.refresh and self.observe == "nothing":
            raise ValueError('dispatcher.refresh has no meaning with observe = "nothing"; leave one out')
        if self.dispatcher.refresh and any(server.first_service for server in self.servers):
            raise ValueError("first_service depends on whether a server is idle, which dispatcher.refresh hides")

    def _check_extras(self) -> None:
        if not (self.has_extras or self.size_weight):
            return
        keys = "random_fee, size_fee, dedicated, and a cost or weight of the size or place"
        if any(kind.switch_off == "auto" for kind in self.servers):
            raise ValueError(f'switch_off = "auto" does not allow for {keys}; write true or false')
        for index, kind in enumerate(self.servers):
            if kind.size_fee and self.jobs.size is None and self.trace is None:
                raise ValueError(f"servers[{index}].size_fee needs jobs.size")
            reads_size = (kind.cost or self.cost).reads_size
            if reads_size and (kind.discipline == "lcfs" or kind.service or kind.first_service):
                raise ValueError(f"servers[{index}]: a cost of the size rules out LCFS, service and first_service")
        arrivals = self.arrivals
        if self.dedicated_rate and (self.trace or (arrivals and (arrivals.gaps or arrivals.spells or arrivals.batch))):
            raise ValueError("dedicated needs single Poisson arrivals; leave out trace, gaps, spells and batch")

    def _check_places(self) -> None:
        if not self.place_costs:
            return
        if self.arrivals is not None and self.arrivals.batch is None:
            raise ValueError("cost.places needs jobs that arrive together; give arrivals.batch")
        if self.has_fleet_features:
            raise ValueError(
                "cost.places needs a job's wait to be known as its batch arrives; leave out dispatcher.count, "
                "dispatcher.hold, jobs.patience, and the servers' spells and fails"
            )
        for index, kind in enumerate(self.servers):
            if (kind.cost or self.cost).places and not (kind.serial and kind.discipline == "fcfs"):
                raise ValueError(f"servers[{index}]: cost.places needs an FCFS server with one slot")

    def _check_size_weight(self) -> None:
        if self.jobs.size is None:
            raise ValueError("jobs.weight is a function of the size, so it needs jobs.size")
        if not self.mean_weight < math.inf:
            raise ValueError(
                'jobs.weight has an infinite mean over these sizes; cap it with most, or for 1 / size write "slowdown"'
            )
        _check_magnitude("the mean of jobs.weight", self.mean_weight)

    def _check_dedicated_rates(self) -> None:
        for index, kind in enumerate(self.servers):
            if kind.dedicated >= (most := kind.mean_level / self._service(kind).mean) * (1 - 1e-12):
                raise ValueError(f"servers[{index}].dedicated alone overloads the server; lower it below {most:.6g}")
        if self.rate * MAX_DEDICATED < self.dedicated_rate:
            least = self.dedicated_rate / MAX_DEDICATED
            raise ValueError(
                f"beside the dedicated jobs, too few are left to dispatch; raise arrivals.rate to {least:.6g}, or "
                f"arrivals.load, which counts both kinds, to {(least + self.dedicated_rate) / self.capacity:.6g}"
            )

    def _check_magnitudes(self) -> None:
        for key in ("size", "weight", "estimate", "patience"):
            if isinstance(law := getattr(self.jobs, key), Law):
                _check_magnitude(f"the mean of jobs.{key}", law.mean, divisor=key == "size")
        size = self.jobs.size.mean if self.jobs.size else 1.0
        for index, kind in enumerate(self.servers):
            time = kind.service.mean if kind.service else size / kind.speed
            _check_magnitude(f"servers[{index}]: the mean service time", time, divisor=True)
            _check_magnitude(f"servers[{index}]: the cost's scale", _largest_scale(kind.cost or self.cost))
            _check_magnitude("cost.loss", self._loss(kind) or 0)
            for key in ("fee", "power", "setup", "first_service", "random_fee", "size_fee"):
                if value := getattr(kind, key):
                    _check_magnitude(f"servers[{index}].{key}", value.mean if isinstance(value, Law) else value)

    @property
    def k(self) -> int:
        """The number of servers."""
        return sum(server.count for server in self.servers)

    @property
    def bounded(self) -> bool:
        """Whether every server has a limit, and no job is ever held, so that the number of jobs has a bound."""
        hold = self.dispatcher.hold or math.inf
        return all(server.limit for server in self.servers) and any((s.limit or 0) < hold for s in self.servers)

    @property
    def always_stable(self) -> bool:
        """Whether no policy can let a queue grow without end, because of limits or because jobs give up."""
        return self.bounded or self.jobs.patience is not None

    @property
    def _most_load(self) -> float:
        """The load from which no policy is stable. It is over 1 where jobs fail, since those take no work."""
        if (conversations := self.jobs.conversations) and (conversations.follows or conversations.shared >= BLOCK):
            return math.inf  # nor does what is cached
        if not any(kind.mean_fails for kind in self.servers):
            return 1.0
        kept = np.repeat([1 - max(s.spell_fails or [s.fails]) for s in self.servers], [s.count for s in self.servers])
        return float((self.capacities / kept).sum() / self.capacity) if kept.all() else math.inf

    @property
    def falters(self) -> bool:
        """Whether some server has spells or fails."""
        return any(kind.spells or kind.fails for kind in self.servers)

    @property
    def has_fleet_features(self) -> bool:
        """Whether it has several dispatchers, a hold, servers that slow down or fail, or jobs that give up."""
        return self.dispatcher.queues or self.falters or self.jobs.patience is not None

    @property
    def shows_counts(self) -> bool:
        """Whether backlogs say too little of the servers, so that observe = "sizes" shows their counts as well."""
        return self.has_fleet_features or any(server.limit or not server.serial for server in self.servers)

    @property
    def job_fees(self) -> bool:
        """Whether some fee depends on the job."""
        return any(kind.random_fee or kind.size_fee for kind in self.servers)

    @property
    def size_costs(self) -> bool:
        """Whether some cost depends on the job's size as well as on its delay."""
        return any((kind.cost or self.cost).reads_size for kind in self.servers)

    @property
    def place_costs(self) -> bool:
        """Whether some cost depends on the job's place in its batch."""
        return any((kind.cost or self.cost).places for kind in self.servers)

    @property
    def size_weight(self) -> SizeWeight | None:
        """`jobs.weight`, if that is a `SizeWeight`."""
        return self.jobs.weight if isinstance(self.jobs.weight, SizeWeight) else None

    @property
    def weight_follows_size(self) -> bool:
        """Whether a job's weight tells of its size, so that it is seen only where sizes are."""
        return self.jobs.weight == "slowdown" or self.size_weight is not None

    @property
    def functions(self) -> tuple[Callable[..., float], ...]:
        """The Python functions in its costs and its weight, of which a stored scenario keeps only the names."""
        costs, weight = [self.cost, *(kind.cost for kind in self.servers if kind.cost)], self.size_weight
        weights = [weight.function] if weight and weight.function else []
        return *(function for cost in costs for function in cost.functions), *weights

    @cached_property
    def dedicated_rate(self) -> float:
        """The jobs per unit time that come straight to the servers, in all."""
        return sum(kind.count * kind.dedicated for kind in self.servers)

    @property
    def jobs_per_dispatch(self) -> float:
        """All the jobs, dedicated ones included, for each that is dispatched."""
        return 1 + self.dedicated_rate / self.rate if self.dedicated_rate else 1.0

    @property
    def has_extras(self) -> bool:
        """Whether it has job fees, costs of the size or place, or dedicated jobs."""
        return self.job_fees or self.size_costs or self.place_costs or self.dedicated_rate > 0

    def _loss(self, kind: Server) -> float | None:
        return kind.cost.loss if kind.cost and kind.cost.loss is not None else self.cost.loss

    @cached_property
    def losses(self) -> tuple[float, ...]:
        """What a job pays at each server if it is lost there."""
        return tuple(loss for kind in self.servers for loss in [self._loss(kind) or 0.0] * kind.count)

    @cached_property
    def kinds(self) -> tuple[Server, ...]:
        """`servers`, with each `switch_off = "auto"` decided."""
        return tuple(self._decided(kind) if kind.switch_off == "auto" else kind for kind in self.servers)

    def settled(self) -> "Scenario":
        """Decide whether each server with `switch_off = "auto"` switches off when idle.

        Returns:
            The same scenario, with the cheaper choice written out as true or false.

        Raises:
            NotApplicable: If the choice cannot be computed for some server.
        """
        return self if self.kinds == self.servers else self.replace(servers=self.kinds)

    def _decided(self, kind: Server) -> Server:
        try:
            return kind.replace(switch_off=should_sleep(self, kind, self._service(kind)))
        except NotApplicable as error:
            raise NotApplicable(f'{self.name}: switch_off = "auto": {error}; write true or false') from None

    def _service(self, kind: Server) -> Law:
        if kind.llm:
            return self._works[kind.llm]
        return kind.service or (self.size if kind.speed == 1 else self.size.scaled(1 / kind.speed))

    @cached_property
    def fleet(self) -> tuple[Server, ...]:
        """The settings of each single server, in the order in which the servers are numbered."""
        return tuple(one for kind in self.kinds for one in [kind.replace(count=1)] * kind.count)

    @cached_property
    def costs(self) -> tuple[Cost, ...]:
        """The cost function at each server."""
        return tuple(server.cost or self.cost for server in self.fleet)

    @cached_property
    def slopes(self) -> tuple[float | None, ...]:
        """At each server, c if the cost is c × w; else None."""
        return tuple(c for kind in self.servers for c in [(kind.cost or self.cost).slope] * kind.count)

    @cached_property
    def services(self) -> tuple[Law, ...]:
        """The distribution of a job's service time at each server; at a replica, of its work with no cache hit."""
        return tuple(law for kind in self.servers for law in [self._service(kind)] * kind.count)

    @property
    def service_means(self) -> NDArray[np.float64]:
        """The mean service time at each server."""
        return np.repeat([self._service(kind).mean for kind in self.servers], [kind.count for kind in self.servers])

    @property
    def capacities(self) -> NDArray[np.float64]:
        """The jobs per unit time that each server can do in the long run."""
        kinds = self.servers
        return np.repeat([s.mean_parallelism for s in kinds], [s.count for s in kinds]) / self.service_means

    @cached_property
    def size(self) -> Law:
        """The distribution of sizes. A log gives its empirical distribution; where sizes play no part, they are 1."""
        if self.trace is not None:
            return Discrete.from_samples(self._fitted.sizes)
        return self.jobs.size or Constant(value=1)

    @cached_property
    def batch(self) -> Law | None:
        """The distribution of the number of jobs that arrive together; None if they come one by one."""
        if self.arrivals is not None:
            return self.arrivals.batch if self.arrivals.batch and self.arrivals.batch.mean > 1 else None
        gaps = self._fitted.gaps
        lengths = np.diff(np.flatnonzero(gaps[1:]) + 1, prepend=0, append=len(gaps))
        return Discrete.from_samples(lengths, most=MAX_BATCH) if lengths.max() > 1 else None

    @cached_property
    def capacity(self) -> float:
        """The jobs per unit time that all servers can do together in the long run."""
        if self.llm:
            return float(self.capacities.sum())
        size = self.size.mean
        return sum(
            s.count * s.mean_parallelism * (1 / s.service.mean if s.service else s.speed / size) for s in self.servers
        )

    @cached_property
    def rate(self) -> float:
        """Jobs to dispatch per unit time."""
        if self.arrivals is not None:
            return self.arrivals.rate or (self.arrivals.load or 0) * self.capacity - self.dedicated_rate
        gaps = self._fitted.gaps
        span = float(gaps[1:].sum())
        return (len(gaps) - 1) / span if span else math.inf

    @property
    def load(self) -> float:
        """The share of the servers' capacity that the jobs need, (`rate` + `dedicated_rate`) / `capacity`."""
        return (self.rate + self.dedicated_rate) / self.capacity

    @cached_property
    def mean_weight(self) -> float:
        """The mean weight of a job. It is infinite for "slowdown" if the sizes crowd near 0."""
        if self.trace is not None and (weights := self._fitted.weights) is not None:
            return float(weights.mean())
        if isinstance(weight := self.jobs.weight, SizeWeight):
            return float(weighted_below(self.size, weight, 0, 1.0))
        return 1.0 if weight is None else self.size.moment(-1) if isinstance(weight, str) else weight.mean

    @property
    def weighted(self) -> bool:
        """Whether jobs differ in weight."""
        return self.jobs.weight is not None or (self.trace is not None and self.trace.weight is not None)

    @cached_property
    def workload(self) -> Workload:
        """The recorded jobs that a scenario with a log replays."""
        return self._recorded.part(self._trace.part, self._trace.split)

    @cached_property
    def _fitted(self) -> Workload:
        """The recorded jobs that the model is taken from."""
        return self._recorded.part("early", self._trace.split)

    @cached_property
    def _recorded(self) -> Workload:
        workload = self._trace.read()
        if workload.prompts is not None:
            return self._as_requests(workload, workload.prompts)
        if self._trace.load is None:
            warn_of_default_speed(self._trace, workload, [s.speed for s in self.servers if s.service is None])
            return workload
        size = float(workload.sizes.mean())
        speed = sum(
            s.count * s.mean_parallelism * (size / s.service.mean if s.service else s.speed) for s in self.servers
        )
        return workload.scaled_to(self._trace.load, speed)

    def _as_requests(self, workload: Workload, prompts: Prompts) -> Workload:
        trace, outputs = self._trace, workload.sizes
        prompts.require_fit(outputs, self._least_blocks, trace.path)
        if trace.load is None:
            return workload
        rate = sum(s.count / s.llm.work(prompts.tokens, outputs).mean() for s in self.servers if s.llm)
        return workload.scaled_to(trace.load, float(rate * outputs.mean()))

    @property
    def _trace(self) -> Trace:
        if self.trace is None:
            raise TypeError("this scenario has no trace")
        return self.trace

    def for_fitting(self) -> "Scenario":
        """The scenario to fit, tune or train on.

        Returns:
            The early part of a log that has a `split`, and any other scenario as it is.
        """
        return self._with_part("early")

    def for_scoring(self) -> "Scenario":
        """The scenario to score on.

        Returns:
            The held-out part of a log that has a `split` and names no `part`, and any other scenario as it is.
        """
        return self._with_part("late") if self.trace is not None and self.trace.part == "all" else self

    def _with_part(self, part: str) -> "Scenario":
        if self.trace is None or self.trace.split is None:
            return self
        return self.replace(trace=self.trace.replace(part=part))

    def with_workload(self, workload: Workload) -> "Scenario":
        """Replay other jobs, and keep the model that policies are built on.

        Args:
            workload: The jobs, such as a part of the log's own.

        Returns:
            A copy of a scenario with a log, whose `workload` they are. It is not for storing, since `replace` and
            `to_dict` know only the log's file.
        """
        same_model = copy.copy(self)
        vars(same_model)["workload"] = workload  # where `cached_property` looks
        return same_model

    def with_load(self, load: float) -> "Scenario":
        """Speed the arrivals up or slow them down.

        Args:
            load: The share of the servers' capacity that the jobs are to need.

        Returns:
            A copy with that load. A log keeps its jobs, and all its gaps are stretched by one factor.

        Raises:
            InputError: If the load is not positive, or if it would let the queues of a model grow without end.
        """
        if self.arrivals is None:
            return self.replace(trace=self._trace.replace(load=load))
        return self.replace(arrivals=self.arrivals.replace(rate=None, load=load))

    def to_dict(self) -> dict[str, Any]:
        """Write the scenario as plain data, with the keys of a scenario file.

        Returns:
            Data for JSON or TOML, which `Scenario.parse` reads back. Of a Python function it has only the name.
        """
        return self.model_dump(mode="json", exclude_none=True)
