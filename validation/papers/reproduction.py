"""The papers whose tables can be recomputed, by name."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from lattice.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

PAPERS = {
    "ads": "Acharya, Das and Sundaram (2001)",
    "bch": "Bielecki, Crepey and Herbertsson (2009)",
    "bvv": "Bielecki, Vidozzi and Vidozzi (2006)",
    "frey-backhaus": "Frey and Backhaus",
    "rutkowski": "Rutkowski (2002)",
}


def reproduce(paper: str, *, as_published: bool = False) -> pd.DataFrame:
    """A paper's tables recomputed, one row a cell, with the columns value, printed, difference and remark.

    Parameters
    ----------
    paper : "ads", "bch", "bvv", "frey-backhaus" or "rutkowski".
    as_published : for "ads", apply the four departures from the equations that the printed tables imply.
    """
    name = str(paper).lower()
    if name not in PAPERS:
        raise InputError(f"there is no paper '{paper}'; {suggest(name, PAPERS)}")
    if as_published and name != "ads":
        raise InputError(f"--as-published applies to ads alone, not to {name}; leave it out")
    module = importlib.import_module(f"validation.papers.{name.replace('-', '_')}")
    return module.reproduce(as_published=True) if as_published else module.reproduce()
