import pytest

from dispatchgym.envs import InputError, generate_scenarios, load_scenario
from dispatchgym.envs.scenario.generator import FAMILIES

MARKS = {
    "plain": lambda scenario: not scenario.shows_counts and scenario.observe == "sizes",
    "many-servers": lambda scenario: scenario.k >= 16,
    "heavy-tails": lambda scenario: scenario.size.moment(2) == float("inf"),
    "deadlines": lambda scenario: scenario.cost(1e3) == 1,
    "other-costs": lambda scenario: scenario.weighted or scenario.cost(2) != 2,
    "energy": lambda scenario: all(server.sleeps and server.power for server in scenario.fleet),
    "batches": lambda scenario: scenario.batch.mean > 1,
    "bursts": lambda scenario: len(scenario.arrivals.spells) > 1,
    "shared-servers": lambda scenario: scenario.shows_counts,
    "hidden-sizes": lambda scenario: scenario.observe == "counts" or scenario.jobs.estimate,
    "stale-views": lambda scenario: scenario.dispatcher.refresh > 0,
    "dispatchers": lambda scenario: scenario.dispatcher.count > 1,
    "faults": lambda scenario: scenario.has_fleet_features,
    "replicas": lambda scenario: scenario.llm,
}


def settings(scenarios):
    return [str(scenario.to_dict() | {"name": ""}) for scenario in scenarios.values()]


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_gives_different_scenarios_of_its_kind(family):
    scenarios = generate_scenarios(8, 5, family)
    assert all(map(MARKS[family], scenarios.values()))
    assert len(set(settings(scenarios))) == 8


def test_a_name_stands_for_one_scenario_whatever_else_is_drawn():
    assert generate_scenarios(2, 3, "bursts")["bursts-3-1"] == generate_scenarios(28, 3)["bursts-3-1"]


def test_other_seeds_and_the_stream_for_tuning_share_no_scenario():
    drawn = [generate_scenarios(14, seed, for_tuning=tuning) for seed in (0, 1) for tuning in (False, True)]
    assert len({own for scenarios in drawn for own in settings(scenarios)}) == 56
    assert len({name for scenarios in drawn for name in scenarios}) == 56


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "count must be"),
        ((1, -1), "seed must be"),
        ((1, 0, "deadline"), "unknown family 'deadline'.*deadlines"),
        ((1, 0, []), "empty"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        generate_scenarios(*arguments)


def test_the_files_hold_the_same_scenarios_and_are_not_replaced_unasked(tmp_path, capsys):
    from dispatchgym.experiments.cli.main import main

    line = ["generate", "--count", "28", "--seed", "4", "--out", str(tmp_path)]
    assert main(line) == 0
    read = {file.stem: load_scenario(file).to_dict() for file in tmp_path.iterdir()}
    assert read == {name: scenario.to_dict() for name, scenario in generate_scenarios(28, 4).items()}
    assert main(line) == 2
    assert "--force" in capsys.readouterr().err
