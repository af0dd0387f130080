"""A policy at work outside the simulator."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from ..envs.errors import InputError, NotApplicable, check_count
from ..envs.jit import jit
from ..envs.loading import ScenarioLike, load_scenario
from ..envs.structs import Floats, Struct
from ..envs.systems import Blueprint
from ..envs.view import SIZE, WEIGHT, Rule, View
from .catalogue import make_policy
from .policy import Policy


class _Question(Struct):
    rule: Rule
    seen: View


@jit
def _answer(question: _Question) -> int:
    return question.rule.choose(question.seen)


class Dispatcher:
    """Chooses a server for each job of a live system.

        dispatch = Dispatcher("fpi", "web.toml")
        server = dispatch(backlogs=[0.4, 1.2], size=0.3)

    `policy` is a name, a built policy or a loaded agent. Call once for each job, in order of arrival,
    since some policies keep state. Threads may share a dispatcher.
    """

    def __init__(self, policy: Policy | str, scenario: ScenarioLike, *, seed: int = 0) -> None:
        self.scenario = scenario = load_scenario(scenario)
        policy = make_policy(policy, scenario) if isinstance(policy, str) else policy
        if policy.k not in (None, scenario.k) or policy.observe not in (None, scenario.observe):
            raise InputError(f'the policy was built for {policy.k} servers and observe = "{policy.observe}"')
        self._counts = scenario.observe in ("counts", "phases") or policy.rule.needs_jobs
        if scenario.observe == "sizes" and any(server.discipline == "lcfs" for server in scenario.servers):
            raise NotApplicable("a backlog does not describe an LCFS server; a Dispatcher takes FCFS servers")
        blueprint = Blueprint(scenario)
        if scenario.observe == "sizes" and any(server.service or server.first_service for server in scenario.servers):
            raise NotApplicable("a Dispatcher takes service times as size / speed, and a server here has its own law")
        self._sees_weight = blueprint.plan.sees_weight
        view = blueprint.system(check_count("seed", seed, least=0), self._counts).seen
        view.top[:] = -1
        self._question, self._lock = _Question(rule=policy.rule.fork(), seen=view), threading.Lock()

    def __call__(
        self,
        backlogs: ArrayLike | None = None,
        size: float | None = None,
        *,
        weight: float = 1.0,
        counts: ArrayLike | None = None,
        phases: ArrayLike | None = None,
    ) -> int:
        """The server, from 0. What the scenario's `observe` hides is ignored.

        `backlogs` holds the time until each server is idle, and `size` is the job's size or its estimate.
        `counts`, the jobs at each server, is for policies that count them; each is taken to have the mean weight.
        """
        scenario, view = self.scenario, self._question.seen
        with self._lock:
            if scenario.observe == "sizes":
                view.backlog[:] = self._per_server("backlogs", backlogs)
                view.size = view.batch[0, SIZE] = _amount("size", size)
                view.service[:] = view.size * view.slowness
            if self._sees_weight:
                slowdown = scenario.jobs.weight == "slowdown"
                view.weight = 1 / max(view.size, 1e-300) if slowdown else _amount("weight", weight)
                view.batch[0, WEIGHT] = view.weight
            if self._counts:
                view.count[:] = self._per_server("counts", counts, whole=True)
                if self._sees_weight and math.isfinite(scenario.mean_weight):
                    view.held[:] = view.count * scenario.mean_weight
            if scenario.observe == "phases":
                view.phase[:] = self._phases(phases)
            server = _answer(self._question)
            view.index += 1
        return server

    def _phases(self, phases: ArrayLike | None) -> Floats:
        found = self._per_server("phases", phases, whole=True)
        for server, (phase, law) in enumerate(zip(found, self.scenario.services, strict=True)):
            stages = law.phase_type()
            check_count(f"phases[{server}]", int(phase), least=0, most=len(stages[0]) - 1 if stages else 0)
        return found

    def _per_server(self, name: str, values: ArrayLike | None, whole: bool = False) -> Floats:
        k = self._question.seen.k
        try:
            array = np.asarray(values, float)
        except (TypeError, ValueError):
            array = np.empty(0)
        in_range = array.shape == (k,) and 0 <= array.min() <= array.max() < (2**31 if whole else math.inf)
        if not in_range or (whole and (array % 1).any()):
            kind = "whole" if whole else "finite"
            raise InputError(f"{name} must be {k} {kind} numbers of 0 or more, one to a server, not {values!r:.80}")
        return array


def _amount(name: str, value: object) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of 0 or more, not {value!r:.80}")
    return float(value)
