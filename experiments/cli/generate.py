"""`dispatchgym generate`: write random scenarios as files."""

from argparse import Namespace

from ...envs import generate_scenarios
from ...envs.files.atomic import write_atomically
from ...envs.scenario.loading import scenario_text
from .output import claim, show_json, show_table


def run(options: Namespace) -> None:
    """Write a file to each scenario, and list them."""
    scenarios = generate_scenarios(options.count, options.seed, options.family, for_tuning=options.for_tuning)
    files = {claim(options, f"{name}.toml"): scenario for name, scenario in scenarios.items()}
    for path, scenario in files.items():
        write_atomically(path, scenario_text(scenario.model_dump(mode="json", exclude_unset=True)).encode())
    if options.json:
        show_json({"files": list(map(str, files))})
        return
    lines = [(str(path), str(own.k), f"{own.load:.2f}", own.observe) for path, own in files.items()]
    show_table(("file", "servers", "load", "observe"), lines)
