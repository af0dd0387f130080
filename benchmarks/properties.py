"""Laws that must hold for every scenario and policy, tried on random ones. Usage: properties.py [FIRST_SEED [SECONDS]]

The scenarios mix every feature, and the tests run a few of the seeds. On each:

- work is conserved and Little's law holds over the run, against a second simulation;
- each policy is refused with a reason, or gives finite figures that are the same for the same seed;
- a change in the unit of time scales the answer;
- the environment's rewards sum to the simulator's cost, and a long run agrees with an exact cost.
"""

import itertools
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import NotApplicable

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.properties import (
    SEARCHING,
    check_accounts,
    check_dynamics,
    check_one_slot,
    check_policy,
    in_two_units,
    random_scenario,
    realistic_scenario,
    tied_scenario,
)

MAKERS = tied_scenario, random_scenario, random_scenario, realistic_scenario, realistic_scenario


def main(first=0, seconds=60):
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.takewhile(lambda _: time.process_time() < seconds, itertools.count(first)):
            make = MAKERS[seed % len(MAKERS)]
            scenario, *other = in_two_units(make, seed, Path(folder))
            for spec in ["", *(name for name in catalogue() if seed % 4 == 0 or name not in SEARCHING)]:
                start = time.process_time()
                try:
                    if spec:
                        counts[check_policy(spec, scenario, *other, seed)] += 1
                    else:
                        for check in (
                            (check_accounts, check_one_slot) if make is realistic_scenario else [check_dynamics]
                        ):
                            check(scenario, seed)
                        counts["scenarios"] += 1
                except NotApplicable:
                    counts["scenarios refused"] += 1
                    break
                except Exception as error:
                    counts["FAULTS"] += 1
                    place = traceback.extract_tb(error.__traceback__)[-1]
                    print(f"seed {seed}, {spec}: {error!r:.200} at {place.name}:{place.lineno}", flush=True)
                if (spent := time.process_time() - start) > 5:
                    print(f"seed {seed}, {spec}: took {spent:.0f} s", flush=True)
    print(f"seeds {first} to {seed}:", dict(counts))
    return counts["FAULTS"]


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
