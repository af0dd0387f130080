"""Reading users' TOML files."""

import os
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError
from .text import read_text

MAX_BYTES = 16 * 2**20


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables; an error names the file and the line."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: the file is over {MAX_BYTES >> 20} MB, the limit for a TOML file")
    try:
        return tomllib.loads(read_text(path))
    except RecursionError:
        raise InputError(f"{path}: tables or arrays are nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
