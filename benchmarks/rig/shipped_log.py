"""Have a real HAProxy write the example log that the README and the engineer's tutorial use. It takes 4 minutes."""

import gzip
from pathlib import Path

from client import made_up_jobs, with_hidden_work
from processes import Proxy
from rig import System, measure
from servers import Modelled

LOG = Path(__file__).parents[2] / "experiments" / "advising" / "haproxy.log.gz"
SYSTEM = System(Proxy("haproxy"), (Modelled(12_000, slots=2),) * 4 + (Modelled(8_000, slots=2),) * 2)
JOBS = with_hidden_work(made_up_jobs(16_000, rate=75, seed=7))

if __name__ == "__main__":
    [measured] = measure([(SYSTEM, JOBS)])
    print(f"the mean latency was {1000 * measured.mean():.1f} ms")
    LOG.write_bytes(gzip.compress(measured.log.encode(), mtime=0))
