"""What the tables of a pool file share: the keys that say how to read one, and the reading of spreads and tenors."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError, warn
from ratinglattice.files.market.quotes.headings import tenor_of
from ratinglattice.files.tables import Table, option, read_table
from ratinglattice.files.toml import Section, resolve_source

_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|average|avg|mean|median)[.:]?")
_FILLER = re.compile(r"(?i)(?<![a-z])(par|cds|spreads?|mid|in|bps?)(?![a-z])|[()\[\],%_]")


class PoolTableSection(Section):
    """A table in a file.

    Attributes
    ----------
    file : Its path; or, from Python, a DataFrame.
    sheet : A workbook's sheet, by name or number.
    table : One of several tables, by number or title.
    encoding : Such as cp1252.
    decimal : The decimal mark.
    unit : Of bare spreads. Otherwise a median of 20 or more is read as bp, and one below 0.05 as a fraction.
    """

    file: Any = None
    sheet: str | int | None = None
    table: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    unit: Literal["bp", "%", "fraction"] | None = None

    def read(self, folder: Path) -> Table:
        if self.file is None:
            raise InputError("'file' is missing; add it")
        source = resolve_source(folder, self.file)
        if not isinstance(source, Path) and not hasattr(source, "columns"):
            raise InputError(f"file is {self.file!r}; give a path in quotes")
        return read_table(source, sheet=self.sheet, table=self.table, encoding=self.encoding, decimal=self.decimal)

    def spreads(self, table: Table, column: int) -> Floats:
        """A column of spreads as fractions, NaN where missing. A unit is guessed only where no other is plausible."""
        numbers, unit = table.numbers(column), self.unit or table.stated_unit(column)
        if unit is None and numbers.bare.any():
            typical = np.median(numbers.values[numbers.bare])
            if 0.05 <= typical < 20:
                raise table.error(
                    f"spreads such as {typical:g} have no unit; set {option('unit', 'bp')}, or % or fraction",
                    column=column,
                )
            unit = "bp" if typical >= 20 else "fraction"
            table.note(f"the spreads under '{table.header[column]}' have no unit, and are read as unit = \"{unit}\"")
        if self.unit is not None and not numbers.bare.any() and not numbers.missing.all():
            warn(f'{table.source}: unit = "{self.unit}" is not used where a spread states its own')
        values = numbers.fractions(unit)
        for row in np.flatnonzero((values < 0) | (values > 10))[:1]:
            raise table.error(f"a spread of {1e4 * values[row]:g} bp is impossible; check it and its unit", row, column)
        return values


def tenor_in(heading: str) -> float | None:
    """The maturity in a heading such as "5Y", "Spread5y" or "Spread 5y (bp)", but not in "3M Low"."""
    return tenor_of(_FILLER.sub(" ", unicodedata.normalize("NFKC", heading)).strip())


def without_summaries(table: Table, column: int) -> Table:
    """The table less any closing rows of totals."""
    labels = table.text(column)
    summaries = np.array([bool(_SUMMARY.fullmatch(label)) for label in labels], dtype=bool)
    # Only at the foot of the table, and only a bare word: Total was also a company.
    summaries = np.logical_and.accumulate(summaries[::-1])[::-1]
    for row in np.flatnonzero(summaries):
        table.note(f"the closing row '{labels[row]}' is left out as a summary; if it is a name, write it in full")
    return table.take(~summaries)
