"""Pool files: names, swaps on them, market quotes and a model."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice.curves.curve import Curve
from lattice.errors import InputError, collecting, located, report
from lattice.portfolio.distribution import Distribution
from products import schedule
from products.portfolio.calibration import QuoteFit
from products.portfolio.correlation import implied_correlations
from products.portfolio.swaps import Swap, Tranche
from products.portfolio.valuation import as_swaps, price_swaps
from ratinglattice.files.curve_sections import RatesSection
from ratinglattice.files.pool_context import ModelSection, PoolContext
from ratinglattice.files.pool_models import model_section
from ratinglattice.files.pool_swaps import make_swap
from ratinglattice.files.pool_terms import PoolSection, SimulationSection
from ratinglattice.files.toml import Date, Section, load_toml, validate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class PoolResult:
    """Swaps priced under a pool file's model.

    Attributes
    ----------
    results : as from `price_swaps`, one row for each of `swaps`.
    fit : the calibration, if there was one.
    """

    results: pd.DataFrame
    swaps: tuple[Swap, ...]
    model: Distribution
    fit: QuoteFit | None
    file: PoolFile

    def loss_distribution(self) -> pd.Series:
        """The probability of each fractional loss at the last maturity."""
        return self.model.loss_surface(self.file.pool, [self.file.horizon]).iloc[:, 0].rename("probability")

    def correlations(self) -> pd.DataFrame:
        """`implied_correlations` of the market's tranche quotes and of the model's prices, told apart by `source`."""
        import pandas as pd

        file, frames = self.file, []
        market: list[Swap] = [quote for quote in file.quotes if isinstance(quote, Tranche)]
        sides = {"market": market, "model": self._as_quotes()}
        if not any(sides.values()):
            raise InputError(f"{file.source}: correlations are implied by tranches, and there are none; add some")
        hazards = file.hazards or self._model_hazards()
        for source, quotes in sides.items():
            if quotes:
                with _said_of(source):
                    found = implied_correlations(quotes, file.pool, hazards, file.rates, date=file.date)
                frames.append(found.assign(source=source)[["source", *found.columns]])
        return pd.concat(frames)

    def _as_quotes(self) -> list[Swap]:
        return [
            replace(swap, running=row.running, upfront=None if swap.running is None else row.upfront)
            for swap, row in zip(self.swaps, self.results.itertuples(), strict=True)
            if isinstance(swap, Tranche)
        ]

    def _model_hazards(self) -> list[Curve]:
        """Without quotes for the names, the copula takes the model's own default probabilities, as flat hazards."""
        horizon = self.file.horizon
        defaulted = np.minimum(self.model.default_probabilities([horizon])[0], 1 - 1e-16)
        return [Curve.flat(hazard) for hazard in -np.log1p(-defaulted) / horizon]


@contextmanager
def _said_of(source: str) -> Iterator[None]:
    """Put the source in front of the block's messages about correlations."""
    with collecting() as messages:
        yield
    for message in messages:
        report(type(message)(f"{source}: {message}") if "correlation" in str(message) else message)


class PoolFile:
    """A pool file, read and checked.

    Attributes
    ----------
    swaps, quotes : what the file prices, and its market quotes other than those of single names.
    hazards : each name's hazard curve, if the file has spreads, hazards, or an index or CDS quote.
    horizon : years to the last maturity.
    """

    def __init__(self, source: str, context: PoolContext, section: ModelSection, terms: PoolSection) -> None:
        self.source, self.pool, self.rates, self.date = source, context.pool, context.rates, context.date
        self.swaps, self.quotes, self.hazards = context.swaps, context.quotes, context.curves
        self.horizon, self.kind = context.horizon, str(terms.model["kind"])
        self._context, self._section, self._terms = context, section, terms

    def with_terms(self, kind: type[Swap], **terms: Any) -> Swap:
        """A swap of this class with the file's maturity, frequency and conventions, and any further terms."""
        return make_swap(kind, self._terms.defaults, **terms)

    def price(self, swaps: Swap | Iterable[Swap] | None = None, *, calibrate: bool = False) -> PoolResult:
        """Price the file's swaps, or others. The model is calibrated if asked, or if its parameters are left out."""
        with located(self.source):
            if swaps is None and not self.swaps:
                raise InputError("there is nothing to price; add tranches = [[0, 0.03], ...] or a [[swap]]")
            listed = tuple(as_swaps(self.swaps if swaps is None else swaps))
            horizon = max(self.horizon, *(schedule.years(self.date, swap.maturity) for swap in listed))
            context = replace(self._context, swaps=listed, horizon=horizon)
            with located("model"):
                fit = self._section.calibrate(context) if calibrate or not self._section.is_complete else None
                model = fit.model if fit else self._section.build(context)
            if self._terms.simulation is not None:
                with located("simulation"):
                    model = _simulated(model, self._terms.simulation)
            return PoolResult(
                price_swaps(listed, self.pool, model, self.rates, date=self.date), listed, model, fit, self
            )


def _simulated(model: Distribution, settings: SimulationSection) -> Distribution:
    from lattice.portfolio.simulation import Simulation

    if isinstance(model, Simulation):
        return replace(model, **settings.model_dump(exclude_unset=True))
    return Simulation(model, **settings.model_dump())


def read_pool(source: str | os.PathLike[str] | Mapping[str, Any]) -> PoolFile:
    """The pool in a TOML file, or in a mapping with the same keys, which may give a DataFrame as any `file`."""
    if isinstance(source, Mapping):
        data, name, folder = source, "the pool", Path()
    elif isinstance(source, str | os.PathLike):
        data, name, folder = load_toml(source), os.fspath(source), Path(source).parent
    else:
        raise InputError(f"a pool cannot be read from a {type(source).__name__}; give a path or a mapping")
    terms = validate(PoolSection, data, name)
    with located(name):
        section = model_section(terms.model)
        return PoolFile(name, terms.context(folder), section, terms)


class _RatesFile(Section):
    date: Date | None = None
    rates: RatesSection


def read_rates(source: str, *, date: datetime.date | None = None) -> tuple[Curve, datetime.date | None]:
    """The curve of a flat rate such as "3%", or of [rates] in a market or pool file; and today's date, if known."""
    if not source.lower().endswith(".toml"):
        return validate(_RatesFile, {"rates": {"flat": source}}, "--rates").rates.build(Path(), date), date
    file = validate(_RatesFile, {key: v for key, v in load_toml(source).items() if key in ("date", "rates")}, source)
    with located(source):
        return file.rates.build(Path(source).parent, date or file.date), date or file.date
