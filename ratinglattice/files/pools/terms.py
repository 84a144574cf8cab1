"""The keys of a pool file, and the pool, curves, swaps and quotes that they describe."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice.checks import numbers
from lattice.curves.curve import Curve
from lattice.errors import InputError, located, warn
from lattice.portfolio.margins import Hazards
from lattice.portfolio.pool import Pool
from products.contracts.swaps import CDS, CDOSquared, IndexSwap, ScheduleName, Swap, Tranche
from products.engines.swaps.premiums import years_to
from products.measures.swaps.bootstrap import Bootstrap
from ratinglattice.files.market.curve_sections import RatesSection
from ratinglattice.files.pools.context import PoolContext
from ratinglattice.files.pools.names import NamesSection, NameTable
from ratinglattice.files.pools.swaps import Band, Maturity, QuotesSection, Spread, SwapSection, build_swaps, make_swap
from ratinglattice.files.toml import Date, Rate, Section

MOST_SWAPS = 500
_COMMON_TERMS = ("maturity", "frequency", "accrued", "amortise", "schedule", "settlement_days")


class SimulationSection(Section):
    """[simulation]: price the model on paths instead of exactly, after any calibration.

    Attributes
    ----------
    paths : How many.
    seed : Of the random numbers.
    tail : The number of defaults at which importance sampling aims.
    """

    paths: int = 100_000
    seed: int = 0
    tail: int | None = None


class PoolSection(Section):
    """The whole of a pool file.

    Attributes
    ----------
    date : Today. With it, tenors are those of the standard contracts.
    names : A count, a list of labels, or a table.
    recovery : One for all names, or one for each; by default 40%.
    notional : One for each name; only their ratios matter.
    spreads : The CDS spread to maturity: one for all names, or one for each.
    hazards : Flat hazard rates, in place of spreads.
    ratings : One for all names, or one for each, for models of migration.
    maturity : A tenor, as 5 or "6m", or the last day.
    frequency : Premiums a year.
    accrued : Whether premium accrues up to a default. By default it does, except in indices and tranches.
    amortise : Whether recoveries write tranches down from the top.
    schedule : The standard calendar, where there is a date; or equal periods from today.
    settlement_days : The business days after which a standard contract's upfront is paid; by default 3.
    tranches : Each as [0.03, 0.06] or "3-6%"; by default those that are quoted.
    equity_running : The running premium of the tranche that attaches at 0, which is then quoted upfront.
    swap : Any other swaps to price.
    rates : The discount curve, as in a market file.
    quotes : Market prices, to which the model is calibrated.
    model : The model of defaults, chosen by its kind. Parameters that are left out are calibrated.
    simulation : Prices the model on paths.
    """

    date: Date | None = None
    names: int | list[str] | NamesSection
    recovery: Rate | list[Rate] | None = None
    notional: float | list[float] | None = None
    spreads: Spread | list[Spread] | None = None
    hazards: Spread | list[Spread] | None = None
    ratings: str | list[str] | None = None
    maturity: Maturity = 5.0
    frequency: int = 4
    accrued: bool | None = None
    amortise: bool | None = None
    schedule: ScheduleName | None = None
    settlement_days: int | None = None
    tranches: list[Band] | None = None
    equity_running: Spread | None = None
    swap: list[SwapSection] = []  # noqa: RUF012
    rates: RatesSection
    quotes: QuotesSection | None = None
    model: dict[str, Any]
    simulation: SimulationSection | None = None

    @property
    def defaults(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _COMMON_TERMS}

    def context(self, folder: Path) -> PoolContext:
        if isinstance(self.maturity, float) or self.date is not None:
            years = years_to(make_swap(CDS, self.defaults), self.date)
        else:
            raise InputError(f"maturity is the date {self.maturity}; add today's, as in date = 2024-03-01")
        table = self._table(folder)
        recovery = _either("recovery", self.recovery, table.recovery, 0.4)
        pool = Pool(table.names, recovery=recovery, notional=_either("notional", self.notional, table.notional, 1.0))
        with located("rates"):
            rates = self.rates.build(folder, self.date)
        swaps, quotes = self._swaps_and_quotes(folder, years)
        for swap in (*swaps, *quotes):
            with located(swap.label):
                swap.exposure(pool)
        singles = self._name_quotes(table, pool)
        horizon = max([years, *(years_to(swap, self.date) for swap in (*swaps, *quotes))])
        curves = self._curves(pool, Bootstrap(rates, self.date), singles, quotes)
        ratings = _either("ratings", self.ratings, table.ratings, None)
        ratings = (ratings,) * len(pool) if isinstance(ratings, str) else ratings and tuple(ratings)
        if ratings is not None and len(ratings) != len(pool):
            raise InputError(f"ratings has {len(ratings)} entries; give {len(pool)}, or one rating for all")
        flat = tuple(quote for each in singles for quote in each)
        settings = None if self.simulation is None else self.simulation.model_dump(exclude_unset=True)
        market = tuple(quotes), flat, curves, ratings
        return PoolContext(pool, rates, self.date, folder, horizon, tuple(swaps), *market, settings)

    def unused(self, context: PoolContext, priced: Sequence[Swap], fitted: bool) -> Iterator[str]:
        """What was given, and had no effect on the pricing that has just used `context`."""
        pool, given = context.pool, {key for key in self.model_fields_set if getattr(self, key) is not None}
        credit = "hazards" in context.used
        swaps = [*priced, *context.quotes * (fitted or credit), *context.name_quotes * credit]
        for key in sorted(given.intersection(_COMMON_TERMS)):
            if all(getattr(swap, key, None) != getattr(self, key) for swap in swaps):
                yield f"{key} has no effect, since no swap or quote takes it"
        amortising = [swap for swap in swaps if isinstance(swap, Tranche) and swap.amortise]
        if amortising and all(len(swap.exposure(pool).writedown) == 1 for swap in amortising):
            yield "amortise has no effect, since recoveries can reach no tranche"
        if self.schedule == "standard" and self.date is None:
            yield 'schedule = "standard" needs date; without it, periods are equal'
        if "date" in given and "flat" in self.rates.model_fields_set and not any(_is_dated(swap) for swap in swaps):
            yield "date has no effect on a flat rate and equal periods"
        if "equity_running" in given and not any(_is_equity(swap, self.equity_running) for swap in swaps):
            yield "equity_running has no effect, since it applies to no tranche that attaches at 0"
        weighted = any(isinstance(swap, IndexSwap | Tranche | CDOSquared) for swap in swaps)
        if "notional" in given and not (weighted and np.ptp(pool.notional)):
            yield "notional has no effect: only its ratios matter, in indices and tranches; a swap has its own notional"
        if "recovery" in given and all(getattr(swap, "payment", None) is not None for swap in swaps):
            yield "recovery has no effect, since every swap has its own payment"
        if not credit and (context.name_quotes or "hazards" in given):
            yield "the names' spreads or hazards do not enter the prices, which follow from the model's own parameters"
        if "ratings" in given and "ratings" not in context.used:
            yield "ratings has no effect, since this model has no migration"
        gave_credit = credit and not context.name_quotes and "hazards" not in given and len(context.quotes) == 1
        if context.quotes and not (fitted or gave_credit):
            yield "the model's parameters are given, so it is not fitted to [quotes]; --calibrate fits it"

    def _table(self, folder: Path) -> NameTable:
        if isinstance(self.names, NamesSection):
            with located("names"):
                return self.names.build(folder)
        return NameTable(Pool(self.names).names, {})

    def _swaps_and_quotes(self, folder: Path, years: float) -> tuple[list[Swap], list[Swap]]:
        if len(self.tranches or ()) + len(self.swap) > MOST_SWAPS:
            raise InputError(f"there are more than {MOST_SWAPS} tranches and swaps; split the file")
        tranches = []
        for place, (attach, detach) in enumerate(self.tranches or (), 1):
            with located(f"tranches[{place}]"):
                running = None if attach else self.equity_running
                tranches.append(make_swap(Tranche, self.defaults, attach=attach, detach=detach, running=running))
        with located("quotes"):
            quotes = self.quotes.build(folder, tranches, self.defaults, years) if self.quotes else []
        # A quoted tranche is shown in the form of its quote.
        shown: dict[Swap, Swap] = {
            replace(quote, running=None, upfront=None): replace(quote, upfront=None)
            if quote.upfront is not None
            else replace(quote, running=None)
            for quote in quotes
            if isinstance(quote, Tranche)
        }
        tranches = (
            list(shown.values())
            if self.tranches is None
            else [shown.get(replace(each, running=None), each) for each in tranches]
        )
        return [*tranches, *build_swaps("swap", self.swap, self.defaults)], quotes

    def _name_quotes(self, table: NameTable, pool: Pool) -> list[list[Swap]]:
        spreads = _either("spreads", self.spreads, table.spreads or None, None)
        if spreads is None:
            return []
        if self.hazards is not None:
            raise InputError("hazards and spreads both give the names' credit; keep one")
        if not isinstance(spreads, Mapping):
            spreads = {None: numbers("spreads", spreads, 0.0, 10.0, (len(pool),))}
        return [
            [
                make_swap(CDS, self.defaults, name=name, maturity=tenor or self.maturity, running=float(values[at]))
                for tenor, values in spreads.items()
                if not np.isnan(values[at])
            ]
            for at, name in enumerate(pool.names)
        ]

    def _curves(
        self, pool: Pool, bootstrap: Bootstrap, singles: Sequence[Sequence[Swap]], quotes: Sequence[Swap]
    ) -> tuple[Curve, ...] | None:
        if self.hazards is not None:
            return Hazards(numbers("hazards", self.hazards, 0.0, shape=(len(pool),))).curves
        curves = []
        for name, recovery, own in zip(pool.names, pool.recovery, singles, strict=False):
            with located(f"the name '{name}'"):
                curves.append(bootstrap.curve(own, recovery))
        common: list[Swap] = [quote for quote in quotes if isinstance(quote, CDS) and quote.name == 0]
        common = common or [quote for quote in quotes if isinstance(quote, IndexSwap) and quote.names is None]
        if curves or not common:
            return tuple(curves) or None
        with located("quotes"):
            return (bootstrap.curve(common, 1 - pool.losses().sum()),) * len(pool)


def _either(key: str, written: Any, tabled: Any, default: Any) -> Any:
    if written is not None and tabled is not None:
        warn(f"{key} at the top of the file is used in place of the names table's column")
    return next((value for value in (written, tabled) if value is not None), default)


def _is_dated(swap: Swap) -> bool:
    return swap.schedule == "standard" or not isinstance(swap.maturity, float)


def _is_equity(swap: Swap, running: float | None) -> bool:
    return isinstance(swap, Tranche) and not swap.attach and swap.running == running
