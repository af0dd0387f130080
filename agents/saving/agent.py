"""A trained agent of any kind: its policy, its warm start and its folder. None of them needs torch."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...analytic.catalogue import is_policy_name, load_settled, make_policy
from ...analytic.options import policy_name
from ...analytic.policy import Policy
from ...analytic.saved_searches import TunedPolicy
from ...analytic.unbalancing.released import released_parameters
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.loading import ScenarioLike, load_scenario
from ...envs.scenario.records import read_record
from ...envs.simulation.simulator import PolicyLike
from ..learner import Learner, Settings, Weights
from ..pretrained.policies import with_parameters
from .arrays import read_arrays, write_with_arrays
from .kinds import find_learner, is_built_in

RECORD = "agent.json"
UNTRAINED = "untrained: the agent is only its start, the checkpoint at step 0"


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


@dataclass(frozen=True)
class Agent:
    """What a learner has learned, apart from any one scenario.

    Args:
        warm_start: The name of the policy that it corrects, or None.
        weights: Those of a checkpoint.
        learner: Its kind; by default PPO.
        settings: Its hyperparameters; by default the learner's own.
    """

    warm_start: str | None
    weights: Weights
    learner: Learner | None = None
    settings: Settings | None = None

    def _kind(self) -> tuple[Learner, Settings]:
        learner = self.learner or find_learner("ppo")
        return learner, self.settings or learner.settings()

    def policy(self, scenario: ScenarioLike, name: str = "", inputs: object = None) -> Policy:
        """Build the agent's policy for a scenario.

        Args:
            scenario: A `Scenario`, a TOML file, a built-in name or plain data.
            name: What results call it; by default its learner's name.
            inputs: The warm start, if it is already built.

        Returns:
            A policy that `simulate` takes.
        """
        (learner, settings), scenario = self._kind(), load_scenario(scenario)
        start = inputs if isinstance(inputs, Policy) else None
        if self.warm_start and start is None:
            start = make_policy(self.warm_start, scenario)
        built = learner.rule(scenario, start, settings, self.weights)
        rule = getattr(built, "rule", built)
        name = name or learner.name
        return Policy(rule, name=name, k=scenario.k, observe=scenario.observe, assumes=learner.assumes)  # type: ignore[arg-type]

    def save(
        self,
        folder: str | os.PathLike[str],
        scenario: ScenarioLike,
        *,
        start_parameters: Mapping[str, object] | None = None,
        **facts: object,
    ) -> None:
        """Write a folder that `load_agent` and `bench --policy` open.

        Args:
            folder: Receives agent.json and the weights, as safetensors.
            scenario: The scenario that it learned on.
            start_parameters: What the warm start's search found. By default the start is built to learn that.
            **facts: More entries for agent.json, as plain data.
        """
        (learner, settings), scenario = self._kind(), load_scenario(scenario)
        kind = {"learner": learner.name, "settings": settings.model_dump(mode="json")}
        if self.learner is None:
            kind = {}
        if start_parameters is None and self.warm_start:
            with suppress(InputError):  # the start may be registered only where the agent is loaded
                start_parameters = parameters_of(make_policy(self.warm_start, scenario))
        facts |= {"warm_start": self.warm_start, "start_parameters": dict(start_parameters or {})}
        facts |= {"servers": scenario.k, "observe": scenario.observe}
        if scenario.llm:
            facts["replicas"] = True
        write_with_arrays(Path(folder) / RECORD, "agent", "weights", scenario, self.weights, facts | kind)


def selected_step(policy: object) -> object:
    """The steps that a loaded agent had learned from, so 0 if it is untrained; None for any other policy."""
    return policy.details.get("steps") if isinstance(policy, Policy) else None


def _names_a_function(data: object) -> bool:
    if isinstance(data, dict):
        return "function" in data or "joint" in data or any(map(_names_a_function, data.values()))
    return isinstance(data, list) and any(map(_names_a_function, data))


def _stored_start(path: Path, record: Mapping[str, Any], scenario: Scenario) -> Policy | None:
    """The warm start as it was in training. For another scenario its search runs again."""
    if not record["warm_start"]:
        return None
    parameters = record.get("start_parameters")  # releases 0.1 and 0.2 stored none
    if parameters is None:
        return build_start(record["warm_start"], scenario, None)
    try:
        if not isinstance(parameters, dict):
            raise TypeError("they are no table")
        if parameters and is_same_model(record["scenario"], scenario):
            return build_start(record["warm_start"], scenario, parameters)
    except NotApplicable:
        raise
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the agent is damaged: start_parameters: {error}; copy it again") from None
    return make_policy(record["warm_start"], scenario)


def load_agent(
    folder: str | os.PathLike[str], scenario: ScenarioLike | None = None, *, learner: Learner | None = None
) -> Policy:
    """Open a saved agent. A stored file holds no pickle, and never says what code to run.

    Args:
        folder: As `train` or `Agent.save` wrote it.
        scenario: By default its own; another needs as many servers, and a tuned warm start is tuned again for it.
            It is needed if the agent was trained on a cost function of your own.
        learner: Needed for an agent of your own kind.

    Returns:
        Its policy, whose `details["steps"]` is the selected checkpoint.

    Example:
        The agent waits less than a random split, whose mean wait is 4.

        >>> from dispatchgym.agents import load_agent
        >>> from dispatchgym.envs import simulate
        >>> from dispatchgym.experiments.training import train
        >>> report = train(
        ...     "two-servers", "runs/mine", agent="afterstate", warm_start="fpi",
        ...     steps=20_000, validation_jobs=2000, score=False,
        ... )
        >>> simulate("two-servers", load_agent("runs/mine"), jobs=20_000).cost < 4
        True
    """
    path = Path(folder)
    record = read_record(path / RECORD, "agent")
    kind = str(record.get("learner", "ppo"))
    if learner is None and not is_built_in(kind):
        raise InputError(
            f"{path} holds an agent of kind {kind!r:.80}, which is not built in; "
            "open it with load_agent(folder, scenario, learner=YOURS), in a FILE.py:FUNCTION policy for bench"
        )
    learner = learner or find_learner(kind)
    try:
        settings = learner.settings.parse(record["settings"] if "learner" in record else {}, "settings")
        if not isinstance(record["warm_start"], str | None):
            raise TypeError("warm_start is not a policy's name")
        agent = Agent(record["warm_start"], read_arrays(path, "weights", record), learner, settings)
        shape = record["servers"], record["observe"]
        source = record["scenario"] if scenario is None else scenario
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the agent is damaged: {error}") from None
    if scenario is None and _names_a_function(source):
        raise InputError(
            f"{path} was trained on a cost function of your own, which a file cannot hold; "
            "pass the scenario too: load_agent(folder, scenario)"
        )
    scenario = load_scenario(source)
    if shape != (scenario.k, scenario.observe):
        raise NotApplicable(
            f'{path} was trained on {shape[0]} servers with observe = "{shape[1]}", unlike {scenario.name}'
        )
    if bool(record.get("replicas")) != scenario.llm:
        then = "other servers than replicas" if scenario.llm else "replicas"
        raise NotApplicable(f"{path} was trained on {then} of a language model, unlike {scenario.name}")
    try:
        start = _stored_start(path, record, scenario)
        return replace(agent.policy(scenario, str(folder), start), details={"steps": record.get("steps")})
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: the agent is damaged: {error}") from None


def is_folder(spec: str, seen_from: str | os.PathLike[str] = "") -> bool:
    """Whether `spec` means an agent's folder, relative to the folder `seen_from`.

    A policy's name wins over a folder of that name, if it is written as `list` shows it.
    """
    name = spec.partition(":")[0]
    is_path = os.sep in name or os.path.isdir(os.path.join(seen_from, spec))
    return is_path and not (name == name.strip().lower() and is_policy_name(name))


def policy_from(spec: str | os.PathLike[str] | PolicyLike, scenario: Scenario) -> PolicyLike:
    """The policy that `spec` means in this scenario. A `Path` to a folder is an agent, whatever its name."""
    if not isinstance(spec, str | os.PathLike):
        return spec
    text = os.fspath(spec)
    if is_folder(text) or (not isinstance(spec, str) and os.path.isdir(text)):
        return load_agent(text, scenario)
    return make_policy(text, scenario)
