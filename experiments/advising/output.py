"""The output folder, whose files change only once the new advice is whole."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...envs import InputError
from ...envs.scenario.records import aside_folder

PAGE, SCENARIO, RECORD, AGENT_FOLDER = "advice.html", "scenario.toml", "advice.json", "agent"
ADVISED = "advised.toml"  # the scenario under the advised hold, if that is not today's
_OWN = PAGE, SCENARIO, ADVISED, RECORD, AGENT_FOLDER


@contextmanager
def drafting(out: Path, inputs: Sequence[str], force: bool) -> Iterator[Path]:
    """A folder to write in, whose files go to `out` at the end. Earlier ones are moved aside, or with `force` deleted.

    `inputs` are paths that must stay where they are.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give --out a folder")
    for path in inputs:
        if os.path.exists(path) and any(Path(path).resolve().is_relative_to((out / name).resolve()) for name in _OWN):
            raise InputError(f"the advice would take the place of {path}; choose another --out")
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=out) as draft:
            yield Path(draft)
            _publish(Path(draft), out, force)
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()


def _publish(draft: Path, out: Path, force: bool) -> None:
    earlier = [name for name in _OWN if os.path.lexists(out / name)]
    aside = aside_folder(out) if earlier else out
    for name in earlier:
        (out / name).rename(aside / name)
    for path in draft.iterdir():
        path.rename(out / path.name)
    if earlier and force:
        shutil.rmtree(aside)
        if not any(aside.parent.iterdir()):
            aside.parent.rmdir()
    elif earlier:
        print(f"{out} held {', '.join(earlier)}, now in {aside}; --force would replace them.", file=sys.stderr)
