"""A second process that works ahead of a run. If it fails, the run does the work itself, so it changes no result.

After installing, `Ahead` compiles PPO's updates and the baselines while the run starts to learn. It leaves the code and
what its searches found on disk, where the run then finds them.
"""

import gc
import json
import os
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ...analytic import classic, saved_searches
from ...envs import Scenario, simulate
from ...envs.compiler.code_cache import cache_folders
from ...envs.compiler.jit import INTERPRETED
from ..comparison import applicable_policies

_TUNED = "card", "dice"  # they simulate, so they go last: by then the run has compiled the simulator
# Not `multiprocessing`, which would run a user's script again unless it has a guard.
_PROGRAM = f"import json, sys; sys.path[:] = json.loads(input()); from {__name__} import _serve; _serve()"


def is_worthwhile(scenario: Scenario) -> bool:
    """Whether no simple rule has been compiled yet, and what another process makes could be kept and used."""
    if INTERPRETED or getattr(sys, "frozen", False) or os.environ.get(saved_searches.AFRESH):
        return False
    folders = cache_folders(Path(classic.__file__).parent)
    if not saved_searches.is_plain_data(scenario) or any(any(folder.glob("*.code")) for folder in folders):
        return False
    return any(os.access(next(filter(os.path.exists, (f, *f.parents))), os.W_OK) for f in folders)


class SecondProcess(ExitStack):
    """A process that ends with this context, or with the run's own process."""

    _process: subprocess.Popen[bytes] | None = None

    def start(self, function: Callable[..., Iterable[object] | None], *arguments: object) -> None:
        """Call a module's function there. Its arguments, and anything that it yields, are plain data."""
        with suppress(OSError):
            command, pipe = [sys.executable, "-P", "-c", _PROGRAM], subprocess.PIPE
            self._process = subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            self.enter_context(self._process)
            self.callback(self._process.kill)
            assert self._process.stdin is not None
            for line in (list(map(str, sys.path)), [f"{function.__module__}:{function.__name__}", *arguments]):
                self._process.stdin.write(f"{json.dumps(line)}\n".encode())

    def receive(self) -> Any:
        """Wait for the next thing that the function yields. None if no more comes, or if it never started."""
        if self._process and self._process.stdout:
            with suppress(ValueError):
                return json.loads(self._process.stdout.readline())
        return None

    def is_done(self, wait: bool = False) -> bool:
        """Whether it has ended, well or not; `wait` until it has."""
        return self._process is None or (self._process.wait() if wait else self._process.poll()) is not None


def _serve() -> None:
    """The second process's life."""

    def follow() -> None:
        os.read(0, 1)  # nothing more comes, until the run's end closes the pipe
        os._exit(1)

    gc.set_threshold(50_000, 20, 20)
    name, *arguments = json.loads(input())
    threading.Thread(target=follow, daemon=True).start()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what the work prints is no answer
    for answer in pkgutil.resolve_name(name)(*arguments) or ():
        print(json.dumps(answer), file=answers, flush=True)
    os._exit(0)  # all is on disk, and taking numba's objects apart takes a while


class Ahead(SecondProcess):
    """A process that prepares the policies `names` and the learner `agent`. With no names, none starts."""

    def __init__(self, scenario: Scenario, names: Sequence[str], agent: str = "") -> None:
        super().__init__()
        if names:
            self.start(_prepare, scenario.to_dict(), list(names), agent)


def compile_ppo() -> None:
    """Compile what only PPO needs. A second process does so first, while the run compiles the engine for both."""
    from ...agents.neural.compiled_ppo import compile_updates

    compile_updates()


def _prepare(data: dict[str, Any], names: list[str], agent: str) -> None:
    if agent == "ppo":
        compile_ppo()
    scenario = Scenario.parse(data)
    for policy in applicable_policies(scenario, sorted(names, key=_TUNED.__contains__)):
        simulate(scenario, policy, jobs=100, reps=1, workers=1)
