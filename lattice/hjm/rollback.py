"""One issuer's steps on the spectral lattice: discounting at its spreads, the factors' move, and migration.

A step discounts at the spreads of its first level, lets the factors and the rating move, and discounts at those of its
second level. The two lengths are Simpson's weights, which leaves an error of fourth order in the step, and one of
second order that is of the size of the squared spread.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.evidence.timed_chain import TimedChain
from lattice.hjm.dynamics import Dynamics, decayed
from lattice.hjm.spectral import Axis, FactorSteps, SpectralLattice
from lattice.hjm.spread_process import SpreadProcess
from lattice.memo import Memo
from lattice.numerics.exponentials import exponential
from lattice.ratings.chain import MemoryStates

_COLUMNS = 250  # about how many values for each pair a step moves
_TOLERANCE = 1e-5  # of one step's migration
_FEW_PAIRS, _TERMS = 60, 14  # up to which a series of that many terms serves every step
_MOST_MASSES = 2_000_000  # that a forward pass keeps
_MOST_DECAY = 200.0  # in one half step; a smaller discount could become a denormal number, which is slow


class TimeGrid(NamedTuple):
    """(n + 1,) times, and for each step the years that count at its `first` level; the rest count at its second."""

    times: Floats
    first: Floats

    @property
    def second(self) -> Floats:
        return self.times[1:] - self.times[:-1] - self.first


class PairChain(NamedTuple):
    """N pairs, and if some of them stand for several, their (P, N, N) generators in each piece of time."""

    pairs: MemoryStates
    generators: Floats | None = None


def safe_zeros(dynamics: Dynamics, rates: Curve, time: float, factor: Floats, ends: Floats) -> Floats:
    """(..., k) Hull-White's prices at `time` of 1 paid at `ends`, where the rate factor is `factor`."""
    durations = decayed(dynamics.a, ends - time)
    drift = (dynamics.sigma * decayed(dynamics.a, time)) ** 2 / 2
    integrals = rates.integral(np.append(ends, time))
    certain = integrals[:-1] - integrals[-1] + durations * (drift + durations * dynamics.rate_variance(time) / 2)
    return np.exp(-certain - factor[..., None] * durations)


class RiskySteps:
    """All of the steps that no curve changes, for an issuer that is today in the pair `today`.

    Attributes
    ----------
    thin : the lattice with few nodes along the rate axis, for values that are smooth in the rate.
    spreads : (n + 1, N, Y, 1) short spreads, before the issuer's shift.
    before, after : (n, N, Y, 1) their discounts at each end of a step.
    reach : the level whose state prices are kept, in `reached`, as shares of their sum.
    masses : if `taped` and not too many, the (N, Y, Z) state prices just before each migration, up to a factor.
    convexity : (n,) the logarithm of a step's default-free discount that neither the nodes nor the curve give.
    """

    def __init__(
        self,
        process: SpreadProcess,
        memo: Memo,
        grid: TimeGrid,
        chain: PairChain,
        today: int,
        axes: tuple[Axis, Axis],
        reach: int,
        taped: bool,
    ) -> None:
        pairs = chain.pairs
        self.process, self.grid, self.pairs, self.today = process, grid, pairs, today
        self.reach = reach
        self.factors = factors = FactorSteps(process.dynamics, grid.times)
        self.thin = SpectralLattice(factors, *axes)
        self._lattices, self._spans = {axes[1].order: self.thin}, dict[tuple[int, int], Floats]()
        self.migration = migration_steps(process.migration, memo, grid.times, chain)
        spreads = process.short_spreads(grid.times[:, None], self.thin.spread_factor())
        self.spreads = spreads.transpose(0, 2, 1).take(pairs.state, axis=1)[..., None]
        self.before = np.exp(np.maximum(-grid.first[:, None, None, None] * self.spreads[:-1], -_MOST_DECAY))
        self.after = np.exp(np.maximum(-grid.second[:, None, None, None] * self.spreads[1:], -_MOST_DECAY))
        count = len(factors.lengths)
        variances = process.dynamics.integral_variance(np.concatenate([factors.lengths, grid.times]))
        between = variances[:count] - factors.weights**2 * process.dynamics.rate_variance(factors.lengths)
        self.convexity = (between - (variances[count + 1 :] - variances[count:-1])) / 2
        self.masses: list[Floats] = []
        self.log_zeros = self._log_zeros(taped)
        self.nbytes = 3 * self.spreads.nbytes + 8 * min(count, 30) * len(pairs) ** 2 + 20_000 * count
        self.nbytes += len(self.masses) * self.reached.nbytes

    def _log_zeros(self, taped: bool) -> Floats:
        """(n + 1,) the logarithms of the issuer's zero prices over the default-free ones, by a forward pass."""
        self.reached = mass = self.todays_mass()
        totals, ones = [1.0], np.ones(mass.size)
        keep = taped and mass.size * len(self.migration) <= _MOST_MASSES
        for level, (before, migration, after) in enumerate(zip(self.before, self.migration, self.after, strict=True)):
            mass = self.thin.forward(level, mass * before)
            if keep:
                self.masses.append(mass)
            if len(mass) > 1:
                mass = (migration.T @ mass.reshape(len(mass), -1)).reshape(mass.shape)
            mass = mass * after
            totals.append(ones.dot(mass.ravel()))
            mass *= 1 / totals[-1]
            if level + 1 == self.reach:
                self.reached = mass
        return np.log(totals).cumsum() + np.append(0.0, self.convexity.cumsum())

    def todays_mass(self) -> Floats:
        mass = np.zeros((len(self.pairs), *self.thin.shape))
        mass[self.today] = self.thin.y.weights[:, None] * self.thin.z.weights
        return mass

    def migration_over(self, first: int, last: int) -> Floats:
        """(N, N) about the migration between two levels: spans of as many months in one piece of time share it."""
        start, end = self.grid.times[[first, last]]
        key = int(self.process.migration.edges.searchsorted((start + end) / 2)), round(12 * (end - start))
        if key not in self._spans:
            self._spans[key] = reduce(
                lambda moves, step: step @ moves, self.migration[first:last][::-1], np.eye(len(self.pairs))
            )
        return self._spans[key]

    def on(self, z: Axis) -> SpectralLattice:
        """The lattice with that axis for the rate."""
        if z.order not in self._lattices:
            self._lattices[z.order] = SpectralLattice(self.factors, self.thin.y, z, self.reach)
        return self._lattices[z.order]


class Rollback:
    """The steps of values (..., N, Y, Z), fitted to the default-free curve and to the issuer's `spread`.

    Attributes
    ----------
    shift : (n + 1,) the integral of the spread, common to all states, with which the nodes match the issuer's curve.
    fitted : (n + 1,) the levels at which they do; those in the middle of one of Simpson's panels are less exact.
    after, closing : (n, N, Y, 1) what `back` multiplies values by, before and after it moves them.
    """

    def __init__(self, steps: RiskySteps, rates: Curve, spread: Curve) -> None:
        self.steps, self.rates = steps, rates
        self.process, self.grid, self.pairs, self.today = steps.process, steps.grid, steps.pairs, steps.today
        self.times, self.thin, self.migration = steps.grid.times, steps.thin, steps.migration
        first, lengths = steps.grid.first, steps.factors.lengths
        self._rate_integral = integral = rates.integral(self.times)
        self._safe = np.exp(steps.convexity + integral[:-1] - integral[1:])
        self.fitted = fitted = np.append(True, first > 0.4 * lengths)
        ends = self.times[fitted]
        self.shift = np.interp(self.times, ends, spread.integral(ends) + steps.log_zeros[fitted])
        shifts = (self.shift[1:] - self.shift[:-1]) / lengths
        self._before = steps.before * np.exp(-first * shifts)[:, None, None, None]
        self.after = steps.after * np.exp((first - lengths) * shifts)[:, None, None, None]
        self.closing, self._moving = self._before * self._safe[:, None, None, None], len(self.pairs) > 1

    def back(
        self,
        level: int,
        values: Floats,
        lattice: SpectralLattice,
        *,
        recovered: Floats | None = None,
        loss: Floats | None = None,
        migrating: bool = True,
    ) -> Floats:
        """Values on the next level, valued on this one; `values` is overwritten.

        Parameters
        ----------
        recovered : (N, 1, 1) paid at a default to the first of the values, where spreads are default intensities.
        loss : (N, 1, 1) the loss given default that the spreads stand for, to value what is wholly lost at a default.
        migrating : False for values whose migration has been taken apart.
        """
        closing, after = self.closing[level], self.after[level]
        if loss is not None:
            closing, after = self._before[level] ** (1 / loss) * self._safe[level], after ** (1 / loss)
        values *= after
        if recovered is not None:
            values[0] += recovered * (1 - after)
        values = lattice.back(level, values)
        if migrating and self._moving:
            values = _migrated(self.migration[level], values)
        values *= closing
        if recovered is not None:
            values[0] += recovered * (1 - self._before[level])
        return values

    def state_prices(self, level: int) -> Floats:
        """(N, Y, Z) today's values of 1 at each node of the thin lattice, at level 0 or at `steps.reach`."""
        if not level:
            return self.steps.todays_mass()
        return self.steps.reached * self.zeros[level]

    def worth(self, level: int, values: Floats) -> Floats:
        """(G,) today's values of (G, N, Y, Z) at a level that has `state_prices`."""
        return values.reshape(len(values), -1) @ self.state_prices(level).ravel()

    @property
    def zeros(self) -> Floats:
        """(n + 1,) the issuer's zero prices on the lattice."""
        return np.exp(self.steps.log_zeros - self.shift - self._rate_integral)

    def safe_zeros(self, time: float, factor: Floats, ends: Floats) -> Floats:
        return safe_zeros(self.process.dynamics, self.rates, time, factor, ends)

    def survival(self, level: int, ends: Floats) -> Floats:
        """(N, Y, 1, k) the discount at the spreads alone from a level to `ends` that are some weeks or months on."""
        dynamics, time, step = self.process.dynamics, self.times[level], min(level, len(self.migration) - 1)
        waits = ends - time
        mean = np.exp(-dynamics.b * waits) * self.thin.spread_factor()[level, :, None]
        shocks = np.sqrt(dynamics.spread_variance(waits)) * np.array([-1.0, 1.0])[:, None, None]
        later = self.process.short_spreads(ends, mean + shocks).mean(axis=0).transpose(2, 0, 1)
        second = np.exp(-waits / 2 * later.take(self.pairs.state, axis=0))
        second += (_migrated(self.migration[step], second) - second) * (waits / self.steps.factors.lengths[step])
        shift = np.interp(ends, self.times, self.shift) - self.shift[level]
        return (second * np.exp(-waits / 2 * self.steps.spreads[level] - shift))[:, :, None]


class SideBySide(Rollback):
    """Other default-free `curves` on the steps of a rollback, with their pairs laid end to end to share each product.

    It serves only claims whose amounts do not depend on rates.
    """

    def __init__(self, one: Rollback, curves: Sequence[Curve]) -> None:
        vars(self).update(vars(one))
        integrals, pairs, count = np.array([curve.integral(one.times) for curve in curves]), one.pairs, len(curves)
        self._ratios = np.exp(one._rate_integral - integrals)  # of the zero prices to those of `one`
        self.pairs = replace(pairs, memory=np.tile(pairs.memory, count), state=np.tile(pairs.state, count))
        self.after = np.concatenate([one.after] * count, axis=1)
        self.closing = np.concatenate(
            [one.closing * (r[1:] / r[:-1])[:, None, None, None] for r in self._ratios], axis=1
        )

    def worth(self, level: int, values: Floats) -> Floats:
        """(G, curves)."""
        each = super().worth(level, values.reshape(len(values) * len(self._ratios), -1))
        return each.reshape(len(values), -1) * self._ratios[:, level]


def migration_steps(
    timed: TimedChain, memo: Memo, times: Floats, chain: PairChain, *, dense: bool = False
) -> list[Any]:
    """Dated bonds differ in the lengths of their steps, so for few pairs the generators' powers are what they share."""
    pairs, merged = chain
    if len(pairs) == 1:
        return [np.ones((1, 1))] * (len(times) - 1)
    if merged is not None:
        stretches = timed.stretches(times)
        moves = {part: exponential(part[1] * merged[part[0]], _TOLERANCE) for part in set().union(*stretches)}
        return [reduce(np.matmul, [moves[part] for part in parts]) for parts in stretches]
    if len(pairs) > _FEW_PAIRS or timed.fastest * (times[1:] - times[:-1]).max() > 1:
        return timed.steps(times, pairs, columns=None if dense else _COLUMNS, tolerance=_TOLERANCE)

    def powers() -> Floats:
        generators = np.array([timed.generator(piece, pairs) for piece in range(len(timed.edges))])
        terms = [np.broadcast_to(np.eye(len(pairs)), generators.shape)]
        for count in range(1, _TERMS):
            terms.append(terms[-1] @ generators / count)
        return np.stack(terms, axis=1).reshape(len(generators), _TERMS, -1)

    series = memo.get(("powers", pairs.update.tobytes(), pairs.position.tobytes()), powers)
    cuts = np.union1d(times, timed.edges[timed.edges < times[-1]])
    lengths, parts = (cuts[1:] - cuts[:-1])[:, None] ** np.arange(_TERMS), np.empty((len(cuts) - 1, len(pairs) ** 2))
    bounds = [*cuts[:-1].searchsorted(timed.edges).tolist(), len(parts)]
    for terms, (low, high) in zip(series, pairwise(bounds), strict=True):
        np.dot(lengths[low:high], terms, out=parts[low:high])
    matrices = list(parts.reshape(-1, len(pairs), len(pairs)))
    return [reduce(np.dot, matrices[low:high]) for low, high in pairwise(cuts.searchsorted(times).tolist())]


def _migrated(migration: Any, values: Floats) -> Floats:
    """The mean of values (..., N, Y, Z) over one step's migration, which is an array or a `SparseStep`."""
    blocks = values.reshape(-1, len(migration), values.shape[-2] * values.shape[-1])
    moved = migration @ blocks if isinstance(migration, np.ndarray) else np.stack([migration @ part for part in blocks])
    return moved.reshape(values.shape)
