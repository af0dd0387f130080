"""A log that is kept in several files.

A folder that holds only folders stands for all the files below it.
"""

import glob
import io
import os
import re
import tarfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError
from .packing import is_data


def find_files(names: Iterable[str]) -> list[Path]:
    """The files that the names stand for, each once. A name is a file, a folder, or a pattern such as access.log*."""
    found: dict[str, Path] = {}
    for name in names:
        if os.path.isdir(name):
            files = [path for path in Path(name).iterdir() if path.is_file() and is_data(path.name)]
            files = files or _files_below(Path(name))
        elif os.path.exists(name):
            files = [Path(name)]
        else:
            pattern = name.replace("[", "[[]")
            files = [Path(path) for path in glob.glob(pattern) if os.path.isfile(path)] if "\0" not in name else []
        if not files:
            raise InputError(f"{name}: {'the folder holds no files' if os.path.isdir(name) else 'no such file'}")
        found |= {os.path.realpath(path): path for path in sorted(files)}
    return list(found.values())


def _files_below(folder: Path) -> list[Path]:
    """AWS keeps a folder for each day, and Kubernetes one for each container."""
    return [path for path in folder.rglob("*") if path.is_file() and is_data(path.relative_to(folder).as_posix())]


def as_one_file(paths: Sequence[Path]) -> tuple[str, bytes]:
    """A name and a content that read as the files do together: several become a tar archive, the same each time."""
    if len(paths) == 1:
        return paths[0].name, paths[0].read_bytes()
    whole, home = io.BytesIO(), os.path.commonpath([os.path.abspath(path.parent) for path in paths])
    with tarfile.open(fileobj=whole, mode="w") as archive:
        for path in paths:
            member = tarfile.TarInfo(Path(os.path.relpath(path, home)).as_posix())
            member.size = len(data := path.read_bytes())
            archive.addfile(member, io.BytesIO(data))
    return "logs.tar", whole.getvalue()


def oldest_first(name: str) -> tuple[list[str], int]:
    """A sort key: log.2.gz, log.1, log; and log-20250316, log-20250317, log."""
    name = re.sub(r"\.(gz|bz2|xz|zst)$", "", name)
    rotated = re.fullmatch(r"(?s)(.*)\.([0-9]{1,3})", name)
    parts = re.split("([0-9]+)", rotated[1] if rotated else name)
    return [f"{part:0>20}" if part.isdigit() else part + "\uffff" for part in parts], -int(rotated[2]) if rotated else 0
