"""A few learning curves over level lines, as a picture."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from .page import paper_style


def draw_curves(curves: Mapping[str, Sequence[Mapping[str, Any]]], levels: Mapping[str, float]) -> bytes:
    """A PNG of the agents' `curves`, as `train` reports them, over the baselines' `levels`. Both are by name."""
    with paper_style():
        figure = Figure(figsize=(7, 3.4), layout="constrained")
        axes = figure.subplots()
        for name, level in levels.items():
            axes.axhline(level, color="0.45", linestyle=":", linewidth=1)
            axes.text(1.01, level, name, color="0.3", va="center", transform=axes.get_yaxis_transform())
        for name, curve in curves.items():
            stable = [point for point in curve if point["cost"] is not None]
            axes.plot([point["steps"] for point in stable], [point["cost"] for point in stable], ".-", label=name)
        axes.set(xlabel="jobs learned from", ylabel="cost per job on the validation jobs", xlim=(0, None))
        axes.set_ylim(0.97 * min(levels.values()), 1.06 * max(levels.values()))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.legend(loc="upper right", ncols=len(curves))
        figure.savefig(png := io.BytesIO(), format="png", dpi=120)
    return png.getvalue()
