"""Users' own code, named `package.module:NAME` or `file.py:NAME`. A policy is a function of the scenario."""

import hashlib
import importlib
import importlib.machinery
import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType

from ..analytic.catalogue import is_policy_name
from ..envs import InputError, Scenario
from ..envs.files.text import read_bytes
from ..envs.settings import suggest
from ..envs.simulation.simulator import PolicyLike


def is_import_path(spec: str) -> bool:
    """Whether `spec` names a user's code and not a policy with options. A bare `file.py` raises `InputError`."""
    if spec.endswith(".py") and not os.path.isdir(spec):
        raise InputError(f"{spec} names no function; write {spec}:FUNCTION")
    found = re.fullmatch(r"(.+\.py|\w[\w.]*):[^\W\d]\w*", spec)
    return found is not None and not is_policy_name(found[1])


def source_file(spec: str) -> Path:
    """The file that defines the function."""
    where = spec.rpartition(":")[0]
    if (file := getattr(_module(where), "__file__", None)) is None:
        raise InputError(f"{where} is not a module with a source file; name the module within it")
    return Path(file)


def describe(error: BaseException) -> str:
    """An error in a line, with the place where it was raised."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    told = not frames or isinstance(error, SyntaxError)
    place = "" if told else f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return f"{type(error).__name__}: {error}{place}"


@contextmanager
def users_code(doing: str) -> Iterator[None]:
    """Run a user's code in this context. `doing` starts the message of any failure.

    What it prints goes to standard error, so that --json stays one object, and a failure becomes a message.
    """
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{doing}: {describe(error)}") from error


def allow_imports_from(folder: Path) -> None:
    """Put a folder on the import path. Processes that start later inherit it."""
    if (path := os.path.abspath(folder)) not in sys.path:
        sys.path.append(path)


def _module(where: str) -> ModuleType:
    allow_imports_from(Path())
    allow_imports_from(Path(where).parent)
    with users_code(f"cannot import {where}"):
        if not where.endswith(".py"):
            try:
                return importlib.import_module(where)
            except ImportError as error:
                raise InputError(f"cannot import {where}: {error}; install it, or write FILE.py:FUNCTION") from None
        source = read_bytes(Path(where))
        # Named by its content, so that a long-lived worker never runs an earlier version.
        module = ModuleType(f"_dispatchgym_{hashlib.sha256(source).hexdigest()[:16]}")
        module.__file__ = where
        sys.modules[module.__name__] = module
        importlib.machinery.SourceFileLoader(module.__name__, where).exec_module(module)
        return module


def load_object(spec: str) -> object:
    """Import the module or file of `spec` and return the object that it names, or raise `InputError`."""
    where, _, name = spec.rpartition(":")
    module = _module(where)
    if not hasattr(module, name):
        own = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"{where} has no {name}; {suggest(name, own) if own else 'define it there'}")
    return getattr(module, name)


def load_plugin(spec: str, scenario: Scenario) -> PolicyLike:
    """Call the user's function that `spec` names with the scenario, and return the policy that it builds."""
    if not callable(build := load_object(spec)):
        raise InputError(f"{spec} is no function; it must take the scenario and return the policy")
    with users_code(f"{spec} failed"):
        policy: PolicyLike = build(scenario)
    if policy is None or isinstance(policy, str):
        raise InputError(f"{spec} returned {policy!r:.80}; return a function of the observations, or a built policy")
    return policy
