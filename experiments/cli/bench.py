"""`dispatchgym bench`: policies on the same jobs."""

from argparse import Namespace
from dataclasses import asdict

from ...envs import load_scenario
from ...envs.scenario.records import write_record
from ..contest import Contest
from .output import claim, progress_bar, show_json, show_results, tell_replay


def run(options: Namespace) -> None:
    """Score the policies, and print their results.

    Args:
        options: The parsed command line.
    """
    scenario = load_scenario(options.scenario).for_scoring()
    settings = {name: getattr(options, name) for name in ("jobs", "reps", "warmup", "seed")}
    with progress_bar("building the policies", None):
        contest = Contest(scenario, options.policy, options.reference, options.workers)
    path, reference = options.out and claim(options, "results.json"), contest.reference
    with progress_bar("simulating", len(contest.policies)) as progress:
        table, results = contest.score(progress, **settings)
    if path:
        write_record(path, "results", scenario, **settings, reference=reference, results=table)
    advice = None
    if scenario.trace is not None:
        from ..advising.recommendation import recommend

        advice = recommend(scenario, results, reference)
    if options.json:
        show_json({"reference": reference, "results": table} | ({"advice": asdict(advice)} if advice else {}))
    else:
        show_results(table, reference)
    tell_replay(scenario)
    if advice and not options.json:
        print(advice.text)
