"""What is tried: each setting of the proxy, with its weights and its hold, and each named policy as it comes."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...analytic import make_policy
from ...analytic.catalogue import catalogue, find_entry, is_policy_name
from ...analytic.options import policy_name, read_options
from ...envs import NotApplicable, Scenario, Server
from ..comparison import applicable_policies
from .calibration import Calibration
from .recipes import Setting, round_robin, settings, whole_weights
from .replay import with_hold
from .rivals import Rival, todays_rival

_WEIGHTS_SHOWN = 8  # servers, up to which a name spells the weights out
_FEWER_SLOTS, _MOST_FEWER, _KEPT_CAPACITY = [2**power for power in range(10)], 3, 0.85


def current_rival(fit: Calibration, proxy: str | None) -> Rival:
    """Today's policy, with the weights and the hold that the log shows."""
    scenario, setting = fit.scenario, _todays_setting(fit, proxy)
    if setting is None:
        rival = todays_rival(scenario, fit.today)
    else:
        rival = todays_rival(scenario, spec_of(setting, scenario))
        if setting.policy == "wrr":  # Envoy's has another order, but setting it again would change nothing
            setting = round_robin(setting.weights, setting.hold, proxy)
        rival = replace(rival, setting=setting)
    name = _name(setting, scenario) if setting and setting.proxies else _with_hold(rival.spec, rival.hold)
    rival = replace(rival, name=name)
    with suppress(NotApplicable):  # it then runs on the stale view that the user described
        rival = rival.as_deployed(scenario)
    return rival


def _todays_setting(fit: Calibration, proxy: str | None) -> Setting | None:
    """None for an agent. A proxy does not know the servers' speeds, so weights that nothing states are equal."""
    if not is_policy_name(fit.today):
        return None
    scenario, name = fit.scenario, policy_name(fit.today)
    options = read_options(fit.today, {}, find_entry(name).options)
    stated, hold = options.pop("weights", None), scenario.dispatcher.hold
    weights = _whole(stated) if isinstance(stated, tuple) else fit.weights or (1,) * scenario.k
    if weights is None or len(weights) != scenario.k:
        return None
    written = ",".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}" for key, value in options.items()
    )
    setting = Setting(f"{name}:{written}" if written else name, weights, hold)
    if setting.policy == "least-conn" and proxy == "haproxy":
        return replace(setting, policy="least-conn:like=haproxy")
    if setting.policy == "rr" and setting.weighted:
        return Setting("rr", (1,) * scenario.k, hold)
    return setting if replace(setting, hold=None).proxies else None


def setting_before(fit: Calibration, today: Rival) -> Setting:
    """What a recipe starts from. Today's weights and hold must be undone even if its policy is no known setting."""
    return today.setting or Setting(today.spec, fit.weights or (1,) * fit.scenario.k, today.hold)


def _whole(weights: tuple[float, ...]) -> tuple[int, ...] | None:
    return tuple(map(int, weights)) if all(float(weight).is_integer() for weight in weights) else None


def spec_of(setting: Setting, scenario: Scenario) -> str:
    """What `bench --policy` takes for a setting: the bare name, where that means the same."""
    return setting.policy if not setting.weighted and np.ptp(scenario.capacities) == 0 else setting.spec


def _name(setting: Setting, scenario: Scenario, today: Setting | None = None) -> str:
    name = "wrr" if setting.policy == "least-request:bias=0" else policy_name(setting.policy)
    if setting.weighted and scenario.k <= _WEIGHTS_SHOWN:
        name += f" with weights {'/'.join(map(str, setting.weights))}"
    elif setting.weighted:
        name += " with weights" if today is None or today.weights == setting.weights else " with new weights"
    elif spec_of(setting, scenario) != setting.policy or (today is not None and today.weighted):
        name += " with equal weights" if name in ("least-conn", "least-request") else ""
    return _with_hold(name, setting.hold)


def _with_hold(name: str, hold: int | None) -> str:
    return name if hold is None else f"{name} {'and' if ' with ' in name else 'with'} hold {hold}"


def round_trip(fit: Calibration) -> float:
    """The part of the fit's delay that lies between the proxy and a server, and not before the job is sent."""
    routes = fit.scenario.workload.routes
    return max(fit.delay - float(routes.outside.mean()), 0.0) if routes else 0.0


def holds_to_try(fit: Calibration) -> list[int]:
    """Holds that fill a server's slots, leave a few jobs waiting there, or spare it some contention.

    Just above the slots, a round trip can leave a server idle in a way that the model does not have. So a hold there
    is at least the slots and two round trips' worth of jobs.
    """
    scenario, holds = fit.scenario, set()
    dispatchers, most = scenario.dispatcher.count, max(server.slots for server in scenario.servers)
    for server in scenario.servers:
        holds |= {server.slots, math.ceil(server.slots / dispatchers)}
        enough = [n for n in _FEWER_SLOTS if n < server.slots and _keeps_capacity(server, n)]
        holds |= {math.ceil(slots / dispatchers) for slots in enough[:_MOST_FEWER]}
    covered = most * (1 + 2 * round_trip(fit) / float(scenario.service_means.min()))
    spare = math.ceil(max(covered, most + 1) / dispatchers)
    holds = {hold for hold in holds if hold * dispatchers <= most or hold >= spare} | {spare}
    return sorted(holds, reverse=True)


def _keeps_capacity(server: Server, slots: int) -> bool:
    return server.replace(slots=slots).parallelism >= _KEPT_CAPACITY * server.parallelism


def stock_rivals(fit: Calibration, today: Rival, proxy: str | None, new_holds: bool) -> list[Rival]:
    """Each setting that `proxy`, or else some proxy, does just as it is scored. Those that change least come first.

    But equal servers have no use for today's weights, so there equal weights come first.
    """
    scenario, equal = fit.scenario, (1,) * fit.scenario.k
    weights = setting_before(fit, today).weights
    holds = [today.hold, None, *(holds_to_try(fit) if new_holds else ())]
    by_capacity = whole_weights(scenario.capacities)
    found = settings([weights, equal, by_capacity], holds, proxy)
    plainest = equal if by_capacity == equal else weights
    found.sort(key=lambda setting: (setting.hold != today.hold, setting.weights != plainest))
    scenarios = {hold: with_hold(scenario, hold) for hold in {setting.hold for setting in found}}
    rivals, names = [], {today.name}
    for setting in found:
        if setting == today.setting:
            continue
        name, spec = _name(setting, scenario, setting_before(fit, today)), spec_of(setting, scenario)
        if name in names:  # two proxies mean different things by it
            name += f" ({'/'.join(setting.proxies)})"
        with suppress(NotApplicable):
            policy = make_policy(spec, scenarios[setting.hold])
            rivals.append(Rival(name, spec, policy, setting.hold, setting))
            names.add(name)
    return rivals


def named_rivals(scenario: Scenario, taken: list[Rival], offered: bool) -> Iterator[Rival]:
    """The named policies that apply under today's hold and are not `taken`, but for the kind "best possible".

    A policy that reads what the dispatcher cannot see refuses the scenario by itself.
    """
    hold = scenario.dispatcher.hold
    specs, shown = {rival.spec for rival in taken if rival.hold == hold}, {rival.name for rival in taken}
    specs.add("aperture")  # its gain needs every dispatcher to know its number, which no advised proxy can be told
    entries = [entry for entry in catalogue().values() if entry.kind != "best possible" and entry.name not in specs]
    for policy in applicable_policies(scenario, [entry.name for entry in entries if entry.runs_unnamed(scenario)]):
        by_capacity = np.ptp(scenario.capacities) > 0 and "weights" in find_entry(policy.name).options
        name = _with_hold(f"{policy.name} with exact weights" if by_capacity else policy.name, hold)
        if name in shown:
            name += " (in code)"
        with suppress(NotApplicable):
            yield Rival(name, policy.name, policy, hold, offered=offered).as_deployed(scenario)
