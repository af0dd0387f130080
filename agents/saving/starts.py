"""An agent's warm start, built again from what its search once found."""

from collections.abc import Mapping
from typing import Any

from ...analytic.catalogue import load_settled, make_policy
from ...analytic.options import policy_name
from ...analytic.policy import Policy
from ...analytic.saved_searches import TunedPolicy
from ...analytic.unbalancing.released import released_parameters
from ...envs.scenario import Scenario
from ..pretrained.policies import with_parameters


def parameters_of(start: Policy | None) -> dict[str, Any]:
    """What the policy's search found, as plain data; {} if it has no search."""
    return dict(start.parameters) if isinstance(start, TunedPolicy) else {}


def build_start(spec: str, scenario: Scenario, parameters: Mapping[str, Any] | None) -> Policy:
    """The named policy with what `parameters_of` gave for this scenario, with no search.

    With {} it is built as it would be today. With None, as releases 0.1 and 0.2 built it, which stored no parameters.
    """
    scenario = load_settled(scenario)
    if parameters is None:
        parameters = released_parameters(spec, scenario)
    if not parameters:
        return make_policy(spec, scenario)
    if policy_name(spec) == "pretrained":
        return with_parameters(make_policy(spec, scenario, trials=0), scenario, **parameters)
    return make_policy(spec, scenario, **parameters, tuning_jobs=None)


def is_same_model(stored: Mapping[str, Any], scenario: Scenario) -> bool:
    """Whether a stored scenario is this one, apart from its name and from which part of a log is replayed."""
    return _model(stored) == _model(scenario.to_dict())


def _model(data: Mapping[str, Any]) -> dict[str, Any]:
    return {**data, "name": "", "trace": {**data.get("trace", {}), "part": ""}}
