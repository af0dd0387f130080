from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from dispatchgym.envs import load_scenario
from dispatchgym.envs.trials import search, seeds
from dispatchgym.envs.trials.relaxation import relaxation_time, variability
from dispatchgym.envs.trials.verdicts import beats, beats_among, leads_by_an_error

LEAST = np.array([1.0, -0.5])


def bowl(point):
    return float(np.square(point - LEAST).sum())


def test_every_proposal_rule_finds_the_bottom_of_a_bowl():
    rng = np.random.default_rng(0)
    pattern, random, climbed = (search.Search([bowl], np.zeros(2)) for _ in range(3))
    search.pattern_search(pattern, (0.5, 0.25), 4)
    search.random_search(random, lambda: rng.normal(0, 0.1, 2), 200)
    search.climb(climbed, [lambda point: point + np.array([0.25, 0]), lambda point: point - np.array([0, 0.25])])
    descended = search.mirrored_descent(np.zeros(2), lambda: rng.normal(size=(4, 2)), lambda: bowl, 200, 0.1, 0.1)
    *_, evolved = islice(search.cma_generations(np.zeros(2), lambda points: [*map(bowl, points)], 0.3, 8, 0), 60)
    for found in (pattern.best, random.best, climbed.best, descended, evolved):
        assert found == pytest.approx(LEAST, abs=0.05)


def test_a_search_repeats_no_candidate_drops_hopeless_ones_and_keeps_its_budget():
    tried = []
    runs = [lambda x: tried.append(x) or x] * 2
    found = search.Search(runs, 5, hopeless=lambda costs, least: sum(costs) > sum(least), budget=3)
    assert found.offer_each([5, 9, 9, 4, 1]) == 4
    assert tried == [5, 5, 9, 4, 4]


@pytest.mark.parametrize(("t", "verdicts"), [(0.9, 0), (1.1, 1), (2.2, 1), (2.4, 2), (3.1, 2), (3.4, 3)])
def test_the_verdicts_ask_for_ever_more_standard_errors(t, verdicts):
    """Student's t with 9 degrees of freedom passes 2.26 with a chance of 5%, and 3.25 with 1%."""
    costs = 10 - t / 3 + np.tile([-1.0, 1.0], 5)  # their standard error is 1/3
    ours, theirs = (SimpleNamespace(cost=1.0, costs=tuple(own), stable=True) for own in (costs, np.full(10, 10.0)))
    found = leads_by_an_error(ours.costs, theirs.costs), beats(ours, theirs), beats_among(ours, theirs, 5)
    assert list(found) == [place < verdicts for place in range(3)]


def test_the_relaxation_time_is_that_of_the_heavy_traffic_formula():
    assert relaxation_time(variability(load_scenario("two-servers")), 0.8) == pytest.approx(2 * 0.8**2 / 0.2**2)


def test_no_two_uses_share_a_stream():
    own = [value for name, value in vars(seeds).items() if name.endswith("_SEED")]
    firsts = [0, *own, *seeds.seeds_of(0).values()]
    streams = [seeds.replication_seed(seed, n) for seed in firsts for n in range(100)]
    training = seeds.seeds_of(0)["training"]
    streams += [seeds.generation_seed(training, 0), seeds.environment_seed(training, 0, 1)]
    assert len(set(streams)) == len(streams)
