"""The short runs on which candidates are compared. All the candidates of a generation meet the same jobs."""

import math

import numpy as np

from ..compiler.structs import Floats
from ..engine import Run, SystemBuilder, jobs_present, resize_job, totals
from ..engine.view import Rule
from ..scenario import Scenario
from .relaxation import capped_variability, fleet_relaxation, relaxation_bound, working_load
from .resampling import resample
from .seeds import generation_seed

_TRACE_RUNS = 4  # to a generation, at the least
_FEW_REPLAYED, _MOST_REPLAYED = 2_000, 8_000  # jobs to each
_RAREST = 2e-7  # the least chance of a huge job: about the largest job that a long score meets
_CONVERSING = 8_000  # requests; generated conversations take a few thousand to reach their usual lengths
_HORIZON = 200_000  # jobs: about the length of a scored replication
_MOST_PRESENT = 2_000  # jobs to a server; past this a generated run is given up


def has_heavy_tail(scenario: Scenario) -> bool:
    """Whether jobs too rare for a short run decide a long one: sizes, and any patience, have infinite variance.

    At replicas the context bounds every request.
    """
    laws = filter(None, (scenario.size, scenario.jobs.patience))
    return scenario.trace is None and not scenario.llm and not any(math.isfinite(law.moment(2)) for law in laws)


def shortest_run(scenario: Scenario) -> int:
    """Jobs to a candidate: several times what the queues take to forget that they began empty."""
    if scenario.trace is not None:
        return _TRACE_RUNS * min(run_length(scenario), _FEW_REPLAYED)
    load = 0.0 if scenario.bounded else working_load(scenario)
    jobs = relaxation_bound(10 * capped_variability(*set(scenario.services)), load, least_spare=0.03)
    if scenario.has_fleet_features:
        apart = min(scenario.dispatcher.count, scenario.k)  # several dispatchers leave the queues more to themselves
        jobs = 10 * fleet_relaxation(scenario, apart * jobs / 10)
    most = 15_000 if has_heavy_tail(scenario) else 40_000
    return int(np.clip(jobs, _CONVERSING if scenario.llm else 2_000, most)) + 20 * scenario.k


def run_length(scenario: Scenario) -> int:
    """The jobs of one resampled run of a trace."""
    return int(np.clip(len(scenario.workload.sizes), 20, _MOST_REPLAYED))


class Runs:
    """The jobs of one generation, about `jobs` in all.

    Generated jobs make one run. Under infinite variance they make two, and the second meets a huge job early on.
    A trace gives altered stretches of itself, at a range of loads.
    """

    def __init__(self, scenario: Scenario, jobs: int, job_seed: int, generation: int) -> None:
        self.seed = generation_seed(job_seed, generation)
        rng = np.random.default_rng(self.seed)
        self.replays = scenario.trace is not None
        self.lengths = [jobs]
        self.huge_size = 0.0  # of the huge job, if there is one
        self.huge_share = 1.0
        if self.replays:
            length = min(run_length(scenario), max(jobs // _TRACE_RUNS, 20))
            self.lengths = [length] * max(jobs // length, _TRACE_RUNS)
            scenario = resample(scenario, len(self.lengths), length, rng)
        elif has_heavy_tail(scenario):
            self.lengths = [jobs // 4, jobs - jobs // 4]
            chance = math.exp(rng.uniform(math.log(_RAREST), math.log(1 / jobs)))
            self.huge_size = float(scenario.size.quantile(1 - chance))
            # The run sees only the first part of the harm that a huge job does, so it counts as much of its own cost.
            lasts = self.huge_size / scenario.size.mean * scenario.k * scenario.load  # arrivals, at the average server
            self.huge_share = min(self.lengths[1] / min(lasts, _HORIZON), 1.0)
        self.builder = SystemBuilder(scenario)

    def run(self, rule: Rule) -> tuple[Floats, float, float]:
        """The cost per job in each run, and over all the mean wait and about the mean number of jobs present."""
        system = self.builder.start(self.seed, rule)
        run, spent, excused = Run(system, rule), [0.0], 0.0

        def runs_away() -> bool:
            return not (self.replays or self.huge_size) and jobs_present(system).mean() > _MOST_PRESENT

        for place, length in enumerate(self.lengths):
            if self.huge_size and place:
                resize_job(system, self.huge_size)
                run.advance(1)
                excused = (1 - self.huge_share) * (totals(system).cost - spent[-1])
                length -= 1
            spent.append(totals(system).cost - excused if run.advance(length, gives_up=runs_away) else math.inf)
        with np.errstate(invalid="ignore"):
            costs = np.nan_to_num(np.diff(spent) / self.lengths, nan=np.inf, posinf=np.inf)
        sums, jobs = totals(system), sum(self.lengths)
        return costs, sums.wait / jobs, (sums.wait + sums.service) / jobs * self.builder.scenario.rate
