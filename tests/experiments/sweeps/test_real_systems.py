"""Sweeps over the servers' and the dispatcher's keys, and the share lost in what they write."""

import csv
import json

import pytest

from dispatchgym.experiments.cli.output import show_results
from dispatchgym.experiments.report.results import tidy
from dispatchgym.experiments.report.summary import write_report
from dispatchgym.experiments.report.tables import write_tables
from dispatchgym.experiments.sweeps.computing import compute
from dispatchgym.experiments.sweeps.experiment import Experiment
from dispatchgym.experiments.sweeps.planning import plan

SCENARIO = """
arrivals = { rate = 0.5, spells = [{ level = 1, length = { dist = "constant", value = 5 } }] }
jobs.size = { dist = "exponential", mean = 1 }
servers = [{ slots = 2 }, { slots = 2 }]
cost.loss = 1
"""


def study(folder, sweep):
    (folder / "s.toml").write_text(SCENARIO)
    data = {"name": "study", "scenarios": ["s.toml"], "policies": ["rr"], "jobs": 10_000, "sweep": sweep}
    experiment = Experiment.parse(data, "study")
    return experiment, plan(experiment, folder)


def test_a_key_with_no_index_is_set_in_every_table_and_a_missing_table_is_made(tmp_path):
    sweep = {"servers.contention": [0.5], "servers.1.speed": [2], "arrivals.spells.0.level": [3]}
    _, [cell] = study(tmp_path, sweep | {"dispatcher": {"refresh": [4], "remembers": [True]}})
    assert [(server["contention"], server["speed"]) for server in cell.scenario["servers"]] == [(0.5, 1), (0.5, 2)]
    assert cell.scenario["dispatcher"]["refresh"] == 4 and cell.scenario["arrivals"]["spells"][0]["level"] == 3


@pytest.mark.parametrize("limited", [True, False])
def test_the_share_lost_is_shown_only_where_there_are_limits(limited, tmp_path, capsys):
    experiment, [cell] = study(tmp_path, {"servers.limit": [2]} if limited else {})
    rows = tidy([(cell, compute(cell))], "rr")
    write_tables(tmp_path, "results", "experiment", rows)
    write_report(tmp_path, experiment, rows)
    show_results(rows, "rr")
    assert ("share lost" in (tmp_path / "report.html").read_text()) == limited
    assert ("lost" in capsys.readouterr().out) == limited
    [in_csv] = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    for row in in_csv, json.loads((tmp_path / "results.json").read_text())["rows"][0]:
        assert ("lost" in row) == limited
        assert not limited or float(row["lost"]) == pytest.approx(1 / 209, rel=0.15)  # Palm, for E2/M/2/2
