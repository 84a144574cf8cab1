"""Each issuer's curve, and what its prices pay for its rating clauses, fitted together.

An issuer with both plain and rating-linked bonds has one more parameter: a running coupon on the linked ones, beyond
the model's value of their clauses and in proportion to it. That gives the market's quote for the clause. The issuer's
downgrades are then scaled until the model gives that quote, and the parameter falls to zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lattice.arrays import Bools, Floats, Ints
from lattice.curves.by_rating import spreads_on_scale
from lattice.curves.curve import Curve
from lattice.curves.volatility import Volatility
from lattice.errors import collecting, warn
from lattice.hjm.calibration import BP
from lattice.hjm.forward_measure import ForwardGrid, recovery_rates
from lattice.hjm.model import CalibratedModel, calibrate
from lattice.issuer import implied_rating
from lattice.market import Market
from products.claims.bond import Bond
from products.engines.base import Source, market_of
from products.engines.choice import choose_engine
from products.measures.fitting.smoother import Smoothed, smooth
from products.measures.fitting.valuer import Prepared, Valuer, as_priced, with_curve
from products.measures.quotes import MULTIPLIERS, ClauseFit, fit_clause_quote

VAGUE = 10 * BP  # the standard error past which a quote for a clause is no evidence
_SETTLED = 0.1 * BP
_STEPS_PER_YEAR = 8
_MOST_PASSES = 15


class IssuerFit:
    """The fit of N bonds in G `groups`, each of which has a bond with a price.

    Attributes
    ----------
    fit : the curves, and the misses of the bonds that have prices.
    quoted : (G,) the issuers whose prices tell what their clauses are worth; `evident`, those fitted to that.
    quotes, errors : (G,) the market's running value of their clauses, on average, and its standard error.
    migrations : by issuer, the fit of its downgrades to that quote.
    """

    def __init__(self, bonds: Sequence[Prepared], groups: Ints, source: Source, clause_evidence: bool) -> None:
        self.bonds, self.groups, self.given, self.market = bonds, groups, source, market_of(source)
        self.valuer, self.count = Valuer(bonds, self.market.rates), int(groups.max()) + 1
        self.clean = np.array([bond.quote.clean for bond in bonds])
        self.priced, linked = ~np.isnan(self.clean), self.valuer.linked
        self.quoted = (self._sums(self.priced & linked) > 0) & (self._sums(self.priced & ~linked) > 0)
        self.evident, self.migrations = self.quoted, dict[int, ClauseFit]()
        self._tried, self._slopes = dict[int, tuple[float, float]](), np.zeros(self.count)
        self.fit = self._smooth(self.quoted)
        if self._add_correlation():
            self.fit = self._smooth(self.quoted, self.fit)
        self.quotes, self.errors = self.fit.premia, self.fit.premium_errors
        if self.valuer.special:
            self._settle(clause_evidence)

    def _add_correlation(self) -> bool:
        """Where defaults are correlated with rates, a recovery of face is worth more or less than the curves imply.

        The lattice gives that for each rating. Only the evidence about a single issuer is left out of it.
        """
        market, flows = self.market, self.valuer.flows
        if market.recovery_of != "face" or market.spreads is None or not isinstance(market.volatility, Volatility):
            return False
        with collecting():
            if not (market.volatility.correlation and isinstance(model := self._source, CalibratedModel)):
                return False
        unrated = {group for group, bond in zip(self.groups.tolist(), self.bonds, strict=True) if bond.grade < 0}
        implied = {group: implied_rating(replace(market, issuer_spread=self.curve(group))) for group in unrated}
        grades = [
            bond.grade if bond.grade >= 0 else market.scale.find(implied[group] or "") or 0
            for group, bond in zip(self.groups.tolist(), self.bonds, strict=True)
        ]
        starts, rows = np.unique(market.chain.agreed[grades], return_inverse=True)
        grid = ForwardGrid.reaching(_STEPS_PER_YEAR, flows.maturities.max(), 1)
        flows.add_defaults(grid.times, recovery_rates(model.process, grid, starts, np.ones(len(market.chain)))[1], rows)
        return True

    def _settle(self, clause_evidence: bool) -> None:
        """Value the options and clauses on the curves, and fit again, until the curves stand still."""
        moving, flows = np.ones(self.count, dtype=bool), self.valuer.flows
        reached = np.append(0.0, flows.tenors[:-1]) < flows.maturities[:, None]
        for turn in range(_MOST_PASSES):
            sources = {group: self.source_of(group) for group in set(self.groups[self.valuer.special]) if moving[group]}
            for group in np.flatnonzero(self.evident & moving).tolist() if turn else ():
                self._fit_migration(group, sources[group])
            multipliers = [self.multiplier(group) for group in self.groups]
            # Each pass repeats the engine's messages with other figures.
            with collecting(forward=turn == 0):
                self.valuer.refresh(self.fit.spreads[self.groups], list(map(sources.get, self.groups)), multipliers)
            if self.valuer.problems:
                return
            before, free = self.fit, self._smooth(self.quoted, self.fit if turn else None)
            self.quotes, self.errors = self.mean_clause_bp() * BP + free.premia, free.premium_errors
            if turn == 0:
                self.evident = self.quoted & (self.errors < VAGUE) & clause_evidence & self.market.chain.rates.any()
            self.fit = free if (self.evident == self.quoted).all() else self._smooth(self.evident, free)
            shifts = np.abs(self.fit.spreads - before.spreads)[self.groups] * reached
            moving = self._sums(shifts.max(axis=1) > _SETTLED) > 0
            moving |= self.evident & ((np.abs(free.premia) > 0.2 * _SETTLED) & self._reachable() | (turn == 0))
            if not moving[self.groups[self.valuer.special]].any():
                return
        shift = shifts.max() / BP
        warn(f"the curves still moved by up to {shift:.2g} bp after {_MOST_PASSES} valuations of the options")

    def _fit_migration(self, group: int, source: Source) -> None:
        """Each pass has valued the clauses anyway, so a secant step costs nothing. Where it fails, search."""
        quote, last = self.quotes[group] / BP, self.migrations.get(group)
        if last is not None and not last.reached and not last.lowest_bp <= quote <= last.highest_bp:
            return
        multiplier, value = last.multiplier if last else 1.0, self.mean_clause_bp()[group]
        before, was = self._tried.get(group, (0.0, 0.0))
        if abs(multiplier - before) > 0.01 * multiplier:
            self._slopes[group], self._tried[group] = (value - was) / (multiplier - before), (multiplier, value)
        if self._slopes[group] > 0 and (last is None or last.reached):
            trial = multiplier + (quote - value) / self._slopes[group]
            if MULTIPLIERS[0] < trial < MULTIPLIERS[-1]:
                self.migrations[group] = ClauseFit(trial, quote, True, np.nan, np.nan, "")
                return
        with collecting():
            self.migrations[group] = fit_clause_quote(self.linked_bonds(group, source), source, quote)

    def _reachable(self) -> Bools:
        return np.array([group not in self.migrations or self.migrations[group].reached for group in range(self.count)])

    def multiplier(self, group: int) -> float | None:
        return self.migrations[group].multiplier if group in self.migrations else None

    def linked_bonds(self, group: int, source: Source) -> list[Bond]:
        """The issuer's rating-linked bonds that have prices."""
        places = np.flatnonzero((self.groups == group) & self.valuer.linked & self.priced).tolist()
        return [as_priced(self.bonds[at].quote.bond, source) for at in places]

    def curve(self, group: int) -> Curve:
        return self._marked(self.fit.spreads[group], self.groups == group)

    def _marked(self, spreads: Floats, members: Bools) -> Curve:
        """The curve, which counts as extrapolated beyond the tenor that follows its longest bond."""
        flows = self.valuer.flows
        reach = flows.tenors.searchsorted(flows.maturities[members & self.priced].max() - 0.05)
        return replace(flows.curve(spreads), tenors=tuple(flows.tenors[: reach + 1].tolist()))

    def source_of(self, group: int) -> Source:
        return with_curve(self._source, self.curve(group))

    @cached_property
    def _source(self) -> Source:
        """What values options and clauses. A market without spreads takes them from the prices."""
        market = self.market
        if market.spreads is not None:
            return self.given if market is not self.given else _calibrated(market)
        market = replace(market, recovery_of="market-value" if market.recovery is None else "face")
        if len(fitted := self.rating_curves()) > 1:
            with collecting():
                spreads = spreads_on_scale(fitted, market.scale)
            return _calibrated(replace(market, spreads=spreads))
        if self.valuer.linked.any():
            warn("the market has no [spreads], so clauses are valued as if a downgrade widened no spread")
        spreads = (self.valuer.flows.curve(np.median(self.fit.spreads, axis=0)),) * len(market.scale)
        with collecting():
            evidence = replace(market.evidence, spread=False, cycle=False)
            source = _calibrated(replace(market, spreads=spreads, evidence=evidence))
        return replace(source, messages=()) if isinstance(source, CalibratedModel) else source

    def mean_clause_bp(self) -> Floats:
        """(G,) over the rating-linked bonds that have prices."""
        counted = self.valuer.linked & self.priced
        return self._sums(np.where(counted, self.valuer.clause_bp, 0.0)) / np.maximum(self._sums(counted), 1)

    def shares(self) -> Floats:
        """(N,) each bond's multiple of its issuer's quote: that of the model's values, where they have any size."""
        mean, own = self.mean_clause_bp()[self.groups], np.nan_to_num(self.valuer.clause_bp)
        sized = (mean > 0.05) & (self._sums(own < 0)[self.groups] == 0)
        return np.where(sized, own / np.where(sized, mean, 1.0), self.valuer.linked)

    def coupons(self) -> Floats:
        """(N,) what the market pays for each clause beyond the engine's value, where the fit follows the market."""
        return self.shares() * (self.fit.premia * self.evident)[self.groups]

    def dirty(self) -> Floats:
        """(N,) the fitted prices."""
        return self.valuer.values(self.fit.spreads[self.groups], self.coupons())[0]

    def rating_curves(self) -> dict[str, Curve]:
        """A curve for each rating that the bonds have. An issuer's weight grows as the root of its number of bonds."""
        grades = np.array([bond.grade for bond in self.bonds])
        used = self.priced & (grades >= 0)
        used[self.priced] &= ~self.fit.outliers
        if not used.any():
            return {}
        rated, groups = np.unique(grades[used], return_inverse=True)
        pairs = self.groups[used] * len(rated) + groups
        weights = np.bincount(pairs)[pairs] ** -0.5
        fit = self._smoothed(used, groups, self.coupons(), np.zeros(len(used)), weights / weights.mean())
        labels = self.market.scale.labels
        return {labels[k]: self._marked(row, used & (grades == k)) for k, row in zip(rated, fit.spreads, strict=True)}

    def _smooth(self, free: Bools, start: Smoothed | None = None) -> Smoothed:
        shares, weights = self.shares() * free[self.groups], np.ones(self.priced.sum())
        return self._smoothed(self.priced, self.groups[self.priced], np.zeros(len(shares)), shares, weights, start)

    def _smoothed(
        self, used: Bools, groups: Ints, coupons: Floats, shares: Floats, weights: Floats, start: Smoothed | None = None
    ) -> Smoothed:
        flows, dirty = self.valuer.flows, np.where(used, self.clean + self.valuer.accrued, 100.0)
        levels, durations = flows.z_spreads(dirty)
        every, added = np.zeros((len(used), len(flows.tenors))), np.zeros(len(used))

        def misses(spreads: Floats, premia: Floats) -> tuple[Floats, Floats, Floats]:
            every[used], added[used] = spreads, premia
            values, slopes, annuities = self.valuer.values(every, coupons + shares * added)
            scale = -1 / (values * durations)
            return (
                (np.log(values / dirty) / durations)[used],
                (slopes * scale[:, None])[used],
                (shares * annuities * scale)[used],
            )

        return smooth(misses, flows.tenors, groups, levels[used], durations[used], weights, start)

    def _sums(self, values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(self.groups, values, self.count), dtype=float)


def _calibrated(market: Market) -> Source:
    return calibrate(replace(market, issuer_spread=None)) if choose_engine("auto", market).calibrated else market
