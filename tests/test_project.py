import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from support.manual import ROOT, TUTORIALS, script

from dispatchgym.experiments.cli.parsers import parser

LAYERS = ["envs", "analytic", "agents", "experiments"]
PAGES = {page.name: page for page in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]}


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


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if script(page) and page not in TUTORIALS])
def test_the_examples_in_the_docs_run(name, tmp_path):
    file = tmp_path / "examples.py"
    file.write_text(script(PAGES[name]), "utf-8")
    assert subprocess.run([sys.executable, file], cwd=tmp_path, check=False).returncode == 0


def test_the_readme_lists_every_page():
    """The site's menu is made from these rows."""
    listed = re.findall(r"^\| \[.+?\]\(docs/(.+?\.md)\)", PAGES["README.md"].read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_commands_in_the_readme_and_the_tutorials_parse():
    text = "".join(page.read_text("utf-8") for page in [PAGES["README.md"], *TUTORIALS])
    commands = [shlex.split(line, comments=True) for line in re.findall(r"^dispatchgym ([a-z]+ .*)", text, re.M)]
    assert {"train", "bench", "advise"} <= {parser().parse_args(command).command for command in commands}


@pytest.mark.parametrize("name", PAGES)
def test_the_files_that_the_docs_name_exist(name):
    text = PAGES[name].read_text("utf-8")
    links = [PAGES[name].parent / link for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text)]
    folders = "|".join([*LAYERS, "benchmarks", "tests"])
    sources = [ROOT / path for path in re.findall(rf"\b((?:{folders})/[a-z_/0-9]+\.py)", text)]
    assert [path for path in links + sources if not path.exists()] == []
