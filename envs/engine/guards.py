"""The checks between Python and compiled code, which itself checks no index.

A policy's tables are laid out for one fleet. `mark_built_for` records which on the struct, so that the record
follows it into forks, copies and other rules, and every way into compiled code calls `require_fit`.
"""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from ..compiler.jit import inline, jit
from ..compiler.structs import Struct
from ..errors import InputError, NotApplicable
from ..scenario import Scenario
from ..scenario.features import Assumptions
from .view import Rule, View

WRAPAROUND = False
_CURE = "build it for this scenario, with make_policy or load_agent"


@runtime_checkable
class Compiled(Protocol):
    """A built policy, such as `make_policy` and `load_agent` give."""

    @property
    def rule(self) -> Rule:
        """The compiled rule that makes its decisions."""


def _parts(whole: object) -> Iterator[Struct]:
    """Each struct in a policy, a rule or a value function, once."""
    waiting = [whole, getattr(whole, "rule", None), getattr(whole, "values", None)]
    met = set()
    while waiting:
        if isinstance(part := waiting.pop(), list):
            waiting += part
        elif isinstance(part, Struct) and id(part) not in met:
            met.add(id(part))
            waiting += part._held.values()
            yield part


def mark_built_for(struct: object, k: int, observe: str | None = None) -> None:
    """Record that a struct is for `k` servers, seen as `observe` says. An earlier record stands."""
    if isinstance(struct, Struct):
        if any(part._held for part in _parts(struct)):  # a rule with no tables, such as lwl's, suits any number
            vars(struct).setdefault("_built_k", k)
        if observe is not None:
            vars(struct).setdefault("_built_observe", observe)


def require_servers(policy: object, k: int, owner: str) -> None:
    """Refuse a policy, rule or value function of which any part is for other than the `k` servers of `owner`."""
    own = None if isinstance(policy, Struct) else getattr(policy, "k", None)
    for built in (own, *(vars(part).get("_built_k") for part in _parts(policy))):
        if built not in (None, k):
            raise InputError(f"the policy was built for {built} servers, and {owner} has {k}; {_CURE}")


def require_fit(policy: object, scenario: Scenario) -> None:
    """Refuse a policy, rule or value function that would read what `scenario` does not have or show.

    Other loads, laws, speeds and costs are allowed: they test a policy under a wrong model.
    """
    require_servers(policy, scenario.k, scenario.name)
    parts, own = list(_parts(policy)), None if isinstance(policy, Struct) else getattr(policy, "observe", None)
    for built in (own, *(vars(part).get("_built_observe") for part in parts)):
        if built not in (None, scenario.observe):
            raise InputError(f'the policy was built for observe = "{built}", not "{scenario.observe}"; {_CURE}')
    declared = None if isinstance(policy, Struct) else getattr(policy, "assumes", None)
    for assumes in (declared, *(vars(part).get("_built_assumes") for part in parts)):
        if isinstance(assumes, Assumptions) and (feature := assumes.misread(scenario)):
            raise NotApplicable(
                f"the policy was not built for {feature}, which {scenario.name} has; use another policy"
            )
    stacks_kept = getattr(getattr(policy, "rule", policy), "needs_jobs", False) or any(
        server.discipline == "lcfs" for server in scenario.servers
    )
    if scenario.observe == "sizes" and not stacks_kept and any(np.any(part._held.get("lcfs", 0)) for part in parts):
        raise InputError(f"the policy was built for LCFS servers, and {scenario.name} has none; {_CURE}")


def fitting_rule(policy: Compiled | Rule, scenario: Scenario) -> Rule:
    """The compiled rule of a built `policy` that fits `scenario`."""
    rule = getattr(policy, "rule", policy)
    if not isinstance(rule, Rule):
        raise InputError(f"{policy!r:.80} is not a built policy; get one from make_policy or load_agent")
    require_fit(policy, scenario)
    return rule


@inline
def checked_choice(rule: Rule, view: View) -> int:
    """`rule.choose`, safe to use as an index."""
    k = view.k
    server = rule.choose(view)
    if not 0 <= server < k or view.k != k:
        raise InputError("the policy chose a server that does not exist; choose must return one from 0 to k - 1")
    return server


@jit
def checked_arrange(rule: Rule, view: View) -> None:
    """`rule.arrange`, which must leave each job of the batch in `view.order` once."""
    k, length, pending, order = view.k, view.batch_length, view.pending, view.order
    rule.arrange(view)
    valid = view.k == k and view.batch_length == length and view.pending == pending
    for place in range(length):
        valid &= 0 <= order[place] < length
    if valid:  # flip the bits at each row that is named; a permutation flips every item once
        for place in range(length):
            row = max(order[place], ~order[place])
            valid &= order[row] >= 0
            order[row] = ~order[row]
        for place in range(length):
            order[place] = max(order[place], ~order[place])
    if not valid:
        raise InputError("the policy lost or repeated a job; arrange may only permute view.order[:view.batch_length]")


@inline
def is_new_batch(view: View) -> bool:
    """Whether a batch of two or more has just arrived."""
    return view.pending > 0 and view.pending == view.batch_length - 1
