"""The parameters of `Volatility`, estimated from histories of yields and spreads.

Rates. Under Hull-White a shock to the short rate moves the forward at t by exp(-a t), so the fall of yield volatility
with maturity gives the mean reversion a, and its level gives sigma. One maturity alone leaves only the series' own
pull toward its mean.

Spreads. The factor is the average of the logarithms of the ratings' spreads. Its mean reversion comes from a
first-order autoregression, less that estimate's upward bias of about 4 / years (Kendall, 1954).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.errors import InputError, note, warn

Sampling = Literal["auto", "daily", "weekly", "monthly"]

MIN_CHANGES = 10
_FASTEST_REVERSION = 10.0


@dataclass(frozen=True)
class Parameter:
    """An estimate, its standard error, and what it rests on."""

    estimate: float
    stderr: float
    basis: str


@dataclass(frozen=True, eq=False)
class Changes:
    """Successive changes of m series: `starts` (n, m) levels before each, `moves` (n, m), `years` (n,) between."""

    starts: Floats
    moves: Floats
    years: Floats
    basis: str

    @classmethod
    def sample(cls, levels: pd.DataFrame, sampling: Sampling) -> Changes:
        """From the last complete row of each period. A change across a gap in the history is left out."""
        dates = levels.index.to_numpy().astype("datetime64[D]")
        days = dates.astype(np.int64)
        asked = sampling
        if sampling == "auto":
            span = days[-1] - days[0] if len(days) else 0
            sampling = "monthly" if span >= 5 * 365 else "weekly" if span >= 182 else "daily"
        periods = {"daily": days, "weekly": (days + 3) // 7, "monthly": dates.astype("datetime64[M]").astype(np.int64)}
        last = np.flatnonzero(np.diff(periods[sampling], append=np.iinfo(np.int32).max))
        values, gaps = levels.to_numpy()[last], np.diff(days[last]).astype(float)
        usual = np.median(gaps) if gaps.size else 0.0
        kept = gaps <= max(3 * usual, 7)
        if kept.sum() < MIN_CHANGES:
            raise InputError(
                f"there are {kept.sum()} {sampling} changes, and an estimate needs {MIN_CHANGES}; give a longer "
                "history, or sample it more often"
            )
        # A weekend moves markets about as much as any other night does.
        years = (np.full(kept.sum(), gaps[kept].mean()) if usual < 5 else gaps[kept]) / 365.25
        pace = (
            "daily" if usual < 5 else "weekly" if usual < 10 else "monthly" if 27 < usual < 33 else f"{usual:.0f}-day"
        )
        if asked not in ("auto", pace):
            warn(f'sampling = "{asked}" has no effect, since the history has only {pace} changes')
        basis = f"{kept.sum()} {pace} changes, {dates[0]} to {dates[-1]}"
        if not kept.all():
            basis += f", leaving out {(~kept).sum()} across gaps"
        return cls(values[:-1][kept], np.diff(values, axis=0)[kept], years, basis)

    @property
    def shocks(self) -> Floats:
        """(n, m) changes less their trend, scaled to one year so that their mean square is the variance."""
        n, trend = len(self.years), self.moves.sum(axis=0) / self.years.sum()
        return (self.moves - trend * self.years[:, None]) / np.sqrt(self.years * (n - 1) / n)[:, None]

    @property
    def volatilities(self) -> Floats:
        """(m,) annualised standard deviations."""
        return np.sqrt((self.shocks**2).mean(axis=0))

    @property
    def influence(self) -> Floats:
        """(n, m) what each change adds to the logarithm of its series' volatility, times n."""
        return ((self.shocks / self.volatilities) ** 2 - 1) / 2

    @property
    def factor_share(self) -> float:
        """The share of the series' variance that their first principal component explains."""
        variances = np.linalg.svd(self.shocks, compute_uv=False) ** 2
        return float(variances[0] / variances.sum())

    def damping(self, reversion: float) -> float:
        """The factor by which mean reversion within a period lowers the measured volatility."""
        return float(np.sqrt(exprel(-reversion * self.years.mean())))


def complete_rows(history: pd.DataFrame, what: str) -> pd.DataFrame:
    """The series that cover most of the history, on the dates that they share."""
    counts = history.count()
    short = counts < 0.8 * counts.max()
    if short.any():
        note(f"{what}: left out {', '.join(map(str, counts.index[short]))}, missing on over a fifth of the dates")
    history = history.loc[:, ~short].dropna()
    if len(history) > MIN_CHANGES:
        for name in history.columns[history.max() == history.min()]:
            raise InputError(f"{what}: the series {name} never changes; remove it")
    return history


def fit_rates(changes: Changes, tenors: Floats, *, par: bool) -> tuple[Parameter, Parameter]:
    """Hull-White's sigma and a from changes in continuously compounded yields, par or zero, at `tenors`."""
    # A par yield averages the forwards with discount factors as weights; a zero rate averages them evenly.
    level = changes.starts.mean(axis=0) if par else np.zeros(len(tenors))
    observed = np.log(changes.volatilities)

    def log_loadings(reversion: float, level: Floats = level) -> Floats:
        return np.log(exprel(-(reversion + level) * tenors) / exprel(-level * tenors) * changes.damping(reversion))

    def misfit(x: Floats) -> Floats:
        return x[0] + log_loadings(x[1]) - observed

    if len(tenors) == 1:
        reversion = autoregression(changes)
        if reversion.estimate < 2 * reversion.stderr and log_loadings(reversion.estimate)[0] < -math.log(3):
            # A speed that is mostly noise would multiply a long yield's volatility many times over.
            warn("one maturity over so short a history cannot tell rates_mean_reversion, so it is held at 0")
            sigma = float(np.exp(observed[0]))
            held = Parameter(0.0, reversion.stderr, "held at 0")
            return Parameter(sigma, sigma * _stderr(changes.influence[:, 0]), changes.basis), held
        sigma = float(np.exp(observed - log_loadings(reversion.estimate))[0])
        slope = (log_loadings(reversion.estimate + 1e-6) - log_loadings(reversion.estimate))[0] / 1e-6
        error = np.hypot(_stderr(changes.influence[:, 0]), slope * reversion.stderr)
        return Parameter(sigma, sigma * float(error), changes.basis), reversion
    fit = least_squares(misfit, [observed.mean(), 0.05], bounds=([-np.inf, 0], [np.inf, _FASTEST_REVERSION]))
    response = np.linalg.pinv(fit.jac)
    influence = changes.influence @ response.T
    # Besides sampling error: one factor does not fit every maturity, and par yields' loadings drift with their level.
    scatter = np.linalg.norm(response, axis=1) * np.sqrt(2 * fit.cost / max(len(tenors) - 2, 1))
    drift = response @ (log_loadings(fit.x[1], level + par * changes.starts.std(axis=0)) - log_loadings(fit.x[1]))
    errors = [math.hypot(_stderr(influence[:, k]), scatter[k], drift[k]) for k in range(2)]
    sigma, speed = float(np.exp(fit.x[0])), float(fit.x[1]) if fit.x[1] > 1e-6 else 0.0
    basis = f"the fall of volatility from {tenors.min():g} to {tenors.max():g} years"
    if not speed:
        warn("yield volatility does not fall with maturity in this history, so rates_mean_reversion is held at 0")
    return Parameter(sigma, sigma * errors[0], changes.basis), Parameter(speed, errors[1], basis)


def fit_spreads(changes: Changes, tenors: Floats) -> tuple[Parameter, Parameter]:
    """The proportional volatility and mean reversion of short spreads, from changes in log spreads at `tenors`."""

    def short(reversion: float) -> Floats:
        return changes.volatilities / changes.damping(reversion) / exprel(-reversion * tenors)

    reversion = autoregression(changes)
    volatilities = short(reversion.estimate)
    slope = (short(reversion.estimate + 1e-6) - volatilities).mean() / 1e-6
    error = np.hypot(_stderr(changes.influence @ volatilities / len(tenors)), slope * reversion.stderr)
    return Parameter(float(volatilities.mean()), float(error), changes.basis), reversion


def inter_rating_volatilities(changes: Changes, average: float) -> Floats:
    """The proportional volatility of each step between ratings, best first, that gives the whole spreads theirs."""
    levels = np.exp(changes.starts).mean(axis=0)
    whole = changes.volatilities * average / changes.volatilities.mean()
    steps, moves = np.diff(levels, prepend=0.0), np.diff(levels * whole, prepend=0.0)
    with np.errstate(all="ignore"):
        volatilities = moves / steps
    if not ((steps > 0) & (moves >= 0) & (volatilities <= 2)).all():
        raise InputError(
            "the spreads, or their movements, do not widen from each rating to the next, so the steps between them "
            "have no volatility from 0 to 200%; estimate one volatility for all ratings"
        )
    return volatilities


def autoregression(changes: Changes) -> Parameter:
    """The speed at which the average of the series returns to its mean."""
    start, move = changes.starts.mean(axis=1), changes.moves.mean(axis=1)
    n, period, span = len(start), changes.years.mean(), changes.years.sum()
    centred = start - start.mean()
    persistence = 1 + float(centred @ move / np.maximum(centred @ centred, np.finfo(float).tiny))
    unbiased = (n * persistence + 1) / (n - 3)
    speed = float(min(-np.log(np.clip(unbiased, 1e-9, 1.0)) / period, _FASTEST_REVERSION)) + 0.0
    # The second term is the spread of the estimate for a series that does not revert at all.
    stderr = float(np.sqrt(np.expm1(2 * min(speed * period, 5)) / (span * period) + (4.5 / span) ** 2))
    return Parameter(speed, stderr, f"autoregression over {span:.1f} years, less its bias")


def fit_correlation(changes: Changes, rates: int) -> Parameter:
    """Between the average shock to the first `rates` series and the average shock to the rest."""
    x, y = (part.mean(axis=1) / part.mean(axis=1).std() for part in np.hsplit(changes.shocks, [rates]))
    rho = float(np.corrcoef(x, y)[0, 1])
    return Parameter(rho, _stderr(x * y - rho * (x * x + y * y) / 2), changes.basis)


def _stderr(influence: Floats) -> float:
    """The standard error of a mean, allowing for fat tails and spells of high volatility (Newey and West, 1987)."""
    n, terms = len(influence), influence - influence.mean()
    window = np.convolve(terms, np.ones(int(n ** (1 / 3)) + 1))
    return float(np.sqrt(window @ window / (len(window) - n + 1)) / n)
