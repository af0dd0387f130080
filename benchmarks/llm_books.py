"""What a rule loses on a live router's books, against the simulator's view of the replicas.

    python benchmarks/llm_books.py FOLDER

FOLDER holds Mooncake's traces (see docs/logs.md). A `Dispatcher` routes a whole trace, at load 0.8, to 8 replicas
of the tests' second simulator. The loss has a 95% interval from the paired sums over 20 stretches of the trace.

Its figures are in docs/llm.md and docs/reference/routers.md.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from llm_routers import CONVERSATION, replay, show
from scipy.stats import t

from dispatchgym.analytic import make_policy
from dispatchgym.envs.scenario.llm import Replica

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.replica_routing import routed, rows_of, simulated

STRETCHES = 20
TOO_SLOW = {key: 1.5 * getattr(Replica(), key) for key in ("step", "linear", "square", "read")}
CASES = [  # the trace, the rule, whether first tokens are reported, and the router's model of a replica
    (CONVERSATION, "myopic", True, {}),
    (CONVERSATION, "myopic", False, {}),
    (CONVERSATION, "myopic", True, TOO_SLOW),
    (CONVERSATION, "lmetric", True, {}),
    ("mooncake_synthetic_trace.jsonl", "myopic", True, {}),
]


def loss(live, ideal):
    live, ideal = (np.array([part.sum() for part in np.array_split(each, STRETCHES)]) for each in (live, ideal))
    ratio = live.sum() / ideal.sum()
    error = (live - ratio * ideal).std(ddof=1) / ideal.mean() / STRETCHES**0.5
    return f"{ratio - 1:+.1%} ± {t.ppf(0.975, STRETCHES - 1) * error:.1%}"


def main(folder):
    show("Trace", "Rule", "Streams", "Model", "Sojourn, s: simulator, books", "Loss", "First token, s", "Hit")
    for file, spec, streams, model in CASES:
        scenario = replay(folder, file, split=None)
        believed = replay(folder, file, split=None, servers=[{"count": scenario.k, "llm": model}])
        ideal, tokens = simulated(scenario, make_policy(spec, scenario)), scenario.workload.prompts.tokens.sum()
        requests = routed(spec, believed, rows_of(scenario.workload), [{}] * scenario.k, streams)
        sojourn, first, hit = np.array([(each.sojourn, each.first_token, each.hit) for each in requests]).T
        show(
            *(file, f"`{spec}`", str(streams), "1.5 times too slow" if model else "right"),
            f"{ideal.sojourn.mean():.2f}, {sojourn.mean():.2f}",
            loss(sojourn, ideal.sojourn),
            f"{ideal.first_token.mean():.2f}, {first.mean():.2f}",
            f"{ideal.hit.sum() / tokens:.3f}, {hit.sum() / tokens:.3f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
