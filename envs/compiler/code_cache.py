"""Machine code kept on disk, in place of numba's `cache=True`.

numba's own cache misses edits to a function's callees, cannot be read from a read-only folder, and lists its
files in an index, so that two processes which save at once can file one's code under the other's signature.
Here each signature has a file of its own, which starts with a digest of its sources and its content.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numba.cpython.hashing  # defines symbols that saved code may use
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

PACKAGE = __name__.partition(".")[0]


class CodeCache(NullCache):  # type: ignore[misc]
    """One function's code. It is read from any of its folders, and written to the first that allows it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        self.folders = cache_folders(Path(function.__code__.co_filename).parent)
        self.stamp = source_stamp(function.__module__)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        target = f"{signature} {codegen.magic_tuple()} {sys.implementation.cache_tag} {numba.__version__}"
        target += f" {numba.config.BOUNDSCHECK}"  # code with checks is kept apart from code without
        return f"{self.name}.{_digest(target.encode())[:16]}.code"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The saved machine code for a signature; None if it is missing or out of date, so that numba compiles."""
        rtsys.initialize(context)  # all that loading needs; numba would import its whole compiler, in half a second
        name = self._file_name(signature, context.codegen())
        for folder in self.folders:
            if content := read_stamped(folder / name, self.stamp):
                saved, code = pickle.loads(content)  # noqa: S301 (machine code, trusted as a .pyc file is)
                if saved == signature:  # a struct's name does not tell its fields
                    return CompileResult._rebuild(context, *code)
        _announce(any(map(_writable, self.folders)))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Write newly compiled code to disk, unless it holds addresses that belong to this process."""
        if not result.library.has_dynamic_globals:  # addresses last only as long as the process
            content = dumps((signature, result._reduce()))
            write_stamped(self.folders, self._file_name(signature, result.codegen), self.stamp, content)


def read_stamped(file: Path, stamp: str) -> bytes:
    """The content; empty if the file is missing or damaged, or was written with another stamp."""
    with suppress(OSError):
        digest, _, content = file.read_bytes().partition(b"\n")
        if digest == _digest(stamp.encode() + content).encode():
            return content
    return b""


def write_stamped(folders: list[Path], name: str, stamp: str, content: bytes) -> None:
    """Write a file whole to the first folder that allows it, or not at all."""
    if (folder := next(filter(_writable, folders), None)) is None:
        return
    draft = folder / f"{uuid.uuid4().hex}.tmp"
    with suppress(OSError):  # a full disk costs only time
        try:
            draft.write_bytes(f"{_digest(stamp.encode() + content)}\n".encode() + content)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def cache_folders(source: Path) -> list[Path]:
    """Where to cache the code of the folder `source`: in NUMBA_CACHE_DIR, or else beside it or in the user's cache."""
    own = f"{source.name}-{_digest(os.fsencode(source))[:16]}"
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen, own)]
    return [source / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, own)]


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


@cache
def _announce(kept: bool) -> None:
    advice = "later runs will start quickly" if kept else "to do it only once, set NUMBA_CACHE_DIR to a writable folder"
    logging.getLogger(PACKAGE).warning("%s: compiling on first use; %s.", PACKAGE, advice)


@cache
def source_stamp(module: str) -> str:
    """A digest of a module's source, of the numbers and compiled code that it imports by name, and of this package."""
    loaded = sys.modules[module]
    sources = {
        value.__module__
        for value in vars(loaded).values()
        if isinstance(value, Dispatcher) or (isinstance(value, type) and hasattr(value, "_numba_type_"))
    }
    imported = [source_stamp(name) for name in sorted(sources - {module}) if name.startswith(f"{PACKAGE}.")]
    numbers = sorted((name, value) for name, value in vars(loaded).items() if isinstance(value, int | float))
    return _digest(Path(loaded.__file__ or "").read_bytes() + f"{imported}{numbers}{_compiler_stamp()}".encode())


@cache
def _compiler_stamp() -> str:
    return _digest(b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("[a-z]*.py"))))
