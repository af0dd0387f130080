"""The demo, at a fraction of its length."""

import json
import re

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dispatchgym.agents import load_agent
from dispatchgym.experiments.cli.main import main

AGENTS, BASELINES = {"afterstate", "ppo-cold", "ppo-warm"}, {"lwl", "fpi", "dice", "bands"}


def test_three_agents_share_one_chart_and_the_table_is_sorted(tmp_path, capsys):
    command = ["demo", "--out", str(tmp_path), "--steps", "4096", "--workers", "2"]
    assert main(command) == 0
    table = re.findall(r"^  (\S+) +([\d.]+) ± ", capsys.readouterr().out, re.M)
    costs = {name: float(cost) for name, cost in table}
    assert costs.keys() == AGENTS | BASELINES and list(costs.values()) == sorted(costs.values())
    assert costs["ppo-warm"] < costs["fpi"] < costs["lwl"]
    cold, warm = (json.loads((tmp_path / name / "agent.json").read_text()) for name in ("ppo-cold", "ppo-warm"))
    assert cold["settings"] == warm["settings"] and not (cold["planned"] or warm["planned"])
    runs = {run.name: EventAccumulator(str(run)).Reload() for run in (tmp_path / "tensorboard").iterdir()}
    assert runs.keys() == costs.keys()
    assert all(run.Scalars("cost/validation")[-1].step >= 4096 for run in runs.values())
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert load_agent(tmp_path / "ppo-cold", "unequal-speeds")

    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
