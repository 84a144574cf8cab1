"""Derivatives of a price by bumping its market. Each bumped market is fitted once, and then serves every bond."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lattice.arrays import Floats
from lattice.curves.volatility import Volatility
from lattice.errors import InputError, ModelWarning, collecting, progress, warn
from lattice.hjm.model import CalibratedModel, Refit
from lattice.market import Market
from products.engines.base import Engine, Source, market_of
from products.engines.recombining.adjoint.engine import LinearisedLattice
from products.measures.pricing import Pricing
from products.measures.risk import bumps
from products.measures.risk.bumps import BP

Bump = Callable[[Market, float], Market]
Valuer = Callable[[Source], Floats]

POINT = 0.01
# For the convexity of a bond with options. A price ripples as its exercise boundary crosses the nodes, about once in
# this distance, so a second difference over it cancels the ripple that a narrower one would magnify.
WIDE = 50 * BP
HEADLINE = ("rate_dv01", "spread_dv01", "duration", "convexity", "rate_vega", "spread_vega")
FIGURES = (*HEADLINE, "correlation", "copula")

_SMALL = 2 * BP  # a bump that a few steps of the fit follow
_CENTRAL = {1: 0.5, -1: -0.5}
# For a parameter at an end of its range, and of second order too. It leaves out the end itself, since an engine drops
# a factor that has no volatility, and the change of grid would pass for a sensitivity.
_FORWARD = {1: -2.5, 2: 4.0, 3: -1.5}
_BACKWARD = {-steps: -weight for steps, weight in _FORWARD.items()}


def check_exact(engine: Engine) -> None:
    """Refuse a simulation, naming the engine that values the same model exactly."""
    if engine.abilities.simulated:
        raise InputError(
            f"the {engine.name} engine's sampling error would swamp a difference of prices; use --engine "
            f"{engine.abilities.exact}, which values the same model exactly"
        )


def check_bump(bump: float) -> None:
    if not (isinstance(bump, float | int) and 0.01 * BP <= bump <= 25 * BP):
        raise InputError(
            f"the bump is {bump!r:.40}; give from 0.01 bp to 25 bp. A bare number is a fraction, so 1 bp is 0.0001"
        )


def moved(source: Source, market: Market) -> Source:
    """A source of the same kind for a nearby market."""
    return source.recalibrated(market) if isinstance(source, CalibratedModel) else market


def for_bumps(source: Source, bump: float, refit: Refit = "closely") -> Source:
    """The source, made to answer small bumps with a few steps on the calibration's own Jacobian."""
    if isinstance(source, CalibratedModel) and source.refit == "in full" and bump <= _SMALL:
        return replace(source, refit=refit)
    return source


def revalued(pricing: Pricing, source: Source) -> Floats:
    """Dirty prices on another source, without repeating what the first price has already reported."""
    with collecting():
        return replace(pricing, source=source).value().values


@dataclass(frozen=True, eq=False)
class Difference:
    """A finite difference: bumped sources, their weights, and what their fits reported that the base's did not."""

    sources: tuple[Source, ...]
    weights: Floats
    messages: tuple[str, ...]

    @classmethod
    def central(cls, source: Source, bump: Bump, step: float, unit: float) -> Difference:
        """The derivative times `unit`; one-sided where `bump` refuses to go one way."""
        refusals = []
        for stencil in (_CENTRAL, _FORWARD, _BACKWARD):
            try:
                return cls.of(source, bump, {steps * step: weight * unit / step for steps, weight in stencil.items()})
            except InputError as error:
                refusals.append(error)
        raise refusals[0]

    @classmethod
    def of(cls, source: Source, bump: Bump, weights: Mapping[float, float]) -> Difference:
        """With a weight for each amount of the bump."""
        with collecting():
            markets = [bump(market_of(source), amount) for amount in weights]
            sources = tuple(moved(source, market) for market in markets)
        known = {_wording(message) for message in getattr(source, "messages", ())}
        new = {_wording(message): str(message) for fit in sources for message in getattr(fit, "messages", ())}
        messages = tuple(text for wording, text in new.items() if wording not in known)
        return cls(sources, np.array(list(weights.values())), messages)

    def values(self, value: Valuer) -> Floats:
        """(sources, n) dirty prices, from a function that gives n of them on one source."""
        for message in self.messages:
            warn(f"on a bumped market, {message}")
        return np.array([value(source) for source in self.sources])

    def applied(self, values: Floats) -> Floats:
        # The weights sum to 0, so a price that does not move gives exactly 0.
        return self.weights @ (values - values[0]) + 0.0


def _wording(message: ModelWarning) -> str:
    return re.sub(r"[\d.]+", "", str(message))


class Sensitivities:
    """The bumped sources of one market or calibrated model, each made on first use. It can be pickled.

    Build it on `pricing.source`, and use it for any number of bonds prepared on that source. `bump` is the step in
    rates and spreads; the steps in the other parameters keep in proportion.
    """

    def __init__(self, source: Source, *, bump: float = BP) -> None:
        check_bump(bump)
        self.source, self.market, self.bump = for_bumps(source, bump), market_of(source), bump
        self._differences: dict[tuple[str, bool], Difference | str] = {}

    def linearised(self, engine: Engine) -> Engine:
        """An engine for one issuer, to be used first on the market as it is, and then on these bumps."""
        if self.bump > _SMALL or not getattr(engine, "adjoint", False):
            return engine
        far = tuple(market_of(source).rates for source in self._of_rates("wide", engine).sources)
        return LinearisedLattice.of(engine, far)  # type: ignore[arg-type]

    def fit(self, engine: Engine) -> Sensitivities:
        """Make the headline's bumped sources now, so that copies sent to other processes need not."""
        check_exact(engine)
        for name in ("rate_dv01", "wide", "spread_dv01", "rate_vega", "spread_vega"):
            self._difference(name, engine)
        return self

    def figures(
        self, pricing: Pricing, dirty: Floats, names: Iterable[str] = FIGURES
    ) -> tuple[dict[str, Floats], dict[str, str]]:
        """Each figure for every starting state, and the reason for any that has no meaning."""
        return self.of_prices(partial(revalued, pricing), pricing.engine, dirty, names, bool(pricing.claim.exercises))

    def of_prices(
        self, value: Valuer, engine: Engine, dirty: Floats, names: Iterable[str], options: bool
    ) -> tuple[dict[str, Floats], dict[str, str]]:
        """`figures` for any n prices at once, such as a book's, of bonds with `options` or without."""
        check_exact(engine)
        narrow = self._of_rates("rate_dv01", engine)
        values = narrow.values(value)
        dv01, curvature = narrow.applied(values), (values[0] + values[1] - 2 * dirty) / self.bump**2
        if options:
            curvature = (self._of_rates("wide", engine).values(value).sum(axis=0) - 2 * dirty) / WIDE**2
        found, missing = {"rate_dv01": dv01, "duration": dv01 / BP / dirty, "convexity": curvature / dirty}, {}
        for name in names:
            if name in found:
                continue
            progress(f"bumping the market for {name}")
            difference = self._difference(name, engine)
            if isinstance(difference, str):
                missing[name] = difference
                continue
            try:
                found[name] = difference.applied(difference.values(value))
            except InputError as error:  # such as a tree that a second factor makes too large
                missing[name] = f"on the bumped market, {error}"
        return found, missing

    def _of_rates(self, name: str, engine: Engine) -> Difference:
        found = self._difference(name, engine)
        assert isinstance(found, Difference)  # every market's rates can move
        return found

    def _difference(self, name: str, engine: Engine) -> Difference | str:
        key = name, not engine.abilities.curves
        if key not in self._differences:
            try:
                self._differences[key] = Difference.central(self.source, *self._definition(*key))
            except InputError as error:
                self._differences[key] = str(error)
        return self._differences[key]

    def _definition(self, name: str, without_curves: bool) -> tuple[Bump, float, float]:
        """A figure's bump, its step and its unit. A DV01 is the gain on a fall."""
        if without_curves and name in ("rate_vega", "spread_vega", "correlation"):
            raise InputError("the markov engine has no volatility of rates or spreads")
        spread_unit = POINT if isinstance(self.market.volatility, Volatility) else BP
        size = self.bump / BP
        definitions: dict[str, tuple[Bump, float, float]] = {
            "rate_dv01": (bumps.shift_rates, self.bump, -BP),
            "wide": (bumps.shift_rates, WIDE, -BP),
            "spread_dv01": (spread_bump(without_curves), self.bump, -BP),
            "rate_vega": (partial(_shift_volatility, "rates"), self.bump, BP),
            "spread_vega": (partial(_shift_volatility, "spreads"), size * spread_unit, spread_unit),
            "correlation": (bumps.shift_correlation, min(5 * size * POINT, 0.25), POINT),  # its effect is small
            "copula": (bumps.shift_copula, size * POINT, POINT),
        }
        return definitions[name]


def spread_bump(without_curves: bool) -> Callable[..., Market]:
    """The markov engine ignores spread curves, even where the market has them."""
    return bumps.shift_defaults if without_curves else bumps.shift_spreads


def _shift_volatility(key: str, market: Market, amount: float) -> Market:
    shifted = bumps.shift_volatility(market, **{key: amount})
    if isinstance(shifted.volatility, Volatility) and np.max(getattr(shifted.volatility, key)) < 1e-12:
        raise InputError(f"the bump takes volatility.{key} to 0")
    return shifted
