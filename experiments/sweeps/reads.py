"""The files that a user's code reads, such as weights and its own modules, and whether they have changed since.

Python's audit events show what it opens and lists. A compiled library may open a file unseen, so any file that the
code names by a string counts too. Installed packages do not count. A reader that is not recognised counts as the
user's, so a change in a library can only make a cell be computed again.
"""

import ast
import hashlib
import os
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from ...analytic import saved_searches
from ...envs.compiler import code_cache

ABSENT = "absent"
_CACHES = code_cache.__name__, saved_searches.__name__
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
    *(str(Path(__file__).parents[2] / layer) for layer in ("envs", "analytic", "agents", "experiments")),
    *("/proc", "/sys", "/etc", "/usr/share"),
)
_INSTALLED = {"site-packages", "dist-packages", "__pycache__"}
_IMPORTING = "<frozen importlib", "<frozen zipimport", os.path.join(sysconfig.get_path("stdlib"), "importlib")
# Code that uses only these packages, and calls nothing by such a name, opens no file.
_PLAIN_IMPORTS = {"dispatchgym", "numpy", "numba", "scipy", "math", "random", "itertools", "functools", "collections"}
_PLAIN_IMPORTS |= {"dataclasses", "typing", "operator", "__future__"}
_READING = "open", "load", "read", "fromfile", "genfromtxt", "memmap", "exec", "eval", "import", "build_any"

_watchers: list[tuple[dict[str, str], set[str]]] = []  # for each cell under way, what it has read and written
_thread = threading.local()


def digest(path: str) -> str:
    """The SHA-256 of a file's content, or of the names in a folder; or `ABSENT`."""
    with suppress(OSError, ValueError):
        if os.path.isdir(path):
            names = sorted(set(os.listdir(path)) - _INSTALLED)
            return hashlib.sha256(os.fsencode("/".join(names))).hexdigest()
        if os.path.isfile(path):  # a pipe or a device has no content to come back to
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ABSENT


def _within(path: str, folder: str) -> bool:
    return Path(path).is_relative_to(folder)


@cache
def _is_users(path: str) -> bool:
    if path.startswith("<") or _INSTALLED & set(Path(path).parts):
        return False
    return not any(_within(path, folder) for folder in _LIBRARIES)


def _on_users_behalf(frame: FrameType | None, listing: bool) -> bool:
    """Not for an import or for the cache of compiled code and searches; a listing, not for an installed package."""
    while frame and not _is_users(file := frame.f_code.co_filename):
        module = str(frame.f_globals.get("__name__"))
        if file.startswith(_IMPORTING) or module.startswith("numba.") or module in _CACHES:
            return False
        if listing and module.partition(".")[0] not in sys.stdlib_module_names:
            return False
        frame = frame.f_back
    return True


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watchers or event not in ("open", "os.listdir", "os.scandir", "sqlite3.connect"):
        return
    if getattr(_thread, "busy", False) or not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    _thread.busy = True  # taking a digest opens the file too
    try:
        path = os.path.abspath(os.fsdecode(arguments[0]))
        if _is_users(path) and _on_users_behalf(sys._getframe(1), event.startswith("os.")):
            for read, written in _watchers:
                if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT):
                    written.add(path)
                elif path not in read and path not in written and not (event == "open" and os.path.isdir(path)):
                    read[path] = digest(path)
    finally:
        _thread.busy = False


@cache
def _listen() -> None:
    sys.addaudithook(_audit)  # once, since a hook cannot be removed


def _nodes(source: bytes) -> list[ast.AST]:
    with suppress(SyntaxError, ValueError, RecursionError):
        return list(ast.walk(ast.parse(source)))
    return []


def _named_files(sources: list[bytes], modules: list[ModuleType], home: str) -> set[str]:
    """The files that a string in the code names, or a variable of its modules."""
    values: list[object] = [node.value for code in sources for node in _nodes(code) if isinstance(node, ast.Constant)]
    values += [value for module in modules for name, value in vars(module).items() if not name.startswith("__")]
    names = {str(value) for value in values if isinstance(value, str | Path)}
    folders = {"", home, *filter(os.path.isdir, names)}
    paths = (os.path.join(folder, name) for folder in folders for name in names)
    return {os.path.abspath(path) for path in paths if os.path.isfile(path)}


@contextmanager
def watching(source: bytes, home: str, scratch: str) -> Iterator[dict[str, str]]:
    """Yield a dict that gets, once the block ends, the digest of each file on which the user's `source` relied.

    `home` is the experiment file's folder, and files under `scratch` do not count. The user's modules are then
    forgotten, so that this worker's next cell imports them, and reads their files, afresh.
    """
    _listen()
    found: dict[str, str] = {}
    read, written, before = dict[str, str](), set[str](), dict(sys.modules)
    _watchers.append((read, written))
    try:
        yield found
    finally:
        _watchers[:] = [watcher for watcher in _watchers if watcher[0] is not read]
        new = {name: module for name, module in sys.modules.copy().items() if before.get(name) is not module}
        files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in new.items()}
        own = {name: file for name, file in files.items() if file and os.path.isfile(file) and _is_users(file)}
        sources = [source, *(Path(file).read_bytes() for file in own.values() if file.endswith(".py"))]
        named = _named_files(sources, [new[name] for name in own], home) - written
        read |= {path: digest(path) for path in {*map(os.path.abspath, own.values()), *named} - read.keys()}
        found |= {path: read[path] for path in sorted(read) if _is_users(path) and not _within(path, scratch)}
        compiled = {name.partition(".")[0] for name, file in own.items() if not file.endswith(".py")}
        for name in own:
            if name.partition(".")[0] not in compiled:  # an extension cannot be loaded twice
                sys.modules.pop(name, None)


def first_change(reads: Mapping[str, str], then: str, now: str, current: Callable[[str], str] = digest) -> str:
    """The first of `reads` whose `current` digest differs, in words; "" if none has changed.

    The experiment file's folder was `then`, and is `now`. Where it was copied, the code may read either copy of a file.
    """
    for path, was in reads.items():
        places = [path]
        if then != now and _within(path, then):
            places = [str(Path(now, Path(path).relative_to(then))), *filter(os.path.exists, places)]
        for place in places:
            if (found := current(place)) != was:
                return f"{place}, which it reads, {'is not found here' if found == ABSENT else 'has changed'}"
    return ""


def may_read_files(source: bytes) -> bool:
    """False only if the code imports and calls nothing that opens a file. For cells stored without their reads."""
    for node in _nodes(source):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [alias.name for alias in node.names]
            modules = names if isinstance(node, ast.Import) else ["" if node.level else node.module or ""]
            if any(module.partition(".")[0] not in _PLAIN_IMPORTS for module in modules):
                return True
        else:
            called = node.func if isinstance(node, ast.Call) else None
            names = [getattr(called, "attr", ""), getattr(called, "id", "")]
        if any(word in name for name in set(names) - {"with_load"} for word in _READING):
            return True
    return False
