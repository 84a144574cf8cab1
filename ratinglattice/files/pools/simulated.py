"""The kinds of [model] in a pool file whose parameters are fitted by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from lattice.checks import numbers
from lattice.errors import InputError, collecting, suggest, warn
from lattice.portfolio.copulas.conditional import ConditionallyIndependent
from lattice.portfolio.copulas.gumbel import MOST_THETA, GumbelCopula
from lattice.portfolio.copulas.joint_survival import MOST_EXACT_NAMES, JointSurvival
from lattice.portfolio.distribution import Distribution
from lattice.portfolio.jump_diffusion import FactorSet
from lattice.portfolio.margins import Survival
from lattice.portfolio.migration.dependent import MOST_STATES, DependentMigrations
from lattice.portfolio.migration.interacting import InteractingMigrations
from lattice.portfolio.sampling import Sampled
from lattice.portfolio.simulation.estimates import Simulation
from products.contracts.swaps import IndexSwap, Swap
from products.engines.swaps.valuation import SwapBook
from products.measures.swaps.calibration import QuoteFit, SwapQuotes
from products.measures.swaps.simulated_fits import best_fit, match_names, simulated_fit
from ratinglattice.files.pools.context import MigrationKeys, ModelSection, PoolContext
from ratinglattice.files.pools.factors import FactorKeys
from ratinglattice.files.toml import Rate

_ROUGH_PATHS = 20_000
# For each key that can be fitted: where the search starts if the file gives no value, and its bounds.
_Search = dict[str, tuple[float, float, float]]
_FACTOR_SEARCH: _Search = {
    "factor_start": (1.0, 1e-3, 100.0),
    "factor_level": (1.0, 1e-3, 100.0),
    "factor_reversion": (0.5, 1e-3, 5.0),
    "factor_volatility": (0.5, 1e-3, 10.0),
    "factor_jump_rate": (0.03, 1e-4, 5.0),
    "factor_jump_size": (10.0, 1e-2, 1e4),
}


class _Fittable(ModelSection):
    """A model of which the keys listed in `fit` are calibrated, starting from their values where those are given.

    It is simulated where it must be, or where `paths`, `seed` or `tail` is given. Those serve for calibration too,
    whereas [simulation] then prices the result on other paths.

    Attributes
    ----------
    fit : The keys to calibrate to [quotes]. Each starts from its value in the file, or from a typical one.
    paths : Of the simulation, for calibration and pricing. [simulation] overrides it for pricing alone.
    seed : Of its random numbers.
    tail : The number of defaults at which its importance sampling aims.
    """

    fit: tuple[str, ...] = ()
    paths: int | None = None
    seed: int | None = None
    tail: int | None = None

    search: ClassVar[_Search]
    usually_fitted: ClassVar[tuple[str, ...]]

    def _model(self, context: PoolContext) -> Distribution | Sampled:
        raise NotImplementedError

    def build(self, context: PoolContext) -> Distribution:
        model, pool = self._model(context), context.pool
        settings = {key: value for key in ("paths", "seed", "tail") if (value := getattr(self, key)) is not None}
        for key in sorted(settings.keys() & (context.simulation or {}).keys()) if self.is_complete else ():
            warn(f"{key} in [simulation] prices the swaps, in place of that in [model]")
        if isinstance(model, Simulation):
            return replace(model, **settings)
        unequal = np.ptp(pool.recovery) > 0 or any(hasattr(getattr(s, "payment", 0), "items") for s in context.swaps)
        beyond = isinstance(model, JointSurvival) and (len(pool) > MOST_EXACT_NAMES or unequal)
        beyond |= isinstance(model, ConditionallyIndependent) and model.factors.moves_rates
        if isinstance(model, Distribution) and not (settings or beyond):
            return model
        return Simulation(model, **settings)

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        for key in self.fit:
            if key not in self.search:
                raise InputError(f"fit lists '{key}', which cannot be fitted; {suggest(key, self.search)}")
        return self

    @property
    def is_complete(self) -> bool:
        return not self.fit

    def calibrate(self, context: PoolContext) -> QuoteFit:
        book = _book(context, context.quotes)
        found = self._search(context, book, self._start(self.fit or self.usually_fitted))
        return simulated_fit(book, self.model_copy(update=found).build(context), found)

    def _start(self, keys: Sequence[str]) -> dict[str, Any]:
        start = {}
        for key in keys:
            given, (usual, low, high) = np.asarray(getattr(self, key) or 0.0), self.search[key]
            start[key] = np.clip(np.where(given > 0, given, usual), low, high).tolist()
        return start

    def _search(self, context: PoolContext, book: SwapQuotes, start: dict[str, Any]) -> dict[str, Any]:
        bounds = {key: self.search[key][1:] for key in start}
        return best_fit(lambda **trial: self.model_copy(update=trial).build(context), start, book, bounds)


class MigrationsSection(_Fittable, FactorKeys, MigrationKeys):
    """Bielecki, Vidozzi and Vidozzi's model. Without a migration, names are only alive or in default.

    Attributes
    ----------
    kind : Chooses this model.
    scales : Multipliers of the default intensities, one or one a name; by default matched to the names' spreads.
    contagion : By how much each grade lost by any name raises the logarithm of every adverse intensity.
    jumps : What each default adds to the multiplier of default intensities: one, or one for each band of partition.
    partition : The number of defaults at which each band ends.
    alpha : The share of each intensity that comes as moves in common with other names.
    """

    kind: Literal["interacting-migrations"]
    scales: Rate | list[Rate] | None = None
    contagion: Rate = 0.0
    jumps: Rate | list[Rate] | None = None
    partition: list[int] | None = None
    alpha: Rate = 0.0

    search: ClassVar[_Search] = {
        "scales": (1.0, 1e-6, 1e3),
        "contagion": (0.003, 1e-6, 1.0),
        "alpha": (0.2, 1e-4, 1.0),
        "jumps": (0.3, 1e-4, 1e4),
        **_FACTOR_SEARCH,
    }
    usually_fitted = ("jumps", "factor_jump_rate", "factor_jump_size")

    def build(self, context: PoolContext) -> Distribution:
        simulation = super().build(context)
        if self.scales is not None or context.curves is None:
            return simulation
        assert isinstance(simulation, Simulation)
        return match_names(simulation, context.hazards, context.horizon, context.rates)

    def calibrate(self, context: PoolContext) -> QuoteFit:
        """Scales move together during a search. If they follow the names' spreads, those are matched around it."""
        keys, book = self.fit or self.usually_fitted, _book(context, context.quotes)
        matching = self.scales is None and context.curves is not None
        found = self._start([key for key in keys if key != "scales"])
        if "jumps" in found and self.partition and np.ndim(found["jumps"]) == 0:
            found["jumps"] = [found["jumps"]] * len(self.partition)
        if not (matching or "scales" in keys):
            found = self._search(context, book, found)
            return simulated_fit(book, self.model_copy(update=found).build(context), found)
        held = _with_index(context) if matching else book
        # The first search only has to come near, so it takes fewer paths.
        rough = self.model_copy(update={"paths": min(self.paths or _ROUGH_PATHS, _ROUGH_PATHS)})
        for section in (rough, self) if matching else (self,):
            with collecting():
                shape = section.model_copy(update=found)._scales(context)
            found, scales = section._search_with_level(context, held, found, shape)
        scales = self.model_copy(update=found)._scales(context) if matching else scales
        found["scales"] = scales.tolist() if np.ptp(scales) else float(scales[0])
        return simulated_fit(book, self.model_copy(update=found).build(context), found)

    def _search_with_level(
        self, context: PoolContext, book: SwapQuotes, start: dict[str, Any], shape: np.ndarray
    ) -> tuple[dict[str, Any], np.ndarray]:
        def trial(scales: float, **others: Any) -> Distribution:
            return self.model_copy(update={**others, "scales": scales * shape}).build(context)

        bounds = {key: self.search[key][1:] for key in (*start, "scales")}
        found = best_fit(trial, {**start, "scales": 1.0}, book, bounds)
        return found, found.pop("scales") * shape

    def _scales(self, context: PoolContext) -> np.ndarray:
        simulation = self.build(context)
        assert isinstance(simulation, Simulation) and isinstance(simulation.model, InteractingMigrations)
        return np.asarray(simulation.model.scales)

    def _model(self, context: PoolContext) -> InteractingMigrations:
        size = len(context.pool)
        scales = numbers("scales", 1.0 if self.scales is None else self.scales, 0.0, shape=(size,))
        jumps = np.zeros(len(self.partition or [0])) if self.jumps is None else self.jumps
        if self.partition and self.jumps is None and "jumps" not in self.fit:
            warn("partition has no effect without jumps")
        rest: dict[str, Any] = {key: getattr(self, key) for key in ("contagion", "partition", "loadings", "alpha")}
        rest |= {"jumps": jumps, "factor": self.factor(self.fit)}
        if self.migration is not None or self.later:
            return InteractingMigrations(self.migrations(context), context.rated, scales=scales, **rest)
        if self.scales is None and context.curves is None:
            raise InputError("without a migration, give the names' spreads, or their default intensities as scales")
        return InteractingMigrations.two_state(scales, **rest)


class MarkovCopulaSection(_Fittable, MigrationKeys):
    """Names that each keep the law of the migration, and tend to move together. A large pool is simulated.

    Attributes
    ----------
    kind : Chooses this model.
    alpha : From 0, which is independence, to 1.
    """

    kind: Literal["markov-copula"]
    alpha: Rate | None = None

    search: ClassVar[_Search] = {"alpha": (0.2, 1e-4, 1.0)}
    usually_fitted = ("alpha",)

    @property
    def is_complete(self) -> bool:
        return self.alpha is not None and not self.fit

    def _model(self, context: PoolContext) -> DependentMigrations | InteractingMigrations:
        model = InteractingMigrations(self.migrations(context), context.rated, alpha=self.alpha or 0.0)
        if len(model.today.states) ** model.size > MOST_STATES:
            return model
        return DependentMigrations.markov_copula(model.migration, model.ratings, model.alpha)


class ConditionalSection(_Fittable, FactorKeys):
    """Names that default independently, given the path of a factor.

    Attributes
    ----------
    kind : Chooses this model.
    idiosyncratic : The part of each name's intensity that is its own: one rate, or one a name.
    """

    kind: Literal["conditionally-independent"]
    idiosyncratic: Rate | list[Rate] = 0.0

    search: ClassVar[_Search] = {"loadings": (3e-3, 1e-7, 10.0), "idiosyncratic": (3e-3, 1e-7, 10.0), **_FACTOR_SEARCH}
    usually_fitted = ("loadings", "factor_jump_rate", "factor_jump_size")

    def _model(self, context: PoolContext) -> ConditionallyIndependent:
        if self.loadings is None:
            raise InputError("'loadings' is missing; add it")
        factor, size = self.factor(self.fit), len(context.pool)
        own = numbers("idiosyncratic", self.idiosyncratic, 0.0, shape=(size,))
        return ConditionallyIndependent(FactorSet.of(factor).loadings(self.loadings, size), factor, hazards=own)


class GumbelSection(_Fittable, FactorKeys):
    """The Gumbel copula on the names' own curves.

    Attributes
    ----------
    kind : Chooses this model.
    theta : From 1, which is independence, to 20.
    """

    kind: Literal["gumbel-copula"]
    theta: float | None = None

    search: ClassVar[_Search] = {"theta": (1.2, 1.0, MOST_THETA)}
    usually_fitted = ("theta",)

    @property
    def is_complete(self) -> bool:
        return self.theta is not None and not self.fit

    def _model(self, context: PoolContext) -> Distribution:
        if self.theta is None:
            raise InputError("theta is missing; give it, or quotes to fit it to")
        return self.stochastic(GumbelCopula(context.hazards, self.theta))


def _book(context: PoolContext, quotes: Sequence[Swap]) -> SwapQuotes:
    if not quotes:
        raise InputError("there are no tranche, basket or index quotes to fit to; add some, or give every parameter")
    return SwapQuotes(quotes, context.pool, context.rates, date=context.date)


def _with_index(context: PoolContext) -> SwapQuotes:
    """The quotes, and the index at the spread that the names imply: it holds their level during a search."""
    index = IndexSwap(maturity=context.horizon, schedule="equal")
    spread = SwapBook([index], context.pool, context.rates).legs(Survival(context.hazards))[0].spread
    return _book(context, [*context.quotes, replace(index, running=spread)])


SECTIONS = (MigrationsSection, MarkovCopulaSection, ConditionalSection, GumbelSection)
