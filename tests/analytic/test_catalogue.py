import re
from pathlib import Path

import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import Arrivals, Cost, Jobs, NotApplicable, Scenario, Server, Trace

DOCS = Path(__file__).parents[2] / "docs"
EXP, ONE = {"dist": "exponential", "mean": 1}, {"dist": "constant", "value": 1}
CHANGES = {
    "counts": {"observe": "counts"},
    "nothing": {"observe": "nothing"},
    "any law": {"jobs": {"size": {"dist": "discrete", "values": [1, 2]}}},
    "speeds": {"servers": [{}, {"speed": 2}]},
    "any cost": {"cost": {"shape": "power", "n": 2}},
    "batches": {"arrivals": {"load": 0.3, "batch": {"dist": "constant", "value": 2}}},
    "setup": {"servers": [{"count": 2, "setup": ONE}]},
    "LCFS": {"servers": [{"count": 2, "discipline": "lcfs"}]},
}
QUICK = {"dice": ":thresholds=4", "card": ":tuning_jobs=0", "periodic": ":servers=0/1", "fpi-certified": ":degree=1"}


def rows(page, heading):
    """The first table under a heading."""
    table = re.search(r"(?m)(^\|.*\n)+", (DOCS / page).read_text("utf-8").partition(heading)[2])[0]
    header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    return [dict(zip(header, line, strict=True)) for line in body]


def applies(name, column, folder):
    size = ONE if name == "spi" else EXP
    data = {"arrivals": {"load": 0.3}, "jobs": {"size": size}, "servers": [{"count": 2}]}
    if column == "trace":
        (folder / "log").write_text("t,x\n0,1\n2,1\n3,1\n9,1\n")
        data = {"trace": {"path": folder / "log", "time": "t", "size": "x"}, "servers": data["servers"]}
    data |= {"servers": [{"count": 2, "service": size}]} if column == "own law" else CHANGES.get(column, {})
    options = ":cells=16" if name == "optimal" and column != "counts" else QUICK.get(name, "")
    try:
        return bool(make_policy(name + options, data))
    except NotApplicable:
        return False


@pytest.mark.parametrize("name", list(catalogue()))
def test_a_policy_applies_where_the_manual_says(name, tmp_path):
    [row] = [row for row in rows("policies.md", "## Where each applies") if f"`{name}`" in row["Policy"]]
    columns = [*CHANGES, "own law", "trace"]
    assert {c: applies(name, c, tmp_path) for c in columns} == {c: row[c] != "no" for c in columns}


def test_the_manual_names_every_option_and_every_key():
    listed = {name: row for row in rows("policies.md", "# Policies") for name in re.findall("`(.+?)`", row["Name"])}
    assert {name: set(re.findall(r"`(\w+)`", row["Options"])) for name, row in listed.items()} == {
        name: set(entry.options) for name, entry in catalogue().items()
    }
    for page, models in {"scenarios.md": (Scenario, Arrivals, Jobs, Server, Cost), "workloads.md": (Trace,)}.items():
        named = set(re.findall(r"\w+", " ".join(re.findall("`(.+?)`", (DOCS / page).read_text("utf-8")))))
        assert {key for model in models for key in model.model_fields} <= named
