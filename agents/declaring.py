"""A learner may handle both replicas and other servers, but a rule that it has built is for only one of the two."""

from dataclasses import dataclass

from ..analytic.assumptions import MODEL_FREE, ON_REPLICAS, READS_PROMPTS
from ..envs.scenario import Scenario
from ..envs.scenario.features import ALL_EXTRAS, Assumptions

_OTHER_SERVERS = MODEL_FREE.handling(*ALL_EXTRAS)


@dataclass(frozen=True)
class _OrReplicas(Assumptions):
    on_replicas: Assumptions = READS_PROMPTS

    def refusal(self, scenario: Scenario, subject: str = "it") -> str:
        return self.on_replicas.refusal(scenario, subject) if scenario.llm else super().refusal(scenario, subject)

    def misread(self, scenario: Scenario) -> str:
        return self.on_replicas.misread(scenario) if scenario.llm else super().misread(scenario)


def or_replicas(elsewhere: Assumptions, on_replicas: Assumptions = READS_PROMPTS) -> Assumptions:
    """The declaration that is the second on replicas, and the first on any other servers."""
    return _OrReplicas(elsewhere.handled, elsewhere.approximated, elsewhere.tolerated, elsewhere.reasons, on_replicas)


def same_servers(scenario: Scenario) -> Assumptions:
    """The declaration of a part that runs on replicas if the scenario has them, and else on any other servers."""
    return ON_REPLICAS if scenario.llm else _OTHER_SERVERS
