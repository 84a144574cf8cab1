"""Tables of names with their CDS spreads: tenors across the columns, or down the rows."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lattice.arrays import Floats
from lattice.display import first_few
from lattice.errors import InputError, located, suggest, warn
from lattice.portfolio.pool import Pool
from ratinglattice.files.pools.tables import PoolTableSection, tenor_in, without_summaries
from ratinglattice.files.tables import Table, option

Tenor = float | datetime.date | None

_NAMES = ("name", "names", "entity", "reference entity", "issuer", "ticker", "short name", "company")
_TENORS = ("tenor", "tenors", "term", "maturity", "years", "months")
_SPREADS = ("spread", "par spread", "cds spread", "cds", "quote", "mid", "mid spread", "ask", "last", "bid")
_UNITS = re.compile(r"(?i)\(.*?\)|\[.*?\]|%|[ _](in )?(bps?|basis points)\b")
_DATED = re.compile(r"(?i)\d\s*(y|yrs?|years?|m|months?)\b")
_SENIOR = re.compile(r"(?i)snrfor|senior( unsecured)?|snr|sr")
# Beside a column of tenors, these head no company's spreads.
_TERMS = re.compile(r"(?i)\b(upfront|points|coupon|running|recovery|hazard|survival|default|price|change|notional)\b")


@dataclass(frozen=True, eq=False)
class NameTable:
    """What a table says of each name. `spreads` maps a tenor, or None for the only one, to (m,) values with NaNs."""

    names: tuple[str, ...]
    spreads: Mapping[Tenor, Floats]
    recovery: Floats | None = None
    notional: Floats | None = None
    ratings: tuple[str, ...] | None = None


class NamesSection(PoolTableSection):
    """[names]: a table with a row for each name, or for each name and tenor; or with a column for each name.

    Attributes
    ----------
    name : The column of names, if it is not headed Name, Entity, Issuer or Ticker, and is not the first.
    spread : The column of spreads, or several with their tenors in years, as { Short = 1, Long = 5 }.
    recovery : The column of recoveries.
    notional : The column of notionals.
    rating : The column of ratings.
    select : The names to keep, in order.
    tier : The seniority to keep, where a column gives it. By default, a name with several keeps the senior one.
    where : The rows to keep, by what other columns hold, as { Ccy = "USD", DocClause = "XR14" }.
    """

    name: str | None = None
    spread: str | dict[str, float] | None = None
    recovery: str | None = None
    notional: str | None = None
    rating: str | None = None
    select: list[str] | None = None
    tier: str | None = None
    where: dict[str, str] | None = None

    def build(self, folder: Path) -> NameTable:
        table = self.read(folder)
        if not len(table):
            raise table.error("there is a header but no rows; add the names' spreads")
        if all(map(_is_tenor, (table.header[0], *table.text(0)))):
            table = table.without_header()
        label = _column(table, self.name, *_NAMES)
        down = _tenor_column(table, label)
        if label is None and down is None:
            label = 0
            if tenor_in(table.header[0]):
                raise table.error("no column holds the names; head one with Name")
        tier = table.find("tier", "seniority")
        filters = {table.column(heading): value for heading, value in (self.where or {}).items()}
        if self.tier is not None:
            filters[table.column("tier") if tier is None else tier] = self.tier
        table = _filtered(without_summaries(table, label or 0), filters)
        columns = [
            _column(table, self.recovery, "recovery", "recovery rate"),
            _column(table, self.notional, "notional", "weight"),
            _column(table, self.rating, "rating"),
        ]
        quoted = self._spread_columns(table, down, label is None)
        rows = self._rows(table, label, tier, quoted)
        spreads = self._by_tenor(table, rows, quoted, down)
        read = {label, down, tier, *filters, *columns, *quoted.values()}
        if unread := [repr(heading) for at, heading in enumerate(table.header) if heading and at not in read]:
            warn(f"{table.source}: these columns are not used: {', '.join(unread)}")
        recovery, notional, rating = columns
        first = table.take([own[0] for own in rows.values()])
        for name, own in rows.items():
            for at in [at for at in columns if at is not None and len(set(table.cells[own, at]) - {""}) > 1][:1]:
                raise table.error(f"'{name}' has more than one value here; give it one", own[-1], at)
        ratings = None if rating is None else tuple(first.text(rating))
        return NameTable(tuple(rows), spreads, _recoveries(first, recovery), _complete(first, notional), ratings)

    def _spread_columns(self, table: Table, down: int | None, nameless: bool) -> dict[float | str | None, int]:
        """By tenor; or by name, where tenors run down the rows and no column holds names; or the only one, by None."""
        found: list[tuple[float | str | None, int]]
        if isinstance(self.spread, dict):
            if down is not None:
                raise table.error("the tenors are in this column, so spread takes one heading", column=down)
            found = [(tenor, table.column(heading)) for heading, tenor in self.spread.items()]
        elif self.spread is not None:
            return {tenor_in(self.spread) if down is None else None: table.column(self.spread)}
        else:
            found = [(tenor, at) for at, text in enumerate(table.header) if down is None and (tenor := tenor_in(text))]
        if len(dict(found)) < len(found):
            raise table.error("two columns of spreads have the same tenor; name the ones to use with spread")
        if found:
            return dict(found)
        if (only := _column(table, None, *_SPREADS)) is not None:
            if not table.header[only].lower().startswith("spread"):
                table.note(f"spreads are taken from the column '{table.header[only]}'")
            return {None: only}
        numeric = [at for at in range(table.width) if nameless and at != down and table.kind(at) == "number"]
        numeric = [at for at in numeric if not _TERMS.search(table.header[at])]
        if len(numeric) == 1 and not table.header[numeric[0]]:
            return {None: numeric[0]}
        with located(table.source):
            return dict(zip(Pool(table.header[at] for at in numeric).names, numeric, strict=True)) if numeric else {}

    def _rows(
        self, table: Table, label: int | None, tier: int | None, quoted: Mapping[float | str | None, int]
    ) -> dict[str, list[int]]:
        """The rows of each name that is kept."""
        rows: dict[str, list[int]] = defaultdict(list)
        if label is None:
            rows.update({str(name or 1): list(range(len(table))) for name in quoted or [None]})
        else:
            for row, name in enumerate(table.text(label)):
                if not name:
                    raise table.error("the name is blank; fill it in, or remove the row", row, label)
                rows[name].append(row)
        with located(table.source):
            for name in [name for name in self.select or () if name not in rows][:1]:
                raise table.error(f"it has no name '{name}'; {suggest(name, list(rows)[:5000])[:200]}")
            kept = {name: rows[name] for name in Pool(rows if self.select is None else self.select).names}
        several = [name for name, own in kept.items() if tier is not None and len(set(table.cells[own, tier])) > 1]
        for name in several:
            kept[name] = [row for row in kept[name] if _SENIOR.fullmatch(str(table.cells[row, tier]))] or kept[name]
        if several:
            listed = first_few(several, 5)
            warn(f"{table.source}: the senior tier of {listed} is used; {option('tier', 'SUBLT2')} picks another")
        return kept

    def _by_tenor(
        self, table: Table, rows: Mapping[str, list[int]], quoted: Mapping[float | str | None, int], down: int | None
    ) -> dict[Tenor, Floats]:
        values, tenors = {key: self.spreads(table, at) for key, at in quoted.items()}, _tenors(table, down)
        spreads: dict[Tenor, Floats] = defaultdict(lambda: np.full(len(rows), np.nan))
        for place, (name, own) in enumerate(rows.items()):
            seen: dict[Tenor, int] = {}
            for row in own:
                if seen.setdefault(tenors[row], row) != row:
                    raise _repeated(table, name, seen[tenors[row]], row)
                for key, column in values.items():
                    if not isinstance(key, str):
                        spreads[tenors[row] or key][place] = column[row]
                    elif key == name:
                        spreads[tenors[row]][place] = column[row]
            if values and np.isnan([each[place] for each in spreads.values()]).all():
                raise table.error(f"'{name}' has no spread; fill it in, or leave the name out", own[0])
        for place, at in np.argwhere(np.isnan(list(spreads.values())).T)[:1] if spreads else ():
            when = list(spreads)[at]
            table.note(
                f"missing spreads are passed over, first that of '{list(rows)[place]}' at "
                f"{f'{when:g} years' if isinstance(when, float) else when}; each curve follows the name's other quotes"
            )
        return dict(spreads)


def _is_tenor(text: str) -> bool:
    return bool(_DATED.search(text) and tenor_in(text))


def _tenor_column(table: Table, label: int | None) -> int | None:
    """The column of tenors, where they run down the rows."""
    if any(map(_is_tenor, table.header)):
        return None
    found = _column(table, None, *_TENORS)
    if found is not None and table.kind(found) != "date" and not any(map(tenor_in, table.text(found))):
        return None  # the corner of a table whose tenors run across
    if found is not None and table.kind(found) == "date" and label is not None:
        return found if len(set(table.text(label))) < len(table) else None
    dated = (at for at in range(table.width) if all(map(_is_tenor, table.text(at))))
    return next((at for at in dated if at != label), None) if found is None else found


def _tenors(table: Table, column: int | None) -> list[Tenor]:
    if column is None:
        return [None] * len(table)
    if table.kind(column) == "date":
        tenors = table.dates(column).tolist()
    else:
        unit = "M" * ("month" in table.header[column].lower())
        tenors = [tenor_in(text + unit * text[-1:].isdigit()) for text in table.text(column)]
    for row in [row for row, tenor in enumerate(tenors) if not tenor][:1]:
        raise table.error(f"'{table.cells[row, column]}' is no tenor; write it as 5Y or 6M", row, column)
    return tenors


def _filtered(table: Table, filters: Mapping[int, str]) -> Table:
    for at, wanted in filters.items():
        kept = np.array([text.casefold() == wanted.casefold() for text in table.text(at)])
        if not kept.any():
            remedy = suggest(wanted, sorted(set(table.text(at)))[:30])
            raise table.error(f"no row holds '{wanted}'; {remedy}", column=at)
        table = table.take(kept)
    return table


def _repeated(table: Table, name: str, first: int, row: int) -> InputError:
    differing = (at for at in range(table.width) if table.cells[first, at] != table.cells[row, at])
    remedy = "keep one, and add up its notional"
    for at in [at for at in differing if table.kind(at) in ("text", "date")][:1]:
        heading, value = table.header[at], table.cells[first, at]
        remedy = f'choose its rows with where = {{ "{heading}" = "{value}" }} (--where "{heading}={value}")'
    return table.error(f"the name '{name}' appears more than once; {remedy}", row)


def _column(table: Table, given: str | None, *usual: str) -> int | None:
    """The column that the user names; or else the first of the usual headings, with or without a unit."""
    if given is not None:
        return table.column(given)
    bare, found = replace(table, header=tuple(_UNITS.sub("", text) for text in table.header)), table.find(*usual)
    return bare.find(*usual) if found is None else found


def _complete(table: Table, column: int | None) -> Floats | None:
    if column is None:
        return None
    numbers = table.numbers(column)
    for row in np.flatnonzero(numbers.missing)[:1]:
        raise table.error("the value is missing; fill it in", row, column)
    return numbers.fractions("%" if table.stated_unit(column) == "%" and "%" in table.header[column] else None)


def _recoveries(table: Table, column: int | None) -> Floats | None:
    values = _complete(table, column)
    if values is not None and values.max() > 1 and not ((values > 0) & (values < 1)).any():
        table.note("recoveries above 1 are read as percentages")
        values = values / 100
    for row in () if values is None else np.flatnonzero((values < 0) | (values > 1))[:1]:
        raise table.error("a recovery must lie from 0 to 100%; correct it", row, column)
    return values
