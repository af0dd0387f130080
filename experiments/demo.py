"""Cold PPO, warm PPO with its planner, and the afterstate agent, over the baselines.

Only cold PPO learns without a model of the queues, so the gap between the two PPOs is no measure of the warm start.
"""

import gc
import logging
import multiprocessing
import os
import shutil
import signal
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from ..agents import load_agent
from ..agents.charts.curve import EVENTS
from ..agents.saving.agent import RECORD
from ..agents.selection.validation import seeds_of
from ..analytic import make_policy
from ..envs import InputError, Result, load_scenario, simulate
from ..envs.errors import check_count
from ..envs.files.atomic import write_atomically
from .comparison import rows
from .training import train

SCENARIO, START, BEST = "two-servers", "fpi", "optimal"
BASELINES = "jsq-d", START, "dice", BEST
STEPS, PICTURE = 49_152, "curves.png"
_VALIDATION_JOBS, _TEST_JOBS = 6000, 50_000  # in each of ten replications
_EARLY_POINTS = {"stride": 2048, "checkpoints": 12}  # by default PPO's first checkpoint comes when it has learned
AGENTS: dict[str, dict[str, Any]] = {
    "afterstate": {"agent": "afterstate", "warm_start": START},
    "ppo-cold": {"agent": "ppo", "warm_start": None, "settings": _EARLY_POINTS},
    "ppo-warm": {"agent": "ppo", "warm_start": START, "settings": _EARLY_POINTS},
}
_LEGEND = {"ppo-cold": "ppo-cold, no planner", "ppo-warm": "ppo-warm, with a planner"}


def _train(name: str, out: Path, steps: int, **more: Any) -> dict[str, Any]:
    shared: dict[str, Any] = {"steps": steps, "score": False, "force": True, "name": name, "charts": out}
    shared["validation_jobs"] = _VALIDATION_JOBS
    report = train(SCENARIO, out / name, **shared | AGENTS[name] | more)
    if report["interrupted"]:
        raise KeyboardInterrupt
    return report


def _train_then_add_baselines(name: str, out: Path, steps: int, workers: int) -> dict[str, Any]:
    """In this order, since warm PPO waits for code that the afterstate agent compiles."""
    _train(name, out, steps, workers=workers)
    return _train(name, out, steps, workers=workers, resume=True, baselines=BASELINES)


def _prepare_ppo() -> None:
    """The second process first compiles what only PPO needs. By then the first has left the engine's code on disk."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, and with no traceback
    logging.getLogger("dispatchgym").setLevel(logging.ERROR)  # the first says that code is being compiled
    gc.set_threshold(50_000, 20, 20)
    from ..agents.neural.compiled_ppo import compile_updates

    compile_updates()
    gc.freeze()


def demo(
    out: str | os.PathLike[str],
    steps: int = STEPS,
    *,
    workers: int | None = None,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Train three agents on `two-servers`, chart them over the baselines, and score all on the same fresh jobs.

    Args:
        out: It receives a folder for each agent, their TensorBoard events, and the chart as curves.png.
        steps: The jobs that each agent learns from.
        workers: With 2 or more, the default on such a machine, PPO trains in a second process. So a script that
            calls this needs the guard `if __name__ == "__main__":`. The results are the same.
        force: Replace an earlier demo in `out`.
        progress: It is told each further share of the work that is done.

    Returns:
        The "results" as `compare` gives them, with ratios to the "reference"; each agent's "curves" on the validation
        jobs; and the baselines' "levels" there.
    """
    folder, steps = Path(out), check_count("steps", steps)
    workers = check_count("workers", (os.cpu_count() or 1) if workers is None else workers)
    for path in (folder / PICTURE, *(folder / name / RECORD for name in AGENTS)):
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another --out, or replace the demo with --force")
    for rival in BASELINES if force else ():
        shutil.rmtree(folder / EVENTS / rival, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    scenario, seed = load_scenario(SCENARIO), seeds_of(0)["test"]
    score = partial(simulate, scenario, jobs=_TEST_JOBS, seed=seed, workers=workers)
    runs: dict[str, Callable[[], dict[str, Any]]] = {
        name: partial(_train, name, folder, steps, workers=workers) for name in AGENTS
    }
    runs["afterstate"] = partial(_train_then_add_baselines, "afterstate", folder, steps, workers)
    reports: dict[str, dict[str, Any]] = {}
    results: dict[str, Result] = {}
    if workers > 1:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare_ppo)
        runs |= {name: pool.submit(runs[name]).result for name in AGENTS if name.startswith("ppo")}
        pool.shutdown(wait=False)  # so that it ends as soon as its work does
    for name, run in runs.items():
        reports[name] = run()
        results = results or {rival: score(make_policy(rival, scenario)) for rival in BASELINES}
        results[name] = score(load_agent(folder / name, scenario))
        from .report.curves import draw_curves  # matplotlib loads while the second process works

        if progress:
            progress(1 / len(runs))
    curves, levels = {name: report["curve"] for name, report in reports.items()}, reports["afterstate"]["levels"]
    labelled = {_LEGEND.get(name, name): curve for name, curve in curves.items()}
    write_atomically(folder / PICTURE, draw_curves(labelled, levels))
    return {
        "reference": BEST,
        "results": rows(list(results.items()), results[BEST]),
        "curves": curves,
        "levels": levels,
    }
