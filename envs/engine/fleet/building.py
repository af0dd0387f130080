"""From a scenario to what its fleet needs: the numbers, the tables and the streams of chance."""

from typing import Any

import numpy as np

from ...compiler.structs import zero_rows
from ...costs import compile_costs
from ...costs.sized import sized_costs
from ...distributions import Constant
from ...distributions.sampling import make_sampler
from ...scenario import Scenario
from ..general.state import HeapEntry
from ..view import JOB, UNLIMITED, View
from .spells import PAUSED
from .state import Desk, FleetPlan, FleetState, HeldJob, Report, SentJob

STREAMS = 4
BY_SLOT = "held_jobs", "held_rows", "sent_jobs", "deadlines", "reports"  # tables that are empty or as long as `jobs`


class FleetBuilder:
    """What all the systems of one fleet share."""

    def __init__(self, scenario: Scenario) -> None:
        dispatcher, kinds, cost = scenario.dispatcher, scenario.servers, scenario.cost
        counts, lengths = [kind.count for kind in kinds], np.array([len(kind.spells or ()) for kind in kinds])
        spells = [spell for kind in kinds for spell in kind.spells or ()]
        several, blind = dispatcher.count > 1, scenario.observe == "nothing"
        self._dispatcher, self._k = dispatcher, scenario.k
        self.plan = FleetPlan(
            hold=dispatcher.hold or UNLIMITED,
            holds=dispatcher.hold is not None,
            impatient=scenario.jobs.patience is not None,
            failing=any(kind.mean_fails for kind in kinds),
            shows_health=scenario.falters and not blind,
            shows_own=several and not dispatcher.refresh and not blind,
            remembers_apart=several and dispatcher.remembers and dispatcher.refresh > 0,
            fails=np.repeat([kind.fails for kind in kinds], counts),
            first_spell=np.repeat(lengths.cumsum() - lengths, counts),
            spells=np.repeat(lengths, counts),
            spell_dilation=np.array([1 / spell.level if spell.level else PAUSED for spell in spells]),
            spell_fails=np.array([fails for kind in kinds for fails in kind.spell_fails]),
            spell_chance=np.concatenate([np.cumsum(kind.spell_shares) for kind in kinds]),
            costs=compile_costs([cost.without_size]),
            size_costs=sized_costs([cost] if cost.reads_size else ()),
            has_size_costs=cost.reads_size,
            loss=cost.loss or 0.0,
        )
        unused, rng = Constant(value=1), np.random.default_rng(0)
        self._patience = make_sampler([scenario.jobs.patience or unused], rng)
        self._spells = make_sampler([spell.length for spell in spells] or [unused], rng)

    @property
    def words(self) -> int:
        """About the words that a system takes for its dispatchers."""
        plan = self.plan
        tables = self._dispatcher.queues + 4 * plan.shows_own + 3 * plan.shows_health + 6 * plan.remembers_apart
        return self._dispatcher.count * (self._k * tables + Desk._size)

    def fields(self, view: View, slots: int, batch_shape: tuple[int, int], latencies: bool) -> dict[str, Any]:
        """The fields of a `FleetState`, whose streams are yet to be set. The view gets its limits and its latencies."""
        plan, k, count, queues = self.plan, self._k, self._dispatcher.count, self._dispatcher.queues
        width, reports = batch_shape[1] + view.batch.shape[1], slots if latencies or plan.shows_health else 0

        def tables(names: str, rows: int, dtype: type) -> dict[str, Any]:
            return {name: np.zeros((rows, k), dtype) for name in names.split()}

        own, saved = count * plan.shows_own, (count + 1) * plan.remembers_apart
        view.finished = np.zeros((reports, JOB + 1))
        if plan.holds:
            view.limit = view.limit.copy()
        return {
            "fleet": plan,
            "dispatcher_rng": view.rng,
            "failure_rng": view.rng,
            "patience_sampler": self._patience.fork(),
            "spell_sampler": self._spells.fork(),
            "coming_rows": np.zeros((batch_shape[0] * queues, width)),
            "desks": zero_rows(Desk, count + 1),
            "ready": np.zeros(count, np.int64),
            "held_jobs": zero_rows(HeldJob, slots * queues),
            "held_rows": np.zeros((slots * queues, width)),
            "sent_jobs": zero_rows(SentJob, slots),
            "deadlines": zero_rows(HeapEntry, slots * plan.impatient),
            "reports": zero_rows(Report, reports),
            "spell_of": np.zeros(k, np.int64),
            "spell_end": np.zeros(k),
            "fails": np.zeros(k),
            "limit": view.limit if plan.holds else np.zeros(0, np.int64),
            **tables("own_count", count * queues, np.int64),
            **tables("own_work own_weight", own, np.float64),
            **tables("own_first own_last", own, np.int64),
            **tables("recent_latency recent_failures heard_at", count * plan.shows_health, np.float64),
            **tables("saved_held saved_backlog", saved, np.float64),
            **tables("saved_count saved_top saved_last saved_joint", saved, np.int64),
        }


def set_streams(system: FleetState, streams: list[np.random.Generator]) -> None:
    """Give a fleet the `STREAMS` generators of its own sources of chance."""
    system.dispatcher_rng, system.failure_rng, system.patience_sampler.rng, system.spell_sampler.rng = streams
