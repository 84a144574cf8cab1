"""The sheets of an xlsx or xlsm workbook, as their user sees them but at full precision."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from typing import Any

from lattice.errors import InputError, suggest
from ratinglattice.files.tables.grid import MAX_BYTES, Grid, Typed, as_text, check_size, quoted

_MAX_UNPACKED = 3 * MAX_BYTES
_UNSAVED = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")


def read_workbook(raw: bytes, sheet: str | int | None) -> tuple[list[Grid], int]:
    """The chosen sheet, or else every visible one, and how many sheets there are."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return _read(raw, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in the zip, XML or workbook layers
        raise InputError(
            f"is not a readable xlsx workbook ({quoted(str(error))}); save it again as .xlsx or CSV"
        ) from None


def _read(raw: bytes, sheet: str | int | None) -> tuple[list[Grid], int]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
            raise InputError(f"unpacks to more than the limit of {_MAX_UNPACKED // 10**6} MB; keep only what is needed")
        unsaved = False
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                xml = archive.read(name)
                check_size(xml.count(b"</c>"))
                unsaved = unsaved or (b"<f" in xml and bool(_UNSAVED.search(xml)))
    with closing(load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)) as book:
        grids = [_grid(page) for page in _chosen(book.worksheets, sheet)]
        count = len(book.worksheets)
    if unsaved:  # a formula that was never calculated must not pass for a blank
        with closing(load_workbook(io.BytesIO(raw), read_only=True, keep_links=False)) as book:
            grids = [_with_formulas(grid, _grid(book[grid.name])) for grid in grids]
    return grids, count


def _chosen(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    wanted = str(sheet).strip().casefold()
    named = [page for page in pages if page.title.strip().casefold() == wanted]
    numbered = [page for number, page in enumerate(pages, 1) if str(number) == wanted]
    found = (numbered or named) if isinstance(sheet, int) else (named or numbered)
    if not found:
        raise InputError(f"has no sheet {quoted(str(sheet))}; {suggest(wanted, [page.title for page in pages])}")
    return found[:1]


def _grid(page: Any) -> Grid:
    page.reset_dimensions()  # the stated size is often wrong
    rows, lines, cells = [], [], 0
    for number, row in enumerate(page.iter_rows(), 1):
        cells += len(row)
        check_size(cells)
        if row:
            rows.append(list(_texts(row)))
            lines.append(number)
    return Grid(rows, lines, row_word="row", name=page.title)


def _texts(row: tuple[Any, ...]) -> Iterator[str]:
    for cell in row:
        value = cell.value
        if type(value) not in (int, float):
            yield as_text(value)
        elif (style := cell.number_format or "General") == "General":
            yield Typed(str(value).removesuffix(".0"))
        else:
            yield _as_shown(value, style)


def _as_shown(value: float, style: str) -> str:
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", style):
        return Typed(f"{Decimal(str(value)).scaleb(2):f}%")
    if unit := re.search(r'(?i)" ?(%|bps?)"|\\(%)', style):
        return Typed(as_text(value) + (unit[1] or unit[2]))
    return Typed(as_text(value).zfill(len(style))) if set(style) == {"0"} and value == int(value) else as_text(value)


def _with_formulas(values: Grid, formulas: Grid) -> Grid:
    for row, written in zip(values.rows, formulas.rows, strict=True):
        row[:] = [value or formula for value, formula in zip(row, written, strict=True)]
    return values
