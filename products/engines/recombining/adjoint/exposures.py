"""What flows through each step of a rollback, which is the derivative of the result by that step's ingredients."""

import math

import numpy as np

from lattice.arrays import Floats
from lattice.hjm.rollback import Rollback
from lattice.hjm.spectral import SpectralLattice


class Exposures:
    """Weights are derivatives of today's value by values at the nodes: state prices, less where a right was used.

    Attributes
    ----------
    flows : (2, n, N, Y, 2) weights times values at each step's start and end, summed over z, plainly and times z.
    by_migration : (n, N, N) the derivatives by each step's probabilities.
    """

    def __init__(self, rollback: Rollback) -> None:
        self.rollback, count, pairs = rollback, len(rollback.migration), len(rollback.pairs)
        self.flows = np.zeros((2, count, pairs, rollback.thin.shape[0], 2))
        self.by_migration = np.zeros((count, pairs, pairs))

    def through(self, level: int, lattice: SpectralLattice, weights: Floats, start: Floats, end: Floats) -> Floats:
        """Carry weights to the next level, over a step that made `start`. `end` is its input, as `back` left it."""
        rollback, powers = self.rollback, lattice.z.powers
        rows = -1, len(rollback.pairs), math.prod(lattice.shape)
        _add(self.flows[0, level], (weights * start).reshape(-1, len(powers)).dot(powers))
        moved = lattice.forward(level, weights * rollback.closing[level]).reshape(rows)
        _add(self.by_migration[level], moved @ end.reshape(rows).transpose(0, 2, 1))
        weights = (rollback.migration[level].T @ moved).reshape(end.shape)
        _add(self.flows[1, level], (weights * end).reshape(-1, len(powers)).dot(powers))
        weights *= rollback.after[level]
        return weights

    def add_payments(self, payments: Floats, option: Floats) -> None:
        """Add the exposures of (n + 1,) payments, and of the `option` (N, Y, Z) at the level of the state prices."""
        rollback, values, steps = self.rollback, np.zeros(option.shape), []
        for level in reversed(range(len(payments) - 1)):
            end = values + payments[level + 1]
            if level + 1 == rollback.steps.reach:
                end += option
            values = rollback.back(level, end, rollback.thin)
            steps.append((values, end))
        weights = rollback.steps.todays_mass()
        for level, (start, end) in enumerate(reversed(steps)):
            weights = self.through(level, rollback.thin, weights, start, end)

    @property
    def totals(self) -> Floats:
        """(n,) the derivatives by the logarithm of a discount over each step that all nodes share."""
        return self.flows[0, ..., 0].sum(axis=(1, 2))

    @property
    def by_spreads(self) -> Floats:
        """(n + 1, N, Y) the derivatives by the short spreads."""
        grid, (start, end) = self.rollback.grid, self.flows[..., 0]
        found = np.zeros((len(start) + 1, *start.shape[1:]))
        found[:-1] -= grid.first[:, None, None] * start
        found[1:] -= grid.second[:, None, None] * end
        return found

    @property
    def by_log_volatility(self) -> float:
        """The derivative by the logarithm of the rate's volatility, to which the rate factor is proportional."""
        steps, sums = self.rollback.steps, self.flows.sum(axis=2)
        factors, ends = steps.factors, np.arange(len(steps.convexity)) + np.arange(2)[:, None]
        along_y, along_z = sums[..., 0] @ steps.thin.y.nodes, sums[..., 1].sum(axis=2)
        rate = (factors.loading[ends] * along_y + factors.u_scale[ends] * along_z).sum(axis=0)
        return float(2 * steps.convexity @ self.totals - factors.weights @ rate)


def _add(total: Floats, parts: Floats) -> None:
    """There are one or two as a rule, for which a loop is quicker than a sum."""
    for part in parts.reshape(-1, *total.shape):
        total += part
