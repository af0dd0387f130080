"""The benchmark suite. A version never changes, so that results under one name can be compared."""

from ..envs import InputError, Scenario, load_scenario
from ..envs.settings import suggest

_V1 = (
    *("two-servers", "busy-2", "busy-4", "busy-8", "busy-32", "heavy-2", "heavy-4"),
    *("unequal-speeds", "slowdown", "deadlines", "energy", "batches", "fees", "coxian", "park"),
)
_V2 = (
    *_V1,
    *("web-farm", "llm-replicas", "multi-core", "stale-view", "estimated-sizes"),
    *("bursts", "daily-cycle", "overload", "srpt", "fleet-256"),
)
FLEETS = "mesh", "noisy-neighbours", "flaky-server", "held-jobs", "timeouts"
SUITES = {
    "v1": _V1,
    "v2": _V2,
    "v3": (*_V2, *FLEETS, "llm-chat", "llm-documents"),
    "core": (  # the ten of v3 on which agents differed most, by the rule in benchmarks/core.py
        *("busy-32", "heavy-4", "deadlines", "batches", "web-farm"),
        *("stale-view", "bursts", "daily-cycle", "mesh", "llm-documents"),
    ),
}


def suite(version: str = "v1") -> dict[str, Scenario]:
    """Load a suite: a fixed list of built-in scenarios.

    Args:
        version: "core", which is the one to quote; or "v1", "v2" or "v3", each of which holds the one before.

    Returns:
        The scenarios by name, in the suite's order.
    """
    if version not in SUITES:
        raise InputError(f"unknown suite {version!r:.80}; {suggest(version, list(SUITES))}")
    return {name: load_scenario(name) for name in SUITES[version]}
