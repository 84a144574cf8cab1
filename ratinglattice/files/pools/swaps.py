"""The swaps and quotes of a pool file."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from lattice.errors import InputError, located, warn
from products.contracts.swaps import (
    CDS,
    CDOSquared,
    IndexSwap,
    KthToDefault,
    PremiumBase,
    RatingChangeSwap,
    ScheduleName,
    Swap,
    Tranche,
)
from products.contracts.text import is_bare
from ratinglattice.files.market.quotes.headings import tenor_of
from ratinglattice.files.pools.tranche_table import INDEX, TrancheTableSection, parse_band
from ratinglattice.files.toml import Rate, Section, parse_date, parse_rate, shown

KINDS: dict[str, type[Swap]] = {
    "cds": CDS,
    "index": IndexSwap,
    "kth-to-default": KthToDefault,
    "tranche": Tranche,
    "cdo-squared": CDOSquared,
    "rating-change": RatingChangeSwap,
}


def parse_maturity(value: object) -> float | datetime.date:
    """Years from a number or from text such as "5y" or "6m"; or a date."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e300 else 1e300
    if isinstance(value, str) and (years := tenor_of(value)) is not None:
        return years
    try:
        return parse_date(value)
    except InputError:
        raise InputError(f'{shown(value)} is no maturity; give years, as 5 or "6m", or a date, as 2030-06-20') from None


def parse_spread(value: object) -> float:
    """A premium or hazard a year. A bare number of 1 or more has lost its unit."""
    spread = parse_rate(value)
    if abs(spread) >= 1 and is_bare(value):
        raise InputError(
            f'{spread:g} would mean {100 * spread:g}%, since a bare number is a fraction; write "{spread:g}bp" or '
            f'"{spread:g}%"'
        )
    return spread


def _band(value: object) -> object:
    if not isinstance(value, str):
        return value
    if (band := parse_band(value)) is None:
        raise InputError(f'{shown(value)} is no tranche; write [0.03, 0.06] or "3-6%"')
    return band


Maturity = Annotated[Any, BeforeValidator(parse_maturity)]
Spread = Annotated[float, BeforeValidator(parse_spread)]
Band = Annotated[tuple[Rate, Rate], BeforeValidator(_band)]
Names = list[str | int]


def make_swap(kind: type[Swap], defaults: Mapping[str, Any], **terms: Any) -> Swap:
    """A swap with the file's common terms, where they apply to its kind and it has none of its own."""
    known = {field.name for field in fields(kind)}
    return kind(**{key: value for key, value in {**defaults, **terms}.items() if key in known and value is not None})


def _labels(names: Names | None) -> list[str] | None:
    """In a file a number is a label too: unnamed names are called 1, 2, ..."""
    return None if names is None else [str(name) for name in names]


class InnerSection(Section):
    """One inner tranche of a CDO-squared.

    Attributes
    ----------
    attach : The share of its names' notional at which its losses start.
    detach : The share at which they end.
    names : Its names; by default all.
    notional : A weight, which multiplies its width times the notional of its names.
    """

    attach: Rate
    detach: Rate
    names: Names | None = None
    notional: float = 1.0

    def build(self) -> Tranche:
        return Tranche(self.attach, self.detach, names=_labels(self.names), notional=self.notional)


class SwapSection(Section):
    """[[swap]], or [[quotes.swap]]. The terms that it leaves out are those at the top of the file.

    Attributes
    ----------
    kind : The kind of swap.
    name : The name of a CDS; by default the first.
    names : The names of any other kind but a CDO-squared; by default all.
    k : Which default triggers a k-th-to-default swap.
    attach : The share of the pool at which a tranche's losses start.
    detach : The share at which they end.
    inner : The inner tranches of a CDO-squared.
    payment : What the k-th default, or the first change of rating, pays: one share of notional, or a table by name.
    survival_payment : What a k-th-to-default claim pays at maturity if that default has not come.
    premium_on : What an index pays premium on.
    maturity : A tenor, or the last day.
    frequency : Premiums a year.
    running : The premium a year; by default the fair one.
    upfront : What the buyer pays at settlement, besides the running premium.
    notional : Negative for protection sold.
    accrued : Whether notional that is lost within a period pays premium up to that moment.
    amortise : Whether recoveries write a tranche down from the top.
    schedule : The standard calendar, where the file has a date; or equal periods from today.
    settlement_days : The business days after which a standard contract's upfront is paid.
    """

    kind: Literal["cds", "index", "kth-to-default", "tranche", "cdo-squared", "rating-change"]
    name: str | int | None = None
    names: Names | None = None
    k: int | None = None
    attach: Rate | None = None
    detach: Rate | None = None
    inner: list[InnerSection] | None = None
    payment: Rate | dict[str, Rate] | None = None
    survival_payment: Rate | None = None
    premium_on: PremiumBase | None = None
    maturity: Maturity = None
    frequency: int | None = None
    running: Spread | None = None
    upfront: Rate | None = None
    notional: float | None = None
    accrued: bool | None = None
    amortise: bool | None = None
    schedule: ScheduleName | None = None
    settlement_days: int | None = None

    def build(self, defaults: Mapping[str, Any]) -> Swap:
        terms = {key: value for key, value in self if value is not None and key != "kind"}
        known = {field.name for field in fields(KINDS[self.kind])}
        for key in sorted(terms.keys() - known):
            raise InputError(f'{key} does not apply to kind = "{self.kind}"; remove it')
        for key in sorted(known & {"attach", "detach", "inner"} - terms.keys()):
            raise InputError(f"'{key}' is missing; add it")
        terms |= {"names": _labels(self.names), "name": None if self.name is None else str(self.name)}
        terms["inner"] = [section.build() for section in self.inner or ()]
        return make_swap(KINDS[self.kind], defaults, **terms)


def build_swaps(key: str, sections: Sequence[SwapSection], defaults: Mapping[str, Any]) -> list[Swap]:
    """The swaps of a list of tables, with any error placed in its table."""
    swaps = []
    for place, section in enumerate(sections, 1):
        with located(f"{key}[{place}]"):
            swaps.append(section.build(defaults))
    return swaps


class UpfrontSection(Section):
    """A quote with a payment at settlement.

    Attributes
    ----------
    upfront : That payment, as a share of notional.
    running : The premium a year that goes with it.
    """

    upfront: Rate
    running: Spread


def _at_market(swap: Swap, quote: float | UpfrontSection) -> Swap:
    if isinstance(quote, UpfrontSection):
        return replace(swap, running=quote.running, upfront=quote.upfront)
    if swap.running is None:
        return replace(swap, running=quote)
    return replace(swap, upfront=quote)


class QuotesSection(TrancheTableSection):
    """[quotes]: market prices, written out or in a table.

    Attributes
    ----------
    tranches : One for each of the file's tranches: a spread, or an upfront where equity_running applies, or both.
    index : The quote of the index.
    cds : The quote of an average name.
    swap : Any other quote, as a swap with its running premium and any upfront.
    """

    tranches: list[Spread | UpfrontSection] | None = None
    index: Spread | UpfrontSection | None = None
    cds: Spread | UpfrontSection | None = None
    swap: list[SwapSection] = []  # noqa: RUF012

    def build(self, folder: Path, tranches: Sequence[Swap], defaults: Mapping[str, Any], years: float) -> list[Swap]:
        quotes = self._tranches(folder, tranches, defaults, years)
        for kind, quote in ((IndexSwap, self.index), (CDS, self.cds)):
            if quote is not None:
                if any(isinstance(each, kind) for each in quotes):
                    raise InputError("index and the table's Index row both quote the index; keep one")
                quotes.append(_at_market(make_swap(kind, defaults), quote))
        quotes += build_swaps("swap", self.swap, defaults)
        if any(swap.notional != 1 for swap in quotes):
            warn("the notional of a quote has no effect, since its error is in basis points")
        if unpriced := [swap for swap in quotes if swap.running is None]:
            raise InputError(f"the quote for {unpriced[0].label} has no price; add running, and upfront if it has one")
        return quotes

    def _tranches(
        self, folder: Path, tranches: Sequence[Swap], defaults: Mapping[str, Any], years: float
    ) -> list[Swap]:
        if self.file is not None:
            if self.tranches is not None:
                raise InputError("tranches and file both give tranche quotes; keep one")
            quotes = []
            for band, (running, upfront) in self.tranche_quotes(folder, years).items():
                terms = {"attach": band[0], "detach": band[1], "running": running, "upfront": upfront}
                quotes.append(make_swap(IndexSwap if band == INDEX else Tranche, defaults, **terms))
            return quotes
        for key in sorted(self.model_fields_set & set(TrancheTableSection.model_fields)):
            raise InputError(f"{key} applies to a table of quotes; add file, or remove {key}")
        if self.tranches is None:
            return []
        if len(self.tranches) != len(tranches):
            raise InputError(
                f"tranches has {len(self.tranches)} quotes for {len(tranches)} tranches; give one for each"
            )
        quotes = [_at_market(swap, quote) for swap, quote in zip(tranches, self.tranches, strict=True)]
        if any(isinstance(quote, Tranche) and not quote.attach and quote.upfront is None for quote in quotes):
            warn("the equity tranche's quote is read as a running spread; if it is an upfront, add equity_running")
        return quotes
