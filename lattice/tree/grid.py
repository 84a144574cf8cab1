"""The dates of the paper's tree. No date is ever moved: it is put on the grid, or refused."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.curves.forward_volatility import GridVolatility
from lattice.errors import InputError
from lattice.market import Market

MOST_PERIODS = 240
_SAME = 1e-9  # years
_SLACK = 0.05  # of a step, so that a half-year of 184 days is not cut in two by a step of 0.5


def check_step(step: float | None) -> None:
    if step is not None and not (isinstance(step, Real) and 0 < float(step) < math.inf):
        raise InputError(f"step is {step!r}; give the length of a period in years, such as 0.5")


def tree_times(market: Market, dates: Mapping[float, str], step: float | None) -> Floats:
    """Times from 0 that include every one of `dates`, which maps a positive time to what happens then."""
    dates = {regime.start: "start of a regime" for regime in market.regimes if regime.start < max(dates)} | dict(dates)
    if market.step is not None:
        if step is not None and abs(step - market.step) > _SAME:
            raise InputError(f"step is {step:g}, but the market is given on a grid of {market.step:g}; leave step out")
        times = market.step * np.arange(checked_periods(round(max(dates) / market.step)) + 1, dtype=np.float64)
        check_on_grid(dates, times, f"the market's grid of {market.step:g} years", "the market's step")
        return times
    ends = np.array([0.0, *sorted(dates)])
    ends = ends[np.diff(ends, prepend=-1.0) > _SAME]
    pieces = np.maximum(np.ceil(np.diff(ends) / (step or math.inf) - _SLACK), 1)
    checked_periods(pieces.sum())
    spans = zip(ends, ends[1:], pieces.astype(int), strict=False)
    return np.concatenate([[0.0], *(np.linspace(start, end, count + 1)[1:] for start, end, count in spans)])


def regimes_begun(starts: list[float], times: Floats) -> Ints:
    """(n,) how many of the increasing `starts` have passed when each step begins."""
    return np.searchsorted(starts, times[:-1] + _SAME)


def check_on_grid(dates: Mapping[float, str], times: Floats, grid: str, remedy: str) -> None:
    given = np.array(sorted(dates))
    off_grid = given[np.abs(given[:, None] - times).min(axis=1) > _SAME]
    if off_grid.size:
        time = float(off_grid[0])
        raise InputError(f"the {dates[time]} at {time:.6g} years is not on {grid}; change the date or {remedy}")


def checked_periods(periods: float) -> int:
    if periods > MOST_PERIODS:
        raise InputError(
            f"the tree would have {periods:,.0f} periods, and the limit is {MOST_PERIODS}; "
            "use a longer step, or the lattice engine"
        )
    return int(periods)


def check_horizon(market: Market, horizon: float) -> None:
    """A market on the grid says nothing about later periods, so it is never extrapolated."""
    grid = market.volatility if isinstance(market.volatility, GridVolatility) else None
    if market.step is None:
        if grid is not None:
            raise InputError("the volatilities are given by period, but the market has no step; add step = 0.5")
        return
    ends = [(curve.tenors[-1], "curves") for curve in (market.rates, *(market.spreads or ())) if curve.tenors]
    if grid is not None:
        ends.append((len(grid.risk_free) * market.step, "volatilities"))
    for end, what in sorted(ends):
        if horizon > end + _SAME:
            raise InputError(
                f"the tree must reach {horizon:g} years, but the market's {what} end at {end:g}; "
                f"give {round(horizon / market.step)} periods, or shorten the maturity"
            )
