"""Zero spreads of the recombining model for every state, and their exact derivatives.

Under the forward measure of T, Pi_k(0, T) = P(0, T) E[exp(-integral of the short spread)], and the rate factor only
moves the mean of y. A step discounts for half its length, moves y and the rating, and discounts for the other half,
which is second-order accurate. All maturities go through one backward pass; one forward pass then gives every
derivative, as the product of what reaches a node and what is owed from it.
"""

import numpy as np
from scipy.linalg import expm

from lattice.arrays import Floats
from lattice.hjm.dynamics import Dynamics, decayed
from lattice.hjm.hermite import HermiteFactor
from lattice.hjm.spread_process import SpreadProcess, linear_basis, migration_steps


class ZeroSpreads:
    """What does not change as levels and premia are fitted, for a grid that holds all M maturities."""

    def __init__(self, dynamics: Dynamics, times: Floats, maturities: Floats) -> None:
        self.times, self.maturities, self.steps = times, maturities, np.diff(times)
        self.factor = HermiteFactor(dynamics, times)
        remaining = maturities - times[:, None]
        self.first_alive = (remaining < -1e-9).sum(axis=1).tolist()
        mean = dynamics.forward_mean(times[:, None], decayed(dynamics.a, np.maximum(remaining, 0.0)))
        # A node discounts for half of each step that touches it, as long as the zero is alive.
        spans = np.append(0.0, self.steps)[:, None] + np.append(self.steps, 0.0)[:, None] * (remaining > 1e-9)
        multipliers = dynamics.multipliers(times[:, None, None], mean[..., None] + self.factor.values[:, None])
        self.spans = [(spans[i, m:, None, None] / 2 * multipliers[i, m:]) for i, m in enumerate(self.first_alive)]

    def spreads(self, process: SpreadProcess) -> Floats:
        """(M, S) continuously compounded zero spreads."""
        return self._spreads(self._backward(process)[0][0])

    def with_derivatives(self, process: SpreadProcess, unit_generator: Floats) -> tuple[Floats, Floats, Floats]:
        """Spreads (M, S), and their derivatives by the levels (M, S, J, K) and by the premia (M, S, S).

        Premium k multiplies row k of `unit_generator`.
        """
        owed, discounts, migration = self._backward(process)
        count, size = len(self.maturities), len(process.chain)
        by_node = np.zeros((len(self.times), count, size, process.levels.shape[1]))
        lengths = np.round(self.steps, 12).tolist()
        by_matrix = {h: np.zeros((count, size * size, size)) for h in lengths}
        reached = np.tile(self.factor.one[:, None, None] * np.eye(size), (count, 1, 1, 1))  # (M, Y, start, S)
        for i, first in enumerate(self.first_alive):
            at_risk = (reached * owed[i][:, :, None]).reshape(-1, size) @ process.exposure.T
            by_node[i, first:] = -np.einsum("myrk,myk->mrk", at_risk.reshape(*reached.shape[:3], -1), self.spans[i])
            if i == len(self.steps):
                break
            alive = len(owed[i + 1])
            reached = reached[-alive:] * discounts[i][-alive:, :, None]
            moved = self.factor.steps[i] @ reached.reshape(alive, -1, size * size)
            by_matrix[lengths[i]][-alive:] += moved.transpose(0, 2, 1) @ owed[i + 1]
            reached = (moved.reshape(-1, size) @ migration[i]).reshape(reached.shape)

        by_level = np.einsum("ij,imrk->mrjk", linear_basis(process.knots, self.times), by_node, optimize=True)
        generator = process.chain.survival_conditioned
        by_premium = sum(
            weights.reshape(count, size, -1) @ _row_derivatives(h * generator, h * unit_generator).T
            for h, weights in by_matrix.items()
        )
        scale = -1 / (self.maturities[:, None] * (self.factor.one @ owed[0]))
        return self._spreads(owed[0]), scale[..., None, None] * by_level, scale[..., None] * by_premium

    def _spreads(self, owed_today: Floats) -> Floats:
        return -np.log(self.factor.one @ owed_today) / self.maturities[:, None]

    def _backward(self, process: SpreadProcess) -> tuple[list[Floats], list[Floats], list[Floats]]:
        """At each time, (alive zeros, Y, S) values with the node's own discount, that discount, and the migration."""
        size = len(process.chain)
        migration = migration_steps(process.chain.survival_conditioned, self.steps)
        exposures = process.mean_spreads(self.times)[:, :, None] * -process.exposure
        discounts = [np.exp(span @ exposure) for span, exposure in zip(self.spans, exposures, strict=True)]
        owed = [discounts[-1] * self.factor.one[:, None]]
        for i in reversed(range(len(self.steps))):
            later = owed[-1]
            value = np.empty_like(discounts[i])
            value[: -len(later)] = self.factor.one[:, None]
            value[-len(later) :] = self.factor.steps[i] @ (later.reshape(-1, size) @ migration[i].T).reshape(
                later.shape
            )
            value *= discounts[i]
            owed.append(value)
        return owed[::-1], discounts, migration


def _row_derivatives(matrix: Floats, rows: Floats) -> Floats:
    """(S, S * S) derivative of exp(matrix) as row k moves along rows[k].

    It is the integral of exp(u matrix)[:, k] (rows exp((1 - u) matrix))[k] over u in (0, 1), an entire function, which
    a Gauss rule with a few more points than the matrix's norm sums to rounding.
    """
    points, weights = np.polynomial.legendre.leggauss(5 + int(min(np.abs(matrix.diagonal()).max(), 100)))
    partial = expm((points[:, None, None] + 1) / 2 * matrix)
    left, right = partial * (weights / 2)[:, None, None], rows @ partial[::-1]
    return (left.transpose(2, 1, 0) @ right.transpose(1, 0, 2)).reshape(len(matrix), -1)
