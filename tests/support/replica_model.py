"""Replicas of a language model, step by step and with plain sets and lists. It shares no code with the engine."""

import json
import math
from types import SimpleNamespace

ROUTERS = {"lmetric", "dynamo", "llm-d", "sglang", "aibrix", "bounded-hash", "myopic-sita"}
DEFAULTS = {"step": 7e-3, "linear": 30e-6, "square": 1e-9, "read": 60e-9, "each": 0, "blocks": 800, "chunk": 8192}


def write_requests(path, rows):
    """A log in Mooncake's form, from rows of a time in seconds, a prompt, an output and ids. Returns its `[trace]`."""
    keys = "timestamp", "input_length", "output_length", "hash_ids"
    path.write_text("".join(json.dumps(dict(zip(keys, row, strict=True))) + "\n" for row in rows))
    return {"path": str(path), "time_unit": "s", **dict(zip(("time", "prompt", "size", "blocks"), keys, strict=True))}


def leading(ids, known):
    return next((place for place, id in enumerate(ids) if id not in known), len(ids))


class Replica(SimpleNamespace):
    def __init__(self, settings):
        super().__init__(**DEFAULTS | {"seqs": 256} | settings)
        self.requests, self.cached, self.end, self.plan = [], [], math.inf, []

    def prefill(self, tokens):
        return self.linear * tokens + self.square * tokens**2 / 2

    def running(self):
        return [request for request in self.requests if request.hit is not None]

    def pinned(self):
        return {id for request in self.running() for id in request.ids}

    def admit(self, request):
        private, pinned = sum(other.private for other in self.running()) + request.private, self.pinned()
        if len(self.running()) >= self.seqs or len(pinned | set(request.ids)) + private > self.blocks:
            return False
        request.hit = request.done = min(512 * leading(request.ids, pinned | set(self.cached)), request.prompt - 1)
        self.cached = [id for id in self.cached if id not in request.ids]
        del self.cached[: max(len(self.cached) + len(self.pinned()) + private - self.blocks, 0)]
        return True

    def start(self, now):
        self.decoding, self.plan = [request for request in self.requests if request.made], []
        length = self.step + sum(self.each + self.read * (r.prompt + r.made) for r in self.decoding)
        budget = self.chunk - len(self.decoding)
        for request in (request for request in self.requests if not request.made):
            if budget <= 0 or (request.hit is None and not self.admit(request)):
                break
            tokens = min(budget, request.prompt - request.done)
            length += self.prefill(request.done + tokens) - self.prefill(request.done)
            budget -= tokens
            self.plan.append((request, tokens))
        self.end = now + length if self.requests else math.inf

    def run_until(self, time):
        while self.end <= time and self.requests:
            for request, tokens in [*((request, 0) for request in self.decoding), *self.plan]:
                request.done += tokens
                request.made += request.done == request.prompt
                if request.made == 1:
                    request.first_token = self.end - request.arrival
                if request.made == request.output:
                    request.sojourn = self.end - request.arrival
                    self.requests = [other for other in self.requests if other is not request]
                    self.cached += [id for id in request.ids[::-1] if id not in self.pinned()]
            self.start(self.end)

    def look(self, owner):
        requests = [request for request in self.requests if owner in (None, request.owner)]
        active = {id for request in requests for id in request.ids}
        return SimpleNamespace(
            count=len(requests),
            backlog=sum(self.prefill(r.prompt) - self.prefill(r.done) for r in requests),
            prefill=sum(r.prompt - r.done for r in requests),
            waiting=sum(r.hit is None for r in requests),
            context=sum(r.prompt for r in requests),
            made=sum(r.made for r in requests),
            active=active,
            known=active | self.pinned() | set(self.cached),
        )


def play(settings, rows, servers, owners, refresh=0, remembers=False):
    """Send the requests to these servers. Returns what each one's dispatcher saw of each replica, and the requests."""
    replicas, views, requests, snapshots = [Replica(one) for one in settings], [], [], 0
    for (time, prompt, output, ids), server, owner in zip(rows, servers, owners, strict=True):
        while refresh and snapshots * refresh <= time:
            for replica in replicas:
                replica.run_until(snapshots * refresh)
            stale, snapshots = [[one.look(None) for one in replicas] for _ in range(max(owners) + 1)], snapshots + 1
        for replica in replicas:
            replica.run_until(time)
        seen = stale[owner] if refresh else [replica.look(owner) for replica in replicas]
        hits = [min(512 * leading(ids, one.known), prompt - 1) for one in seen]
        views.append(
            [
                vars(one) | {"hit": hit, "added": len(ids) - leading(ids, one.active), "active": len(one.active)}
                for one, hit in zip(seen, hits, strict=True)
            ]
        )
        replica, one, hit = replicas[server], seen[server], hits[server]
        expected = min(512 * leading(ids, replica.look(None).known), prompt - 1) if refresh else hit
        request = SimpleNamespace(arrival=time, prompt=prompt, output=output, ids=ids, owner=owner)
        vars(request).update(hit=None, done=expected, made=0, private=math.ceil((prompt + output) / 512) - len(ids))
        requests.append(request)
        replica.requests.append(request)
        if len(replica.requests) == 1:
            replica.start(time)
        if remembers:
            one.backlog += replica.prefill(prompt) - replica.prefill(hit)
            one.count, one.waiting = one.count + 1, one.waiting + 1
            one.prefill, one.context = one.prefill + prompt - hit, one.context + prompt
            one.active, one.known = one.active | set(ids), one.known | set(ids)
    for replica in replicas:
        replica.run_until(math.inf)
    return views, requests
