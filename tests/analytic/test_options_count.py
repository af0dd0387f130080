"""Every option of every policy changes the policy, or is refused, or brings a warning."""

import warnings
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from dispatchgym.agents.pretrained.large_fleets import UNCHANGED
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.analytic.options import UnusedOption
from dispatchgym.analytic.reckoning import policies as reckoning
from dispatchgym.analytic.replicas import policies as replicas
from dispatchgym.analytic.routers import policies as routers
from dispatchgym.analytic.tolls import policies as tolls
from dispatchgym.analytic.unbalancing import policies as unbalancing
from dispatchgym.envs import InputError, NotApplicable, load_scenario
from dispatchgym.envs.compiler.structs import Struct

EXP, PAIRS = {"dist": "exponential", "mean": 1}, {"load": 0.4, "batch": {"dist": "constant", "value": 2}}
UNEQUAL = [{"speed": 1.37}, {}]
CHANGES = {
    "plain": {},
    "equal": {"servers": [{"count": 2}]},
    "busy": {"servers": [{"count": 2}], "arrivals": {"load": 0.7}},
    "three": {"servers": [*UNEQUAL, {}]},
    "counts": {"observe": "counts"},
    "quotient": {"cost": {"shape": "quotient", "a": 1}, "servers": [{"count": 2}]},
    "batches": {"arrivals": PAIRS},
    "batches and fees": {"arrivals": PAIRS, "servers": [{"size_fee": 1}, {}]},
    "batches and lcfs": {"arrivals": PAIRS, "servers": [{"discipline": "lcfs"}, {}]},
    "batches and first service": {"arrivals": PAIRS, "servers": [{"first_service": EXP}, {}]},
    "ps": {"servers": [{"discipline": "ps"}, {}]},
    "stale": {"dispatcher": {"refresh": 1}},
    "llm": {"jobs": {"size": EXP, "conversations": {}}, "servers": [{"llm": {}}, {"llm": {"read": 1e-7}}]},
    "log": {"arrivals": None, "jobs": {}},
}
# Two values of each option, which ask for different things.
VALUES = {
    "always_eject_one_host": (False, True),
    "among": ("lwl", "rnd"),
    "band": (1, 2),
    "base_ejection_time": (1, 2),
    "basic": ("rnd", "sita-opt"),
    "batches": ("split", "whole"),
    "bias": (0.5, 2),
    "cells": (16, 20),
    "chances": ("0.5/0.5", "0.6/0.4"),
    "choices": (1, 3),
    "consecutive_5xx": (1, 2),
    "cutoff": (0.5, 2),
    "cutoffs": ("1", "2"),
    "d": (1, 2),
    "decay": (1, 2),
    "degree": (1, 2),
    "error": ("measured", "modulus"),
    "every": ("2/2", "2/4/4"),
    "exact": (2, 3),
    "fail_timeout": (1, 2),
    "grid": ("even", "widening"),
    "groups": ("1/1", "2"),
    "healthy_panic_threshold": (0, 100),
    "initial": (1, 2),
    "interval": (1, 2),
    "like": ("nginx", "haproxy"),
    "max_ejection_percent": (50, 100),
    "max_ejection_time": (1000, 2000),
    "max_fails": (1, 2),
    "method": ("bernoulli", "exact"),
    "precision": (0.01, 1e-4),
    "reach": (20, 30),
    "scheme": ("bernstein", "trigonometric"),
    "second": (1, 2),
    "sequence": ("0/1", "0/1/0"),
    "servers": ("0/1", "0/1/0"),
    "slope": ("1/2", "3/5"),
    "split": ("0.5/0.5", "0.6/0.4"),
    "subsequences": ("0-1/0", "0-1/1"),
    "success_rate_minimum_hosts": (1, 2),
    "success_rate_request_volume": (1, 2),
    "success_rate_stdev_factor": (1000, 2000),
    "surplus": (0.1, 0.2),
    "thresholds": ("1", "2"),
    "tightness": (1, 2),
    "timeouts": (False, True),
    "tolerance": (0.1, 1e-6),
    "trials": (0, 1),
    "tuning_jobs": (100, 200),
    "upper": (False, True),
    "weights": ("1/1", "2/1"),
}
ROUTERS = "dynamo", "llm-d", "sglang", "aibrix", "bounded-hash"
VALUES |= {key: (1, 2) for name in ROUTERS for key in catalogue()[name].options if key not in VALUES}
VALUES |= dict.fromkeys(("own_tree", "precise", "tuned"), (True, False)) | {"cache_threshold": (0.1, 0.2)}
VALUES |= {"mean_load_factor": (110, 120), "overlap_score_credit": (2, 3), "prefill_load_scale": (2, 3)}
VALUES |= dict.fromkeys(("block_size", "block_number", "max_tree_size", "prefix_char_length"), (2048, 4096))
VALUES |= {"lru_capacity_per_server": (32, 64)}
VALUES |= dict.fromkeys(("distance_weight", "speed_weight", "length_weight", "prefill_weight"), (1, 2))
VALUES |= dict.fromkeys(("price", "ramp", "speed_premium"), (1, 2))
BALANCES = {"nginx-max-fails": ("wrr", "least-conn"), "envoy-outlier": ("rr", "least-request")}
QUICK = {"fpi-certified": {"degree": 1}, "optimal": {"cells": 16}}


def contents(part):
    if isinstance(part, Struct):
        return type(part), {name: contents(getattr(part, name)) for name in part._fields}
    if isinstance(part, list | tuple):
        return [contents(item) for item in part]
    return part.tobytes() if isinstance(part, np.ndarray) else repr(part)


def outcome(name, scenario, options, key):
    """All that decides the policy's choices and its computed cost, or None if refused; and whether it warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            policy = make_policy(name, scenario, **options)
        except (InputError, NotApplicable):
            return None, False
    warned = any(one.category is UnusedOption and f"{key} has no effect" in str(one.message) for one in caught)
    assert warned == (f"{key} has no effect" in policy.details.get("unused", ""))
    try:
        solution = policy.solver().details if key == "tolerance" else None
    except NotApplicable:
        solution = None
    return (contents(policy.rule), solution), warned


@pytest.fixture(scope="module")
def scenarios(tmp_path_factory):
    log = tmp_path_factory.mktemp("log") / "jobs.csv"
    log.write_text("t,x\n" + "".join(f"{4 * (job // 2)},{1 + job % 3}\n" for job in range(24)))
    plain = {"arrivals": {"load": 0.4}, "jobs": {"size": EXP}, "servers": UNEQUAL}
    replay = {"trace": {"path": log, "time": "t", "size": "x", "time_unit": "s"}}
    return {name: load_scenario(plain | change | (replay if name == "log" else {})) for name, change in CHANGES.items()}


def first_free(product, fixed, value):
    return {next(key for key in product.settings if key not in fixed): value}


def all_free(name, scenario, rule, starts, given, jobs, steps=()):
    return dict.fromkeys(starts, float(jobs)) | given


@pytest.fixture
def searches_show_their_effort(monkeypatch):
    """A true search is slow, and may find the same with more effort. These give back the effort that reached them."""
    monkeypatch.setattr(unbalancing, "tune_dice", lambda scenario, jobs: np.full(scenario.k - 1, float(jobs)))
    monkeypatch.setattr(unbalancing, "tune_card", lambda s, jobs: (np.ones(s.k), np.full(s.k - 1, float(jobs))))
    monkeypatch.setattr(routers, "tune", lambda product, _, fixed, jobs: first_free(product, fixed, jobs))
    monkeypatch.setattr(reckoning, "tune_weights", all_free)
    monkeypatch.setattr(replicas, "tune_weights", all_free)
    monkeypatch.setattr(tolls, "tune_weights", all_free)
    monkeypatch.setattr(unbalancing, "tune_fluid", lambda scenario, jobs: (float(jobs), 1.0))
    monkeypatch.setattr(
        "dispatchgym.agents.pretrained.policies.polish",
        lambda scenario, price_model, coefficients, trials: (coefficients + trials, UNCHANGED),
    )
    monkeypatch.setattr(
        "dispatchgym.analytic.open_loop.policies.search_slope",
        lambda rate, pair, precision, method: Fraction(1, 2) + Fraction(1, len(method) + len(str(precision))),
    )


@pytest.mark.usefixtures("searches_show_their_effort")
@pytest.mark.parametrize(("name", "key"), [(name, key) for name, entry in catalogue().items() for key in entry.options])
def test_an_option_changes_the_policy_unless_it_says_that_it_does_not(name, key, scenarios):
    others = [other for other in catalogue()[name].options if other != key]
    values, together = VALUES | {"balance": BALANCES.get(name)}, (1, 2) if len(others) < 10 else (1,)
    cases = [(where, ()) for where in scenarios]
    cases += [
        (where, beside) for n in together for beside in combinations(others, n) for where in ("plain", "equal", "busy")
    ]
    if name in ROUTERS:
        cases = [("llm", ()), *(("llm", (other,)) for other in others)]
    if name == "aperture":
        scenarios = {
            where: own.replace(dispatcher={"count": 2}) if where in ("plain", "equal") else own
            for where, own in scenarios.items()
        }
    counted = 0
    for where, beside in cases:
        if (name, where) == ("optimal", "three"):
            continue  # only slow
        given = QUICK.get(name, {}) | {other: values[other][0] for other in beside}
        (first, _), (second, warned) = (outcome(name, scenarios[where], given | {key: x}, key) for x in values[key])
        if first is not None and second is not None:
            assert (first == second) == warned, f"{where}, beside {beside}"
        counted += first != second
    assert counted


@pytest.mark.parametrize(
    "spec", ["fpi", "fpi:exact=0,batches=split", "card:thresholds=2,tuning_jobs=0", "least-request"]
)
def test_defaults_and_options_that_ask_for_what_happens_anyway_bring_no_warning(spec):
    with warnings.catch_warnings(action="error", category=UnusedOption):
        assert "unused" not in make_policy(spec, "two-servers").details


@pytest.mark.parametrize(("where", "k"), [("equal", 2), ("three", 3)])
def test_a_sample_larger_than_the_fleet_brings_a_warning(scenarios, where, k):
    whole, warned = outcome("jsq-d", scenarios[where], {"d": k}, "d")
    assert not warned
    assert outcome("jsq-d", scenarios[where], {"d": 5}, "d") == (whole, True)
