"""The values in one table, by the proper names of their columns. A book and a table joined to it are read alike."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lattice.deferred import pd
from lattice.errors import InputError
from lattice.ratings.issuer import AGENCIES
from products.books.positions import BESIDE_A_SHEET
from products.claims.bond import Bond
from products.contracts.catalogue import TERMS
from ratinglattice.files.books.cells import BookCells
from ratinglattice.files.books.columns import OUTLOOK_COLUMNS, Column
from ratinglattice.files.books.unread import check_unread
from ratinglattice.files.contracts.option import read_contract
from ratinglattice.files.tables import Source, Table
from ratinglattice.files.toml import resolve_path

_KINDS = {
    "price": "price",
    "yield": "rate",
    "outlook": "text",
    **dict.fromkeys((*AGENCIES, *OUTLOOK_COLUMNS), "text"),
}


@dataclass(frozen=True, eq=False)
class Entries:
    """Each list of `values` has one entry a row, None where blank. `labels` are the unread columns, by heading."""

    cells: BookCells
    columns: Mapping[str, Column]
    values: dict[str, list[Any]]
    labels: dict[str, list[str]]

    @property
    def table(self) -> Table:
        return self.cells.table


class TermSheets:
    """The term sheets that one table names, the `files` that were read for it, its own first, and a frame's `index`."""

    def __init__(self, source: Source) -> None:
        self.files = [Path(os.path.expanduser(source))] if isinstance(source, str | os.PathLike) else []
        self._folder = self.files[0].parent if self.files else Path()
        self._bonds: dict[str, Bond] = {}
        self.index: pd.Index | None = getattr(source, "index", None) if hasattr(source, "columns") else None
        self.source = source if self.index is None else self._plain(source)

    def _plain(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with a name in place of each `Bond`, and without an index that repeats a column."""
        if not set(frame.index.names).isdisjoint(frame.columns):
            frame = frame.reset_index(drop=True)
        if list(frame.columns).count("terms") != 1 or frame["terms"].dtype != object:
            return frame
        return frame.assign(terms=frame["terms"].map(self._named))

    def _named(self, cell: Any) -> Any:
        if not isinstance(cell, Bond):
            return cell
        self._bonds[name := f"Bond {id(cell)}"] = cell
        return name

    def read(self, name: str) -> Bond:
        if name in self._bonds:
            return self._bonds[name]
        self.files.append(path := resolve_path(self._folder, name))
        if os.path.exists(path) and not os.path.isfile(path):  # reading a pipe would hold up the whole book
            raise InputError(f"{path}: this is not an ordinary file; name a term sheet")
        contract = read_contract(path)
        if not isinstance(contract, Bond):
            raise InputError(f"{path}: this is an option, and a book holds bonds; value it with `ratinglattice price`")
        return contract


def read_entries(table: Table, columns: Mapping[str, Column], sheets: TermSheets, day_first: bool | None) -> Entries:
    cells, values = BookCells(table), {}
    _check_alignment(cells, columns)
    for name, (at, unit) in columns.items():
        if name in TERMS or name in _KINDS:
            values[name] = cells.terms(at, name, TERMS[name].kind if name in TERMS else _KINDS[name], unit)
        elif name in ("rating", "issuer"):
            values[name] = [str(text) or None for text in table.text(at)]
    cells.settle_dates(day_first)
    if "terms" in columns:
        values["terms"] = cells.each(columns["terms"].at, sheets.read)
        _check_one_form(cells, values)
    return Entries(cells, columns, values, check_unread(cells, columns, values))


def _check_alignment(cells: BookCells, columns: Mapping[str, Column]) -> None:
    """A comma in an unquoted 1,000,000 would leave a face of 1, and push the rest of its row along."""
    table = cells.table
    last = max(at for at, heading in enumerate(table.header) if heading)
    spilt = (table.cells[:, last + 1 :] != "").any(axis=1)
    if table.separator == "," and "face" in columns:
        after = columns["face"].at + 1
        if after <= last and after not in {column.at for column in columns.values()}:
            spilt |= table.cells[:, after] == "000"
    remedy = "put quotes around a cell that holds a comma, such as 1,000,000, or give the column a name"
    for row in np.flatnonzero(spilt).tolist():
        cells.refuse(row, None, f"the row has more cells than the header has names; {remedy}")


def _check_one_form(cells: BookCells, values: Mapping[str, list[Any]]) -> None:
    with_sheets = [row for row, bond in enumerate(values["terms"]) if bond is not None]
    for name in (name for name in values if name in TERMS and name not in BESIDE_A_SHEET):
        for row in with_sheets:
            if values[name][row] is not None:
                remedy = f"clear one of them, or rename the column _{name} if it is only for information"
                cells.refuse(row, None, f"there is both a term sheet and a {name}; {remedy}")
