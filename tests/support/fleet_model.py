"""A fleet, simulated slowly and plainly: every job is looked at in every event. It shares no code with the engine.

It reads a scenario's plain data, and takes its chance from the generators that the manual's seeds stand for.
"""

import math
from types import SimpleNamespace

import numpy as np

SERVED, FAILED, GAVE_UP = range(3)


def stream(seed, number):
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(number,))))


def draw(law, rng):
    return law["value"] if law["dist"] == "constant" else law["mean"] * rng.standard_exponential()


class Server:
    def __init__(self, settings, rng):
        self.discipline, self.speed = settings.get("discipline", "fcfs"), settings.get("speed", 1)
        shared = self.discipline == "ps"
        self.slots = 10**9 if shared else settings.get("slots", 1)
        self.contention = 1 if shared else settings.get("contention", 0)
        self.width = self.slots / (1 + self.contention * (self.slots - 1))
        self.limit, self.setup = settings.get("limit", math.inf), settings.get("setup", {}).get("value", 0)
        self.settings, self.spells = settings, settings.get("spells", [])
        self.jobs, self.waking, self.spell_end = [], 0.0, math.inf
        if self.spells:
            means = np.cumsum([spell["length"].get("mean") or spell["length"]["value"] for spell in self.spells])
            self.spell = int(np.searchsorted(means / means[-1], rng.random()))
            law = self.spells[self.spell]["length"]
            self.spell_end = draw(law, rng) * (rng.random() if law["dist"] == "constant" else 1)

    def now(self, key, default):
        return (self.spells[self.spell] if self.spells else {}).get(key, self.settings.get(key, default))

    def served(self):
        if self.discipline == "srpt":
            return sorted(self.jobs, key=lambda job: job.left)[:1]
        return self.jobs[-1:] if self.discipline == "lcfs" else self.jobs[: self.slots]

    def rate(self):
        return 0 if self.waking else self.now("level", 1) / (1 + self.contention * (len(self.served()) - 1))

    def due(self):
        if not self.jobs or not (self.waking or self.rate()):
            return math.inf
        return self.waking or min(job.left for job in self.served()) / self.rate()

    def work(self, time):
        if self.jobs:
            rate = self.rate()
            for job in self.served():
                job.left -= rate * time
            self.waking = max(self.waking - time, 0)


class Fleet:
    """`rows` has each job's time, size, weight and estimate. `choose` gives the server of each step."""

    def __init__(self, data, rows, seed, choose):
        self.knows, self.choose, self.spell_rng = data.get("dispatcher", {}), choose, stream(seed, 5)
        self.servers = [Server(settings, self.spell_rng) for settings in data["servers"]]
        self.count, self.hold = self.knows.get("count", 1), self.knows.get("hold", math.inf)
        self.refresh, self.estimated = self.knows.get("refresh", 0), self.knows.get("backlogs") == "estimated"
        owners, luck, patience = (stream(seed, number) for number in (2, 3, 4))
        law = data.get("jobs", {}).get("patience")
        self.jobs = [
            SimpleNamespace(
                **dict(zip(("arrival", "size", "weight", "estimate"), row, strict=True)),
                number=number,
                owner=int(owners.random() * self.count),
                luck=luck.random(),
                deadline=row[0] + (draw(law, patience) if law else math.inf),
            )
            for number, row in enumerate(rows)
        ]
        self.held, self.ended, self.views, self.now, self.snapshots = [], [], [], 0.0, 0
        self.untold = [[] for _ in range(self.count)]

    def run(self, first_gap=0.0):
        """Play all the jobs. The clock starts `first_gap` before the first, as the engine's does."""
        coming = list(self.jobs)
        for job in coming:
            job.arrival, job.deadline = job.arrival + first_gap, job.deadline + first_gap
        start = coming[0].arrival
        while coming or self.held or any(server.jobs for server in self.servers):
            present = self.held + [job for server in self.servers for job in server.jobs]
            events = [(server.due(), 0, server) for server in self.servers]
            events += [(server.spell_end - self.now, 1, server) for server in self.servers]
            events += [(job.deadline - self.now, 2, job) for job in present]
            events += [(start + self.snapshots * self.refresh - self.now, 3, None)] if self.refresh else []
            events += [(coming[0].arrival - self.now, 4, None)] if coming else []
            time, kind, whose = min(events, key=lambda event: event[:2])
            ending = kind == 0 and not whose.waking and min(whose.served(), key=lambda job: job.left)
            for server in self.servers:
                server.work(time)
            self.now += time
            if ending:
                self.end(ending, SERVED)
            elif kind == 1:
                whose.spell = (whose.spell + 1) % len(whose.spells)
                whose.spell_end += draw(whose.spells[whose.spell]["length"], self.spell_rng)
            elif kind == 2:
                self.end(whose, GAVE_UP)
            elif kind == 3:
                self.snapshots += 1
                self.remembered = [self.look(None) for _ in range(self.count)]
                self.snapshot_time = self.now
            elif kind == 4:
                together = sum(job.arrival == coming[0].arrival for job in coming)
                self.held, coming = self.held + coming[:together], coming[together:]
            if not any(job.deadline < self.now + 1e-9 for job in present if not hasattr(job, "outcome")):
                self.send_what_can_go()  # but first go all the jobs that give up together
        return self

    def end(self, job, outcome):
        job.outcome, job.sojourn = outcome, self.now - job.arrival
        self.ended.append(job)
        if job in self.held:
            self.held.remove(job)
            self.views.append(None)
            job.server, job.done = -1, 0.0
            return
        server = self.servers[job.server]
        if job in server.jobs:
            server.jobs.remove(job)
        server.waking *= bool(server.jobs)
        job.done = job.service - job.left
        self.untold[job.owner].append((self.snapshots, job.server, outcome, self.now - job.sent_at))

    def own(self, owner):
        return [sum(job.owner == owner for job in server.jobs) for server in self.servers]

    def look(self, owner):
        counts, backlogs, lists = [], [], []
        for server in self.servers:
            jobs = [job for job in server.jobs if owner in (None, job.owner)]
            left = [max(job.shown - job.service + job.left, 0) if self.estimated else job.left for job in jobs]
            counts.append(len(jobs))
            backlogs.append(sum(left) / server.width + (server.waking if jobs and not self.estimated else 0))
            lists.append(left)
        return SimpleNamespace(count=counts, backlog=backlogs, lists=lists)

    def send_what_can_go(self):
        while job := next((job for job in self.held if min(self.own(job.owner)) < self.hold), None):
            self.held.remove(job)
            own, untold = self.own(job.owner), self.untold[job.owner]
            seen = self.remembered[job.owner] if self.refresh else self.look(job.owner)
            told = [end[1:] for end in untold if not self.refresh or end[0] < self.snapshots]
            del untold[: len(told)]
            limits = [server.limit for server in self.servers]
            room = [
                mine < self.hold and count < most for mine, count, most in zip(own, seen.count, limits, strict=True)
            ]
            view = SimpleNamespace(
                count=list(seen.count),
                backlog=list(seen.backlog),
                lists=[sorted(left) for left in seen.lists],
                told=sorted(told),
                room=room,
                dispatcher=job.owner,
                waited=self.now - job.arrival,
                queued=sum(other.owner == job.owner for other in self.held),
            )
            self.views.append(view)
            job.server = self.choose(len(self.views) - 1)
            if own[job.server] >= self.hold:
                job.server = min(range(len(own)), key=lambda server: (not room[server], own[server]))
            server = self.servers[job.server]
            job.left = job.service = job.size / server.speed
            job.shown, job.sent_at = job.estimate / server.speed, self.now
            if self.refresh and self.knows.get("remembers"):
                seen.count[job.server] += 1
                seen.backlog[job.server] += job.shown / server.width
                seen.lists[job.server].append(job.shown)
            if job.luck < server.now("fails", 0) or len(server.jobs) >= server.limit:
                self.end(job, FAILED)
            else:
                server.waking = server.waking if server.jobs else server.setup
                server.jobs.append(job)
