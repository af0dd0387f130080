import re
from pathlib import Path

import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.applicability import with_tables
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import Arrivals, Cost, Jobs, NotApplicable, Scenario, Server, Trace
from dispatchgym.envs.scenario.features import FLEET

DOCS = Path(__file__).parents[2] / "docs"
MATRIX = "reference/applicability.md"
EXP, ONE = {"dist": "exponential", "mean": 1}, {"dist": "constant", "value": 1}
QUICK = {"dice": ":thresholds=4", "card": ":tuning_jobs=0", "periodic": ":servers=0/1", "fpi-certified": ":degree=1"}
QUICK |= {"sturmian": ":slope=1/2", "fluid": ":band=1,surplus=1", "toll": ":price=4,ramp=1"}


def rows(page, heading):
    """The first table from a heading on."""
    text = (DOCS / page).read_text("utf-8")
    table = re.search(r"(?m)(^\|.*\n)+", text[text.index(heading) :])[0]
    header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    return [dict(zip(header, line, strict=True)) for line in body]


def having(feature, size, folder):
    log = folder / f"{feature}.csv"
    log.write_text(f"t,x\n0,1\n2,1\n{2 if feature == 'ties' else 3},1\n9,1\n")
    replay = {"arrivals": None, "jobs": {}, "trace": {"path": log, "time": "t", "size": "x"}}
    changes = {
        **{seen: {"observe": seen} for seen in ("counts", "phases", "nothing")},
        "llm": {"jobs": {"size": size, "conversations": {}}, "servers": [{"count": 2, "llm": {}}]},
        "estimate": {"jobs": {"size": size, "estimate": EXP}},
        "trace": replay,
        "ties": replay,
        "batches": {"arrivals": {"load": 0.3, "batch": {"dist": "constant", "value": 2}}},
        "any law": {"jobs": {"size": ONE}},
        "any cost": {"cost": {"shape": "power", "n": 2}},
        "slowdown": {"jobs": {"size": ONE, "weight": "slowdown"}},
        "size weight": {"jobs": {"size": size, "weight": {"power": 0.5}}},
        "place cost": {"arrivals": {"load": 0.3, "batch": {"dist": "constant", "value": 2}}, "cost": {"places": [{}]}},
        "lcfs": {"servers": [{"discipline": "lcfs"}, {}]},
        "own law": {"servers": [{"service": size}, {}]},
        "first service": {"servers": [{"count": 2, "first_service": ONE}]},
        "setup": {"servers": [{"count": 2, "setup": ONE}]},
        "sleep": {"servers": [{"count": 2, "power": 1, "switch_off": True}]},
        "slots": {"servers": [{"count": 2, "slots": 2}]},
        **{kind: {"servers": [{"count": 2, "discipline": kind}]} for kind in ("ps", "srpt")},
        "limit": {"servers": [{"count": 2, "limit": 5}], "cost": {"loss": 5}},
        "gaps": {"arrivals": {"load": 0.3, "gaps": ONE}},
        "spells": {"arrivals": {"load": 0.3, "spells": [{"level": level, "length": ONE} for level in (1, 2)]}},
        "stale": {"dispatcher": {"refresh": 1}},
        "estimated backlogs": {"dispatcher": {"backlogs": "estimated"}},
        "job fees": {"servers": [{"count": 2, "size_fee": 1}]},
        "size cost": {"cost": {"shape": "deadline", "tau": 0, "per_size": 2}},
        "dedicated": {"servers": [{"count": 2, "dedicated": 0.1}]},
        "dispatchers": {"dispatcher": {"count": 2}},
        "hold": {"dispatcher": {"hold": 2}},
        "server spells": {"servers": [{"count": 2, "spells": [{"level": level, "length": EXP} for level in (1, 2)]}]},
        "fails": {"servers": [{"count": 2, "fails": 0.1}], "cost": {"loss": 5}},
        "patience": {"jobs": {"size": size, "patience": EXP}, "cost": {"loss": 5}},
        "mixed extras": {"servers": [{"count": 2, "dedicated": 0.1, "discipline": "ps"}]},
    }
    return {"arrivals": {"load": 0.3}, "jobs": {"size": size}, "servers": [{"count": 2}]} | changes[feature]


def applies(name, feature, folder):
    options = ":cells=16" if name == "optimal" and feature not in ("counts", "phases", *FLEET) else QUICK.get(name, "")
    try:
        policy = make_policy(name + options, having(feature, ONE if name == "spi" else EXP, folder))
    except NotApplicable:
        return "no"
    return "approx." if "approximation" in policy.details else "yes"


@pytest.mark.parametrize("name", list(catalogue()))
def test_a_policy_applies_where_the_manual_says(name, tmp_path):
    [row] = [row for row in rows(MATRIX, "| Runs") if f"`{name}`" in row.pop("Runs")]
    listed_below = {
        "spi": ["lcfs", "own law"],
        "optimal": ["estimate", "own law", "slots", "ps", "limit", "hold", "fails", "patience"],
        "bhulai": ["any cost"],
        "fluid": ["trace", "ties", "any law", "slowdown"],  # whose sizes here are all alike
    }.get(name, [])
    assert {f: applies(name, f, tmp_path) for f in row} == row | dict.fromkeys(listed_below, "no")


def test_the_manual_has_the_tables_that_the_declarations_give():
    page = (DOCS / MATRIX).read_text("utf-8")
    assert page == with_tables(page), f"run python -m dispatchgym.analytic.applicability docs/{MATRIX}"


def test_the_manual_names_every_option_and_every_key():
    headings = re.findall(r"(?m)^### .*\n(?=(?:[^#|].*\n|\n)*\| Name \|)", (DOCS / "policies.md").read_text("utf-8"))
    tables = [row for heading in headings for row in rows("policies.md", heading)]
    listed = {name: row for row in tables for name in re.findall("`(.+?)`", row["Name"])}
    assert {name: set(re.findall(r"`(\w+)`", row["Options"])) for name, row in listed.items()} == {
        name: set(entry.options) for name, entry in catalogue().items()
    }
    for page, models in {"scenarios.md": (Scenario, Arrivals, Jobs, Server, Cost), "logs.md": (Trace,)}.items():
        named = set(re.findall(r"\w+", " ".join(re.findall("`(.+?)`", (DOCS / page).read_text("utf-8")))))
        assert {key for model in models for key in model.model_fields} <= named
