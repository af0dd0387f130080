"""Today's policy, its weights and the number of dispatchers, from where the jobs went.

Two things tell policies apart. One is how the chosen server's count of jobs compares with the others'. The other is
the dispersion: the variance of a server's jobs among m in a row, over that of a random split. Under D separate round
robins it falls as D / m, and lines that are missing from the log add their share to it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....envs.compiler.structs import Floats, Ints
from .stays import Stays

Weights = tuple[int, ...]
MOST_JOBS = 40_000
_DECISIONS, _WINDOWS, _LAGS, _WATCHED, _RUNS = 4_000, 2_000, 8, 12, 40
_ROTATIONS = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 48, 64
_MOST_MISSING = 0.1  # the share of a rotation's turns that may be absent from the log
_MOST_WEIGHT = 100


@dataclass(frozen=True)
class Routing:
    """A policy by its name, each server's weight, and the dispatchers that run it."""

    policy: str
    weights: Weights
    dispatchers: int = 1

    @property
    def weighted(self) -> bool:
        """Whether the weights differ."""
        return len(set(self.weights)) > 1

    @property
    def spec(self) -> str:
        """What `make_policy` takes for it."""
        weights = np.array(self.weights)
        if self.policy == "rnd":
            return "rnd:split=" + "/".join(f"{share:.6g}" for share in weights[:-1] / weights.sum())
        if self.policy == "jsq-d" or (self.policy == "rr" and not self.weighted):
            return self.policy
        return f"{'wrr' if self.policy == 'rr' else self.policy}:weights={'/'.join(map(str, self.weights))}"


Simulator = Callable[[Routing], Stays]  # the stays of the logged jobs under a policy


def _whole(values: Floats | Ints, slack: Floats) -> Weights:
    """The least whole weights whose shares of the total are each within `slack` of `values`, or else the finest."""
    for most in range(1, _MOST_WEIGHT + 1):
        weights = np.maximum(np.rint(most * values / values.max()), 1).astype(int)
        if (np.abs(weights * values.sum() / weights.sum() - values) <= slack).all():
            break
    return tuple((weights // np.gcd.reduce(weights)).tolist())


class _Decisions:
    """A sample of a dispatcher's choices, with the counts of jobs that it chose by."""

    def __init__(self, stays: Stays) -> None:
        self.stays, count = stays, len(stays.jobs)
        self.shares = stays.counts / count
        self.jobs = np.unique(np.linspace(min(stays.k, count - 1), count - 1, _DECISIONS).astype(int))
        self.chosen, self.rows = stays.servers[self.jobs], np.arange(len(self.jobs))
        self._own = stays.by_server()

    def counts(self, doubt: float = 0.0) -> Floats:
        """At each choice and server. With a `doubt` in seconds, the most or (if negative) fewest that it allows."""
        arrivals, now, columns = self.stays.arrivals, self.stays.arrivals[self.jobs], []
        for own in self._own:
            came = np.searchsorted(arrivals[own], now + doubt) if doubt else np.searchsorted(own, self.jobs)
            columns.append(came - np.searchsorted(np.sort(self.stays.ends[own]), now - doubt, side="right"))
        return np.asarray(np.maximum(np.column_stack(columns), 0), float)

    @cached_property
    def longest_unused(self) -> Ints:
        """At each choice, the server whose turn it would be."""
        last = [np.append(-1, own)[np.searchsorted(own, self.jobs)] for own in self._own]
        return np.asarray(np.argmin(last, axis=0))

    @cached_property
    def seen(self) -> Floats:
        """The `counts` as logged."""
        return self.counts()

    def favour(self, choices: Ints) -> Floats:
        """How much some rows of choices favour few jobs: by rank, and by the share that take the fewest."""
        counts, figures = self.seen, []
        for servers in choices:
            own = counts[self.rows, servers][:, None]
            figures.append([np.mean(np.sign(counts - own) @ self.shares) / 2, np.mean(own[:, 0] == counts.min(axis=1))])
        return np.asarray(np.mean(figures, axis=0))

    @cached_property
    def preference(self) -> Floats:
        """The `favour` of the logged choices, less that of blind ones."""
        drawn = np.random.default_rng(0).choice(self.stays.k, (8, len(self.jobs)), p=self.shares)
        return self.favour(self.chosen[None]) - self.favour(drawn)

    def dispersion(self, cycle: int, servers: Ints | None = None) -> Floats:
        """Over ever longer runs of jobs, from about `cycle` of them, for the logged `servers` or others in their place.

        The runs end between two stamps, since jobs that share one are in no sure order.
        """
        servers = self.stays.servers if servers is None else servers
        count, rng = len(servers), np.random.default_rng(0)
        edges = np.flatnonzero(np.diff(self.stays.arrivals, prepend=-np.inf, append=np.inf) > 0)
        lags = np.geomspace(min(cycle, count / 40) / 2, min(300 * cycle, count / 20), _LAGS)[:, None]
        lengths = np.ceil(lags * rng.uniform(1, 3, (_LAGS, _WINDOWS)))
        firsts = edges[np.searchsorted(edges, rng.uniform(0, count - lengths), side="right") - 1]
        lasts = edges[np.searchsorted(edges, firsts + lengths)]
        seen, expected = np.zeros(_LAGS), np.zeros(_LAGS)
        for server in np.unique(np.linspace(0, self.stays.k - 1, _WATCHED).astype(int)):
            sums = np.append(0, (servers == server).cumsum())
            share = sums[-1] / count
            seen += ((sums[lasts] - sums[firsts] - share * (lasts - firsts)) ** 2).sum(axis=1)
            expected += share * (1 - share) * (lasts - firsts).sum(axis=1)
        return np.asarray(np.maximum(seen, 1e-9) / np.maximum(expected, 1e-9))


def _weightings(decisions: _Decisions, capacities: Floats) -> list[Weights]:
    """Those that a policy which reads the counts may have: equal, or some power of the capacities or of the shares."""
    guesses = [np.ones(len(capacities))]
    guesses += [base**power for base in (capacities, decisions.shares) for power in (1, 0.6, 0.8, 1.3, 1.6, 2, 3)]
    rough = [np.rint(guess / guess.min()) for guess in guesses]
    return list(dict.fromkeys(_whole(one, 0.05 * one) for pair in zip(rough, guesses, strict=True) for one in pair))


def _least_connections(decisions: _Decisions, weightings: list[Weights]) -> Routing | None:
    """It misses the server with the fewest jobs for its weight far less often than a blind policy would."""
    doubt, rows = 1.5 * decisions.stays.tick, decisions.rows
    fewest, most = decisions.counts(-doubt), decisions.counts(doubt)
    drawn = np.random.default_rng(0).choice(decisions.stays.k, len(rows), p=decisions.shares)
    found: dict[Weights, int] = {}
    for weights in weightings:
        for added in (0, 1):  # HAProxy adds the new job to a busy server's count
            low, high = ((counts + added * (counts > 0)) / weights for counts in (fewest, most))
            least = high.min(axis=1) * (1 + 1e-9)
            misses, *blind = (
                int((low[rows, servers] > least).sum())
                for servers in (decisions.chosen, decisions.longest_unused, drawn)
            )
            if misses + 5 <= min(blind) / 4 and misses < 0.1 * len(rows):
                found[weights] = min(misses, found.get(weights, misses))
    near = [weights for weights, misses in found.items() if misses <= 1.2 * min(found.values()) + 5]
    return Routing("least-conn", near[0]) if near else None


def _rotations(weights: Weights, dispatchers: int, count: int, seed: int) -> Ints:
    """The servers of so many jobs, each of which comes to one of several smooth weighted round robins."""
    credits, cycle, rng = np.zeros(len(weights)), [], np.random.default_rng(seed)
    for _ in range(min(sum(weights), count)):
        credits += weights
        cycle.append(int(credits.argmax()))
        credits[cycle[-1]] -= sum(weights)
    own, turns = np.sort(owners := rng.integers(dispatchers, size=count)), np.empty(count, np.int64)
    turns[np.argsort(owners, kind="stable")] = np.arange(count) + rng.integers(len(cycle), size=dispatchers)[own]
    return np.asarray(np.array(cycle)[turns % len(cycle)])


def _widest_dispersion(servers: Ints, k: int) -> float:
    """The dispersion of the mix of servers that has the greatest. Pools that each have their own jobs make it 1."""
    runs = np.arange(len(servers)) * _RUNS // len(servers)
    counts = np.bincount(runs * k + servers, minlength=_RUNS * k).reshape(_RUNS, k)
    expected = np.maximum(np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(servers), 1e-9)
    return float(np.linalg.norm((counts - expected) / np.sqrt(expected), 2) ** 2 / _RUNS)


def _round_robin(decisions: _Decisions, tries: Floats, dispatchers: int | None) -> Routing | None:
    count = len(decisions.stays.jobs)
    unsure = np.abs(tries - decisions.stays.counts)  # a try that failed may or may not have used a turn
    weights = _whole(tries, np.sqrt(tries) + 0.005 * tries + unsure + unsure.mean())
    cycle, failed = sum(weights), 1 - count / tries.sum()
    seen = decisions.dispersion(cycle)
    if not dispatchers and seen[-2:].min() > 0.5 + failed:
        return None
    allowed, fits = _MOST_MISSING + 2 * failed, {}
    for tried in sorted({dispatchers or 1, *(count for count in _ROTATIONS if count > (dispatchers or 1))}):
        whole = np.mean([decisions.dispersion(cycle, _rotations(weights, tried, count, seed)) for seed in (0, 1)], 0)
        # Missing lines must be free to explain the log, or many rotations would be taken for them.
        missing = np.append(0, np.geomspace(1e-4, allowed if tried == dispatchers else 1, 100))[:, None]
        errors = np.sqrt((np.log(seen / (missing + (1 - missing) * whole)) ** 2).mean(axis=1))
        fits[tried] = errors.min(), missing[errors.argmin(), 0]
    best = min(fits, key=lambda tried: fits[tried][0] - 0.1 * (tried == min(fits)))
    error, absent = fits[best]
    k = decisions.stays.k
    usual = _widest_dispersion(_rotations(weights, best, count, 0), k) + 4 * failed
    if _widest_dispersion(decisions.stays.servers, k) > 0.4 + 2 * usual:
        return None
    return Routing("rr", weights, best) if error < 0.4 and absent <= 1.001 * allowed else None


def _random(decisions: _Decisions, tries: Floats, dispatchers: int | None) -> Routing | None:
    short_runs = decisions.dispersion(decisions.stays.k)[:3].mean()
    if abs(short_runs - 1) > 0.15 or abs(decisions.preference[0]) > 0.015 + 0.6 / len(decisions.jobs) ** 0.5:
        return None
    return Routing("rnd", _whole(tries, 3.5 * np.sqrt(tries)), dispatchers or 1)


def _two_draws(decisions: _Decisions) -> Routing | None:
    """The better of two servers that are drawn at random. Unlike turns, draws often repeat a server."""
    k, rows, rng = decisions.stays.k, decisions.rows, np.random.default_rng(0)
    first, before = rng.integers(k, size=(8, len(rows))), decisions.stays.servers[decisions.jobs - 1]

    def figures(choices: Ints) -> Floats:
        return np.append(decisions.favour(choices), np.mean(choices == before))

    logged = figures(decisions.chosen[None])
    for policy, nearest in ("jsq-d", 1), ("least-request", 0):
        second = (first + rng.integers(nearest, k, size=first.shape)) % k
        better = np.where(decisions.seen[rows, second] < decisions.seen[rows, first], second, first)
        alike = np.abs(figures(better) - logged) < np.array([0.8, 1.5, 3 / k**0.5]) / len(rows) ** 0.5
        if alike.all() and decisions.preference[0] > 0.05:
            return Routing(policy, (1,) * k)
    return None


def _distance(one: _Decisions, other: _Decisions) -> float:
    """Between two routings of the same jobs, in units of what chance and a roughly right model can explain."""
    k, luck = one.stays.k, len(one.jobs) ** -0.5
    spreads = np.abs(np.log(one.dispersion(k)[:4] / other.dispersion(k)[:4])) / (0.15 + 5 * luck)
    favour = np.abs(one.preference - other.preference) / (np.array([0.01, 0.02]) + luck)
    shares = np.abs(one.shares - other.shares).sum() / (0.03 + 1.5 * (k / len(one.stays.jobs)) ** 0.5)
    return float(np.sqrt(np.mean(np.square([spreads.mean(), *favour, shares]))))


def _readers_of_counts(weightings: list[Weights], dispatchers: int | None) -> Iterator[Routing]:
    """Those that no direct test finds."""
    several = dispatchers is not None and dispatchers > 1
    if several:
        yield Routing("jsq-d", weightings[0], dispatchers or 1)
    for weights in weightings[0 if several else 1 : 4]:
        yield Routing("least-request", weights, dispatchers or 1)
    if dispatchers and several:  # their number is not searched, as a sampled log would pass for them
        yield from (Routing("least-conn", weights, dispatchers) for weights in weightings[:3])


def _nearest(decisions: _Decisions, tried: Iterable[Routing], simulate: Simulator, within: float) -> Routing | None:
    """The first that is about as near as any, if that is near enough."""
    distances = {routing: _distance(decisions, _Decisions(simulate(routing))) for routing in tried}
    enough = min(min(distances.values(), default=0) + 0.2, within)
    return next((routing for routing, distance in distances.items() if distance <= enough), None)


def find_routing(
    stays: Stays, fails: Floats, capacities: Floats, dispatchers: int | None, simulate: Simulator
) -> Routing | None:
    """The policy that routes as the log's dispatcher did; None if no known one does.

    `fails` is the share of each server's tries that are not among `stays`. `dispatchers` is their number, if it is
    known; each may still run several round robins.
    """
    if stays.k == 1:
        return Routing("rr", (1,), dispatchers or 1)
    decisions, tries = _Decisions(stays), np.maximum(stays.counts, 1) / (1 - np.minimum(fails, 0.99))
    weightings = _weightings(decisions, capacities)
    if dispatchers in (None, 1) and (found := _least_connections(decisions, weightings)):
        return found
    rotation = _round_robin(decisions, tries, dispatchers)
    if rotation and rotation.dispatchers == 1:
        return rotation
    draws = _two_draws(decisions) if dispatchers in (None, 1) else None
    if found := draws or rotation or _random(decisions, tries, dispatchers):
        return found
    return _nearest(decisions, _readers_of_counts(weightings, dispatchers), simulate, within=1)


def routing_under_hold(stays: Stays, capacities: Floats, dispatchers: int, simulate: Simulator) -> Routing | None:
    """As `find_routing`, for a dispatcher that passes over full servers. `stays` begin at the dispatcher."""
    if stays.k == 1:
        return Routing("rr", (1,), dispatchers)
    decisions = _Decisions(stays)
    weightings = _weightings(decisions, capacities)[:5]
    tried = [Routing(policy, weights, dispatchers) for weights in weightings for policy in ("rr", "least-conn")]
    return _nearest(decisions, tried, simulate, within=2)
