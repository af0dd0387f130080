"""The manual's pages and the sources of its reference, for the tests and for the script that makes its pictures."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
LAYERS = ["envs", "analytic", "agents", "experiments"]
SOURCES = {
    ".".join(("dispatchgym", *file.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): file
    for layer in LAYERS
    for file in sorted((ROOT / layer).rglob("*.py"))
}
TUTORIALS = sorted(ROOT.glob("docs/tutorial-*.md"))
BLOCK = re.compile(r"([^\n]*)\n+```(\w+)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)


def steps(page):
    """A page's Python blocks, its commands marked `<!-- run -->`, and the files that it says to save.

    Each comes as Python code, with the text block that follows it at once, or else "".
    """
    for lead, language, code, shown in BLOCK.findall(page.read_text("utf-8")):
        if language == "python" and lead != "<!-- skip -->":
            yield code, shown
        elif lead == "<!-- run -->":
            calls = [f"assert _cli.main({shlex.split(line, comments=True)[1:]}) == 0" for line in code.splitlines()]
            yield "\n".join(["import dispatchgym.experiments.cli.main as _cli", *calls]), shown
        elif saved := re.search(r"Save this as `(.+)`:$", lead):
            yield f"with open({saved[1]!r}, 'w', encoding='utf-8') as _file: _file.write({code!r})", ""


def script(page):
    return "\n".join(code for code, _ in steps(page))


# A test compares their text blocks with what their code prints.
SHOW_OUTPUT = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if any(shown for _, shown in steps(page))
]
