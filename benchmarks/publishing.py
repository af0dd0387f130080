"""The parts of docs/results.md and docs/gallery.md that `suite.py --publish` writes from the published data.

Each part lies between the comments `<!-- NAME -->` and `<!-- /NAME -->`. All else on a page is written by hand.
"""

from collections.abc import Iterable, Mapping

import gymnasium as gym
import pages
from picture import Ratios, draw_ratios, draw_scenario
from public_traces import TRACES

from dispatchgym.envs import built_in_scenarios, load_scenario
from dispatchgym.experiments.scoring.published import AGENTS
from dispatchgym.experiments.scoring.scores import NOT_RUN, Score, best_of, mean_ratio, verdict
from dispatchgym.experiments.scoring.tables import figure
from dispatchgym.experiments.suite import FLEETS, SUITES

GROUPS = {
    "Suite v1": SUITES["v1"],
    "New in v2": SUITES["v2"][len(SUITES["v1"]) :],
    "Logs, held-out half": tuple(TRACES),
}
LEARNED = "pretrained"  # the one named policy that is itself an agent
BALANCERS = "wrr", "least-conn", "least-request", "peak-ewma", "nginx-max-fails", "envoy-outlier"
Scores = Mapping[str, Mapping[str, Score]]  # by scenario, and then by policy


def _rivals(own: Mapping[str, Score]) -> tuple[str, str]:
    """The best designed policy, and the best named one."""
    named = {policy: score for policy, score in own.items() if policy not in AGENTS}
    return best_of({policy: score for policy, score in named.items() if policy != LEARNED}), best_of(named)


def _cell(pairs: list[tuple[Score, Score]]) -> str:
    """No mean is taken over a part of the scenarios."""
    if ratio := mean_ratio(pairs):
        if ratio.ends:
            return f"{ratio.value:.3f} ({ratio.ends[0]:.3f} to {ratio.ends[1]:.3f})"
        return figure(ratio.value, ratio.ci95, 3)
    return pairs[0][0].status if len(pairs) == 1 else "-"


def _measured(scores: Scores, agents: Iterable[str]) -> dict[str, list[str]]:
    """The scenarios of each group that have a rival, and a row for one of the agents."""
    names = [name for name, own in scores.items() if own.keys() & set(agents) and _rivals(own)[0]]
    return {group: found for group, own in GROUPS.items() if (found := [name for name in own if name in names])}


def _mean_title(group: str, names: list[str]) -> str:
    part = f" of its {len(GROUPS[group])}" * (len(names) < len(GROUPS[group]))
    return f"**{group}: geometric mean of {len(names)}{part}**"


def _auto_table(scores: Scores) -> str:
    rows, behind = [], []
    for group, names in _measured(scores, ["auto"]).items():
        for name in names:
            own, (designed, best) = scores[name], _rivals(scores[name])
            ours, cells = own["auto"], {p: f"{_cell([(own['auto'], own[p])])}, `{p}`" for p in (best, designed)}
            seconds = "" if ours.seconds is None else f"{ours.seconds:.0f}"
            rows.append([f"`{name}`", cells[best], cells[designed] * (designed != best), ours.chosen, seconds])
            behind += [f"`{name}`"] * (verdict(ours, own[best]) == "worse")
        means = (_cell([(scores[n]["auto"], scores[n][_rivals(scores[n])[side]]) for n in names]) for side in (1, 0))
        rows.append([_mean_title(group, names), *(f"**{mean}**" for mean in means), "", ""])
    header = ["Scenario", "To the best named policy", f"To the best but `{LEARNED}`", "What it chose", "Seconds"]
    where = f"on {', '.join(behind)}" if behind else "in no row"
    return (
        f"{pages.markdown(header, rows)}\n\n`auto` is behind the best named policy by more than the interval {where}."
    )


def _agents_table(scores: Scores) -> str:
    agents = [agent for agent in (LEARNED, *AGENTS[1:]) if any(agent in scores.get(name, ()) for name in SUITES["v2"])]

    def cells(names: list[str]) -> list[str]:
        rivals = {name: scores[name][_rivals(scores[name])[0]] for name in names}
        return [_cell([(scores[name].get(agent, NOT_RUN), rivals[name]) for name in names]) for agent in agents]

    rows = []
    for group, names in _measured({name: own for name, own in scores.items() if name not in TRACES}, agents).items():
        rows += [[f"`{name}`", f"`{_rivals(scores[name])[0]}`", *cells([name])] for name in names]
        if set(means := cells(names)) != {"-"}:
            rows.append([_mean_title(group, names), "", *(f"**{mean}**" for mean in means)])
    return pages.markdown(["Scenario", "Best designed policy", *(f"`{agent}`" for agent in agents)], rows)


def _fleets_table(scores: Scores) -> str:
    shown = [*BALANCERS, *(["auto"] if any("auto" in scores[name] for name in FLEETS) else [])]
    rows = []
    for name in FLEETS:
        own, best = scores[name], _rivals(scores[name])[1]
        cells = [_cell([(own[policy], own[best])]) if policy in own else "" for policy in shown]
        rows.append([f"`{name}`", f"`{best}`", *cells])
    if "auto" in shown:
        mean = _cell([(scores[name].get("auto", NOT_RUN), scores[name][_rivals(scores[name])[1]]) for name in FLEETS])
        rows.append(["**Geometric mean**", *[""] * len(shown), f"**{mean}**"])
    return pages.markdown(["Scenario", "Best named policy", *(f"`{policy}`" for policy in shown)], rows)


def _entry(name: str, own: Mapping[str, Score]) -> str:
    ids = (key for key, spec in gym.registry.items() if spec.kwargs.get("scenario") == name)
    facts = [f"Environment `{next(key for key in ids if key != 'dispatchgym/Dispatch-v0')}`."]
    if best := best_of(own):
        rough = " Its interval may not hold." * bool(own[best].note)
        facts.append(f"Best known cost: **{figure(own[best].cost, own[best].ci95)}**, by `{best}`.{rough}")
    return f"![The arrivals, sizes and servers of {name}](gallery/{name}.png)\n\n{' '.join(facts)}"


def written(scores: Scores) -> dict[str, dict[str, str]]:
    """Compose the parts of the pages.

    Args:
        scores: The published data, with that of the logs.

    Returns:
        For each page's file name, the text of each part. The table of `auto` is among them only if it has rows.
    """
    results = {"agents": _agents_table(scores), "fleets": _fleets_table(scores)} | (
        {"suite": _auto_table(scores)} if _measured(scores, ["auto"]) else {}
    )
    gallery = {name: _entry(name, scores.get(name, {})) for name in built_in_scenarios()}
    return {"results.md": results, "gallery.md": gallery}


def _ratios(scores: Scores, names: list[str]) -> Ratios:
    owns = {name: scores[name] for name in names if scores[name]["auto"].cost}
    return {name: tuple(mean_ratio([(own["auto"], own[p])]) for p in _rivals(own)) for name, own in owns.items()}


def publish(scores: Scores) -> None:
    """Write the parts into their pages, and draw the pictures.

    Args:
        scores: The published data, with that of the logs.
    """
    for page, parts in written(scores).items():
        for name, part in parts.items():
            pages.publish(page, name, part)
    for name in built_in_scenarios():
        draw_scenario(load_scenario(name), pages.DOCS / "gallery" / f"{name}.png")
    if groups := {group: _ratios(scores, names) for group, names in _measured(scores, ["auto"]).items()}:
        draw_ratios({group: own for group, own in groups.items() if own}, "auto", pages.DOCS / "results.svg")
