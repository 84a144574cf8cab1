"""The look that the pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ratinglattice.plots.figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY, RED = "#1f5fa8", "#d9730d", "#7a7f87", "#b3261e"


def panels(widths: Sequence[float], height: float) -> tuple[Figure, list[Axes]]:
    """A figure of axes side by side, sized in inches."""
    figure = new_figure(sum(widths), height)
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
    return figure, list(figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0])


def tidy(axes: Axes, title: str, xlabel: str = "", ylabel: str = "", *, grid: bool = True) -> None:
    axes.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold")
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    if grid:
        axes.grid(color="#e6e8eb", linewidth=0.7)


def rating_ticks(axes: Axes, labels: Sequence[str]) -> None:
    """Ratings along the horizontal axis, turned where they would touch."""
    crowded = len(labels) * (max(map(len, labels)) + 1) > 48
    axes.set_xticks(range(len(labels)), list(map(literal, labels)), rotation=90 if crowded else 0)
    axes.set_xlim(-0.5, len(labels) - 0.5)


def graded(count: int) -> Any:
    """Colours that run from dark blue for the best of `count` ratings to orange for the worst."""
    from matplotlib import colormaps

    return colormaps["plasma"](np.linspace(0.02, 0.82, count))
