"""Tranche and base correlation: the Gauss-copula correlations at which quoted tranches are worth nothing.

A mezzanine tranche's value rises and then falls with correlation, so its quote may have two roots, or none.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.errors import InputError, note, warn
from lattice.portfolio.copulas.gauss import MOST_CORRELATION, BaseCorrelation, GaussCopula
from lattice.portfolio.margins import Hazards
from lattice.portfolio.pool import Pool
from products.contracts.swaps import Swap, Tranche
from products.engines.swaps.valuation import SwapBook, SwapLegs
from products.measures.swaps.calibration import QuoteFit, SwapQuotes

_SCAN = np.array([0.0, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.99, 0.999])
_FLAT = 1e-7


def roots(function: Callable[[float], float], values: Floats) -> list[float]:
    """Every root of a smooth function of correlation, given its `values` on the scan."""
    from scipy.optimize import brentq, minimize_scalar

    if np.ptp(values) < _FLAT:
        return []
    points = dict(zip(_SCAN.tolist(), values.tolist(), strict=True))
    # Two roots can hide between points of the scan, where the function turns back just short of 0.
    size = np.concatenate([[np.inf], np.abs(values), [np.inf]])
    for at in np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] < size[2:])):
        near = slice(max(at - 1, 0), at + 2)
        if (values[near] * values[at] > 0).all() and abs(values[at]) < np.ptp(values[near]):
            sign, ends = np.sign(values[at]), _SCAN[near][[0, -1]]
            turn = minimize_scalar(lambda rho, s=sign: s * function(rho), bounds=ends, options={"xatol": 1e-4})
            points[float(turn.x)] = sign * turn.fun
    where, height = np.array(sorted(points.items())).T
    # A quote made at either end of the range is met there only up to rounding.
    height[[0, -1]] *= np.abs(height[[0, -1]]) > 1e-9 * np.ptp(values)
    crossings = np.flatnonzero(height[:-1] * height[1:] < 0)
    found = [float(brentq(function, where[at], where[at + 1], xtol=1e-9)) for at in crossings]
    return sorted(found + where[height == 0].tolist())


class _Skew:
    """Quoted tranches and their equity tranches, each priced once at any one correlation."""

    def __init__(self, book: SwapQuotes, hazards: Iterable[Curve | float]) -> None:
        self.book, self.hazards = book, Hazards(hazards)
        self.tranches = [quote for quote in book.swaps if isinstance(quote, Tranche)]
        if not self.tranches:
            raise InputError("there are no tranche quotes; give at least one")
        ends = [(each, point) for each in self.tranches for point in (each.attach, each.detach) if point]
        swaps = list(dict.fromkeys([*self.tranches, *(_equity(*end) for end in ends)]))
        scanned = SwapBook(swaps, book.pool, book.rates, date=book.date)
        self._scan = {rho: dict(zip(swaps, scanned.legs(self._copula(rho)), strict=True)) for rho in _SCAN.tolist()}
        self._one = cache(lambda swap: SwapBook([swap], book.pool, book.rates, date=book.date))

    def legs(self, swap: Tranche, rho: float) -> SwapLegs:
        return self._scan[rho][swap] if rho in self._scan else self._one(swap).legs(self._copula(rho))[0]

    def compound(self, quote: Tranche) -> list[float]:
        return _solve(lambda rho: self.legs(quote, rho).upfront(quote.running or 0.0) - (quote.upfront or 0.0))

    def base(self) -> list[float]:
        """For each tranche, the base correlation at its detachment, or NaN."""
        known: dict[Tranche, float] = {}
        for quote in sorted(self.tranches, key=lambda each: each.detach):
            below = known.get(_key(quote, quote.attach), np.nan) if quote.attach else 0.0
            if quote.detach >= self.book.pool.losses(quote.names).sum() - 1e-12:
                note(
                    f"{quote.label} reaches the pool's greatest loss, which no correlation changes: it has no base one"
                )
            elif np.isnan(below):
                warn(f"{quote.label} has no base correlation, since there is none where it attaches")
            elif found := self._next_base(quote, below):
                known[_key(quote, quote.detach)] = found[0]
                if len(found) > 1:
                    warn(f"{quote.label} has base correlations {_listed(found)}; the lowest is used")
            else:
                warn(f"no base correlation from 0 to {_SCAN[-1]:.1%} gives the quote for {quote.label}")
        return [known.get(_key(quote, quote.detach), np.nan) for quote in self.tranches]

    def _next_base(self, quote: Tranche, below: float) -> list[float]:
        def worth(point: float, rho: float) -> float:
            return point and point * self.legs(_equity(quote, point), rho).upfront(quote.running or 0.0)

        width, lower = quote.detach - quote.attach, worth(quote.attach, below)
        if len(quote.exposure(self.book.pool).writedown) > 1:
            note(f"the base correlation of {quote.label} leaves out the writing down of its notional by recoveries")
        return _solve(lambda rho: (worth(quote.detach, rho) - lower) / width - (quote.upfront or 0.0))

    def _copula(self, rho: float) -> GaussCopula:
        return GaussCopula(self.hazards, rho)


def _equity(quote: Tranche, point: float) -> Tranche:
    return replace(quote, attach=0.0, detach=point, running=None, upfront=None, notional=1.0, amortise=False)


def _key(quote: Tranche, point: float) -> Tranche:
    return Tranche(0.0, round(point, 9), maturity=quote.maturity, names=quote.names)


def _solve(function: Callable[[float], float]) -> list[float]:
    return roots(function, np.array([function(rho) for rho in _SCAN.tolist()]))


def _listed(found: Sequence[float]) -> str:
    return " and ".join(f"{rho:.1%}" for rho in found)


def implied_correlations(
    quotes: Iterable[Swap],
    pool: Pool,
    hazards: Iterable[Curve | float],
    rates: Curve | float,
    *,
    date: datetime.date | None = None,
) -> pd.DataFrame:
    """Find the Gauss-copula correlations, from 0 to 99.9%, that tranche quotes imply.

    Parameters
    ----------
    quotes
        Swaps at their market terms: `running`, and `upfront` where one is paid. Only tranches count.
    pool
        The names.
    hazards
        Each name's hazard rate or curve.
    rates
        A discount curve, or a flat continuously compounded rate.
    date
        Today. With it, tenors are those of the standard contracts.

    Returns
    -------
    pandas.DataFrame
        One row a tranche: `attach`, `detach`, the number of `roots`, `tranche_correlation` (the lowest root),
        `second_correlation` (the highest, if there are more) and `base_correlation`. What does not exist is NaN.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> quotes = [rl.Tranche(0, 0.1, running=0.05, upfront=0.2), rl.Tranche(0.1, 0.2, running=0.012)]
    >>> rl.implied_correlations(quotes, rl.Pool(20), [0.017] * 20, 0.03)["base_correlation"].round(2).tolist()
    [0.19, 0.27]
    """
    skew = _Skew(SwapQuotes(quotes, pool, rates, date=date), hazards)
    rows = []
    for quote, base in zip(skew.tranches, skew.base(), strict=True):
        found = skew.compound(quote)
        if not found:
            warn(f"no tranche correlation from 0 to {_SCAN[-1]:.1%} gives the quote for {quote.label}")
        elif len(found) > 1:
            note(f"{quote.label} has more than one tranche correlation: {_listed(found)}")
        lowest, highest = found[0] if found else np.nan, found[-1] if len(found) > 1 else np.nan
        rows.append((quote.attach, quote.detach, len(found), lowest, highest, base))
    columns = ["attach", "detach", "roots", "tranche_correlation", "second_correlation", "base_correlation"]
    return pd.DataFrame(rows, columns=columns, index=pd.Index([each.label for each in skew.tranches], name="swap"))


def calibrate_base_correlation(
    quotes: Iterable[Swap],
    pool: Pool,
    hazards: Iterable[Curve | float],
    rates: Curve | float,
    *,
    date: datetime.date | None = None,
) -> QuoteFit:
    """Fit `BaseCorrelation` to adjoining tranches of one maturity, from the equity up.

    Parameters
    ----------
    quotes
        Swaps at their market terms: `running`, and `upfront` where one is paid.
    pool
        The names.
    hazards
        Each name's hazard rate or curve.
    rates
        A discount curve, or a flat continuously compounded rate.
    date
        Today. With it, tenors are those of the standard contracts.

    Returns
    -------
    QuoteFit
        The `model`, its `parameters`, the `residuals` by quote and their `total_error_bp`.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> quotes = [rl.Tranche(0, 0.1, running=0.05, upfront=0.2), rl.Tranche(0.1, 0.2, running=0.012)]
    >>> fit = rl.calibrate_base_correlation(quotes, rl.Pool(20), [0.017] * 20, 0.03)
    >>> round(fit.total_error_bp, 2)
    0.0
    """
    book = SwapQuotes(quotes, pool, rates, date=date)
    skew = _Skew(book, hazards)
    if len({(each.maturity, each.names) for each in skew.tranches}) > 1:
        raise InputError("base correlations belong to one maturity and one pool; keep the quotes of one")
    found = {each.detach: rho for each, rho in zip(skew.tranches, skew.base(), strict=True) if not np.isnan(rho)}
    if not found:
        raise InputError(
            "no base correlation exists; quote the equity tranche, and check it against the names' spreads"
        )
    points, correlations = map(list, zip(*sorted(found.items()), strict=True))
    model = BaseCorrelation(skew.hazards, points, correlations)
    return book.fit(model, {"detachments": points, "correlations": correlations})


def calibrate_gauss(
    quotes: Iterable[Swap],
    pool: Pool,
    hazards: Iterable[Curve | float],
    rates: Curve | float,
    *,
    date: datetime.date | None = None,
) -> QuoteFit:
    """Fit the one correlation of `GaussCopula` that has the least sum of absolute errors.

    Parameters
    ----------
    quotes
        Swaps at their market terms: `running`, and `upfront` where one is paid.
    pool
        The names.
    hazards
        Each name's hazard rate or curve.
    rates
        A discount curve, or a flat continuously compounded rate.
    date
        Today. With it, tenors are those of the standard contracts.

    Returns
    -------
    QuoteFit
        The `model`, its `parameters`, the `residuals` by quote and their `total_error_bp`.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> fit = rl.calibrate_gauss([rl.KthToDefault(1, running=0.04)], rl.Pool(5), [0.017] * 5, 0.03)
    >>> round(fit.parameters["correlation"], 2)
    0.35
    """
    from scipy.optimize import minimize_scalar

    book, margins = SwapQuotes(quotes, pool, rates, date=date), Hazards(hazards)

    def total(rho: float) -> float:
        return float(np.abs(book.errors(GaussCopula(margins, min(rho, MOST_CORRELATION)))).sum())

    scan = np.array([total(rho) for rho in _SCAN])
    if np.ptp(scan) < 1e-3:
        raise InputError("no quote depends on correlation; add a tranche or basket quote, or give the correlation")
    at = int(scan.argmin())
    best = minimize_scalar(total, bounds=_SCAN[max(at - 1, 0) : at + 2][[0, -1]], options={"xatol": 1e-8})
    rho = float(best.x if best.fun < scan[at] else _SCAN[at])
    return book.fit(GaussCopula(margins, rho), {"correlation": rho})
