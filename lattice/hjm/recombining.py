"""The recombining lattice on even nodes with true probabilities, fitted to one issuer's curve.

It gives the curves at each node. Calls and puts are valued on the fewer nodes of `lattice.hjm.spectral`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.errors import InputError
from lattice.hjm.factor_lattice import FactorLattice
from lattice.hjm.spread_process import SpreadProcess
from lattice.hjm.stepping import LatticeStep, Stepper

RISK_FREE = "risk-free"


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


class RecombiningLattice:
    """The model on a time grid, with the second stage of calibration done on the nodes themselves.

    Attributes
    ----------
    times : (n + 1,) of the levels.
    migration : n matrices (S, S) of migration given survival.
    """

    def __init__(self, process: SpreadProcess, factors: FactorLattice, rates: Curve, spread: Curve, start: int) -> None:
        self.process, self.factors, self.times, self.start = process, factors, factors.times, start
        self.rates, self._size = rates, len(process.chain)
        factors.check_size(self._size)
        self.migration = process.migration.steps(factors.times)
        self._rate_integral, self._spread_integral = rates.integral(self.times), spread.integral(self.times)

    @cached_property
    def _risky(self) -> Stepper:
        stepper = Stepper(self.factors, self.process.on_levels(self.times, self.factors.y), self.migration)
        stepper.fit(self._rate_integral + self._spread_integral, self.start)
        self.factors.report_excess_variance()
        return stepper

    @cached_property
    def _risk_free(self) -> Stepper:
        return self.risk_free_on(self.factors)

    def risk_free_on(self, factors: FactorLattice) -> Stepper:
        """The steps of values that cannot default."""
        return Stepper(factors).fit(self._rate_integral)

    def step(self, level: int, *, risky: bool = True) -> LatticeStep:
        """The step from a level to the next, for values by state, or with one column if they cannot default."""
        return (self._risky if risky else self._risk_free).step(level)

    def half_discount(self, step: int, level: int, *, risky: bool = True) -> Floats:
        """(Y, Z, S or 1) the zero price over the half of a step at one end: Pi_k(t, t + h) of (4.3), or P(t, t + h)."""
        whole = self.step(step, risky=risky)
        return (whole.before if level == step else whole.after) * math.sqrt(whole.scale)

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
