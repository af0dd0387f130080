"""The rule that chose the suite `core`. It prints the scenarios of v3 by their spread, and marks the chosen ones.

pilot.json has the costs of `auto` and `ppo`, each trained once, over that of the best named policy but `pretrained`. A
scenario's spread is the greatest of those three costs over the least. Core is the ten with the widest spread, leaving
out sizes of infinite variance, and any that differs only in its number of servers from one that is already in.

A suite never changes, so the pilot is never measured again.
"""

import json
from pathlib import Path

from dispatchgym.envs import Scenario, load_scenario
from dispatchgym.experiments.scoring.protocol import has_infinite_variance

SIZE = 10


def spreads() -> dict[str, float]:
    """By scenario, the widest first."""
    pilot = json.loads(Path(__file__).with_name("pilot.json").read_text("utf-8"))
    found = {name: max(1, *own.values()) / min(1, *own.values()) for name, own in pilot.items()}
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def without_counts(scenario: Scenario) -> dict[str, object]:
    data = scenario.to_dict()
    return data | {"name": "", "servers": [kind | {"count": 1} for kind in data["servers"]]}


def choose() -> list[str]:
    chosen: dict[str, dict[str, object]] = {}
    for name in spreads():
        scenario = load_scenario(name)
        if not has_infinite_variance(scenario) and without_counts(scenario) not in chosen.values():
            chosen[name] = without_counts(scenario)
    return list(chosen)[:SIZE]


if __name__ == "__main__":
    core = choose()
    for name, spread in spreads().items():
        print(f"{name:18} {spread:.3f}", "core" if name in core else "")
