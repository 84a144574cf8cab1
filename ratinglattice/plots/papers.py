"""The papers' figures, drawn from the numbers that `reproduce` gives."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lattice.deferred import pd
from lattice.errors import InputError
from ratinglattice.plots.figure import new_figure
from ratinglattice.plots.style import BLUE, GREY, ORANGE, RED, graded, tidy
from validation.papers.reproduction import PAPERS, charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLOOR = 1e-6
_STYLES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))


def plot_paper(paper: str, *, figure: str | int | None = None) -> Figure:
    """Draw a paper's figures, recomputed.

    Parameters
    ----------
    paper
        "bch" or "frey-backhaus".
    figure
        The number of one figure; by default all.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each figure.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> rl.plot_paper("bch", figure=9).axes[0].get_ylabel()
    'years'
    """
    if not (chosen := charts(paper, figure)):
        raise InputError(f"{paper} has no figures to draw; those of bch and frey-backhaus are offered")
    columns = min(len(chosen), 3)
    rows = math.ceil(len(chosen) / columns)
    sheet = new_figure(6.4 * columns, 4.6 * rows)
    sheet.suptitle(PAPERS[paper.lower()])
    for place, (number, chart) in enumerate(chosen.items(), 1):
        axes, frame = sheet.add_subplot(rows, columns, place), chart.compute()
        tidy(axes, f"Figure {number}. {chart.title}", frame.index.name, chart.unit, grid=chart.kind != "surface")
        if chart.kind == "surface":
            _surface(axes, frame, chart.unit)
        else:
            _lines(axes, frame.where(frame > _FLOOR) if chart.kind == "log" else frame)
            axes.set_yscale("log" if chart.kind == "log" else "linear")
    return sheet


def _lines(axes: Axes, frame: pd.DataFrame) -> None:
    """A series called "date, horizon" takes its colour from the first part and its dashes from the second."""
    firsts, _, seconds = (list(dict.fromkeys(side)) for side in zip(*(x.partition(", ") for x in frame), strict=True))
    colours = [BLUE, ORANGE, RED, GREY] if len(firsts) <= 4 else graded(len(firsts))
    for name, series in frame.items():
        first, _, second = name.partition(", ")
        colour, dashes = colours[firsts.index(first)], _STYLES[seconds.index(second)]
        axes.plot(
            frame.index, series, label=name, marker="o" if len(frame) < 10 else "", color=colour, linestyle=dashes
        )
    axes.legend(frameon=False, fontsize="x-small", ncols=1 + (frame.shape[1] > 6))


def _surface(axes: Axes, frame: pd.DataFrame, unit: str) -> None:
    years = [float(name.removesuffix("y")) for name in frame]
    mesh = axes.pcolormesh(frame.index, years, np.maximum(frame.to_numpy().T, _FLOOR), norm="log", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=unit)
    axes.set_ylabel("years")
