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
        rollback, steps, count = self.rollback, self.rollback.steps, len(payments) - 1
        starts, ends = np.zeros((count + 1, *option.shape)), np.empty((count, *option.shape))
        for level in reversed(range(count)):
            np.add(starts[level + 1], payments[level + 1], out=ends[level])
            if level + 1 == steps.reach:
                ends[level] += option
            starts[level] = rollback.back(level, ends[level], rollback.thin)
        # Their weights are the state prices, which the forward pass has left, so all levels go `through` at once.
        moved = np.array(steps.masses).reshape(count, len(option), -1)
        migrated = (np.array(rollback.migration).transpose(0, 2, 1) @ moved).reshape(ends.shape)
        weights = migrated * rollback.after
        scales = (rollback.zeros[1:] / weights.reshape(count, -1).sum(axis=1))[:, None, None, None]
        weights = np.concatenate([steps.todays_mass()[None], weights[:-1] * scales[:-1]])
        ends *= scales
        self.by_migration += moved @ ends.reshape(moved.shape).transpose(0, 2, 1)
        for flows, products in zip(self.flows, (weights * starts[:-1], migrated * ends), strict=True):
            flows += products.reshape(-1, option.shape[-1]).dot(rollback.thin.z.powers).reshape(flows.shape)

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
