"""The policy to start from when the user names none."""

from collections.abc import Sequence
from contextlib import suppress

from ...analytic.catalogue import find_entry, make_policy
from ...analytic.policy import Policy
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.simulation.simulator import simulate
from ...envs.trials.seeds import WARM_START_SEED
from ...envs.trials.verdicts import standing

AUTO = "auto"
_FALLBACKS = "fpi", "bhulai", "myopic", "sed"  # those with a value function first
_SPREADING = "reckon", "least-request", "jsq-d", "rr"  # these do not send all the jobs that see one view to one server
_TRIAL_JOBS = 20_000


def usual_warm_start(scenario: Scenario) -> str:
    """fpi, or bhulai where sizes are hidden. On replicas myopic, which does better than fpi there."""
    if scenario.llm:
        return "myopic"
    return "bhulai" if scenario.observe in ("counts", "phases") else "fpi"


def strong_warm_starts(scenario: Scenario) -> list[str]:
    """What a network should try before the usual warm start. Each is known from formulas, with no simulation.

    A network learns slowly to keep the queues unequal, and cannot learn what it has sent since a snapshot.
    """
    if scenario.llm or scenario.has_fleet_features:
        return []
    if scenario.dispatcher.refresh:
        return ["reckon"]
    return ["bands", "fpi-sita"] if scenario.trace is None and find_entry("bands").runs_unnamed(scenario) else []


def _best_of_spreading(scenario: Scenario, first: str, built: dict[str, Policy]) -> str:
    """A greedy policy herds on old or partial news, so it must win a short run against those that do not."""
    scores = {}
    for name in (first, *_SPREADING):
        with suppress(NotApplicable):
            policy = built[name] = built.get(name) or make_policy(name, scenario)
            result = simulate(scenario.for_fitting(), policy, jobs=_TRIAL_JOBS, reps=2, seed=WARM_START_SEED, workers=1)
            scores[name] = standing(result)
    return min(scores, key=scores.__getitem__, default=first)


def default_warm_start(
    scenario: Scenario, with_values: bool = False, built: dict[str, Policy] | None = None, prefer: Sequence[str] = ()
) -> tuple[str, str]:
    """The first policy that applies, and why the usual one does not; the reason is "" if it does.

    On a stale view, or with several dispatchers, a policy that spreads the jobs takes its place if it costs less in a
    short run. `with_values` passes over policies that have no value function. `built` receives those that it builds.
    The first of `prefer` that applies goes before all that.
    """
    built = {} if built is None else built
    for name in prefer:
        with suppress(NotApplicable):
            built[name] = make_policy(name, scenario)
            return name, ""
    refusals: list[str] = []
    flaw = "there are several dispatchers" if scenario.dispatcher.count > 1 else ""
    flaw = "the view is stale" if scenario.dispatcher.refresh else flaw
    for name in dict.fromkeys((usual_warm_start(scenario), *(["lmetric"] if scenario.llm else _FALLBACKS))):
        try:
            built[name] = make_policy(name, scenario)
            if built[name].values is not None or not with_values:
                if flaw and not with_values and (best := _best_of_spreading(scenario, name, built)) != name:
                    return best, f"{flaw}, and {name} cost more in a short run"
                return name, refusals[0] if refusals else ""
        except NotApplicable as error:
            refusals.append(str(error))
    if scenario.llm:
        raise NotApplicable(refusals[0])
    raise NotApplicable(f"{refusals[0]}; none of {', '.join(_FALLBACKS)} can take its place")
