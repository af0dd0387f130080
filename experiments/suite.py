"""The benchmark suite. A version never changes, so that results under one name can be compared."""

from ..envs import InputError, Scenario, load_scenario
from ..envs.settings import suggest

_V1 = (
    *("two-servers", "busy-2", "busy-4", "busy-8", "busy-32", "heavy-2", "heavy-4"),
    *("unequal-speeds", "slowdown", "deadlines", "energy", "batches", "fees", "coxian", "park"),
)
SUITES = {
    "v1": _V1,
    "v2": (
        *_V1,
        *("web-farm", "llm-replicas", "multi-core", "stale-view", "estimated-sizes"),
        *("bursts", "daily-cycle", "overload", "srpt", "fleet-256"),
    ),
}
FLEETS = "mesh", "noisy-neighbours", "flaky-server", "held-jobs", "timeouts"  # published too, but in no suite


def suite(version: str = "v1") -> dict[str, Scenario]:
    """Load a suite: a fixed list of built-in scenarios.

    Args:
        version: "v1", or "v2", which holds v1 and ten scenarios more.

    Returns:
        The scenarios by name, in the suite's order.
    """
    if version not in SUITES:
        raise InputError(f"unknown suite {version!r:.80}; {suggest(version, list(SUITES))}")
    return {name: load_scenario(name) for name in SUITES[version]}
