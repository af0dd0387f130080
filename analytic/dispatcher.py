"""A policy at work outside the simulator."""

import math
import threading
from collections.abc import Callable, Sequence, Sized
from time import monotonic
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike

from ..envs.compiler.jit import entry_point, jit
from ..envs.compiler.structs import Floats, Ints, Struct
from ..envs.engine import SystemBuilder
from ..envs.engine.guards import Compiled, checked_arrange, require_fit
from ..envs.engine.view import SIZE, WEIGHT, Rule, View, needs_of
from ..envs.errors import InputError, NotApplicable, check_count
from ..envs.gym.asking import warn_caller
from ..envs.gym.observations import Layout, Observation, make_layout, observation_space, observe
from ..envs.gym.wrappers import Sorter
from ..envs.scenario.loading import ScenarioLike, load_scenario
from ..envs.simulation.python_policies import Player, Training
from ..envs.simulation.simulator import PolicyLike
from ..envs.ties import ABOVE
from .assumptions import MODEL_FREE
from .books.live import Request, Router, ServerBooks
from .books.live import Ticket as Ticket
from .books.prompts import checked_prompt
from .books.replicas import ROUTES_TO_REPLICAS, ReplicaBooks
from .books.scoring import KEEPS_BOOKS, OnBooks, only_counts
from .catalogue import make_policy
from .live_state import Ends, Outcome, Queues, Stopwatch, amount, checked_jobs, list_jobs, outcome_code, per_server
from .live_state import Job as Job
from .policy import Policy

_ROUTES_TO_SERVERS = MODEL_FREE.handling("size weight", "place cost", "mixed extras")


class _Question(Struct):
    rule: Rule
    seen: View


@jit
def _answer(question: _Question) -> int:
    return question.rule.choose(question.seen)


@jit
def _arrange(question: _Question) -> None:
    checked_arrange(question.rule, question.seen)


@jit
def _observe(layout: Layout, view: View, out: Observation) -> None:
    observe(layout, view, out, 0)


def _checked_number(number: int | None, rule: object, count: int) -> int:
    """A dispatcher's number. A rule of this layer says if it reads that; a learned one or a user's may do so."""
    if number is not None:
        return check_count("number", number, least=0, most=count - 1)
    is_foreign = isinstance(rule, Rule) and not type(rule).__module__.startswith(f"{__package__}.")
    if count > 1 and (is_foreign or getattr(rule, "needs_number", False)):
        warn_caller(f"this policy may part the servers among the dispatchers; give each its number, 0 to {count - 1}")
    return 0


class Dispatcher:
    """A policy at work in a live system, where it names the server for each job. Threads may share one.

    With `route` it keeps its own books of the servers, from the jobs' sizes and their ends::

        dispatch = Dispatcher("fpi", "web.toml")
        with dispatch.route(size=0.3) as job:
            forward(request, servers[job.server])

    If you know the servers' state, call it with that instead, once for each job and in order of arrival::

        server = Dispatcher("fpi", "web.toml")(backlogs=[0.4, 1.2], size=0.3)

    One object takes one of the two forms. Where the scenario has several dispatchers, make an object for each.
    Replicas of a language model have only the first::

        with dispatch.route(len(tokens), blocks=block_ids(tokens)) as request:
            for token in generate(tokens, replicas[request.server]):
                request.first_token()

    Args:
        policy: A policy's name, or anything that `simulate` takes, such as a loaded agent.
        scenario: The model of the system, as a `Scenario` or anything that `load_scenario` takes.
        seed: Fixes the policy's random choices.
        number: Which of the scenario's dispatchers this is, from 0. Each makes random choices of its own, and
            `aperture` or a learned policy keeps to other servers by it. It is 0 if it is left out.
        clock: Gives `route` the time, in the scenario's unit. The default counts in seconds.

    Raises:
        InputError: If the policy was built for other servers, or trained under wrappers that cannot be applied here.
        NotApplicable: If the policy does not apply, or if the scenario has fees that depend on the job, a cost of the
            size, or dedicated jobs, or replicas with a stale view.

    Example:
        While a long job is at one server, least work left sends the next to the other.

        >>> from dispatchgym.analytic import Dispatcher
        >>> dispatch = Dispatcher("lwl", "two-servers")
        >>> with dispatch.route(size=600) as long, dispatch.route(size=1) as short:
        ...     print(long.server, short.server, dispatch.in_flight)
        0 1 [1, 1]
        >>> Dispatcher("lwl", "two-servers")(backlogs=[3.0, 0.5], size=1.2)
        1
    """

    def __init__(
        self,
        policy: PolicyLike | str,
        scenario: ScenarioLike,
        *,
        seed: int = 0,
        number: int | None = None,
        clock: Callable[[], float] = monotonic,
    ) -> None:
        self.scenario = scenario = load_scenario(scenario)
        self._room = min((kind.llm.blocks for kind in scenario.servers if kind.llm), default=0)  # of any replica
        (ROUTES_TO_REPLICAS if self._room else _ROUTES_TO_SERVERS).require(scenario, "Dispatcher")
        seed = check_count("seed", seed, least=0)
        policy = make_policy(policy, scenario) if isinstance(policy, str) else policy
        require_fit(policy, scenario)
        rule = policy.rule if isinstance(policy, Compiled) else policy
        rule = rule.rule if isinstance(rule, OnBooks) else rule  # those books are for the simulator
        number = _checked_number(number, rule, scenario.dispatcher.count)
        self._model: Any = None
        if not isinstance(rule, Rule):
            training = Training(rule)
            self._layout = make_layout(scenario)
            rule = Rule()
            if training.names not in ([], ["SortedServers"]):
                raise InputError(
                    f"the model was trained under {', '.join(training.names)}, which a dispatcher cannot apply; "
                    "pass a function that prepares the observations and calls predict"
                )
            training.require_spaces(scenario, observation_space(self._layout), Discrete(scenario.k), wrapped=False)
            self._model, self._sorter = Player(training, 1), Sorter(scenario) if training.names else None
        self._reads_all = not isinstance(policy, Policy)  # an agent may read anything in the observation
        self._needs_age = self._reads_all or getattr(rule, "needs_age", False)
        counting = only_counts(rule) and not scenario.llm
        self._sizes = scenario.observe == "sizes" and not counting
        walks = rule.needs_jobs and rule.walks_jobs
        self._stacks = self._sizes and any(s.discipline == "lcfs" or (walks and not s.serial) for s in scenario.servers)
        self._own_laws = self._sizes and any(server.service or server.first_service for server in scenario.fleet)
        self._counts = scenario.observe in ("counts", "phases") or rule.needs_jobs or self._stacks or scenario.llm
        self._hold = scenario.dispatcher.hold or 0
        if self._sizes and scenario.shows_counts:
            self._counts |= self._reads_all or bool(self._hold) or any(server.limit for server in scenario.servers)
        self._counts &= scenario.observe != "nothing" or not scenario.has_fleet_features
        builder = SystemBuilder(scenario)
        self._sees_weight = builder.plan.sees_weight and not counting
        own_seed = np.random.SeedSequence(seed, spawn_key=(number,)) if number else seed
        self._view = view = builder.view(own_seed, self._counts)
        view.dispatcher, view.top[:] = number, -1
        self._limit = view.limit
        self._ends = Ends(view, rule.needs_latencies)
        self._question, self._lock = _Question(rule=rule.fork(), seen=view), threading.Lock()
        # Compiled code is loaded now, so that the first job does not wait for it.
        self._answer = entry_point(_answer, self._question)
        books = ReplicaBooks(scenario, view) if scenario.llm else ServerBooks(scenario, view, needs_of(rule).lists)
        report = self._ends.report
        self._router = Router(scenario, view, books, Stopwatch(clock), self._set_request, self._decide, report)
        self._is_told = self._keeps_books = False

    def route(
        self,
        size: float | None = None,
        *,
        weight: float = 1.0,
        services: ArrayLike | None = None,
        blocks: ArrayLike | None = None,
        streams: bool = True,
        wait: bool = True,
        timeout: float | None = None,
    ) -> Ticket:
        """Choose the server for one job by the dispatcher's own books, and enter the job in them.

        Each job in flight counts for its size less the service that the scenario's model has given it, until its end is
        reported. `on_books` scores a policy on the same books. Under `hold`, a job waits here until a server has room,
        in order of arrival.

        Args:
            size: The job's size, or its estimate. A rule that only counts jobs needs none. At replicas of a language
                model it is the prompt's length in tokens, and is always needed.
            weight: What the job's cost is multiplied by.
            services: The job's service time at each server, where some server has a law of its own.
            blocks: At replicas, the ids of the prompt's blocks, from `block_ids`. With none, nothing is reused.
            streams: At replicas, whether you will call the ticket's `first_token`. If not, the model says when it came.
            wait: False returns at once, as an event loop needs. A job that is `held` then gets its server later, and
                the `end` that makes room for it returns its ticket.
            timeout: The most seconds to wait; by default there is no limit.

        Returns:
            The job's ticket, which names the `server`. Call its `end`, or use it in a `with` block.

        Raises:
            InputError: If something that the policy reads is missing or wrong, or if this object was told the state.
            NotApplicable: If the scenario has a stale view, or shows phases.
            TimeoutError: If no server had room in time. The job has then given up, and is off the books.
        """
        if timeout is not None:
            timeout = amount("timeout", timeout)
            if not wait:
                raise InputError("timeout is how long to wait; leave it out, or wait=False")
        if not self._room and (blocks is not None or streams is not True):
            raise InputError("blocks and streams are for replicas of a language model, and the scenario has none")
        if self._room and services is not None:
            raise InputError("a replica's times follow from the prompt and its hit, so leave out services")
        prompt = checked_prompt(size, blocks, streams, self._room) if self._room else None
        if not self._keeps_books:
            self._open_books()
        return self._router.route(Request(size, weight, services, prompt), wait, timeout)

    @property
    def in_flight(self) -> list[int]:
        """The jobs at each server that `route` has sent, and whose end has not been reported."""
        return self._router.in_flight()

    def __call__(
        self,
        backlogs: ArrayLike | None = None,
        size: float | None = None,
        *,
        weight: float = 1.0,
        counts: ArrayLike | None = None,
        phases: ArrayLike | None = None,
        queues: Queues | None = None,
        services: ArrayLike | None = None,
        age: float | None = None,
        now: float | None = None,
        own_counts: ArrayLike | None = None,
        queued: int = 0,
        waited: float = 0.0,
    ) -> int:
        """Choose the server for one job, in a state that you give.

        Give what the policy reads; an error names anything that is missing. What the scenario's `observe` hides is
        ignored. All times are in the scenario's unit. One of several dispatchers is given only the jobs that it sent,
        or else the snapshot. Under `hold`, keep the job until some server has room, and ask then.

        Args:
            backlogs: Each server's work left over its capacity, as a time. A rule that only counts jobs, such as `jsq`,
                needs neither this nor `size`.
            size: The job's size, or its estimate.
            weight: What the job's cost is multiplied by.
            counts: The jobs at each server, for policies that count them and for limits. Each has the mean weight.
            phases: The phase of the job in service at each server, from 0, under `observe = "phases"`.
            queues: Each server's jobs from the one in service on, each a `Job` or its remaining time. It stands for
                both `backlogs` and `counts`. LCFS servers need it, and so do shared and SRPT servers under a policy
                that reads each job, such as `myopic`.
            services: The job's service time at each server, where some server has a law of its own.
            age: The time since a stale view's snapshot. If the dispatcher `remembers`, add to the state the jobs that
                were sent since then.
            now: The time, on the clock of `finished`, for a policy that learns from the jobs' ends.
            own_counts: This dispatcher's jobs at each server now, under `hold` with a stale view or with none.
            queued: The jobs that you hold behind this one.
            waited: How long you have held this one.

        Returns:
            The server, from 0.

        Raises:
            InputError: If something that the policy reads is missing, negative, not finite or of the wrong length, if
                no server has room under `hold`, or if this object keeps its own books.
        """
        with self._lock:
            self._require_told()
            self._set_state(backlogs, counts, phases, queues)
            (times,) = self._set_jobs([size], [weight], [services])
            self._set_times(age, now)
            self._set_queue(check_count("queued", queued, least=0, most=2**62), amount("waited", waited))
            self._is_told = True
            return self._choose(0, times, 0, self._own_counts(own_counts))

    def finished(self, server: int, latency: float, now: float, outcome: Outcome = "served") -> None:
        """Report a job that has ended, for a policy that learns from latencies or checks the servers' health.

        Args:
            server: Where it ran, from 0.
            latency: The time from its dispatch to its end.
            now: When it ended, on any clock that counts in the scenario's unit of time, such as `time.monotonic()`.
                Where servers falter, count from your start: a server is silent from time 0 until its first end.
            outcome: "served", "failed" or "gave up". Do not report a job that gave up while you held it.

        Raises:
            InputError: If an argument is out of range, or if this object keeps its own books.
        """
        server = check_count("server", server, least=0, most=self.scenario.k - 1)
        report = server, amount("latency", latency), amount("now", now), outcome_code(outcome)
        with self._lock:
            self._require_told()
            self._is_told = True
            self._ends.report(*report)

    def batch(
        self,
        backlogs: ArrayLike | None = None,
        sizes: Sequence[float | None] = (),
        *,
        weights: Sequence[float] | None = None,
        counts: ArrayLike | None = None,
        phases: ArrayLike | None = None,
        queues: Queues | None = None,
        services: Sequence[ArrayLike] | None = None,
        age: float | None = None,
        now: float | None = None,
    ) -> list[tuple[int, int]]:
        """Choose the servers for jobs that arrive together. The policy may also choose their order.

        Each job sees the state with those before it added. A setup delay counts for its mean.

        Args:
            backlogs: Each server's work left over its capacity, as a time, before the batch.
            sizes: Each job's size or estimate; None for one that is hidden.
            weights: Each job's weight; by default 1.
            counts: The jobs at each server before the batch.
            phases: The phase of the job in service at each server, from 0.
            queues: Each server's jobs, in place of `backlogs` and `counts`, as for a single job.
            services: For each job, its service time at each server, where some server has a law of its own.
            age: The time since a stale view's snapshot.
            now: The time, on the clock of `finished`, for a policy that learns from the jobs' ends.

        Returns:
            Pairs (job, server) in the order to send them, where a job is its index in `sizes`.

        Raises:
            InputError: If the lists differ in length, or if something that the policy reads is missing or wrong.
            NotApplicable: If the policy reads sizes and a server has a `first_service`, or if the scenario has a
                `hold` or several dispatchers.
        """
        if not all(isinstance(given, Sized) for given in (sizes, *(x for x in (weights, services) if x is not None))):
            raise InputError("sizes, weights and services must be lists, with an item to a job")
        n = len(sizes)
        if any(given is not None and len(given) != n for given in (weights, services)):
            raise InputError(f"there are {n} sizes, so weights and services need {n} items too")
        if self._sizes and any(server.first_service for server in self.scenario.fleet):
            raise NotApplicable("with first_service, a job's time depends on those before it; send the jobs one by one")
        if self.scenario.dispatcher.queues:
            raise NotApplicable("with a hold or several dispatchers, a policy meets jobs one by one; send them so")
        with self._lock:
            self._require_told()
            jobs = self._set_state(backlogs, counts, phases, queues)
            weights = [1] * n if weights is None else weights
            times = self._set_jobs(sizes, weights, [None] * n if services is None else services)
            self._set_times(age, now)
            self._is_told = True
            if n > 1:
                _arrange(self._question)
            sent = []
            for place in range(n):
                job = int(self._view.order[place])
                server = self._choose(job, times[job], n - 1 - place)
                self._admit(server, jobs)
                sent.append((job, server))
            return sent

    def _require_told(self) -> None:
        if self._room:
            raise NotApplicable(
                "backlogs and counts do not describe a replica of a language model, which has a cache; "
                "call route(size, blocks=...), and report to the ticket that it returns"
            )
        if self._keeps_books:
            raise InputError(
                "this Dispatcher keeps its own books, since route was called; report each end with its ticket's end, "
                "or make another Dispatcher to be told the state"
            )

    def _open_books(self) -> None:
        with self._lock:
            if self._is_told:
                raise InputError("this Dispatcher was told the state, so its books would miss jobs; make a new one")
            if not self._room:
                KEEPS_BOOKS.require(self.scenario, "route")
            self._keeps_books = True

    def _set_request(self, request: Request) -> Floats | None:
        (times,) = self._set_jobs([request.size], [request.weight], [request.services])
        return None if self._room else times  # at replicas they depend on the hits, and the books show them

    def _decide(self, request: Request, now: float, queued: int, waited: float, own: Ints) -> tuple[int, float, float]:
        """The router's question, which it asks under its own lock."""
        times = self._set_request(request)
        self._ends.show(now)
        self._set_queue(queued, waited)
        server = self._choose(0, times, 0, own if self._hold else None)
        return server, 0.0 if times is None else float(times[server]), float(self._view.weight)

    def _set_queue(self, queued: int, waited: float) -> None:
        if not self._hold and (queued or waited):
            raise InputError("queued and waited describe held jobs, and the scenario has no dispatcher.hold")
        self._view.queued, self._view.waited = queued, waited

    def _own_counts(self, given: ArrayLike | None) -> Ints | None:
        """The dispatcher's own jobs at each server, if it holds jobs."""
        if not self._hold:
            return None
        shown = self.scenario.observe != "nothing" and not self.scenario.dispatcher.refresh
        own = self._view.count if shown else per_server("own_counts", given, self.scenario.k, whole=True)
        if own.min() >= self._hold:
            raise InputError(f"every server has {self._hold} of this dispatcher's jobs; hold the job until one ends")
        return own.astype(np.int64)

    def _choose(self, row: int, times: Floats | None, pending: int, own: Ints | None = None) -> int:
        view = self._view
        if own is not None:  # so that count >= limit tells of no room, even in a stale or a blind view
            view.limit = np.minimum(self._limit, view.count + self._hold - own)
        view.size, view.weight, view.pending = view.batch[row, SIZE], view.batch[row, WEIGHT], pending
        if times is not None:
            view.service[:] = times
        server = self._answer(self._question) if self._model is None else self._ask_model()
        view.index += 1
        self._ends.forget()
        server = check_count("the server that the policy chose", server, least=0, most=self.scenario.k - 1)
        if own is None or own[server] < self._hold:
            return server
        return int(np.lexsort((own, view.count >= view.limit))[0])  # the fewest jobs, among those with room if any

    def _ask_model(self) -> Any:
        seen = np.zeros((1, self._layout.width), np.float32)
        _observe(self._layout, self._view, seen)
        if self._sorter is None:
            return np.ravel(self._model(seen))[0]
        return self._sorter.servers(np.ravel(self._model(self._sorter.sort(seen))))[0]

    def _admit(self, server: int, jobs: list[list[Job]] | None) -> None:
        """Put the job in hand at its server, for the next of the batch to see."""
        view, kind, knows = self._view, self.scenario.fleet[server], self.scenario.dispatcher
        shows = knows.remembers if knows.refresh else view.count[server] < view.limit[server]
        if not shows:
            return
        if self._counts:
            view.count[server] += 1
            view.held[server] += view.weight
        if self._sizes:
            time, waking = view.service[server], view.backlog[server] == 0 and knows.sees_truth and kind.wake_delay
            view.backlog[server] += time / kind.parallelism + (waking.mean if waking else 0)
            if jobs is not None:
                queue = jobs[server]
                shortest = kind.discipline == "srpt" and all(job.remaining > time * ABOVE for job in queue)
                place = 0 if kind.discipline == "lcfs" or shortest else len(queue)
                queue.insert(place, Job(time, view.weight, 0, time))
                list_jobs(self.scenario, view, jobs)

    def _set_times(self, age: float | None, now: float | None) -> None:
        """Set the view's clocks, and hand over the ends that were reported since the last job."""
        view = self._view
        if self.scenario.dispatcher.refresh:
            view.age = 0.0 if age is None and not self._needs_age else amount("age", age)
        if self._ends.needs_time or (now is not None and len(view.silence)):
            self._ends.show(amount("now, the time on the clock of `finished`,", now))

    def _set_jobs(self, sizes: Sequence[Any], weights: Sequence[Any], services: Sequence[Any]) -> list[Floats | None]:
        """Fill the view's batch, and return each job's service times if they are seen."""
        view, scenario = self._view, self.scenario
        if len(sizes) > len(view.batch):
            view.batch, view.order = np.resize(view.batch, (len(sizes), view.batch.shape[1])), np.arange(len(sizes))
        batch, times = view.batch, list[Floats | None]()
        view.batch_length, view.pending, view.order[: len(sizes)] = len(sizes), len(sizes) - 1, range(len(sizes))
        for row, (size, weight, service) in enumerate(zip(sizes, weights, services, strict=True)):
            time = None
            if self._own_laws:
                time = per_server("services", service, self.scenario.k)
                batch[row, view.column] = time / view.slowness
            if self._sizes:
                sizeless = scenario.jobs.size is None and scenario.trace is None
                size = batch[row, SIZE] = 1.0 if sizeless else amount("size", size)
                time = size * view.slowness if time is None else time
            if self._sees_weight and scenario.size_weight:
                batch[row, WEIGHT] = scenario.size_weight(max(size, 1e-300))
            elif self._sees_weight:
                slowdown = scenario.jobs.weight == "slowdown"
                batch[row, WEIGHT] = 1 / max(size, 1e-300) if slowdown else amount("weight", weight)
            times.append(time)
        return times

    def _set_state(
        self, backlogs: ArrayLike | None, counts: ArrayLike | None, phases: ArrayLike | None, queues: Queues | None
    ) -> list[list[Job]] | None:
        scenario, view = self.scenario, self._view
        if queues is None and self._stacks:
            raise InputError(
                "a backlog does not describe an LCFS, shared or SRPT server; give queues, the jobs at each server"
            )
        jobs = None if queues is None else checked_jobs(scenario, queues, self._stacks)
        if jobs is not None:
            counts = [len(queue) for queue in jobs]
            work = [sum(job.remaining for job in queue) for queue in jobs]
            backlogs = work / view.parallelism if backlogs is None else backlogs
        if self._sizes:
            view.backlog[:] = per_server("backlogs", backlogs, self.scenario.k)
        if self._counts:
            view.count[:] = per_server("counts", counts, self.scenario.k, whole=True)
            if self._sees_weight and jobs is not None:
                view.held[:] = [sum(job.weight for job in queue) for queue in jobs]
            elif self._sees_weight:
                view.held[:] = view.count * scenario.mean_weight if math.isfinite(scenario.mean_weight) else 0
        if scenario.observe == "phases":
            view.phase[:] = self._phases(phases)
        view.top[:] = -1
        if jobs is None or not (self._sizes and self._counts):
            return None
        list_jobs(scenario, view, jobs)
        return jobs

    def _phases(self, phases: ArrayLike | None) -> Floats:
        found = per_server("phases", phases, self.scenario.k, whole=True)
        for server, (phase, law) in enumerate(zip(found, self.scenario.services, strict=True)):
            stages = law.phase_type()
            check_count(f"phases[{server}]", int(phase), least=0, most=len(stages[0]) - 1 if stages else 0)
        return found
