"""A book of positions, from a table: `id,terms,rating,face`, or simple terms in columns in place of `terms`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lattice.arrays import Floats
from lattice.errors import located, warn
from lattice.ratings.issuer import AGENCIES
from products.books.positions import Book, check_size
from products.claims.claim import FACE
from products.contracts.catalogue import TERMS
from products.contracts.checks import FrozenTable
from ratinglattice.files.books import holdings, joining
from ratinglattice.files.books.columns import OUTLOOK_COLUMNS, Column, column_at, find_columns, require
from ratinglattice.files.books.entries import Entries, TermSheets, read_entries
from ratinglattice.files.books.identifiers import read_ids
from ratinglattice.files.books.layout import book_table, stated_date
from ratinglattice.files.tables import Source, Table, read_table
from ratinglattice.files.tables.dates import has_order


def read_book(
    source: Source,
    *,
    sheet: str | int | None = None,
    table: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    join: Source | Sequence[Source] | None = None,
    quotes: bool = False,
) -> Book:
    """Read the positions in a CSV file, a workbook, a fund's list of holdings or a DataFrame.

    A position that cannot be read is kept, with its problem. Term sheets are named relative to the file, or for a
    DataFrame to the working folder; there a cell of `terms` may also hold a `Bond`.

    Parameters
    ----------
    source : path or DataFrame
        One row a position.
    sheet, table : str or int, optional
        A workbook's sheet, and one of several tables, by name or by number from 1.
    encoding, decimal : str, optional
        Such as "cp1252" and ",", where the file does not show them.
    day_first : bool, optional
        How to read 01/02/2030, where no other date shows it.
    join : path, DataFrame or a list of them, optional
        Tables with an id or an issuer, and any other columns of a book, which fill the book's blanks.
    quotes : bool
        True for a list of prices or yields, in which a missing face is 100 and a missing id is the row's number.

    Returns
    -------
    Book
        The positions, for `price_book` and `horizon`.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> rl.read_book("examples/books/simple-terms.csv").ids
    ['007', '008', '009', '010']
    """
    sheets = TermSheets(source)
    found = book_table(sheets.source, sheet, table, encoding, decimal)
    with located(found.source):
        check_size(len(found))
    columns = _book_columns(found, quotes, joined=join is not None)
    fund = holdings.is_holdings(found) and "maturity" in columns
    if fund:
        found = holdings.bonds_only(found, columns["maturity"].at)
    if not len(found):
        raise found.error("there are no positions under the header; add a row for each")
    named = fund and "issuer" not in columns
    also_read = {"name": Column(column_at(found, *holdings.NAMES) or 0, None)} if named else {}
    entries = read_entries(found, columns | also_read, sheets, day_first)
    cells, values, count = entries.cells, entries.values, len(found)
    ids = read_ids(cells, columns["id"].at) if "id" in columns else [str(row + 1) for row in range(count)]
    faces = cells.faces(columns["face"].at, FACE if quotes else None) if "face" in columns else np.full(count, FACE)
    if named:
        values["issuer"] = holdings.issuers_of(found)
    files = list(sheets.files)
    for other in join if isinstance(join, list | tuple) else [] if join is None else [join]:
        files += _join(entries, other, day_first)
    currencies = holdings.currencies_of(found)
    if fund:
        holdings.assume_conventions(found, currencies, values)
    (prices, yields), outlooks = _quotes(entries), _or_by_agency(entries, "outlook", OUTLOOK_COLUMNS)
    if quotes and prices is None:
        raise found.error("there is no column 'price' or 'yield'; add clean prices per 100 of face", row=-1)
    return Book(
        ids=ids,
        faces=faces,
        ratings=_or_by_agency(entries, "rating", AGENCIES),
        sheets=values.get("terms", [None] * count),
        terms={name: column for name, column in values.items() if name in TERMS},
        issuers=holdings.merged_issuers(values["issuer"], found.source) if "issuer" in values else None,
        outlooks=outlooks if any(outlooks) else None,
        prices=prices,
        yields=yields,
        labels=entries.labels,
        index=None if sheets.index is None else sheets.index[found.lines - 1],
        date=stated_date(found),
        problems=cells.problems,
        files=tuple(files),
    )


def _book_columns(table: Table, quotes: bool, *, joined: bool) -> dict[str, Column]:
    columns = find_columns(table)
    if "id" not in columns and table.header[0] == "":  # as pandas and R write an index
        columns["id"] = Column(0, None)
    if "id" not in columns and holdings.is_holdings(table):
        columns["id"] = Column(column_at(table, *holdings.NAMES) or 0, None)
    if not quotes:
        require(table, columns, "id")
        require(table, columns, "face")
    if not joined:
        require(table, columns, "terms", "maturity")
    return columns


def _join(entries: Entries, source: Source, day_first: bool | None) -> list[Path]:
    """Join one table, and return the files that were read for it."""
    sheets = TermSheets(source)
    table = read_table(sheets.source)
    columns = find_columns(table)
    if "issuer" not in columns and (at := column_at(table, *holdings.NAMES)) is not None:
        columns["issuer"] = Column(at, None)
    if columns.keys().isdisjoint(("id", "issuer")) and table.header[0] == "":
        columns["id"] = Column(0, None)
    if columns.keys().isdisjoint(("id", "issuer")):
        raise table.error("a table to join needs a column id, isin, cusip or issuer; add one", row=-1)
    columns.pop("face", None)
    ordered = day_first is not None and any(map(has_order, table.cells.flat))
    joining.join(entries, read_entries(table, columns, sheets, day_first if ordered else None))
    return sheets.files


def _or_by_agency(entries: Entries, name: str, columns: Sequence[str]) -> list[Any]:
    """Each position's rating or outlook, or else those in its agencies' `columns`."""
    found, unused = list(entries.values.get(name, [None] * len(entries.table))), 0
    agencies = {
        agency: entries.values[own] for agency, own in zip(AGENCIES, columns, strict=True) if own in entries.values
    }
    for row, stated in enumerate(found if agencies else ()):
        if given := {agency: str(cells[row]) for agency, cells in agencies.items() if cells[row]}:
            found[row], unused = stated or FrozenTable(given), unused + bool(stated)
    if unused:
        warn(f"{entries.table.source}: {unused:,} positions fill the column {name}, so their agencies' are not used")
    return found


def _quotes(entries: Entries) -> tuple[Floats | None, Floats | None]:
    """Clean prices, and the yields of the rows that have no price."""
    if entries.values.keys().isdisjoint(("price", "yield")):
        return None, None
    blank = [None] * len(entries.table)
    prices, yields = (np.array(entries.values.get(name, blank), dtype=float) for name in ("price", "yield"))
    if (both := ~np.isnan(prices) & ~np.isnan(yields)).any():
        entries.table.note(f"{both.sum():,} positions have both a price and a yield, and the price is used")
    return prices, np.where(both, np.nan, yields)
