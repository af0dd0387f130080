"""Write examples/requests.csv, the made-up log that docs/logs.md and examples/log_to_advice.py use."""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.known_systems import Known, write_log  # noqa: E402

if __name__ == "__main__":
    system = Known(servers=6, speed=45, slots=4, contention=0.1, load=0.8, flaw="noise", sigma=1.0)
    write_log(ROOT / "examples" / "requests.csv", system, jobs=8_000, seed=0)
