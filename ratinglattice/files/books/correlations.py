"""Tables of correlations or of loadings, with a name at the start of each row."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice.deferred import pd
from lattice.errors import InputError, located
from products.contracts.text import parse_rate
from ratinglattice.files.books.holdings import issuer_key
from ratinglattice.files.tables import Source, looks_like_number, read_table


def read_correlation(given: Any, issuers: Sequence[str]) -> float | pd.DataFrame | None:
    """One number, as 0.2 or "20%", or a square table, of which one triangle is enough."""
    if isinstance(given, str) and (looks_like_number(given) or given.lower() in ("nan", "inf")):
        with located("correlation"):
            return parse_rate(given)
    if not isinstance(given, str | os.PathLike) and not hasattr(given, "columns"):
        return given
    table = _named_numbers(given, issuers)
    if table.index.is_unique and sorted(table.index) == sorted(table.columns):
        values = table[table.index].to_numpy()
        table = table[table.index].copy()
        table[:] = np.where(np.isnan(values), values.T, values)
        for row, column in np.argwhere(table.isna().to_numpy())[:1]:
            place = f"row {table.index[row]!r:.60}, column {table.columns[column]!r:.60}"
            remedy = "fill it, or the cell across the diagonal"
            raise InputError(f"{table.attrs['source']}: the correlation in {place} is blank; {remedy}")
    return table


def read_loadings(source: Source | None, issuers: Sequence[str]) -> pd.DataFrame | None:
    """Issuers down and factors across. A blank is 0."""
    return None if source is None else _named_numbers(source, issuers).fillna(0.0)


def _named_numbers(source: Source, issuers: Sequence[str]) -> pd.DataFrame:
    """Names are spelled as in the book, where they differ only as a book's own spellings may."""
    if isinstance(source, pd.DataFrame) and all(dtype.kind in "fiu" for dtype in source.dtypes):
        name, rows, columns, values = "the DataFrame", source.index, source.columns, source.to_numpy(dtype=float)
    else:
        table = read_table(source)
        if table.width < 2 or not len(table):
            raise table.error("give a header, and rows that each have a name and then numbers")
        name, rows, columns = table.source, table.text(0), table.header[1:]
        values = table.numbers(range(1, table.width)).fractions()
    spellings = {issuer_key(issuer): issuer for issuer in issuers}
    known = set(issuers)
    down, across = (
        [label if label in known else spellings.get(issuer_key(label), label) for label in map(str, labels)]
        for labels in (rows, columns)
    )
    if len(set(across)) < len(across):
        raise InputError(f"{name}: two columns are named {max(across, key=across.count)!r:.60}; keep one")
    frame = pd.DataFrame(values, down, across)
    frame.attrs["source"] = name
    return frame
