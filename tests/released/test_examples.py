"""The examples of the releases' manuals, a script to each page. They are .txt so that no formatter rewrites them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
EXAMPLES = {file.stem: file for file in sorted(HERE.glob("examples/*.txt"))}
EXAMPLES |= {f"0.2.0-{file.stem}": file for file in sorted(HERE.glob("0.2.0/examples/*.txt"))}
# These take seconds of searching or of training, through few names.
SLOW = "yardsticks", *(f"0.2.0-{page}" for page in ("datasets", "own-agent", "pretrained", "rivals", "scoring"))


@pytest.mark.parametrize("page", EXAMPLES)
def test_an_example_of_the_release_runs_as_it_was_written(page, tmp_path):
    if page in SLOW and not os.environ.get("DISPATCHGYM_ALL_EXAMPLES"):
        pytest.skip("it is slow; set DISPATCHGYM_ALL_EXAMPLES=1")
    script = shutil.copy(EXAMPLES[page], tmp_path / "examples.py")
    assert subprocess.run([sys.executable, script], cwd=tmp_path, check=False).returncode == 0
