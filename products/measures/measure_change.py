"""Fit the change of measure h_ij = exp(a1 i + a2 j) to one issuer's CDS spreads and bond prices.

This is section 3.3.1 of Bielecki, Crepey and Herbertsson (2009). The joint chain is fitted, not its margins, so the
first agency's default is what the quotes price. For one agency it is their Corollary 3.5, with h_i = exp(a i). Recovery
is of face, as in the `markov` engine.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattice.arrays import Floats
from lattice.checks import number
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, collecting, located, warn
from lattice.hjm.calibration import BP
from lattice.market import Market
from lattice.portfolio.migration.first_change import IndependentRatings
from lattice.portfolio.pool import Pool
from lattice.ratings.joint import MAX_MEASURE_CHANGE, JointMigration
from lattice.ratings.migration import Migration
from lattice.ratings.states import find_state
from products.claims.bond import Bond
from products.contracts.swaps import CDS
from products.engines.markov.engine import Markov, checked_recovery
from products.engines.swaps.valuation import SwapBook
from products.measures.pricing import Pricing, Rating, prepare

MAX_QUOTES = 100
_FASTEST = 50.0  # moves a year; the search stops where a change of measure would exceed it
_PULL = 0.01  # bp of misfit for a unit of a1 - a2, to settle what the quotes leave open
_POOR_FIT = 5.0  # bp
_FAR_APART = 2.0  # the ratio of the two agencies' factors on a one-grade downgrade


@dataclass(frozen=True, eq=False, repr=False)
class MeasureFit(Shown):
    """A fitted change of measure.

    Attributes
    ----------
    market : the market with its migration under that change, ready to price with.
    residuals : by instrument: quote and model (a CDS spread as a fraction, or a clean price), and error_bp, the
        model's excess in running spread.
    """

    a1: float
    a2: float
    market: Market
    residuals: pd.DataFrame

    def _facts(self) -> Mapping[str, object]:
        return {"a1": self.a1, "a2": self.a2, "residuals": self.residuals}


class _Quotes:
    """The instruments, prepared once and valued under many changes of measure."""

    def __init__(self, market: Market, rating: Rating, cds: Mapping[float, float], bonds: Sequence[tuple[Bond, float]]):
        self.names = [f"CDS {number('a CDS maturity', maturity, 0.0, 100.0):g}y" for maturity in cds]
        self.quotes = [
            number(f"the spread of {name}", cds[at], 1e-8, 1.0) for name, at in zip(self.names, cds, strict=True)
        ]
        self.per_bp = [BP] * len(cds)
        self.bonds: list[Pricing] = []
        for count, (bond, price) in enumerate(bonds, start=1):
            with located(f"bond {count}"):
                self._add_bond(f"bond {count}", bond, price, market, rating)
        self.state = find_state(market.chain, _needed(rating or (bonds[0][0].rating if bonds else None)))
        pool = Pool(1, recovery=float(market.recoveries()[self.state]))
        self.swaps = SwapBook([CDS(maturity=maturity) for maturity in cds], pool, market.rates)

    def _add_bond(self, name: str, bond: Bond, price: float, market: Market, rating: Rating) -> None:
        pricing = prepare(bond, market, engine=Markov(), rating=_needed(rating or bond.rating))
        if pricing.claim.exercises:
            raise InputError("it has calls or puts, which this model cannot value; fit to bonds without them")
        self.bonds.append(pricing)
        self.names.append(name)
        self.quotes.append(number("its clean price, per 100 of face,", price, 2.0, 1000.0))
        years = np.linspace(0, pricing.claim.maturity, 101)
        self.per_bp.append(-100 * BP * float(np.trapezoid(market.rates.discount(years), years)))

    def model(self, market: Market) -> Floats:
        spreads = [
            legs.spread for legs in self.swaps.legs(IndependentRatings(market.chain, [market.chain.labels[self.state]]))
        ]
        with collecting():
            prices = [replace(bond, source=market).value().values[0] - bond.accrued()[0] for bond in self.bonds]
        return np.array(spreads + prices)

    def errors(self, market: Market) -> Floats:
        return np.asarray((self.model(market) - self.quotes) / self.per_bp)


def fit_measure_change(
    market: Market,
    *,
    rating: Rating = None,
    cds: Mapping[float, float] | None = None,
    bonds: Sequence[tuple[Bond, float]] = (),
    separate: bool = False,
) -> MeasureFit:
    """Make a migration risk-neutral by fitting a change of measure to one issuer's CDS spreads and bond prices.

    The fit is by least squares in running basis points. Two agencies start from their migration before any change of
    measure that it already has. One agency has one parameter, which the result gives as both a1 and a2.

    Parameters
    ----------
    market : Market
        With a recovery. Its spread curves play no part.
    rating : str or mapping, optional
        The issuer's, in place of the bonds' own.
    cds : mapping, optional
        Running spreads by maturity in years, for quarterly premiums with accrual at default.
    bonds : sequence of (Bond, float)
        Each bond with its clean price.
    separate : bool
        Let a1 and a2 differ. By default they are equal, because one issuer's quotes say little about their
        difference, and a fit that is free to choose it can drive the agencies far apart to gain a few basis points.

    Returns
    -------
    MeasureFit
        The parameters, the market under them, and each quote's residual.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> fit = rl.fit_measure_change(market, rating="BBB", cds={5: 0.012})
    >>> print(fit.residuals["model"].round(4).item(), fit.market.migration.measure)
    0.012 risk-neutral
    """
    migration = market.migration
    if separate and len(market.chain.agencies) == 1:
        raise InputError("separate needs two agencies; give [migration.sp] and [migration.moodys], or leave it out")
    if market.recovery is None:
        raise InputError("the fit needs the share of face paid at default; add recovery = 0.4, or your own")
    cds = {} if cds is None else dict(cds)
    if not 1 <= len(cds) + len(bonds) <= MAX_QUOTES:
        raise InputError(f"there are {len(cds) + len(bonds)} quotes; give 1 to {MAX_QUOTES} CDS spreads or bond prices")
    quotes = _Quotes(market, rating, cds, bonds)
    if _changed(migration, 0, 0).default_curves([10]).iloc[quotes.state, 0] < 1e-13:
        raise InputError(
            f"an issuer rated {market.chain.labels[quotes.state]} cannot default in this migration, and a change of "
            "measure only rescales moves that exist; set smooth = true for the agencies' matrices"
        )

    def under(a: Floats) -> Market:
        return replace(market, migration=_changed(migration, float(a[0]), float(a[-1])))

    bounds = -_reach(migration, -1.0), _reach(migration, 1.0)
    if separate and len(quotes.names) == 1:
        raise InputError("one quote cannot fix a1 and a2 separately; add quotes, or leave out separate")
    a = _search(lambda a: quotes.errors(under(a)), bounds, separate)
    fitted = under(a)
    columns = {"quote": quotes.quotes, "model": quotes.model(fitted), "error_bp": quotes.errors(fitted)}
    residuals = pd.DataFrame(columns, index=pd.Index(quotes.names, name="instrument"))
    checked_recovery(fitted, "markov")
    _report(a, bounds, residuals["error_bp"])
    return MeasureFit(float(a[0]), float(a[-1]), fitted, residuals)


def _needed(rating: Rating) -> str | Mapping[str, str]:
    if rating is None:
        raise InputError('the fit needs the issuer\'s rating; give one, such as "A/Baa" (--rating)')
    return rating


def _changed(migration: Migration | JointMigration, a1: float, a2: float) -> Migration | JointMigration:
    if isinstance(migration, JointMigration):
        return migration.with_measure_change(a1, a2)
    return migration.with_measure_change(a1)


def _reach(migration: Migration | JointMigration, sign: float) -> float:
    """How far a1 = a2 may go. A jump of n grades is multiplied by exp(2 a n), which soon swamps a long scale."""

    def fastest(a: float) -> float:
        try:
            chain = _changed(migration, a, a).chain()
        except InputError:
            return np.inf
        return float((chain.rates.sum(axis=1) + chain.default).max())

    limit, reach = max(_FASTEST, 2 * fastest(0.0)), MAX_MEASURE_CHANGE
    while fastest(sign * reach) > limit:
        reach *= 0.8
    return reach


def _search(errors: Callable[[Floats], Floats], bounds: tuple[float, float], separate: bool) -> Floats:
    from scipy.optimize import least_squares

    def fit(start: Floats) -> tuple[float, Floats]:
        found = least_squares(
            lambda a: np.append(errors(a), _PULL * (a[0] - a[-1])),
            np.clip(start, *bounds),
            bounds=bounds,
            x_scale=bounds[1] / 10,
            ftol=1e-10,
            xtol=1e-10,
            max_nfev=200,
        )
        return found.cost, found.x

    # From a start at 0 itself, scipy's first trust region can be too small to leave.
    together = fit(np.array([bounds[1] / 20]))[1]
    if not separate:
        return together
    # With agencies that are alike, a1 = a2 is a saddle between two minima, so look on both sides.
    sides = [fit(together + side * bounds[1] * np.array([0.05, -0.05])) for side in (1, -1)]
    return min(sides, key=lambda side: side[0])[1]


def _report(a: Floats, bounds: tuple[float, float], errors: pd.Series) -> None:
    if np.isclose(a[:, None], bounds, rtol=1e-4).any():
        warn(f"the fit ends on a limit of a1 and a2, {bounds[0]:.3g} to {bounds[1]:.3g}; check the quotes and rating")
    worst = errors.abs().idxmax()
    if abs(errors[worst]) > _POOR_FIT:
        warn(
            f"the change of measure misses {worst} by {errors[worst]:.1f} bp, since it sets a curve's level more than "
            "its shape; fit the maturities that matter, or match the whole curve on the lattice"
        )
    if abs(a[0] - a[-1]) > np.log(_FAR_APART) or a[0] * a[-1] < -1e-4:
        warn(
            f"a1 = {a[0]:.3g} and a2 = {a[-1]:.3g} drive the agencies apart, which moves the value of clauses on "
            "both or either; compare with the fit that keeps them equal"
        )
