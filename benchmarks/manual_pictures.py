"""Draw the manual's pictures into docs/pictures. All but the model come from running the tutorials and the demo."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.patches import Circle, FancyBboxPatch, Rectangle
from PIL import Image

from dispatchgym.experiments.demo import demo

ROOT = Path(__file__).parents[1]
PICTURES = ROOT / "docs" / "pictures"
sys.path.insert(0, str(ROOT / "tests"))
from support.manual import TUTORIALS, script  # noqa: E402

# What the tutorials write: plots, and pages with the height in pixels that is shown of each.
PLOTS = ["decisions.png", "values.png", "demo/curves.png"]
PAGES = {"study/report.html": 890, "advice/advice.html": 1135}
BLUE, ORANGE, GREY = "#9ecae9", "#f5b461", "#444444"


def draw_model(file: Path) -> None:
    plt.rcParams.update({"font.size": 11, "svg.hashsalt": "0", "svg.fonttype": "none"})
    figure = plt.figure(figsize=(8.4, 2.7))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 16.8), ylim=(-2.8, 2.6), frame_on=False, xticks=[], yticks=[])

    def job(left: float, y: float, size: float, colour: str = BLUE) -> None:
        axes.add_patch(Rectangle((left, y - 0.3), size, 0.6, facecolor=colour, edgecolor=GREY))

    def arrow(start: tuple[float, float], end: tuple[float, float], style: str = "-|>", colour: str = GREY) -> None:
        axes.annotate("", end, start, arrowprops={"arrowstyle": style, "color": colour, "shrinkA": 0, "shrinkB": 0})

    def label(x: float, y: float, text: str) -> None:
        axes.text(x, y, text, ha="center", va="center")

    for left, size, colour in [(0.3, 0.5, BLUE), (1.3, 0.3, BLUE), (2.5, 1.3, ORANGE)]:
        job(left, 0, size, colour)
    label(2, 0.8, "jobs arrive")
    arrow((2.5, -0.6), (3.8, -0.6), "<->")
    label(3.15, -1, "size")
    arrow((3.9, 0), (4.8, 0))
    axes.add_patch(FancyBboxPatch((5.1, -0.4), 2, 0.8, "round,pad=0.2", facecolor="#eeeeee", edgecolor=GREY))
    label(6.1, 0, "dispatcher")
    label(6.1, -1.1, "which queue?")

    for number, (y, sizes) in enumerate([(1.4, [0.7, 1.2, 0.4]), (0, [0.9]), (-1.4, [1.8, 0.4, 0.5, 0.8])]):
        arrow((7.4, y / 5), (9.3, y), colour="#d07c00" if number == 1 else "#aaaaaa")
        axes.plot([9.5, 13.5, 13.5, 9.5], [y + 0.42, y + 0.42, y - 0.42, y - 0.42], color=GREY, linewidth=1)
        for place, size in enumerate(sizes):
            job(13.4 - sum(sizes[: place + 1]), y, size)
        axes.add_patch(Circle((14.1, y), 0.5, facecolor="#eeeeee", edgecolor=GREY))
        label(14.1, y, str(number))
        arrow((14.7, y), (15.6, y))
    label(11.5, 2.25, "queues")
    label(14.1, 2.25, "servers")
    label(16.15, 0, "done")
    arrow((9.9, -2.1), (13.4, -2.1), "<->")
    label(11.65, -2.45, "backlog")
    figure.savefig(file, metadata={"Date": None})


def screenshot(browser: str, page: Path, height: int) -> Path:
    picture = page.with_suffix(".png")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--hide-scrollbars", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", f"--user-data-dir={page.parent}/profile"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []  # root must
    flags += [f"--window-size=900,{height}", f"--screenshot={picture}"]
    subprocess.run([browser, *flags, page.as_uri()], check=True, capture_output=True, timeout=120)
    return picture


def keep(picture: Path) -> None:
    """A palette makes the file about a third as large."""
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        PICTURES / picture.name, optimize=True
    )


if __name__ == "__main__":
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise SystemExit("the screenshots need Chromium; install it")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for tutorial in TUTORIALS:
            exec(script(tutorial), {})
        demo("demo", workers=1)
        for plot in PLOTS:
            keep(Path(plot))
        for page, height in PAGES.items():
            keep(screenshot(browser, Path(page).absolute(), height))
    draw_model(PICTURES / "model.svg")
