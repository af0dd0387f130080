"""How much more memory this process may take."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# The files of a cgroup's cap and its use, and the key of the cached files that it can give back; by version.
_V2 = "memory.max", "memory.current", "(?:in)?active_file"
_V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_(?:in)?active_file"


def spare_memory() -> float:
    """The bytes of real memory that are free, on the machine and under each cgroup's cap. Infinite if unknown."""
    spare = _number(_PROC / "meminfo", "MemAvailable:") * 1024
    if math.isinf(spare):
        with suppress(AttributeError, ValueError, OSError):
            spare = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    for controllers, group in re.findall(r"(?m)^\d+:(|[^:\n]*memory[^:\n]*):/(.*)$", _text(_PROC / "self/cgroup")):
        cap, use, cache = _V1 if controllers else _V2
        for part in Path(group), *Path(group).parents:
            folder = _CGROUPS / controllers / part
            if math.isfinite(limit := _number(folder / cap)) and math.isfinite(used := _number(folder / use)):
                cached = sum(map(int, re.findall(rf"(?m)^{cache} (\d+)", _text(folder / "memory.stat"))))
                spare = min(spare, limit - used + cached)
    return spare


def spare_addresses() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave. Infinite if neither is set."""
    spare = math.inf
    for limit, use in ("Max address space", "VmSize:"), ("Max data size", "VmData:"):
        if math.isfinite(most := _number(_PROC / "self/limits", limit)):
            spare = min(spare, most - 1024 * _number(_PROC / "self/status", use))
    return spare


def memory_of(pid: int) -> float:
    """The bytes of real memory that a process holds for its data; 0 if unknown."""
    held = _number(_PROC / f"{pid}/status", "RssAnon:")
    if math.isinf(held):
        held = _number(_PROC / f"{pid}/status", "VmRSS:")
    return 1024 * held if math.isfinite(held) else 0


def _number(path: Path, label: str = "") -> float:
    found = re.search(rf"(?m)^{label}[ \t]*(\d+)", _text(path))
    return float(found[1]) if found else math.inf


def _text(path: Path) -> str:
    try:
        return path.read_text("ascii", errors="replace")
    except OSError:
        return ""
