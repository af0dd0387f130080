"""The parts of the README and the manual that `suite.py --publish` writes from the published data.

Each part lies between the comments `<!-- NAME -->` and `<!-- /NAME -->`. All else on a page is written by hand.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import gymnasium as gym
import pages
import warm_start
from picture import draw_headline, draw_scenario
from public_traces import TRACES

from dispatchgym.envs import built_in_scenarios, load_scenario
from dispatchgym.experiments.scoring.overall import Overall, interval_cell
from dispatchgym.experiments.scoring.published import AGENTS
from dispatchgym.experiments.scoring.scores import (
    NOT_RUN,
    Score,
    best_of,
    mean_ratio,
    verdict,
    with_assumed_seed_errors,
)
from dispatchgym.experiments.scoring.standings import best_baseline
from dispatchgym.experiments.scoring.tables import figure
from dispatchgym.experiments.scoring.tracks import PUBLISHED_AGENTS
from dispatchgym.experiments.suite import FLEETS, SUITES

CORE = SUITES["core"]
BALANCERS = "wrr", "least-conn", "least-request", "peak-ewma", "nginx-max-fails", "envoy-outlier"
OWN_RULES = "toll", "aperture", "myopic-sita", "bands"  # the baselines that were made here, to match the agents
LESSONS = {
    "deadlines": "Give up the longest queue to late and large jobs. Put a small job behind others while it is on time",
    "busy-32": "Small jobs take the shortest backlog, and many large ones pass it over, so queues stay unequal",
    "busy-8": "The same",
    "bursts": "Half of the largest jobs go to the longest queue, and nearly all others to the shortest",
    "daily-cycle": "Small jobs fill the slow servers, and most others queue for the fast ones",
    "batches": "Send a batch smallest first, and sort the servers' ranks by size",
    "park": "Huge jobs go to the slowest servers, so that the fast ones stay short",
    "mesh": "Each dispatcher keeps to the servers beside it, so that its own counts tell it most of their load",
    "llm-documents": "Sort the prompts among the replicas by length",
}
Scores = Mapping[str, Mapping[str, Score]]  # by scenario, and then by policy
Row = dict[str, object]


def _best_named(own: Mapping[str, Score]) -> str:
    return best_of({policy: score for policy, score in own.items() if policy not in AGENTS})


def _best_other(own: Mapping[str, Score]) -> str:
    return best_baseline({policy: score for policy, score in own.items() if policy not in OWN_RULES})


def _cell(pairs: list[tuple[Score, Score]]) -> str:
    """The geometric mean of the ratios. None is taken over only a part of them."""
    if ratio := mean_ratio(pairs):
        if ratio.ends:
            return f"{ratio.value:.3f} ({ratio.ends[0]:.3f} to {ratio.ends[1]:.3f})"
        return figure(ratio.value, ratio.ci95, 3 if ratio.value < 2 else 1)
    ours = pairs[0][0]
    if ours.unstable_seeds:
        return f"{len(ours.unstable_seeds)} of {ours.seeds} unstable"
    return "unstable" if len(pairs) == 1 and ours.status == "unstable" else ""


def _to_baselines(scores: Scores, names: Sequence[str], policies: Sequence[str]) -> str:
    rows = []
    for name in names:
        own, best = scores[name], best_baseline(scores[name])
        rows.append([f"`{name}`", f"`{best}`", *(_cell([(own.get(p, NOT_RUN), own[best])]) for p in policies)])
    return pages.markdown(["Scenario", "Best baseline", *(f"`{policy}`" for policy in policies)], rows)


def _overall(scores: Scores, policy: str = "") -> Overall:
    """The standings on core, from the side of one policy if it is named."""
    own = {name: scores[name][policy] for name in CORE if policy in scores[name]}
    return Overall(policy, own, {name: scores[name] for name in CORE}, ["jsq"])


def _standings(scores: Scores, policy: str = "") -> dict[str, Row]:
    return {row["policy"]: row for row in _overall(scores, policy).standings() if row["source"] == "rival"}


def _standings_table(scores: Scores) -> str:
    standings, rows = _standings(scores), []
    for name, agent in PUBLISHED_AGENTS.items():
        row = standings[name]
        seconds = sorted(own.seconds for key in CORE if (own := scores[key][name]).seconds)
        cells = [agent.track, agent.what, str(row["count"]), interval_cell(row, "iqm")]
        rows.append([f"`{name}`", *cells, f"{row['unstable']} of {row['runs']}", f"{seconds[len(seconds) // 2]:.0f}"])
    header = ["Agent", "Track", "What it is", "Scenarios", "Interquartile mean", "Unstable runs", "CPU seconds"]
    return pages.markdown(header, rows)


def _improvement_table(scores: Scores) -> str:
    rows = []
    for place, name in enumerate(AGENTS[:-1]):
        standings = _standings(scores, name)
        cells = [interval_cell(standings[rival], "improvement", 2) for rival in AGENTS[place + 1 :]]
        rows.append([f"`{name}`", *[""] * place, *cells])
    return pages.markdown(["This agent beats", *(f"`{name}`" for name in AGENTS[1:])], rows)


def _flags_table() -> str:
    return pages.markdown(
        ["Agent", "Flags"], [[f"`{name}`", f"`{own.flags()}`"] for name, own in PUBLISHED_AGENTS.items()]
    )


def _optimum_table(scores: Scores) -> str:
    rows = []
    for name in SUITES["v3"]:
        own = scores[name]
        if (optimal := own.get("optimal", NOT_RUN)).costs:
            best = best_baseline(own)
            ratios = (_cell([(own[policy], optimal)]) for policy in (best, "auto"))
            rows.append([f"`{name}`", f"{next(ratios)}, `{best}`", next(ratios)])
    return pages.markdown(["Scenario", "Best baseline over `optimal`", "`auto` over `optimal`"], rows)


def _lessons_table(scores: Scores) -> str:
    rows = []
    for name, lesson in LESSONS.items():
        own = scores[name]
        rule, other = best_of({policy: own[policy] for policy in OWN_RULES if policy in own}), _best_other(own)
        gain = f"{_cell([(own[rule], own[other])])}, `{other}`"
        rows.append([f"`{name}`", lesson, f"`{rule}`", gain, _cell([(own[rule], own["auto"])])])
    return pages.markdown(
        ["Scenario", "What the agent does", "Rule", "Over the best other baseline", "Over `auto`"], rows
    )


def _choices_table(scores: Scores) -> str:
    rows = [[f"`{name}`", scores[name]["auto"].chosen] for name in SUITES["v3"]]
    return pages.markdown(["Scenario", "What `auto` chose, with any of its seeds"], rows)


def _fleets_table(scores: Scores) -> str:
    return _to_baselines(scores, FLEETS, BALANCERS)


def _log_pairs(scores: Scores) -> dict[str, tuple[Score, Score]]:
    return {name: (scores[name]["auto"], scores[name][_best_named(scores[name])]) for name in TRACES}


def _logs_table(scores: Scores) -> str:
    pairs = _log_pairs(scores)
    rows = [[f"`{name}`", f"`{_best_named(scores[name])}`", _cell([pair])] for name, pair in pairs.items()]
    rows.append(["**Geometric mean**", "", f"**{_cell(list(pairs.values()))}**"])
    return pages.markdown(["Log", "Best named policy, in hindsight", "`auto` over it"], rows)


def _v3_summary(scores: Scores) -> str:
    pairs = [(scores[name]["auto"], scores[name][best_baseline(scores[name])]) for name in SUITES["v3"]]
    verdicts = [verdict(*pair) for pair in pairs]
    choices = [ours.chosen.split("; ") for ours, _ in pairs]
    kept = [own for own in choices if all(choice.endswith(" as it is") for choice in own)]
    counts = Counter(choice.removesuffix(" as it is") for own in kept for choice in own)
    usual = " or ".join(f"`{name}`" for name, _ in counts.most_common(2))
    return (
        f"Over all {len(pairs)} scenarios of `v3`, `auto` costs {_cell(pairs)} of the best baseline, in the geometric "
        f"mean.\nIt is better on {verdicts.count('better')}, level on {verdicts.count('level')} and worse on "
        f"{verdicts.count('worse')}. On {len(kept)} it is a named policy unchanged, most often {usual}."
    )


def _means(scores: Scores) -> dict[str, float | None]:
    """The interquartile means on core, with that of the best baseline but `OWN_RULES` as "other"."""
    with_other = {name: {**scores[name], "other": scores[name][_best_other(scores[name])]} for name in CORE}
    return {row["policy"]: row["iqm"] for row in Overall("", {}, with_other, ["jsq", "other"]).standings()}


def _headline(scores: Scores) -> str:
    mean, pairs = _means(scores), list(_log_pairs(scores).values())
    on_logs, worst = mean_ratio(pairs), max(mean_ratio([pair]).value for pair in pairs)
    on_v3 = mean_ratio([(scores[name]["auto"], scores[name][best_baseline(scores[name])]) for name in SUITES["v3"]])
    return (
        f"- The best agent, `auto`, costs **{mean['auto']:.2f}** times as much as the best rule on [those ten tasks]"
        f"(docs/results.md), and **{on_v3.value:.2f}** on all {len(SUITES['v3'])}. Several of the\n  best rules were "
        "read off what the agents had learned.\n"
        f"- On {len(pairs)} public logs, it costs **{on_logs.value:.2f}** of the best policy "
        f"in hindsight, and {worst:.2f} at worst." + (" That gain is within the noise." if on_logs.ends[1] > 1 else "")
    )


def _entry(name: str, own: Mapping[str, Score]) -> str:
    ids = (key for key, spec in gym.registry.items() if spec.kwargs.get("scenario") == name)
    facts = [f"Environment `{next(key for key in ids if key != 'dispatchgym/Dispatch-v0')}`."]
    if best := best_of(own):
        rough = " Its interval may not hold." if own[best].note else ""
        facts.append(f"Best known cost: **{figure(own[best].cost, own[best].ci95)}**, by `{best}`.{rough}")
    return f"![The arrivals, sizes and servers of {name}](gallery/{name}.png)\n\n{' '.join(facts)}"


def written(scores: Scores) -> dict[str, dict[str, str]]:
    """For each page's path from docs/, the text of each part. `scores` is the published data, with that of the logs."""
    scores = with_assumed_seed_errors(scores)
    on_track = {track: [n for n, own in PUBLISHED_AGENTS.items() if own.track == track] for track in ("model", "steps")}
    rest = [name for name in SUITES["v3"] if name not in CORE]
    parts = {
        "../README.md": {"headline": _headline(scores)},
        "results.md": {
            "standings": _standings_table(scores),
            "v3": _v3_summary(scores),
            "optimum": _optimum_table(scores),
            "lessons": _lessons_table(scores),
            "logs": _logs_table(scores),
        },
        "reference/scores.md": {
            "model": _to_baselines(scores, CORE, [*on_track["model"], "pretrained"]),
            "steps": _to_baselines(scores, CORE, on_track["steps"]),
            "improvement": _improvement_table(scores),
            "rest": _to_baselines(scores, rest, ["auto", "ppo", "dqn", "pretrained"]),
            "fleets": _fleets_table(scores),
            "choices": _choices_table(scores),
            "flags": _flags_table(),
        },
        "reference/gallery.md": {name: _entry(name, scores.get(name, {})) for name in built_in_scenarios()},
    }
    for page, own in warm_start.written().items():
        parts.setdefault(page, {}).update(own)
    return parts


def publish(scores: Scores) -> None:
    """Write the parts into their pages, and draw the pictures."""
    for page, parts in written(scores).items():
        for name, part in parts.items():
            pages.publish(page, name, part)
    for name in built_in_scenarios():
        draw_scenario(load_scenario(name), pages.DOCS / "reference" / "gallery" / f"{name}.png")
    scores = with_assumed_seed_errors(scores)
    draw_headline(_means(scores), pages.DOCS / "results.svg")
    profile = pages.DOCS / "pictures" / "profile.svg"
    _overall(scores).draw_profile(profile)
    profile.with_suffix(".pdf").unlink()
