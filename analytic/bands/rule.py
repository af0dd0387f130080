"""A rule that sends the shortest jobs of a batch first."""

import numpy as np

from ...envs.engine.view import SIZE, WEIGHT, Rule, View


class ShortestFirst(Rule):
    """Sorts each batch by size over weight, and chooses as `rule` does."""

    rule: Rule

    def arrange(self, view: View) -> None:
        keys = np.empty(view.batch_length)
        for row in range(view.batch_length):
            keys[row] = view.batch[row, SIZE] / max(view.batch[row, WEIGHT], 1e-300)
        for place, row in enumerate(np.argsort(keys, kind="mergesort")):
            view.order[place] = row

    def choose(self, view: View) -> int:
        return self.rule.choose(view)
