"""The answer in plain words, for the terminal and for the page."""

from .findings import Findings, Standing
from .intervals import Estimate
from .rivals import AGENT

GOALS = {"mean": "mean latency", "p99": "99th percentile of the latency"}


def percent(share: float) -> str:
    """A share as a percentage, with one decimal below 10% and just below 100%."""
    return f"{share:.1%}" if abs(share) < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def sentence(note: str) -> str:
    """A note as a sentence."""
    return f"{note[0].upper()}{note[1:]}."


def seconds(time: float) -> str:
    """A time in seconds as text with its unit, such as "12.5 ms" or "3.2 s"."""
    return f"{time * 1000:.3g} ms" if time < 0.9995 else f"{time:.3g} s" if time < 999.5 else f"{time:,.0f} s"


def time_span(estimate: Estimate) -> str:
    """An estimated time as text, with its interval in brackets if it has one."""
    if estimate.ci95 is None:
        return seconds(estimate.value)
    low, high = map(seconds, estimate.ci95)
    return f"{seconds(estimate.value)} ({low} to {high}{_if_short(estimate)})"


def _if_short(estimate: Estimate) -> str:
    return "; log too short" if estimate.note else ""


def change(gain: Estimate) -> str:
    """A gain as the change in latency."""
    if percent(abs(gain.value)) == "0.0%":
        return "the same"
    return f"{percent(abs(gain.value))} {'less' if gain.value > 0 else 'more'}"


def headline(found: Findings) -> str:
    """The advice in one sentence: which policy to use or keep, and what that gains."""
    if found.scenario.k == 1:
        return f"Keep {found.today.name}: with one server there is nothing to choose."
    if found.use is found.today:
        return f"Keep {found.today.name}: nothing was shown to be clearly better on this log."
    return f"Use {_called(found.use)}: the {GOALS[found.goal]} falls by {percent(found.use.gain.value)}."


def _called(standing: Standing) -> str:
    return standing.name if standing.name == standing.spec else f"the {standing.name}"


def answer(found: Findings) -> list[str]:
    """The sentences that follow the headline."""
    use, today, lines = found.use, found.today, []
    if use is not today and use.gain.ci95:
        low, high = map(percent, use.gain.ci95)
        lines.append(
            f"That is against today's {today.name}, on {found.jobs[1]:,} later jobs held out to confirm the choice"
            f" (95% interval: {low} to {high}{_if_short(use.gain)})."
        )
        if use.other_gain.clearly_negative or use.other_gain.value < -0.1:
            (other,) = GOALS.keys() - {found.goal}
            lines.append(f"It has a price: the {GOALS[other]} is {change(use.other_gain)}; see --goal {other}.")
        lines += [_robustness(found), *_safer(found), _saving(found), *_passed_over(found)]
    if found.check and found.check.good:
        mean, p99, _ = map(percent, found.check.errors().values())
        lines.append(
            f"The model matches the logged latencies: the mean within {mean}, the 99th percentile within {p99}."
        )
    return lines


def _robustness(found: Findings) -> str:
    stressed, today = found.use.stressed, found.today.name
    assert stressed is not None
    if stressed.breaks:
        return f"It is fragile: it is clearly worse than {today} in some tests ({', '.join(stressed.breaks)})."
    if stressed.untested:
        return f"It is not shown to be robust: some tests could not be run ({', '.join(stressed.untested)})."
    return f"It is robust: it is clearly worse than {today} in none of the tests ({', '.join(stressed.gains)})."


def _safer(found: Findings) -> list[str]:
    robust = [row for row in found.standings if row.stressed and row.stressed.robust and row.gain.clearly_positive]
    if found.robust or not robust:
        return []
    safer = max(robust, key=lambda row: row.early_gain)
    return [f"For a robust choice, take {_called(safer)}: {change(safer.gain)} than today."]


def _saving(found: Findings) -> str:
    k, saved = found.scenario.k, found.servers_saved
    if saved is None:
        return f"It was built for {k} servers, so whether it could save some is not known."
    if not saved:
        return f"It saves no server: with fewer than {k} it would be slower than today, or fall behind."
    return f"Or it could save {saved} of the {k} servers, and keep today's {GOALS[found.goal]}."


def _passed_over(found: Findings) -> list[str]:
    """Why the top of the table is not the advice."""
    best = found.standings[0]
    if best.gain.value < found.use.gain.value + 0.01:
        return []
    if best.early_gain <= found.use.early_gain:
        reason = "on the early jobs, where the choice was made, it was not ahead"
    elif best.stressed and best.stressed.breaks:
        reason = f"it breaks in some tests ({', '.join(best.stressed.breaks)})"
    elif best.stressed and best.stressed.untested:
        reason = "it could not be put to every test"
    elif best.name == AGENT:
        reason = "its lead is too small or too unsure"
    else:
        reason = "on the early jobs, where the choice was made, it was not far enough ahead"
    return [f"On the later jobs {_called(best)} gains {percent(best.gain.value)}, but {reason}."]
