"""Whose reading of a file counts as the user's."""

import pytest

from dispatchgym.analytic import saved_searches
from dispatchgym.envs.compiler import code_cache
from dispatchgym.experiments.sweeps.reads import watching


@pytest.mark.parametrize(
    ("module", "counts"),
    [(saved_searches.__name__, False), (code_cache.__name__, False), ("a_library_that_is_not_known", True)],
)
def test_only_the_known_caches_read_unnoticed(module, counts, tmp_path):
    (file := tmp_path / "data").write_text("1")
    reader = compile(f"open({str(file)!r}).close()", "/opt/site-packages/reader.py", "exec")
    with watching(b"", str(tmp_path), str(tmp_path / "scratch")) as reads:
        exec(reader, {"__name__": module})
    assert (str(file) in reads) == counts
