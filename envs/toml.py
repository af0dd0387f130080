"""Reading users' TOML files."""

import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from .errors import InputError
from .text import read_text

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 100
# tomllib's time and memory grow as the square of the number of parts in a dotted key.
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"\.(?:{_PART}\.){{{MAX_DEPTH - 1}}}")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables; an error names the file and the line."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file")
    text = read_text(path, MAX_BYTES)
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: a key is nested over {MAX_DEPTH} levels deep, the limit")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: tables or arrays are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_odd_character(text, str(error))}") from None


def _odd_character(text: str, problem: str) -> str:
    """The cause, where it cannot be seen: a no-break space, a curly quote, or another code page."""
    if not (place := re.search(r"line (\d+), column (\d+)", problem)):
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2])
    if odd := re.search(r"[^\t -~]", line[max(column - 2, 0) : column + 1]):
        return f"; retype the {unicodedata.name(odd[0], 'control character').lower()} there, or save the file as UTF-8"
    return "" if line.isascii() else "; if the line looks right, save the file as UTF-8"
