"""Which of a file's matrices is meant, and over what horizon."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lattice.errors import InputError, warn
from lattice.ratings.labels import plain, span_of
from ratinglattice.files.market.matrices.layouts import label_column, long_columns
from ratinglattice.files.market.matrices.names import identity, role
from ratinglattice.files.market.matrices.repairs import rejoined, repaired
from ratinglattice.files.tables import Table, filled_down, looks_like_number, option
from ratinglattice.files.tables.grid import file_and_sheet
from ratinglattice.files.tables.reading import choose, matching

_MAX_ROWS = 200_000
_SPELLED: dict[str, float] = dict(
    zip(["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"], range(1, 11), strict=True)
)
_SPELLED |= {"twelve": 12, "fifteen": 15, "twenty": 20, "half": 0.5}
_PER_YEAR = {"y": 1, "j": 1, "a": 1, "q": 4, "m": 12, "w": 52, "d": 365}
_ADJECTIVES = {"annual": 1.0, "yearly": 1.0, "semiannual": 0.5, "quarterly": 0.25, "monthly": 1 / 12}
_HORIZON = re.compile(
    rf"(?<![\w.])(?<!\w-)(?:(\d{{1,3}}(?:[.,]\d+)?|{'|'.join(_SPELLED)})[ -]?"
    r"(years?|yrs?|y|months?|mos?|m|quarters?|weeks?|days?|jahre?|monate?|ans?|años?|mois|meses)|(semi-?annual|annual|yearly|quarterly|monthly))\b"
    r"(?![ -](?:history|sample|study|(?:global )?(?:corporate )?default|cohorts|data|update|report))"
)
_OF_A_MATRIX = re.compile(r"(?: (?!average|mean|historical)[a-z-]+){0,4} (?:transition|migration|matri[xc])")
_IS_HORIZON = re.compile(r"horizon|tenor|^period\b|^\w*matri(?:x|ce|z)\W*\d+ \w+\W*$")
_LEADING = re.compile(r"(?:\bafter|(?:transitions?|migrations?|matrix|rates|probabilities)(?: over| à|,|:| -)?) \(?$")
_KEYED = re.compile(r"((?:\w+ )?horizon|period)(?: (?:in )?\(?(year|month)s\)?)? ?[:=,][ ,]*(\d{1,3}(?:\.\d+)?)")
_DATE = r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}"


def parse_period(value: object, key: str = "period") -> float:
    """Years, from a number or from text such as "5y", "6 months" or "quarterly"."""
    if not isinstance(value, str):
        return value  # type: ignore[return-value]  # checked with the other numbers
    text = plain(value).lower()
    if found := _HORIZON.fullmatch(text):
        return _years(found)
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{key} is '{value}'; give years, such as 1 or 0.25, or text such as \"6m\"") from None


def _years(found: re.Match[str]) -> float:
    if found[3]:
        return _ADJECTIVES[found[3].replace("-", "")]
    return float(_SPELLED.get(found[1]) or found[1].replace(",", ".")) / _PER_YEAR[found[2][0]]


def _horizon(table: Table) -> tuple[float, str, bool] | None:
    """The horizon named nearest the figures, its words, and whether they surely mean the matrix's own."""
    for line in (table.header[0], *reversed(table.title), file_and_sheet(table.source)[1]):
        text = plain(line).lower().replace("_", " ")
        text = re.sub(r"^year (\d\d?)$", r"\1 years", text)
        if keyed := _KEYED.fullmatch(text):
            # A bare 12 may as well count months.
            return float(keyed[3]) / (12 if keyed[2] == "month" else 1), line, bool(keyed[2]) or float(keyed[3]) < 6
        if found := list(_HORIZON.finditer(text)):
            years = {_years(match) for match in found}
            if len(years) > 1:
                counted = {_years(match) for match in found if not match[3]}
                return 1.0 if 1 in counted else min(counted or years), line, False
            alone = not re.search(r"[a-z]{3}", _HORIZON.sub("", text).replace("from", ""))
            # A "10-year average" may be of one-year matrices.
            led = _LEADING.search(text[: found[0].start()]) and not re.search("averag|mean", text[found[0].end() :])
            named = _OF_A_MATRIX.match(text, found[0].end()) or _IS_HORIZON.search(text) or (led and max(years) <= 10)
            return years.pop(), line, alone or bool(named)
    return _hinted_horizon(table)


def _hinted_horizon(table: Table) -> tuple[float, str, bool] | None:
    """What the notes, the file's name or a pair of dates suggest. None of them is sure to mean this matrix."""
    for line in (*table.footnotes, Path(file_and_sheet(table.source)[0]).stem):
        if found := _HORIZON.search(plain(line).lower().replace("_", " ")):
            return _years(found), line, False
    dates = re.findall(_DATE, " ".join(table.title))
    if len(dates) == 2 and not re.search("(?i)average", " ".join(table.title)):
        (first, opens), (last, closes) = ((int(max(parts, key=len)), parts) for parts in map(_digits, dates))
        years = last - first + (opens.count("01") == 2 and "31" in closes)  # 1 January to 31 December is a year
        return (float(years), " to ".join(dates), False) if years > 1 else None
    return None


def _digits(text: str) -> list[str]:
    return [part.zfill(2) for part in re.findall(r"\d+", text)]


def stated_period(table: Table, given: float | None) -> float:
    """The user's period, or else the one in the table's title, or else a year."""
    years, words, sure = _horizon(table) or (1.0, "", False)
    if given is not None:
        if sure and not math.isclose(years, given, rel_tol=0.02):
            warn(f"{table.source}: period = {given:g} is used, though the table says '{words}'")
        return given
    if years != 1 and not sure:
        warn(
            f"{table.source}: read as a one-year matrix despite '{words}'; if it is not, set {option('period', years)}"
        )
        return 1.0
    if years != 1:
        table.note(f"the horizon is {years:g} years, from '{words}'; if it is not, set {option('period', 1)}")
    elif not words:
        table.note(f"no horizon is stated, so one year is assumed; if it is another, set it as {option('period', 5)}")
    return years


def choose_matrix(tables: list[Table], wanted: str | int | None, period: float | None) -> Table:
    """The table asked for, or else the only one that can be a matrix, or the only one of that period."""
    for table in tables:
        if len(table) > _MAX_ROWS or table.width > 1000:
            raise table.error(f"has {len(table):,} rows and {table.width:,} columns, too many for a transition matrix")
    parts = [part for table in rejoined(tables) for part in _by_horizon(repaired(table))]
    named = parts if wanted is None else matching(parts, wanted)
    if len(named) > 1:
        fitting = [part for part in named if long_columns(part) or label_column(part)[1] > 1]
        if period is not None and len(fitting) > 1:
            fitting = [part for part in fitting if math.isclose((_horizon(part) or (0,))[0], period, rel_tol=0.02)]
        if len(fitting) == 1:
            wanted = parts.index(fitting[0]) + 1
            fitting[0].note(f"of {len(parts)} tables, the matrix read is {option('table', wanted)}")
    return choose(parts, wanted)


def _by_horizon(table: Table) -> list[Table]:
    """Each matrix of a table, with any horizon that a column gives moved to its title."""
    wholes = [whole for part in _abreast(table) for whole in _unstacked(part)]
    return [part for whole in wholes for part in _by_column(_without_horizon(whole))]


def _abreast(table: Table) -> list[Table]:
    """Matrices side by side that share their rows' labels, each under a heading of its own."""
    states = [identity(name) for name in table.header]
    first = next((at for at, name in enumerate(table.header) if span_of(name)), 0)
    starts = [at for at, state in enumerate(states) if state == states[first]]
    rows = [row for row in table.subheaders if len({row[at] for at in starts} - {""}) == len(starts)]
    if not (first and len(starts) > 1 and rows):
        return [table]
    titles = tuple(line for line in table.title if not all(rows[-1][at] in line for at in starts))
    return [
        replace(table.take(columns=[*range(first), *range(start, end)]), title=(*titles, rows[-1][start]))
        for start, end in itertools.pairwise([*starts, table.width])
    ]


def _without_horizon(table: Table) -> Table:
    for column, heading in enumerate(table.header):
        names = set(table.text(column)) - {""}
        title = _group_title(heading, names.pop()) if len(names) == 1 and not span_of(heading) else ""
        if title.endswith(" horizon") and role(heading) is None:
            return _titled(table.take(columns=np.arange(table.width) != column), title)
    return table


def _by_column(table: Table) -> list[Table]:
    """A list of moves with a column of figures for each horizon."""
    pair = long_columns(table)
    headings = [plain(heading).lower().replace("_", " ") for heading in table.header]
    found = {at: match[0] for at, heading in enumerate(headings) if (match := _HORIZON.search(heading))}
    found = {at: words for at, words in found.items() if pair and at not in pair and table.kind(at) == "number"}
    if not pair or not found:
        return [table]
    return [_titled(table.take(columns=[*pair, at]), f"{words} horizon") for at, words in found.items()]


def _titled(table: Table, line: str) -> Table:
    return replace(table, title=(*table.title, line))


def _unstacked(table: Table) -> list[Table]:
    """Matrices for several horizons or years under one header, told apart by a column of their own."""
    if pair := long_columns(table):
        keys = list(zip(*(table.text(column) for column in pair), strict=True))
        others = [column for column in range(table.width) if column not in pair]
    else:
        column, matches = label_column(table)
        keys = [(identity(label),) if label and role(label) != "deviation" else () for label in table.text(column)]
        states = {identity(label) for label in table.text(column)}
        after = itertools.takewhile(lambda at: identity(table.header[at]) not in states, range(column + 1, table.width))
        others = [*range(column), *after] if matches > 1 else []
    named = [key for key in keys if key]
    if len(set(named)) * 2 > len(named):
        return [table]
    others = [at for at in others if 2 * len(set(table.text(at))) <= len(table)][:6]
    for columns in (chosen for count in (1, 2, 3) for chosen in itertools.combinations(others, count)):
        groups: dict[tuple[str, ...], list[int]] = {}
        for row, names in enumerate(zip(*(filled_down(table.text(at)) for at in columns), strict=True)):
            groups.setdefault(names, []).append(row)
        held = [[keys[row] for row in rows if keys[row]] for rows in groups.values()]
        distinct = all(len(set(group)) == len(group) for group in held)
        if distinct and len(groups) * len(set(named)) <= 2 * len(named):
            rest = [at for at in range(table.width) if at not in columns]
            headings = [table.header[at] for at in columns]
            return [
                replace(table.take(rows, rest), title=(*table.title, *map(_group_title, headings, names)))
                for names, rows in groups.items()
            ]
    return [table]


def _group_title(heading: str, name: str) -> str:
    """A number under Horizon is in years, unless the heading says months."""
    if looks_like_number(name) and re.search(r"(?i)horizon|tenor|term|years|months", heading):
        return f"{name}-{'month' if 'month' in heading.lower() else 'year'} horizon"
    if _HORIZON.fullmatch(name.lower()) and not re.search("(?i)freq|cohort", heading):
        return f"{name} horizon"
    return f"{heading} {name}".strip()
