"""Zero spreads of the recombining model for every state, and their exact derivatives.

Under the forward measure of T, Pi_k(0, T) = P(0, T) E[exp(-integral of the short spread)], and the rate factor only
moves the mean of y. A step discounts for half its length, moves y and the rating, and discounts for the other half,
which is second-order accurate. All maturities go through one backward pass; one forward pass then gives every
derivative, as the product of what reaches a node and what is owed from it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lattice.arrays import Floats
from lattice.evidence.timed_chain import TimedChain
from lattice.hjm.dynamics import Dynamics, decayed
from lattice.hjm.hermite import HermiteFactor
from lattice.hjm.spread_process import SpreadProcess, interpolated
from lattice.numerics.exponentials import exponential


class ZeroSpreads:
    """What does not change as levels and premia are fitted, for a grid that holds all M maturities.

    `nodes` limits the number Y of values of the spread factor.
    """

    def __init__(self, dynamics: Dynamics, times: Floats, maturities: Floats, nodes: int = 1000) -> None:
        self.times, self.maturities, self.steps = times, maturities, np.diff(times)
        self.factor = HermiteFactor(dynamics, times, nodes)
        remaining = maturities - times[:, None]
        self.first_alive = (remaining < -1e-9).sum(axis=1).tolist()
        mean = dynamics.forward_mean(times[:, None], decayed(dynamics.a, np.maximum(remaining, 0.0)))
        # A node discounts for half of each step that touches it, as long as the zero is alive.
        spans = np.append(0.0, self.steps)[:, None] + np.append(self.steps, 0.0)[:, None] * (remaining > 1e-9)
        multipliers = dynamics.multipliers(times[:, None, None], mean[..., None] + self.factor.values[:, None])
        self.alike = dynamics.one_loading
        self.spans = [(spans[i, m:, None, None] / 2 * multipliers[i, m:]) for i, m in enumerate(self.first_alive)]

    def spreads(self, process: SpreadProcess) -> Floats:
        """(M, S) continuously compounded zero spreads."""
        return self._spreads(self._backward(process)[0][0])

    def with_derivatives(
        self, process: SpreadProcess, edges: Floats, weigh: Callable[[Floats], Floats] | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """For one agency: spreads (M, K), and their derivatives by the levels (M, K, J, K) and by migration.

        The last is (M, K, P, 2, K), by the logarithm of each rating's downgrades and upgrades on the pieces of time
        that start at `edges`, if there are any. These, and the process's own edges, must be times of the grid.

        If `weigh` turns the spreads into (M, K) weights, the derivatives are (M, 1, ...), of each maturity's weighted
        sum, which costs far less.
        """
        owed, discounts, migration = self._backward(process)
        spreads, count, size = self._spreads(owed[0]), len(self.maturities), len(process.chain)
        keys = step_keys(process.migration, self.times, edges)
        generators = {key: key[2] * process.migration.generator(key[1]) for key in set(keys) if len(edges)}
        rows = (
            dict(zip(generators, _row_derivatives(np.array([*generators.values()])), strict=True)) if generators else {}
        )
        by_price = -1 / (self.maturities[:, None] * (self.factor.one @ owed[0]))
        seeds = by_price[:, None] * (np.eye(size) if weigh is None else weigh(spreads)[:, None])
        reached, starts = self.factor.one[:, None, None] * seeds[:, None], seeds.shape[1]  # (M, Y, start, K)
        by_node = np.zeros((len(self.times), count, starts, size))
        by_move, run = np.zeros((count, starts, len(edges), 2 * size)), []
        exposure = np.ascontiguousarray(process.exposure.T)
        for i, first in enumerate(self.first_alive):
            if self.alike:  # the sum over y can then come first
                by_node[i, first:] = np.einsum("myrs,mys->mrs", reached, owed[i] * self.spans[i]) @ exposure
            else:
                at_risk = (reached * owed[i][:, :, None]) @ exposure
                by_node[i, first:] = np.einsum("myrk,myk->mrk", at_risk, self.spans[i])
            if i == len(self.steps):
                break
            alive = len(owed[i + 1])
            reached = reached[-alive:] * discounts[i][-alive:, :, None]
            moved = self.factor.steps[i] @ reached.reshape(alive, -1, starts * size)
            reached = (moved.reshape(-1, size) @ migration[i]).reshape(reached.shape)
            if not rows:
                continue
            run.append((moved, owed[i + 1]))
            if keys[i + 1 : i + 2] != [keys[i]] or self.first_alive[i + 2] != self.first_alive[i + 1]:
                # Steps with one matrix and the same zeros alive share the derivative by that matrix.
                before, after = (np.concatenate(parts, axis=1) for parts in zip(*run, strict=True))
                by_matrix, run = (before.transpose(0, 2, 1) @ after).reshape(alive * starts, -1), []
                by_move[-alive:, :, keys[i][0]] += (by_matrix @ rows[keys[i]].T).reshape(alive, starts, -1)

        basis = interpolated(process.knots, np.eye(len(process.knots)), self.times)
        by_level = -(basis.T @ by_node.reshape(len(basis), -1)).reshape(-1, count, starts, size).transpose(1, 2, 0, 3)
        return spreads, by_level, by_move.reshape(count, starts, len(edges), 2, size)

    def _spreads(self, owed_today: Floats) -> Floats:
        return -np.log(self.factor.one @ owed_today) / self.maturities[:, None]

    def _backward(self, process: SpreadProcess) -> tuple[list[Floats], list[Floats], list[Any]]:
        """At each time, (alive zeros, Y, S) values with the node's own discount, that discount, and the migration."""
        size = len(process.chain)
        columns, tolerance = len(self.factor.one) * len(self.maturities) // 2 + 1, 1e-14 if size < 100 else 1e-9
        migration = process.migration.steps(self.times, columns=columns, tolerance=tolerance)
        exposures = process.mean_spreads(self.times)[:, :, None] * -process.exposure
        product, exposures = (np.multiply, exposures.sum(axis=1)) if self.alike else (np.matmul, exposures)
        discounts = [np.exp(product(span, exposure)) for span, exposure in zip(self.spans, exposures, strict=True)]
        owed = [discounts[-1] * self.factor.one[:, None]]
        for i in reversed(range(len(self.steps))):
            later = owed[-1]
            moved = (later.reshape(-1, size) @ migration[i].T).reshape(later.shape)
            value = np.empty_like(discounts[i])
            value[: -len(later)] = self.factor.one[:, None]
            value[-len(later) :] = self.factor.steps[i] @ moved
            value *= discounts[i]
            owed.append(value)
        return owed[::-1], discounts, migration


def step_keys(timed: TimedChain, times: Floats, edges: Floats) -> list[tuple[int, int, float]]:
    """For each step: its place among the pieces that start at `edges`, the chain's own piece, and its length."""
    places, pieces = edges.searchsorted(times[:-1] + 1e-9) - 1, timed.multipliers.pieces(times[:-1])
    return list(zip(places.tolist(), pieces.tolist(), np.round(np.diff(times), 12).tolist(), strict=True))


def _row_derivatives(matrices: Floats) -> Floats:
    """(n, 2 K, K K) derivatives of each exp(matrix) by the logarithm of each row's downgrades, then of its upgrades.

    For the part R of row k, it is the integral of exp(u matrix)[:, k] (R exp((1 - u) matrix)) over u in (0, 1), an
    entire function, which a Gauss rule with a few more points than the matrix's norm sums to rounding.
    """
    count, size, _ = matrices.shape
    points, weights = _gauss(4 + int(min(2 * np.abs(matrices).max(), 100)))
    partial = exponential(points[:, None, None] * matrices[:, None])
    parts = np.stack([np.triu(matrices, 1), np.tril(matrices, -1)], axis=1)
    parts -= parts.sum(axis=3, keepdims=True) * np.eye(size)
    left, right = partial * weights[:, None, None], parts[:, :, None] @ partial[:, None, ::-1]
    return (left.transpose(0, 3, 2, 1)[:, None] @ right.transpose(0, 1, 3, 2, 4)).reshape(count, 2 * size, -1)


@functools.cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2
