"""Finding the book in a file. Its header is known by its names, so no position is ever guessed to be something else."""

from __future__ import annotations

import os
from dataclasses import replace

from lattice.errors import located, note
from ratinglattice.files.book_columns import is_header
from ratinglattice.files.tables import Source, Table, looks_like_number, read_table
from ratinglattice.files.tables.grid import Grid, quoted
from ratinglattice.files.tables.reading import _DECIMALS, _grids, _tables, choose

_HEADER_WITHIN = 50  # rows
_TOTALS = ("total", "totals", "subtotal", "grand total", "sum")


def book_table(
    source: Source, sheet: str | int | None, table: str | int | None, encoding: str | None, decimal: str | None
) -> Table:
    """All that stands under a book's header; failing one, or if a `table` is named, what `read_table` finds."""
    if table is None and decimal in _DECIMALS:
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the DataFrame"
        with located(name):
            grids, sheets = _grids(source, sheet, encoding, lambda message: note(f"{name}: {message}"))
            places = [f"{name}, sheet {quoted(grid.name)}" if sheets > 1 else name for grid in grids]
            books = [book for grid, place in zip(grids, places, strict=True) for book in _books(grid, place)]
        if books:
            if len(books) == 1 < len(grids):
                books[0].note("this is taken as the book, since nothing else in the file has its columns")
            return replace(choose(books, None), decimal=_DECIMALS[decimal])
    return read_table(source, sheet=sheet, table=table, encoding=encoding, decimal=decimal)


def _books(grid: Grid, place: str) -> list[Table]:
    """One table for each different header; a header that only repeats, as at a page break, continues its table."""
    first = next((at for at, row in enumerate(grid.rows[:_HEADER_WITHIN]) if is_header(row)), None)
    if first is None:
        return []
    parts, aside = [[first]], [row for row in grid.rows[:first] if any(row)]
    names = {cell for cell in grid.rows[first] if cell}
    for at, row in enumerate(grid.rows[first + 1 :], first + 1):
        if not names.isdisjoint(row) and is_header(row):
            if row == grid.rows[parts[-1][0]]:
                aside.append(row)
            else:
                parts.append([at])
        elif not grid.exact and _is_remark(row):
            aside.append(row)
        else:
            parts[-1].append(at)
    remarks = tuple(" ".join(filter(None, row)) for row in aside)
    kept = [
        replace(grid, rows=[grid.rows[at] for at in part], lines=[grid.lines[at] for at in part], exact=True, name="")
        for part in parts
    ]
    return [replace(table, footnotes=remarks) for part in kept for table in _tables(part, place)]


def _is_remark(row: list[str]) -> bool:
    """A total, which has only figures; or words with neither a figure nor a term sheet after them."""
    first = next(filter(None, row), "")
    if first.lower().rstrip(":") in _TOTALS:
        return all(map(looks_like_number, list(filter(None, row))[1:]))
    if " " not in first and not first.startswith("#"):
        return False
    return not any(looks_like_number(cell) or cell.lower().endswith(".toml") for cell in row if cell)
