"""The figures that are shown for each setting and for each server, taken from the trials."""

from dataclasses import replace
from pathlib import Path
from typing import get_args

from ...analytic.catalogue import find_entry, is_policy_name
from .calibration import Calibration
from .choosing import Trial, shares_and_loads
from .findings import ServerFacts, Standing
from .intervals import Estimate, Goal
from .output import AGENT_FOLDER
from .rivals import AGENT, Rival


def standing(rival: Rival, leader: Rival, early: Trial, late: Trial, folder: Path) -> Standing:
    """How the rival did. `leader` is the first that decides as it does, and `folder` is where the advice will be."""
    today = late.today
    score = late.logged or late.score(today) if rival is today else late.score(rival)
    mean, p99 = (replace(score, goal=goal).estimate() for goal in get_args(Goal))
    other: Goal = "p99" if late.goal == "mean" else "mean"
    early_gain = early.gain(rival).value
    other_gain = replace(score, goal=other).gain_over(replace(late.baseline, goal=other))
    return Standing(
        name=rival.name,
        spec=str(folder / AGENT_FOLDER) if rival.name == AGENT else rival.spec,
        latencies=score.latencies,
        mean=mean,
        p99=p99,
        gain=late.gain(rival),
        other_gain=Estimate(0.0, (0.0, 0.0)) if rival is today else other_gain,
        early_gain=early_gain,
        stressed=late.stressed(rival) if early_gain > 0 else None,
        hold=rival.hold,
        meaning=_meaning(rival),
        proxies=rival.setting.proxies if rival.setting else (),
        offered=rival.offered,
        keeps_books=rival.keeps_books,
        same_as=None if leader is rival else leader.name,
    )


def _meaning(rival: Rival) -> str:
    if rival.setting and rival.setting.proxies:
        return rival.setting.meaning
    rule = find_entry(rival.spec).summary if is_policy_name(rival.spec) else "a rule learned from logged jobs"
    return f"{rule}, by the backlogs that the dispatcher reckons" if rival.keeps_books else rule


def fleet_facts(fit: Calibration, late: Trial, winner: Rival) -> list[ServerFacts]:
    """Today's shares and loads are those of the logged routing, where there is one."""
    scenario, jobs = fit.scenario, late.jobs
    if fit.names and jobs.routes:
        shares, loads = shares_and_loads(scenario, jobs, jobs.routes.servers)
    else:
        shares, loads = late.shares(late.today)
    advised = None if winner is late.today else late.shares(winner)[1]
    size = float(jobs.sizes.mean())
    return [
        ServerFacts(
            name=fit.names[place] if fit.names else f"server {place + 1}",
            speed=server.speed,
            slots=server.slots,
            contention=server.contention,
            service=size / server.speed,
            share=float(shares[place]),
            load=float(loads[place]),
            advised_load=None if advised is None else float(advised[place]),
            fails=fit.fails[place] if fit.fails else 0.0,
        )
        for place, server in enumerate(scenario.fleet)
    ]
