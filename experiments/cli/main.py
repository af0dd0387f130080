"""The entry point. It imports a command only once that is chosen, so that --help is instant."""

import argparse
import atexit
import errno
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from .parsers import COMMANDS, parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command in `arguments` (by default the process's own), and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")  # redirected output on Windows has no τ
    options = parser().parse_args(arguments)
    options.own_process = arguments is None
    if options.own_process:  # importing and compiling make millions of objects that last, and little garbage
        gc.set_threshold(50_000, 20, 20)
        atexit.register(gc.freeze)
        warnings.formatwarning = _warning_line
    try:
        return _run(options)
    except KeyboardInterrupt:  # during the imports too
        return 130


def _warning_line(message: Warning | str, *place: object, **line: object) -> str:
    return f"dispatchgym: warning: {message}\n"


def _explain(error: OSError) -> str:
    if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return str(error)
    where = f"cannot write {error.filename}" if error.filename else "cannot write"
    return f"{where}: {error.strerror}; free some space, or write to another disk. What was saved before is whole"


def _drop_unwritable_output() -> None:
    """Python would try it again at exit, and print a second error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(options: argparse.Namespace) -> int:
    from ...envs import InputError  # it brings numba
    from .terminal import guarded_output

    try:
        module, function = COMMANDS[options.command].function.split(".")
        run = getattr(importlib.import_module(f".{module}", __package__), function)
        with guarded_output():
            run(options)
        sys.stdout.flush()  # redirected output can meet a full disk too
    except InputError as error:
        print(f"dispatchgym: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"dispatchgym: {InputError(_explain(error))}", file=sys.stderr)
        _drop_unwritable_output()
        return 2
    except MemoryError:
        cure = "ask for fewer servers, replications or workers, or use a shorter log"
        print(f"dispatchgym: out of memory; {cure}", file=sys.stderr)
        return 2
    return 0
