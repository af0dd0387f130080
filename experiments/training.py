"""Train an agent, select it on validation jobs, score it on test jobs, and chart it for TensorBoard."""

import math
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from ..agents import ppo
from ..agents.agent import Agent
from ..agents.inputs import make_inputs
from ..analytic import Policy, make_policy
from ..analytic.catalogue import catalogue
from ..envs import Result, Scenario, replication_seed, simulate
from ..envs.errors import check_count
from .comparison import applicable_policies, rows

CHECKPOINTS, VALIDATION_JOBS, TEST_JOBS = 12, 40_000, 200_000


def train(
    scenario: Scenario, out: Path, warm_start: str | None, steps: int, seed: int, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Each new best checkpoint is saved at once, so Ctrl-C keeps it. The untrained agent is a candidate."""
    check_count("steps", steps, least=0)
    check_count("seed", seed, least=0, most=2**32 - 1)
    seeds = {use: seed + (n << 128) for n, use in enumerate(("training", "validation", "test"), 1)}
    fitting = scenario.for_fitting()
    inputs = make_inputs(scenario, warm_start)
    names = [name for name, entry in catalogue().items() if entry.kind == "classic" or name in ("fpi", "fpi-sita")]
    baselines = {policy.name: policy for policy in applicable_policies(scenario, names)}
    if warm_start:
        baselines[warm_start] = make_policy(warm_start, scenario)

    def validate(policy: Policy) -> Result:
        return simulate(fitting, policy, jobs=VALIDATION_JOBS, seed=seeds["validation"])

    levels = {name: validate(policy).cost for name, policy in baselines.items()}
    tried: list[tuple[float, int, Agent]] = []
    done = 0
    facts = {"agent": "ppo", "seed": seed, "seeds": {use: str(n) for use, n in seeds.items()}, "settings": ppo.SETTINGS}
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(SummaryWriter(str(out / "tensorboard" / re.sub(r"[^\w.=-]", "_", name))))
            for name in ["ppo", *levels]
        }

        def watch(step: int, agent: Agent) -> None:
            nonlocal done
            progress((step - done) / max(steps, 1))
            done = step
            if tried and (step == tried[-1][1] or (step < steps and step - tried[-1][1] < steps / CHECKPOINTS)):
                return
            result = validate(agent.policy(scenario, inputs=inputs))
            score = sum(result.costs) if result.stable else math.inf
            if not tried or score < min(tried)[0]:
                agent.save(out, scenario, steps=step, **facts)
            tried.append((score, step, agent))
            for name, cost in {"ppo": result.cost, **levels}.items():
                if cost is not None:
                    writers[name].add_scalar("cost/validation", cost, step)
                    writers[name].flush()

        with suppress(KeyboardInterrupt):
            job_seeds = [replication_seed(seeds["training"], lane) for lane in range(ppo.NUM_ENVS)]
            ppo.learn(fitting, warm_start, steps, seed, job_seeds, watch)
    if not tried:
        raise KeyboardInterrupt
    _, selected_step, selected = min(tried)
    agents = [agent.policy(scenario, name, inputs) for name, agent in (("ppo", selected), ("ppo-last", tried[-1][2]))]
    scored = [*baselines.values(), *agents]
    held_out = scenario.for_scoring()
    results = {p.name: simulate(held_out, p, jobs=TEST_JOBS, seed=seeds["test"]) for p in scored}
    reference = warm_start or ("lwl" if "lwl" in results else "jsq")
    report = {"trained_steps": done, "reference": reference, "results": rows(list(results.items()), results[reference])}
    selected.save(out, scenario, steps=selected_step, **facts, **report)
    return {"steps": selected_step, **report}
