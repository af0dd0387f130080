"""What a name, a folder or an object means as a policy."""

from pathlib import Path

import pytest

from dispatchgym.agents.saving.agent import policy_from
from dispatchgym.envs import InputError, load_scenario


def test_a_name_wins_over_a_folder_unless_it_is_written_as_a_path(tmp_path, monkeypatch):
    scenario = load_scenario("two-servers")
    monkeypatch.chdir(tmp_path)
    Path("lwl").mkdir()
    assert policy_from("lwl", scenario).name == "lwl"
    assert policy_from(min, scenario) is min
    for folder in (Path("lwl"), str(tmp_path / "lwl"), str(tmp_path / "missing")):
        with pytest.raises(InputError, match="agent"):
            policy_from(folder, scenario)
