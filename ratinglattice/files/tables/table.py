"""A table found in a user's file: text cells that know their places, read as numbers or dates on request."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Ints
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, note, suggest
from ratinglattice.files.tables.dates import Dates, looks_like_date, parse_dates
from ratinglattice.files.tables.grid import quoted
from ratinglattice.files.tables.numbers import Cells, Numbers, is_missing, looks_like_number, parse_numbers

_UNIT_WORDS = {"%": r"%|\bper ?cent(age)?\b|\bpct\b|\bprozent\b", "bp": r"\bbps?\b|\bbasis[ -]points?\b"}
_SAMPLE = 200


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Table(Shown):
    """A header and n rows of m cells. Every cell is trimmed text, exactly as written: 007 and =1+1 stay as they are.

    Rows and columns are numbered from 0. The first row of a table is its header even if it holds numbers, since
    tenors look like data; `without_header` gives it back. Blank rows and columns are gone.

    Attributes
    ----------
    source : the file, and sheet if it has several. Every message of this class starts with it.
    header : (m,) names, which may be blank or repeated.
    cells : (n, m) array of `str` objects.
    lines : (n,) each row's line in the file, or row in the sheet, from 1.
    columns : (m,) each column's place in the file, from 1.
    title, footnotes : the lines of text above and below.
    subheaders : the further rows of the header, each (m,), which may give units or maturities.
    decimal : "." or ",", if the user said.
    """

    source: str
    header: tuple[str, ...]
    cells: Cells
    lines: Ints
    columns: Ints
    header_line: int = 1
    title: tuple[str, ...] = ()
    footnotes: tuple[str, ...] = ()
    subheaders: tuple[tuple[str, ...], ...] = ()
    decimal: str | None = None
    separator: str = ""
    row_word: str = "line"
    turned: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    def _facts(self) -> dict[str, object]:
        return {"source": self.source, "title": " ".join(self.title) or None, "cells": self.to_frame()}

    @property
    def width(self) -> int:
        return len(self.header)

    @property
    def captions(self) -> tuple[str, ...]:
        """What the subheaders say of each column."""
        return tuple(" ".join(filter(None, column)) for column in zip(*self.subheaders, strict=True))

    def find(self, *names: str) -> int | None:
        """The column of the first of `names` that the header has, whatever its case, spaces and punctuation."""
        for name in names:
            found = [at for at, own in enumerate(self.header) if own == name]
            found = found or [at for at, own in enumerate(self.header) if _key(own) == _key(name)]
            if len(found) > 1:
                raise self.error(f"{len(found)} columns are named {quoted(name)}; keep one", row=-1)
            if found:
                return found[0]
        return None

    def column(self, name: str) -> int:
        """The column of this name, or an error that suggests the nearest."""
        found = self.find(name)
        if found is None:
            raise self.error(f"there is no column {quoted(name)}; {suggest(name, filter(None, self.header[:60]))}")
        return found

    def text(self, column: int) -> list[str]:
        return list(self.cells[:, column])

    def kind(self, column: int) -> str:
        """What most of a column holds: "date", "number", "text", or "empty" if every cell is missing."""
        present = [text for text in self.cells[:, column].tolist() if not is_missing(text)]
        sample = present[:: len(present) // _SAMPLE + 1]
        for name, test in (("date", looks_like_date), ("number", looks_like_number)):
            if 2 * sum(map(test, sample)) > len(sample):
                return name
        return "text" if sample else "empty"

    def numbers(self, columns: int | Sequence[int] | None = None, *, strict: bool = True) -> Numbers:
        """One column as (n,) numbers, or several (by default all) as (n, k).

        A bad cell is an error, unless `strict` is off: then it is NaN, and listed in `Numbers.problems`.
        """
        chosen = np.arange(self.width) if columns is None else np.asarray(columns, dtype=np.intp)
        numbers = parse_numbers(self.cells[:, chosen], self.decimal, self.separator, self.cells.flat, self.note)
        if strict and numbers.problems:
            at, problem = next(iter(numbers.problems.items()))
            more = f" ({len(numbers.problems) - 1} more cells cannot be read)" if len(numbers.problems) > 1 else ""
            raise self.error(problem + more, at[0], int(chosen[at[1:]]))
        return numbers

    def dates(self, column: int, *, day_first: bool | None = None) -> Dates:
        """(n,) datetime64[D], NaT where missing. If 01/02/2024 could be either date, the error asks for `day_first`."""
        return parse_dates(self.text(column), day_first, lambda row: self.place(row, column), self.note)

    def stated_unit(self, column: int | None = None) -> str | None:
        """ "%" or "bp" if the column's header, or else the corner, title or footnotes, names that unit and no other."""
        own = [] if column is None else [" ".join(row[column] for row in (self.header, *self.subheaders))]
        for text in (*own, " ".join((self.header[0], *self.title)), " ".join(self.footnotes)):
            named = [unit for unit, words in _UNIT_WORDS.items() if re.search(words, text.replace("_", " ").lower())]
            if named:
                return named[0] if len(named) == 1 else None
        return None

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """Such as "rates.csv: line 12, column '3 Mo'". Row -1 is the header."""
        words = ("column", self.row_word) if self.turned else (self.row_word, "column")
        parts = [] if row is None else [f"{words[0]} {self.header_line if row < 0 else self.lines[row]}"]
        if column is not None:
            named = self.header[column] and row != -1 and not self.turned and not looks_like_number(self.header[column])
            parts.append(f"{words[1]} {quoted(self.header[column]) if named else self.columns[column]}")
        return f"{self.source}: {', '.join(parts[::-1] if self.turned else parts)}" if parts else self.source

    def error(self, message: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error, to be raised, that starts with the place."""
        return InputError(f"{self.place(row, column)}: {message}")

    def note(self, message: str) -> None:
        """Report a repair or a guess about this table."""
        note(f"{self.source}: {message}")

    def take(self, rows: ArrayLike | None = None, columns: ArrayLike | None = None) -> Table:
        """Some rows and columns, by positions or masks. They keep their places in the file."""
        down, across = _positions(rows, len(self)), _positions(columns, self.width)
        return replace(
            self,
            header=tuple(self.header[at] for at in across),
            subheaders=tuple(tuple(row[at] for at in across) for row in self.subheaders),
            cells=self.cells[np.ix_(down, across)],
            lines=self.lines[down],
            columns=self.columns[across],
        )

    def without_header(self) -> Table:
        """The table with its header as a first row of data, under blank names."""
        cells = np.vstack([np.array([self.header], dtype=object), self.cells])
        return replace(self, header=("",) * self.width, cells=cells, lines=np.append(self.header_line, self.lines))

    def transposed(self) -> Table:
        """The table with its first column as the header, and its header as the first column."""
        whole = self.without_header()
        return replace(
            self,
            header=tuple(whole.cells[:, 0]),
            subheaders=(),
            cells=whole.cells[:, 1:].T,
            header_line=int(self.columns[0]),
            lines=self.columns[1:],
            columns=whole.lines,
            turned=not self.turned,
        )

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, indexed by their lines."""
        return pd.DataFrame(self.cells, index=pd.Index(self.lines, name=self.row_word), columns=list(self.header))


def filled_down(cells: Sequence[str]) -> list[str]:
    """With each blank given the text before it, since a merged cell is written once."""
    filled = list(cells)
    for at in range(1, len(filled)):
        filled[at] = filled[at] or filled[at - 1]
    return filled


def _key(name: str) -> str:
    """Signs count only at the end, where they tell BBB- from BBB."""
    return re.sub(r"[\s_.:'’]|-(?=\w)", "", unicodedata.normalize("NFKC", name).casefold().replace("−", "-"))


def _positions(chosen: ArrayLike | None, size: int) -> Ints:
    if chosen is None:
        return np.arange(size)
    array = np.asarray(chosen)
    return np.flatnonzero(array) if array.dtype == bool else array.astype(np.intp)
