from pathlib import Path

import numpy as np
import pytest

from dispatchgym.envs import load_scenario

JMETER = "timeStamp,elapsed,label"


def write_log(header, start=0, per_second=1):
    """Ten jobs a second, of 100 to 300 ms: a load of 0.5 on four servers."""
    times, sizes = start + per_second * np.arange(300) / 10, np.tile([100, 200, 300], 100)
    Path("log.csv").write_text(header + "\n" + "".join(f"{t:.1f},{x},a\n" for t, x in zip(times, sizes, strict=True)))


def test_a_known_unit_sets_the_default_speed(run):
    write_log(JMETER, 1772445600000, 1000)
    assert run("trace log.csv --servers 4 --json")["load"] == pytest.approx(0.5)
    assert run("trace log.csv --servers 4 --speed 500 --json")["load"] == pytest.approx(1)
    run("fit log.csv --servers 4 --replay --out s.toml")
    stored = load_scenario("s.toml")
    assert (stored.servers[0].speed, stored.trace.revision) == (1000, 2)
    assert run("advise log.csv --servers 4 --steps 0 --out advice --json")["load"] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(
    ("per_second", "flags", "cure"),
    [(1, "", "--size-unit ms"), (1000, "--speed 1000", "--time-unit ms"), (1000, "--size-unit ms", "--time-unit ms")],
)
def test_a_guessed_unit_that_gives_an_absurd_load_stops_the_advice(run, per_second, flags, cure):
    write_log("time,size,label", per_second=per_second)
    assert f"with {cure} the load is 0.5" in run(f"advise log.csv --servers 4 --steps 0 --out advice {flags}", 2)
    assert run(f"trace log.csv --servers 4 --json {flags} {cure}")["load"] == pytest.approx(0.5)
