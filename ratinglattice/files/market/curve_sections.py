"""The [rates] table of a market file, and what every curve's table shares: it is flat, inline, or read from a file."""

import datetime
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from lattice.curves.bootstrap import MAX_TENORS, fit_quotes
from lattice.curves.curve import Curve
from lattice.curves.interpolation import Interpolation
from lattice.curves.origin import SPREADS
from lattice.curves.quotes import Compounding, Quote, SpreadQuote
from lattice.display import abridged
from lattice.errors import InputError, located, warn
from lattice.plausibility import check_plausibility
from lattice.ratings.scale import MAX_RATINGS
from products.contracts.text import is_bare
from ratinglattice.files.market.quotes.day import ASK_UNIT, Quotes, Unit, choose_curve, fractions, gather, on_date
from ratinglattice.files.market.quotes.headings import TenorUnit, in_years, is_risk_free, parse_years, read_heading
from ratinglattice.files.market.quotes.panel import Panel, choose_quotes, read_panel
from ratinglattice.files.market.quotes.statements import contradictions, decided, title_date
from ratinglattice.files.tables import is_missing, read_tables, unused
from ratinglattice.files.toml import Date, Section, parse_rate, resolve_path, resolve_source, shown

NO_RATES = Curve.flat(0.0)

_EVERY_MATURITY = np.array([0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_DAYS_APART = 7  # by which the day chosen for a table may differ from the market's without a warning
_FILE_ONLY = ("sheet", "table", "encoding", "decimal", "day_first", "date", "column")


def _as_written(parse: Callable[[object], float], value: object) -> object:
    parse(value)
    return value


# Kept as written until the section's unit is known.
Level = Annotated[float | str, BeforeValidator(partial(_as_written, parse_rate))]
Tenor = Annotated[float | str, BeforeValidator(partial(_as_written, parse_years))]


def level(value: float | str, unit: str | None, most: float) -> float:
    """A fraction. Without `unit`, a bare number past `most` is more likely a percentage, and is refused."""
    rate = parse_rate(value)
    if not is_bare(value):
        return rate
    if unit is None and not -0.05 <= rate <= most:
        raise InputError(
            f'{rate:g} would mean {100 * rate:g}%, since a bare number is a fraction; write "{rate:g}%" or '
            f'"{rate:g}bp", or "{100 * rate:g}%" if that is what you mean'
        )
    return parse_rate(f"{rate!r}{unit}") if unit in ("%", "bp") else rate


class TableOptions(Section):
    """How to read a table of quotes.

    Attributes
    ----------
    sheet : of a workbook, by name or by number from 1.
    table : one of several tables in the file, by number from 1 or by words of its title.
    encoding : of a text file, such as "cp1252", where it cannot be told.
    decimal : the decimal mark, "." or ",", where the numbers do not show it.
    day_first : whether 01/02/2024 is the first of February, where no other date tells.
    tenor_unit : of maturities that are bare numbers: "years", "months", "weeks" or "days".
    unit : of quotes that are bare numbers: "%", "bp" or "fraction".
    """

    sheet: int | str | None = None
    table: int | str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    tenor_unit: TenorUnit | None = None
    unit: Unit | None = None

    def panel(self, source: Any, column: str | None = None, **keys: Any) -> Panel:
        """See `read_panel`."""
        tables = read_tables(source, sheet=self.sheet, encoding=self.encoding, decimal=self.decimal)
        table = choose_quotes(tables, self.table)
        panel = read_panel(table, column=column, day_first=self.day_first, tenor_unit=self.tenor_unit, **keys)
        return panel if column is None else choose_curve(panel, column)


class CurveSection(TableOptions):
    """Quotes, and what they mean.

    Attributes
    ----------
    file : a table of quotes in any layout; from Python also a DataFrame.
    date : the day to take from a history; by default the market's.
    column : the curve to take from a table of several.
    tenors : the maturities of `values`, in years or as "3m" and "10y".
    values : the quotes at `tenors`; under [spreads], a list for each rating.
    flat : one quote for every maturity; under [spreads], one for each rating.
    quote : what is quoted: "par", "zero", "forward", "instantaneous-forward" or "discount". Under [spreads] and
        [issuer] those are spreads, and whole yields are "par-yield", "zero-yield" or "forward-yield".
    compounding : of zero and forward quotes; continuous unless a series code says otherwise.
    frequency : coupons a year of par quotes, or "continuous"; 2 unless a series code says otherwise.
    interpolation : between maturities: "smooth", "flat-forward" or "linear-zero".
    """

    file: Any = None  # a path, or from Python a DataFrame
    date: Date | None = None
    column: str | None = None
    tenors: list[Tenor] | None = None
    values: Any = None
    flat: Any = None
    quote: SpreadQuote | None = None
    compounding: Compounding | None = None
    frequency: int | Literal["continuous"] | None = None
    interpolation: Interpolation = "smooth"

    _KEY: ClassVar[str]
    _IN_MARKET: ClassVar[bool] = True
    _MOST_BARE: ClassVar[float] = 0.5
    _USUAL_BARE: ClassVar[float] = 0.2
    _QUOTES: ClassVar[str] = '"zero" or "par" for spreads, "par-yield" or "zero-yield" for whole yields'

    @model_validator(mode="before")
    @classmethod
    def _read_labels(cls, data: Any) -> Any:
        """From Python, pandas objects are read by their labels."""
        if hasattr(data, "iloc"):
            return {"file": data}
        if not isinstance(data, Mapping):
            return data
        data = {
            key: dict(value.items()) if key == "flat" and hasattr(value, "iloc") else value
            for key, value in data.items()
        }
        if hasattr(values := data.get("values"), "iloc"):
            if "tenors" not in data:
                return {key: value for key, value in data.items() if key != "values"} | {"file": values}
            raise InputError("values has labels of its own, which give the maturities; remove tenors")
        return data

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        forms = [key for key in ("flat", "values", "file", "prices") if getattr(self, key, None) is not None]
        if len(forms) != 1:
            has = f"has both {' and '.join(forms[:2])}" if forms else "has no quotes"
            raise InputError(f"{has}; give one of flat, file, or tenors with values")
        if not (self.file is None or isinstance(self.file, str | os.PathLike) or hasattr(self.file, "iloc")):
            raise InputError(f'file is {shown(self.file)}; give one path in quotes, such as "rates.csv"')
        if (self.tenors is None) != (self.values is None):
            raise InputError("tenors and values go together; give both, or neither")
        for key in _FILE_ONLY if forms[0] in ("flat", "values") else ():
            if getattr(self, key) is not None:
                raise InputError(f"{key} applies to a file, and there is none; remove it")
        if self.quote is None and (self.values is not None or not (self.flat is not None or hasattr(self, "prices"))):
            raise self._unquoted()
        return self

    def _unquoted(self) -> InputError:
        unit = f", and for numbers with no unit, {ASK_UNIT}" if self.file is not None and not self.unit else ""
        return InputError(f"say what is quoted: give quote (--quote) as {self._QUOTES}{unit}")

    def _name(self, folder: Path) -> str:
        """What messages call these quotes."""
        return str(resolve_path(folder, self.file)) if isinstance(self.file, str | os.PathLike) else self._KEY

    def _read(self, folder: Path, date: datetime.date | None) -> Panel:
        if self.quote is None:
            raise self._unquoted()
        source, day = resolve_source(folder, self.file), self.date or date
        panel = on_date(
            self.panel(
                source, self.column, today=day, timed=self.quote == "discount", rated=self._KEY in ("spreads", "issuer")
            ),
            day,
        )
        panel = panel.of_kind(str(self.quote))
        if len(panel.curves) > MAX_RATINGS or panel.table.cells.size > MAX_RATINGS * MAX_TENORS:
            raise panel.table.error(
                f"holds more than the limit of {MAX_RATINGS} curves of {MAX_TENORS:,} tenors; keep those needed"
            )
        return panel

    def _day(self, panel: Panel, date: datetime.date | None) -> datetime.date | None:
        """The day of the quotes, for the market to hold against its own."""
        if panel.dates is not None or panel.from_today:
            day = self.date or date if panel.dates is None else panel.dates[0].item()
        else:
            day = title_date(panel, self.date or date)
            if self.date and day not in (None, self.date):
                warn(f"{panel.table.source}: its title is dated {day}, but date is {self.date}; give that day's quotes")
            elif self.date and day is None:
                unused(panel.table.source, "date", "the table has no dates")
        if date and day and day == self.date and 0 < abs(day - date).days <= _DAYS_APART:
            panel.table.note(f"the quotes of {day} are used for a market dated {date}")
            return None
        return day

    @property
    def _unit(self) -> str | None:
        return self.unit or ("fraction" if self.quote == "discount" else None)

    @property
    def _settings(self) -> dict[str, Any]:
        return {"quote": self.quote or "zero", "compounding": self.compounding, "frequency": self.frequency}

    def _written(self, table: Mapping[str, Any], rates: Curve | None) -> dict[str, Curve]:
        """The curves whose quotes stand in the section itself, by name."""
        key, quotes = "flat" if self.values is None else "values", {}
        rows = {name: [values] if self.values is None else values for name, values in table.items()}
        headings = [read_heading(str(tenor)) for tenor in self.tenors or ()]
        for name, values in rows.items():
            with located(f"{key}.{name}" if name else key):
                levels = [level(value, self._unit, self._MOST_BARE) for value in values]
                quotes[name] = Quotes(
                    np.array(in_years(headings, self.tenor_unit)) if key == "values" else None, np.array(levels)
                )
        if self.tenor_unit and not any(heading.bare for heading in headings):
            warn(f"{self._KEY}: tenor_unit has no effect, since no maturity is a bare number")
        if self.unit and not any(is_bare(value) for row in rows.values() for value in row):
            warn(f"{self._KEY}: unit has no effect, since every quote has a unit of its own")
        large = [x for x in rows.get("", ()) if is_bare(x) and not self._unit and parse_rate(x) > self._USUAL_BARE]
        remarks = [
            f"{self._KEY}.{key}: {x} is read as {100 * parse_rate(x):g}%, since a bare number is a fraction; "
            f'write "{x}%" if that is meant'
            for x in large[:1]
        ]
        return self._fit(quotes, rates, self._KEY, self._settings, remarks={"": tuple(remarks)})

    def _tabled(self, panel: Panel, date: datetime.date | None, rates: Curve | None) -> dict[str, Curve]:
        """The curves of a table's quotes, by name."""
        quotes = gather(panel, fractions(panel, self._unit))
        settings = decided(panel, self._settings, rates is not None)
        if rates is NO_RATES and (
            settings["quote"] not in SPREADS or settings["compounding"] not in (None, "continuous")
        ):
            raise panel.table.error("these quotes give spreads only over a default-free curve; pass it as rates")
        over = rates is not None or (False if self._IN_MARKET else None)
        remarks = {name: tuple(contradictions(panel, name, settings, over)) for name in quotes}
        return self._fit(quotes, rates, panel.table.source, settings, self._day(panel, date), remarks)

    def _single(self, folder: Path, date: datetime.date | None, rates: Curve | None) -> Curve:
        if self.file is None:
            return self._written({"": self.flat if self.values is None else self.values}, rates)[""]
        panel = self._read(folder, date)
        quoted = [name for name in panel.curves if not all(map(is_missing, panel.only([name]).table.cells.flat))]
        if len(quoted) > 1:
            best = next(filter(is_risk_free, panel.curves), panel.curves[0])
            raise panel.table.error(
                f'holds several curves ({abridged(panel.curves)}); choose one, as with column = "{best}" (--column)'
            )
        return next(iter(self._tabled(panel, date, rates).values()))

    def _fit(
        self,
        quotes: Mapping[str, Quotes],
        rates: Curve | None,
        source: str,
        settings: dict[str, Any],
        day: datetime.date | None = None,
        remarks: Mapping[str, tuple[str, ...]] | None = None,
    ) -> dict[str, Curve]:
        levels, odd_unit = np.abs(np.concatenate([each.values for each in quotes.values()])), []
        scaled = self.unit or self.file is not None
        if scaled and self.quote != "discount" and (0 < levels.max() < 0.0015 or np.median(levels) > 0.25):
            odd_unit = [
                f"{source}: the quotes run from {levels.min():.4%} to {levels.max():.4%}, which is unusual; "
                "check the unit"
            ]
        idle = "instant" in settings["quote"] or all(len(each.values) == 1 for each in quotes.values())
        if idle and "interpolation" in self.model_fields_set:
            warn(f"{source}: interpolation has no effect on these quotes")
        curves = {}
        for name, (tenors, values, places) in quotes.items():
            with located(f"{source}, {name}" if name else source):
                curve = self._curve(tenors, values, rates, settings)
            assert curve.origin is not None
            if tenors is not None and not places:
                places = (f"{source}, {name}" if name else source,) * len(tenors)
            places = (
                () if tenors is None else tuple(places[at] for at in np.argsort(tenors)[-len(curve.origin.tenors) :])
            )
            doubted = (*odd_unit, *(remarks or {}).get(name, ()))
            curves[name] = replace(
                curve, origin=curve.origin._replace(source=source, places=places, date=day, remarks=doubted)
            )
        check_plausibility(*curves.values())
        return curves

    def _curve(self, tenors: Any, values: Any, rates: Curve | None, settings: dict[str, Any]) -> Curve:
        quote, flat = settings["quote"], tenors is None
        if flat and quote == "discount":
            raise InputError("discount factors need maturities; give them, or quote a rate")
        exact = flat and quote in ("zero", "forward") and settings["compounding"] in (None, "continuous")
        if flat:
            tenors = np.ones(1) if exact else _EVERY_MATURITY
            values = np.full(len(tenors), values[0])
        curve = fit_quotes(tenors, values, rates, **settings, interpolation=self.interpolation)
        return replace(Curve.flat(values[0]), origin=curve.origin) if exact else curve


class RatesSection(CurveSection):
    """The default-free curve."""

    values: list[Level] | None = None
    flat: Level | None = None
    quote: Quote | None = None

    _KEY = "rates"
    _MOST_BARE = 0.25
    _USUAL_BARE = 0.12
    _QUOTES = '"par" (as Treasury yields are), "zero", "forward" or "discount"'

    def build(self, folder: Path, date: datetime.date | None) -> Curve:
        """The curve; `folder` holds the file that has this section, and `date` chooses the row of a history."""
        return self._single(folder, date, None)


class AnyCurveSection(RatesSection):
    """Curves that are read for their own sake, and so may be spreads or yields."""

    _IN_MARKET = False

    def build_each(self, folder: Path, date: datetime.date | None) -> dict[str, Curve]:
        """Every curve of the file, by its name."""
        return self._tabled(self._read(folder, date), date, None)


class ProjectionSection(RatesSection):
    """The curve that projects a floater's index, where that is not the default-free curve."""

    _KEY = "projection"
