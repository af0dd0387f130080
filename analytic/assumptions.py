"""The declarations that several families start from. To let a policy handle a new feature, add it at that policy."""

import numpy as np

from ..envs.compiler.structs import Floats
from ..envs.scenario import Scenario
from ..envs.scenario.features import ALL_EXTRAS, BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL, Assumptions

SEES_SIZES = FIRST_RELEASE.without("counts", "phases", "nothing", why="it needs to see sizes")
SPLITS_BY_SIZE = SEES_SIZES.without("own law", why="it splits jobs by size")

# Rules with no model of the servers, the arrivals or the view, which therefore mean the same under any of them.
MODEL_FREE = FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *FLEET)
READS_COUNTS = MODEL_FREE.without("nothing", why="it needs to see counts")
READS_SIZES = MODEL_FREE.without("counts", "phases", "nothing", why="it needs to see sizes")

# Value functions of backlogs treat a trace as Poisson arrivals, and an estimate as the size.
MODELLED = "trace", "estimate"
FORMULAS = FIRST_RELEASE.approximating("trace")  # of a solver that declares nothing


class OnReplicas(Assumptions):
    """The declaration of a method that reads what only replicas of a language model show, and refuses other servers."""

    def refusal(self, scenario: Scenario, subject: str = "it") -> str:
        if scenario.llm or MODEL_FREE.handling(*ALL_EXTRAS).refusal(scenario):  # the latter has an unknown feature
            return super().refusal(scenario, subject)
        return f"{subject} routes to replicas of a language model, and the scenario has none; use jsq or myopic"

    def misread(self, scenario: Scenario) -> str:
        return super().misread(scenario) if scenario.llm else "servers that are not replicas of a language model"


# Rules for replicas with no model of them. Nothing else can come with replicas.
ON_REPLICAS = OnReplicas().handling(
    *("llm", "counts", "nothing", "trace", "ties", "batches", "any law", "any cost", "limit", "job fees", "stale"),
    *("mixed extras", "dispatchers", "hold", "server spells", "fails", *NOT_POISSON),
)
READS_PROMPTS = ON_REPLICAS.without("counts", "nothing", why="it needs to see the prompts")


def stable_rates(scenario: Scenario) -> Floats:
    """The rate of jobs below which each server's queue is stable: its capacity, over the share that does not fail.

    It is infinite where a limit, a hold or the jobs' patience keeps the queue short.
    """
    if scenario.dispatcher.hold or scenario.jobs.patience:
        return np.full(scenario.k, np.inf)
    staying = np.array([0.0 if server.limit else 1 - server.mean_fails for server in scenario.fleet])
    return np.asarray(np.divide(scenario.capacities, staying, out=np.full(scenario.k, np.inf), where=staying > 0))


def share_loads(scenario: Scenario, shares: Floats) -> Floats:
    """The load of each server that gets these shares of the jobs; 0 where its queue cannot grow without end."""
    return scenario.rate * shares / stable_rates(scenario)
