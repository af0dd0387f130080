"""Users' own policies: `package.module:function` or `file.py:function`, a function of the scenario."""

import hashlib
import importlib
import importlib.machinery
import os
import re
import sys
from pathlib import Path
from types import ModuleType

from ..analytic.catalogue import catalogue
from ..envs import InputError, Scenario
from ..envs.simulator import PolicyLike
from ..envs.text import read_bytes


def is_import_path(spec: str) -> bool:
    found = re.fullmatch(r"(.+\.py|\w[\w.]*):[^\W\d]\w*", spec)
    return found is not None and found[1].lower() not in catalogue()


def source_file(spec: str) -> Path:
    """The file that defines the function."""
    return Path(_module(spec.rpartition(":")[0]).__file__ or "")


def _module(where: str) -> ModuleType:
    if not where.endswith(".py"):
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        try:
            return importlib.import_module(where)
        except ImportError as error:
            raise InputError(f"cannot import {where}: {error}; install it, or write FILE.py:FUNCTION") from None
    source = read_bytes(Path(where))
    # Named by its content, so that a long-lived worker never runs an earlier version.
    module = ModuleType(f"_dispatchgym_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = where
    sys.modules[module.__name__] = module
    loader = importlib.machinery.SourceFileLoader(module.__name__, where)
    loader.exec_module(module)
    return module


def load_plugin(spec: str, scenario: Scenario) -> PolicyLike:
    where, _, name = spec.rpartition(":")
    build = getattr(_module(where), name, None)
    if not callable(build):
        raise InputError(f"{where} has no function {name}; define {name}(scenario), which returns the policy")
    policy: PolicyLike = build(scenario)
    return policy
