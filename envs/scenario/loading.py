"""Scenarios from files, and the built-in ones."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from ..files.toml import read_toml
from ..settings import suggest
from .scenario import Scenario

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]

_BUILT_IN = Path(__file__).parent / "built_in"
_LOGS = (".csv", ".tsv", ".jsonl", ".parquet", ".swf", ".log", ".jtl", ".xlsx", ".zip")
_CHOICES = {
    "observe",
    "dist",
    "discipline",
    "switch_off",
    "shape",
    "of",
    "format",
    "date_order",
    "time_unit",
    "size_unit",
    "time_kind",
    "part",
    "backlogs",
}


def built_in_scenarios() -> dict[str, str]:
    """List the scenarios that ship with the package.

    Returns:
        Each name that `load_scenario` knows, with a line that describes it.
    """
    files = sorted(_BUILT_IN.glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in files}


def load_scenario(source: ScenarioLike) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: The path of a TOML file, a built-in name such as "two-servers", a mapping with the keys of such a file,
            or a `Scenario`, which is passed through. A file wins over a built-in scenario of the same name.

    Returns:
        The scenario. One from a file is named after it, unless it has a `name`.

    Raises:
        InputError: If there is no such file or name, or if a setting is wrong.

    Example:
        >>> from dispatchgym.envs import load_scenario
        >>> scenario = load_scenario("two-servers")
        >>> scenario.k, round(scenario.load, 6), round(scenario.rate, 6)
        (2, 0.8, 1.6)
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario.parse(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a file, a built-in name or a Scenario, not {type(source).__name__}")
    path = Path(source)
    if not os.path.isfile(path) and path.suffix != ".toml" and len(path.parts) == 1:
        known = list(built_in_scenarios())
        if path.name not in known:
            raise InputError(f"{source}: no such file or built-in scenario; {suggest(path.name, known)}")
        path = _BUILT_IN / f"{path.name}.toml"
    if path.suffix.lower() in _LOGS and os.path.isfile(path):
        cure = "write one for it with dispatchgym fit, or for requests to a language model give bench --servers"
        raise InputError(f"{source} is a log, not a scenario; {cure}")
    return parse_written({"name": path.stem, **read_toml(path)}, path.parent, str(source))


def parse_written(data: dict[str, Any], folder: Path, source: str) -> Scenario:
    """A scenario as a person wrote it, in a file in `folder`."""
    _lower_choices(data)
    trace = data.get("trace")
    if isinstance(trace, dict) and "path" in trace:

        def located(path: object) -> object:
            return os.path.abspath(folder / os.path.expanduser(path)) if isinstance(path, str) else path

        trace["path"] = list(map(located, trace["path"])) if isinstance(trace["path"], list) else located(trace["path"])
    return Scenario.parse(data, source)


def scenario_text(data: dict[str, Any]) -> str:
    """A scenario's plain data as TOML. Each kind of server is a [[servers]] table, so another can be added below."""
    tables = tomli_w.dumps({key: value for key, value in data.items() if key != "servers"})
    kinds = (tomli_w.dumps({"servers": kind}).removeprefix("[servers]\n") for kind in data["servers"])
    return tables + "".join(f"\n[[servers]]\n{kind}" for kind in kinds)


def _lower_choices(data: dict[str, Any]) -> None:
    """People write "FCFS" and "Exponential"."""
    tables = [data]
    for table in tables:
        for key, value in table.items():
            if key in _CHOICES and isinstance(value, str):
                table[key] = value.strip().lower()
            tables += [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]
