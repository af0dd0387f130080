import gzip

import pytest
from support import limits

from dispatchgym.analytic import solve
from dispatchgym.analytic.coxian import chain, two_moment_fit
from dispatchgym.analytic.coxian.chain import jobs_needed
from dispatchgym.envs import Coxian, InputError, NotApplicable
from dispatchgym.envs.files import packing
from dispatchgym.envs.traces.formats import parquet


@pytest.mark.parametrize("name", list(limits.QUICK))
def test_past_a_limit_the_refusal_names_it(name, tmp_path):
    assert limits.QUICK[name][0] in limits.attempt(name, tmp_path)


def test_a_long_tail_is_refused_before_any_large_chain_is_built(monkeypatch):
    sizes, build = [], chain.Chain
    monkeypatch.setattr(chain, "Chain", lambda *given: sizes.append(given[2].max()) or build(*given))
    with pytest.raises(NotApplicable, match="states"):
        solve("jsq", limits.system(size=limits.LONG_TAIL, observe="counts"))
    assert max(sizes) < 10


def test_the_tail_estimate_is_exact_for_mm1_and_below_the_need_of_jsq():
    assert jobs_needed(0.5, [Coxian(p=[], rates=[1])], 2**-20) == pytest.approx(20, rel=1e-5)
    law = two_moment_fit(1, 4)
    needed = sum(solve("jsq", limits.system(size=law, load=0.5, observe="counts")).details["limits"])
    assert 0.6 * needed < jobs_needed(1, [law, law], chain.TOLERANCE) < needed


def test_packed_content_is_measured_and_then_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_BLOCK", 1000)
    monkeypatch.setattr(packing, "_TRUSTED", 2000)
    content = "".join(map(str, range(5000))).encode()
    path = limits.written(tmp_path, gzip.compress(content))
    assert packing.read_bytes(path, len(content)) == content
    with pytest.raises(InputError, match="limit"):
        packing.read_bytes(path, len(content) - 1)


def test_the_rows_of_a_parquet_file_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="11 rows"):
        limits.read(limits.many_rows(tmp_path, 11))
