"""The papers whose tables can be recomputed, by name."""

from __future__ import annotations

import importlib
import math
from typing import Any

from lattice.deferred import pd
from lattice.errors import InputError, suggest
from validation.papers.charts import Chart

PAPERS = {
    "ads": "Acharya, Das and Sundaram (2001)",
    "bch": "Bielecki, Crepey and Herbertsson (2009)",
    "bvv": "Bielecki, Vidozzi and Vidozzi (2006)",
    "frey-backhaus": "Frey and Backhaus",
    "rutkowski": "Rutkowski (2002)",
}
_WITH_FIGURES = {"bch": "bch_figures", "frey-backhaus": "frey_backhaus"}


def _known(paper: str) -> str:
    if (name := str(paper).lower()) not in PAPERS:
        raise InputError(f"there is no paper '{paper}'; {suggest(name, PAPERS)}")
    return name


def _module(name: str) -> Any:
    return importlib.import_module(f"validation.papers.{name.replace('-', '_')}")


def charts(paper: str, figure: str | int | None = None) -> dict[str, Chart]:
    """A paper's figures by number, or one of them."""
    name = _known(paper)
    found = _module(_WITH_FIGURES[name]).FIGURES if name in _WITH_FIGURES else {}
    if figure is not None and str(figure) not in found:
        remedy = f"use one of {', '.join(found)}" if found else "leave it out"
        raise InputError(f"{name} has no figure {figure}; {remedy}")
    return {number: chart for number, chart in found.items() if figure is None or number == str(figure)}


def reproduce(paper: str, *, as_published: bool = False, figure: str | int | None = None) -> pd.DataFrame:
    """Recompute a paper's tables and figures.

    Parameters
    ----------
    paper
        "ads", "bch", "bvv", "frey-backhaus" or "rutkowski".
    as_published
        For "ads", apply the four departures from the equations that the printed tables imply.
    figure
        The number of one figure, to be given alone. "bch" has 2 to 10, and "frey-backhaus" has 1.

    Returns
    -------
    pandas.DataFrame
        One row a cell, with its table, its place, and the columns value, printed, difference and remark. A figure's
        points have a table such as "Figure 2", their series as column, their abscissa as x, and nothing printed.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> points = rl.reproduce("bch", figure=10).set_index(["column", "x"])
    >>> round(float(points.loc[("2006-11-28", 10), "value"]))
    77
    """
    name, drawn = _known(paper), charts(paper, figure)
    if as_published and name != "ads":
        raise InputError(f"--as-published applies to ads alone, not to {name}; leave it out")
    parts = [_points(number, chart.compute()) for number, chart in drawn.items()]
    if figure is None:
        parts.insert(0, _module(name).reproduce(as_published=True) if as_published else _module(name).reproduce())
    return pd.concat(parts, ignore_index=True)


def _points(number: str, frame: pd.DataFrame) -> pd.DataFrame:
    from validation.papers.itraxx import long_form

    points = [(x, series, value) for series in frame for x, value in frame[series].items()]
    cells = [(f"Figure {number}", f"{frame.index.name} = {x:g}", name, y, math.nan, "") for x, name, y in points]
    return long_form(cells).assign(x=[float(x) for x, *_ in points])
