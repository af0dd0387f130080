"""Replays of Azure's conversation trace, against a simulator written apart from this project.

They run where DISPATCHGYM_TRACES names a folder that holds the trace.
"""

import os
from pathlib import Path

import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario, simulate

FOLDER = os.environ.get("DISPATCHGYM_TRACES")
pytestmark = pytest.mark.skipif(not FOLDER, reason="DISPATCHGYM_TRACES names no folder of public traces")


def azure(server, trace=None, **tables):
    log = {"path": Path(FOLDER) / "AzureLLMInferenceTrace_conv.csv", "time": "TIMESTAMP", "size": "GeneratedTokens"}
    servers = [{"count": 4, "speed": 350} | server]
    return Scenario.parse({"trace": log | (trace or {}), "servers": servers, "cost": {"of": "sojourn"}, **tables})


def sojourns(scenario, specs=("rr", "jsq", "lwl")):
    return [simulate(scenario.for_scoring(), make_policy(spec, scenario)).sojourn for spec in specs]


@pytest.mark.parametrize(
    ("server", "tables", "expected"),
    [
        ({}, {}, (2.24190604, 1.60636565, 1.49968476)),
        ({"discipline": "ps"}, {}, (2.80595929, 1.94709905, 1.90681861)),
        ({"discipline": "srpt"}, {}, (1.41992716, 1.15473976, 1.12750489)),
        ({"speed": 75, "slots": 8, "contention": 0.1}, {}, (5.21167087, 4.73025077, 4.88485876)),
        ({}, {"dispatcher": {"refresh": 1}}, (2.24190604, 2.71242592, 2.65503424)),
    ],
)
def test_mean_sojourns(server, tables, expected):
    assert sojourns(azure(server, **tables)) == pytest.approx(expected, abs=1e-7)


def test_mean_sojourns_when_every_estimate_is_200(tmp_path):
    header, *rows = Path(azure({}).trace.path).read_text().splitlines()
    (tmp_path / "log.csv").write_text("\n".join([f"{header},guess", *(f"{row},200" for row in rows)]))
    scenario = azure({}, {"path": tmp_path / "log.csv", "estimate": "guess"}, dispatcher={"backlogs": "estimated"})
    assert sojourns(scenario) == pytest.approx((2.24190604, 1.60636565, 1.62831490), abs=1e-7)


def test_dice_tuned_for_fcfs_servers_fails_on_batching_ones():
    plain = azure({}, {"split": 0.5})
    batching = azure({"speed": 350 * (1 + 0.05 * 63) / 64, "slots": 64, "contention": 0.05}, {"split": 0.5})
    as_tuned = "dice:thresholds=" + "/".join(map(str, make_policy("dice", plain).details["thresholds"]))
    dice, lwl = sojourns(plain, ["dice", "lwl"])
    assert lwl == pytest.approx(0.965, abs=5e-4)
    assert dice < lwl
    dice, *others = sojourns(batching, [as_tuned, "rr", "jsq", "lwl"])
    assert others == pytest.approx([22, 22, 22], abs=0.5)
    assert dice > 2 * max(others)
