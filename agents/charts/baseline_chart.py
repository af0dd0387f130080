"""The chart of `train`, for a training loop of your own."""

import math
import os
import random
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from ...analytic.catalogue import make_policy
from ...envs import InputError, Result, Scenario, load_scenario
from ...envs.errors import check_count
from ...envs.scenario.loading import ScenarioLike
from ...envs.simulation.python_policies import Wrapper
from ...envs.simulation.python_runs import check_wrapper
from ...envs.simulation.simulator import PolicyLike
from ..saving.agent import policy_from
from ..selection.validation import Validator, figures, seeds_of, usual_baselines
from .curve import Curve, tag_of

Baselines = Sequence[str] | Mapping[str, str | PolicyLike]

_POINTS = 20  # at most, in a run
_SHARE = 0.25  # of the time spent on training, for the points between the first and the last
_SLOW = 30  # seconds


@contextmanager
def undisturbed() -> Iterator[None]:
    """Leave the global generators of Python, numpy and torch as they were, so that training draws the same numbers."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng(range(torch.cuda.device_count() * torch.cuda.is_initialized())))
        yield


def _policies(baselines: Baselines | None, scenario: Scenario) -> dict[str, PolicyLike]:
    if isinstance(baselines, Mapping):
        return {str(name): policy_from(spec, scenario) for name, spec in baselines.items()}
    if baselines is not None:
        specs = [baselines] if isinstance(baselines, str) else list(baselines)
        if not all(isinstance(spec, str | os.PathLike) for spec in specs):
            raise InputError('a baseline that is a policy of your own needs a name: baselines={"mine": policy}')
        return {os.fspath(spec): policy_from(spec, scenario) for spec in specs}
    policies: dict[str, PolicyLike] = {}
    for name in usual_baselines(scenario):
        with suppress(InputError):  # it does not apply
            policies[name] = make_policy(name, scenario)
    return policies


class BaselineChart:
    """Charts any policy in TensorBoard as it learns, over a level line for each baseline.

    All are scored on the validation jobs of `train`: long runs with a warm-up, the same for every policy. Of a log,
    they are the last quarter of its early part, and never its held-out part. Nothing needs closing.

    Args:
        scenario: Where the policies are scored.
        out: The folder for `tensorboard --logdir`. Several charts may share it, and then share their baselines.
        baselines: Policies' names or agents' folders, or a dict from a label to one of those or to anything that
            `simulate` takes. By default the usual ones, with the optimum where it is quick to find.
        name: The curve's. If `out` already has one of that name, it becomes NAME-2.
        wrapper: A function from one environment to the wrapped one, through which the policy sees and acts.
        seed: Chooses the validation jobs, as the seed of `train` does.
        validation_jobs: In each of 10 replications; by default as in `train`. Fewer are quicker, and noisier.
        hyperparameters: Shown in the HParams and Text tabs.

    Attributes:
        levels: Each baseline's `Result`, by name.
        results: The policy's `Result` at each step that was added.
        learning: The scenario to train on. Of a log, it holds neither the validation jobs nor the held-out part.

    Example:
        A policy that takes the smaller backlog lies on the line of `lwl`.

        >>> from dispatchgym.agents.charts import BaselineChart
        >>> chart = BaselineChart("two-servers", "runs/chart", ["lwl"], validation_jobs=1000)
        >>> point = chart.add(0, lambda observations: observations[:, :2].argmin(axis=1))
        >>> round(point.ratio_to(chart.levels["lwl"]).value, 3)
        1.0
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        out: str | os.PathLike[str],
        baselines: Baselines | None = None,
        *,
        name: str = "agent",
        wrapper: Wrapper | None = None,
        seed: int = 0,
        validation_jobs: int | None = None,
        hyperparameters: Mapping[str, object] | None = None,
    ) -> None:
        scenario, self._curve = load_scenario(scenario), Curve(Path(out), name)
        seeds = seeds_of(check_count("seed", seed, least=0, most=2**32 - 1))
        jobs = None if validation_jobs is None else check_count("validation_jobs", validation_jobs, 10)
        if wrapper is not None:
            check_wrapper(wrapper)
        self._validator, self.wrapper = Validator(scenario, seeds, os.cpu_count() or 1, jobs), wrapper
        self.learning = self._validator.learning
        with undisturbed():
            self.levels = {key: self._validator.validate(one) for key, one in _policies(baselines, scenario).items()}
        self.results: dict[int, Result] = {}
        self._hyperparameters = {"scenario": scenario.name, **(hyperparameters or {})}
        self._begun, self._took, self._since = False, 0.0, time.perf_counter()
        levels = {key: figures(result) for key, result in self.levels.items()}
        self._curve.add_levels(levels)
        self._tags = [tag_of(level) for level in levels.values() if level["score"] is not None]
        for key, result in self.levels.items():
            if baselines is not None and not result.stable:
                print(f"{key} has no line on the chart, as it is {result.note}.", file=sys.stderr)

    @property
    def name(self) -> str:
        """The curve's name. It is settled by the first `add` or `log`."""
        return self._curve.name

    def is_due(self, steps: int, total: int) -> bool:
        """Whether to `add` now, for up to 20 points that take at most a quarter as long as the training between them.

        Args:
            steps: The training steps so far.
            total: Those that are planned.

        Returns:
            True at the start, at the end, and in between when a point is affordable.
        """
        if not self.results:
            return True
        last = next(reversed(self.results))
        if steps >= total or total <= 0:
            return steps > last
        affordable = self._took <= _SHARE * (time.perf_counter() - self._since)
        return affordable and steps * _POINTS // total > last * _POINTS // total

    def add(self, steps: int, policy: PolicyLike) -> Result:
        """Score the policy as it is now, and add a point to its curve. If it is unstable, the point is NaN.

        Args:
            steps: The training steps so far; more than at the last call.
            policy: A function from a batch of observations, one per row, to a batch of actions; or anything else
                that `simulate` takes.

        Returns:
            Its result on the validation jobs.
        """
        steps, began = check_count("steps", steps, least=0), time.perf_counter()
        if self.results and steps <= (last := next(reversed(self.results))):
            raise InputError(f"the curve is already at {last:,} steps, so it cannot go on at {steps:,}; count them all")
        self._validator.wrapper = self.wrapper
        with undisturbed():
            result = self._validator.validate(policy)
        self._took = time.perf_counter() - began
        if self._took > _SLOW and not self.results:
            cure = ""
            if self._validator.scenario.trace is None:
                cure = f"; validation_jobs={max(self._validator.jobs // 10, 10)} would be ten times as quick"
            print(f"A point on the chart took {self._took:.0f} s, so there will be few{cure}.", file=sys.stderr)
        self._begin()
        if not result.stable:
            tag = min(self._tags, default="cost/validation")
            self._curve.log(steps, {tag: math.nan, "validation/unstable_average": float(np.mean(result.costs))})
        self._curve.add(steps, figures(result))
        self.results[steps], self._since = result, time.perf_counter()
        return result

    def log(self, steps: int, scalars: Mapping[str, float]) -> None:
        """Add a point to curves of your own, such as a loss.

        Args:
            steps: The training steps so far.
            scalars: The numbers by tag, as in `{"train/loss": 0.5}`.
        """
        self._begin()
        self._curve.log(check_count("steps", steps, least=0), scalars)

    def _begin(self) -> None:
        if not self._begun:
            self._curve.claim()
            self._curve.begin(self._hyperparameters, "score/validation" in self._tags)
            self._begun = True
