"""One self-contained HTML page of tables and figures."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ...envs.files.atomic import write_atomically
from .tables import Rows, columns

# Okabe and Ito's colours, which the colour-blind can tell apart, with wine in place of their pale yellow.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#777777"
_STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "font.size": 9,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "svg.hashsalt": "dispatchgym",
}


@dataclass(frozen=True)
class Section:
    """A part of a page: a heading, a paragraph, a table and a figure."""

    title: str
    note: str = ""
    rows: Rows = ()
    svg: bytes = b""
    minor: bool = False  # a part of the section before it
    folded: bool = False  # its table shows only when asked for


@contextmanager
def paper_style() -> Iterator[None]:
    """Make and save figures within this. Their text stays text, at a size that suits a printed page."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a viewer draws it in a font of its own
        yield


def save_figure(figure: Figure, path: Path) -> bytes:
    """Write a figure made in `paper_style` as an SVG with a PDF beside it, the same each time. Returns the SVG."""
    svg, pdf = io.BytesIO(), io.BytesIO()
    with paper_style():
        figure.savefig(svg, format="svg", metadata={"Date": None})
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_atomically(path, svg.getvalue())
    write_atomically(path.with_suffix(".pdf"), pdf.getvalue())
    return svg.getvalue()


def shown(value: object) -> str:
    """A table's entry as text: a float to seven digits, a dash for None, and anything else as it prints."""
    return "–" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    """Write an HTML page that needs no other file. All text is escaped."""
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    template = Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(title=title, sections=sections, columns=columns, shown=shown, encode=base64.b64encode)
    write_atomically(path, page.encode())
