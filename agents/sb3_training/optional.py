"""Libraries that only an extra installs."""

import importlib
from typing import Any

from ...envs.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import and return an optional library, or raise `missing_extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra, purpose) from error


def missing_extra(module: str, extra: str, purpose: str) -> InputError:
    """The error that says which extra installs a library. It begins with the `purpose` that needs it."""
    return InputError(f"{purpose} needs {module}; install the [{extra}] extra: pip install 'dispatchgym[{extra}]'")
