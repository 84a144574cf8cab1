"""Convergence in steps and in paths, and the simulations' z-scores, from a validation's tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lattice.deferred import pd
from lattice.errors import InputError
from ratinglattice.plots.figure import literal
from ratinglattice.plots.style import BLUE, GREY, graded, panels, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_convergence(tables: Mapping[str, pd.DataFrame]) -> Figure:
    drawers = {"steps": _steps, "paths": _paths, "simulation": _scores}
    names = [name for name in drawers if name in tables]
    if not names:
        raise InputError("no check of convergence could be run, so there is nothing to draw; see the warnings")
    figure, places = panels([4.7] * len(names), 4.2)
    for axes, name in zip(places, names, strict=True):
        drawers[name](axes, tables[name])
    return figure


def _doubling(axes: Axes, ticks: pd.Series, form: str) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks.unique(), [format(tick, form) for tick in ticks.unique()])
    axes.minorticks_off()
    axes.axhline(0, color=GREY, linewidth=0.8)


def _steps(axes: Axes, table: pd.DataFrame) -> None:
    groups = table.groupby("rating", sort=False)
    lines = [
        axes.plot(rows["steps_per_year"], rows["less_finest"], "o-", color=colour)[0]
        for (_, rows), colour in zip(groups, graded(len(groups)), strict=True)
    ]
    _doubling(axes, table["steps_per_year"], ".3g")
    if table["less_finest"].abs().max() < 1e-6:  # or rounding would look like a trend
        axes.set_ylim(-1e-6, 1e-6)
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    axes.legend(lines, [literal(rating) for rating, _ in groups], frameon=False)
    tidy(axes, "Convergence in steps", "Steps a year", "Value less the finest, per 100")


def _paths(axes: Axes, table: pd.DataFrame) -> None:
    paths, stderr = table["paths"].to_numpy(), table["stderr"].to_numpy()
    counts = np.geomspace(paths[0] / 1.3, paths[-1] * 1.3, 50)
    band = 2 * stderr[-1] * np.sqrt(paths[-1] / counts)
    axes.fill_between(counts, -band, band, color=BLUE, alpha=0.1, linewidth=0, label=r"$\pm 2\sigma/\sqrt{n}$")
    axes.errorbar(
        paths,
        table["simulated"] - table["exact"],
        2 * stderr,
        fmt="o",
        color=BLUE,
        capsize=3,
        label="run, with 2 standard errors",
    )
    _doubling(axes, table["paths"], ",")
    axes.legend(frameon=False)
    tidy(axes, f"Convergence in paths, from {table['rating'].iloc[0]}", "Paths", "Simulated less exact, per 100")


def _scores(axes: Axes, table: pd.DataFrame) -> None:
    names, ratings = list(table["comparison"].unique()), list(table["rating"].unique())
    axes.axvspan(-2, 2, color=BLUE, alpha=0.1, linewidth=0)
    for k, (rating, colour) in enumerate(zip(ratings, graded(len(ratings)), strict=True)):
        rows = table[table["rating"] == rating]
        heights = [names.index(name) + 0.15 * (k - (len(ratings) - 1) / 2) for name in rows["comparison"]]
        axes.plot(rows["z"], heights, "o", color=colour, label=literal(rating))
    reach = 1.1 * max(5.0, np.abs(np.nan_to_num(table["z"])).max())
    axes.set_yticks(range(len(names)), [name.replace(", ", ",\n") for name in names])
    axes.set(xlim=(-reach, reach), ylim=(len(names) - 0.5, -0.5))
    axes.legend(fontsize="small", title="Rating", framealpha=1)
    tidy(axes, "Simulated less exact", "Standard errors, before allowances")
