"""The quotes of one day from a table: the choice of date and curve, and the unit."""

import datetime
import re
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from lattice.arrays import Floats
from lattice.curves.origin import tenor_name
from lattice.display import abridged
from lattice.errors import InputError, suggest, warn
from lattice.ratings.labels import span_of
from ratinglattice.files.market.quotes.headings import read_heading
from ratinglattice.files.market.quotes.panel import Panel
from ratinglattice.files.market.quotes.series import series_of
from ratinglattice.files.tables import is_missing, unused
from ratinglattice.files.tables.dates import Dates

_SPELLINGS = {"%": r"%|pct|per ?cent(age)?", "bp": r"bps?|basis[ -]?points?", "fraction": r"fractions?|decimals?"}
_NO_QUOTE = (-99.99, -999, -999.99, -9999, -99999)
_REPEATS = 10
ASK_UNIT = 'unit = "%", "bp" or "fraction" (--unit)'


def _unit(value: Any) -> Any:
    for unit, forms in _SPELLINGS.items():
        if re.fullmatch(forms, str(value).strip().lower()):
            return unit
    raise InputError(f"{value!r} is not a unit; give {ASK_UNIT}")


Unit = Annotated[Literal["%", "bp", "fraction"], BeforeValidator(_unit)]


class Quotes(NamedTuple):
    """One curve's quotes, as fractions. Without `tenors` there is one value, for every maturity."""

    tenors: Floats | None
    values: Floats
    places: tuple[str, ...] = ()


def choose_curve(panel: Panel, name: str) -> Panel:
    """One curve, by its name or rating."""
    if panel.table.width == 1 and panel.table.find(name) is not None:
        return panel
    wanted = read_heading(name).name
    found = [own for own in panel.curves if own.casefold() == name.strip().casefold()]
    found = found or [own for own in panel.curves if own.casefold() == wanted.casefold()]
    found = found or [own for own in panel.curves if _middle(own) == _middle(wanted) is not None]
    if not found and len(name) > 2 and not span_of(wanted):
        found = [own for own in panel.curves if f" {name.casefold()} " in f" {own.casefold()} "]
    if len(found) != 1:
        remedy = suggest(name, panel.curves[:60]) if any(panel.curves) else "it holds one curve, so remove column"
        raise panel.table.error(f"there is no curve or column {name!r}; {remedy}")
    return panel.only(found)


def _middle(rating: str) -> int | None:
    span = span_of(rating)
    return span.first + span.last if span else None


def on_date(panel: Panel, date: datetime.date | None) -> Panel:
    """The rows of one date. A day without quotes is refused, never replaced by a neighbour."""
    if panel.dates is None:
        return panel
    first, last = panel.dates.min(), panel.dates.max()
    if date is None and first != last:
        raise panel.table.error(f"is a history from {first} to {last}; choose a day, as with date = {last} (--date)")
    day = first if date is None else np.datetime64(date, "D")
    if day not in panel.dates and (month := _month_row(panel.dates, day)) is not None:
        panel.table.note(f"its figures are monthly, so those of {month} stand for {day}")
        day = month
    if _has_quotes(panel, day):
        _warn_if_repeated(panel, day)
        return panel.take(rows=panel.dates == day)
    if day in panel.dates:
        problem = f"has no quotes on {day}, as on a holiday"
    elif first < day < last:
        weekday = day.item().strftime("%A") if not np.is_busday(day) else "holiday, perhaps"
        problem = f"has no row for {day}, a {weekday}"
    else:
        problem = f"has no row for {day}: it {f'runs from {first} to {last}' if first != last else f'is dated {last}'}"
    days = np.unique(panel.dates)
    sides = (days[days < day][::-1][:30], days[days > day][:30])
    near = [next((str(other) for other in side if _has_quotes(panel, other)), None) for side in sides]
    remedy = " or ".join(filter(None, near)) or "a day with quotes"
    raise panel.table.error(f"{problem}; set date (--date) to {remedy}")


def _month_row(dates: Dates, day: np.datetime64) -> np.datetime64 | None:
    """Monthly figures are often dated by the month's first day, and then its last day asks for them too."""
    month, days = day.astype("datetime64[M]"), np.unique(dates)
    monthly = len(days) > 1 and (days == days.astype("datetime64[M]")).all()
    return month.astype("datetime64[D]") if monthly and day + 1 == month + 1 and month in days else None


def _warn_if_repeated(panel: Panel, day: np.datetime64) -> None:
    """A history that was filled forward has rows for days on which nothing was quoted."""
    assert panel.dates is not None
    days = np.unique(panel.dates[panel.dates <= day])[-_REPEATS:]
    rows = [panel.table.cells[panel.dates == other].tolist() for other in days]
    if len(days) == _REPEATS and np.size(rows[0]) > 2 and all(row == rows[0] for row in rows):
        warn(f"{panel.table.source}: no quote has moved from {days[0]} to {day}; check that the table is up to date")


def _has_quotes(panel: Panel, day: np.datetime64) -> bool:
    return not all(map(is_missing, panel.table.cells[panel.dates == day].flat))


def fractions(panel: Panel, unit: str | None, *, needed: bool = True) -> Floats:
    """(n, m) quotes as fractions, NaN where missing. A unit comes from the cell, from `unit`, or from the headings."""
    table, numbers = panel.table, panel.table.numbers()
    if (absent := np.isin(numbers.values, _NO_QUOTE)).any():
        table.note(f"{table.cells[absent][0]} is read as the mark of a missing quote")
        numbers = replace(numbers, values=np.where(absent, np.nan, numbers.values))
    bare = numbers.bare & (numbers.values != 0)
    if not needed and (numbers.marks == "").all():
        return numbers.values
    if unit and not numbers.bare.any():
        unused(table.source, "unit", "every quote has a unit of its own")
    elif unit and (other := set(np.unique(numbers.marks)) - {"", unit}):
        table.note(f'cells marked {other.pop()} are read so, whatever unit = "{unit}" says')
    values = numbers.fractions(unit)
    # The "40%" of "40% recovery" is a figure, and says nothing of the quotes' unit.
    title, footnotes = (
        tuple(re.sub(r"(?i)\d ?(?:%|bps?\b|per ?cent|basis points)", "", line) for line in lines)
        for lines in ((panel.corner, *table.title), table.footnotes)
    )
    headed = replace(table, title=title, footnotes=footnotes)
    coded = [panel.series.get(name) for name in panel.curves]
    for at in np.flatnonzero(bare.any(axis=0)).tolist():
        series = series_of(table.header[at]) or (coded[0] if coded and all(coded) else None)
        stated = series.unit if series else headed.stated_unit(at)
        if unit and stated not in (None, unit):
            warn(f'{table.source}: its headings say {stated}, but it is read as unit = "{unit}" says')
        elif not unit and stated:
            values[:, at] = numbers.fractions(stated)[:, at]
            table.note(f"quotes are read in {stated}, as its headings say")
        elif not unit:
            row = int(bare[:, at].argmax())
            raise table.error(f"{table.cells[row, at]} has no unit, and none is guessed; give {ASK_UNIT}", row, at)
    return values


def gather(panel: Panel, values: Floats) -> dict[str, Quotes]:
    """Each curve's quotes on one day, with any that are missing reported."""
    table, curves = panel.table, {}
    names, tenors = (np.broadcast_to(keys, values.shape) for keys in (panel.names, panel.tenors))
    gaps = [label(names[at], tenors[at]) for at in zip(*np.nonzero(np.isnan(values)), strict=True)]
    repeats = []
    for name in panel.curves:
        quotes: dict[float, float] = {}
        places = {}
        for row, column in np.argwhere((names == name) & ~np.isnan(values)).tolist():
            tenor = float(np.nan_to_num(tenors[row, column], nan=-1.0))
            if tenor in quotes:
                repeats.append(label(name, tenors[row, column]))
                if quotes[tenor] != values[row, column]:
                    raise table.error(f"{repeats[-1]} is quoted twice, differently; keep one", row, column)
            quotes[tenor], places[tenor] = values[row, column], table.place(row, column)
        if quotes:
            times = None if np.isnan(tenors).all() else np.array(list(quotes))
            curves[name] = Quotes(times, np.array(list(quotes.values())), tuple(places.values()))
    if not curves:
        raise table.error("every quote is missing; fill them in")
    if gaps:
        table.note(f"there is no quote for {abridged(gaps)}; the rest are used")
    if repeats:
        table.note(f"the quotes for {abridged(repeats)} are repeated, and are used once")
    if np.isnan(tenors).all():
        warn(f"{table.source}: gives no maturities, so each quote is held at every maturity")
    return curves


def label(name: str, tenor: float) -> str:
    """Such as "BBB 5y" or "3m"."""
    time = "" if np.isnan(tenor) else tenor_name(tenor)
    return f"{name} {time}".strip() or "the curve"
