"""The kinds of [model] in a pool file. A model whose parameters are left out is calibrated."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, get_args

from lattice.checks import numbers
from lattice.errors import InputError, suggest, warn
from lattice.portfolio.contagion.homogeneous import HomogeneousContagion
from lattice.portfolio.contagion.mean_field import MeanFieldContagion
from lattice.portfolio.contagion.states import fits_exactly
from lattice.portfolio.contagion.unequal import LARGEST_RATE, Contagion, Form
from lattice.portfolio.copulas.gauss import BaseCorrelation, GaussCopula
from lattice.portfolio.distribution import Distribution
from lattice.portfolio.migration.first_change import IndependentRatings
from products.contracts.swaps import CDS, Swap
from products.engines.swaps.premiums import years_to
from products.measures.swaps.calibration import QuoteFit, SwapQuotes
from products.measures.swaps.contagion import calibrate_contagion
from products.measures.swaps.correlation import calibrate_base_correlation, calibrate_gauss
from products.measures.swaps.fits import calibrate_homogeneous, calibrate_mean_field
from ratinglattice.files.pools.context import MigrationKeys, ModelSection, PoolContext
from ratinglattice.files.pools.factors import FactorKeys
from ratinglattice.files.toml import Rate, shown, validate


def _quotes(context: PoolContext) -> tuple[Swap, ...]:
    if not context.quotes:
        raise InputError("there is nothing to calibrate to; give every parameter of the model, or add [quotes]")
    return context.quotes


def _exchangeable_quotes(context: PoolContext) -> tuple[Swap, ...]:
    """Names that are all alike can meet only the average of the single names' quotes."""
    quotes, singles = _quotes(context), context.name_quotes
    if not singles or any(isinstance(quote, CDS) for quote in quotes):
        return quotes
    alike: dict[object, list[Any]] = {}
    for quote in singles:
        alike.setdefault(quote.maturity, []).append(quote)
    whole = [group for group in alike.values() if len(group) == len(context.pool)]
    averages = [
        replace(group[0], name=0, running=sum(quote.running or 0.0 for quote in group) / len(group))
        for group in whole
        if group[0].maturity in {quote.maturity for quote in quotes}
    ]
    if averages:
        context.used.add("hazards")
    return (*quotes, *averages)


class HomogeneousSection(ModelSection):
    """Contagion among equal names.

    Attributes
    ----------
    kind : Chooses this model.
    base : The intensity before any default.
    jumps : What each default adds to it: one rate, or one for each band of partition.
    partition : The number of defaults at which each band ends; in a calibration, by default the quoted detachments.
    form : Whether a jump is added to the intensity, or is the share by which it grows.
    """

    kind: Literal["homogeneous-contagion"]
    base: Rate | None = None
    jumps: Rate | list[Rate] | None = None
    partition: list[int] | None = None
    form: Form = "additive"

    @property
    def is_complete(self) -> bool:
        if (self.base is None) != (self.jumps is None):
            raise InputError("base and jumps go together; give both, or neither to calibrate them")
        return self.base is not None

    def build(self, context: PoolContext) -> Distribution:
        assert self.base is not None and self.jumps is not None
        return HomogeneousContagion(len(context.pool), self.base, self.jumps, partition=self.partition, form=self.form)

    def calibrate(self, context: PoolContext) -> QuoteFit:
        market = _exchangeable_quotes(context), context.pool, context.rates
        return calibrate_homogeneous(*market, partition=self.partition, form=self.form, date=context.date)


class ContagionSection(ModelSection):
    """Contagion among unequal names.

    Attributes
    ----------
    kind : Chooses this model.
    base : The intensities before any default: one, or one a group. By default they are fitted to the names' spreads.
    jumps : What a default in each column's group does to each row's: one number, or a matrix.
    correlations : Of default by maturity, to which the jumps are fitted: one number, or a matrix in the names' order.
    correlation_scale : A multiplier of those, as where they are correlations of CDS spreads.
    form : Whether a jump is added to the intensity, or is the share by which it grows.
    groups : The sizes of groups of equal names, in the names' order; by default one name each.
    """

    kind: Literal["contagion"]
    base: Rate | list[Rate] | None = None
    jumps: Rate | list[list[Rate]] | None = None
    correlations: Rate | list[list[Rate]] | None = None
    correlation_scale: Rate | None = None
    form: Form = "additive"
    groups: list[int] | None = None

    @property
    def is_complete(self) -> bool:
        if self.base is not None and self.jumps is None:
            raise InputError("base is given without jumps; add jumps, or leave both out to calibrate them")
        if self.correlations is not None and self.jumps is not None:
            raise InputError("jumps and correlations both set the contagion; keep one")
        if self.correlations is None and self.correlation_scale is not None:
            raise InputError("correlation_scale multiplies correlations; add those, or remove it")
        return self.base is not None

    def build(self, context: PoolContext) -> Distribution:
        assert self.base is not None and self.jumps is not None
        # Names that share one base and one jump are exchangeable, so a single group gives the same law.
        alike, size = not isinstance(self.base, list) and not isinstance(self.jumps, list), len(context.pool)
        if alike and self.groups:
            warn("groups has no effect, since every group has the same base and jumps")
        return Contagion(self.base, self.jumps, form=self.form, sizes=self.groups or ([size] if alike else [1] * size))

    def calibrate(self, context: PoolContext) -> QuoteFit:
        if not context.name_quotes:
            raise InputError("base is calibrated to each name's CDS spread; give spreads or a names table, or base")
        context.used.add("hazards")
        market = (*context.name_quotes, *context.quotes), context.pool, context.rates
        shape = Contagion(0.0, 0.0, sizes=self.groups or [1] * len(context.pool))
        given: dict[str, Any] = {"jumps": self.jumps, "form": self.form, "sizes": self.groups, "date": context.date}
        if self.correlations is not None:
            size, scale = len(context.pool), 1.0 if self.correlation_scale is None else self.correlation_scale
            given["correlations"] = scale * numbers("correlations", self.correlations, -1.0, 1.0, (size, size))
        if context.simulation is None or fits_exactly(shape.sizes) or self.correlations is not None:
            return calibrate_contagion(*market, **given)
        shape.check_pool(context.pool)
        return self._matched_on_paths(context, shape, SwapQuotes(*market, date=context.date))

    def _matched_on_paths(self, context: PoolContext, shape: Contagion, book: SwapQuotes) -> QuoteFit:
        from products.measures.swaps.simulated_fits import match_names, simulated_fit

        if self.jumps is None:
            raise InputError(
                'past the exact chain only base is calibrated; give jumps, or use kind = "interacting-migrations" with '
                'fit = ["jumps"]'
            )
        # Any start will do that keeps negative jumps from taking an intensity below 0.
        start = context.simulated(Contagion(LARGEST_RATE, self.jumps, form=self.form, sizes=shape.sizes))
        years = max(years_to(quote, context.date) for quote in context.name_quotes)
        matched = match_names(start, context.hazards, min(years, context.horizon), context.rates)
        assert isinstance(matched.model, Contagion)
        return simulated_fit(book, matched, {"base": matched.model.base.tolist(), "jumps": self.jumps})


class MeanFieldSection(ModelSection):
    """Frey and Backhaus's contagion, which acts where defaults exceed their expected share.

    Attributes
    ----------
    kind : Chooses this model.
    base : The intensity until they do.
    strength : How much it then rises.
    convexity : How fast that rise steepens.
    mean_hazard : The hazard rate that gives the expected share; by default the model's own.
    """

    kind: Literal["mean-field"]
    base: Rate | None = None
    strength: float | None = None
    convexity: float | None = None
    mean_hazard: Rate | None = None

    @property
    def is_complete(self) -> bool:
        if (self.base is None) != (self.strength is None) or (self.base is not None and self.convexity is None):
            raise InputError("give base, strength and convexity; or leave out base and strength to calibrate them")
        return self.base is not None

    def build(self, context: PoolContext) -> Distribution:
        assert self.base is not None and self.strength is not None and self.convexity is not None
        parameters = self.base, self.strength, self.convexity
        return MeanFieldContagion(len(context.pool), *parameters, mean_hazard=self.mean_hazard)

    def calibrate(self, context: PoolContext) -> QuoteFit:
        market = _exchangeable_quotes(context), context.pool, context.rates
        return calibrate_mean_field(*market, convexity=self.convexity, mean_hazard=self.mean_hazard, date=context.date)


class GaussSection(ModelSection, FactorKeys):
    """The one-factor Gauss copula on the names' own curves.

    Attributes
    ----------
    kind : Chooses this model.
    correlation : One for all names, or one for each.
    """

    kind: Literal["gauss-copula"]
    correlation: Rate | list[Rate] | None = None

    @property
    def is_complete(self) -> bool:
        return self.correlation is not None

    def build(self, context: PoolContext) -> Distribution:
        assert self.correlation is not None
        return self.stochastic(GaussCopula(context.hazards, self.correlation))

    def calibrate(self, context: PoolContext) -> QuoteFit:
        for key in sorted(self.model_fields_set & FactorKeys.model_fields.keys())[:1]:
            raise InputError(f"a copula with {key} cannot be calibrated; give its correlation, and price it as it is")
        return calibrate_gauss(_quotes(context), context.pool, context.hazards, context.rates, date=context.date)


class BaseCorrelationSection(ModelSection):
    """The market's convention for quoting tranches.

    Attributes
    ----------
    kind : Chooses this model.
    detachments : Of equity tranches, in increasing order.
    correlations : One for each of those.
    """

    kind: Literal["base-correlation"]
    detachments: list[Rate] | None = None
    correlations: list[Rate] | None = None

    @property
    def is_complete(self) -> bool:
        if (self.detachments is None) != (self.correlations is None):
            raise InputError("detachments and correlations go together; give both, or neither to calibrate them")
        return self.correlations is not None

    def build(self, context: PoolContext) -> Distribution:
        assert self.detachments is not None and self.correlations is not None
        return BaseCorrelation(context.hazards, self.detachments, self.correlations)

    def calibrate(self, context: PoolContext) -> QuoteFit:
        market = _quotes(context), context.pool, context.hazards, context.rates
        return calibrate_base_correlation(*market, date=context.date)


class IndependentRatingsSection(ModelSection, MigrationKeys):
    """Names that migrate independently.

    Attributes
    ----------
    kind : Chooses this model.
    """

    kind: Literal["independent-ratings"]

    def build(self, context: PoolContext) -> Distribution:
        return IndependentRatings(self.migrations(context), context.rated)


SECTIONS: tuple[type[ModelSection], ...] = (
    HomogeneousSection,
    ContagionSection,
    MeanFieldSection,
    GaussSection,
    BaseCorrelationSection,
    IndependentRatingsSection,
)


def all_sections() -> tuple[type[ModelSection], ...]:
    """`SECTIONS`, and the kinds that are slower to import."""
    from ratinglattice.files.pools import counterparties, simulated

    return (*SECTIONS, *simulated.SECTIONS, *counterparties.SECTIONS)


def _by_kind(sections: Iterable[type[ModelSection]]) -> dict[str, type[ModelSection]]:
    return {kind: each for each in sections for kind in get_args(each.model_fields["kind"].annotation)}


def model_section(table: Mapping[str, Any]) -> ModelSection:
    """The checked [model] table, of the class that its `kind` selects."""
    kind, kinds = table.get("kind"), _by_kind(SECTIONS)
    if not isinstance(kind, str) or kind not in kinds:
        kinds = _by_kind(all_sections())
    if kind is None:
        raise InputError(f"model: 'kind' is missing; use one of {', '.join(kinds)}")
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"model.kind is {shown(kind)}; {suggest(str(kind), kinds)}")
    return validate(kinds[kind], table, "model")
