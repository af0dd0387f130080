"""The README is the site's front page, and the tables of the manual's contents are the site's menu."""

import posixpath
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

CONTENTS = "docs/README"


def _toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def add_menu(app: Sphinx, name: str, source: list[str]) -> None:
    """A toctree for each table of pages. Its first heading is the caption, and its first column links to the pages."""
    if name != app.config.root_doc:
        return
    app.env.note_dependency(f"{CONTENTS}.md")
    contents = Path(app.srcdir, f"{CONTENTS}.md").read_text("utf-8")
    source[0] += _toctree([f"Contents and installing <{CONTENTS}>"])
    for caption, rows in re.findall(r"^\| (.+?) \|.*\n\|-.*\n((?:\|.*\n)+)", contents, re.M):
        links = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", rows, re.M)
        if pages := [f"{title} <{posixpath.normpath(f'docs/{path}')}>" for title, path in links]:
            source[0] += _toctree(pages, caption)


def write_index(app: Sphinx, error: Exception | None) -> None:
    """Web servers look for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copyfile(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.connect("build-finished", write_index)
