"""Pool files: names, swaps on them, market quotes and a model."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, collecting, located, report, warn
from lattice.portfolio.distribution import Distribution
from lattice.portfolio.pool import Pool
from products.contracts.swaps import CDS, KthToDefault, Swap, Tranche
from products.engines.swaps.premiums import years_to
from products.engines.swaps.valuation import SwapBook, as_swaps, price_swaps
from products.measures.swaps.bootstrap import Bootstrap
from products.measures.swaps.calibration import QuoteFit
from products.measures.swaps.correlation import implied_correlations
from ratinglattice.files.market.curve_sections import RatesSection
from ratinglattice.files.market.migration import MigrationSection
from ratinglattice.files.pools.context import ModelSection, PoolContext
from ratinglattice.files.pools.models import model_section
from ratinglattice.files.pools.swaps import make_swap
from ratinglattice.files.pools.terms import PoolSection
from ratinglattice.files.toml import Date, Model, Section, load_source, load_toml, named_files, validate

if TYPE_CHECKING:
    from lattice.ratings.joint import JointMigration
    from lattice.ratings.migration import Migration
    from validation.checks.pools import PoolCase

_USUAL_RANKS = 5


@dataclass(frozen=True, eq=False, repr=False)
class PoolResult(Shown):
    """Swaps priced under a pool file's model.

    Attributes
    ----------
    results : as from `price_swaps`, one row for each of `swaps`.
    fit : the calibration, if there was one.
    name_quotes : the CDS quotes of single names, where the model took its margins from them.
    """

    results: pd.DataFrame
    swaps: tuple[Swap, ...]
    model: Distribution
    fit: QuoteFit | None
    file: PoolFile
    name_quotes: tuple[Swap, ...] = ()

    def _facts(self) -> Mapping[str, Any]:
        fitted = None if self.fit is None else round(self.fit.total_error_bp, 3)
        return {"names": len(self.file.pool), "model": self.file.kind, "error_bp": fitted, "results": self.results}

    def case(self, *, paths: int, seed: int) -> PoolCase:
        """What `validate` checks."""
        from validation.checks.pools import PoolCase

        file = self.file
        book = SwapBook(self.swaps, file.pool, file.rates, date=file.date)
        return PoolCase(book, self.model, self.fit, self.name_quotes, paths, seed)

    def loss_distribution(self) -> pd.Series:
        """The probability of each fractional loss at the last maturity."""
        return self.model.loss_surface(self.file.pool, [self.file.horizon]).iloc[:, 0].rename("probability")

    def correlations(self) -> pd.DataFrame:
        """`implied_correlations` of the market's tranche quotes and of the model's prices, told apart by `source`."""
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
        """Without quotes for the names, the model's own CDS spreads stand for them, and give flat hazards."""
        file = self.file
        # The flat hazard that a spread implies is the same at any recovery, and a recovery of 1 would hide it.
        pool, bootstrap = Pool(file.pool.names, recovery=0.0), Bootstrap(file.rates, file.date)
        last = max(self.swaps, key=lambda swap: years_to(swap, file.date)).maturity
        swaps = [file.with_terms(CDS, name=name, maturity=last) for name in pool.names]
        legs = SwapBook(swaps, pool, file.rates, date=file.date).legs(self.model)
        curve = cache(lambda spread: bootstrap.curve([replace(swaps[0], running=spread)], 0.0))
        return [curve(round(each.spread, 12)) for each in legs]


@contextmanager
def _said_of(source: str) -> Iterator[None]:
    """Put the source in front of the block's messages about correlations."""
    with collecting() as messages:
        yield
    for message in messages:
        report(type(message)(f"{source}: {message}") if "correlation" in str(message) else message)


class PoolFile(Shown):
    """A pool file, read and checked.

    Attributes
    ----------
    swaps, quotes : what the file prices, and its market quotes other than those of single names.
    hazards : each name's hazard curve, if the file has spreads, hazards, or an index or CDS quote.
    horizon : years to the last maturity.
    inputs : the other files that it names.
    """

    def __init__(self, source: str, context: PoolContext, section: ModelSection, terms: PoolSection) -> None:
        self.source, self.pool, self.rates, self.date = source, context.pool, context.rates, context.date
        self.swaps, self.quotes, self.hazards = context.swaps, context.quotes, context.curves
        self.horizon, self.kind = context.horizon, str(terms.model["kind"])
        self.inputs = tuple(named_files(context.folder, terms))
        self._context, self._section, self._terms = context, section, terms

    def _facts(self) -> Mapping[str, Any]:
        counts = {"names": len(self.pool), "swaps": len(self.swaps), "quotes": len(self.quotes)}
        return {"source": self.source, "model": self.kind, **counts}

    def with_terms(self, kind: type[Swap], **terms: Any) -> Swap:
        """A swap of this class with the file's maturity, frequency and conventions, and any further terms."""
        return make_swap(kind, self._terms.defaults, **terms)

    def baskets(
        self, ranks: Sequence[int] | None = None, names: Sequence[str] | None = None, **terms: Any
    ) -> list[Swap]:
        """k-th-to-default swaps with the file's conventions: by default the first five, on the whole pool."""
        ranks = ranks or range(1, min(len(names or self.pool.names), _USUAL_RANKS) + 1)
        return [self.with_terms(KthToDefault, k=rank, names=names or None, **terms) for rank in ranks]

    def price(self, swaps: Swap | Iterable[Swap] | None = None, *, calibrate: bool = False) -> PoolResult:
        """Price the file's swaps, or others. The model is calibrated if asked, or if its parameters are left out."""
        with located(self.source):
            if swaps is None and not self.swaps:
                raise InputError("there is nothing to price; add tranches = [[0, 0.03], ...] or a [[swap]]")
            listed = tuple(as_swaps(self.swaps if swaps is None else swaps))
            horizon = max(self.horizon, *(years_to(swap, self.date) for swap in listed))
            context = replace(self._context, swaps=listed, horizon=horizon)
            with located("model"):
                fit = self._section.calibrate(context) if calibrate or not self._section.is_complete else None
                model = fit.model if fit else self._section.build(context)
            model = context.simulated(model)
            results = price_swaps(listed, self.pool, model, self.rates, date=self.date)
        if calibrate:
            _report_calibration(self._section)
        if getattr(self._section, "loadings", None) is not None and self.kind.endswith("copula"):
            warn(f"{self.source}: loadings add to the names' own hazards, so their CDS spreads are wider than given")
        for message in self._terms.unused(context, (*listed, *self.swaps), fit is not None):
            warn(f"{self.source}: {message}")
        return PoolResult(results, listed, model, fit, self, context.name_quotes * ("hazards" in context.used))


def _report_calibration(section: ModelSection) -> None:
    with suppress(InputError):  # parameters that are given only in part are fitted afresh
        if not section.is_complete:
            warn("--calibrate has no effect, since the file already leaves parameters to be calibrated")


def read_pool(source: str | os.PathLike[str] | Mapping[str, Any]) -> PoolFile:
    """Read a pool: its names, swaps on them, market quotes and a model.

    Parameters
    ----------
    source
        The path of a TOML file, or a mapping with the same keys, which may give a DataFrame as any `file`.

    Returns
    -------
    PoolFile
        Its `price()` calibrates the model if need be, and gives `results`, `model`, `fit`, `loss_distribution()` and
        `correlations()`.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> result = rl.read_pool("examples/pools/basket.toml").price()
    >>> round(1e4 * float(result.results.loc["2nd to default", "spread"]))
    331
    """
    data, name, folder = load_source(source, "pool")
    terms = validate(PoolSection, data, name)
    with located(name):
        section = model_section(terms.model)
        return PoolFile(name, terms.context(folder), section, terms)


def _part(section: type[Model], source: str | Path) -> Model:
    """The keys of a file that `section` knows; the others belong to other commands."""
    return validate(section, {key: v for key, v in load_toml(source).items() if key in section.model_fields}, source)


class _RatesFile(Section):
    date: Date | None = None
    rates: RatesSection


def read_rates(source: str, *, date: datetime.date | None = None) -> tuple[Curve, datetime.date | None]:
    """The curve of a flat rate such as "3%", or of [rates] in a market or pool file; and today's date, if known."""
    if not source.lower().endswith(".toml"):
        if os.path.isfile(source):
            raise InputError(f'--rates: {source} is not TOML; give a file with the line rates = {{ file = "..." }}')
        return validate(_RatesFile, {"rates": {"flat": source}}, "--rates").rates.build(Path(), date), date
    file = _part(_RatesFile, source)
    with located(source):
        return file.rates.build(Path(source).parent, date or file.date), date or file.date


class _MigrationFile(Section):
    ratings: list[str] | None = None
    migration: MigrationSection


def read_migration(source: Path) -> Migration | JointMigration:
    """The [migration] of a market file, or of a file that holds nothing else."""
    file = _part(_MigrationFile, source)
    with located(source):
        return file.migration.build(source.parent, file.ratings)
