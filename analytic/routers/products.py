"""Each router as it ships: its settings, under our names and its own, and the rule that they give."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...envs.distributions.conversations import BLOCK
from ...envs.engine.view import Rule
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from .index import RecentBlocks, recent_blocks
from .rules import AIBrix, BoundedHash, Dynamo, LlmD, SGLang

Settings = Mapping[str, Any]

CHARACTERS = 4  # to a token, as llm-d reckons
_MOST_WORDS = 2**26  # in the indexes of all the dispatchers
_ENTRY_WORDS = 6
_LLM_D_BLOCK = 16  # tokens


@dataclass(frozen=True)
class Setting:
    """One setting of a router."""

    name: str  # the product's own; "" for one that only this model has
    default: Any
    ladder: tuple[Any, ...] = ()  # the values that tuning may give it, in rising order, with the default among them


@dataclass(frozen=True)
class Product:
    """A router that has settings."""

    name: str
    settings: Mapping[str, Setting]  # by the name of the option
    rule: Callable[[Scenario, Settings], Rule]
    starts: tuple[Settings, ...]  # what tuning tries first, beside the defaults
    idle: Callable[[Settings], dict[str, str]] = lambda settings: {}  # those that then have no effect, and why

    @property
    def defaults(self) -> dict[str, Any]:
        """The shipped value of each setting."""
        return {key: setting.default for key, setting in self.settings.items()}

    def in_effect(self, settings: Settings) -> dict[str, Any]:
        """The settings that are neither idle nor left to the scenario."""
        idle = self.idle(settings)
        return {key: value for key, value in settings.items() if key not in idle and value is not None}


def _grid(**values: tuple[Any, ...]) -> tuple[Settings, ...]:
    return tuple(dict(zip(values, point, strict=True)) for point in product(*values.values()))


def _require_room(scenario: Scenario, words: int, option: str) -> None:
    if (total := words * scenario.dispatcher.count) > _MOST_WORDS:
        raise NotApplicable(f"its record of what it has sent would take {total / 2**27:,.1f} GiB; lower {option}")


def _indexes(scenario: Scenario, capacities: list[int], option: str) -> list[RecentBlocks]:
    _require_room(scenario, _ENTRY_WORDS * sum(capacities), option)
    return [recent_blocks(capacity) for capacity in capacities]


def _dynamo(scenario: Scenario, settings: Settings) -> Rule:
    return Dynamo(
        scores=np.zeros(scenario.k),
        scale=settings["prefill_load_scale"],
        credit=settings["overlap_score_credit"],
        decay=settings["overlap_score_credit_decay"],
        request_tokens=settings["decode_active_request_weight"] * settings["block_size"],
        temperature=settings["temperature"],
    )


def _idle_in_dynamo(settings: Settings) -> dict[str, str]:
    why = "it is only the unit of decode_active_request_weight, which is 0"
    return {} if settings["decode_active_request_weight"] else {"block_size": why}


DYNAMO = Product(
    "dynamo",
    {
        "prefill_load_scale": Setting(
            "--router-prefill-load-scale", 1.0, (0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256)
        ),
        "overlap_score_credit": Setting("--router-kv-overlap-score-credit", 1.0, (0, 0.5, 1, 1.5, 2, 3, 4, 8, 16)),
        "overlap_score_credit_decay": Setting("--router-kv-overlap-score-credit-decay", 0.0, (0, 0.25, 1, 4)),
        "decode_active_request_weight": Setting(
            "--router-decode-active-request-weight", 0.0, (0, *(2**n for n in range(15)))
        ),
        "temperature": Setting("--router-temperature", 0.0, (0, 0.1, 0.3, 1)),
        "block_size": Setting("--kv-cache-block-size", BLOCK),
    },
    _dynamo,
    _grid(
        prefill_load_scale=(1, 2, 4, 8, 24),
        overlap_score_credit=(1, 3),
        decode_active_request_weight=(0, 16, 64, 256),
    ),
    _idle_in_dynamo,
)


def _llm_d(scenario: Scenario, settings: Settings) -> Rule:
    capacity = settings["lru_capacity_per_server"]
    memories = [server.llm.blocks for server in scenario.fleet if server.llm]
    capacities = [capacity * _LLM_D_BLOCK // BLOCK] * scenario.k if capacity else memories
    return LlmD(
        scores=np.zeros(scenario.k),
        prefix_weight=settings["prefix_weight"],
        queue_weight=settings["queue_weight"],
        memory_weight=settings["kv_cache_weight"],
        window=0 if settings["precise"] else settings["max_prefix_blocks_to_match"] * _LLM_D_BLOCK,
        sent=[] if settings["precise"] else _indexes(scenario, capacities, "lru_capacity_per_server"),
    )


def _idle_in_llm_d(settings: Settings) -> dict[str, str]:
    of_record = ["max_prefix_blocks_to_match", "lru_capacity_per_server"] if settings["precise"] else []
    return dict.fromkeys(of_record, "the precise scorer keeps no record of its own")


_WEIGHTS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64
LLM_D = Product(
    "llm-d",
    {
        "prefix_weight": Setting("prefix-cache-scorer.weight", 3, _WEIGHTS),
        "queue_weight": Setting("queue-scorer.weight", 2, _WEIGHTS),
        "kv_cache_weight": Setting("kv-cache-utilization-scorer.weight", 2, _WEIGHTS),
        "max_prefix_blocks_to_match": Setting("maxPrefixBlocksToMatch", 256, (64, 256, 1024, 8192)),
        "lru_capacity_per_server": Setting("lruCapacityPerServer", None),
        "precise": Setting("precise-prefix-cache-scorer", False, (False, True)),
    },
    _llm_d,
    _grid(prefix_weight=(3, 8), queue_weight=(1, 4), kv_cache_weight=(4, 16), precise=(False, True)),
    _idle_in_llm_d,
)


def _sglang(scenario: Scenario, settings: Settings) -> Rule:
    capacities = [settings["max_tree_size"] // (CHARACTERS * BLOCK)] * scenario.k
    return SGLang(
        scores=np.zeros(scenario.k),
        cache_threshold=settings["cache_threshold"],
        abs_threshold=settings["balance_abs_threshold"],
        rel_threshold=settings["balance_rel_threshold"],
        trees=_indexes(scenario, capacities, "max_tree_size") if settings["own_tree"] else [],
    )


def _idle_in_sglang(settings: Settings) -> dict[str, str]:
    return {} if settings["own_tree"] else {"max_tree_size": "it keeps a tree only with own_tree=true"}


SGLANG = Product(
    "sglang",
    {
        "cache_threshold": Setting("--cache-threshold", 0.3, (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)),
        "balance_abs_threshold": Setting("--balance-abs-threshold", 64, (0, 1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128)),
        "balance_rel_threshold": Setting("--balance-rel-threshold", 1.5, (1, 1.2, 1.5, 2, 3, 5)),
        "max_tree_size": Setting("--max-tree-size", 2**26, (2**19, 2**20, 2**21, 2**22, 2**26)),
        "own_tree": Setting("", False),
    },
    _sglang,
    _grid(cache_threshold=(0.3, 0.6), balance_abs_threshold=(2, 6, 16), max_tree_size=(2**21,)),
    _idle_in_sglang,
)


def _aibrix(scenario: Scenario, settings: Settings) -> Rule:
    capacity = max(settings["block_number"] * settings["block_size"] // (CHARACTERS * BLOCK), 1)
    _require_room(scenario, capacity * (_ENTRY_WORDS + 1 + scenario.k), "block_number")
    return AIBrix(
        scores=np.zeros(scenario.k),
        imbalance=settings["imbalance_abs_count"],
        deviations=settings["standard_deviation_factor"],
        lifetime=60.0 * settings["eviction_duration_mins"],
        table=recent_blocks(capacity),
        holders=np.zeros((capacity + 1, scenario.k), np.int64),
        sent_at=np.zeros(capacity + 1),
    )


_AIBRIX = "AIBRIX_PREFIX_CACHE_"
AIBRIX = Product(
    "aibrix",
    {
        "imbalance_abs_count": Setting(
            f"{_AIBRIX}POD_RUNNING_REQUEST_IMBALANCE_ABS_COUNT", 8, (1, 2, 3, 4, 6, 8, 12, 16, 32, 64)
        ),
        "standard_deviation_factor": Setting(f"{_AIBRIX}STANDARD_DEVIATION_FACTOR", 1, (1, 2, 3)),
        "block_size": Setting(f"{_AIBRIX}BLOCK_SIZE", 4, (4, 16, 32, 64, 128, 256)),
        "block_number": Setting(f"{_AIBRIX}BLOCK_NUMBER", 200_000),
        "eviction_duration_mins": Setting(f"{_AIBRIX}EVICTION_DURATION_MINS", 20),
    },
    _aibrix,
    _grid(imbalance_abs_count=(4, 16), standard_deviation_factor=(1, 2), block_size=(64, 128)),
)


def system_blocks(scenario: Scenario) -> int:
    """The leading blocks of a prompt that are a system's text, and not the user's.

    In a log they are those at which most requests have a common id: one that is in 1% of them, and in at least 20.
    """
    if scenario.jobs.conversations:
        return scenario.jobs.conversations.shared // BLOCK
    prompts, _ = scenario.requests
    starts, depth = prompts.starts, 0
    while prompts.ids is not None:
        places = starts[:-1] + depth
        _, uses = np.unique(prompts.ids[places[places < starts[1:]]], return_counts=True)
        if uses[uses >= max(len(places) / 100, 20)].sum() <= len(places) / 2:
            break
        depth += 1
    return depth


def _bounded_hash(scenario: Scenario, settings: Settings) -> Rule:
    count, skipped = scenario.k * settings["replication"], settings["system_blocks"]
    _require_room(scenario, 2 * count // scenario.dispatcher.count, "replication")  # all share the ring
    points = np.random.Generator(np.random.SFC64(0)).integers(2**32, size=count)
    order = np.argsort(points, kind="stable")
    user_blocks = math.ceil(settings["prefix_char_length"] / (CHARACTERS * BLOCK))
    return BoundedHash(
        percentage=settings["mean_load_factor"],
        key_block=(system_blocks(scenario) if skipped is None else skipped) + user_blocks - 1,
        points=points[order].astype(float),
        owners=order // settings["replication"],
    )


BOUNDED_HASH = Product(
    "bounded-hash",
    {
        "mean_load_factor": Setting("meanLoadFactor", 125, (100, 105, 110, 125, 150, 200, 300)),
        "replication": Setting("replication", 256),
        "prefix_char_length": Setting("prefixCharLength", 100, (100, 4096, 8192, 16384)),
        "system_blocks": Setting("", None),
    },
    _bounded_hash,
    _grid(mean_load_factor=(100, 110, 150)),
)
