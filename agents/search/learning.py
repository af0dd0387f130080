"""Direct policy search: CMA-ES over θ, with fresh common jobs in each generation.

Several searches race, each from a start of its own, and the one that leads gets the rest of the steps.
On a log, a rule of its own begins at a first guess (see `guesses.py`), if that beats zero weights there.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator
from threadpoolctl import threadpool_limits

from ...analytic.job_charges import counts_waking_in
from ...analytic.policy import Policy
from ...envs.compiler.structs import Floats, Floats2
from ...envs.engine.view import Rule
from ...envs.scenario import Scenario
from ...envs.settings import Count, Positive
from ...envs.trials.common_jobs import Runs, has_heavy_tail, shortest_run
from ...envs.trials.search import cma_generations
from ...envs.trials.verdicts import log_scores
from ..learner import Checkpoint, Settings, Task, Weights
from ..selection.judge import recovers
from . import fleet_rule as fleet
from . import replica_rule as replicas
from .guesses import first_guess
from .rule import SHAPE, IndexRule, free_weights, index_rule, usual_level, weights_of

_RACED = 0.5  # of the steps
_NEAR = 0.2  # in the logarithm of the cost
_REACHES = 16, 8, 4  # times the usual pooled work
_FLOOD_LEFT = 0.5  # with too long a reach, a flood falls only as far as that, and stays
_REPLICA_PULL = 0.0005
_COMPARED_ON = 10  # generations' jobs, when searches are ranked


class SearchSettings(Settings):
    """The hyperparameters of the direct search.

    Attributes:
        generations: Those of CMA-ES that the steps are divided among. They are fewer if their runs would be too short,
            and twice as many with sizes of infinite variance.
        population: The candidates in a generation.
        spread: The standard deviation of the first candidates' weights. It is a third of this around a warm start, and
            after a resume.
        left_out: For a fair score on one of the public logs that the first guess was fitted to: its name, such as
            "nasa". A search on a log then begins from a guess that was fitted without it.
    """

    generations: Annotated[Count, Field(le=100_000)] = 120
    population: Annotated[Count, Field(ge=4, le=1024)] = 14
    spread: Annotated[Positive, Field(le=10)] = 0.3
    left_out: str | None = None
    _later_keys: ClassVar = ("left_out",)

    @field_validator("left_out")
    @classmethod
    def _names_a_public_log(cls, name: str | None) -> str | None:
        first_guess(name)
        return name


def default_steps(scenario: Scenario) -> int:
    """A job takes longer with more servers, and with the fuller engine. Logs, huge jobs and fleets need more."""
    if scenario.llm:  # which have few weights, and slow requests
        return int(1.2e8 / (scenario.k + 16))
    each = scenario.k if scenario.observe == "sizes" or scenario.dispatcher.refresh else 0.5 * scenario.k
    plain = not scenario.shows_counts and scenario.dispatcher.sees_truth
    steps = 6e8 / (each + 10) if scenario.trace else (6 if has_heavy_tail(scenario) else 1) * 2e8 / (each + 3)
    return int(steps if plain or scenario.has_fleet_features else steps / 1.5)


def _pull(scenario: Scenario) -> float:
    """What a weight adds to the logarithm of the cost, for the square of its distance from where it began.

    Where a few jobs decide the runs, weights would otherwise wander after luck.
    """
    if scenario.llm:
        return _REPLICA_PULL
    return 0.001 if has_heavy_tail(scenario) else 0.0


class Entrant:
    """One search of a race. It corrects the policy `start`, if any, and goes on from the weights `resumed`.

    Unless it `trusts` the start, the rule stands on its own index, and the start only orders batches.
    """

    def __init__(self, scenario: Scenario, start: Policy | None, trusts: bool, resumed: Weights | None = None) -> None:
        build, free = (
            (fleet.fleet_rule, fleet.free_weights) if scenario.has_fleet_features else (index_rule, free_weights)
        )
        self.rule: IndexRule = build(scenario, start, trusts, resumed["usual_pooled"].item() if resumed else 0.0)
        self.rule.beliefs.counts_waking = resumed is None or counts_waking_in(resumed)
        self.free = free(scenario, self.rule.trusts) > 0
        self.point: Floats = resumed["theta"][self.free] if resumed else np.zeros(self.free.sum())
        self.reach: float | None = None  # of its checkpoint; the candidates need none
        self.is_new = resumed is None
        self.is_near = self.rule.trusts or resumed is not None

    @property
    def share(self) -> int:
        """Its weight when a race's steps are shared out: the more, the more there is for the search to learn."""
        if not self.rule.trusts:
            return 3
        return 2 if self.rule.start_costs.graded else 1

    def theta(self, point: Floats) -> Floats2:
        """The whole matrix θ, with the numbers of `point` at its free places and zeros elsewhere."""
        theta = np.zeros(self.free.shape)
        theta[self.free] = point
        return theta

    def rule_at(self, point: Floats) -> IndexRule:
        """A fork of the rule with the free weights `point`, which can run beside the other candidates."""
        return self.rule.at(self.theta(point))

    @property
    def weights(self) -> Weights:
        """The arrays of a checkpoint for the search's present point."""
        rule, reach = self.rule, {"reach": np.array([self.reach])} if self.reach else {}
        return weights_of(self.theta(self.point), rule.trusts, rule.usual_pooled, rule.beliefs.counts_waking) | reach

    def limit_reach(self, scenario: Scenario, seed: int) -> None:
        """If the rule does not work off a flood, give it the longest reach with which it does, if there is one."""
        rule, self.reach = self.rule_at(self.point), None
        if recovers(scenario, Policy(rule), seed):
            return
        for multiple in _REACHES:
            rule.reach = multiple * math.exp(rule.usual_pooled)
            if recovers(scenario, Policy(rule), seed, _FLOOD_LEFT):
                self.reach = rule.reach
                return


class _ReplicaEntrant(Entrant):
    """A search on replicas. Its rule has no context to centre, and needs no reach."""

    def __init__(self, scenario: Scenario, start: Policy | None, trusts: bool, resumed: Weights | None = None) -> None:
        self.rule = replicas.replica_rule(scenario, start, trusts)  # type: ignore[assignment]
        self.free = replicas.free_weights(scenario, self.rule.trusts) > 0
        self.point = resumed["theta"][self.free] if resumed else np.zeros(self.free.sum())
        self.is_new, self.is_near = False, resumed is not None

    @property
    def share(self) -> int:
        return 1 if self.rule.trusts else 3

    @property
    def weights(self) -> Weights:
        return weights_of(self.theta(self.point), self.rule.trusts)

    def limit_reach(self, scenario: Scenario, seed: int) -> None:
        pass


def entrant(scenario: Scenario, start: Policy | None, trusts: bool, resumed: Weights | None = None) -> Entrant:
    """The search for the scenario's kind of servers."""
    return (_ReplicaEntrant if scenario.llm else Entrant)(scenario, start, trusts, resumed)


def can_correct(scenario: Scenario, start: Policy | None) -> bool:
    """Whether a correction of the start is another search than that for a rule of its own."""
    return start is not None and not (scenario.llm and replicas.has_values(start))


def load_rule(scenario: Scenario, start: Policy | None, settings: object, weights: Weights) -> Rule:
    """The search's `Learner.rule`."""
    load = replicas.load_rule if scenario.llm else fleet.load_rule
    return load(scenario, start, settings, weights)


class _Race:
    """The jobs, the threads and the count of steps that the searches share."""

    def __init__(self, task: Task, done: int, spread: Callable[..., Iterator[tuple[Floats, float, float]]]) -> None:
        self.task = task
        self.done = done
        self.spread = spread
        settings = task.settings
        each = (task.steps - done) // settings.population
        generations = settings.generations * (2 if has_heavy_tail(task.scenario) else 1)  # each meets only one huge job
        self.jobs = max(each // generations, min(shortest_run(task.scenario), each // 20), 100)
        self.generation = done % 2**30

    def costs(self, rules: Sequence[Rule]) -> tuple[Floats2, Floats]:
        """On fresh jobs: each rule's cost in each run, and its mean wait."""
        self.generation += 1
        runs = Runs(self.task.scenario, self.jobs, self.task.job_seed, self.generation)
        costs, waits, present = map(np.array, zip(*self.spread(runs.run, rules), strict=True))
        for rule, jobs in zip(rules, np.nan_to_num(present), strict=True):
            # A rule that reads every job present takes longer, so its jobs count for more steps.
            walked = min(jobs, self.jobs) / (3 * self.task.scenario.k) if rule.needs_jobs and rule.walks_jobs else 0
            self.done += int(sum(runs.lengths) * (1 + walked))
        self.task.progress(self.done)
        return costs, waits

    def scores(self, rules: Sequence[Rule]) -> Floats:
        """About the mean logarithm of each rule's cost, over several generations' jobs."""
        costs = np.hstack([self.costs([rule.fork() for rule in rules])[0] for _ in range(_COMPARED_ON)])
        return log_scores(costs)

    def begin(self, search: Entrant) -> None:
        """Centre the context, and move a rule of its own to a first guess where that does better."""
        wait = self.costs([search.rule_at(search.point)])[1][0]
        search.rule.usual_pooled = usual_level(wait if 0 < wait < np.inf else 0.0, self.task.scenario)
        guesses = [first_guess(self.task.settings.left_out)] if search.rule.drifts else []
        if self.task.scenario.dispatcher.count > 1:
            guesses.append(fleet.own_servers_first())
        if guesses and not search.rule.trusts:
            rows = len(search.free)
            points = search.point, *(np.pad(guess, ((0, rows - len(guess)), (0, 0)))[search.free] for guess in guesses)
            search.point = points[np.argmin(self.scores([search.rule_at(point) for point in points]))]

    def generations(self, search: Entrant, seed: int) -> Iterator[None]:
        """Each item is a generation, after which `search.point` is the recent average of the distribution's mean."""
        settings = self.task.settings
        if search.is_new:
            self.begin(search)
        first = search.point
        pull = _pull(self.task.scenario)

        def scores(points: list[Floats]) -> Floats:
            costs = self.costs([search.rule_at(point) for point in points])[0]
            each = costs.mean(1)
            figures = {"best_cost": each.min(), "mean_cost": each.mean(), "step_size": np.std(points, axis=0).mean()}
            self.task.log(self.done, {f"search/{name}": float(figure) for name, figure in figures.items()})
            return np.asarray(log_scores(costs) + pull * np.square(points - first).sum(1))

        spread = settings.spread / (3 if search.is_near else 1)
        for point in cma_generations(first, scores, spread, settings.population, seed):
            search.point = point
            yield

    def standings(self, searches: Sequence[Entrant], places: Sequence[int]) -> dict[int, float]:
        """By place in the list and with the best first: about the mean logarithm of a search's cost."""
        scores = self.scores([searches[place].rule_at(searches[place].point) for place in places])
        return dict(sorted(zip(places, scores.tolist(), strict=True), key=lambda item: item[1]))

    def entrants(self, searches: Sequence[Entrant]) -> list[int]:
        """Any that stands on its own index, the best correction, and the best of a start with costs if that is near."""
        own = [place for place, search in enumerate(searches) if not search.rule.trusts]
        others = [place for place in range(len(searches)) if place not in own]
        if len(others) < 2:
            return own + others
        scores = self.standings(searches, others)
        near = [place for place, score in scores.items() if score <= min(scores.values()) + _NEAR]
        graded = [place for place in near if searches[place].rule.start_costs.graded]
        return sorted({*own, near[0], *graded[:1]})


def race(task: Task, searches: Sequence[Entrant], done: int) -> Iterator[tuple[int, int]]:
    """Go from `done` steps to the task's. Yields the steps and the leading search, on the way and at the end."""
    # One BLAS thread, so that the rounding and the agent are the same with any number of cores.
    with threadpool_limits(1), ThreadPoolExecutor(task.workers) as pool:
        shared, left = _Race(task, done, pool.map if task.workers > 1 else map), task.steps - done
        seeds = np.random.default_rng([task.seed, done]).integers(2**31, size=len(searches)).tolist()
        running = [shared.generations(search, seed) for search, seed in zip(searches, seeds, strict=True)]

        def advance(place: int, until: float) -> None:
            next(running[place])
            while shared.done < until:
                next(running[place])

        entrants = shared.entrants(searches)
        leader = entrants[0]
        if len(entrants) > 1:
            shares = np.cumsum([searches[place].share for place in entrants])
            for place, share in zip(entrants, shares / shares[-1], strict=True):
                advance(place, done + _RACED * left * share)
            leader = next(iter(shared.standings(searches, entrants)))
        for until in (done + 0.75 * left, task.steps):
            if shared.done < until or until < task.steps:
                advance(leader, until)
                searches[leader].limit_reach(task.scenario, task.job_seed)
                yield shared.done, leader


def learn(task: Task) -> None:
    """Race a rule of its own against a correction of the warm start, if there is one, and go on with the leader.

    A resumed run goes on with the search that led.
    """
    scenario, start, resume = task.scenario, task.warm_start, task.resume
    if resume is None:
        task.checkpoint(Checkpoint(0, weights_of(np.zeros(SHAPE))))
    if resume and resume.steps:
        searches = [entrant(scenario, start, bool(resume.weights["trusts"].item()), resume.weights)]
    else:
        searches = [entrant(scenario, start, False)]
        if can_correct(scenario, start):
            searches.append(entrant(scenario, start, True))
    if not task.steps:
        return
    for steps, leader in race(task, searches, resume.steps if resume else 0):
        task.checkpoint(Checkpoint(steps, searches[leader].weights))
