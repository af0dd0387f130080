"""Which dispatcher to use, in plain words, from the results of `bench`. The gains are those that `advise` gives."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...analytic.birth_death.split import loses_jobs
from ...envs import Result, Scenario
from ...envs.trials.verdicts import LEAST_GAIN, beats_among, gain_of
from .wording import percent, sentence

_WITHOUT_SIZES = (
    *("jsq", "least-conn", "sed", "jsq-d", "least-request", "peak-ewma", "jiq", "rr", "wrr", "rnd"),
    *("nginx-max-fails", "envoy-outlier"),
)
_USUAL = "rr"  # what most load balancers do unless told otherwise


@dataclass(frozen=True)
class Gain:
    """The share of another policy's cost that is saved, and its 95% interval; negative for a loss."""

    over: str
    value: float
    low: float
    high: float
    note: str = ""  # why the interval may not hold


@dataclass(frozen=True)
class Advice:
    """The policy to use, its gains over the reference and round robin, and the same in sentences."""

    policy: str | None  # None if the results cannot tell
    gains: list[Gain]
    text: str


def _gain(results: dict[str, Result], name: str, over: str) -> Gain | None:
    ratio = results[name].ratio_to(results[over])
    if ratio is None:
        return None
    gain = gain_of(ratio)
    if gain.ci95 is None:
        return None
    low, high = gain.ci95
    return Gain(over, gain.value, low, high, gain.note)


def _wins(results: dict[str, Result], name: str, gain: Gain) -> bool:
    """Whether the gain's interval is above zero, and the gain is more than the best of so many policies gets by luck.

    `advise` guards against that luck by choosing on other jobs.
    """
    return gain.low > LEAST_GAIN and beats_among(results[name], results[gain.over], len(results) - 1)


def _told(gain: Gain) -> str:
    word, sign = ("less", 1) if gain.value >= 0 else ("more", -1)
    low, high = map(percent, sorted((sign * gain.low, sign * gain.high)))
    return f"{percent(sign * gain.value)} {word} than under {gain.over} (95% interval: {low} to {high})"


def _quantity(scenario: Scenario) -> str:
    charged = scenario.job_fees or any(server.fee or server.power for server in scenario.servers)
    plain = not (scenario.weighted or charged or loses_jobs(scenario))
    (cost, *others) = set(scenario.costs)
    delay = "time to the first token" if cost.of == "first-token" else cost.of
    return f"mean {delay}" if plain and not others and (cost.slope or 0) > 0 else "mean cost"


def recommend(scenario: Scenario, results: Sequence[tuple[str, Result]], reference: str) -> Advice | None:
    """The cheapest policy that clearly beats the reference, or else the reference. None if nothing is compared."""
    scored = {name: result for name, result in results if result.cost is not None}
    if len(scored) < 2 or reference not in scored:
        return None
    quantity = _quantity(scenario)
    if scored[reference].ci95 is None:
        return Advice(None, [], "There are too few jobs to say which dispatcher is best; use a longer log.")
    if any((result.cost or 0) < 0 for result in scored.values()):
        return Advice(None, [], "Some costs are negative, so a gain has no percentage; compare the costs in the table.")
    if scored[reference].cost == 0:
        return Advice(reference, [], f"Use {reference}: its {quantity} is 0, so there is nothing to gain.")
    gains = {name: gain for name in scored if name != reference and (gain := _gain(scored, name, reference))}
    winners = [name for name, gain in gains.items() if _wins(scored, name, gain)]
    best = max(winners, key=lambda name: gains[name].value, default=reference)
    others = [name for name in dict.fromkeys((reference, _USUAL)) if name in scored and name != best]
    told = [gain for other in others if (gain := _gain(scored, best, other))]
    lines = [f"Use {best}." if winners else f"Use {best}: no other policy is clearly better on these jobs."]
    if told:
        lines[0] += f" Its {quantity} is {', and '.join(map(_told, told))}."
    cheapest = max(gains, key=lambda name: gains[name].value, default=best)
    if cheapest != best and gains[cheapest].value > max(0.01, gains[best].value if winners else 0):
        among = f" among {len(scored)} policies" if gains[cheapest].low > LEAST_GAIN else ""
        lines.append(f"{cheapest} may be better, but{among} that could be chance: {_told(gains[cheapest])}.")
    quoted = [*told, gains[cheapest]] if cheapest in gains else told
    lines += [sentence(gain.note) for gain in quoted if gain.note][:1]
    if scenario.observe == "sizes" and not scenario.llm and best not in _WITHOUT_SIZES:
        lines += _without_sizes(scored, best)
    if scenario.trace is not None:
        lines.append(_assumed(scenario))
    return Advice(best, told, "\n".join(lines))


def _without_sizes(scored: dict[str, Result], best: str) -> list[str]:
    """A line on the cheapest policy that reads no sizes; round robin keeps its place unless it is clearly beaten."""
    blind = sorted((name for name in _WITHOUT_SIZES if name in scored), key=lambda name: scored[name].cost or 0)
    lead = "If a job's size is not known when it arrives,"
    if _USUAL not in blind:
        gain = _gain(scored, blind[0], best) if blind else None
        return [f"{lead} {blind[0]} is the cheapest here: {_told(gain)}."] if gain else []
    for name in blind[: blind.index(_USUAL)]:
        if (gain := _gain(scored, name, _USUAL)) and _wins(scored, name, gain):
            return [f"{lead} use {name}: {_told(gain)}."]
    return [f"{lead} no policy here is clearly better than {_USUAL}."] if len(blind) > 1 else []


def _assumed(scenario: Scenario) -> str:
    if scenario.llm:
        return "The replicas are simulated, and no figure comes from a GPU; set their times from your own measurements."
    kinds = {
        "serves all its jobs at once"
        if server.discipline == "ps"
        else f"serves up to {server.slots} jobs at once, with contention {server.contention:g}"
        if server.shares
        else "serves one job at a time"
        for server in scenario.servers
    }
    servers = f"each server {kinds.pop()}" if len(kinds) == 1 else "the servers are as the scenario says"
    seen = {"sizes": "job sizes and backlogs", "nothing": "nothing"}.get(scenario.observe, "job counts")
    age = f"every {scenario.dispatcher.refresh:g} s" if scenario.dispatcher.refresh else "with no delay"
    view = seen if scenario.observe == "nothing" else f"{seen} {age}"
    count = scenario.dispatcher.count
    who = "the dispatcher" if count == 1 else f"each of {count} dispatchers"
    if count > 1 and scenario.observe != "nothing" and not scenario.dispatcher.refresh:
        view += ", but only of its own jobs"
    return f"This assumes that {servers}, and that {who} sees {view}; `dispatchgym advise` tests that."
