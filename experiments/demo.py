"""Cold PPO, warm PPO and the afterstate agent, over the baselines.

The two PPOs have the same settings and no planner, so the gap between them is what the warm start is worth.
"""

import os
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ..agents import load_agent
from ..agents.charts.curve import EVENTS
from ..agents.saving.agent import RECORD
from ..agents.selection.validation import seeds_of
from ..analytic import make_policy
from ..envs import InputError, load_scenario, simulate
from ..envs.errors import check_count
from ..envs.files.atomic import write_atomically
from .comparison import rows
from .training import train
from .training.ahead import SecondProcess, compile_ppo

SCENARIO, START, BEST = "unequal-speeds", "bands", "dice"
BASELINES = "lwl", "fpi", BEST, START
STEPS, PICTURE = 49_152, "curves.png"
_VALIDATION_JOBS, _TEST_JOBS = 6000, 50_000  # in each of ten replications
_PPO = {"planning": False, "stride": 2048, "checkpoints": 12}  # by default its checkpoints are too few for a curve
AGENTS: dict[str, dict[str, Any]] = {
    "afterstate": {"agent": "afterstate", "warm_start": START},
    "ppo-cold": {"agent": "ppo", "warm_start": None, "settings": _PPO},
    "ppo-warm": {"agent": "ppo", "warm_start": START, "settings": _PPO},
}
_PPOS = "ppo-cold", "ppo-warm"


def _train(name: str, out: Path, steps: int, workers: int, **more: Any) -> dict[str, Any]:
    shared: dict[str, Any] = {"steps": steps, "workers": workers, "validation_jobs": _VALIDATION_JOBS, "score": False}
    report = train(SCENARIO, out / name, name=name, charts=out, force=True, **shared, **AGENTS[name], **more)
    if report["interrupted"]:
        raise KeyboardInterrupt
    return report


def _ppo_curves(out: str, steps: int, workers: int) -> Iterator[object]:
    """The second process's work."""
    compile_ppo()
    for name in _PPOS:
        yield _train(name, Path(out), steps, workers)["curve"]


def demo(
    out: str | os.PathLike[str],
    steps: int = STEPS,
    *,
    workers: int | None = None,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Train three agents on `unequal-speeds`, chart them over the baselines, and score all on the same fresh jobs.

    `out` gets a folder for each agent, their TensorBoard events, and curves.png. With two or more `workers`, PPO trains
    in a second process, to the same results. `progress` is told each further share of the work that is done.

    Returns the "results" as `compare` gives them, with ratios to the "reference"; each agent's "curves" on the
    validation jobs; and the baselines' "levels" there.
    """
    folder = Path(out)
    steps = check_count("steps", steps)
    workers = check_count("workers", (os.cpu_count() or 1) if workers is None else workers)
    for path in (folder / PICTURE, *(folder / name / RECORD for name in AGENTS)):
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another --out, or replace the demo with --force")
    if force:
        for rival in BASELINES:
            shutil.rmtree(folder / EVENTS / rival, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    scenario = load_scenario(SCENARIO)
    score = partial(simulate, scenario, jobs=_TEST_JOBS, seed=seeds_of(0)["test"], workers=workers)
    with SecondProcess() as second:
        if workers > 1:
            second.start(_ppo_curves, str(folder), steps, workers)
        # The baselines come second, since warm PPO waits for code that the afterstate agent compiles.
        _train("afterstate", folder, steps, workers)
        first = _train("afterstate", folder, steps, workers, resume=True, baselines=BASELINES)
        curves, levels = {"afterstate": first["curve"]}, first["levels"]
        results = {rival: score(make_policy(rival, scenario)) for rival in BASELINES}
        from .report.plots import draw_curves  # matplotlib loads while the second process works

        for name in AGENTS:
            if name in _PPOS:
                curves[name] = second.receive() or _train(name, folder, steps, workers)["curve"]
            results[name] = score(load_agent(folder / name, scenario))
            if progress:
                progress(1 / len(AGENTS))
    write_atomically(folder / PICTURE, draw_curves(curves, levels))
    return {
        "reference": BEST,
        "results": rows(list(results.items()), results[BEST]),
        "curves": curves,
        "levels": levels,
    }
