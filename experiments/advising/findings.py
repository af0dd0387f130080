"""What `advise` found, as data."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...envs import Scenario
from ...envs.compiler.structs import Floats
from .checking import Check
from .choosing import Stressed
from .intervals import Estimate, Goal
from .output import ADVISED, PAGE, SCENARIO


@dataclass(frozen=True, eq=False)
class Standing:
    """How one setting did on the held-out jobs of a log. Today's has the logged latencies, if there are any.

    Attributes:
        name: What the page calls it.
        spec: What `bench --policy` takes for it, with any weights.
        latencies: Each job's latency, in seconds.
        mean: The mean latency.
        p99: The 99th percentile of the latency.
        gain: The share of today's figure that it saves, in the goal; negative for a loss.
        other_gain: The same, in the figure that is not the goal.
        early_gain: Its gain in the goal on the early jobs, on which the choice was made.
        stressed: Its gains under the stress tests; None if it gained nothing on the early jobs.
        hold: The `dispatcher.hold` under which it ran.
        meaning: Its rule in words.
        proxies: Those that can be set to do just this.
        offered: Whether the user could deploy it, so that it could be advised.
        keeps_books: Whether it was scored on backlogs that a dispatcher reckons from the jobs' sizes and ends.
        same_as: The name of a setting that decides alike, and whose row it shares; else None.
    """

    name: str
    spec: str
    latencies: Floats
    mean: Estimate
    p99: Estimate
    gain: Estimate
    other_gain: Estimate
    early_gain: float
    stressed: Stressed | None
    hold: int | None = None
    meaning: str = ""
    proxies: tuple[str, ...] = ()
    offered: bool = True
    keeps_books: bool = False
    same_as: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Write the standing as plain data.

        Returns:
            One item of "policies" in `Findings.to_dict`, with each interval as a list of its two ends.
        """
        data: dict[str, Any] = {"policy": self.spec, "hold": self.hold, "name": self.name}
        for key, estimate in (("mean", self.mean), ("p99", self.p99), ("gain", self.gain)):
            data |= _pair(key, estimate)
        data |= {"early_gain": self.early_gain, "proxies": list(self.proxies), "same_as": self.same_as}
        if self.stressed:
            data |= {"breaks": self.stressed.breaks, "untested": self.stressed.untested}
            data["stresses"] = {name: gain and _pair("gain", gain) for name, gain in self.stressed.gains.items()}
        return data


def _pair(key: str, estimate: Estimate) -> dict[str, Any]:
    return {key: estimate.value, f"{key}_ci95": estimate.ci95 and list(estimate.ci95), f"{key}_note": estimate.note}


@dataclass(frozen=True)
class ServerFacts:
    """One server, as it was fitted or given. Shares and loads are those of the held-out jobs.

    Attributes:
        name: Its name in the log, or else its number from 1.
        speed: The size that it serves in a second. Where the work was recovered, only the ratios have a meaning.
        slots: The jobs that it works on at once.
        contention: How much those slow each other.
        service: The mean seconds that it takes for a job which has it to itself.
        share: Its share of the jobs today.
        load: The share of its capacity that those need.
        advised_load: The same under the advice; None if nothing is to change.
        fails: The share of its requests that failed in the log.
    """

    name: str
    speed: float
    slots: int
    contention: float
    service: float
    share: float
    load: float
    advised_load: float | None
    fails: float


@dataclass(frozen=True, eq=False)
class Findings:
    """The advice and its evidence, as `advise` returns them.

    Attributes:
        scenario: The log with the fitted or given servers, under today's hold.
        goal: The figure that was to be lowered, "mean" or "p99".
        use: The setting to use. It is `today` if nothing clearly beats that, or if the log is not `trusted`.
        today: The setting that made the log.
        standings: Every setting that was tried, from the best to the worst. Without trust none is tried but today's.
        stresses: What each stress test changes, by its name.
        servers_saved: How many fewer servers would do better than today under the advice. It is None if the advised
            policy runs only on the servers that it was built for.
        check: The replay against the logged latencies; None if the log has none.
        agent: Plain data on the training, with a "note" if no agent came of it.
        jobs: The number of jobs that the choice was made on, and the number that were scored.
        load: The load of the held-out jobs.
        warnings: The `reasons`, and then lesser causes for concern.
        assumptions: What the replay assumed.
        out: The folder that holds the page.
        reasons: Why the log cannot support an answer, and what to log or give; empty if it can.
        proxy: The proxy that was given or found, if any.
        recipes: The block to paste, for each proxy that can do the advised setting; empty if nothing is to change.
        weights: Each server's new weight, by its name; None if they stay.
        fleet: The servers, in the scenario's order.
        servers_to_save: The names of the `servers_saved`.
        today_is_logged: Whether today's figures are those of the log, and not of a replay.
        gain_is_over_log: Whether gains refer to the logged figures too, as they do where each job's server is known.
        todays_replay: Each held-out job's latency in a replay of today's setting, if the work was recovered; else None.
            Recovered work matches the log by design under the logged routing, so this says more than `check`.
        fleet_is_outdated: Whether servers joined or left after the jobs that were used. None is then offered to save.
    """

    scenario: Scenario
    goal: Goal
    use: Standing
    today: Standing
    standings: list[Standing]
    stresses: dict[str, str]
    servers_saved: int | None
    check: Check | None
    agent: dict[str, Any]
    jobs: tuple[int, int]
    load: float
    warnings: list[str]
    assumptions: list[str]
    out: Path
    reasons: list[str] = field(default_factory=list)
    proxy: str | None = None
    recipes: dict[str, str] = field(default_factory=dict)
    weights: dict[str, int] | None = None
    fleet: list[ServerFacts] = field(default_factory=list)
    servers_to_save: list[str] = field(default_factory=list)
    today_is_logged: bool = False
    gain_is_over_log: bool = False
    todays_replay: Floats | None = None
    fleet_is_outdated: bool = False

    @property
    def trusted(self) -> bool:
        """Whether the log can support an answer."""
        return not self.reasons

    @property
    def changes(self) -> bool:
        """Whether the advice is to change something."""
        return self.use is not self.today

    @property
    def robust(self) -> bool:
        """Whether the advised setting passed every stress test. Keeping today's counts as robust."""
        return not self.changes or bool(self.use.stressed and self.use.stressed.robust)

    @property
    def rows(self) -> dict[Standing, list[Standing]]:
        """One standing for each way to decide, from the best, with the others that decide as it does."""
        leaders = (standing for standing in self.standings if standing.same_as is None)
        return {row: [other for other in self.standings if other.same_as == row.name] for row in leaders}

    @property
    def advised_scenario(self) -> Path:
        """The file of the scenario on which `use` was scored."""
        return self.out / (SCENARIO if self.use.hold == self.today.hold else ADVISED)

    def to_dict(self) -> dict[str, Any]:
        """Write the advice as plain data.

        Returns:
            What `dispatchgym advise --json` prints. The manual's page on advice lists the keys.
        """
        server, check = max(self.scenario.servers, key=lambda kind: kind.count), self.check
        gain = self.use.gain if self.changes else Estimate(0.0, (0.0, 0.0))
        return {
            "trusted": self.trusted,
            "warnings": self.warnings,
            "use": self.use.spec,
            "weights": self.weights,
            "hold": self.use.hold if self.trusted else None,
            "recipes": self.recipes,
            "today": self.today.spec,
            "today_hold": self.today.hold,
            "proxy": self.proxy,
            "dispatchers": self.scenario.dispatcher.count,
            **_pair("gain", gain),
            "robust": self.robust,
            "fleet": [asdict(facts) for facts in self.fleet],
            "model": {"speed": server.speed, "slots": server.slots, "contention": server.contention},
            "calibration": check and {**check.errors(), "good": check.good, "method": check.method, **check.figures()},
            "goal": self.goal,
            **_pair("mean", self.use.mean),
            **_pair("p99", self.use.p99),
            "today_mean": self.today.mean.value,
            "today_p99": self.today.p99.value,
            "servers_saved": self.servers_saved,
            "servers_to_save": self.servers_to_save,
            "load": self.load,
            "jobs": dict(zip(("early", "held_out"), self.jobs, strict=True)),
            "assumptions": self.assumptions,
            "policies": [row.to_dict() for row in self.standings if row.hold == self.today.hold],
            "other_holds": [row.to_dict() for row in self.standings if row.hold != self.today.hold],
            "agent": self.agent,
            "page": str(self.out / PAGE),
            "scenario": str(self.out / SCENARIO),
            "advised_scenario": str(self.advised_scenario),
        }
