"""The sort and the shortlist that the rules share, against NumPy's sort and ranks that are listed by hand."""

import numpy as np
import pytest

from dispatchgym.analytic.ranking import (
    admit,
    begin_walk,
    geometric_ranks,
    geometric_shortlist,
    last_admitted,
    make_shortlist,
    rank_servers,
)


@pytest.mark.parametrize("k", [1, 3, 40, 150])
def test_ties_go_by_index_or_keep_their_order(k):
    rng = np.random.default_rng(k)
    keys, before = rng.integers(5, size=k).astype(float), rng.permutation(k)
    by_index, kept = before.copy(), before.copy()
    rank_servers(by_index, keys, True)
    rank_servers(kept, keys, False)
    assert by_index.tolist() == np.argsort(keys, kind="stable").tolist()
    assert kept.tolist() == before[np.argsort(keys[before], kind="stable")].tolist()


def test_geometric_ranks_double_and_never_repeat():
    assert geometric_ranks(32, 6).tolist() == [0, 1, 3, 7, 15, 31]
    assert geometric_ranks(5, 8).tolist() == [0, 1, 2, 3, 4]
    assert len(set(geometric_ranks(20, 16))) == 16


def walk(shortlist, kinds, alike=(), forced=()):
    begin_walk(shortlist)
    return [n for n, kind in enumerate(kinds) if admit(shortlist, kind, n, n, n not in alike, n in forced)]


def test_each_kind_has_its_own_progression_and_each_walk_begins_afresh():
    shortlist = geometric_shortlist(np.array([8, 8]), 4)
    for _ in range(2):
        assert walk(shortlist, [0, 1] * 8) == [0, 1, 2, 3, 6, 7, 14, 15]
        assert [last_admitted(shortlist, kind) for kind in (0, 1)] == [14, 15]


def test_a_server_that_looks_the_same_gives_its_turn_to_the_next_and_a_forced_one_takes_a_turn():
    strides = np.arange(1, 13)
    assert walk(make_shortlist(strides), [0] * 12) == [0, 1, 3, 6, 10]
    assert walk(make_shortlist(strides), [0] * 12, alike=[1, 2]) == [0, 3, 5, 8]
    assert walk(make_shortlist(strides), [0] * 12, forced=[2]) == [0, 1, 2, 5, 9]
    assert walk(make_shortlist(strides, by_rank=True), [0] * 12) == [0, 1, 3, 7]
