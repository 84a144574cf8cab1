"""What publishers put around quotes, taken away, so that each key has one column or one row of headings."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lattice.display import first_few
from lattice.errors import warn
from lattice.ratings.labels import span_of
from ratinglattice.files.market.quotes.headings import middle_of, read_heading, tenor_of, unit_of_time
from ratinglattice.files.market.quotes.series import series_of
from ratinglattice.files.tables import Table, filled_down, is_missing, looks_like_date, looks_like_number
from ratinglattice.files.tables.dates import month_named
from ratinglattice.files.tables.grid import check_size

_SUMMARIES = {"total", "totals", "grand total", "sum", "average", "avg", "mean", "median", "min", "max", "stdev"}
_FLAGS = re.compile(r"(?i)[ _](?:flags?|status)$")
_FIELD = re.compile(r"(?i)(title|series id|units)\s*:[\s,]*(.+)")
_YEAR = re.compile(r"(?:19|20)\d\d")
_SDMX = re.compile(r"(?i)obs.value|time.period|key|.*(?:tenor|maturity|rating).*")


def tidied(table: Table) -> Table:
    steps = (
        _named_by_preamble,
        _with_whole_dates,
        _upright,
        _without_fillers,
        _without_attributes,
        _with_whole_headings,
        _with_whole_keys,
    )
    for step in (*steps, _at_middles, _coded_only):
        table = step(table) if len(table) else table
    return table


def joined_histories(tables: list[Table]) -> list[Table]:
    """One table from series that stand side by side, each with its own dates, as a Bloomberg history does."""
    first = tables[0]
    names = [table.title[-1] if table.title else table.header[-1] for table in tables]
    alike = all(
        (table.source, table.header_line, table.width) == (first.source, first.header_line, 2) for table in tables
    )
    if not (alike and len(set(names)) == len(tables) > 1 and all(table.kind(0) == "date" for table in tables)):
        return tables
    if any(len(set(table.text(0))) < len(table) for table in tables):
        return tables
    lines = {day: line for table in reversed(tables) for day, line in zip(table.text(0), table.lines, strict=True)}
    check_size(len(lines) * len(tables))
    series = [dict(table.cells.tolist()) for table in tables]
    first.note(f"{len(tables)} series side by side are joined by their dates")
    joined = replace(
        first,
        header=(first.header[0], *names),
        subheaders=(("", *(table.header[1] for table in tables)),),
        title=first.title[:-1],
        cells=np.array([[day, *(quotes.get(day, "") for quotes in series)] for day in lines], dtype=object),
        lines=np.array(list(lines.values())),
        columns=np.array([first.columns[0], *(table.columns[1] for table in tables)]),
    )
    return [joined]


def _named_by_preamble(table: Table) -> Table:
    """A lone VALUE column, as in FRED's text files, is named by the lines "Series ID:" and "Title:" above it."""
    fields = {found[1].lower(): found[2] for line in reversed(table.title) if (found := _FIELD.match(line))}
    if table.width != 2 or table.header[1].lower() != "value" or not fields.keys() & {"title", "series id"}:
        return table
    code, title = fields.get("series id", ""), fields.get("title", "")
    rated = [word for word in re.split(r"[\s(),:]+|(?<=ingle)-", title) if span_of(word)]
    if len(rated) == 1 and read_heading(title).tenor is None:
        title = rated[0]
    # The notes speak of other maturities, units and dates than the series' own.
    kept = tuple(f"{key.title()}: {fields[key]}" for key in ("title", "units") if key in fields)
    return replace(
        table, header=(table.header[0], code if series_of(code) else title or code), title=kept, subheaders=()
    )


def _with_whole_dates(table: Table) -> Table:
    """With a date for each column, where one row of the header gives the months and another their years."""
    if table.width > 1 and all(map(month_named, table.header[1:])) and _YEAR.fullmatch(table.cells[0, 1]):
        table = replace(table.take(rows=np.arange(1, len(table))), subheaders=(tuple(table.cells[0]),))
    rows = (table.header, *reversed(table.subheaders))
    months = next((row for row in rows if len(row) > 1 and all(map(month_named, row[1:]))), None)
    filled = (filled_down(row[1:]) for row in rows)
    years = next((row for row in filled if all(map(_YEAR.fullmatch, row))), None)
    if months is None or years is None:
        return table
    ends = [
        str((np.datetime64(f"{year}-{month_named(month):02}") + 1).astype("datetime64[D]") - 1)
        for year, month in zip(years, months[1:], strict=True)
    ]
    table.note("each month of the header is dated by its last day")
    title = tuple(line for line in table.title if re.search(r"[^\W\d]", line))
    return replace(table, header=(table.header[0], *ends), subheaders=(), title=title)


def _upright(table: Table) -> Table:
    """With any dates running down, and with a first row of quotes given back if it was taken for a header."""
    first, rest = table.header[0], table.header[1:]
    if rest and 2 * sum(map(looks_like_date, rest)) > len(rest):
        # Before the dates may stand a currency or the like, which is the same in every row.
        start = next(at for at, name in enumerate(table.header) if looks_like_date(name))
        alike = [at for at in range(start) if len(set(table.text(at))) == 1]
        if alike and len(alike) == start - 1:
            table.note(f"left out the text under {', '.join(repr(table.header[at]) for at in alike)}")
            table = table.take(columns=np.delete(np.arange(table.width), alike))
        return table.transposed()
    heading = read_heading(first)
    labelled = looks_like_date(first) or span_of(first) or tenor_of(first) is not None
    one_curve = heading.bare and len(table) == 1 and len(rest) > 1
    if labelled and rest and not one_curve and all(looks_like_number(text) or is_missing(text) for text in rest):
        if len(rest) > 1 and heading.tenor is None:
            raise table.error("has no header; add a first row that gives each column's maturity or rating", row=-1)
        table.note("has no header, so its first row is read as quotes")
        return table.without_header()
    return table


def _without_fillers(table: Table) -> Table:
    """Without rows of dashes, and rows that sum up the others."""
    firsts = table.text(0)
    odd = {text for text in set(firsts) if is_missing(text) or text.lower().rstrip(":.") in _SUMMARIES}
    rows = [at for at, text in enumerate(firsts) if text in odd] if odd else []
    fillers = [at for at in rows if not is_missing(firsts[at]) or all(map(is_missing, table.cells[at]))]
    if not fillers:
        return table
    places = first_few(table.lines[fillers].tolist())
    table.note(f"rows that are empty or sum up the others are left out ({table.row_word} {places})")
    return table.take(rows=np.delete(np.arange(len(table)), fillers))


def _without_attributes(table: Table) -> Table:
    """Without the columns that describe an observation, and the parameters above a curve's first maturity."""
    kept = [not _FLAGS.search(name) for name in table.header]
    if any(re.fullmatch(r"(?i)obs.value", name) for name in table.header):  # the statistical agencies' SDMX
        kept = [bool(_SDMX.fullmatch(name)) or len(set(table.text(at))) > 1 for at, name in enumerate(table.header)]
        kept = [
            own and not re.match(r"(?i)obs.(?!value)|title", name) for own, name in zip(kept, table.header, strict=True)
        ]
    if not all(kept):
        table.note(f"left out {kept.count(False)} columns that only describe the quotes")
        table = table.take(columns=np.array(kept))
    labels = table.text(0)[:50]
    start = next((at for at, text in enumerate(labels) if read_heading(text).tenor is not None), 0)
    if start > 2 and all(read_heading(text).bare for text in labels[start:]) and all(labels[:start]):
        warn(f"{table.source}: the rows {', '.join(labels[:start])} are left out, since they name no maturity")
        return table.take(rows=np.arange(start, len(table)))
    return table


def _with_whole_headings(table: Table) -> Table:
    """With the maturities or ratings that another row of the header gives."""
    own = [read_heading(name) for name in table.header[1:]]
    # The 2D of a code such as GOV2D may mean two years, daily: words in another row are surer.
    timed = sum(h.tenor is not None and not (h.name.isupper() and len(h.name) > 4) for h in own) * 2 > len(own)
    rated = any(span_of(heading.name) for heading in own)
    if not own or (timed and (rated or len(set(own)) == len(own))) or not table.subheaders or table.kind(0) != "date":
        return table
    rows = [filled_down(row[1:]) for row in reversed(table.subheaders)]
    for row in sorted(rows, key=lambda row: not all(map(series_of, row))):
        headings = [read_heading(name) for name in row]
        if timed:
            telling = all(row) and len(set(zip(row, own, strict=True))) == len(own)
        else:
            # A column without a maturity is left out later, with a warning.
            dated = [at for at, heading in enumerate(headings) if heading.tenor is not None and not heading.bare]
            distinct = {(row[at], own[at] if rated else "") for at in dated}
            telling = len(distinct) == len(dated) and (2 * len(dated) >= len(own) or len(dated) > 2)
        if telling:
            table.note(f"the {'names' if timed else 'maturities'} are taken from another row of the header")
            pairs = zip(row, table.header[1:], strict=True)
            names = [f"{upper} {lower}" for upper, lower in pairs] if timed or rated else row
            return replace(table, header=(table.header[0], *names), subheaders=(*table.subheaders, table.header))
    return table


def _with_whole_keys(table: Table) -> Table:
    """With one column for a date in three, or for a maturity whose unit stands beside it."""
    names = [name.lower() for name in table.header]
    if {"year", "month", "day"} <= set(names):
        return _merged(table, [names.index(name) for name in ("year", "month", "day")], "-", "Date")
    for at in range(1, table.width):
        words = set(table.cells[:200, at])
        if len(words) < 9 and all(word.isalpha() and unit_of_time(f"({word})") for word in words):
            counted = all(map(str.isdigit, table.cells[:200, at - 1]))
            if counted and re.search(r"(?i)unit|period|^$", table.header[at]):
                return _merged(table, [at - 1, at], " ", "Tenor")
    return table


def _merged(table: Table, columns: list[int], mark: str, name: str) -> Table:
    table.note(f"the columns {', '.join(table.header[at] for at in columns)} together are the {name.lower()}")
    cells, header = table.cells.copy(), list(table.header)
    cells[:, columns[0]] = [mark.join(parts) for parts in table.cells[:, columns].tolist()]
    header[columns[0]] = name
    return replace(table, header=tuple(header), cells=cells).take(
        columns=np.delete(np.arange(table.width), columns[1:])
    )


def _at_middles(table: Table) -> Table:
    """An index quotes by ranges of maturity. Each quote is put at its range's middle."""

    def middles(labels: Collection[str]) -> dict[str, str]:
        found = {text: middle for text in labels if (middle := middle_of(text))}
        return found if len(found) > 1 and all(read_heading(text).tenor is None for text in labels) else {}

    found = middles(table.header)
    table = replace(table, header=tuple(found.get(name, name) for name in table.header))
    for at in range(table.width):
        if any(map(middle_of, table.cells[:3, at])) and (down := middles(dict.fromkeys(table.text(at)))):
            table, found = replace(table, cells=table.cells.copy()), down
            table.cells[:, at] = [down.get(text, text) for text in table.text(at)]
    for text, middle in list(found.items())[:1]:
        warn(f"{table.source}: each range of maturities is read as its middle, as {text!r} is as {middle}")
    return table


def _coded_only(table: Table) -> Table:
    """Among yields under a publisher's codes, any other code is a slope, a parameter or the like."""

    def strays(labels: list[str]) -> list[str]:
        if not any(series and series.quote for series in map(series_of, labels)):
            return []
        return [
            text
            for text in labels
            if not series_of(text) and re.fullmatch(r"[A-Z][A-Z_.]*\d[\w.]*", text) and not span_of(text)
        ]

    left = strays(list(table.header))
    table = table.take(columns=~np.isin(table.header, left)) if left else table
    for at in range(table.width):
        if any(map(series_of, table.cells[:: len(table) // 20 + 1, at])) if table.cells[0, at][:1].isalpha() else False:
            others = strays(list(dict.fromkeys(table.text(at))))
            unwanted = set(others)
            table = table.take(rows=np.array([text not in unwanted for text in table.text(at)]))
            left += others
    if left:
        warn(f"{table.source}: left out {first_few(left)}, as no yields of its curves")
    return table
