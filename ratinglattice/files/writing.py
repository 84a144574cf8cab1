"""Writing results so that text stays text and no file is left half written."""

from __future__ import annotations

import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from lattice.deferred import pd
from lattice.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")
# What XML cannot hold, and text that would pass for the format's own way of writing it.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def _as_text(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    risky = isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r")))
    return f"'{value}" if risky else value


def csv_text(frame: pd.DataFrame, header: bool = True) -> str:
    """A frame's columns as CSV, with numbers at full precision."""
    safe = frame.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(_as_text))
    # Only the characters of the line end are quoted, and a bare carriage return would start a row in a spreadsheet.
    parts = safe.rename(columns=_as_text).to_csv(index=False, header=header, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def write_workbook(frame: pd.DataFrame, path: Path, title: str) -> None:
    """A frame's columns as one sheet. Text is stored as text, so it needs no apostrophe; missing values are blank."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "B2"
    for number, name in enumerate(frame.columns, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(16, len(str(name)) + 2)

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if value == value else None
        text = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        text.data_type = "s"
        if _as_text(value) is not value:
            text.quotePrefix = True  # so that editing the cell does not make it a formula either
        return text

    # On a full disk, openpyxl leaves its files open, and each would print a traceback when it is collected.
    packed = io.BytesIO()
    try:
        for row in chain([frame.columns], frame.itertuples(index=False, name=None)):
            sheet.append(list(map(cell, row)))
        sheet.close()
    except OSError:
        with suppress(OSError):
            sheet._writer.close()
        raise
    book.save(packed)
    path.write_bytes(packed.getbuffer())


def check_target(path: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse a path that cannot be written, or that leads to one of the `inputs` under any name."""
    if os.path.exists(path):
        for name in inputs:
            if os.path.exists(name) and os.path.samefile(name, path):
                raise InputError(f"{path}: this is one of the input files, which would be lost; choose another name")
    with _scratch_beside(path):
        pass


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` only if the block succeeds."""
    with _scratch_beside(path) as (scratch, target):
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)


@contextmanager
def _scratch_beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """A new file that is gone after the block, and the real path of its neighbour."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: this is not an ordinary file; name a file to write")
        scratch.touch()
        yield scratch, target
    except OSError as error:
        remedy = "free some space, or choose another path" if error.errno == errno.ENOSPC else "choose another path"
        raise InputError(f"{path}: cannot be written ({error.strerror or error}); {remedy}") from None
    finally:
        if os.path.exists(scratch):
            scratch.unlink()
