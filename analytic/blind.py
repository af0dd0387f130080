"""Rules that never look at the servers, behind a dispatcher that holds jobs and so knows which have room."""

from typing import ClassVar

from ..envs.engine.guards import checked_choice
from ..envs.engine.view import Reads, Rule, View, declared_reads
from ..envs.scenario import Scenario

WRAPAROUND = False
ASKS = 16  # for each server. Even draws then miss the only one with room about once in nine million jobs


class PassingOver(Rule):
    """Asks a blind rule until it names a server with room. If it does not, the one with the fewest jobs is taken.

    The rule meets each question as a further job. So a sequence goes on to its next turn, and a split draws again.
    """

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False
    reads: ClassVar[Reads] = Reads.COUNTS

    blind: Rule
    asks: int
    skipped: int = 0  # turns, since the start

    def choose(self, view: View) -> int:
        index, fewest = view.index, -1
        for i in range(view.k):
            if view.count[i] < view.limit[i] and (fewest < 0 or view.count[i] < view.count[fewest]):
                fewest = i
        if index == 0:
            self.skipped = 0
        for ask in range(self.asks):
            view.index = index + self.skipped + ask
            server = checked_choice(self.blind, view)
            view.index = index
            if view.count[server] < view.limit[server] or fewest < 0:
                self.skipped += ask
                return server
        self.skipped += self.asks - 1
        return fewest


def passing_over(rule: Rule, scenario: Scenario) -> Rule:
    """Under `hold`, make a rule that reads nothing pass over a server with no room. Any other is returned as it is.

    A rule may say in `asks` how often it is worth asking: once, if it would only name the same server again.
    """
    if scenario.dispatcher.hold is None or declared_reads(rule) is not Reads.NOTHING:
        return rule
    usual = max(ASKS * scenario.k, len(getattr(rule, "sequence", ())))
    return PassingOver(blind=rule, asks=getattr(rule, "asks", usual))
