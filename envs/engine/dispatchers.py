"""A rule as several dispatchers run it: each has its own copy, and counts its own jobs."""

from .guards import checked_choice
from .state.plan import Plan
from .view import Rule, View

WRAPAROUND = False


class EachDispatcher(Rule):
    """The choice of the copy whose dispatcher has the job. No copy is asked about a job that is gone."""

    rules: list[Rule]

    def choose(self, view: View) -> int:
        if view.gone:
            return 0
        index, view.index = view.index, view.turn
        server = checked_choice(self.rules[view.dispatcher], view)
        view.index = index
        return server


def for_dispatchers(rule: Rule, plan: Plan) -> Rule:
    """The rule as a system with this plan is to ask it.

    The first dispatcher uses `rule` itself, and each other a fork of it.
    """
    if not plan.queues or isinstance(rule, EachDispatcher):
        return rule
    return EachDispatcher(rules=[rule, *(rule.fork() for _ in range(plan.dispatchers - 1))])


def copies_in(rule: Rule) -> list[Rule]:
    """The dispatchers' copies in what `for_dispatchers` gave."""
    return rule.rules if isinstance(rule, EachDispatcher) else [rule]
