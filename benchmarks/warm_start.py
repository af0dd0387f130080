"""What a warm start is worth: agents with one and with none, with a planner and with none.

    python benchmarks/warm_start.py [tuning] [study] [fresh] [--seconds S] [--afresh] [--publish]

`tuning` tries one grid of settings in all four arms, on generated scenarios. `study` is the two by two on built-in
scenarios. `fresh` compares the arms with no planner on generated scenarios that no tuning has met. Each result goes
into warm_start.json as it comes, and is not measured again; --afresh first forgets those of the parts that are named.
--publish writes the tables into docs/results.md and docs/reference/warm-start.md.
"""

import argparse
import json
import math
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pages import markdown, publish
from warm_start_runs import ARMS, BUDGET, CAP, ROLLOUT, Line, references, run

from dispatchgym.envs import NotApplicable, Scenario, generate_scenarios, load_scenario
from dispatchgym.envs.files.atomic import write_atomically
from dispatchgym.envs.trials.ratios import half_width

FILE = Path(__file__).with_suffix(".json")
FOUR = "cold", "warm", "cold-planner", "warm-planner"
STUDIED = (
    *("two-servers", "busy-4", "busy-8", "heavy-2", "heavy-4"),
    *("unequal-speeds", "slowdown", "deadlines", "batches", "energy"),
)
FAMILIES = (
    *("plain", "many-servers", "heavy-tails", "deadlines", "other-costs", "energy"),
    *("batches", "bursts", "shared-servers", "hidden-sizes", "stale-views"),
)
GRID: dict[str, Line] = {
    "default": {},
    "short rollouts": {"n_steps": 8, "batch_size": 256},
    "low learning rate": {"learning_rate": 0.003},
    "high learning rate": {"learning_rate": 0.02},
    "low entropy": {"ent_coef": 0.03},  # the planner has no such setting
}
SEEDS = {"tuning": 1, "study": 5, "fresh": 2}
LEAST_COST = 1e-3  # a deadline that is missed more rarely cannot be measured on so few jobs
LEAST_EXCESS = 0.01  # nor can a smaller excess
MOST_EXCESS = 10.0  # a queue that runs away must not decide a mean
Data = dict[str, Line]  # by "part/scenario" for the references, and by "part/scenario/arm/setting/seed" for a run


@cache
def scenarios(part: str) -> dict[str, Scenario]:
    if part == "study":
        return {name: load_scenario(name) for name in STUDIED}
    if part == "tuning":
        return generate_scenarios(8, 3, ["plain", "deadlines", "batches", "energy"], for_tuning=True)
    return generate_scenarios(3 * len(FAMILIES), 830, FAMILIES)


def _measure(key: str, known: Line, deadline: float) -> Line | None:
    if time.time() > deadline:
        return None
    part, name, *rest = key.split("/")
    if rest:
        arm, setting, seed = rest
        return run(scenarios(part)[name], arm, GRID[setting], int(seed), known.get("looks"))
    try:
        return references(scenarios(part)[name], SEEDS[part] if part == "study" else 0)
    except NotApplicable as error:
        return {"refused": str(error)}


def _usable(data: Data, part: str) -> list[str]:
    known = {key.split("/")[1]: line for key, line in data.items() if key.split("/")[:-1] == [part]}
    return [name for name, line in known.items() if line.get("best", 0) >= LEAST_COST]


def _runs(data: Data, part: str) -> Iterable[str]:
    for seed in range(SEEDS[part]):
        for name in _usable(data, part):
            differ = seed == 0 and len(set(data[f"{part}/{name}"]["starts"])) > 1
            for arm in FOUR if part != "fresh" else ("cold", "warm", "usual") if differ else ("cold", "warm"):
                for setting in GRID if part == "tuning" else ["default"]:
                    if not (ARMS[arm].plans and "ent_coef" in GRID[setting]):
                        yield f"{part}/{name}/{arm}/{setting}/{seed}"


def load() -> Data:
    return json.loads(FILE.read_text()) if FILE.exists() else {}


def _save(data: Data) -> None:
    def short(line: Line) -> str:
        return json.dumps(json.loads(json.dumps(line), parse_float=lambda text: float(f"{float(text):.5g}")))

    lines = ",\n".join(f"{json.dumps(key)}: {short(line)}" for key, line in data.items())
    write_atomically(FILE, f"{{\n{lines}\n}}\n".encode())


def _fill(data: Data, keys: Iterable[str], pool: ProcessPoolExecutor, deadline: float) -> None:
    missing = [key for key in keys if key not in data]
    known = [data.get("/".join(key.split("/")[:2]), {}) for key in missing]
    for key, line in zip(missing, pool.map(_measure, missing, known, [deadline] * len(missing)), strict=True):
        if line is not None:
            data[key] = line
            _save(data)
    if left := sum(key not in data for key in missing):
        raise SystemExit(f"Out of time with {left} left of this stage; run it again to go on.")


def _lines(data: Data, part: str, name: str, arm: str, setting: str = "default") -> list[Line]:
    return [data[f"{part}/{name}/{arm}/{setting}/{seed}"] for seed in range(SEEDS[part])]


def _mean(logs: Any, form: str) -> str:
    """The geometric mean of independent figures, from their logarithms, and its 95% interval."""
    mean, low, high = np.exp(np.mean(logs) + np.array([0, -1, 1]) * (half_width(logs) or 0.0))
    return f"{mean:{form}} ({low:{form}} to {high:{form}})"


def _figures(data: Data, name: str, arm: str) -> dict[str, Any]:
    """By seed. A run that never came near counts as the cap, and one that began there as one rollout."""
    known, lines = data[f"study/{name}"], _lines(data, "study", name, arm)
    return {
        "steps": [max(line.get("steps", CAP), ROLLOUT) / 1000 for line in lines],
        "used": [max(line["used"], ROLLOUT) / 1000 for line in lines],
        "cost": [line["cost"] / known["best"] for line in lines],
        "paid": np.array([line["paid"] for line in lines]) / known["paid"][ARMS[arm].plans],
    }


def _capped(data: Data, names: Sequence[str], arm: str) -> int:
    return sum("steps" not in line for name in names for line in _lines(data, "study", name, arm))


def _cell(data: Data, names: Sequence[str], arm: str, figure: str) -> str:
    by_seed = np.log([_figures(data, name, arm)[figure] for name in names]).mean(0)
    return _mean(by_seed, ",.0f" if figure in ("steps", "used") else ".3f" if len(names) == 1 else ".2f")


def _summary(data: Data) -> str:
    heads = ["Agent", "Thousand steps to come within 5%", "Runs that never did", "Thousand transitions until then"]
    heads += [f"Cost after {BUDGET:,} steps", "Cost paid while learning"]
    rows = []
    for arm in FOUR:
        steps, *rest = (_cell(data, STUDIED, arm, figure) for figure in ("steps", "used", "cost", "paid"))
        rows.append(
            [ARMS[arm].title, steps, f"{_capped(data, STUDIED, arm)} of {len(STUDIED) * SEEDS['study']}", *rest]
        )
    return markdown(heads, rows)


def _by_scenario(data: Data, figure: str) -> str:
    def cell(name: str, arm: str) -> str:
        capped = _capped(data, [name], arm) if figure == "steps" else 0
        return _cell(data, [name], arm, figure) + (f", {capped} capped" if capped else "")

    rows = [[f"`{name}`", *(cell(name, arm) for arm in FOUR)] for name in STUDIED]
    return markdown(["Scenario", *(ARMS[arm].title for arm in FOUR)], rows)


def _starts(data: Data) -> str:
    rows = []
    for name in STUDIED:
        known = data[f"study/{name}"]
        ratios = (f"{known[start] / known['best']:.3f}" for start in ("default", "usual"))
        rows.append([f"`{name}`", f"`{known['by']}`", f"{known['best']:.4g}", f"`{known['starts'][1]}`", *ratios])
    return markdown(["Scenario", "Best known policy", "Its cost", "Warm start", "Its ratio", "That of `fpi`"], rows)


def _excesses(data: Data, name: str) -> dict[str, float]:
    """Of a fresh scenario: each arm's mean excess over the best known cost, and the untrained warm start's."""
    known = data[f"fresh/{name}"]
    costs = {"start": [known["default"]]}
    costs |= {arm: [line["cost"] for line in _lines(data, "fresh", name, arm)] for arm in ("cold", "warm")}
    usual = data.get(f"fresh/{name}/usual/default/0")  # there is none where the two warm starts are one
    costs["usual"] = [usual["cost"]] if usual else costs["warm"]
    best = min(known["best"], *map(min, costs.values()))
    return {arm: float(np.mean(own)) / best - 1 for arm, own in costs.items()}


def excess_ratios(data: Data, arm: str) -> dict[str, float]:
    """On each fresh scenario, an arm's excess over the cold agent's."""
    every = {name: _excesses(data, name) for name in _usable(data, "fresh")}
    pairs = {name: np.clip([own[arm], own["cold"]], LEAST_EXCESS, MOST_EXCESS) for name, own in every.items()}
    return {name: float(ours / cold) for name, (ours, cold) in pairs.items()}


def _fresh(data: Data) -> str:
    rows = []
    for name, ratio in sorted(excess_ratios(data, "warm").items()):
        known, own = data[f"fresh/{name}"], _excesses(data, name)
        shares = (f"{own[arm]:,.1%}" for arm in ("cold", "start", "warm", "usual"))
        rows.append([f"`{name}`", f"`{known['starts'][1]}`", *shares, f"{ratio:.2f}"])
    heads = ["Scenario", "Warm start", "Cold PPO", "The warm start, untrained", "Warm PPO", "PPO from the usual one"]
    return markdown([*heads, "Warm over cold"], rows)


def _fresh_summary(data: Data) -> str:
    ratios = {arm: list(excess_ratios(data, arm).values()) for arm in ("warm", "start", "usual")}
    means = {arm: _mean(np.log(own), ".2f") for arm, own in ratios.items()}
    warm = ratios["warm"]
    return (
        f"On {len(warm)} generated scenarios that no tuning met, with no planner, warm PPO's excess over the best "
        f"known cost after {BUDGET:,} steps is **{means['warm']}** of cold PPO's, in the geometric mean. "
        f"The median is {np.median(warm):.2f}. It is larger than cold PPO's on "
        f"{sum(ratio > 1 for ratio in warm)} of them, and the greatest ratio is {max(warm):.2f}. The warm start alone, "
        f"untrained, has {means['start']}. From the other agents' warm start, mostly `fpi`, PPO has {means['usual']}."
    )


def _tuning(data: Data) -> str:
    names = _usable(data, "tuning")

    def cell(arm: str, setting: str) -> str:
        if f"tuning/{names[0]}/{arm}/{setting}/0" not in data:
            return ""
        costs = [[line["cost"] for line in _lines(data, "tuning", name, arm, setting)] for name in names]
        bests = [[data[f"tuning/{name}"]["best"]] for name in names]
        return f"{np.exp(np.log(np.divide(costs, bests)).mean()):.3f}"

    def title(changes: Line) -> str:
        return ", ".join(f"`{key}={value}`" for key, value in changes.items()) or "The defaults"

    rows = [[title(changes), *(cell(arm, setting) for arm in FOUR)] for setting, changes in GRID.items()]
    return markdown([f"Settings, on {len(names)} scenarios", *(ARMS[arm].title for arm in FOUR)], rows)


def written() -> dict[str, dict[str, str]]:
    """For each page's path from docs/, the text of each marked part, from the stored results alone."""
    data = load()
    tables = {figure: _by_scenario(data, figure) for figure in ("steps", "used", "cost", "paid")}
    return {
        "results.md": {"warm-start": f"{_summary(data)}\n\n{_fresh_summary(data)}"},
        "reference/warm-start.md": tables | {"starts": _starts(data), "fresh": _fresh(data), "tuning": _tuning(data)},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(SEEDS)} (default: all)")
    parser.add_argument("--workers", type=int, default=2, help="runs at a time")
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no run after this long")
    parser.add_argument("--afresh", action="store_true")
    parser.add_argument("--publish", action="store_true")
    options = parser.parse_args()
    parts, deadline = options.parts or list(SEEDS), time.time() + options.seconds
    if unknown := set(parts) - set(SEEDS):
        parser.error(f"no part is called {', '.join(unknown)}")
    data = {key: line for key, line in load().items() if not (options.afresh and key.split("/")[0] in parts)}
    with ProcessPoolExecutor(options.workers) as pool:
        for part in parts:
            _fill(data, [f"{part}/{name}" for name in scenarios(part)], pool, deadline)
            _fill(data, _runs(data, part), pool, deadline)
    if options.publish:
        for page, own in written().items():
            for marker, text in own.items():
                publish(page, marker, text)


if __name__ == "__main__":
    main()
