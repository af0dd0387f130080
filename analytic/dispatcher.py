"""A policy at work outside the simulator."""

import math
import threading
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike

from ..envs.compiler.jit import jit
from ..envs.compiler.structs import Floats, Struct
from ..envs.engine import SystemBuilder
from ..envs.engine.guards import Compiled, checked_arrange, require_fit
from ..envs.engine.view import SIZE, WEIGHT, Rule, View
from ..envs.errors import InputError, NotApplicable, check_count
from ..envs.gym.observations import Layout, Observation, make_layout, observation_space, observe
from ..envs.gym.wrappers import Sorter
from ..envs.scenario.loading import ScenarioLike, load_scenario
from ..envs.simulation.python_policies import Player, Training
from ..envs.simulation.simulator import PolicyLike
from ..envs.ties import ABOVE
from .assumptions import MODEL_FREE
from .catalogue import make_policy
from .classic.rules import CountingRule
from .live_state import Job as Job
from .live_state import Queues, amount, checked_jobs, list_jobs, per_server
from .policy import Policy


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


class Dispatcher:
    """A policy at work in a live system: tell it the state, and it names the server.

    Call it once for each job, in order of arrival, since some policies keep state. Threads may share one::

        dispatch = Dispatcher("fpi", "web.toml")
        server = dispatch(backlogs=[0.4, 1.2], size=0.3)

    Args:
        policy: A policy's name, or anything that `simulate` takes, such as a loaded agent.
        scenario: The model of the system, as a `Scenario` or anything that `load_scenario` takes.
        seed: Fixes the policy's random choices.

    Raises:
        InputError: If the policy was built for other servers, or trained under wrappers that cannot be applied here.
        NotApplicable: If the policy does not apply, or if the scenario has fees that depend on the job, a cost of the
            size, or dedicated jobs.
    """

    def __init__(self, policy: PolicyLike | str, scenario: ScenarioLike, *, seed: int = 0) -> None:
        self.scenario = scenario = load_scenario(scenario)
        MODEL_FREE.require(scenario, "Dispatcher")
        policy = make_policy(policy, scenario) if isinstance(policy, str) else policy
        require_fit(policy, scenario)
        rule = policy.rule if isinstance(policy, Compiled) else policy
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
        counting = isinstance(rule, CountingRule)
        self._sizes = scenario.observe == "sizes" and not counting
        walks = rule.needs_jobs and rule.walks_jobs
        self._stacks = self._sizes and any(s.discipline == "lcfs" or (walks and not s.serial) for s in scenario.servers)
        self._own_laws = self._sizes and any(server.service or server.first_service for server in scenario.fleet)
        self._counts = scenario.observe in ("counts", "phases") or rule.needs_jobs or self._stacks
        if self._sizes and scenario.shows_counts:
            self._counts |= self._reads_all or any(server.limit for server in scenario.servers)
        builder = SystemBuilder(scenario)
        self._sees_weight = builder.plan.sees_weight and not counting
        self._reads_latencies = rule.needs_latencies
        self._finished: list[tuple[int, float, float]] = []
        self._view = builder.view(check_count("seed", seed, least=0), self._counts)
        self._question, self._lock = _Question(rule=rule.fork(), seen=self._view), threading.Lock()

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
    ) -> int:
        """Choose the server for one job.

        Give what the policy reads; an error names anything that is missing. What the scenario's `observe` hides is
        ignored. All times are in the scenario's unit.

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
            now: The time, on the clock of `finished`, for a policy that learns from latencies.

        Returns:
            The server, from 0.

        Raises:
            InputError: If something that the policy reads is missing, negative, not finite or of the wrong length.
        """
        with self._lock:
            self._set_state(backlogs, counts, phases, queues)
            (times,) = self._set_jobs([size], [weight], [services])
            self._set_times(age, now)
            return self._choose(0, times, 0)

    def finished(self, server: int, latency: float, now: float) -> None:
        """Report a job that has ended, for a policy that learns from latencies, as `peak-ewma` does.

        Args:
            server: Where it ran, from 0.
            latency: The time from its dispatch to its end.
            now: When it ended, on any clock that counts in the scenario's unit of time, such as `time.monotonic()`.
        """
        server = check_count("server", server, least=0, most=self.scenario.k - 1)
        report = server, amount("latency", latency), amount("now", now)
        with self._lock:
            if self._reads_latencies:
                self._finished.append(report)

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
            now: The time, on the clock of `finished`, for a policy that learns from latencies.

        Returns:
            Pairs (job, server) in the order to send them, where a job is its index in `sizes`.

        Raises:
            InputError: If the lists differ in length, or if something that the policy reads is missing or wrong.
            NotApplicable: If the policy reads sizes and a server has a `first_service`.
        """
        if not all(isinstance(given, Sized) for given in (sizes, *(x for x in (weights, services) if x is not None))):
            raise InputError("sizes, weights and services must be lists, with an item to a job")
        n = len(sizes)
        if any(given is not None and len(given) != n for given in (weights, services)):
            raise InputError(f"there are {n} sizes, so weights and services need {n} items too")
        if self._sizes and any(server.first_service for server in self.scenario.fleet):
            raise NotApplicable("with first_service, a job's time depends on those before it; send the jobs one by one")
        with self._lock:
            jobs = self._set_state(backlogs, counts, phases, queues)
            weights = [1] * n if weights is None else weights
            times = self._set_jobs(sizes, weights, [None] * n if services is None else services)
            self._set_times(age, now)
            if n > 1:
                _arrange(self._question)
            sent = []
            for place in range(n):
                job = int(self._view.order[place])
                server = self._choose(job, times[job], n - 1 - place)
                self._admit(server, jobs)
                sent.append((job, server))
            return sent

    def _choose(self, row: int, times: Floats | None, pending: int) -> int:
        view = self._view
        view.size, view.weight, view.pending = view.batch[row, SIZE], view.batch[row, WEIGHT], pending
        if times is not None:
            view.service[:] = times
        server = _answer(self._question) if self._model is None else self._ask_model()
        view.index, view.finished_count = view.index + 1, 0
        self._finished.clear()
        return check_count("the server that the policy chose", server, least=0, most=self.scenario.k - 1)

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
        """Set the view's clocks, and hand over the latencies that were reported since the last job."""
        view = self._view
        if self.scenario.dispatcher.refresh:
            view.age = 0.0 if age is None and not self._reads_all else amount("age", age)
        if self._reads_latencies:
            view.time = amount("now, the time on the clock of `finished`,", now)
            view.finished, view.finished_count = np.reshape(self._finished, (-1, 3)), len(self._finished)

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
            if self._sees_weight:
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
