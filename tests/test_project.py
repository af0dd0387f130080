import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from functools import cache
from itertools import pairwise

import pytest
from markdown_it import MarkdownIt
from support.manual import LAYERS, ROOT, SHOW_OUTPUT, SOURCES, script

from dispatchgym.envs import __version__
from dispatchgym.experiments.cli.parsers import parser

PAGES = {
    page.relative_to(ROOT).as_posix(): page
    for pattern in ("*.md", "examples/*.md", "docs/**/*.md")
    for page in sorted(ROOT.glob(pattern))
}


def read(name):
    return (ROOT / name).read_text("utf-8")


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


def test_the_version_is_the_same_everywhere():
    assert re.search(r"^## (.+)", read("CHANGELOG.md"), re.M)[1] == __version__
    assert re.search(r"^version: (.+)", read("CITATION.cff"), re.M)[1] == __version__


def test_the_workflow_runs_the_oldest_and_the_newest_python_that_is_claimed():
    claim = tomllib.loads(read("pyproject.toml"))["project"]["requires-python"]
    least, beyond = re.fullmatch(r">=3\.(\d+),<3\.(\d+)", claim).groups()
    oldest, newest = f"3.{least}", f"3.{int(beyond) - 1}"
    assert f'python: ["{oldest}", "{newest}"]' in read(".github/workflows/ci.yml")
    assert f"Python {oldest} to {newest}" in read("README.md")


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if script(page) and page not in SHOW_OUTPUT])
def test_the_examples_in_the_docs_run(name, tmp_path):
    file = tmp_path / "examples.py"
    file.write_text(script(PAGES[name]), "utf-8")
    assert subprocess.run([sys.executable, file], cwd=tmp_path, check=False).returncode == 0


def test_the_contents_list_every_page():
    """The site's menu is made from these rows."""
    rows = re.findall(r"^\| \[.+?\]\((.+?\.md)\)", read("docs/README.md"), re.M)
    listed = [(ROOT / "docs" / row).resolve().relative_to(ROOT.resolve()).as_posix() for row in rows]
    assert set(PAGES) ^ set(listed) == {"README.md", "docs/README.md"}
    assert len(listed) == len(set(listed))


def test_the_commands_in_the_docs_parse():
    text = "".join(page.read_text("utf-8") for page in PAGES.values()).replace("\\\n", " ")
    text = re.sub(r" (SPEED|N)\b", " 1", text)  # they stand for numbers
    lines = re.findall(r"^dispatchgym ([a-z]+ .*)", text, re.M) + re.findall(r"`dispatchgym ([a-z]+ [^`]+)`", text)
    commands = {parser().parse_args(shlex.split(line, comments=True)).command for line in lines}
    assert {"train", "bench", "solve", "advise"} <= commands


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """A heading's anchor is its words in lower case, with hyphens. A repeated one gets a number."""
    found = []
    for opening, heading in pairwise(tokens(page)):
        if opening.type == "heading_open":
            words = "".join(part.content for part in heading.children if part.type in ("text", "code_inline"))
            slug = re.sub(r"[^\w-]", "", words.lower().replace(" ", "-"))
            found.append(next(name for name in [slug, *(f"{slug}-{n}" for n in range(1, 99))] if name not in found))
    return found


def dangles(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return not target.exists() or bool(anchor and anchor not in anchors(target))


def dangling_links(page):
    parts = [part for token in tokens(page) for part in token.children or []]
    links = [part.attrs.get("href") or part.attrs["src"] for part in parts if part.type in ("link_open", "image")]
    return [link for link in links if "://" not in link and dangles(link, page)]


@pytest.mark.parametrize("name", PAGES)
def test_the_links_and_the_paths_in_a_page_exist(name):
    folders = "|".join([*LAYERS, "benchmarks", "tests", "examples"])
    paths = re.findall(rf"\b(?:{folders})/[a-z_/0-9]+(?:\.py|/(?=`))", read(name))
    assert dangling_links(PAGES[name]) + [path for path in paths if not (ROOT / path).exists()] == []


def test_links_to_a_missing_file_or_heading_are_found(tmp_path):
    page = tmp_path / "page.md"
    headings = "# A `job`'s cost\n## Twice\n## Twice\n```sh\n# comment\n```\n"
    page.write_text(headings + "[a](#a-jobs-cost) [b](page.md#twice-1) [c](#comment) [d](gone.md) ![e](gone.png)")
    assert dangling_links(page) == ["#comment", "gone.md", "gone.png"]


def test_the_links_from_the_code_to_the_manual_exist():
    files = [*SOURCES.values(), *ROOT.glob("benchmarks/**/*.py"), *ROOT.glob("examples/*.py")]
    named = [(file, link) for file in files for link in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", read(file))]
    assert [f"{file.name}: {link}" for file, link in named if dangles(link, PAGES["README.md"])] == []
