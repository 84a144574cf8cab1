"""From a table in any layout (square, long, unlabelled) to figures with a label on every row and column."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError, note, warn
from lattice.ratings.labels import span_of
from lattice.ratings.scale import MAX_RATINGS, Scale
from ratinglattice.files.matrices.names import identity, live, role
from ratinglattice.files.tables import Table, looks_like_number
from ratinglattice.files.tables.numbers import Cells

_USUAL_SCALES = {7: "letters", 17: "notches", 21: "all-notches"}
_FROM = re.compile(
    r"(?i)(?:.*[ _])?(?:from|start(?:ing)?|initial|origin|source|begin\w*|old|prior|prev\w*)(?:[ _]?(?:rating|state|grade))?"
)
_TO = re.compile(r"(?i)(?:.*[ _])?(?:to|end(?:ing)?|final|destination|target|new|next)(?:[ _]?(?:rating|state|grade))?")
_VALUE = re.compile(r"(?i)prob|perc|pct|%|rate\b|value|freq|share|intensity|^p$")
_BRACKETED = re.compile(r"(?<=[\d%])\s*(?:[(\[][\d.,% ]+[)\]]|± ?[\d.,%]+)$")
_RATINGS_OPTION = 'ratings = ["A", "BBB", ...] (--ratings A,BBB,...)'


@dataclass(frozen=True, eq=False)
class Labelled:
    """Figures as written, with every row and column of the table, be it a rating or not.

    Attributes
    ----------
    values : (rows, columns), NaN where a cell is missing.
    written : the cells' text.
    unit : "%" or "bp" if the cells are so marked; `hint` is the unit that a title names.
    place : the start of a message about a row, a column or a cell.
    """

    rows: list[str]
    columns: list[str]
    values: Floats
    written: Cells
    place: Callable[[int | None, int | None], str]
    unit: str | None = None
    hint: str | None = None
    order: list[str] | None = None

    def turned(self) -> Labelled:
        return replace(
            self,
            rows=self.columns,
            columns=self.rows,
            values=self.values.T,
            written=self.written.T,
            place=lambda row, column: self.place(column, row),
        )

    def error(self, message: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {message}")

    def note(self, message: str) -> None:
        note(f"{self.place(None, None)}: {message}")

    def warn(self, message: str) -> None:
        warn(f"{self.place(None, None)}: {message}")


def label_column(table: Table) -> tuple[int, int]:
    """The column that repeats most of the header's names, and how many."""
    names = {identity(name) for name in table.header if name}
    matches = [
        len(names & {identity(text) for text in set(table.text(column)) if text}) * (not _is_state(table, column))
        for column in range(min(table.width, 4))
    ]
    return int(np.argmax(matches)), max(matches)


def _is_state(table: Table, column: int) -> bool:
    name = table.header[column]
    return bool(span_of(name)) or (looks_like_number(name) and table.kind(column) == "number")


def long_columns(table: Table) -> tuple[int, int] | None:
    """The columns of the starting and the ending rating, if the table has one row for each move."""
    if not 3 <= table.width <= 10:
        return None
    named = [[at for at, name in enumerate(table.header) if words.fullmatch(name)] for words in (_FROM, _TO)]
    texts = [at for at in range(table.width) if table.kind(at) == "text"]
    pairs = [(start, end) for start in named[0] for end in named[1] if start != end]
    for start, end in [*pairs, *itertools.pairwise(texts)]:
        starts, ends = ({identity(text) for text in set(table.text(at))} - {""} for at in (start, end))
        if table.kind(start) != "date" and 2 * len(starts & ends) > len(starts) and len(ends) < len(table):
            return start, end
    return None


def from_table(table: Table, ratings: list[str] | None) -> Labelled:
    pair = long_columns(table)
    if len(table) > 4 * MAX_RATINGS and not pair:
        raise table.error(f"has {len(table):,} rows; a transition matrix has one a rating, {MAX_RATINGS} at most")
    return replace(_from_long(table, *pair) if pair else _from_square(table, ratings), order=ratings)


def from_rows(rows: Sequence[Sequence[float]], ratings: list[str] | None, key: str) -> Labelled:
    """A matrix written out under `key` in a market file."""
    if not rows or len({len(row) for row in rows}) > 1 or not rows[0]:
        raise InputError(f"{key}: its rows have {[len(row) for row in rows]} entries; give each one entry a state")
    values = np.array(rows, dtype=float)

    def place(row: int | None, column: int | None) -> str:
        return key + "".join(f", {word} {at + 1}" for word, at in (("row", row), ("column", column)) if at is not None)

    return _named(Labelled([], [], values, values.astype(str).astype(object), place), ratings)


def _figures(table: Table, rows: list[str], columns: list[str]) -> Labelled:
    bare = np.frompyfunc(lambda text: _BRACKETED.sub("", text) if _BRACKETED.search(text) else text, 1, 1)(table.cells)
    if (bare != table.cells).any():
        table.note(f"figures in brackets are left out, as in '{table.cells[bare != table.cells][0]}'")
    numbers = replace(table, cells=bare).numbers()
    marks = sorted(set(numbers.marks.ravel().tolist()) - {""})
    values = np.where(numbers.marks == "bp", numbers.values / 100, numbers.values) if len(marks) > 1 else numbers.values
    return Labelled(rows, columns, values, bare, table.place, marks[0] if marks else None)


def _from_long(table: Table, start: int, end: int) -> Labelled:
    if all(span_of(table.header[at]) for at in (start, end)):
        table = table.without_header()
    numeric = [at for at in range(table.width) if at not in (start, end) and table.kind(at) == "number"]
    named = [at for at in numeric if _VALUE.search(table.header[at])]
    counts = [at for at in numeric if role(table.header[at]) == "count"]
    chosen = named or counts or [at for at in numeric if table.header[at]] or numeric
    if len(chosen) != 1:
        found = ", ".join(table.header[at] for at in chosen) or "none"
        raise table.error(f"a list of moves needs one column of figures, and this has {found}; name it 'probability'")
    table.note(f"read as a list of moves, from column {table.columns[start]} to column {table.columns[end]}")
    figures = _figures(table.take(columns=chosen), [], [])
    rows, columns = (list(dict.fromkeys(table.text(at))) for at in (start, end))
    if max(len(rows), len(columns)) > 2 * MAX_RATINGS:
        raise table.error(f"names more than the limit of {MAX_RATINGS} ratings; check the columns of ratings")
    lines = np.full((len(rows), len(columns)), -1)
    for line, (origin, target) in enumerate(zip(table.text(start), table.text(end), strict=True)):
        at = rows.index(origin), columns.index(target)
        if lines[at] >= 0 or not (origin and target):
            problem = f"the move from {origin} to {target} is given twice" if origin and target else "a rating is blank"
            raise table.error(f"{problem}; give each move once, with both ratings", line)
        lines[at] = line

    def place(row: int | None, column: int | None) -> str:
        among = lines[slice(None) if row is None else row, slice(None) if column is None else column]
        return table.source if row is column is None or among.max() < 0 else table.place(int(among[among >= 0].min()))

    values, written = np.append(figures.values, 0.0)[lines], np.append(figures.written, "0")[lines]
    return Labelled(rows, columns, values, written, place, figures.unit, table.stated_unit(chosen[0]))


def _from_square(table: Table, ratings: list[str] | None) -> Labelled:
    hint = table.stated_unit()
    column, matches = label_column(table)
    if not matches or _counts_up(table.header[column + 1 :]):
        texts = [at for at in range(table.width) if table.kind(at) == "text"]
        numbered = _counts_up(table.text(0)) and (len(table) > 2 or not table.header[0])
        column = texts[0] if texts else 0 if numbered and not span_of(table.header[0]) else -1
    names = table.header[column + 1 :]
    anonymous = _counts_up(names) or not any(names)
    if not anonymous and not matches and all(looks_like_number(name) or len(name) < 2 for name in names):
        table, anonymous = table.without_header(), True
    rows = table.text(column) if column >= 0 else []
    words = [at for at in range(table.width) if at > column and table.kind(at) == "text" and not _is_state(table, at)]
    words = [
        at for at in words if (role(table.header[at]) is None and table.header[at] not in rows) or not table.header[at]
    ]
    before = [at for at in range(column) if role(table.header[at]) == "count" and table.header[at] != "#"]
    kept = [*before, *(at for at in range(column + 1, table.width) if at not in words)]
    if left := [table.header[at] or str(table.columns[at]) for at in range(table.width) if at not in (*kept, column)]:
        table.note(f"columns that hold no transitions are left out: {', '.join(left)}")
    if not kept or not len(table):
        raise table.error("holds no figures; give a row for each rating, and a column for each rating and for default")
    figures = replace(_figures(table.take(columns=kept), rows, [table.header[at] for at in kept]), hint=hint)
    if anonymous and (not rows or _counts_up(rows)):
        return _named(figures, ratings)
    if anonymous:
        figures.note("the columns have no labels, so they are taken in the rows' order, with default last")
        return replace(figures, columns=_completed(rows, len(kept), figures))
    if not rows or (_counts_up(rows) and not matches):
        figures.note("the rows have no labels, so they are taken in the columns' order")
        states = [name for name in figures.columns if role(name) in (None, "default", "withdrawn")]
        states = live(states) if len(live(states)) == len(table) else states
        if not len(live(states)) <= len(table) <= len(states):
            raise table.error(
                f"has {len(table)} unlabelled rows under {', '.join(states[:30])}; is it a transition matrix?"
            )
        return replace(figures, rows=states[: len(table)])
    return figures


def _counts_up(labels: Sequence[str]) -> bool:
    """0, 1, 2 or V1, V2, V3: positions that a program wrote, rather than names."""
    found = [re.fullmatch(r"(?i)(?:[vx]|var|col|column)?[ _]?(\d+)|\[,?(\d+),?\]", label) for label in labels]
    numbers = [int(match[1] or match[2]) for match in found if match]
    return len(numbers) == len(labels) > 1 and numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _completed(labels: list[str], size: int, figures: Labelled) -> list[str]:
    """Labels for `size` columns, with default added if it is the one that is lacking."""
    lacks_default = all(role(label) != "default" for label in labels if label not in live(labels))
    if len(labels) + lacks_default != size and len(labels) != size:
        raise figures.error(
            f"has {size} columns, but the ratings {', '.join(labels[:30])} need {len(labels) + lacks_default}, with "
            f"default last; name every column, with D and NR, in {_RATINGS_OPTION}"
        )
    return labels if len(labels) == size else [*labels, "Default"]


def _named(figures: Labelled, ratings: list[str] | None) -> Labelled:
    """Labels for a matrix that has none: the user's, or else those of the usual scale of its size."""
    height, width = figures.values.shape
    if ratings is None and height == width + 1:
        return _named(figures.turned(), None).turned()
    if ratings is None:
        values = np.nan_to_num(figures.values)
        moving = values - np.eye(height, width) * values
        two_exits = height == width > 2 and not moving[-2:].any() and moving[:, -2:].any(axis=0).all()
        if not 0 <= width - height <= 1 or width < 2 or two_exits:
            raise figures.error(
                f"has {height} rows and {width} columns with no labels, so it is not clear which is default; "
                f"name every column, with D and NR, in {_RATINGS_OPTION}"
            )
        size = width - 1
        usual = _USUAL_SCALES.get(size)
        ratings = list(Scale.of(usual).labels) if usual else [str(at + 1) for at in range(size)]
        figures.warn(
            f"the matrix has no labels, so its states are taken as {', '.join(ratings)} and default; "
            f"if they are not, set {_RATINGS_OPTION}"
        )
    columns = _completed(ratings, width, figures)
    rows = live(columns) if height == len(live(columns)) else columns[:height]
    if len(rows) != height or len(live(rows)) < len(live(columns)):
        raise figures.error(f"has {height} rows for the ratings {', '.join(live(columns))}; give one row each")
    return replace(figures, rows=rows, columns=columns)
