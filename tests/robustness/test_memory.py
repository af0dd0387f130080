"""A log that does not fit in memory is refused in one line."""

import gzip
import math
import subprocess
import sys

import pytest

from dispatchgym.envs import InputError, Trace
from dispatchgym.envs.files import memory
from dispatchgym.envs.traces import isolation
from dispatchgym.envs.traces.revisions import AmbiguousZone

linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
CAPPED = """
import resource, sys
from dispatchgym.envs import InputError, Trace
resource.setrlimit(resource.RLIMIT_AS, (1500 * 2**20,) * 2)
try:
    Trace(path=sys.argv[1]).read()
except InputError as error:
    print(error)
"""


def test_another_process_gives_the_jobs_and_the_warnings(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_MEASURED", 0)
    (path := tmp_path / "log").write_text("time,size\n2026-03-02 10:00:00 CST,1\n2026-03-02 10:00:07 CST,2\n")
    with pytest.warns(AmbiguousZone, match="CST"):
        workload = isolation.read_within_memory(Trace(path=path))
    assert (list(workload.gaps), list(workload.sizes)) == ([0, 7], [1, 2])
    assert not workload.sizes.flags.writeable


@linux
def test_the_reader_is_stopped_before_it_takes_all_that_is_free(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "spare_memory", lambda: 2**24)
    (path := tmp_path / "log").write_bytes(gzip.compress(b"time,size\n" + b"1,2\n3,4\n" * 10**5))
    with pytest.raises(InputError, match="too large for the memory"):
        isolation.read_within_memory(Trace(path=path))


@linux
def test_a_small_packed_log_does_not_abort_under_a_cap_on_addresses(tmp_path):
    (path := tmp_path / "log").write_bytes(gzip.compress(b"time,size\n") + gzip.compress(b"1,2\n" * 2**22) * 14)
    done = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True, check=True)
    assert "too large for the memory" in done.stdout
    assert not done.stderr


@pytest.mark.parametrize(
    ("group", "folder", "cap", "use", "cache"),
    [
        ("0::/pod/app", "pod", "memory.max", "memory.current", "inactive_file"),
        ("4:memory:/outside", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    ],
)
def test_the_cap_of_any_cgroup_above_counts_less_what_is_used(tmp_path, monkeypatch, group, folder, cap, use, cache):
    files = {"meminfo": "MemAvailable:  9 kB", "self/cgroup": group, "pod/app/memory.max": "max"}
    files |= {f"{folder}/{cap}": "5000", f"{folder}/{use}": "3000", f"{folder}/memory.stat": f"anon 7\n{cache} 500"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.spare_memory() == 2500
    assert memory.spare_addresses() == math.inf
