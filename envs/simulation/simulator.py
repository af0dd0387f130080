"""Long runs of a policy, in constant memory, on jobs that depend on the seed alone."""

import hashlib
import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..compiler.jit import INTERPRETED
from ..compiler.structs import Floats2, Ints
from ..engine import Run, System, SystemBuilder, copies_in, for_dispatchers, restart
from ..engine.general.state import GeneralState
from ..engine.guards import Compiled, require_fit
from ..engine.running.builder import reseed
from ..engine.state.histogram import BINS
from ..engine.view import UNLIMITED, Rule
from ..errors import check_count
from ..gym.observations import Observation
from ..scenario import Scenario
from ..scenario.loading import ScenarioLike, load_scenario
from ..trials.blocks import LEAST_JOBS, block_lengths
from ..trials.seeds import replication_seed as replication_seed
from .estimates import Result
from .python_policies import Wrapper
from .python_runs import check_wrapper, final_histogram, require_no_effect, run_in_python
from .stability import jobs_per_snapshot, surge
from .summary import Tally, summarise

DEFAULT_JOBS, DEFAULT_REPS, MAX_REPS = 200_000, 10, 100_000
JOBS_EACH = 500  # to a server by default, at the least; so the warm-up brings each 50
MAX_TALLIES = 2**27  # replications × servers, since a few backlogs of each are kept
MAX_WAITING = 2**23  # jobs kept at once in a run; past this the policy counts as unstable
MAX_PREEMPTED = 2**13  # the same at one LCFS server, batches apart, where each arrival walks the whole stack


class Predictor(Protocol):
    """A Stable-Baselines3 model."""

    def predict(self, observation: Any, *, deterministic: bool) -> Any:
        """The actions for a batch of observations, and the model's recurrent state."""


PolicyLike = Rule | Compiled | Predictor | Callable[[Observation], ArrayLike]


def simulate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    jobs: int | None = None,
    reps: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    wrapper: Wrapper | None = None,
) -> Result:
    """Estimate a policy's long-run cost per job by simulation.

    Each replication starts from empty queues. The jobs depend on the seed and not on the policy, so two results can be
    compared with `Result.ratio_to`. A log is replayed whole and once, whatever `jobs`, `reps` and `warmup` say.

    Args:
        scenario: A `Scenario`, or anything that `load_scenario` takes.
        policy: A policy from `make_policy` or `load_agent`, a `Rule`, a Stable-Baselines3 model, or a function from a
            batch of observations, one row per replication, to a batch of servers. A model keeps its recurrent state
            and its `VecNormalize`.
        jobs: The jobs that are scored in each replication. By default 200,000, or 500 per server if that is more.
        reps: The number of independent replications; 10 by default.
        warmup: The jobs that run before those and are not scored. By default a tenth of `jobs`.
        seed: Fixes the jobs, and a compiled rule's random choices.
        workers: The threads for a compiled policy; by default one per core. The result does not depend on it.
        progress: A function that is called with each further share of the work that is done. The shares sum to 1.
        wrapper: A function from one environment to the wrapped one, through which the policy then sees and acts. By
            default a model gets the wrappers that it was trained under.

    Returns:
        The means with their confidence interval, and a note if that may not hold. An unstable policy gives a result
        with `stable=False`, and no error.

    Raises:
        InputError: If an argument is out of range, if the policy was built for other servers or another view, or if it
            picks a server that does not exist.

    Example:
        A random split makes each server an M/M/1 queue at load 0.8, where the mean wait is 4.

        >>> from dispatchgym.analytic import make_policy
        >>> from dispatchgym.envs import simulate
        >>> result = simulate("two-servers", make_policy("rnd", "two-servers"))
        >>> round(result.cost), result.ci95 < 0.2
        (4, True)
    """
    scenario = load_scenario(scenario)
    jobs = check_count("jobs", max(DEFAULT_JOBS, JOBS_EACH * scenario.k) if jobs is None else jobs, most=1e15)
    reps = check_count("reps", DEFAULT_REPS if reps is None else reps, most=min(MAX_REPS, MAX_TALLIES // scenario.k))
    warmup = check_count("warmup", jobs // 10 if warmup is None else warmup, least=0, most=1e15)
    workers = check_count("workers", (os.cpu_count() or 1) if workers is None else workers)
    if scenario.trace is not None:
        jobs, reps, warmup = len(scenario.workload.sizes), 1, 0
    seed = check_count("seed", seed, least=0)
    seeds = [replication_seed(seed, rep) for rep in range(reps)]
    stages: tuple[int, ...] = warmup, jobs // 2, jobs - jobs // 2
    if scenario.trace is not None and jobs >= LEAST_JOBS:
        stages = 0, *block_lengths(jobs)

    def tell(done: int) -> None:
        if progress is not None:
            progress(done / (reps * (warmup + jobs)))

    require_fit(policy, scenario)
    if wrapper is not None:
        check_wrapper(wrapper)
    rule = policy.rule if isinstance(policy, Compiled) else policy
    details: dict[str, float] = {}
    probe = None
    if isinstance(rule, Rule):
        if wrapper is not None:
            require_no_effect(wrapper, scenario)
        tallies, histogram, forks = _run_compiled(scenario, rule, seeds, stages, workers, tell)
        details = rule.report(forks)
        if not INTERPRETED:  # a probe's millions of jobs would take minutes in Python
            probe = partial(_probe, scenario, rule, replication_seed(seed, reps))
    else:
        tallies, histogram = run_in_python(scenario, rule, wrapper, seeds, stages, tell)
    stream = hashlib.sha256(f"{scenario.to_dict()} {seed} {reps} {stages}".encode()).hexdigest()[:16]
    return summarise(scenario, policy, tallies, histogram, stages, stream, details, probe)


def _probe(scenario: Scenario, rule: Rule, seed: int, stages: Sequence[int]) -> Floats2 | None:
    """One more replication, which serves only to judge stability."""
    [tally], *_ = _run_compiled(scenario, rule, [seed], tuple(stages), 1, lambda done: None)
    return None if tally.overflowed else np.array(tally.backlogs)


class _Stopped(Exception):
    """Another thread has failed, or was interrupted."""


def _run_compiled(
    scenario: Scenario,
    rule: Rule,
    seeds: list[int],
    stages: tuple[int, ...],
    workers: int,
    tell: Callable[[int], None],
) -> tuple[list[Tally], Ints, list[Rule]]:
    """A tally per replication, the sum of their histograms, and the forks of the rule that ran."""
    builder, stopped, workers = SystemBuilder(scenario), threading.Event(), min(workers, len(seeds))
    builder.require_room(workers, rule.needs_jobs, "workers")
    rules = [for_dispatchers(rule.fork(), builder.plan) for _ in seeds]
    tallies, waiting = [Tally() for _ in seeds], iter(range(len(seeds)))

    def tell_or_stop(done: int) -> None:
        tell(done)
        if stopped.is_set():
            raise _Stopped

    def replicate(run: Run, tally: Tally) -> None:
        def overflows() -> str:
            tally.overflowed = "" if scenario.trace else _overflow(run.system, scenario, sum(stages))
            return tally.overflowed

        restart(run.system, 0)
        for jobs in stages:
            if not tally.overflowed:
                run.advance(jobs, tell_or_stop, overflows)
            tally.end_stage(run.system)

    def work() -> Ints:
        """One thread's replications share a system, until it grows: an overflow is looked for only at a growth."""
        histogram, run = np.zeros(BINS, np.int64), None
        try:
            for rep in waiting:
                if run is None or run.has_grown:
                    run = Run(builder.system(seeds[rep], histogram=True, rule=rule), rules[rep])
                else:
                    run.hand_over(rules[rep])
                    reseed(run.system, seeds[rep])
                replicate(run, tallies[rep])
                histogram += final_histogram(run.system)
        except _Stopped:
            pass
        except BaseException:
            stopped.set()
            raise
        return histogram

    with ThreadPoolExecutor(workers) as pool:
        try:
            others = [pool.submit(work) for _ in range(workers - 1)]
            histogram = sum((other.result() for other in others), work())
            return tallies, histogram, [fork for rule in rules for fork in copies_in(rule)]
        finally:
            stopped.set()


def _overflow(system: System, scenario: Scenario, jobs: int) -> str:
    """Why so many jobs are waiting that the run should be given up, if they are."""
    waiting = MAX_WAITING // 4 if system.plan.fleet else MAX_WAITING  # a fleet keeps more of each
    if system.used + system.held_back > waiting:
        return f"over {waiting:,} jobs were waiting"
    if scenario.jobs.patience:
        return ""
    most = (
        MAX_PREEMPTED
        + 16 * (len(system.seen.order) - 1)
        + math.ceil(4 * (surge(scenario, jobs) + jobs_per_snapshot(scenario)))
    )
    if (system.count * system.plan.lcfs > most).any():
        return f"over {most:,} jobs were waiting at an LCFS server"
    if isinstance(system, GeneralState) and len(system.listed_jobs):  # every job is listed anew for the policy
        served = np.where(system.plan.contention < 1, system.plan.most_served, 0)
        if ((system.count - served > most) & (system.plan.limit == UNLIMITED)).any():
            return f"over {most:,} jobs were waiting at one server, under a policy that reads them all"
    return ""
