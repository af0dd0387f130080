"""What `myopic`, `fpi`, `rnd` and `lwl` mean on replicas of a language model, and the name `myopic-sita`."""

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from ...envs.scenario.features import NOT_POISSON
from ..assumptions import ON_REPLICAS, READS_PROMPTS
from ..catalogue import register, register_on_replicas
from ..mg1.best_static import given_shares
from ..mg1.static import RandomBatches, RandomSplit, Split
from ..policy import Policy
from ..saved_searches import TunedPolicy
from ..short_tuning import Jobs, Weight, tune_weights
from .queue import ReplicaQueue, replica_queues
from .sorting import SortingGreedy, fleet_places, work_quantiles
from .split import MOST_LOAD, best_shares, counts_by_kind, kept_by_kind
from .values import LeastPrefill, ReplicaGreedy, replica_values

_LINEAR = READS_PROMPTS.without(
    "any cost", why="the value function of a replica needs a linear cost", cure="use lmetric, or dynamo:tuned=true"
)
_MYOPIC = _LINEAR.without("job fees").approximating("stale", "dispatchers", "hold", "limit", "server spells", "fails")
_FPI = _MYOPIC.approximating("trace", "ties", "batches", *NOT_POISSON)
_STARTS = {"length_weight": (1 / 256, 1, 4), "prefill_weight": (1 / 256, 4)}  # the first pair is about `myopic`
_TUNING_JOBS = 20_000


def _shares(scenario: Scenario, queues: ReplicaQueue, split: Split) -> Floats:
    return best_shares(scenario, queues) if split is None else given_shares(split, scenario.k)


@register_on_replicas("lwl", READS_PROMPTS)
def least_prefill(scenario: Scenario) -> Policy:
    """The replica with the least prefill time in flight."""
    return Policy(LeastPrefill())


@register_on_replicas("rnd", ON_REPLICAS)
def random_replica(scenario: Scenario, *, split: Split = None, batches: str = "split") -> Policy:
    """A random split; by default the best for the idealised replicas."""
    shares = _shares(scenario, replica_queues(scenario), split)
    whole = batches == "whole" and scenario.batch is not None and not scenario.dispatcher.queues
    rule = (RandomBatches if whole else RandomSplit)(cumulative=np.cumsum(shares))
    unused = {"batches": "the requests come to the rule one by one"} if batches == "whole" and not whole else {}
    return Policy(rule, details={"split": shares.tolist()}, unused=unused)


@register_on_replicas("myopic", _MYOPIC)
def replica_myopic(scenario: Scenario) -> Policy:
    """The replica at which the request adds the least cost, if no more were to come."""
    queues = replica_queues(scenario)
    values = replica_values(scenario, queues, best_shares(scenario, queues), np.zeros(scenario.k))
    return Policy(ReplicaGreedy(values=values, costs=np.zeros(scenario.k)), values)


@register(
    "myopic-sita",
    "classic",
    "myopic on replicas, with a preference for the one that suits the prompt's length, and for hits",
    assumes=_MYOPIC,
    default_where=lambda scenario: scenario.llm,
)
def myopic_sita(
    scenario: Scenario, *, length_weight: Weight = None, prefill_weight: Weight = None, tuning_jobs: Jobs = None
) -> Policy:
    """The policy `myopic-sita`: the least of `myopic`'s time + aL(x - q)² + bp.

    Here q is the share of the work that shorter prompts bring, and x the replica's place in the fleet, from 0 to 1 by
    capacity. So each replica mostly gets one interval of lengths, as in size-interval task assignment. L is the mean
    time of a lone request, and p the prefill time given the hit, whose price stands for the delay to later requests.

    Args:
        scenario: The scenario to build it for. It must have replicas, and show sizes.
        length_weight: a. By default it is tuned by simulation, on the early part of a split log.
        prefill_weight: b, which by default is tuned too. With both at 0 the policy is `myopic`.
        tuning_jobs: The requests on which each candidate is tried; by default up to 20,000.

    Returns:
        The policy, with the two weights in its `details`.
    """
    queues = replica_queues(scenario)
    values = replica_values(scenario, queues, best_shares(scenario, queues), np.zeros(scenario.k))
    lone_time = float(np.average(queues.mean_time(0.0), weights=counts_by_kind(scenario)))
    slope, places, lengths = abs(values.slope) * values.mean_weight, fleet_places(scenario), work_quantiles(scenario)

    def rule(length_weight: float, prefill_weight: float) -> SortingGreedy:
        return SortingGreedy(
            values=values.fork(),
            places=places,
            lengths=lengths,
            length_price=slope * length_weight * lone_time,
            prefill_price=slope * prefill_weight,
            costs=np.zeros(scenario.k),
        )

    options = {"length_weight": length_weight, "prefill_weight": prefill_weight}
    given = {key: weight for key, weight in options.items() if weight is not None}
    weights = tune_weights("myopic-sita", scenario, rule, _STARTS, given, tuning_jobs or _TUNING_JOBS)
    unused = {"tuning_jobs": "nothing is tuned"} if given == options else {}
    return TunedPolicy(rule(**weights), details=weights, unused=unused, parameters=weights)


@register_on_replicas("fpi", _FPI)
def replica_fpi(scenario: Scenario, *, split: Split = None, exact: int = 0, batches: str = "split") -> Policy:
    """One step of policy iteration from a random split among the idealised replicas."""
    queues, counts = replica_queues(scenario), counts_by_kind(scenario)
    shares = _shares(scenario, queues, split)
    staying = np.repeat(kept_by_kind(scenario), counts) * shares
    rates = np.multiply(scenario.rate, staying, out=np.zeros(scenario.k), where=staying > 0)
    most = np.repeat(MOST_LOAD / (queues.prefill + queues.decode), counts)
    values = replica_values(scenario, queues, shares, np.minimum(rates, most))
    asked = {"exact": exact > 0, "batches": batches == "whole"}
    return Policy(
        ReplicaGreedy(values=values, costs=np.zeros(scenario.k)),
        values,
        details={"split": shares.tolist()},
        approximates=f"a load above {MOST_LOAD} with no hits" if (rates > most).any() else "",
        unused=dict.fromkeys(filter(asked.__getitem__, asked), "a batch is not planned at replicas"),
    )
