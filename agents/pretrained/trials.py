"""Short runs on which nearly equal rules can be told apart.

All rules meet the same jobs. The sizes and the gaps are shuffled quantiles, so each run has its share of large jobs.
The run is a circle: it warms up on its own last jobs, so it ends as it began unless the rule lets work pile up.
Such work is charged for the time that it would take to drain.
The warm-up starts with jobs in service, since in a large fleet some of those outlast a whole run.
Some runs start with a surge of work, or with a job too rare for the quantiles. Without those, a rule could learn to
waste capacity in the rare states that decide its mean cost.

`replay` is a small FCFS simulator beside the engine, and `Trial` draws its own jobs. They stay for one reason: agents
of release 0.2 name `pretrained` as their start and hold nothing of its search, which must therefore find what it
found then, to the last bit. The shipped weights come from the same runs. Nothing else may use them.
"""

import numpy as np

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from ...envs.trials.relaxation import relaxation_bound
from .profile import LOG_ODDS, Profile, quantiles
from .rule import Pricing, cheapest

_RAREST, _SURGES, _MOST_HUGE = 1e-7, 0.35, 0.75


@jit
def replay(rule: Pricing, speeds: Floats, gaps: Floats, sizes: Floats, backlog: Floats) -> float:
    """The total wait, or sojourn if the rule counts that, of these jobs at FCFS servers. It moves `backlog` on."""
    total = 0.0
    for job in range(len(sizes)):
        for server in range(len(speeds)):
            backlog[server] = max(backlog[server] - gaps[job], 0.0)
        server = cheapest(rule, backlog, sizes[job])
        service = sizes[job] / speeds[server]
        total += backlog[server] + rule.prices.sojourn * service
        backlog[server] += service
    return total


class Trial:
    """One circle of `jobs` jobs, by default `trial_length`."""

    def __init__(self, scenario: Scenario, profile: Profile, rng: np.random.Generator, jobs: int = 0) -> None:
        jobs, slack = jobs or trial_length(profile), 1 - scenario.load
        shares = np.clip((np.arange(jobs) + rng.random()) / jobs, _RAREST, 1 - _RAREST)
        if scenario.size.atoms() is None:
            sizes = np.interp(np.log(shares / (1 - shares)), LOG_ODDS, quantiles(scenario.size))
        else:
            sizes = scenario.size.quantile(shares)
        self.speeds = np.array([server.speed for server in scenario.fleet])
        self.sizes = rng.permutation(sizes)
        self.gaps = rng.permutation(-np.log(shares)) / scenario.rate * max(sizes.mean() / scenario.size.mean, 1)
        queued = profile.residual * profile.crowding / (slack * scenario.capacity)  # about the mean wait
        self.surge = min(6 * queued, slack * self.gaps.sum() / 3) * rng.random() * (rng.random() < _SURGES)
        self.usual_work = queued + profile.residual * scenario.load * profile.mean_size / profile.mean_speed
        self.draining = scenario.rate / (2 * slack)  # times w²: the sum of the pooled work that jobs meet as w drains
        self.sizes[0] = max(self.sizes[0], _huge_size(profile, jobs, rng) * profile.mean_size)
        in_service = rng.choice(profile.sizes, profile.k, p=profile.work) * profile.mean_size / self.speeds
        left = np.maximum(1 - rng.random(profile.k) / scenario.load, 0)
        self.start = np.minimum(in_service * left, self.gaps.sum())

    def cost(self, rule: Pricing) -> float:
        """The mean cost of a job under a rule, in the rule's unit of time."""
        backlog, jobs = self.start.copy(), len(self.sizes)
        replay(rule, self.speeds, self.gaps[-jobs // 5 :], self.sizes[-jobs // 5 :], backlog)
        first = backlog @ self.speeds / self.speeds.sum()
        backlog += self.surge
        total = replay(rule, self.speeds, self.gaps, self.sizes, backlog)
        last = backlog @ self.speeds / self.speeds.sum()
        left_over = self.draining * max(last**2 - first**2, 0) / (jobs * self.usual_work)
        return float(total / jobs * (1 + left_over) * rule.prices.per_time)

    def log_cost(self, rule: Pricing) -> float:
        """The log of `cost`, kept finite where no job waits."""
        return float(np.log(self.cost(rule) + 1e-4))


def _huge_size(profile: Profile, jobs: int, rng: np.random.Generator) -> float:
    """A size that a trial would miss, or 0. Such jobs come as often as they matter, which is by their square."""
    rarity = np.cumsum((profile.work / profile.sizes)[::-1])[::-1]
    squares = profile.work * profile.sizes * (rarity < 1 / jobs) / (2 * profile.residual)
    if rng.random() >= min(squares.sum(), _MOST_HUGE):
        return 0.0
    drained_in_time = jobs * min(1 - profile.load, profile.speeds[0] / profile.k) / 1.5
    return float(min(rng.choice(profile.sizes, p=squares / squares.sum()), drained_in_time))


def trial_length(profile: Profile) -> int:
    """The length of a trial: several times what the queues take to forget, within what is affordable."""
    relaxation = profile.residual * (relaxation_bound(2, profile.load) + 3 * profile.k)
    waits = 0 if profile.sojourn else 300 / profile.crowding  # enough jobs for some hundreds to wait
    return int(np.clip(max(8 * relaxation, waits), 4_000, 24_000 if profile.k <= 8 else 14_000))
