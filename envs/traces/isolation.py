"""Reading a log that may not fit in memory. Polars aborts when it gets none, so another process takes that risk."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import IO

from ..errors import InputError
from ..files.memory import memory_of, spare_addresses, spare_memory
from ..files.packing import contents
from .formats.spreadsheet import MARKS
from .log_file import LogFile
from .reading import read_workload
from .workload import Workload

if sys.platform != "win32":
    import resource

_GROWTH = 100  # bytes of memory to a byte of text, at worst: in JSON, "[]," becomes a list
_PACKED = 1000  # bytes of text to a byte of Parquet or of a workbook
_MEASURED = 2**27  # a longer log is not unpacked twice, since starting a process costs less
_THREADS = 2**30  # the addresses that polars reserves, whatever it reads
_MARGIN = 0.9  # the reader is stopped before the system would stop this process with it
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
_NO_MEMORY = (b"memory", b"alloc", b"temporarily unavailable", b"thread", b"failed to map")


def read_within_memory(trace: LogFile) -> Workload:
    """As `read_workload`, but a log that is too large for memory raises `InputError`."""
    spare = min(spare_memory(), spare_addresses() - _THREADS)
    try:
        return read_workload(trace) if _is_within(trace, min(spare / _GROWTH, _MEASURED)) else _read_apart(trace)
    except MemoryError:
        raise _too_large(trace) from None


def _too_large(trace: LogFile) -> InputError:
    cure = "use a part of it, such as its first lines or one of its files, or allow more memory"
    return InputError(f"{trace.path}: the log is too large for the memory that is free; {cure}")


def _is_within(trace: LogFile, most: float) -> bool:
    """Whether the unpacked log is known to have at most so many bytes. A pipe cannot be measured."""
    files, size = trace.files(), 0
    if not all(map(Path.is_file, files)) or sum(path.stat().st_size for path in files) > most:
        return False
    for _, blocks in contents(files):
        weight = 0
        for block in blocks:
            weight = weight or (_PACKED if block.startswith((b"PAR1", *MARKS)) else 1)
            size += weight * len(block)
            if size > most:
                return False
    return True


def _read_apart(trace: LogFile) -> Workload:
    """The two processes talk by pickle, through files that have no name."""
    with tempfile.TemporaryFile() as exchange, tempfile.TemporaryFile() as messages:
        pickle.dump(trace, exchange)
        exchange.seek(0)
        status = _watch(exchange, messages)
        if status != 0:
            messages.seek(0)
            said = messages.read()
            if status is None or status < 0 or any(word in said.lower() for word in _NO_MEMORY):
                raise _too_large(trace)
            last = said.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"{trace.path}: its reader stopped with status {status}: {last:.300}")
        exchange.seek(0)
        result, warned = pickle.load(exchange)  # noqa: S301
    for warning in warned:
        warnings.warn(warning, stacklevel=2)
    if isinstance(result, Exception):
        raise result
    assert isinstance(result, Workload)
    for column in result.gaps, result.sizes, result.weights, result.estimates, result.latencies:
        if column is not None:
            column.flags.writeable = False
    return result


def _watch(exchange: IO[bytes], messages: IO[bytes]) -> int | None:
    """The reader's exit status, or None if it had to be stopped. It inherits the pipe that a log may come by."""
    most, command = _MARGIN * spare_memory(), [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)]
    with subprocess.Popen(command, stdout=exchange, stderr=messages, close_fds=False) as reader:
        try:
            while memory_of(reader.pid) < most:
                with suppress(subprocess.TimeoutExpired):
                    return reader.wait(0.01)
            return None
        finally:
            reader.kill()


def _serve() -> None:
    """The reader's process. Its standard output is the file that holds the request, and then the answer."""
    if sys.platform != "win32":
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with os.fdopen(os.dup(1), "r+b") as exchange, warnings.catch_warnings(record=True, action="always") as warned:
        os.dup2(2, 1)
        result: Workload | Exception
        try:
            result = read_workload(pickle.load(exchange))  # noqa: S301
        except InputError as error:
            result = InputError(*error.args)
        except OSError as error:
            result = error
        exchange.seek(0)
        pickle.dump((result, [warning.message for warning in warned]), exchange, protocol=5)
