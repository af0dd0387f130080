"""The order in which a rule sends jobs that arrive together."""

import numpy as np

from ..envs.compiler.jit import inline
from ..envs.engine.view import SIZE, WEIGHT, View


@inline
def smallest_first(view: View) -> None:
    """Put the batch in order of size over weight. Jobs that tie stay in order of arrival."""
    keys = np.empty(view.batch_length)
    for row in range(view.batch_length):
        keys[row] = view.batch[row, SIZE] / max(view.batch[row, WEIGHT], 1e-300)
    for place, row in enumerate(np.argsort(keys, kind="mergesort")):
        view.order[place] = row
