"""Programs written against a release keep working. The data beside this file are the releases' own: never edit them.

Those of 0.1.0 lie here, and those of 0.2.0 in the folder of that name.
"""

import argparse
import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from support import release

from dispatchgym.experiments.cli.main import parser

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "recorded.json").read_text())
OFFERS = {
    version: json.loads((folder / "offered.json").read_text())
    for version, folder in {"0.1.0": HERE, "0.2.0": HERE / "0.2.0"}.items()
}


@pytest.fixture(params=OFFERS)
def offered(request):
    return OFFERS[request.param]


def test_each_module_imports_with_its_names(offered):
    modules = {path: importlib.import_module(path) for path in offered["names"]}
    names = [(path, name) for path, names in offered["names"].items() for name in names]
    assert [(path, name) for path, name in names if not hasattr(modules[path], name)] == []


def test_each_parameter_keeps_its_name_and_its_position(offered):
    changed = {}
    for key, before in offered["signatures"].items():
        if not before:
            continue
        path, name = key.split(":")
        now = inspect.signature(getattr(importlib.import_module(path), name)).parameters
        positional = [p.name for p in now.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
        required = {
            p.name for p in now.values() if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        }
        moved = any(old != new for old, new in zip(before, positional, strict=False) if old in positional)
        if moved or not required <= set(before) <= set(now):
            changed[key] = before, list(now)
    assert changed == {}


def test_each_environment_id_is_registered(offered):
    assert set(offered["ids"]) <= set(gym.registry)


def test_each_command_keeps_its_flags(offered, capsys):
    for command, flags in offered["flags"].items():
        with pytest.raises(SystemExit):
            parser().parse_args([command, "--help"])
        assert set(flags) <= set(re.findall(r"--[a-z][a-z-]*", capsys.readouterr().out)), command


@pytest.mark.parametrize("scenario", RECORDED["jobs"])
def test_a_seed_keeps_its_jobs(scenario):
    for seed, recorded in zip(release.SEEDS, RECORDED["jobs"][scenario], strict=True):
        assert release.jobs(scenario, seed) == pytest.approx(recorded, rel=1e-6)  # observations are float32


@pytest.mark.parametrize("agent", RECORDED["decisions"])
def test_a_stored_agent_keeps_its_decisions(agent):
    assert release.decisions(agent) == RECORDED["decisions"][agent]


@pytest.mark.parametrize("path", ["experiments.events", "experiments.sweeps.cells", "experiments.cli.parsers.listing"])
def test_an_old_path_may_be_a_programs_first_import(path):
    subprocess.run([sys.executable, "-c", f"import dispatchgym.{path}"], check=True)


def test_an_old_parser_module_adds_its_own_commands_arguments():
    command = argparse.ArgumentParser()
    importlib.import_module("dispatchgym.experiments.cli.parsers.run").add_arguments(command)
    assert command.parse_args(["sweep.toml", "--out", "folder"]).experiment == "sweep.toml"
