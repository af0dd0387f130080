"""The steps of `advise`: fit the servers, choose on the early jobs, score on the later ones, and write it down."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

from ...envs import InputError, NotApplicable, Scenario, load_scenario
from ...envs.errors import check_count
from ...envs.files.atomic import write_atomically
from ...envs.scenario.loading import ScenarioLike
from ...envs.scenario.records import write_record
from ..workload.doubts import unit_doubt
from ..workload.scenario_file import write_scenario
from . import caveats
from .alike import leaders
from .calibration import Calibration, calibrate
from .candidates import current_rival, named_rivals, round_trip, setting_before, stock_rivals
from .choosing import Terms, Trial, confirm, gains_by_itself, load_of, shortlist
from .findings import Findings
from .given import Given
from .intervals import Goal
from .output import ADVISED, AGENT_FOLDER, PAGE, RECORD, SCENARIO, drafting
from .page import render
from .recipes import PROXIES, new_weights, recipes
from .rivals import MOST_JOBS, Rival, trained_rival
from .saving import spare_servers
from .standings import fleet_facts, standing

Sizes = Literal["known", "unknown"]
Progress = Callable[[float], None]
_LEAD_JOBS = 5_000  # early ones, which fill the queues as the logged later jobs found them filled


def advise(
    log: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    speed: float | None = None,
    slots: int | None = None,
    contention: float | None = None,
    refresh: float = 0.0,
    today: str | None = None,
    sizes: Sizes = "unknown",
    goal: Goal = "mean",
    steps: int | None = None,
    seed: int = 0,
    force: bool = False,
    progress: Progress | None = None,
    dispatchers: int | None = None,
    hold: int | None = None,
    proxy: str | None = None,
) -> Findings:
    """Find the policy, the weights and the hold to use on a log, and write a page that explains the advice.

    It fits a model of the servers, chooses among the settings on the early jobs, and scores them on the later ones.
    `speed`, `slots` and `contention` are fitted if they are None and the log has latencies. With no latencies they
    default to 1, 1 and 0, but sizes that are known to be in ms get the speed 1000, and so on.

    Args:
        log: A scenario with a `[trace]`. Only that table is taken from it, and the number of servers if it states one.
            A log that names no servers has this many, and by default one.
        out: The folder for the page, the scenario and any agent. Earlier advice in it is moved to `replaced/N` there.
        speed: The size that a job alone on a server is served in a second.
        slots: The jobs that a server works on at once.
        contention: How much those slow each other, from 0 to 1, as in `Server`.
        refresh: The seconds between the dispatcher's looks at the servers; 0 is always fresh.
        today: The policy that made the log. By default it is found from the routing, or else taken to be "rr".
        sizes: "known" if the dispatcher sees a job's size, or its estimate, when the job arrives; else "unknown".
        goal: What to lower, which is the "mean" latency or its 99th percentile, "p99".
        steps: The steps for which an agent is trained; 0 trains none. By default, 40% of the learner's usual number.
            None is trained if the advice is kept to a proxy's settings, or if the sizes were only recovered.
        seed: Fixes the training, and the policies that draw at random.
        force: Whether to delete earlier advice, and not to move it aside.
        progress: A function that is called with each further share of the work that is done.
        dispatchers: The proxies that share the jobs, each with its own counts. By default as the routing shows, or 1.
        hold: Today's `dispatcher.hold`, such as HAProxy's `maxconn`. By default it is found from the log.
        proxy: "nginx", "haproxy" or "envoy", to advise only what that can do. By default the log's own proxy, though
            known `sizes` or a number of `steps` then admit rules that need code too.

    Returns:
        The advice and its evidence. If it is not `trusted`, it keeps today's setting and says what to log or give.

    Raises:
        InputError: If the scenario has no log, if the log cannot be read, if a setting is wrong, or if the load
            shows that a unit was guessed wrong.
        NotApplicable: If today's policy cannot run on such servers, or needs sizes that are unknown.

    Example:
        A made-up log of four servers at load 0.8, to which jobs are sent at random today.

        >>> import numpy as np
        >>> from dispatchgym.envs import Scenario, Server, Trace
        >>> from dispatchgym.experiments.advising import advise
        >>> gaps, sizes = np.random.default_rng(0).exponential([1 / 3.2, 1], (4000, 2)).T
        >>> np.savetxt("log.csv", np.c_[gaps.cumsum(), sizes], delimiter=",", header="time,size", comments="")
        >>> log = Scenario(trace=Trace(path="log.csv"), servers=[Server(count=4)])
        >>> advice = advise(log, "advice", speed=1, today="rnd", steps=0)
        >>> advice.use.mean.value < advice.today.mean.value
        True
        >>> (advice.out / "advice.html").exists()
        True
    """
    if goal not in get_args(Goal):
        raise InputError(f'goal is "mean" or "p99", not {goal!r:.80}')
    if proxy not in (None, *PROXIES):
        raise InputError(f"proxy is one of {', '.join(PROXIES)}, not {proxy!r:.80}")
    seed = check_count("seed", seed, least=0, most=2**32 - 1)
    steps = None if steps is None else check_count("steps", steps, least=0)
    log, folder = load_scenario(log), Path(os.path.abspath(out))
    servers = log.k if log.k > 1 or "count" in log.servers[0].model_fields_set else None
    given = Given(speed, slots, contention, servers, hold, dispatchers, today)
    described = _described(log, refresh, sizes)
    assert described.trace is not None

    def stage(weight: float) -> Progress:
        return lambda share: progress(weight * share) if progress else None

    with drafting(folder, [*map(str, described.trace.files()), *filter(None, [today])], force) as draft:
        fit = _blind_to_recovered_work(calibrate(described, given, stage(0.3)))
        scenario = fit.scenario
        doubts = _unit_doubts(scenario, speed_known=speed is not None or fit.check is not None)
        takes_code = proxy is None and (fit.proxy is None or scenario.observe == "sizes" or bool(steps))
        proxy = proxy or fit.proxy
        current = current_rival(fit, proxy)
        terms = Terms(scenario, current, goal, fit.delay, round_trip(fit), fit.names, proxy is not None)
        early, late = _trials(fit, terms, seed)
        reasons = list(caveats.reasons(fit, given, goal, late.jobs))

        rivals = [] if reasons or scenario.k == 1 else _rivals(fit, given, current, proxy, takes_code)
        agent: dict[str, Any] = {"note": _no_agent(fit, rivals, steps, takes_code)}
        if not agent["note"]:
            trained, agent = trained_rival(scenario, draft / AGENT_FOLDER, steps, seed, stage(0.4))
            rivals += [trained] if trained else []
        else:
            stage(0.4)(1)

        leader = leaders(early, [current, *sorted(rivals, key=lambda rival: not rival.offered)])
        chosen = shortlist(early, [r for r in rivals if r.offered and leader[r.name] is r], stage(0.1))
        winner = confirm(late, [rival for rival in chosen if gains_by_itself(late, rival)])
        standings = {}
        for rival in (current, *rivals):
            standings[rival.name] = standing(rival, leader[rival.name], early, late, folder)
            stage(0.18)(1 / (1 + len(rivals)))

        fleet = fleet_facts(fit, late, winner)
        names, changes = [server.name for server in fleet], winner is not current
        spare = spare_servers(late, winner) if changes and not fit.outdated else []
        setting, before = winner.setting if changes else None, setting_before(fit, current)
        warnings = [*reasons, *doubts, *caveats.warnings(fit, given, sizes == "known")]
        found = Findings(
            scenario=scenario,
            goal=goal,
            use=standings[winner.name],
            today=standings[current.name],
            standings=sorted(standings.values(), key=lambda row: -row.gain.value),
            stresses={world.name: world.meaning for world in late.worlds} if rivals else {},
            servers_saved=None if spare is None else len(spare),
            check=fit.check,
            agent=agent,
            jobs=(len(early.jobs.sizes), len(late.jobs.sizes)),
            load=load_of(scenario, late.jobs),
            warnings=warnings if reasons else [*warnings, *caveats.warnings_on(winner, fit, late)],
            assumptions=list(caveats.assumptions(fit, terms.idle_trip(winner.hold))),
            out=folder,
            reasons=reasons,
            proxy=proxy,
            recipes=recipes(setting, names, before, proxy) if setting else {},
            weights=new_weights(setting, names, before, proxy) if setting else None,
            fleet=fleet,
            servers_to_save=[names[place] for place in spare or ()],
            fleet_is_outdated=fit.outdated,
            today_is_logged=late.logged is not None,
            gain_is_over_log=late.against_log,
            todays_replay=late.score(current).latencies if fit.recovered else None,
        )
        _write(found, late.world.holding(winner.hold), draft)
        stage(0.02)(1)
    return found


def _described(log: Scenario, refresh: float, sizes: Sizes) -> Scenario:
    """The user's system, but for what `calibrate` fits."""
    if log.llm:
        raise NotApplicable("advice was not built for replicas of a language model; compare their routers with bench")
    if log.trace is None:
        raise InputError(f"{log.name} has no [trace]; advice needs a log")
    if sizes not in get_args(Sizes):
        raise InputError(f'sizes is "known" or "unknown", not {sizes!r:.80}')
    if log.trace.estimate and sizes == "unknown":
        raise InputError("--estimate is the size that the dispatcher sees; add --sizes known, or leave it out")
    return Scenario.parse(
        {
            "observe": "sizes" if sizes == "known" else "counts",
            "trace": log.trace.replace(split=log.trace.split or 0.5, part="all"),
            "servers": [{}],
            "cost": {"of": "sojourn"},
            "dispatcher": {"refresh": refresh, "backlogs": "estimated" if log.trace.estimate else "true"},
        }
    )


def _blind_to_recovered_work(fit: Calibration) -> Calibration:
    """Recovered work is hindsight. A dispatcher can see only a column of the log, as an estimate of it."""
    assert fit.scenario.trace is not None
    if fit.recovered and not fit.scenario.trace.estimate and fit.scenario.observe == "sizes":
        return replace(fit, scenario=fit.scenario.replace(observe="counts"))
    return fit


def _unit_doubts(scenario: Scenario, speed_known: bool) -> list[str]:
    """A warning if the load is hard to believe. If a unit that was only guessed explains it, there is no advice."""
    doubt = unit_doubt(scenario, speed_known)
    if doubt and doubt.guessed:
        raise InputError(doubt.words)
    return [doubt.words] if doubt else []


def _trials(fit: Calibration, terms: Terms, seed: int) -> tuple[Trial, Trial]:
    """Those on the early and on the later jobs.

    A fit with the logged routing gives the very jobs that had the logged latencies. So gains can refer to those, and
    do not depend on how well today's policy was guessed.
    """
    early, jobs = fit.scenario.for_fitting().workload, fit.scenario.workload
    cut, against_log = len(early.sizes), bool(fit.names) and not jobs.scaled
    lead = min(cut, _LEAD_JOBS) if against_log else 0
    later = Trial(terms, jobs.take(slice(cut - lead, cut + MOST_JOBS)), seed + 1, lead, against_log)
    return Trial(terms, early.take(slice(-MOST_JOBS, None)), seed), later


def _rivals(fit: Calibration, given: Given, current: Rival, proxy: str | None, takes_code: bool) -> list[Rival]:
    """A new hold is only as right as the slots, which latencies alone tell badly.

    So it is tried only if the log names the servers, or if the slots are given. With no names it is advised only to a
    user of HAProxy, the one proxy that has it.
    """
    stock = stock_rivals(fit, current, proxy, new_holds=bool(fit.names) or given.slots is not None)
    if not fit.names and proxy is None:
        stock = [replace(rival, offered=rival.hold in (None, current.hold)) for rival in stock]
    return [*stock, *named_rivals(fit.scenario, [current, *stock], takes_code)]


def _no_agent(fit: Calibration, rivals: list[Rival], steps: int | None, takes_code: bool) -> str:
    """The note if no agent is to be trained; else ""."""
    if not rivals or steps == 0:
        return "No agent was trained."
    if fit.recovered and fit.scenario.observe != "sizes":
        return "No agent was trained, as the sizes were only recovered."
    return "" if takes_code else "No agent was trained, as the advice is kept to the proxy's own settings."


def _write(found: Findings, advised: Scenario, draft: Path) -> None:
    write_scenario(found.scenario, draft / SCENARIO, None)
    if found.use.hold != found.today.hold:
        write_scenario(advised, draft / ADVISED, None)
    write_record(draft / RECORD, "advice", found.scenario, advice=found.to_dict())
    write_atomically(draft / PAGE, render(found).encode(errors="replace"))
