"""The names `lmetric`, `dynamo`, `llm-d`, `sglang`, `aibrix` and `bounded-hash`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...envs.scenario import Scenario
from ..assumptions import READS_PROMPTS
from ..catalogue import register
from ..policy import Policy
from ..saved_searches import TunedPolicy
from ..short_tuning import Jobs, Weight
from .products import AIBRIX, BOUNDED_HASH, DYNAMO, LLM_D, SGLANG, Product
from .rules import LMetric
from .tuning import TUNING_JOBS, tune

Whole = Annotated[int, Field(ge=0, le=2**40)] | None
Positive = Annotated[int, Field(ge=1, le=2**40)] | None


def _has_replicas(scenario: Scenario) -> bool:
    return scenario.llm


_ROUTER: dict[str, Any] = {"assumes": READS_PROMPTS, "default_where": _has_replicas}


def _router(product: Product, scenario: Scenario, tuned: bool, jobs: int | None, **options: Any) -> TunedPolicy:
    """A router with the options that were given, and for the rest its defaults or what a search finds."""
    given = {key: value for key, value in options.items() if value is not None}
    found = tune(product, scenario.for_fitting(), given, jobs or TUNING_JOBS) if tuned else {}
    settings = product.defaults | given | found
    in_effect = product.in_effect(settings)
    named = {product.settings[key].name: value for key, value in in_effect.items() if product.settings[key].name}
    untuned = {} if found else {"tuning_jobs": "nothing is tuned"}
    return TunedPolicy(
        product.rule(scenario, settings),
        details={"settings": named, "tuned": bool(found)},
        unused=product.idle(settings) | untuned,
        parameters={key: value for key, value in in_effect.items() if value != product.defaults[key]},
    )


@register("lmetric", "classic", "LMetric: the least prompt tokens to prefill × (requests + 1)", **_ROUTER)
def lmetric(scenario: Scenario) -> Policy:
    """The policy `lmetric`: the replica with the least (P + I - h)(n + 1).

    P is the prompt tokens that it has yet to prefill, I the prompt's length, h its hit and n the requests in flight.

    Args:
        scenario: The scenario to build it for. It must have replicas, and show sizes.

    Returns:
        The policy, which has no settings.
    """
    return Policy(LMetric(scores=np.zeros(scenario.k)))


@register("dynamo", "classic", "Dynamo's KV router: the least blocks to prefill plus blocks in flight", **_ROUTER)
def dynamo(
    scenario: Scenario,
    *,
    prefill_load_scale: Weight = None,
    overlap_score_credit: Weight = None,
    overlap_score_credit_decay: Weight = None,
    decode_active_request_weight: Weight = None,
    temperature: Weight = None,
    block_size: Positive = None,
    tuned: bool = False,
    tuning_jobs: Jobs = None,
) -> Policy:
    """The policy `dynamo`, NVIDIA Dynamo's KV router: the least s max(0, P + I - ch) / B + A + wn.

    P is the prompt tokens that a replica has yet to prefill, I the prompt's length, h its hit, A the blocks in flight
    were the request added, and n the requests in flight.

    Args:
        scenario: The scenario to build it for. It must have replicas, and show sizes.
        prefill_load_scale: s; by default 1.
        overlap_score_credit: c; by default 1.
        overlap_score_credit_decay: c is divided by 1 + this × (P - the least P) / I. By default 0.
        decode_active_request_weight: w; by default 0.
        temperature: Above 0, the replica is drawn by a softmax of the costs over their range. By default 0.
        block_size: B, in tokens. It is the unit of w, so give that of your engines. By default 512.
        tuned: Whether the settings that are not given are tuned by simulation, on the early part of a split log.
        tuning_jobs: The requests on which each candidate is tried; by default up to 20,000.

    Returns:
        The policy. The "settings" in its `details` have Dynamo's names.
    """
    return _router(
        DYNAMO,
        scenario,
        tuned,
        tuning_jobs,
        prefill_load_scale=prefill_load_scale,
        overlap_score_credit=overlap_score_credit,
        overlap_score_credit_decay=overlap_score_credit_decay,
        decode_active_request_weight=decode_active_request_weight,
        temperature=temperature,
        block_size=block_size,
    )


@register("llm-d", "classic", "llm-d's scores of the prefix, the waiting queue and the free memory", **_ROUTER)
def llm_d(
    scenario: Scenario,
    *,
    prefix_weight: Weight = None,
    queue_weight: Weight = None,
    kv_cache_weight: Weight = None,
    max_prefix_blocks_to_match: Positive = None,
    lru_capacity_per_server: Positive = None,
    precise: bool | None = None,
    tuned: bool = False,
    tuning_jobs: Jobs = None,
) -> Policy:
    """The policy `llm-d`, the default scheduler of llm-d and of Kubernetes' Gateway API Inference Extension.

    It takes the greatest weighted sum of three scores: the share of the prompt that it has sent to a replica before;
    the replica's waiting requests, from 1 for the fewest to 0 for the most; and the share of its memory that is free.

    Args:
        scenario: The scenario to build it for. It must have replicas, and show sizes.
        prefix_weight: Of the first score; by default 3.
        queue_weight: Of the second; by default 2.
        kv_cache_weight: Of the third; by default 2.
        max_prefix_blocks_to_match: Only so many blocks of 16 tokens of a prompt count. By default 256.
        lru_capacity_per_server: The blocks of 16 tokens that it remembers for a replica. By default, as many as the
            replica's memory holds.
        precise: Whether it knows each cache from the replicas' events, for the whole prompt. By default it does not.
        tuned: Whether the settings that are not given are tuned by simulation, on the early part of a split log.
        tuning_jobs: The requests on which each candidate is tried; by default up to 20,000.

    Returns:
        The policy. The "settings" in its `details` have llm-d's names.
    """
    return _router(
        LLM_D,
        scenario,
        tuned,
        tuning_jobs,
        prefix_weight=prefix_weight,
        queue_weight=queue_weight,
        kv_cache_weight=kv_cache_weight,
        max_prefix_blocks_to_match=max_prefix_blocks_to_match,
        lru_capacity_per_server=lru_capacity_per_server,
        precise=precise,
    )


@register("sglang", "classic", "SGLang's cache-aware router: the longest match, or the fewest requests", **_ROUTER)
def sglang(
    scenario: Scenario,
    *,
    cache_threshold: Annotated[float, Field(ge=0, le=1)] | None = None,
    balance_abs_threshold: Whole = None,
    balance_rel_threshold: Annotated[float, Field(ge=1)] | None = None,
    own_tree: bool | None = None,
    max_tree_size: Positive = None,
    tuned: bool = False,
    tuning_jobs: Jobs = None,
) -> Policy:
    """The policy `sglang`, SGLang's `cache_aware`: the replica that has the longest prefix of the prompt.

    It takes the one with the fewest requests if that prefix is short, or if the counts are out of balance.

    Args:
        scenario: The scenario to build it for. It must have replicas, and show sizes.
        cache_threshold: A prefix is short up to this share of the prompt. By default 0.3.
        balance_abs_threshold: The counts are out of balance if the greatest is above the least by more than this, by
            default 64, and also by more than the next as a factor.
        balance_rel_threshold: That factor; by default 1.5.
        own_tree: Whether it matches against its own record of what it has sent, as SGLang does, and so counts prefixes
            that a replica has dropped. By default it matches against the replicas' caches.
        max_tree_size: The characters that this record holds for a replica, at four to a token. By default 2²⁶.
        tuned: Whether the settings that are not given are tuned by simulation, on the early part of a split log.
        tuning_jobs: The requests on which each candidate is tried; by default up to 20,000.

    Returns:
        The policy. The "settings" in its `details` have SGLang's names.
    """
    return _router(
        SGLANG,
        scenario,
        tuned,
        tuning_jobs,
        cache_threshold=cache_threshold,
        balance_abs_threshold=balance_abs_threshold,
        balance_rel_threshold=balance_rel_threshold,
        own_tree=own_tree,
        max_tree_size=max_tree_size,
    )


@register("aibrix", "classic", "AIBrix's prefix-cache: the best match among replicas that are not too busy", **_ROUTER)
def aibrix(
    scenario: Scenario,
    *,
    imbalance_abs_count: Whole = None,
    standard_deviation_factor: Whole = None,
    block_size: Positive = None,
    block_number: Positive = None,
    eviction_duration_mins: Positive = None,
    tuned: bool = False,
    tuning_jobs: Jobs = None,
) -> Policy:
    """The policy `aibrix`, AIBrix's `prefix-cache`: the best match among the replicas that are not too busy.

    A match is a prefix that it has sent there before. Ties, and requests with no such match, go to the fewest requests.

    Args:
        scenario: The scenario to build it for. It must have replicas, and show sizes.
        imbalance_abs_count: While the counts differ by more than this, all but the least are too busy. By default 8.
        standard_deviation_factor: Otherwise a count is too high beyond so many standard deviations above the mean. By
            default 1.
        block_size: The characters in a block of its table, at four to a token. By default 4.
        block_number: The blocks in its table, for all the replicas together. By default 200,000.
        eviction_duration_mins: The minutes for which it remembers a block. By default 20.
        tuned: Whether the settings that are not given are tuned by simulation, on the early part of a split log.
        tuning_jobs: The requests on which each candidate is tried; by default up to 20,000.

    Returns:
        The policy. The "settings" in its `details` have AIBrix's names.
    """
    return _router(
        AIBRIX,
        scenario,
        tuned,
        tuning_jobs,
        imbalance_abs_count=imbalance_abs_count,
        standard_deviation_factor=standard_deviation_factor,
        block_size=block_size,
        block_number=block_number,
        eviction_duration_mins=eviction_duration_mins,
    )


@register("bounded-hash", "classic", "KubeAI's PrefixHash: consistent hashing with bounded loads", **_ROUTER)
def bounded_hash(
    scenario: Scenario,
    *,
    mean_load_factor: Annotated[int, Field(ge=100, le=10**6)] | None = None,
    replication: Positive = None,
    prefix_char_length: Positive = None,
    system_blocks: Whole = None,
    tuned: bool = False,
    tuning_jobs: Jobs = None,
) -> Policy:
    """The policy `bounded-hash`, KubeAI's `PrefixHash`: consistent hashing with bounded loads.

    The start of the user's text is hashed to a ring. From there it takes the first replica whose count of requests is
    within a factor of the mean, with the new request in that mean.

    Args:
        scenario: The scenario to build it for. It must have replicas, and show sizes.
        mean_load_factor: That factor, in percent. By default 125.
        replication: The points that each replica has on the ring. By default 256.
        prefix_char_length: The characters that are hashed, rounded up to blocks of 2,048. By default 100.
        system_blocks: The blocks of 512 tokens that come before the user's text. By default those of the
            conversations' `shared` text, or those that are common in the log.
        tuned: Whether the settings that are not given are tuned by simulation, on the early part of a split log.
        tuning_jobs: The requests on which each candidate is tried; by default up to 20,000.

    Returns:
        The policy. The "settings" in its `details` have KubeAI's names.
    """
    return _router(
        BOUNDED_HASH,
        scenario,
        tuned,
        tuning_jobs,
        mean_load_factor=mean_load_factor,
        replication=replication,
        prefix_char_length=prefix_char_length,
        system_blocks=system_blocks,
    )
