"""One self-contained HTML page of tables and figures."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment
from matplotlib import rc_context
from matplotlib.figure import Figure

from ...envs.storage import write_atomically
from .tables import Rows, columns


@dataclass(frozen=True)
class Section:
    title: str
    note: str = ""
    rows: Rows = ()
    svg: bytes = b""


def save_figure(figure: Figure, path: Path) -> bytes:
    """Write an SVG that is the same each time, and return it."""
    buffer = io.BytesIO()
    with rc_context({"svg.hashsalt": "dispatchgym"}):
        figure.savefig(buffer, format="svg", bbox_inches="tight", metadata={"Date": None})
    write_atomically(path, buffer.getvalue())
    return buffer.getvalue()


def shown(value: object) -> str:
    return "–" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    template = Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(title=title, sections=sections, columns=columns, shown=shown, encode=base64.b64encode)
    write_atomically(path, page.encode())
