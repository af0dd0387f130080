"""Making room for a new agent in a folder that holds one."""

import shutil
import sys
from pathlib import Path

from ...agents.charts.curve import EVENTS
from ...agents.saving import agent
from ...envs.scenario.records import aside_folder
from . import charts, history


def make_room(folder: Path, force: bool) -> Path | None:
    """Move an earlier run's files aside and return where, or with `force` delete them. Other files stay."""
    if not any((folder / name).exists() for name in (agent.RECORD, history.RECORD)):
        return None
    arrays = [f"{stem}-{'?' * 12}.safetensors" for stem in ("weights", "checkpoint")]
    patterns = agent.RECORD, history.RECORD, *arrays, charts.MAP, EVENTS
    paths = [path for pattern in patterns for path in folder.glob(pattern)]
    if force:
        for path in paths:
            (shutil.rmtree if path.is_dir() and not path.is_symlink() else Path.unlink)(path)
        return None
    aside = aside_folder(folder)
    for path in paths:
        path.rename(aside / path.name)
    print(f"{folder} held an agent, which is now in {aside}; force=True would replace it.", file=sys.stderr)
    return aside
