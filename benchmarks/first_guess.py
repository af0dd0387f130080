"""Fit the weights from which `search` and `auto` begin on a log. The defaults make the file that ships.

    python benchmarks/first_guess.py FOLDER [--out FILE] [--steps N] [--seed N]

FOLDER holds the public logs, of which only the early halves are replayed. Evolution strategies lower the logarithm of
the mean wait, from zero weights. Each step draws a log, a number of servers and one altered run. There are four fits:
one to all the logs, and three that each leave out every third log, so that those can be scored fairly.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from public_traces import LOAD, TRACES, public_trace

from dispatchgym.agents.search.guesses import SHIPPED, write_guesses
from dispatchgym.agents.search.learning import Entrant
from dispatchgym.agents.search.rule import SHAPE, usual_level
from dispatchgym.envs import Scenario
from dispatchgym.envs.compiler.structs import Floats, Floats2
from dispatchgym.envs.engine import Run, SystemBuilder, totals
from dispatchgym.envs.trials.common_jobs import Runs, run_length
from dispatchgym.envs.trials.resampling import resample
from dispatchgym.envs.trials.search import mirrored_descent

SERVERS = 2, 4, 8, 16, 32
FOLDS, STEPS, PAIRS, NOISE, RATE = 3, 1800, 8, 0.15, 0.05
JOBS = 3000  # in a run
LEAST_WAIT = 0.01  # mean service times; on many servers, a run may have no wait at all
Case = tuple[Scenario, Entrant]


def case_of(early: Scenario) -> Case:
    """A log with a search whose context is centred, as training centres it."""
    search = Entrant(early, None, trusts=False)
    wait = Runs(early, 4 * JOBS, 0, 0).run(search.rule_at(search.point))[1]
    search.rule.usual_pooled = usual_level(wait, early)
    return early, search


@cache
def cases_of(name: str, folder: Path) -> list[Case]:
    """A log's early half on each number of servers, at the same load whatever the later half's is."""
    early = public_trace(name, folder).for_fitting()
    early = early.with_load(LOAD * LOAD / early.load)
    return [case_of(early.replace(servers=[{"count": count}])) for count in SERVERS]


def fit(cases: Sequence[Case], steps: int, seed: int) -> Floats2:
    """θ, with 0 for all that none of the cases uses."""
    rng = np.random.default_rng(seed)
    free = np.any([search.free for _, search in cases], axis=0).ravel()

    def fresh_run() -> Callable[[Floats], float]:
        early, search = cases[rng.integers(len(cases))]
        jobs = min(run_length(early), JOBS)
        builder = SystemBuilder(resample(early, 1, jobs, rng))

        def log_wait(theta: Floats) -> float:
            rule = search.rule_at(theta[search.free.ravel()])
            system = builder.start(seed, rule)
            Run(system, rule).advance(jobs)
            return math.log(totals(system).wait / (jobs * rule.unit) + LEAST_WAIT)

        return log_wait

    def draw() -> Floats2:
        return rng.normal(size=(PAIRS, len(free))) * free

    return mirrored_descent(np.zeros(len(free)), draw, fresh_run, steps, NOISE, RATE).reshape(SHAPE)


def fit_without(left_out: tuple[str, ...], options: argparse.Namespace) -> Floats2:
    cases = [case for name in TRACES if name not in left_out for case in cases_of(name, options.folder)]
    return fit(cases, options.steps, options.seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="the JSON file to write (default: the package's)")
    parser.add_argument("--steps", type=int, default=STEPS, help="of each fit")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.seed < 0 or options.steps < 1:
        parser.error("--seed must be at least 0, and --steps at least 1")
    if absent := [log.file for log in TRACES.values() if not (options.folder / log.file).exists()]:
        parser.error(f"{options.folder} lacks {', '.join(absent)}")
    folds = [(), *(tuple(TRACES)[first::FOLDS] for first in range(FOLDS))]
    with ProcessPoolExecutor() as pool:
        thetas = pool.map(partial(fit_without, options=options), folds)
        write_guesses(options.out, dict(zip(folds, thetas, strict=True)))


if __name__ == "__main__":
    main()
