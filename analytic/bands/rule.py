"""A rule that sends the smallest jobs of a batch first."""

from ...envs.engine.view import Rule, View
from ..batch_order import smallest_first


class SmallestFirst(Rule):
    """Sorts each batch by size over weight, and chooses as `rule` does."""

    rule: Rule

    def arrange(self, view: View) -> None:
        smallest_first(view)

    def choose(self, view: View) -> int:
        return self.rule.choose(view)
