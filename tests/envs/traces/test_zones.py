import pytest

from dispatchgym.envs import InputError, Trace, load_scenario
from dispatchgym.envs.traces.revisions import AmbiguousZone, refusing_ambiguous_zones


def log(folder, zone, first="UTC"):
    """Noon in the zone, after midnight in UTC."""
    (folder / "log.csv").write_text(f"t,x\n2024-01-10 00:00:00 {first},1\n2024-01-10 12:00:00 {zone},1\n")
    return {"path": folder / "log.csv", "time": "t", "size": "x"}


@pytest.mark.parametrize(
    ("zone", "timezone", "ahead"),
    [
        ("CST", "America/Chicago", -6),
        ("CST", "Asia/Shanghai", 8),
        ("CDT", "America/Havana", -4),
        ("PST", "Asia/Manila", 8),
        ("IST", "Asia/Kolkata", 5.5),
        ("BST", "Europe/London", 1),
        ("CET", "Asia/Shanghai", 1),
        ("EST", None, -5),
    ],
)
def test_timezone_settles_an_abbreviation(zone, timezone, ahead, tmp_path):
    with refusing_ambiguous_zones():
        assert Trace(**log(tmp_path, zone), timezone=timezone).read().gaps[1] == (12 - ahead) * 3600


def test_pst_beside_pdt_is_american(tmp_path):
    with refusing_ambiguous_zones():
        assert Trace(**log(tmp_path, "PST", first="PDT")).read().gaps[1] == 13 * 3600


@pytest.mark.parametrize(("zone", "timezone"), [("CST", None), ("PST", None), ("CDT", "Europe/Oslo"), ("IST", None)])
def test_a_new_log_is_refused_with_the_setting_that_settles_it(zone, timezone, tmp_path):
    with pytest.raises(InputError, match=f"{zone}.*set timezone"), refusing_ambiguous_zones():
        Trace(**log(tmp_path, zone), timezone=timezone).read()


def test_a_stored_scenario_keeps_its_meaning_and_is_warned(tmp_path):
    log(tmp_path, "CST")
    (tmp_path / "s.toml").write_text('trace = { path = "log.csv", time = "t", size = "x" }\nservers = [{}]')
    with pytest.warns(AmbiguousZone, match="set timezone.*read as in America/Chicago"):
        assert load_scenario(tmp_path / "s.toml").workload.gaps[1] == 18 * 3600
