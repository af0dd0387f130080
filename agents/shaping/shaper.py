"""What to add to each step's reward. potentials.py has the formulas."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, get_args

import numpy as np

from ...analytic.catalogue import make_policy
from ...analytic.job_charges import weight_unit
from ...analytic.mg1.pooled import has_one_cost, pooled_table
from ...analytic.mg1.tables import ValueTable
from ...analytic.values import ValueFunction
from ...envs.compiler.structs import Floats, Ints
from ...envs.engine import SystemBuilder, draw_jobs_with, jobs_present, make_twin, restart
from ...envs.engine.guards import require_fit
from ...envs.engine.view import needs_of
from ...envs.errors import InputError, NotApplicable
from ...envs.gym.replications import Replications
from ...envs.scenario import Scenario
from ...envs.scenario.features import BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ..declaring import or_replicas
from . import potentials

Potential = Literal["auto", "pooled", "value"]
_SAMPLE, _REUSE = 16_384, 4  # jobs in the sample, and how often each is used, on average, before a fresh one
_OWN_STREAM = 0x5A9E  # keeps the shaping's draws apart from the jobs of the same seed

_NEEDS = "the pooled potential needs FCFS servers that stay on and take size / speed"
_USE_VALUE = 'use potential="value"'
# The pooled form keeps the mean reward only under Poisson arrivals.
POOLED_ASSUMES = (
    FIRST_RELEASE.approximating("trace")
    .without("lcfs", "own law", "first service", "setup", why=_NEEDS, cure=_USE_VALUE)
    .without(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *FLEET, "llm", cure=_USE_VALUE)
)
_VALUE_ASSUMES = or_replicas(FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *FLEET))
# Where the next arrival can be averaged out: it is Poisson, and the dispatch makes all of its cost certain.
_AVERAGING_ASSUMES = FIRST_RELEASE.without("trace")


def pooled_value(scenario: Scenario) -> ValueTable:
    """The value function of the cost of waiting at one server as fast as all of them together.

    Args:
        scenario: Whose servers are pooled. An overloaded one is taken at load 0.99.

    Returns:
        The M/G/1 value v, as a table over the pooled backlog.

    Raises:
        NotApplicable: Unless the servers are plain FCFS ones with one cost, and the mean weight is finite.
    """
    POOLED_ASSUMES.require(scenario, "the pooled potential")
    if not has_one_cost(scenario):
        raise NotApplicable(f"the pooled potential needs one cost for all, and a finite mean weight; {_USE_VALUE}")
    return pooled_table(scenario)


def pooled_if_chosen(scenario: Scenario, potential: Potential) -> ValueTable | None:
    """Settle which form of the potential to use.

    Args:
        scenario: Whose rewards are to be shaped.
        potential: "pooled", "value" or "auto". The last is pooled where that applies and the cost grows at least
            linearly, since a basic policy's own value is then far too steep.

    Returns:
        The table of `pooled_value`, or None for the value form.
    """
    if potential not in get_args(Potential):
        raise InputError(f"potential must be one of {', '.join(get_args(Potential))}, not {potential!r:.80}")
    if potential == "pooled":
        return pooled_value(scenario)
    if potential == "auto" and scenario.costs[0].growth >= 1:
        with suppress(NotApplicable):
            return pooled_value(scenario)
    return None


def true_state_values(scenario: Scenario, policy: str | None = None) -> ValueFunction | None:
    """The potential for several dispatchers: the values that one would have, if it saw all the jobs.

    Args:
        scenario: Whose rewards are to be shaped.
        policy: The name of the policy whose values they are. By default `fpi`, or else `bhulai`.

    Returns:
        The values. None if there is one dispatcher, or if no such policy does without the single jobs.
    """
    if scenario.dispatcher.count == 1:
        return None
    alone = scenario.replace(dispatcher={})
    for name in [policy] if policy else ["fpi", "bhulai"]:
        with suppress(NotApplicable):
            values = make_policy(name, alone).values
            if values is not None and not (scenario.observe == "sizes" and needs_of(values).lists):
                view = SystemBuilder(alone).view(0, track_jobs=True)
                view.top[:] = -1
                return potentials.TrueState(
                    mean_cost=values.mean_cost,
                    values=values,
                    seen=view,
                    mean_weight=weight_unit(scenario),
                    mean_prompt=float(scenario.requests[0].tokens.mean()) if scenario.llm else 0.0,
                    terms=np.zeros(scenario.k),
                )
    return None


def valid_servers(replications: Replications, actions: Any) -> Ints | None:
    """Check actions before compiled code reads them.

    Args:
        replications: The systems that they are for.
        actions: The server for each one's job in hand.

    Returns:
        The servers as an array, or None for actions that the environment is about to refuse.
    """
    servers = np.ravel(actions)
    if len(servers) != replications.count or servers.dtype.kind not in "iub":
        return None
    return np.array(servers, np.int64) if 0 <= servers.min() <= servers.max() < replications.k else None


class Shaper:
    """Shapes the rewards of some replications by a potential Φ, an estimate of the cost to come.

    A step's shaped rewards are `before(actions)` + the true rewards + `after()`. The added terms are Φ now less the
    expected Φ at the next job, and in the pooled form also the pooled queue's mean cost of waiting.

    Args:
        replications: The systems whose states it reads. It never steps them.
        values: A value function for the value form, such as `true_state_values`, or the table of `pooled_value`.
        reordered: Whether batches are rearranged before they are dispatched.
        imagine: Whether the value form may try next arrivals on a copy of the system, to average over them.
    """

    def __init__(
        self,
        replications: Replications,
        values: ValueFunction | ValueTable,
        reordered: bool = False,
        imagine: bool = True,
    ) -> None:
        self.replications, self.scenario = replications, (scenario := replications.scenario)
        batch, rng = scenario.batch.mean if scenario.batch else 1.0, np.random.default_rng()
        self.form: potentials.PooledForm | potentials.ValueForm
        # Elsewhere the state that comes stands in for its expectation, which adds noise but no bias.
        self._averaged = isinstance(values, ValueTable) or (imagine and not _AVERAGING_ASSUMES.refusal(scenario))
        if isinstance(values, ValueTable):
            speed = np.array([server.speed for server in scenario.fleet])
            self.form = potentials.PooledForm(
                group=replications.group,
                rng=rng,
                share=speed / speed.sum(),
                table=values,
                mean_gap=batch / scenario.rate,
            )
            return
        _VALUE_ASSUMES.require(scenario, "the value potential")
        require_fit(values, scenario)
        replications.require_jobs(values.needs_jobs)
        builder = SystemBuilder(scenario)
        depends = (reordered and scenario.batch is not None) or any(s.first_service for s in scenario.fleet)
        self.form = potentials.ValueForm(
            group=replications.group,
            rng=rng,
            values=values.fork(),
            with_job=not depends,
            mean_gap=batch / scenario.rate,
            twin=make_twin(builder.system(0, replications.tracks_all)),
            jobs=np.zeros((_SAMPLE, potentials.SERVICES + replications.k)),
            order=np.arange(_SAMPLE),
            terms=np.zeros(replications.k),
        )
        self._source, self._uses_left = builder.system(0), 0

    @property
    def imagines(self) -> int:
        """The next arrivals that it tries on a copy of each replication, at a step. The pooled form is a formula."""
        return potentials.STRATA if self._averaged and isinstance(self.form, potentials.ValueForm) else 0

    def seed(self, seed: int | None) -> None:
        """Restart the draws over which the next arrival is averaged. They are independent of that seed's jobs.

        Args:
            seed: None lets the draws go on as they were.
        """
        if seed is not None:
            self.form.rng, self._uses_left = np.random.default_rng([_OWN_STREAM, seed]), 0

    def heights(self) -> Floats:
        """The potential of the present states.

        Returns:
            Φ in each replication, which is the cost to come less a constant.
        """
        self.replications.require_reset()
        out = np.empty(self.replications.count)
        if isinstance(self.form, potentials.PooledForm):
            potentials.pooled_potentials(self.form, out)
        elif isinstance(self.form.values, potentials.TrueState):
            counts = np.array([jobs_present(system) for system in self.replications.systems])
            potentials.true_potentials(self.form.values, self.form.group, counts, out)
        else:
            potentials.value_potentials(self.form, out)
        return out

    def before(self, actions: Any) -> Floats:
        """The part of the shaping that is worked out before a step.

        Args:
            actions: The server for each replication's job in hand.

        Returns:
            What to add to each reward; zeros for actions that the environment is about to refuse.
        """
        replications, form = self.replications, self.form
        replications.require_reset()
        out = np.zeros(replications.count)
        if (servers := valid_servers(replications, actions)) is None:
            return out
        if isinstance(form, potentials.PooledForm):
            potentials.pooled_bonus(form, servers, out)
            return out
        if not self._averaged:
            return self.heights()
        if self._uses_left <= 0:
            self._resample(form)
        self._uses_left -= replications.count * potentials.STRATA
        while (rep := potentials.value_bonus(form, servers, out)) >= 0:
            form.twin.make_room(replications.systems[rep])
        return -out

    def after(self) -> Floats | float:
        """The part of the shaping that is worked out after a step.

        Returns:
            Minus Φ of each new state, or 0 where `before` has taken its expectation already.
        """
        return 0.0 if self._averaged else -self.heights()

    def looks_after(self) -> bool:
        """Whether `after` reads the state that a step leaves.

        Returns:
            True where the next arrival cannot be averaged out, as on a trace in the value form.
        """
        return not self._averaged

    def watch_resets(self) -> None:
        """From now on, keep the `heights` of the state that each reset does away with."""
        self._final = np.zeros(self.replications.count)
        self.replications.before_reset.append(self._keep_final)

    def _keep_final(self) -> None:
        self._final = self.heights()

    def final_heights(self) -> Floats:
        """The potential of the states that episodes ended in. Call `watch_resets` first.

        Returns:
            Φ in each replication just before its last reset.
        """
        return self._final

    def seed_rows(self, seeds: Sequence[int | None]) -> Floats:
        """`seed`, in the form that `EnvAttachment.rows` calls.

        Args:
            seeds: One for each replication, of which the first is used.

        Returns:
            An empty array, as there is nothing to gather.
        """
        self.seed(seeds[0])
        return np.zeros(0)

    def _resample(self, form: potentials.ValueForm) -> None:
        draw_jobs_with(self._source, form.rng)
        restart(self._source, 0)
        potentials.sample_jobs(form, self._source)
        form.order[:] = np.argsort(form.jobs[:, potentials.SERVICES])
        self._uses_left = _SAMPLE * _REUSE
