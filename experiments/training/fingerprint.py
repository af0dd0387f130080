"""What a scenario's stored form leaves out: the cost functions that it only names, and the jobs of its trace."""

import hashlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...envs import Scenario

_TIMES = np.concatenate([[0], np.geomspace(1e-4, 1e5, 127)])  # in mean service times


def cost_functions(scenario: Scenario) -> list[Callable[[float], float]]:
    """The user's own functions in the scenario's costs and weight. A joint cost gives one for each of a few sizes."""
    costs = [server.cost or scenario.cost for server in scenario.servers]
    functions = dict.fromkeys(function for cost in costs if not cost.joint for function in cost.functions)
    if scenario.size_weight and (weight := scenario.size_weight.function):
        functions[weight] = None
    joints = dict.fromkeys(cost.joint for cost in costs if cost.joint)
    return [*functions, *(_at_size(joint, x * scenario.size.mean) for joint in joints for x in (0.1, 0.5, 1, 2, 10))]


def _at_size(joint: Callable[[float, float], float], size: float) -> Callable[[float], float]:
    return lambda time: joint(time, size)


def _value(function: Callable[[float], float], time: float) -> str:
    try:
        return f"{float(function(time)):.10g}"  # the last digits may differ between machines
    except Exception:  # it need not be defined for times that never occur
        return str(math.nan)


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """Digests of the "cost function" values and of the "trace"; each only if the scenario has one."""
    parts = {}
    if functions := cost_functions(scenario):
        times = (_TIMES * scenario.service_means.mean()).tolist()
        parts["cost function"] = " ".join(_value(function, time) for function in functions for time in times).encode()
    if scenario.trace is not None:
        jobs = scenario.for_fitting().workload
        parts["trace"] = np.concatenate([jobs.gaps, jobs.sizes]).astype("<f4").tobytes()
        if jobs.prompts:
            columns = (column for column in (jobs.prompts.tokens, jobs.prompts.ids) if column is not None)
            parts["trace"] += b"".join(column.astype("<i8").tobytes() for column in columns)
    return {name: hashlib.sha256(data).hexdigest() for name, data in parts.items()}


def difference(earlier: Mapping[str, Any], scenario: Scenario) -> str:
    """What differs from an `earlier` fingerprint: "cost function", "trace", or "" for nothing."""
    return next((name for name, digest in fingerprint(scenario).items() if earlier.get(name, digest) != digest), "")
