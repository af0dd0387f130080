"""The README is the site's front page, and its tables of pages are the site's menu."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx


def add_menu(app: Sphinx, name: str, source: list[str]) -> None:
    """A toctree to each table under "Manual". Its first heading is the caption, and its first column the pages."""
    if name != app.config.root_doc:
        return
    for caption, rows in re.findall(r"^\| (.+?) \|.*\n\|-.*\n((?:\|.*\n)+)", source[0].split("\n## Manual\n")[1], re.M):
        pages = [f"{title} <{path}>" for title, path in re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", rows, re.M)]
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])


def write_index(app: Sphinx, error: Exception | None) -> None:
    """Web servers look for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copyfile(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.connect("build-finished", write_index)
