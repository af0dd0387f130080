"""What `advise` found, as data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...envs import Scenario
from ...envs.compiler.structs import Floats
from .checking import Check
from .choosing import Stressed
from .intervals import Estimate, Goal

PAGE, SCENARIO, RECORD, AGENT_FOLDER = "advice.html", "scenario.toml", "advice.json", "agent"


@dataclass(frozen=True, eq=False)
class Standing:
    """How one policy did on the held-out jobs of a log.

    Attributes:
        name: What the page calls it.
        spec: What `bench --policy` takes for it.
        latencies: Each job's latency in the replay, in seconds.
        mean: The mean latency.
        p99: The 99th percentile of the latency.
        gain: The share of today's figure that it saves, in the goal; negative for a loss.
        other_gain: The same, in the figure that is not the goal.
        early_gain: Its gain in the goal on the early jobs, on which the choice was made.
        stressed: Its gains under the stress tests; None if it gained nothing on the early jobs.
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

    def to_dict(self) -> dict[str, Any]:
        """Write the standing as plain data.

        Returns:
            One item of "policies" in `Findings.to_dict`, with each interval as a list of its two ends.
        """
        data: dict[str, Any] = {"policy": self.spec}
        for key, estimate in (("mean", self.mean), ("p99", self.p99), ("gain", self.gain)):
            data |= _pair(key, estimate)
        data["early_gain"] = self.early_gain
        if self.stressed:
            data |= {"breaks": self.stressed.breaks, "untested": self.stressed.untested}
            data["stresses"] = {name: gain and _pair("gain", gain) for name, gain in self.stressed.gains.items()}
        return data


def _pair(key: str, estimate: Estimate) -> dict[str, Any]:
    return {key: estimate.value, f"{key}_ci95": estimate.ci95 and list(estimate.ci95), f"{key}_note": estimate.note}


@dataclass(frozen=True, eq=False)
class Findings:
    """The advice and its evidence, as `advise` returns them.

    Attributes:
        scenario: The log with the fitted or given servers.
        goal: The figure that was to be lowered, "mean" or "p99".
        use: The policy to use. It is `today` if nothing clearly beats that.
        today: The policy that made the log.
        standings: Every policy that was tried, from the best to the worst.
        stresses: What each stress test changes, by its name.
        servers_saved: How many fewer servers would do as well as today under the advised policy. It is None if that
            policy runs only on the servers that it was built for.
        check: The replay against the logged latencies; None if the log has none.
        agent: Plain data on the training, with a "note" if no agent came of it.
        jobs: The number of jobs that the choice was made on, and the number that were scored.
        load: The load of the held-out jobs.
        warnings: Reasons for doubt, to be read before the answer.
        assumptions: What the replay assumed.
        out: The folder that holds the page.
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

    @property
    def robust(self) -> bool:
        """Whether the advised policy passed every stress test. Keeping today's counts as robust."""
        return self.use is self.today or bool(self.use.stressed and self.use.stressed.robust)

    def to_dict(self) -> dict[str, Any]:
        """Write the advice as plain data.

        Returns:
            What `dispatchgym advise --json` prints. The manual's page on advice lists the keys.
        """
        server, check = self.scenario.servers[0], self.check
        gain = Estimate(0.0, (0.0, 0.0)) if self.use is self.today else self.use.gain
        return {
            "warnings": self.warnings,
            "use": self.use.spec,
            "today": self.today.spec,
            **_pair("gain", gain),
            "robust": self.robust,
            "model": {"speed": server.speed, "slots": server.slots, "contention": server.contention},
            "calibration": check and {**check.errors(), "good": check.good, "method": check.method, **check.figures()},
            "goal": self.goal,
            **_pair("mean", self.use.mean),
            **_pair("p99", self.use.p99),
            "servers_saved": self.servers_saved,
            "load": self.load,
            "jobs": dict(zip(("early", "held_out"), self.jobs, strict=True)),
            "assumptions": self.assumptions,
            "policies": [standing.to_dict() for standing in self.standings],
            "agent": self.agent,
            "page": str(self.out / PAGE),
            "scenario": str(self.out / SCENARIO),
        }
