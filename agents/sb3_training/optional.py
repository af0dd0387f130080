"""Libraries that only an extra installs."""

import importlib
from typing import Any

from ...envs.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional library, or say how to install it.

    Args:
        module: Its import name.
        extra: The extra of dispatchgym that installs it.
        purpose: What needs it, to begin the error with.

    Returns:
        The module.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra, purpose) from error


def missing_extra(module: str, extra: str, purpose: str) -> InputError:
    """The error for a library that is not installed.

    Args:
        module: Its import name.
        extra: The extra of dispatchgym that installs it.
        purpose: What needs it, to begin the error with.

    Returns:
        An error that says how to install it.
    """
    return InputError(f"{purpose} needs {module}; install the [{extra}] extra: pip install 'dispatchgym[{extra}]'")
