"""What could make the advice wrong, beyond the fit: reasons to give none, warnings, and assumptions."""

from collections.abc import Iterator

from ...envs.traces import Workload
from ..workload.doubts import doubts
from .calibration import Calibration
from .choosing import Trial, load_of
from .given import Given
from .intervals import LEAST_JOBS, Goal
from .rivals import Rival
from .wording import percent, seconds, sentence
from .worlds import FAILING

_IDLE = 0.05  # a load
_FAILS_OFTEN = 0.02  # of a server's requests


def _load(fit: Calibration, late: Workload) -> float:
    return max(load_of(fit.scenario, late), fit.scenario.load)


def _load_cure(fit: Calibration, given: Given, late: Workload) -> str:
    assert fit.scenario.trace is not None
    if fit.scenario.trace.load is not None:
        return "Check --load."
    unit_known = late.reading is not None and late.reading.size_unit is not None
    if given.speed is None and not (fit.check or unit_known):
        return "With no --speed, the sizes were taken as seconds; give --speed, or --latency to have it fitted."
    return "Check --servers, --speed and --slots."


def reasons(fit: Calibration, given: Given, goal: Goal, late: Workload) -> Iterator[str]:
    """Why the log cannot support an answer: the fit's reasons, overload, or too few `late`, held-out jobs."""
    yield from fit.reasons
    if (load := _load(fit, late)) >= 1 and fit.trusted:  # else the load is as doubtful as the fit
        yield (
            f"The servers are overloaded: part of the log brings {load:.3g} times the work that they can do. Queues"
            f" then grow under any policy, and the latencies depend on the log's length. {_load_cure(fit, given, late)}"
            " If the settings are right, add servers."
        )
    if len(late.sizes) < LEAST_JOBS[goal]:
        yield (
            f"Only {len(late.sizes):,} jobs are held out, and it takes {LEAST_JOBS[goal]} to tell a gain from luck;"
            " use a longer log."
        )


def warnings(fit: Calibration, given: Given, sizes_known: bool) -> Iterator[str]:
    """Lesser causes for doubt in the log, and in what the user asked of it."""
    scenario = fit.scenario
    assert scenario.trace is not None
    yield from fit.warnings
    if sizes_known and scenario.observe != "sizes":
        yield (
            "No rule that reads sizes was tried. The work was recovered from when each job ended, which a dispatcher"
            " cannot know as the job arrives; name a column that it could know with --size."
        )
    elif sizes_known and scenario.dispatcher.refresh:
        yield (
            "No rule that reads the servers' backlogs was tried. A dispatcher reckons those from each job's size and"
            " its end, so it must hear of the ends at once; leave out --refresh if it does."
        )
    late = scenario.for_scoring().workload
    if fit.trusted and (load := _load(fit, late)) < _IDLE:
        cure = _load_cure(fit, given, late)
        yield f"The servers are nearly always idle (load {load:.2g}), so the policy matters little. {cure}"
    if not fit.recovered:  # recovery allows for rounded stamps, or gives them as a reason
        yield from doubts(scenario.trace)


def warnings_on(winner: Rival, fit: Calibration, late: Trial) -> Iterator[str]:
    """Causes for doubt in the advice itself: a log too short for its interval, or a server that is failing now."""
    if note := late.gain(winner).note or late.baseline.estimate().note:
        yield sentence(note)
    if winner is not late.today and FAILING in late.stressed(winner).breaks:
        for name, fails in zip(fit.names, fit.fails, strict=False):
            if fails >= _FAILS_OFTEN:
                yield (
                    f"Mend {name} before you change anything, or let a health check take it out: {percent(fails)} of"
                    " its requests failed, and under the advised setting a server that fails quickly draws more."
                )


def assumptions(fit: Calibration, idle_trip: float) -> Iterator[str]:
    """A sentence on each thing that the fit and the replay assumed."""
    scenario, trace, refresh = fit.scenario, fit.scenario.trace, fit.scenario.dispatcher.refresh
    assert trace is not None
    yield from fit.assumptions
    if scenario.observe != "sizes":
        yield "A dispatcher counts its jobs at each server, but does not know their sizes (--sizes)."
    else:
        known = "an estimate of each job's size" if trace.estimate else "each job's size"
        yield (
            f"A dispatcher knows {known} as it arrives (--sizes). It never sees a server's true backlog, and reckons"
            " that from the sizes and from the ends of its own jobs."
        )
    if refresh:
        yield f"It sees the servers every {refresh:g} s (--refresh)."
    if idle_trip:
        yield f"Under the hold, a job keeps its place at a server for its round trip of {seconds(idle_trip)} too."
    yield "Any server can take any job, with no caches or sessions, and faster answers bring no more jobs."
    if trace.load:
        yield f"The settings are compared with the arrivals sped up or slowed down to load {trace.load:g} (--load)."
    if scenario.weighted:
        yield "Mean latencies are weighted by --weight. Percentiles, and any check of the model, count each job once."
