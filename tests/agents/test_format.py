import json
from pathlib import Path

import pytest

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate


def test_an_agent_of_format_1_opens_and_stays_within_5_percent_of_the_optimum():
    agent = load_agent(Path(__file__).with_name("format-1"))
    mine, lwl = (simulate("two-servers", p, jobs=50_000) for p in (agent, make_policy("lwl", "two-servers")))
    assert mine.ratio_to(lwl).value < 1.05 * 0.79


@pytest.mark.parametrize("name", ["format-1", "format-1-afterstate", "format-1-dqn"])
def test_an_agent_of_format_1_decides_as_it_did_when_it_was_scored(name):
    folder = Path(__file__).with_name(name)
    record = json.loads((folder / "agent.json").read_text())
    again = simulate(record["scenario"], load_agent(folder), jobs=200_000, reps=1, seed=int(record["seeds"]["test"]))
    assert again.costs[0] == pytest.approx(
        {row["policy"]: row for row in record["results"]}[record["agent"]]["costs"][0], rel=1e-12
    )
