"""The [spreads] and [issuer] tables of a market file: quotes as for [rates], or the prices of bonds."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import model_validator

from lattice.curves.by_rating import report_crossings, spreads_on_scale
from lattice.curves.curve import Curve
from lattice.curves.origin import SPREADS
from lattice.display import abridged
from lattice.errors import InputError, collecting, located, note, warn
from lattice.market import Market
from lattice.ratings.labels import tidy
from lattice.ratings.scale import Scale
from ratinglattice.files.market.curve_sections import CurveSection, Level
from ratinglattice.files.market.quotes.headings import is_risk_free
from ratinglattice.files.market.quotes.panel import Panel
from ratinglattice.files.tables import read_tables
from ratinglattice.files.toml import resolve_source

_OPENING = ("sheet", "encoding", "decimal")
_BOND_TERMS = re.compile(r"(?i)coupon(?! *-?equiv)|\bcpn\b|^terms$|^term.?sheet$")


class _SpreadSection(CurveSection):
    """Spreads, which may also be fitted to the prices of bonds.

    Attributes
    ----------
    prices : a table of bond prices to fit, as `ratinglattice fit` does. A `file` of bonds needs no `quote` either.
    join : a table, or a list of them, that adds ratings or clauses to `prices`.
    """

    prices: Any = None
    join: Any = None

    @model_validator(mode="before")
    @classmethod
    def _read_price_quote(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and "file" in data and str(data.get("quote")).lower() in ("price", "prices"):
            return {"prices" if key == "file" else key: value for key, value in data.items() if key != "quote"}
        return data

    def holds_prices(self, folder: Path) -> bool:
        """Whether the section names bonds. Keys that belong to the other kind of table are refused."""
        priced = self.prices is not None
        if self.file is not None and self.quote is None:
            with collecting():
                tables = read_tables(resolve_source(folder, self.file), **self.model_dump(include=set(_OPENING)))
            priced = any(_BOND_TERMS.search(name) for table in tables for name in table.header)
        allowed = {"file", "prices", "join", "name", "column", "table", "day_first", *_OPENING}
        for key in sorted(self.model_fields_set - allowed if priced else self.model_fields_set & {"join"}):
            raise InputError(f"{self._KEY}.{key} does not apply {'to' if priced else 'without'} bond prices; remove it")
        return priced

    def _fit_prices(self, folder: Path, market: Market) -> Any:
        from ratinglattice.files.market.prices import fit_table

        joined = [] if self.join is None else self.join if isinstance(self.join, list) else [self.join]
        prices = resolve_source(folder, self.file if self.prices is None else self.prices)
        options = self.model_dump(include={"table", "day_first", *_OPENING})
        return fit_table(
            prices, market, [resolve_source(folder, each) for each in joined] or None, bounds=False, **options
        )


class IssuerCurveSection(_SpreadSection):
    """One issuer's own spread curve.

    Attributes
    ----------
    name : the issuer to take from a table of several, by any part of its name.
    """

    values: list[Level] | None = None
    flat: Level | None = None

    name: str | None = None

    _KEY = "issuer"

    @model_validator(mode="before")
    @classmethod
    def _read_issuer_as_name(cls, data: Any) -> Any:
        """`issuer` is what the column of prices and the flag of `fit` are called."""
        if isinstance(data, Mapping) and "name" not in data:
            return {"name" if key == "issuer" else key: value for key, value in data.items()}
        return data

    def fitted(self, folder: Path, market: Market) -> Market:
        """The market with the curve of the issuer's bond prices."""
        fit, name = self._fit_prices(folder, market), self.name or self.column
        if name is None and len(fit.issuer_curves) > 1:
            raise InputError(f'the prices are of {abridged(list(fit.issuer_curves))}; choose one, with name = "..."')
        fit = fit if name is None else fit.only(name)
        curve, downgrades = next(iter(fit.issuer_curves.values())), None
        for row in fit.clauses.dropna(subset="downgrade_multiplier").itertuples():
            downgrades = row.downgrade_multiplier
            note(
                f"the market pays {row.market_bp:.1f} bp for the clauses of {row.Index}, where the model gives "
                f"{row.model_bp:.1f}, so its downgrades are multiplied by {downgrades:.3g}"
            )
        return replace(market, issuer_spread=curve, issuer_downgrades=downgrades)

    def build(self, folder: Path, date: datetime.date | None, rates: Curve) -> Curve:
        if self.name and (self.file is None or self.column):
            raise InputError("name chooses from a table, as column does; remove it")
        curve = self.model_copy(update={"column": self.name or self.column})._single(folder, date, rates)
        report_crossings({"the issuer": curve}, self._name(folder))
        return curve


class SpreadsSection(_SpreadSection):
    """A spread curve for each rating."""

    values: dict[str, list[Level]] | None = None
    flat: dict[str, Level] | None = None

    _KEY = "spreads"

    def fitted(self, folder: Path, market: Market) -> Market:
        """The market with the curves of the bonds of each rating."""
        if self.column:
            raise InputError("column does not apply to bond prices; remove it")
        # Without spreads a market recovers face, so under recovery of market value the fit is told of no recovery.
        bare = market if market.recovery_of == "face" else replace(market, recovery=None)
        curves = self._fit_prices(folder, bare).rating_curves
        if not curves:
            raise InputError("no bond has a rating; add a column of them, or a table of them as join")
        spreads = spreads_on_scale(curves, market.scale)
        report_crossings(dict(zip(market.scale.labels, spreads, strict=True)))
        return replace(market, spreads=spreads)

    def build(self, folder: Path, date: datetime.date | None, rates: Curve, scale: Scale | None) -> dict[str, Curve]:
        """The curves of `scale`, or without one of the ratings quoted, best first."""
        source = self._name(folder)
        written = self.flat if self.values is None else self.values
        panel = None if self.file is None else self._ratings_only(self._read(folder, date), scale)
        names = panel.curves if panel else list(written or ())
        if not names or "" in names:
            raise InputError(f"{source}: names no rating; give each curve its rating")
        curves = self._tabled(panel, date, rates) if panel else self._written(written or {}, rates)
        with located(source):
            scale = scale or Scale.ordered(tidy(list(curves)))
            placed = spreads_on_scale(curves, scale, interpolation=self.interpolation, source=source)
        curves = dict(zip(scale.labels, placed, strict=True))
        report_crossings(curves, source)
        return curves

    def _ratings_only(self, panel: Panel, scale: Scale | None) -> Panel:
        if not (scale and any(scale.find(name) is not None for name in panel.curves)):
            panel = panel.rated()
        bases = [name for name in panel.curves if is_risk_free(name) and not (scale and scale.find(name) is not None)]
        if not bases or len(bases) == len(panel.curves):
            return panel
        if self.quote in SPREADS:
            warn(
                f"{panel.table.source}: {abridged(bases)} is left out and the rest are read as spreads; if they are "
                f'whole yields, set quote = "{self.quote}-yield"'
            )
        else:
            note(f"{panel.table.source}: {abridged(bases)} is not a rating, and is left out of the spreads")
        return panel.only([name for name in panel.curves if name not in bases])
