"""The measurements of warm_start.py: the best known policy of a scenario, and one run of one arm."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from dispatchgym.agents import Checkpoint, Learner, Task
from dispatchgym.agents.neural import LSPI, PPO
from dispatchgym.agents.neural.lspi import environments
from dispatchgym.agents.neural.tally import account
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.selection.warm_starts import default_warm_start, strong_warm_starts
from dispatchgym.analytic import Policy, make_policy
from dispatchgym.envs import NotApplicable, Scenario, replication_seed, simulate
from dispatchgym.envs.trials.seeds import seeds_of

BUDGET, CAP, NEAR = 65_536, 262_144, 1.05
ROLLOUT = 2048
SCORED_AT = sorted({0, *(ROLLOUT * round(2 ** (n / 2)) for n in range(15))})
# All policies meet the same jobs. Each look is the jobs, and how far over the goal a policy may be to get the next.
LOOKS, JOBS_SEED = ((15_000, 1.1), (50_000, 1.03), (200_000, 1.0)), 2024
REFERENCE_SEED = 1000
Line = dict[str, Any]


@dataclass(frozen=True)
class Arm:
    title: str
    plans: bool
    start: str | None  # "default" is the one that `train` gives these agents, and "usual" that of the others

    @property
    def learner(self) -> Learner:
        return LSPI if self.plans else PPO


ARMS = {
    "cold": Arm("No warm start, no planner", False, None),
    "warm": Arm("Warm start, no planner", False, "default"),
    "cold-planner": Arm("No warm start, planner", True, None),
    "warm-planner": Arm("Warm start, planner", True, "default"),
    "usual": Arm("The usual warm start, no planner", False, "usual"),
}


class ReachedError(Exception):
    """Ends a run."""


@cache
def start_of(scenario: Scenario, start: str | None) -> Policy | None:
    prefer = strong_warm_starts(scenario) if start == "default" else ()
    return make_policy(default_warm_start(scenario, prefer=prefer)[0], scenario) if start else None


def cost(scenario: Scenario, policy: Any, jobs: int = LOOKS[-1][0]) -> float:
    return simulate(scenario, policy, jobs=jobs, reps=1, warmup=0, seed=JOBS_SEED, workers=1).costs[0]


def _trained(scenario: Scenario, kind: str, share: float) -> Any:
    learner, start, seen = find_learner(kind), start_of(scenario, "usual"), list[Checkpoint]()
    settings, steps = learner.settings(), round(share * learner.default_steps(scenario))
    learner.learn(
        Task(scenario, start, settings, steps, REFERENCE_SEED, seeds_of(REFERENCE_SEED)["training"], seen.append)
    )
    return learner.rule(scenario, start, settings, seen[-1].weights)


def _paid(scenario: Scenario, policy: Any, plans: bool, seed: int) -> float:
    """What a policy pays per job on the very jobs that a run learns from, which begin at empty queues."""
    job_seed, settings = seeds_of(seed)["training"], (LSPI if plans else PPO).settings()
    parts = [(settings.num_envs, job_seed)]
    if plans:
        parts = [(environments(settings), job_seed), (1, replication_seed(job_seed, settings.num_envs))]
    runs = (
        simulate(scenario, policy, jobs=BUDGET // len(parts) // reps, reps=reps, warmup=0, seed=own, workers=1)
        for reps, own in parts
    )
    return sum(sum(run.costs) / len(run.costs) for run in runs) / len(parts)


def references(scenario: Scenario, seeds: int) -> Line:
    """The costs of the warm starts and of the best known policy, and what that would pay in so many seeds' runs."""
    PPO.assumes.require(scenario, "the network")
    policies = {start: start_of(scenario, start) for start in ("usual", "default")}
    line: Line = {"starts": [policy.name for policy in policies.values() if policy]}
    with suppress(NotApplicable):
        policies["pretrained"] = make_policy("pretrained", scenario)
    with suppress(NotApplicable):
        policies["afterstate"] = _trained(scenario, "afterstate", 0.5)
    if not {"pretrained", "afterstate"} <= policies.keys():
        policies["search"] = _trained(scenario, "search", 0.3)
    costs = {name: cost(scenario, policy) for name, policy in policies.items()}
    name = min(costs, key=costs.__getitem__)
    line |= {"usual": costs["usual"], "default": costs["default"], "best": costs[name], "by": name}
    if seeds:
        line["looks"] = [cost(scenario, policies[name], jobs) for jobs, _ in LOOKS]
        line["paid"] = [[_paid(scenario, policies[name], plans, n) for n in range(seeds)] for plans in (False, True)]
    return line


def _is_near(scenario: Scenario, policy: Any, looks: list[float]) -> bool:
    return all(
        cost(scenario, policy, jobs) <= slack * NEAR * best for (jobs, slack), best in zip(LOOKS, looks, strict=True)
    )


def _learn(scenario: Scenario, arm: Arm, changes: Line, seed: int, steps: int, looks: list[float] | None) -> Line:
    learner, start, line = arm.learner, start_of(scenario, arm.start), Line()
    often = {"stride": ROLLOUT, "checkpoints": steps} if looks else {"checkpoints": 1}
    settings = learner.settings.parse(changes | often | ({} if arm.plans else {"planning": False}))
    due = list(SCORED_AT)

    def score(checkpoint: Checkpoint) -> None:
        policy, told = learner.rule(scenario, start, settings, checkpoint.weights), account(checkpoint)
        used = sum(told["transitions"].values())
        if looks and "steps" not in line and checkpoint.steps >= due[0] and (start or checkpoint.steps):
            due[:] = [at for at in due if at > checkpoint.steps]
            line["used"] = used
            if _is_near(scenario, policy, looks):
                line["steps"] = checkpoint.steps
                if steps > BUDGET:
                    raise ReachedError
        if checkpoint.steps >= steps == BUDGET:
            line.update(cost=cost(scenario, policy), paid=told["learning_cost"], transitions=used)

    with suppress(ReachedError):
        learner.learn(Task(scenario, start, settings, steps, seed, seeds_of(seed)["training"], score))
    return line


def run(scenario: Scenario, arm: str, changes: Line, seed: int, looks: list[float] | None) -> Line:
    """The "cost" after `BUDGET` steps, what was "paid" per job until then, and all the "transitions".

    With the best policy's `looks`, also the "steps" to come near it, if it did, and the transitions "used" by then. The
    learning rate falls over a run, so one that does not get there is followed by a new run of `CAP` steps.
    """
    line = _learn(scenario, ARMS[arm], changes, seed, BUDGET, looks)
    return line | _learn(scenario, ARMS[arm], changes, seed, CAP, looks) if looks and "steps" not in line else line
