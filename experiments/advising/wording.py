"""The answer in plain words, for the terminal and for the page."""

import re

from .findings import Findings, ServerFacts, Standing
from .intervals import Estimate, Goal
from .recipes import PROXIES
from .rivals import AGENT
from .worlds import FAILING

GOALS: dict[Goal, str] = {"mean": "mean latency", "p99": "99th percentile of the latency"}
_NOTABLE = 0.03  # a lead over the advice, as a share of today's figure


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
    """The advice in one sentence: which setting to use or keep, and what that gains."""
    use, today = found.use, found.today
    if found.scenario.k == 1 and not found.changes:
        return f"Keep {today.name}: with one server there is nothing to choose."
    if not found.trusted:
        return "No advice: this log cannot support an answer. Keep what you run."
    if not found.changes:
        return f"Keep {today.name}: nothing was shown to be clearly better on this log."
    text = f"Use {_called(use)}: the {GOALS[found.goal]} falls by {percent(use.gain.value)}"
    if found.today_is_logged and not found.gain_is_over_log:  # the two figures would not give that share
        return f"{text}."
    before, after = (seconds(getattr(row, found.goal).value) for row in (today, use))
    return f"{text}, from {before} to {after}."


def _called(standing: Standing) -> str:
    return f"the {AGENT}" if standing.name == AGENT else standing.name


def blocks(found: Findings) -> dict[str, str]:
    """What to paste, by the name of the proxy. Unless the proxy is known, the lines in Python come last."""
    if not found.changes:
        return {}
    titled = {PROXIES[key]: block for key, block in found.recipes.items()}
    return titled if titled and found.proxy else titled | {"Python": _python_lines(found)}


def _python_lines(found: Findings) -> str:
    """A program that routes requests by the advised policy, on the books on which that was scored."""
    use, lines = found.use, ["from dispatchgym.analytic.dispatcher import Dispatcher", ""]
    source, saved = repr(use.spec), repr(str(found.advised_scenario))
    if use.name == AGENT:
        lines, source = ["from dispatchgym.agents import load_agent", *lines], f"load_agent({source})"
    if (count := found.scenario.dispatcher.count) > 1:
        lines.append(f"NUMBER = 0  # each of the {count} dispatchers needs its own, from 0 to {count - 1}")
        saved += ", number=NUMBER"
    size, given = (", size", "size=size") if found.scenario.observe == "sizes" else ("", "")
    return "\n".join(
        [
            *lines,
            f"dispatch = Dispatcher({source}, {saved})",
            "",
            "",
            f"def handle(forward{size}):  # from any thread",
            f"    with dispatch.route({given}) as job:",
            "        return forward(job.server)  # the servers count from 0, in the order of the table",
        ]
    )


def line_apart(warning: str) -> tuple[str, str]:
    """A warning's prose, and the line of a proxy's configuration that ends it; "" if none does."""
    found = re.fullmatch(rf"(.*\bIn (?:{'|'.join(PROXIES.values())}), [^:]*:) (.+)", warning, re.S)
    return (found[1], found[2]) if found else (warning, "")


def comparison(found: Findings) -> list[tuple[str, str, str]]:
    """Today's mean latency and 99th percentile, and then those under the advice, each after its label."""
    today, rows = found.today, []
    name = f": {today.name}" if found.trusted else ""
    if found.today_is_logged:
        rows.append((f"Today, as logged{name}", seconds(today.mean.value), seconds(today.p99.value)))
    elif found.trusted:
        rows.append((f"Today, replayed{name}", time_span(today.mean), time_span(today.p99)))
    if found.changes:
        rows.append((f"Advised: {found.use.name}", time_span(found.use.mean), time_span(found.use.p99)))
    return rows


def fleet_table(found: Findings) -> list[tuple[str, ...]]:
    """A header, and a row for each server. Without trust it has only what the log itself shows."""
    fastest = max(server.speed for server in found.fleet)

    def cells(server: ServerFacts) -> dict[str, str]:
        row = {"server": server.name, "share of the jobs": percent(server.share)}
        if any(other.fails for other in found.fleet):
            row["failed"] = percent(server.fails)
        if found.trusted:
            row |= {"speed": f"{server.speed / fastest:.2f}", "time for a job": seconds(server.service)}
            row |= {"slots": f"{server.slots:,}", "load today": percent(server.load)}
        if server.advised_load is not None:
            row["load as advised"] = percent(server.advised_load)
        if found.weights:
            row["new weight"] = str(found.weights[server.name])
        return row

    rows = [cells(server) for server in found.fleet]
    return [tuple(rows[0]), *(tuple(row.values()) for row in rows)]


def answer(found: Findings) -> list[str]:
    """The sentences that follow the headline and the recipe."""
    use, today, lines = found.use, found.today, []
    if not found.trusted:
        return []
    if found.changes and use.gain.ci95:
        low, high = map(percent, use.gain.ci95)
        against = f"today's {today.name}, as logged" if found.gain_is_over_log else f"a replay of today's {today.name}"
        lines.append(
            f"The gain is over {against}, on {found.jobs[1]:,} later jobs held out to confirm the choice"
            f" (95% interval: {low} to {high}{_if_short(use.gain)})."
        )
        if use.other_gain.clearly_negative or use.other_gain.value < -0.1:
            (other,) = GOALS.keys() - {found.goal}
            lines.append(f"It has a price: the {GOALS[other]} is {change(use.other_gain)}; see --goal {other}.")
        lines += [*_deployment(found), *_robustness(found), *_safer(found), _saving(found)]
    lines += _passed_over(found)
    if found.todays_replay is not None and found.today_is_logged:
        replayed, logged = seconds(float(found.todays_replay.mean())), seconds(float(today.latencies.mean()))
        lines.append(f"A replay of today's setting gives a mean latency of {replayed}, where the log has {logged}.")
    elif found.check and found.check.good and found.todays_replay is None:
        mean, p99 = (percent(found.check.errors()[key]) for key in ("mean_error", "p99_error"))
        lines.append(
            f"The model matches the logged latencies: the mean within {mean}, the 99th percentile within {p99}."
        )
    return lines


def _deployment(found: Findings) -> list[str]:
    use, count, lines = found.use, found.scenario.dispatcher.count, []
    if use.hold is not None and use.hold != found.today.hold:
        each = f" from each of the {count} proxies" if count > 1 else ""
        lines.append(
            f"The hold lets a server have {use.hold} request{'s' if use.hold > 1 else ''} at a time{each}."
            " Raise it if the servers get more workers."
        )
    if found.proxy is None and 0 < len(use.proxies) < len(PROXIES):
        able = " and ".join(PROXIES[key] for key in use.proxies)
        lines.append(f"Only {able} can be set to do this; for another proxy, name it with --proxy.")
    elif not use.proxies:
        lines.append("It is no setting of nginx, HAProxy or Envoy, and needs a dispatcher of your own.")
    return lines


def _robustness(found: Findings) -> list[str]:
    stressed, today = found.use.stressed, found.today.name
    assert stressed is not None
    breaks, lines = [name for name in stressed.breaks if name != FAILING], []
    if breaks:
        lines.append(f"It is fragile: it is clearly worse than {today} in some tests ({', '.join(breaks)}).")
    elif stressed.untested:
        lines.append(f"It is not shown to be robust: some tests could not be run ({', '.join(stressed.untested)}).")
    else:
        passed = ", ".join(name for name in stressed.gains if name not in stressed.breaks)
        lead = "It is robust" if stressed.robust else "It holds up in these tests"
        lines.append(f"{lead}, and is never clearly worse than {today}: {passed}.")
    if FAILING in stressed.breaks and stressed.lost:
        own, todays = map(percent, stressed.lost)
        lines.append(
            f"It needs health checks: a server that fails at once looks idle, and would draw {own} of the requests,"
            f" against {todays} today."
        )
    return lines


def _safer(found: Findings) -> list[str]:
    steady = [row for row in found.rows if row.offered and row.stressed and row.stressed.steady]
    steady = [row for row in steady if row.gain.clearly_positive]
    if found.use in steady or not steady:
        return []
    safer = max(steady, key=lambda row: row.early_gain)
    return [f"For a choice that passes those, take {_called(safer)}: {change(safer.gain)} than today."]


def _saving(found: Findings) -> str:
    k, saved = found.scenario.k, found.servers_saved
    if found.fleet_is_outdated:
        return "The fleet has changed since these jobs, so whether it could save a server is not known."
    if saved is None:
        return f"It was built for {k} servers, so whether it could save some is not known."
    if not saved:
        return f"It saves no server: with fewer than {k} it was not clearly faster than today."
    return (
        f"Or it could save {saved} of the {k} servers, and still beat today's {GOALS[found.goal]}:"
        f" take out {', '.join(found.servers_to_save)}."
    )


def _passed_over(found: Findings) -> list[str]:
    """Why the top of the table is not the advice."""
    best = next(iter(found.rows))
    if best.gain.value < found.use.gain.value + _NOTABLE:
        return []
    if best.offered and not best.gain.clearly_positive:
        reason = "that may be luck; a longer log would tell"
    elif not best.offered:
        reason = f"{PROXIES[found.proxy]} has no setting for it" if found.proxy else "it needs --proxy haproxy"
    elif best.early_gain <= found.use.early_gain:
        reason = "on the early jobs, where the choice was made, it was not ahead"
    elif best.stressed and (breaks := [name for name in best.stressed.breaks if name != FAILING]):
        reason = f"it breaks in some tests ({', '.join(breaks)})"
    elif best.stressed and best.stressed.untested:
        reason = "it could not be put to every test"
    elif best.name == AGENT or not found.changes:
        reason = "its lead is too small or too unsure"
    else:
        reason = "on the early jobs, where the choice was made, it was not far enough ahead"
    return [f"On the later jobs {_called(best)} gains {percent(best.gain.value)}, but {reason}."]
