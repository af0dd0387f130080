"""A fleet whose servers are replicas: how its requests are drawn, and how they reach a replica."""

import numpy as np

from ...compiler.jit import inline
from ...distributions.conversations import next_prompt
from ..general.arrivals import take_job
from ..general.jobs import take_slot
from ..state.accounts import account, account_at
from ..state.plan import MARKS, NONE
from ..view import HIT, SIZE
from .blocks import blocks_in, drop_gone, find, id_of, link, state_of
from .memory import add_in_flight, hit_of
from .showing import remember_request, show_replicas
from .state import ABSENT, CONVERSATION, NUMBER, PROMPT, PROMPTS, QUEUED, SUMS, TOPIC, ReplicaState, Request
from .steps import add_to, cost_rate, end_step, plan_step, prefill_time, set_done

WRAPAROUND = False


class ReplicaSystem(ReplicaState):
    """A fleet of replicas. `GeneralState` and `FleetState` say what its methods do."""

    def draw_requests(self) -> None:
        model, batch, view, at = self.model, self.batch, self.seen, self.plan.marks_column + MARKS
        for row in range(view.batch_length):
            if len(model.prompts):
                number = (self.cursor or len(model.prompts)) - view.batch_length + row
                prompt, topic, conversation = model.prompts[number], 0, number
            else:
                number = self.conversing.drawn
                prompt, topic, conversation = next_prompt(self.conversing)
                batch[row, SIZE] = min(max(np.ceil(batch[row, SIZE]), 1.0), model.context - prompt)
            batch[row, at + PROMPT], batch[row, at + NUMBER] = prompt, number
            batch[row, at + TOPIC], batch[row, at + CONVERSATION] = topic, conversation
            if model.shows_requests:
                view.batch[row, SIZE] = prompt

    def admit_request(self, server: int) -> float:
        replica, slot = self.replicas[server], take_slot(self, server, 0.0, 0.0, 0.0)
        request, was_idle = self.requests[slot], not self.count[server]
        late = 0.0 if was_idle else replica.length - self.due[server]  # into the present step
        _name(self, request)
        request.output, request.owner, request.admitted = int(self.size), self.owner, False
        request.arrival, request.work = replica.clock + late - self.waited, self.service_at(server)
        request.done = request.prompt
        set_done(self, server, request, _expected_hit(self, server, request))
        add_to(self, server, request, QUEUED, 1)
        add_to(self, server, request, PROMPTS, request.prompt)
        add_in_flight(self, server, slot)
        if replica.first == NONE:
            replica.first = slot
        else:
            self.links[replica.last].next = slot
        replica.last = slot
        replica.paying += self.weight
        self.count[server] += 1
        self.held[server] += self.weight
        self.backlog[server] += request.work
        if was_idle:
            self.due[server] = 0.0
            plan_step(self, server)
        self.short_of_blocks = lacks_blocks(self)
        own = self.weight * cost_rate(self, server) * (self.waited - late)  # the step's end charges for all of it
        account_at(self, server, own, request.work)
        return account(self, self.plan.fee[server] + own, 0.0, 0.0)

    def replica_event(self, server: int) -> None:
        end_step(self, server)

    def service_at(self, server: int) -> float:
        model, prompt = self.model, int(self.batch[self.row, self.plan.marks_column + MARKS + PROMPT])
        decoding = (self.size - 1) * (model.each[server] + model.read[server] * (prompt + self.size / 2))
        return float(prefill_time(self, server, 0, prompt) + decoding)

    def show_replicas(self, snapshot: bool) -> None:
        if self.model.shows_requests:
            _name(self, self.in_hand[0])
            show_replicas(self, snapshot)
        elif snapshot:
            drop_gone(self)

    def offer_job(self) -> None:
        take_job(self)
        self.show_replicas(False)

    def remember_request(self, server: int) -> None:
        if self.model.shows_requests:
            remember_request(self, server)
            self.short_of_blocks = lacks_blocks(self)

    def clear_replicas(self) -> None:
        self.conversing.drawn = self.fresh_block = self.used_blocks = 0
        self.free_block = self.first_gone = NONE
        self.short_of_blocks = False
        self.rehash()
        for server in range(self.plan.k):
            replica = self.replicas[server]
            replica.clock = replica.paying = self.drain[server] = 0.0
            replica.steps = replica.planned = replica.admitted = replica.decoding = replica.context = 0
            replica.pooled = replica.pinned = replica.private = 0
            replica.first = replica.oldest = replica.newest = NONE
            replica.blocked = False
            for book in range(len(self.sums)):
                for row in range(SUMS):
                    self.sums[book, row, server] = 0.0

    def rehash(self) -> None:
        for bucket in range(len(self.buckets)):
            self.buckets[bucket] = NONE
        for at in range(self.fresh_block):
            if self.blocks[at].space != NONE:
                link(self, at)


@inline
def lacks_blocks(system: ReplicaState) -> bool:
    """Whether the next dispatch could run out of entries for blocks."""
    return system.used_blocks + 2 * system.model.most_blocks > len(system.blocks)


@inline
def _name(system: ReplicaState, request: Request) -> None:
    """Write to a request what names the prompt of the job in hand."""
    batch, row, at = system.batch, system.row, system.plan.marks_column + MARKS
    request.prompt, request.number = int(batch[row, at + PROMPT]), int(batch[row, at + NUMBER])
    request.topic, request.conversation = int(batch[row, at + TOPIC]), int(batch[row, at + CONVERSATION])


@inline
def _expected_hit(system: ReplicaState, server: int, request: Request) -> int:
    """The hit that a request counts with while it waits: what its dispatcher saw, or under a stale view the truth."""
    if system.model.shows_requests and not system.plan.refresh:
        return int(system.seen.replicas[HIT, server])
    known = 0
    while known < blocks_in(request.prompt):
        at = find(system, server, id_of(system, request, known))
        if at == NONE or state_of(system.blocks[at]) == ABSENT:
            break
        known += 1
    return hit_of(known, request.prompt)
