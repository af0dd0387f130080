import pytest
from support.fuzz import attempt


@pytest.mark.parametrize(
    ("target", "count"),
    [("scenario", 60), ("policy", 200), ("trace", 200), ("export", 150), ("wrapped", 150), ("stored", 60)],
)
def test_damaged_input_is_taken_or_clearly_refused(target, count, tmp_path):
    assert {attempt(target, seed, tmp_path) for seed in range(count)} == {True, False}
