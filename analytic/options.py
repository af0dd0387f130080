"""A policy's options, written `NAME:key=value,...`, and checked against the annotations of its builder."""

import warnings
from collections.abc import Mapping
from typing import Any, get_args, get_origin

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..envs.errors import InputError
from ..envs.settings import explain, suggest


class UnusedOption(UserWarning):
    """A policy was given an option that has no effect in its scenario, or beside its other options."""


def policy_name(spec: str) -> str:
    """The name that `spec` starts with."""
    return spec.partition(":")[0].strip().lower()


def read_options(spec: str, given: Mapping[str, object], types: Mapping[str, Any]) -> dict[str, object]:
    """The options that `spec` writes, and over them those `given`, each validated against its entry in `types`."""
    name = policy_name(spec)
    return {key: _validated(name, key, value, types) for key, value in {**_written(spec), **given}.items()}


def warn_of_unused(spec: str, given: Mapping[str, object], unused: Mapping[str, str]) -> str:
    """Warn of the `given` options that are among the `unused`, and return the words; "" if there are none."""
    dropped = [key for key in unused if given.get(key) is not None]
    note = "; ".join(f"{key} has no effect, as {unused[key]}" for key in dropped)
    if note:
        warnings.warn(f"{policy_name(spec)}: {note}; leave out {' and '.join(dropped)}", UnusedOption, stacklevel=3)
    return note


def _written(spec: str) -> dict[str, str]:
    options: dict[str, str] = {}
    key, text = "", spec.partition(":")[2]
    for part in text.split(",") if text.strip() else []:
        if "=" in part:
            key, value = (side.strip() for side in part.split("=", 1))
            key = key.replace("-", "_")
            if key in options:
                raise InputError(f"{spec}: {key} is given twice")
            options[key] = value
        elif key and part.strip():
            options[key] += f",{part.strip()}"
        else:
            raise InputError(f"{spec}: write options as NAME:key=value,key=value")
    return options


def _validated(name: str, key: str, value: object, types: Mapping[str, Any]) -> object:
    if key not in types:
        hint = suggest(key, list(types)) if types else "it takes none"
        raise InputError(f"{name}: unknown option {key!r}; {hint}")
    adapter = TypeAdapter(types[key], config=ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True))
    readings = [value]
    if isinstance(value, str) and _takes_list(types[key]):
        readings.append(value.strip("[]").replace(",", "/").replace(";", "/").split("/"))
    for reading in readings:
        try:
            return adapter.validate_python(reading)
        except ValidationError as error:
            problem = explain(error, None)
    raise InputError(f"{name}: {key}: {problem}")


def _takes_list(annotation: Any) -> bool:
    origin = get_origin(annotation)
    return hasattr(origin, "__len__") or any(map(_takes_list, get_args(annotation)))
