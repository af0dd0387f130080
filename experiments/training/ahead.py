"""After installing, a second process compiles PPO's updates and the baselines while the run starts to learn.

It leaves the code and what its searches found on disk, where the run then finds them. So it changes no result, and
if it fails, the run does the work itself.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from ...analytic import classic, saved_searches
from ...envs import Scenario, simulate
from ...envs.compiler.code_cache import cache_folders
from ...envs.compiler.jit import INTERPRETED
from ..comparison import applicable_policies

_TUNED = "card", "dice"  # they simulate, so they go last: by then the run has compiled the simulator
_PROGRAM = f"import json, sys; sys.path[:] = json.loads(input()); from {__name__} import prepare; prepare()"


def is_worthwhile(scenario: Scenario) -> bool:
    """Whether no simple rule has been compiled yet, and what another process makes could be kept and used."""
    if INTERPRETED or getattr(sys, "frozen", False) or os.environ.get(saved_searches.AFRESH):
        return False
    folders = cache_folders(Path(classic.__file__).parent)
    if not saved_searches.is_plain_data(scenario) or any(any(folder.glob("*.code")) for folder in folders):
        return False
    return any(os.access(next(filter(os.path.exists, (f, *f.parents))), os.W_OK) for f in folders)


class Ahead(ExitStack):
    """A process that prepares the policies `names` and the learner `agent`; with no names, none starts.

    It ends with this context, or with the run's own process.
    """

    def __init__(self, scenario: Scenario, names: Sequence[str], agent: str = "") -> None:
        super().__init__()
        self._process: subprocess.Popen[bytes] | None = None
        if not names:
            return
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM], bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
            )
            self.enter_context(self._process)
            self.callback(self._process.kill)
            assert self._process.stdin is not None
            for line in (list(map(str, sys.path)), [scenario.to_dict(), list(names), agent]):
                self._process.stdin.write(f"{json.dumps(line)}\n".encode())

    def is_done(self, wait: bool = False) -> bool:
        """Whether it has ended, well or not; `wait` until it has."""
        return self._process is None or (self._process.wait() if wait else self._process.poll()) is not None


def prepare() -> None:
    """The second process's work: build and briefly run the policies that standard input names."""

    def follow() -> None:
        os.read(0, 1)  # nothing more comes, until the run's end closes the pipe
        os._exit(1)

    gc.set_threshold(50_000, 20, 20)
    data, names, agent = json.loads(input())
    threading.Thread(target=follow, daemon=True).start()
    if agent == "ppo":  # first, as the run needs it as soon as it has compiled its environment
        from ...agents.neural.compiled_ppo import compile_updates

        compile_updates()
    scenario = Scenario.parse(data)
    for policy in applicable_policies(scenario, sorted(names, key=_TUNED.__contains__)):
        simulate(scenario, policy, jobs=100, reps=1, workers=1)
    os._exit(0)  # all is on disk, and taking numba's objects apart takes a while
