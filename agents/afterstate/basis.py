"""The learned numbers as one vector: what each stands for, and the rule that they make."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ...analytic.job_charges import counts_waking_in
from ...analytic.policy import Policy
from ...analytic.ranking import geometric_shortlist
from ...analytic.values import ValueFunction
from ...envs.compiler.structs import Floats, Floats2, Ints
from ...envs.engine.view import Rule
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..learner import Weights
from .preview import DispatchPreview, make_preview
from .rule import Afterstate, Axis
from .shortlist import Shortlisted

# The first places of the vector. Those from ARRIVAL_NOISE to POOLED are control variates. They are the same for every
# action, so the rule leaves them out, but they keep noise from leaking into the tables.
MEAN = 0  # the cost per job
RESCALE = 1  # the weight of the start's own value, less 1
SQUARE = 2  # of the square of the pooled work
ARRIVAL_NOISE = 3  # four places, for the chance in the next arrivals
PENDING = 7  # five, for the rest of a batch
MISJUDGED = 12  # three, for the error of a size's estimate
POOLED = 15  # where the function of the pooled work begins
_MOST_KINDS, _MOST_RANKS = 4, 8
BY_WORK, CURE = "the learner afterstate values a server by its work alone", "use --agent search or auto"


def _axis(knots: Floats) -> Axis:
    return Axis(knots=knots, steepness=1 / np.diff(knots))


def _mixing(positions: ArrayLike, knots: ArrayLike) -> Floats2:
    """Linear interpolation as a matrix."""
    at, known = np.asarray(positions, float), np.asarray(knots, float)
    return np.column_stack([np.interp(at, known, unit) for unit in np.eye(len(known))])


@dataclass(frozen=True)
class Basis:
    """After POOLED come the function of the pooled work, the tables by rank, those by kind, and `by_choice`."""

    scenario: Scenario
    start: Policy | None
    work: Floats  # knots, in mean service times
    context: Floats  # of the pooled work, in the tables
    pooled: Floats  # of the pooled work, alone
    most_stretch: float = 1.0  # how many times past its last knot the pooled work is followed
    shortlist: int = 0  # the ranks that are scored of each kind of server; 0 for all
    counts_waking: bool = True  # as in `ServerCosts`

    def __post_init__(self) -> None:
        if not any(server.shares for server in self.scenario.servers):
            return
        if self.scenario.observe == "sizes":
            raise NotApplicable(f"{BY_WORK}, which at a shared server does not say how many jobs wait; {CURE}")
        if self.start is None or self.start.values is None:
            raise NotApplicable(
                "at shared servers the learner afterstate needs a start with a value function, to hold the waits that "
                f"are charged later; start from bhulai, or {CURE}"
            )

    @cached_property
    def rank_knots(self) -> Ints:
        """The ranks that have a learned table. The shortest queues matter most, so they crowd there."""
        k = self.scenario.k
        knots = np.arange(k) if k <= 6 else np.unique(np.geomspace(1, k, min(k, _MOST_RANKS)).round()) - 1
        return knots.astype(np.int64)

    @cached_property
    def ranks(self) -> Floats2:
        """How each rank mixes the learned tables."""
        return _mixing(np.arange(self.scenario.k), self.rank_knots)

    @cached_property
    def kinds(self) -> Floats2:
        """The same for each server's kind. Many kinds are laid out by their speed."""
        fleet = self.scenario.fleet
        means = {server: law.mean for server, law in zip(fleet, self.scenario.services, strict=True)}
        place = {server: n for n, server in enumerate(sorted(means, key=lambda s: (s.discipline, -means[s])))}
        knots = np.linspace(0, len(place) - 1, min(len(place), _MOST_KINDS))
        return _mixing([place[server] for server in fleet], knots)

    @cached_property
    def rows(self) -> Floats2:
        """From the learned tables to the rule's."""
        if self.kinds.shape[1] == 1 and self.scenario.fleet[0].discipline == "fcfs":
            return self.ranks
        return np.block([[self.ranks, np.zeros_like(self.kinds)], [np.zeros_like(self.ranks), self.kinds]])

    @cached_property
    def preview(self) -> DispatchPreview:
        """What a dispatch would do in this scenario. Each rule works on a fork of it."""
        return make_preview(self.scenario, self.counts_waking)

    @property
    def growth(self) -> float:
        """The price of a server's time grows with the pooled work as the cost does."""
        return min(max(cost.growth for cost in self.scenario.costs), 2)

    @property
    def tables_at(self) -> int:
        """The place in the vector where the tables by rank begin."""
        return POOLED + len(self.pooled)

    @property
    def choices_at(self) -> int:
        """The place in the vector where `by_choice` begins, which is its end where sizes are seen."""
        return int(self.tables_at + self.rows.shape[1] * len(self.context) * len(self.work))

    @property
    def size(self) -> int:
        """The length of the vector."""
        if self.scenario.observe == "sizes":
            return self.choices_at
        return int(self.choices_at + self.kinds.shape[1] * len(self.work))

    def weights(self, vector: Floats) -> Weights:
        """The arrays of a checkpoint: a learned `vector`, and all that `load_basis` needs to read it."""
        knots = {"work": self.work, "context": self.context, "pooled": self.pooled}
        return knots | {
            "vector": vector,
            "most_stretch": np.array([self.most_stretch]),
            "shortlist": np.array([float(self.shortlist)]),
            "counts_waking": np.array([float(self.counts_waking)]),
        }

    @cached_property
    def _make_rule(self) -> Callable[..., Afterstate]:
        kind = self.kinds.argmax(1)
        counts = np.bincount(kind)
        if not 0 < self.shortlist < counts.max():
            return Afterstate
        shortlist = geometric_shortlist(counts, self.shortlist)
        ranked_work = np.zeros(self.scenario.k)
        return partial(Shortlisted, kind=kind, shortlist=shortlist, rank_knots=self.rank_knots, ranked_work=ranked_work)

    def rule(self, vector: Floats, reused: Afterstate | None = None) -> Afterstate:
        """The rule that is greedy for the value that `vector` describes. Zeros make no correction to the start.

        An earlier rule of this basis may be `reused`, which is quicker. It is then changed.
        """
        rule = reused or self._blank_rule.fork()
        tables = self.rows @ vector[self.tables_at : self.choices_at].reshape(self.rows.shape[1], -1)
        choices = vector[self.choices_at :].reshape(-1, len(self.work))
        rule.tables = tables.reshape(-1, len(self.context), len(self.work))
        rule.by_pooled = vector[POOLED : self.tables_at].copy()
        rule.by_choice = self.kinds @ choices if len(choices) else choices
        rule.square, rule.rescale = vector[SQUARE], vector[RESCALE]
        return rule

    @cached_property
    def _blank_rule(self) -> Afterstate:
        """All of a rule that is not learned."""
        k, start = self.scenario.k, self.start
        values = start.values if start else None
        return self._make_rule(
            preview=self.preview,
            values=values or ValueFunction(mean_cost=np.nan),
            start=start.rule if start else Rule(),
            warm=values is not None,
            follows=start is not None and values is None,
            work_axis=_axis(self.work),
            context_axis=_axis(self.context),
            held_axis=_axis(np.geomspace(1, 1 + 4 / max(1 - self.scenario.load, 0.01), len(self.context)) - 1),
            pooled_axis=_axis(self.pooled),
            kind_row=np.arange(k, len(self.rows)),
            tables=np.zeros((0, 0, 0)),
            by_pooled=np.zeros(0),
            by_choice=np.zeros((0, 0)),
            square=0.0,
            rescale=0.0,
            most_stretch=self.most_stretch,
            growth=self.growth,
            order=np.arange(k),
            listed=np.arange(k),
            length=k,
            new_ranks=np.zeros(k, np.int64),
            admission=np.zeros(k),
            shifts=np.zeros(k),
            own=np.zeros(k),
            costs=np.zeros(k),
        )


def load_basis(scenario: Scenario, start: Policy | None, weights: Weights) -> tuple[Basis, Floats]:
    """The basis and the learned vector, from the arrays of `Basis.weights`.

    It raises `ValueError` if they are damaged, and `NotApplicable` if they were learned for other kinds of server.
    """
    work, context, pooled, vector = (np.array(weights[name], float) for name in ("work", "context", "pooled", "vector"))
    knots = work, context, pooled
    if not all(x.ndim == 1 and len(x) > 1 and np.isfinite(x).all() for x in (*knots, vector)):
        raise ValueError("the weights have the wrong shapes, or are not finite")
    if not all((np.diff(x) > 0).all() for x in knots):
        raise ValueError("the knots do not ascend")
    most_stretch = float(weights["most_stretch"].item())
    if not 1 <= most_stretch < np.inf:
        raise ValueError("most_stretch is below 1, or not finite")
    shortlist = float(weights.get("shortlist", np.zeros(1)).item())  # the earliest agents have none
    if shortlist < 0 or not shortlist.is_integer():
        raise ValueError("the shortlist's length is no count")
    counts_waking = counts_waking_in(weights)
    basis = Basis(scenario, start, *knots, most_stretch, int(min(shortlist, 2**53)), counts_waking)
    if len(vector) != basis.size:
        raise NotApplicable(f"the agent was trained on other kinds of server than those of {scenario.name}")
    return basis, vector


def load_rule(scenario: Scenario, start: Policy | None, settings: object, weights: Weights) -> Afterstate:
    """The afterstate learner's `Learner.rule`. It ignores `settings`, and the rest is as for `load_basis`."""
    basis, vector = load_basis(scenario, start, weights)
    return basis.rule(vector)
