"""What every format is first turned into: rows of trimmed text, with their places in the file."""

import datetime
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from lattice.errors import InputError, warn

MAX_BYTES = 100_000_000
MAX_CELLS = 5_000_000


class Typed(str):
    """The text of a value that its source held as a number, so that its point is a decimal point beyond doubt."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """Rows of any lengths.

    Attributes
    ----------
    lines : the number of each row in its source, which calls it a `row_word`.
    name : of the sheet, or the key in a JSON file.
    separator : between the cells of a text file.
    exact : the source's structure says that this is one table, with its header in the first row.
    title : what an exact source says beside the table.
    """

    rows: list[list[str]]
    lines: Sequence[int]
    row_word: str = "line"
    name: str = ""
    separator: str = ""
    exact: bool = False
    title: tuple[str, ...] = ()


def option(name: str, value: object) -> str:
    """An option as a message should name it: as a key of a file or a Python argument, and as a flag."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name} = {str(value).lower()} (--{'' if value else 'no-'}{flag})"
    if isinstance(value, str):
        word = value if value.replace("-", "").isalnum() else f'"{value}"'
        return f'{name} = "{value}" (--{flag} {word})'
    return f"{name} = {value} (--{flag} {value})"


def unused(source: object, key: str, reason: str) -> None:
    """Report an option that had no effect."""
    warn(f"{source}: {key} (--{key.replace('_', '-')}) has no effect, since {reason}")


def file_and_sheet(source: str) -> tuple[str, str]:
    """The two parts of a table's source. The sheet is "" unless the file has several."""
    file, _, sheet = source.partition(", sheet '")
    return file, sheet[:-1]


def quoted(text: str, limit: int = 60) -> str:
    """A cell for a one-line message."""
    line = "".join(char if char.isprintable() else " " for char in text[: limit + 1])
    return f"'{line}'" if len(line) <= limit else f"'{line[: limit - 3]}...'"


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"holds more than the limit of {MAX_CELLS:,} cells; keep only the rows and columns needed")


def as_text(value: object) -> str:
    """The text of a value from a workbook, a DataFrame or a JSON file."""
    if isinstance(value, str):
        return value if isinstance(value, Typed) else value.strip()
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float | numbers.Real | Decimal):
        return Typed(str(value).removesuffix(".0")) if value == value else ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()
