import json
import sys
from pathlib import Path

import pytest

from dispatchgym.experiments.cli.main import main

MINE = """
import sys
from beside_mine import least

def chatty(scenario):
    print("built")
    return lambda observations: print("asked") or least(observations)

def raises(scenario):
    return lambda observations: 1 / 0

def quits(scenario):
    sys.exit(0)

def forgets(scenario):
    pass
"""


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own").mkdir()
    Path("own/mine.py").write_text(MINE)
    Path("own/beside_mine.py").write_text("def least(observations):\n    return observations[:, :2].argmin(1)\n")


@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("bench two-servers --jobs 50 --policy lwl --policy own/mine.py:chatty", "results"),
        ("run own/study.toml --out out --workers 1", "rows"),
    ],
)
def test_a_policy_may_print_and_import_its_neighbours(capfd, line, table):
    Path("own/study.toml").write_text('scenarios = ["two-servers"]\npolicies = ["lwl", "mine.py:chatty"]\njobs = 50')
    assert main([*line.split(), "--json"]) == 0
    assert json.loads(capfd.readouterr().out)[table][1]["ratio"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (":raises", "raises failed: ZeroDivisionError: division by zero (mine.py, line 10)"),
        (":quits", "quits failed: SystemExit"),
        (":forgets", "forgets returned None"),
        ("", "write own/mine.py:FUNCTION"),
    ],
)
def test_a_faulty_policy_is_named(run, name, message):
    assert message in run(f"bench two-servers --jobs 50 --policy own/mine.py{name}", 2)
