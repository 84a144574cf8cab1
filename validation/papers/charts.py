"""A paper's figures as numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from lattice.deferred import pd


@dataclass(frozen=True)
class Chart:
    """One figure.

    Attributes
    ----------
    compute : gives a column for each series, indexed by the horizontal axis, whose name is the index's.
    kind : "lines", "log" for lines on a logarithmic scale, or "surface" where the columns are a second axis.
    """

    title: str
    unit: str
    compute: Callable[[], pd.DataFrame]
    kind: str = "lines"
