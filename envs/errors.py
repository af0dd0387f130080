"""The errors that users are meant to read. Each names its cause and, where there is one, the cure."""

import importlib
import math
import re
from numbers import Integral
from typing import Any

# Control characters, those that break a line, and those that turn the direction of text.
_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\udc80-\udc9f]")


def printable(text: str, keep: str = "") -> str:
    """The text with its control characters spelled out, as Python writes them, but for those in `keep`."""
    return _CONTROLS.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The message names the cause and, where there is one, the cure."""

    def __str__(self) -> str:
        """Safe to print, and without the middle of a long message, which can only be an echo of huge input."""
        text = printable(super().__str__(), keep="\n")
        return text if len(text) <= 1500 else f"{text[:800]} … {text[-600:]}"


class NotApplicable(InputError):
    """A policy or a method does not apply to this scenario, though the scenario itself is valid."""


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """A whole number within limits, or an error that names it."""
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        limits = f"of {least} or more" if math.isinf(most) else f"from {least} to {most:,.0f}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import and return an optional library, or raise `missing_extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra, purpose) from error


def missing_extra(module: str, extra: str, purpose: str) -> InputError:
    """The error that says which extra installs a library. It begins with the `purpose` that needs it."""
    return InputError(f"{purpose} needs {module}; install the [{extra}] extra: pip install 'dispatchgym[{extra}]'")
