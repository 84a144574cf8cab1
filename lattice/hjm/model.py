"""A market calibrated to the recombining model: an immutable object that prices any number of bonds."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, ModelWarning, collecting, progress, report, warn
from lattice.evidence.multipliers import NEUTRAL, Multipliers
from lattice.evidence.settings import Issuer
from lattice.hjm.anchored import BP, KNOTS, MATURITIES, Freedom
from lattice.hjm.calibration import (
    Fit,
    anchored_problem,
    checked_dynamics,
    fit_anchored,
    fit_levels,
    market_spreads,
    model_spreads,
    premium_bounds,
    stepped_fit,
)
from lattice.hjm.dynamics import Dynamics
from lattice.hjm.factor_lattice import FactorLattice
from lattice.hjm.forward_measure import ForwardGrid, spread_integral
from lattice.hjm.recombining import RecombiningLattice
from lattice.hjm.spread_process import SpreadProcess
from lattice.issuer import discount_spread, issuer_multipliers, losses, market_multipliers
from lattice.market import Market
from lattice.memo import Memo
from lattice.ratings.states import find_state

POOR_FIT = 25.0  # bp rms over ten years
CLOSED_GAP = 0.02  # of a rating's spread, if that is also under 1 bp
_NOT_FITTED = {"rates", "projection", "issuer_spread", "issuer", "issuer_downgrades", "date", "source"}
_ENDS = [0.0, *MATURITIES.tolist()]
_SLIGHT = 5 * BP  # a negative spread that is within the error of its estimate
_MOST_ISSUERS = 2_000  # whose models are kept
_STEPPED = {"closely": 0.003, "roughly": 0.1}  # tolerances, which take about three steps and two

Refit = Literal["in full", "closely", "roughly", "never"]


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedModel(Shown):
    """The result of `calibrate`.

    It holds the first stage, which is common to all issuers. The second, a shift that matches one issuer's curve
    exactly, is made for each price from the issuer's rating or own curve.

    Attributes
    ----------
    adjustment : how the migration was made risk-neutral.
    refit : how `recalibrated` answers a change of the rating curves: "in full"; for a small bump, "closely" or
        "roughly" by a few steps of the fit; or "never", for cash flows that the first stage does not move.
    held : a market whose premia and evidence `recalibrated` keeps, so that migration stays as it is.
    own : what the evidence about `market.issuer` adds to the migration that all issuers share.
    lone : whether it serves one starting state, so that passes from the others would be wasted.
    """

    market: Market
    adjustment: str
    fit: Fit = field(repr=False)
    messages: tuple[ModelWarning, ...] = field(default=(), repr=False)
    memo: Memo = field(default_factory=Memo, repr=False)
    refit: Refit = field(default="in full", repr=False)
    held: Market | None = field(default=None, repr=False)
    own: Multipliers = field(default=NEUTRAL, repr=False)
    lone: bool = field(default=False, repr=False)

    def _facts(self) -> Mapping[str, Any]:
        labels = self.market.scale.labels
        ratings = f"{len(labels)}, {labels[0]} to {labels[-1]}"
        return {
            "date": self.market.date,
            "ratings": ratings,
            "adjustment": self.adjustment,
            "rms": f"{self.rough_rms:.0f} bp",
        }

    @cached_property
    def process(self) -> SpreadProcess:
        """Short spreads and migration, as engines take them."""
        shared = self.fit.process
        return shared if self.own.neutral else replace(shared, multipliers=shared.multipliers * self.own)

    @property
    def anchored(self) -> bool:
        """Whether the adjustment is the default one, which takes evidence from spreads."""
        return self.adjustment == "anchored"

    @cached_property
    def _misfit(self) -> Floats:
        return (model_spreads(self.fit.process) - market_spreads(self.market)) * losses(self.market) / BP

    @property
    def rms(self) -> float:
        """The first stage's root mean square residual over all ratings and maturities up to ten years, in bp."""
        return float(np.sqrt(np.mean(self._misfit[MATURITIES <= 10] ** 2)))

    @property
    def rough_rms(self) -> float:
        """`rms` on the fit's own time steps, which costs nothing."""
        misfit = (self._fitted_spreads - market_spreads(self.market)) * losses(self.market) / BP
        return float(np.sqrt(np.mean(misfit[MATURITIES <= 10] ** 2)))

    @property
    def _fitted_spreads(self) -> Floats:
        if self.fit.spreads is not None:
            return self.fit.spreads
        return market_spreads(self.market) + self._misfit * BP / losses(self.market)

    @property
    def residuals(self) -> pd.DataFrame:
        """First-stage zero spreads less the market's, in bp, by rating and maturity."""
        return self._by_rating(self._misfit.T, MATURITIES, "maturity")

    @property
    def levels(self) -> pd.DataFrame:
        """Mean short inter-rating spreads, by rating and time; linear between these times."""
        return self._by_rating(self.process.levels.T, KNOTS, "time")

    @property
    def premia(self) -> pd.DataFrame:
        """Each rating's `premium`, which multiplies its row of the generator, and the `bound` it rests on, if any."""
        premia, (lower, upper) = self.fit.premia, self.fit.bounds
        bound = np.select([lower == upper, premia <= lower, premia >= upper], ["", "lower", "upper"], "")
        return self._by_rating(premia[:, None], ["premium"]).assign(bound=bound)

    @property
    def multipliers(self) -> pd.DataFrame:
        """Risk-neutral over historical intensities of downgrades and upgrades, by rating and from each time on."""
        found, ones = self.process.multipliers, np.ones(len(self.market.scale))
        values = found.values.mean(axis=2) * ones * self.fit.premia
        parts = {name: self._by_rating(values[:, at].T, found.edges, "from") for at, name in enumerate(("down", "up"))}
        return pd.concat(parts, names=["direction"])

    def default_curves(self, maturities: ArrayLike = (1, 2, 3, 5, 7, 10, 20, 30)) -> pd.DataFrame:
        """Risk-neutral cumulative default probabilities by rating, at increasing whole quarters of a year.

        By (2.7) the default rate is the short spread, with each rating's own shift, over the loss given default.
        """
        times = np.atleast_1d(np.asarray(maturities, dtype=float))
        if not (len(times) and times[-1] <= 100 and (np.diff(times, prepend=0) > 0).all()) or (times % 0.25).any():
            raise InputError(f"maturities are {times.tolist()}; give increasing whole quarters up to 100 years")
        if self.market.recovery is None:
            raise InputError("default probabilities need a recovery rate; add recovery = 0.4, say, to the market")
        loss, process = 1 - self.market.recoveries(by_rating=True), self.fit.process
        scale = losses(self.market) / loss  # from a spread of the process to a default intensity
        shift = np.stack([curve.zero_rate(times) for curve in self.market.spreads or ()], axis=1) / losses(self.market)
        shift -= model_spreads(process, times)
        levels = np.diff(process.levels.cumsum(axis=1) * scale, axis=1, prepend=0.0)
        hazard = replace(process, levels=levels, dynamics=replace(process.dynamics, rho=0.0))
        defaulted = -np.expm1(-(model_spreads(hazard, times) + shift * scale) * times[:, None]).T
        falling = (np.diff(defaulted, prepend=0.0) < 0).any(axis=1)
        if falling.any():
            warn(
                f"the default curves of {', '.join(np.array(self.market.scale.labels)[falling])} fall with maturity, "
                "because their spread curves imply negative forward spreads; check those curves"
            )
        return self._by_rating(defaulted, times, "maturity")

    def _by_rating(self, values: Floats, columns: ArrayLike, name: str | None = None) -> pd.DataFrame:
        index = pd.Index(self.market.scale.labels, name="rating")
        return pd.DataFrame(values, index, pd.Index(columns, name=name), copy=True)

    @cached_property
    def _issuer_spreads(self) -> dict[int, Curve]:
        return {}

    def issuer_spread(self, state: int) -> Curve:
        """The spread curve that the second stage matches for an issuer in a state of the chain.

        Under recovery of face it is the curve of default intensities.
        """
        if state not in self._issuer_spreads:
            self._issuer_spreads[state] = discount_spread(self.market, state)
        return self._issuer_spreads[state]

    def shift_integral(self, state: int, times: Floats) -> Floats:
        """The integral up to each time of the second stage's shift, which is added to every state's short spread."""
        from scipy.interpolate import CubicSpline

        grid = ForwardGrid(8, math.ceil(np.max(times)))
        first_stage = self.memo.get(("integral", grid, state), lambda: spread_integral(self.process, grid, state))
        return self.issuer_spread(state).integral(times) - CubicSpline(grid.times, first_stage)(times)

    def lattice(
        self, horizon: float, rating: str | Mapping[str, str], *, steps_per_year: int = 4
    ) -> RecombiningLattice:
        """The lattice on equal steps, for an issuer of that rating, to read curves from its nodes."""
        if not (0 < horizon <= 100 and 1 <= steps_per_year <= 365):
            raise InputError(
                f"a lattice of {horizon:g} years at {steps_per_year:g} steps a year is outside the limits; "
                "give up to 100 years and 1 to 365 steps"
            )
        times = np.linspace(0.0, horizon, math.ceil(horizon * steps_per_year - 1e-9) + 1)
        factors = FactorLattice(self.process.dynamics, times, np.diff(times))
        state = find_state(self.market.chain, rating)
        return self.for_issuer(Issuer(state)).lattice_on(factors, state)

    def lattice_on(self, factors: FactorLattice, state: int) -> RecombiningLattice:
        return RecombiningLattice(self.process, factors, self.market.rates, self.issuer_spread(state), state)

    def repeat_messages(self) -> None:
        """Report again what the calibration reported, since it bears on every price."""
        for message in self.messages:
            report(message)

    @cached_property
    def _issuers(self) -> dict[Issuer, CalibratedModel]:
        return {}

    def for_issuer(self, issuer: Issuer) -> CalibratedModel:
        """The model of one issuer, whose migration follows the evidence about it. Nothing is fitted again."""
        if issuer.plain and self.market.issuer_spread is None and self.market.issuer is None:
            return self
        if len(self._issuers) > _MOST_ISSUERS:
            self._issuers.clear()
        if (found := self._issuers.get(issuer)) is None:
            found = self._issuers[issuer] = self.recalibrated(replace(self.market, issuer=issuer))
        return found

    def recalibrated(self, market: Market) -> CalibratedModel:
        """The model of a nearby market, such as a bumped one, starting from this fit.

        The first stage does not depend on the default-free curve or the issuer's own, so those cost nothing.
        """
        changed = {
            part.name for part in fields(market) if getattr(market, part.name) is not getattr(self.market, part.name)
        }
        if changed <= _NOT_FITTED or self.refit == "never":
            return _with_evidence(replace(self, market=market))
        return _calibrated(market, self if market.scale == self.market.scale else None, self.adjustment == "fitted")

    @cached_property
    def _negative_spreads(self) -> dict[tuple[int, float], tuple[list[str], float]]:
        return {}

    def negative_spreads(self, state: int, maturity: float) -> tuple[list[str], float]:
        """The ratings whose mean short spread the second stage's shift makes negative, and the lowest such spread."""
        key = state, fitted_maturity(maturity)
        if key not in self._negative_spreads:
            market, ends = self.market, np.array([end for end in _ENDS if end <= key[1]])
            first_stage = np.append(0.0, self._fitted_spreads @ market.chain.curve_weights[state] * MATURITIES)
            shift = np.diff(self.issuer_spread(state).integral(ends) - first_stage[: len(ends)]) / np.diff(ends)
            spreads = self.fit.process.mean_spreads((ends[:-1] + ends[1:]) / 2).cumsum(axis=1) + shift[:, None]
            lowest = spreads.min(axis=0) * losses(market)
            ratings = [label for label, low in zip(market.scale.labels, lowest, strict=True) if low < -_SLIGHT]
            self._negative_spreads[key] = ratings, float(lowest.min())
        return self._negative_spreads[key]


def fitted_maturity(maturity: float) -> float:
    """The first of the fit's maturities that about reaches this one, or else the last."""
    return _ENDS[bisect_left(_ENDS, maturity - 0.05, 1, len(_ENDS) - 1)]


def calibrate(market: Market) -> CalibratedModel:
    """Fit the recombining model to a market's rating curves.

    Parameters
    ----------
    market : Market
        With spread curves and parametric volatilities.

    Returns
    -------
    CalibratedModel
        Pass it in place of the market to price any number of bonds on one fit. It can be pickled.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> model = rl.calibrate(rl.read_market("examples/markets/letter.toml"))
    >>> model.adjustment, model.rms < 20
    ('anchored', True)
    """
    return _calibrated(market, None, False)


def _calibrated(market: Market, start: CalibratedModel | None, was_fitted: bool) -> CalibratedModel:
    """`was_fitted` keeps a stored model on the method that "auto" meant when it was made."""
    dynamics = checked_dynamics(market)
    progress("calibrating")
    with collecting(forward=True) as messages:
        adjustment, bounds = premium_bounds(market, "fitted" if was_fitted else "anchored")
        fit = _fitted(market, dynamics, adjustment, bounds, start)
        model = CalibratedModel(market, adjustment, fit)
        if len(market.chain) > 1 and (start is None or start.refit == "in full"):
            _warn_of_fit(model)
    kept: dict[str, Any] = {} if start is None else {"refit": start.refit, "held": start.held, "lone": start.lone}
    object.__setattr__(model, "messages", tuple(messages))
    return _with_evidence(replace(model, **kept) if kept else model)


def _fitted(market: Market, dynamics: Dynamics, adjustment: str, bounds: Floats, start: CalibratedModel | None) -> Fit:
    before, held = (None, False) if start is None else (start.fit, start.held is not None)
    if before is not None and held:
        multipliers, bounds = before.process.multipliers, np.array([before.premia] * 2)
    else:
        multipliers = market_multipliers(market, anchored=adjustment == "anchored")
    if adjustment != "anchored" or len(market.scale) == 1:
        return fit_levels(market, dynamics, bounds, multipliers, before)
    bumped = start is not None and start.refit in _STEPPED
    problem = anchored_problem(market, dynamics, multipliers, before.process.dynamics if before and bumped else None)
    if before is not None and held:
        none = np.zeros((2, len(market.scale)))
        problem, before = replace(problem, freedom=Freedom.of(none > 0, none, none)), replace(before, moves=none[0, :0])
    if start and before and bumped and market.migration is start.market.migration:
        return stepped_fit(market, problem, before, start.memo, _STEPPED[start.refit])
    return fit_anchored(market, problem, before)


def _with_evidence(model: CalibratedModel) -> CalibratedModel:
    """The model with its `own` multipliers, and with tables that only equal multipliers share."""
    market = model.market
    if market.issuer is None and model.own.neutral:
        return model
    with collecting() as messages:
        read = market if model.held is None else replace(model.held, issuer=market.issuer)
        own = issuer_multipliers(read, model.fit.process.migration, anchored=model.anchored)
    memo = model.memo.scope(None if own.neutral else (own.edges.tobytes(), own.values.tobytes()))
    known = {str(message): message for message in (*model.messages, *messages)}
    return replace(model, own=own, memo=memo, messages=tuple(known.values()))


def _warn_of_fit(model: CalibratedModel) -> None:
    market, fit = model.market, model.fit
    if (rms := model.rough_rms) > POOR_FIT:
        warn(
            f"the rating curves and the migration disagree by {rms:.0f} bp rms over ten years. The issuer's "
            "curve is still matched, but not its spreads after a change of rating; see `ratinglattice calibrate`"
        )
    levels = fit.process.levels[KNOTS <= 10]
    closed = (levels < np.minimum(BP, CLOSED_GAP * levels.cumsum(axis=1) + 0.1 * BP)).any(axis=0)
    labels = market.scale.labels
    if pairs := [f"{labels[k - 1]} and {labels[k]}" for k in np.flatnonzero(closed) if k]:
        more = f" and {len(pairs) - 3} more pairs" if len(pairs) > 3 else ""
        warn(
            f"the fitted spreads leave no gap between {', '.join(pairs[:3])}{more} at some time within ten years, so "
            "a move between them then costs nothing; see `ratinglattice calibrate`"
        )
