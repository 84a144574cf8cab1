"""The default first stage: spreads are fitted to the rating curves, and migration stays as the evidence has it.

Rating curves do not identify migration, so they may decide only what they must. The lowest grades' curves stay wide at
long maturities, which no spreads can explain if those grades' survivors are upgraded at the historical rate; so
upgrades from B+ and below may slow. Each inter-rating spread is drawn toward today's gap between its two ratings, and
keeps a share of it, so that future gaps stay open. Every penalty is quadratic, so the fit takes few steps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lattice.arrays import Bools, Floats
from lattice.evidence.multipliers import UP, Multipliers
from lattice.hjm.spread_process import SpreadProcess
from lattice.hjm.zero_spreads import ZeroSpreads
from lattice.ratings.chain import RatingChain

BP = 1e-4
KNOTS = np.array([0.0, 1, 2, 3, 5, 7, 10, 15, 30])
EDGES = KNOTS[:-1]
MATURITIES = np.array([0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30])
WEIGHTS = np.where(MATURITIES > 10, 0.7, 1.0)
# The misfit, in bp, that each of these is worth:
GAP_PULL = 20.0  # a spread's distance from today's gap, by that whole gap
GAP_SMOOTHING = 3.0  # its change between knots, likewise
MOVE_PULL = 30.0  # a multiplier's distance from 1, by 1; its change between pieces is worth twice that
EXCESS = 10.0  # each bp of the worst rating's spread over its ceiling
CEILING = 0.71  # a default intensity of 118% at a recovery of 40%
LEAST_SHARE = 0.2  # of today's gap
SLOWEST = 0.002
FIRST_SLOWED_NOTCH = 13  # B+
SLOWED_DEFAULT_RATE = 0.015  # marks such ratings on a user's own scale


@dataclass(frozen=True, eq=False)
class Freedom:
    """Q unknown multipliers of migration, each over one or more cells (piece, direction, rating).

    Attributes
    ----------
    cells : (P, 2, K, Q) 1 where an unknown applies, on the pieces that start at EDGES. A cell has at most one.
    lower, upper : (Q,) their bounds.
    penalty : (R, Q) turns their distances from 1 into residuals that keep them small and smooth.
    """

    cells: Floats
    lower: Floats
    upper: Floats
    penalty: Floats

    @classmethod
    def of(cls, free: Bools, lower: Floats, upper: Floats, starts: Floats = EDGES, pull: float = MOVE_PULL) -> Freedom:
        """An unknown for each of the (2, K) `free` multipliers and each stretch of time from one of `starts`."""
        rows, count = np.eye(free.size)[:, free.ravel()], len(starts)
        stretches = np.eye(count)[starts.searchsorted(EDGES, side="right") - 1]
        each = pull * np.vstack([np.eye(count), 2 * np.diff(np.eye(count), axis=0)])
        cells, penalty = (np.kron(*pair).astype(float) for pair in ((stretches, rows), (each, np.eye(rows.shape[1]))))
        return cls(
            cells.reshape(len(EDGES), *free.shape, count * rows.shape[1]),
            np.tile(lower[free], count),
            np.tile(upper[free], count),
            penalty,
        )

    @classmethod
    def slowing(cls, chain: RatingChain) -> Freedom:
        """The upgrades from the lowest grades, on one agency's chain."""
        free = np.zeros((2, len(chain)), dtype=bool)
        if chain.scale.spans is None:
            free[UP] = chain.default > SLOWED_DEFAULT_RATE
        else:
            free[UP] = [first >= FIRST_SLOWED_NOTCH for first, _ in chain.scale.spans]
        return cls.of(free, np.full(free.shape, SLOWEST), np.ones(free.shape))

    def multipliers(self, values: Floats) -> Multipliers:
        return Multipliers(EDGES, 1 + (self.cells @ (values - 1))[:, :, None]).merged()


@dataclass(frozen=True, eq=False)
class AnchoredProblem:
    """The residuals of the fit for one agency.

    Its unknowns are the J K levels, as shares of today's gaps; the Q of `freedom`; and at each knot a stand-in for the
    worst rating's spread, as a share of the ceiling, which turns that ceiling into a plain bound.

    Attributes
    ----------
    process : has the dynamics, the chain, and the multipliers that are not fitted.
    target : (M, K) the market's zero spreads, as the process should give them.
    losses : (K,) turns a spread of the process into one of the market.
    correction : (M, K) what a chain of several agencies adds to this one's spreads.
    """

    zeros: ZeroSpreads
    process: SpreadProcess
    target: Floats
    losses: Floats
    freedom: Freedom
    correction: Floats | float = 0.0

    @cached_property
    def gaps(self) -> Floats:
        """(K,) the mean gap between each rating's curve and the next better one's, kept smoothly above 0."""
        means = self.target.mean(axis=0)
        gaps, least = np.diff(means, prepend=0.0), 0.01 * np.abs(means) + 0.1 * BP
        return (gaps + np.hypot(gaps, 2 * least)) / 2

    @property
    def levels(self) -> slice:
        """Where the levels stand among the unknowns."""
        return slice(0, len(KNOTS) * len(self.losses))

    @property
    def moves(self) -> slice:
        """Where the multipliers stand."""
        return slice(self.levels.stop, -len(KNOTS))

    @property
    def weights(self) -> Floats:
        """(M K,) turn a misfit of the process into a residual."""
        return np.outer(WEIGHTS, self.losses).ravel() / BP

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        levels, worst = np.ones(self.levels.stop), np.ones(len(KNOTS))
        lower = np.concatenate([LEAST_SHARE * levels, self.freedom.lower, -np.inf * worst])
        return lower, np.concatenate([np.inf * levels, self.freedom.upper, worst])

    @property
    def _ceiling(self) -> float:
        return max(CEILING / self.losses[-1], 1.25 * self.target.max())

    def unknowns(self, levels: Floats, moves: Floats) -> Floats:
        """Those that stand for (J, K) levels and (Q,) multipliers."""
        return np.concatenate([(levels / self.gaps).ravel(), moves, levels.sum(axis=1) / self._ceiling])

    def process_at(self, x: Floats) -> SpreadProcess:
        multipliers = self.process.multipliers * self.freedom.multipliers(x[self.moves])
        return replace(self.process, levels=x[self.levels].reshape(len(KNOTS), -1) * self.gaps, multipliers=multipliers)

    def derivatives(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The zero spreads and their derivatives, which do not depend on the market's curves."""
        return self.zeros.with_derivatives(self.process_at(x), EDGES)

    def misfit(self, x: Floats, derivatives: tuple[Floats, Floats, Floats] | None = None) -> tuple[Floats, Floats]:
        """The residuals and their Jacobian. The first M K are the curves' own."""
        spreads, by_level, by_move = derivatives or self.derivatives(x)
        curves = self.weights[:, None] * self.by_unknowns(x, by_level, by_move)
        return np.append(self._of_curves(spreads), self.penalties(x)), np.vstack([curves, self._penalty])

    def slope(self, x: Floats) -> tuple[Floats, Floats]:
        """The residuals and the gradient of half their sum of squares, without the Jacobian."""
        spreads, *derivatives = self.zeros.with_derivatives(
            self.process_at(x), EDGES, lambda found: (self.weights * self._of_curves(found)).reshape(found.shape)
        )
        penalties = self.penalties(x)
        gradient = self.by_unknowns(x, *derivatives).sum(axis=0) + penalties @ self._penalty
        return np.append(self._of_curves(spreads), penalties), gradient

    def _of_curves(self, spreads: Floats) -> Floats:
        return self.weights * (spreads + self.correction - self.target).ravel()

    def by_unknowns(self, x: Floats, by_level: Floats, by_move: Floats) -> Floats:
        """Derivatives by the unknowns, from those by the levels (..., J, K) and by log migration (..., P, 2, K)."""
        levels = (by_level * self.gaps).reshape(-1, self.levels.stop)
        moves = by_move.reshape(len(levels), -1) @ self.freedom.cells.reshape(
            by_move[(0,) * (by_move.ndim - 3)].size, -1
        )
        return np.hstack([levels, moves / x[self.moves], np.zeros((len(levels), len(KNOTS)))])

    def penalties(self, x: Floats) -> Floats:
        """The residuals that do not come from the curves."""
        residuals = self._penalty @ (x - 1)
        residuals[-len(KNOTS) :] += EXCESS / BP * (self.gaps.sum() - self._ceiling)
        return residuals

    @cached_property
    def _penalty(self) -> Floats:
        ratings, knots = len(self.losses), len(KNOTS)
        each = np.eye(self.levels.stop + len(self.freedom.lower) + knots)
        levels = each[self.levels]
        excess = self.gaps @ levels.reshape(knots, ratings, -1) - self._ceiling * each[-knots:]
        smoothing = GAP_SMOOTHING * (levels[ratings:] - levels[:-ratings])
        return np.vstack([GAP_PULL * levels, smoothing, self.freedom.penalty @ each[self.moves], EXCESS / BP * excess])
