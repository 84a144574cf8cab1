"""The recombining lattice: factors, short spreads and rating migration, fitted to one issuer's curve.

Each step is two periods of the paper. Nothing moves in the first; between them the factors and the rating move
independently; nothing moves in the second. Discounting at both ends in this way is second-order accurate, and keeps
(4.3) exact, so Propositions 3.1 and 3.2 hold at every node.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.errors import InputError
from lattice.hjm.factor_lattice import FactorLattice
from lattice.hjm.spread_process import SpreadProcess, migration_steps

if TYPE_CHECKING:
    import pandas as pd

RISK_FREE = "risk-free"
_KEPT_DISCOUNTS = 5_000_000  # between the forward and the backward pass


@dataclass(frozen=True, eq=False)
class LatticeNode:
    """One node: its time, factors and curves. Columns are "risk-free" and the states; rows are later grid times.

    A forward rate applies to the step that ends at its row's time.
    """

    time: float
    rate_factor: float
    spread_factor: float
    zero_prices: pd.DataFrame
    forwards: pd.DataFrame


class Step(NamedTuple):
    """One step of (7.1): `scale` x `before` x the expectation over factors and ratings of `after` x the values."""

    factors: FactorLattice
    level: int
    before: Floats
    after: Floats
    scale: float
    migration: Floats | None

    def back(self, values: Floats) -> Floats:
        """Values (..., Y', Z', N) on the next level, valued on this one."""
        values = self.factors.expect(self.level, values * self.after, self.scale)
        if self.migration is not None and len(self.migration) > 1:
            values = (values.reshape(-1, len(self.migration)) @ self.migration.T).reshape(values.shape)
        values *= self.before
        return values


class RecombiningLattice:
    """The model on a time grid, with the second stage of calibration done on the nodes themselves.

    Attributes
    ----------
    times : (n + 1,) of the levels.
    migration : n matrices (S, S) of migration given survival.
    """

    def __init__(self, process: SpreadProcess, factors: FactorLattice, rates: Curve, spread: Curve, start: int) -> None:
        self.process, self.factors, self.times, self.start = process, factors, factors.times, start
        self._rates, self._size = rates, len(process.chain)
        factors.check_size(self._size)
        steps, a = factors.steps, process.dynamics.a
        self.migration = migration_steps(process.chain.survival_conditioned, steps)
        # Given both ends of a step, the mean of the integral of x is this weight times their sum.
        weights = np.tanh(a * steps / 2) / a if a else steps / 2
        self._halves = np.array([weights, np.round(steps / 2, 14)]).T.tolist()
        self._room, self._kept = _KEPT_DISCOUNTS, dict[tuple[int, float, bool], Floats]()
        self._spreads = process.on_levels(self.times, factors.y)
        self._risky_scale = self._fit(rates.integral(self.times) + spread.integral(self.times), risky=True)
        factors.report_excess_variance()

    @cached_property
    def _risk_free_scale(self) -> list[float]:
        return self._fit(self._rates.integral(self.times), risky=False)

    def _fit(self, integral: Floats, risky: bool) -> list[float]:
        """The deterministic discount of each step that makes the state prices sum to the market's zeros."""
        mass = np.eye(self._size)[self.start].reshape(1, 1, -1) if risky else np.ones((1, 1, 1))
        totals = [1.0]
        for level in range(len(self.migration)):
            mass *= self._discount(level, level, risky)
            mass = self.factors.carry(level, mass, 1 / totals[-1])
            if risky and self._size > 1:
                mass = (mass.reshape(-1, self._size) @ self.migration[level]).reshape(mass.shape)
            mass *= self._discount(level, level + 1, risky)
            totals.append(float(mass.sum()))
        return list((np.exp(integral[:-1] - integral[1:]) / totals[1:]).tolist())

    def _discount(self, step: int, level: int, risky: bool) -> Floats:
        """(Y, Z, S or 1) the random part of the discount over the half of a step that touches a level."""
        weight, length = self._halves[step]
        key = level, length, risky
        discount = self._kept.get(key)
        if discount is None:
            discount = np.exp(-weight * self.factors.rate_factor(level))[:, :, None]
            if risky:
                discount = discount * np.exp(-length * self._spreads[level])
            if self._room < 0:
                self._kept.popitem()  # the latest is kept in any case, for the step on the level's other side
            self._kept[key] = discount
            self._room -= discount.size
        return discount

    def half_discount(self, step: int, level: int, *, risky: bool = True) -> Floats:
        """(Y, Z, S or 1) the zero price over that half of the step: Pi_k(t, t + h) of (4.3), or P(t, t + h)."""
        scale = (self._risky_scale if risky else self._risk_free_scale)[step]
        return self._discount(step, level, risky) * math.sqrt(scale)

    def step(self, level: int, *, risky: bool = True) -> Step:
        """The step from a level to the next, for values by state, or with one column if they cannot default."""
        before, after = self._discount(level, level, risky), self._discount(level, level + 1, risky)
        scale = (self._risky_scale if risky else self._risk_free_scale)[level]
        return Step(self.factors, level, before, after, scale, self.migration[level] if risky else None)

    def shape(self, level: int) -> tuple[int, int]:
        """The number of nodes along the spread factor and along the rate factor."""
        return len(self.factors.y[level]), len(self.factors.z[level])

    def zero_prices(self, level: int, maturities: list[int] | None = None) -> Floats:
        """(maturities, Y, Z, 1 + S) P(t, T) and each Pi_k(t, T) at the nodes of a level.

        `maturities` are increasing later levels; by default, all of them.
        """
        if not 0 <= level < len(self.times) - 1:
            raise InputError(f"level {level} has no curves; give one from 0 to {len(self.times) - 2}")
        ends = list(range(level + 1, len(self.times))) if maturities is None else maturities
        self.factors.check_size(len(ends) * (1 + self._size))
        zeros = np.empty((0, *self.shape(ends[-1]), 1 + self._size))
        for i in reversed(range(level, ends[-1])):
            if i + 1 in ends:
                zeros = np.concatenate([np.ones((1, *zeros.shape[1:])), zeros])
            parts = self.step(i, risky=False).back(zeros[..., :1]), self.step(i).back(zeros[..., 1:])
            zeros = np.concatenate(parts, axis=-1)
        return zeros

    def node(self, level: int, *, spread: int = 0, rate: int = 0) -> LatticeNode:
        """The node that many places above (or, if negative, below) the centre of a level along each factor."""
        import pandas as pd

        zeros = self.zero_prices(level)
        centre = [size // 2 for size in self.shape(level)]
        if abs(spread) > centre[0] or abs(rate) > centre[1]:
            raise InputError(
                f"level {level} has no node at spread={spread}, rate={rate}; they run to ±{centre[0]} and ±{centre[1]}"
            )
        j, k = centre[0] + spread, centre[1] + rate
        labels = pd.Index(self.times[level + 1 :], name="maturity"), [RISK_FREE, *self.process.chain.labels]
        forwards = -np.diff(np.log(zeros[:, j, k]), axis=0, prepend=0.0) / self.factors.steps[level:, None]
        return LatticeNode(
            float(self.times[level]),
            float(self.factors.rate_factor(level)[j, k]),
            float(self.factors.y[level][j]),
            pd.DataFrame(zeros[:, j, k], *labels),
            pd.DataFrame(forwards, *labels),
        )
