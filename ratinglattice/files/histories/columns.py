"""The columns of a rating history, found by their headings in a file or a DataFrame.

A history may have a million rows but has few distinct ratings, agencies and dates. So each column is held as its
distinct texts and a number for each row, and only the distinct texts are ever interpreted.
"""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Ints
from lattice.deferred import pd
from lattice.display import first_few
from lattice.errors import InputError, located, note, suggest
from lattice.ratings.issuer import agency_named
from ratinglattice.files.tables import Source, looks_like_date, read_table, unused
from ratinglattice.files.tables.decoding import decode, read_bytes
from ratinglattice.files.tables.grid import as_text, quoted

_WHO = "issuer|obligor|customer|client|borrower|counterparty|entity|company|corporation|firm|country|sovereign|emittent"
# For each role, its headings in order of preference, in lower case and without spaces or punctuation.
_HEADINGS = {
    "issuer": (
        "issuer",
        f"({_WHO})(id|identifier|number|no|code|key)",
        "cik|(issuer)?lei|gvkey|permco",
        "id",
        f"({_WHO})(name)?",
        "name|ticker|symbol|cusip|isin",
    ),
    "date": ("(rating)?(action|effective|event)?date", "dateof.*|asof(date)?|datum|day|time(stamp)?", ".*date", "year"),
    "rating": (
        "rating",
        "(new|to|current|credit|issuer|longterm|lt)+(rating|grade)|rating(new|to|symbol|code|grade)",
        "grade|state|note",
        "(?!.*(old|prior|prev|last|from|date|agency|outlook|action|type|watch|scale)).*(rating|rtg|grade).*|to",
    ),
    "agency": ("(credit)?(rating)?agency(name)?|cra|nrsro|rater", "source|provider"),
    "outlook": ("(new|rating|credit)?outlook(watch)?|watchoutlook|trend|ausblick",),
    "watch": ("(credit|rating)?watch(list|status)?|review",),
}
NEEDED = ("issuer", "date", "rating")
_LARGE = 1_000_000  # bytes, from which a plain delimited file goes to pandas' own parser
_TOP = 30  # lines in which its header must stand


class NoHistoryError(InputError):
    """A table lacks a column that a rating history needs."""


class CodedColumn(NamedTuple):
    """A column's heading, its distinct texts, and the position of each row's text among them."""

    heading: str
    texts: list[str]
    codes: Ints

    def lookup(self, values: Sequence[Any]) -> np.ndarray:
        """For each row, the value that goes with its text."""
        return np.asarray(values)[self.codes]


@dataclass(frozen=True)
class HistoryColumns:
    """The columns by role, with each row's line in the source."""

    source: str
    by_role: dict[str, CodedColumn]
    lines: Ints
    row_word: str = "line"

    def cite(self, role: str, rows: Ints) -> str:
        """The first few distinct cells among some rows, with their places."""
        column = self.by_role[role]
        firsts = rows[np.sort(np.unique(column.codes[rows], return_index=True)[1])]
        cells = [
            f"{quoted(column.texts[column.codes[at]], 30)} in {self.row_word} {self.lines[at]}" for at in firsts[:5]
        ]
        return first_few(cells, 4)


def find_roles(header: Sequence[str], named: Mapping[str, str] | None = None) -> dict[str, list[int]]:
    """For each role, the columns that may have it, best first. `named` gives the headings of some."""
    keys = [re.sub(r"[\W_]", "", heading.casefold()) for heading in header]
    found = {
        role: [at for pattern in patterns for at, key in enumerate(keys) if re.fullmatch(pattern, key)]
        for role, patterns in _HEADINGS.items()
    }
    for role, heading in (named or {}).items():
        if role not in _HEADINGS:
            raise InputError(f"columns names the role '{role}'; {suggest(str(role), _HEADINGS)}")
        found[role] = [at for at, own in enumerate(header) if own.casefold() == str(heading).strip().casefold()]
        if not found[role]:
            raise InputError(f"there is no column {quoted(str(heading))}; {suggest(str(heading), header[:60])}")
    return {role: columns for role, columns in found.items() if columns}


def is_history(header: Sequence[str]) -> bool:
    """Whether a table has columns for an issuer, a date and a rating."""
    return set(NEEDED) <= find_roles(header).keys()


def read_columns(source: Source, named: Mapping[str, str] | None = None, **reading: Any) -> HistoryColumns:
    """`reading` are the options of `read_table`."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the DataFrame"
    if isinstance(source, pd.DataFrame):
        for key in (key for key, value in reading.items() if value is not None):
            unused(name, key, "it applies to a file")
        frame = source.reset_index(allow_duplicates=True) if any(source.index.names) else source
        frame, word = frame.set_axis(np.arange(1, len(frame) + 1)), "row"
    elif (large := _large_file(name, named, reading)) is not None:
        frame, word = large, "line"
    else:
        table = read_table(source, **reading)
        if table.width == len(NEEDED) and looks_like_date(table.header[1]):
            table.note("there is no header, so the columns are taken as issuer, date and rating")
            frame = table.without_header().to_frame().set_axis(list(NEEDED), axis=1)
        else:
            frame = table.to_frame()
        name, word = table.source, table.row_word
    with located(name):
        frame = _stacked(frame.rename(columns=as_text), named)
        return HistoryColumns(name, _by_role(frame, named, name), frame.index.to_numpy(), word)


def _large_file(name: str, named: Mapping[str, str] | None, reading: dict[str, Any]) -> pd.DataFrame | None:
    """A big delimited file, indexed by line. None if the general reader, which copes with more, should have it."""
    if not os.path.isfile(name) or os.path.getsize(name) < _LARGE:
        return None
    with located(name):
        raw = read_bytes(Path(name))
        if raw.startswith(b"PK") or reading.get("sheet") or reading.get("table"):
            return None
        text = decode(raw, reading.get("encoding"), lambda message: note(f"{name}: {message}"))
    for skipped, line in enumerate(text[:100_000].splitlines()[:_TOP]):
        for separator in ",;\t|":
            header = [heading.strip() for heading in next(csv.reader([line], delimiter=separator), [])]
            if len(header) >= len(NEEDED) and is_history([*header, *(named or ())]):
                options: dict[str, Any] = {
                    "usecols": range(len(header)),  # a line with too many cells then ends as junk, and is reported
                    "dtype": "category",
                    "na_filter": False,
                    "low_memory": False,
                    "skip_blank_lines": False,
                }
                try:
                    frame = pd.read_csv(
                        io.BytesIO(text.encode()), sep=separator, skiprows=skipped, header=None, **options
                    )
                except ValueError:
                    return None
                return frame.iloc[1:].set_axis(header, axis=1).set_axis(np.arange(1, len(frame)) + skipped + 1)
    return None


def _stacked(frame: pd.DataFrame, named: Mapping[str, str] | None) -> pd.DataFrame:
    """A table with a column of ratings for each agency, or for each date, turned into one with a row for each."""
    roles = find_roles(list(frame.columns), named)
    agencies = [name for name in frame.columns if agency_named(name) and not re.search("(?i)outlook|watch|date", name)]
    dates = [name for name in frame.columns if looks_like_date(name) or re.fullmatch(r"(19|20)\d\d", name)]
    role, wide = ("agency", agencies) if "date" in roles else ("date", dates)
    if (
        not wide
        or role in roles
        or not set(frame.columns[roles.get("rating", [])]) <= set(wide)
        or not frame.columns.is_unique
    ):
        return frame
    long = frame.melt([name for name in frame.columns if name not in wide], wide, role, "rating", ignore_index=False)
    return long[long["rating"].notna() & (long["rating"] != "")]


def _by_role(frame: pd.DataFrame, named: Mapping[str, str] | None, name: str) -> dict[str, CodedColumn]:
    header = list(frame.columns)
    roles = find_roles(header, named)
    for role in NEEDED:
        if role not in roles:
            raise NoHistoryError(
                f"no column gives the {role}, among {', '.join(map(quoted, header[:12]))}; a rating history has a row "
                "for each action, with an issuer, a date and a rating. Name the column with "
                f'columns = {{ {role} = "..." }} (--column {role}=...); a matrix of counts is for read_matrix'
            )
    if not len(frame):
        raise InputError("has no rating actions; add a row for each")
    issuers = [_column(frame, at) for at in roles.pop("issuer")[:3]]
    # A column that differs in every row numbers the rows, and one that is often blank cannot join them.
    usable = (
        c for c in issuers if len(c.texts) < len(frame) and c.lookup([not text for text in c.texts]).mean() < 0.01
    )
    columns = {"issuer": next(usable, issuers[0])} | {role: _column(frame, at[0]) for role, at in roles.items()}
    used = {column.heading for column in columns.values()}
    if left := [heading for heading in header if heading not in used]:
        read = ", ".join(f"{quoted(column.heading)} as the {role}" for role, column in columns.items())
        note(f"{name}: read {read}; not used: {first_few(left)}")
    return columns


def _column(frame: pd.DataFrame, at: int) -> CodedColumn:
    values = frame.iloc[:, at]
    codes, distinct = pd.factorize(values.dt.tz_localize(None).dt.normalize() if values.dtype.kind == "M" else values)
    texts = [value.strip() if type(value) is str else as_text(value) for value in distinct.tolist()]
    return CodedColumn(
        frame.columns[at], [*texts, ""] if (codes < 0).any() else texts, codes % (len(texts) + (codes < 0).any())
    )
