"""From a file or a DataFrame to its tables, and the choice of one among several."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import compress, pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np

from lattice.deferred import pd
from lattice.display import first_few
from lattice.errors import InputError, located, note
from ratinglattice.files.tables.decoding import decode, read_bytes
from ratinglattice.files.tables.delimited import split_text
from ratinglattice.files.tables.grid import Grid, Typed, check_size, file_and_sheet, option, quoted, unused
from ratinglattice.files.tables.layout import Block, find_blocks
from ratinglattice.files.tables.numbers import Cells
from ratinglattice.files.tables.printed import read_described, read_literal
from ratinglattice.files.tables.records import is_json, read_frame, read_json
from ratinglattice.files.tables.table import Table

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_DECIMALS = {None: None, ".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
_MARKED = re.compile(r"[.,]\d")
_LISTED = 12
_FENCE = re.compile(r"\A\s*```\w*|```\s*\Z")


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    table: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read the table in a CSV, TSV, fixed-width, JSON, xlsx or xlsm file, or in a DataFrame.

    Titles, footnotes, blank rows and repeated headers are set aside. Numbers may have either decimal mark, grouped
    thousands, brackets and units, and dates any usual spelling. The cells that leave no doubt settle the decimal mark
    and the order of day and month. Where none does, dates with points have the day first, 1.234 is a decimal except
    between semicolons, and "1,234" between commas is thousands.

    Parameters
    ----------
    source : path or DataFrame
        The format is told from the contents. A frame's index is read, unless it only counts the rows.
    sheet : str or int, optional
        Of a workbook, by name or by number from 1.
    table : str or int, optional
        Among several, by number from 1 or by words of its title. Without it, the error lists them.
    encoding, decimal : str, optional
        Such as "cp1252" and ",", where the file does not show them.

    Returns
    -------
    Table
        The cells as text, with their places in the file.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> rl.read_table("examples/tutorial/spreads.csv").header[:3]
    ('Rating', '1 yr', '2 yr')
    """
    return choose(read_tables(source, sheet=sheet, encoding=encoding, decimal=decimal), table)


def read_tables(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    cut: Callable[[Grid], list[tuple[Grid, tuple[str, ...]]]] | None = None,
) -> list[Table]:
    """Every table in the source, in order; at least one. See `read_table`.

    A reader that knows its table by the header gives `cut`, which returns a grid's tables and their remarks. If it
    finds any, they are all that is returned.
    """
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the DataFrame"
    with located(name):
        if decimal not in _DECIMALS:
            raise InputError(f"decimal is {decimal!r}; set {option('decimal', '.')} or {option('decimal', ',')}")
        grids, sheets = _grids(source, sheet, encoding, lambda message: note(f"{name}: {message}"))
        _report_unused(name, source, grids, sheets, encoding, decimal)
        placed = [(grid, f"{name}, sheet {quoted(grid.name)}" if sheets > 1 else name) for grid in grids]
        known = [
            replace(table, decimal=_DECIMALS[decimal], footnotes=remarks)
            for grid, place in placed
            for part, remarks in (cut(grid) if cut else ())
            for table in _tables(part, place)
        ]
        if len(known) == 1 < len(grids):
            known[0].note("this table is taken, since nothing else in the file has its columns")
        if known:
            return known
        tables = [
            replace(table, decimal=_DECIMALS[decimal]) for grid, place in placed for table in _tables(grid, place)
        ]
        if not tables:
            raise InputError("holds no table; give a header and rows of cells")
    # A cover sheet, or a block of particulars above the figures, is not worth a question.
    real = [table for table in tables if len(tables) == 1 or not _is_particulars(table)]
    if len(real) in (0, len(tables)):
        return tables
    left = [table for table in tables if table not in real]
    words = tuple(" ".join(row) for table in left for row in table.without_header().cells.tolist())
    left[0].note(f"the text from {left[0].row_word} {left[0].header_line} is taken as remarks, not as a table")
    return [replace(table, footnotes=table.footnotes + words) for table in real]


def _report_unused(
    name: str, source: Source, grids: list[Grid], sheets: int, encoding: str | None, decimal: str | None
) -> None:
    if encoding and (sheets or not isinstance(source, str | os.PathLike)):
        unused(name, "encoding", "this is not a text file")
    cells = (cell for grid in grids for row in grid.rows for cell in row if not isinstance(cell, Typed))
    if decimal and not any(map(_MARKED.search, cells)):
        unused(name, "decimal", "no number is written as text with a decimal mark")


def choose(tables: list[Table], wanted: str | int | None) -> Table:
    """One of the tables, with a note of the text around it that is not read."""
    found = tables if wanted is None else matching(tables, wanted)
    if len(found) == 1:
        _report(found[0])
        return found[0]
    file, sheet = file_and_sheet(tables[0].source)
    listing = "; ".join(f"{number}: {_describe(table, file)}" for number, table in enumerate(tables[:_LISTED], 1))
    problem = "" if wanted is None else f"table {quoted(str(wanted))} matches {len(found) or 'none'}; "
    sheets = {table.source for table in tables}
    by_sheet = f" or {option('sheet', sheet)}" if len(sheets) > 1 else ""
    raise InputError(
        f"{file}: {problem}it holds {len(tables)} table{'s' * (len(tables) > 1)} "
        f"({listing}{'; ...' * (len(tables) > _LISTED)}); choose one, as with {option('table', 1)}{by_sheet}"
    )


def matching(tables: list[Table], wanted: str | int) -> list[Table]:
    """The table of this number, or those with these words in their titles. A year counts as a word."""
    text = str(wanted).strip().casefold()
    found = [table for number, table in enumerate(tables, 1) if str(number) == text]
    if found or (text.isdigit() and len(text) != 4):
        return found
    found = [table for table in tables if text in (line.casefold() for line in _names(table))]
    return found or [table for table in tables if text in " ".join(_names(table)).casefold()]


def _names(table: Table) -> tuple[str, ...]:
    return (*table.title, table.header[0], file_and_sheet(table.source)[1])


def _describe(table: Table, file: str) -> str:
    name = table.title[-1] if table.title else ", ".join(filter(None, table.header[:5]))
    start = table.lines[0] if len(table) else table.header_line
    return f"{quoted(name, 40)}{table.source[len(file) :]}, {len(table)} rows from {table.row_word} {start}"


def _report(table: Table) -> None:
    around = [*table.title, *table.footnotes]
    if around:
        more = f" and {len(around) - 3} more lines" if len(around) > 3 else ""
        table.note(f"taken as titles or notes, not as data: {', '.join(quoted(line, 40) for line in around[:3])}{more}")


def _is_particulars(table: Table) -> bool:
    if len(table) >= 30:
        return False
    keyed = table.width == 2 and all(label.endswith(":") for label in (table.header[0], *table.text(0)))
    return keyed or all(table.kind(at) != "number" for at in range(1, table.width))


def _grids(
    source: Source, sheet: str | int | None, encoding: str | None, tell: Callable[[str], None]
) -> tuple[list[Grid], int]:
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, pd.DataFrame | pd.Series) and getattr(source, "ndim", None) != 2:
            raise InputError(f"a table cannot be read from {type(source).__name__}; give a path or a DataFrame")
        if sheet is not None:
            raise InputError(f"is not a workbook, so it has no sheet {quoted(str(sheet))}; drop that option")
        return [read_frame(pd.DataFrame(source))], 0
    raw = read_bytes(Path(os.path.expanduser(source)))
    if raw.startswith(b"PK\x03\x04"):
        from ratinglattice.files.tables.workbook import read_workbook

        grids, sheets = read_workbook(raw, sheet)
        return [_unpasted(grid, tell) for grid in grids], sheets
    if sheet is not None:
        raise InputError(f"is not a workbook, so it has no sheet {quoted(str(sheet))}; drop that option")
    text = _FENCE.sub("", decode(raw, encoding, tell))
    if literal := read_literal(text) or read_described(text):
        return [literal], 0
    return read_json(text) if is_json(text) else [_unpasted(split_text(text, tell), tell)], 0


def _unpasted(grid: Grid, tell: Callable[[str], None]) -> Grid:
    """Whole lines pasted into one column of a spreadsheet are split like a text file."""
    if not grid.rows or any(len(row) - row.count("") > 1 for row in grid.rows):
        return grid
    lines = [""] * grid.lines[-1]
    for number, row in zip(grid.lines, grid.rows, strict=True):
        lines[number - 1] = "".join(row).replace("\n", " ")
    try:
        split = split_text("\n".join(lines), lambda message: None)
    except InputError:
        return grid
    if 2 * sum(len(row) > 1 for row in split.rows) <= len(split.rows) or split.separator == " " == grid.separator:
        return grid
    if split.separator == " " and not any(char.isdigit() for char in lines[-1] + lines[len(lines) // 2]):
        return grid
    tell("each row stands in a single cell, and is split into columns")
    return replace(split, name=grid.name, row_word=grid.row_word)


def _tables(grid: Grid, source: str) -> list[Table]:
    filled = [any(row) for row in grid.rows]
    if grid.exact and grid.rows:
        filled[0] = True
    grid = replace(grid, rows=list(compress(grid.rows, filled)), lines=list(compress(grid.lines, filled)))
    if not any(grid.rows):
        return []
    return [part for block in find_blocks(grid) for part in _side_by_side(_table(grid, block, source), grid, block)]


def _padded(rows: list[list[str]], width: int) -> Cells:
    check_size(len(rows) * width)
    cells = np.empty((len(rows), width), dtype=object)
    if rows:
        cells[:] = [row if len(row) == width else (row + [""] * width)[:width] for row in rows]
    return cells


def _sentences(rows: list[list[str]], separator: str) -> tuple[str, ...]:
    return tuple(filter(None, ((", " if separator == "," else " ").join(filter(None, row)) for row in rows)))


def _table(grid: Grid, block: Block, source: str) -> Table:
    body = [grid.rows[at] for at in block.body]
    width = max(map(len, [grid.rows[block.header], *body]))
    header = _padded([grid.rows[block.header]], width)[0]
    near = [grid.rows[at] for at in block.above[-12:] if len(grid.rows[at]) - grid.rows[at].count("") > 1]
    cells = _padded(body, width)
    if block.header - 1 in block.above and grid.rows[block.header - 1] in near:
        # A name merged over two rows is written in the upper one.
        upper = _padded([grid.rows[block.header - 1]], width)[0]
        header = np.where((header == "") & (cells[:50] != "").any(axis=0), upper, header)
    table = Table(
        source=source,
        header=tuple(" ".join(name.split()) if not name.isprintable() else name for name in header),
        cells=cells,
        lines=np.array(grid.lines, dtype=np.intp)[block.body],
        columns=np.arange(1, width + 1),
        header_line=grid.lines[block.header],
        title=(*grid.title, grid.name) if grid.exact and grid.name else grid.title,
        footnotes=_sentences([grid.rows[at] for at in block.below], grid.separator),
        subheaders=tuple(map(tuple, _padded(near, width).tolist())),
        separator=grid.separator,
        row_word=grid.row_word,
    )
    if block.skipped:
        lines = first_few([grid.lines[at] for at in block.skipped])
        first = _sentences([grid.rows[block.skipped[0]]], grid.separator)[0]
        table.note(f"headings inside the table are skipped, such as {quoted(first, 40)} ({grid.row_word} {lines})")
    return table


def _side_by_side(table: Table, grid: Grid, block: Block) -> list[Table]:
    """Drop blank columns. One parts two tables if the columns after it start with labels of their own."""
    used = [at for at in range(table.width) if table.header[at] or table.cells[:, at].any()]
    parts = [used[:1]]
    for before, at in pairwise(used):
        if at > before + 1 and block.numeric and len(parts[-1]) > 1 and _starts_part(table, at, parts[-1][0]):
            parts.append([])
        parts[-1].append(at)
    tables = []
    for number, columns in enumerate(parts):
        end = parts[number + 1][0] if number + 1 < len(parts) else None
        above = [grid.rows[at][columns[0] if number else 0 : end] for at in block.above]
        part = table.take(columns=columns) if len(columns) < table.width else table
        part = part.take(rows=(part.cells != "").any(axis=1)) if len(parts) > 1 else part
        tables.append(replace(part, title=part.title + _sentences(above, grid.separator)))
    return tables


def _starts_part(table: Table, column: int, start: int) -> bool:
    return table.kind(column) in ("text", "date") or table.header[column] == table.header[start] != ""
