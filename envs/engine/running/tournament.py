"""A tournament tree of times, or of other numbers from 0 up: the least of k in O(log k), with no branch on a key.

Node n holds the lesser of nodes 2n and 2n + 1, as an `ordinal`. The root is node 1, and the leaves are the upper half.
"""

import numpy as np

from ...compiler.jit import inline
from ...compiler.structs import Ints
from ...ties import ordinal

WRAPAROUND = False


def make_tree(leaves: int) -> Ints:
    """A tree with at least so many leaves, all infinite; an empty array if there are none."""
    return np.full(leaves and 2 << (leaves - 1).bit_length(), np.inf).view(np.int64)


@inline
def least(tree: Ints) -> float:
    """The least key among the leaves."""
    return float(np.int64(tree[1]).view(np.float64))


@inline
def set_leaf(tree: Ints, leaf: int, key: float) -> None:
    """Change the key of one leaf, and bring the nodes above it up to date."""
    node, winner = (len(tree) >> 1) + leaf, ordinal(key)
    while node:
        tree[node] = winner
        node, winner = node >> 1, min(winner, tree[node ^ 1])


@inline
def first_at_most(tree: Ints, key: float) -> int:
    """The lowest leaf that does not exceed the key. There must be one."""
    node, leaves, most = 1, len(tree) >> 1, ordinal(key)
    while node < leaves:
        node = 2 * node + (tree[2 * node] > most)
    return node - leaves
