"""Tables for the manual's pages."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def publish(name: str, marker: str, text: str) -> None:
    """Put the text between `<!-- marker -->` and `<!-- /marker -->` in a page."""
    page, marked = DOCS / name, re.compile(rf"(?<=<!-- {marker} -->\n).*?(?=<!-- /{marker} -->)", re.DOTALL)
    new, count = marked.subn(lambda _: text + "\n", page.read_text("utf-8"))
    if not count:
        raise SystemExit(f"{page} has no place marked {marker}")
    page.write_text(new, "utf-8")
