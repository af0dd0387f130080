import ast
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["envs", "analytic", "agents", "experiments"]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    forbidden = set(LAYERS[LAYERS.index(layer) + 1 :]) | (
        {"torch", "stable_baselines3"} if layer != "agents" else set()
    )
    for file in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = ".".join([getattr(node, "module", None) or "", *(alias.name for alias in node.names)])
                assert not forbidden & set(names.split(".")), file


def test_the_wheel_holds_every_source_file(tmp_path):
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "runs", "*.egg-info")
    )
    files = {f"dispatchgym/{f.relative_to(source).as_posix()}" for d in LAYERS for f in (source / d).rglob("*.*")}
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("dispatchgym/")} == files


@pytest.mark.parametrize(
    "page",
    [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in p.read_text("utf-8")],
    ids=lambda p: p.name,
)
def test_the_examples_in_the_docs_run(page, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text(
        "\n".join(re.findall(r"(?<!<!-- skip -->\n)```python\n(.*?)```", page.read_text("utf-8"), re.S)), "utf-8"
    )
    assert subprocess.run([sys.executable, script], cwd=tmp_path, check=False).returncode == 0
