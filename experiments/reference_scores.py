"""The returns between which Minari normalises a score: (return - `ref_min_score`) / (`ref_max_score` - that)."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from ..analytic import Policy
from ..envs import Scenario, replication_seed
from ..envs.gym.asking import CANNOT_ARRANGE, warn_caller
from ..envs.gym.replications import Replications
from ..envs.trials.seeds import REFERENCE_SEED
from .comparison import applicable_policies

RANDOM = "rnd"
EXPERTS = "pretrained", "fpi", "bhulai", "myopic", "lwl", "sed", "least-request", "wrr", "rr"  # none needs tuning
_WORK = 2_000_000  # jobs × servers, for each policy
_MOST_EPISODES, _SCREENED_JOBS = 1000, 10_000


def _mean_return(replications: Replications, jobs: int, policy: Policy) -> float:
    """Over the first `jobs` of an episode in each replication."""
    replications.reset([replication_seed(REFERENCE_SEED, n) for n in range(replications.count)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", CANNOT_ARRANGE)  # nor can an agent that is scored in the environment
        returns = sum(replications.step(replications.choose(policy))[1] for _ in range(jobs))
    return float(np.mean(returns))


def reference_scores(scenario: Scenario, episode_length: int | None) -> dict[str, Any]:
    """Minari's metadata on the mean returns of a random split and of an expert, with the two policies' names.

    It is empty, with a warning, if no expert beats the split. Of a trace with a `split`, the policies are built for the
    early part, and play the held-out part.
    """
    scored = scenario.for_scoring()
    length = Replications(scored, 1, episode_length).episode_length
    episodes = min(max(_WORK // (length * scenario.k), 1), _MOST_EPISODES)
    replications = Replications(scored, episodes, episode_length, track_jobs=True)
    policies = applicable_policies(scenario, [RANDOM, *EXPERTS])
    if len(policies) > 1 and policies[0].name == RANDOM:
        expert = max(policies[1:], key=partial(_mean_return, replications, min(length, _SCREENED_JOBS)))
        low, high = (_mean_return(replications, length, policy) for policy in (policies[0], expert))
        if -math.inf < low < high and not math.isclose(low, high):
            names = {"ref_min_policy": RANDOM, "ref_max_policy": expert.name}
            return {"ref_min_score": low, "ref_max_score": high, "num_episodes_average_score": episodes} | names
    warn_caller(
        f"the dataset has no reference scores, since no policy beats a random split of {scenario.name} in episodes "
        f"of {length:,} jobs; record longer episodes, or compare the returns as they are"
    )
    return {}
