"""The one place that decodes users' text files."""

import codecs
from pathlib import Path

from .errors import InputError


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with its byte-order mark, or else Windows-1252, in which digits read the same."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not plain text; unpack it, or save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
