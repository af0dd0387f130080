"""The published results: each policy's cost in each replication, in a file that ships with the package."""

import json
import os
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ...envs import InputError, Scenario
from ...envs.files.atomic import write_atomically
from ...envs.scenario.records import FORMAT_VERSION, read_record
from ...envs.trials.ratios import BLOCKS
from .protocol import REPS, SEED, Fingerprint, fingerprint
from .scores import Score
from .tracks import PUBLISHED_AGENTS

FILE = Path(__file__).with_name("published.json")
AGENTS = tuple(PUBLISHED_AGENTS)  # trained on each scenario; the other rows are named policies
_DERIVED = "in_blocks", "trained", "assumed_seed_error"  # the fields of a score that are not stored
_KIND = "published-results"
_PROTOCOL = {"seed": SEED, "reps": REPS, "warmup": "a tenth of the jobs"}


@dataclass
class Published:
    """Scores on the scoring jobs. What was not measured is absent.

    Args:
        scores: By scenario, and then by policy.
        fingerprints: Of each scenario, when it was scored. A log has none, which is how a file tells it apart.
    """

    scores: dict[str, dict[str, Score]] = field(default_factory=dict)
    fingerprints: dict[str, Fingerprint] = field(default_factory=dict)

    def require_same_jobs(self, scenario: Scenario) -> None:
        """Raise `InputError` unless a run here would meet the jobs that the stored scores met.

        Args:
            scenario: A built-in scenario.
        """
        if scenario.name not in self.fingerprints:
            raise InputError(f"{scenario.name} has no published results; score it with bench")
        if what := self.fingerprints[scenario.name].difference(fingerprint(scenario)):
            cause = "a file of that name may hide it" if what == "settings" else "NumPy may draw other random numbers"
            raise InputError(
                f"the {what} of {scenario.name} differ from those of the published results ({cause}), so the two "
                "cannot be paired; mend that, or give a number of jobs (--jobs), which runs the rivals afresh"
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `load_published` reads, with a line to each score.

        Args:
            path: The file, which is replaced.
        """
        record = {
            "format": f"dispatchgym-{_KIND}",
            "format_version": FORMAT_VERSION,
            "protocol": _PROTOCOL,
            "fingerprints": {name: asdict(own) for name, own in sorted(self.fingerprints.items())},
            "scores": [
                {"scenario": name, "policy": policy}
                | {key: value for key, value in asdict(score).items() if value and key not in _DERIVED}
                for name, own in sorted(self.scores.items())
                for policy, score in sorted(own.items())
            ],
        }
        text = json.dumps(record, indent=1, separators=(",", ":"), allow_nan=False)
        write_atomically(Path(path), (re.sub(r"\n {3,}|\n  (?=})", "", text) + "\n").encode())


def load_published(path: str | os.PathLike[str] = FILE) -> Published:
    """Read published results.

    Args:
        path: By default, the file that ships with the package.

    Returns:
        The scores, and the fingerprints of their scenarios.
    """
    record, found = read_record(Path(path), _KIND), Published()
    if record.get("protocol") != _PROTOCOL:
        raise InputError(f"{path} was scored on other jobs than this release's; use the release that wrote it")
    try:
        found.fingerprints = {name: Fingerprint(**own) for name, own in record["fingerprints"].items()}
        for row in record["scores"]:
            name, policy, costs = row.pop("scenario"), row.pop("policy"), row.pop("costs", ())
            row["in_blocks"] = name not in found.fingerprints and {len(own) for own in costs} == {BLOCKS}
            row["stable_costs"] = tuple(map(tuple, row.get("stable_costs", ())))
            row |= {"unstable_seeds": tuple(row.get("unstable_seeds", ())), "trained": "seconds" in row}
            found.scores.setdefault(name, {})[policy] = Score(costs=tuple(map(tuple, costs)), **row)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the file is damaged ({error!r}); copy or install it again") from None
    return found
