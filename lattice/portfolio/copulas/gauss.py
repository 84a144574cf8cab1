"""The one-factor Gauss copula, the market's yardstick.

Name i has defaulted by t when sqrt(rho_i) Z + sqrt(1 - rho_i) e_i lies below the quantile of its default probability.
The mean over Z is a trapezoid sum, which converges faster than any power of its step for such smooth integrands.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from lattice.arrays import Floats, set_fields
from lattice.checks import numbers
from lattice.curves.curve import Curve
from lattice.errors import InputError, warn
from lattice.numerics.chebyshev import interpolated
from lattice.numerics.quadrature import stieltjes_rule
from lattice.portfolio.checks import aligned
from lattice.portfolio.copulas.factor import cell_means, layer_means, trigger_rates
from lattice.portfolio.distribution import Integrals, Kernel
from lattice.portfolio.margins import Hazards, OnHazards, marginal_amounts
from lattice.portfolio.processes import Layer, NestedLayer, Nth, Process, Total

MOST_CORRELATION = 0.9999
_DEVIATIONS = 7.0
_FARTHEST_QUANTILE = 30.0
_BLOCK_FLOATS = 2**22


class _Interpolated(OnHazards):
    """Layers cost a recursion at each time, so they are found at a few times and interpolated."""

    def integrate(self, processes: Sequence[Process], kernel: Kernel) -> Integrals:
        rule = stieltjes_rule(kernel.breaks, self.kinks, self.pace)
        means = np.empty((len(processes), len(rule.times)))
        costly = np.array([isinstance(process, Layer | NestedLayer) for process in processes])
        layers, others = ([p for p, c in zip(processes, costly, strict=True) if c == side] for side in (True, False))
        if layers:
            means[costly] = interpolated(lambda times: self.expected(layers, times), rule.times, self.kinks)
        if others:
            means[~costly] = self.expected(others, rule.times)
        return Integrals(means @ rule.weights(kernel.values).T)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GaussCopula(_Interpolated):
    """Unequal names joined by one normal factor.

    Parameters
    ----------
    hazards : one hazard rate or curve for each name.
    correlation : between any two names; or (m,), so that names i and j have sqrt(rho_i rho_j).
    """

    hazards: Hazards
    correlation: Floats

    def __init__(self, hazards: Iterable[Curve | float] | Hazards, correlation: ArrayLike) -> None:
        margins = Hazards.of(hazards)
        if hasattr(correlation, "columns"):
            raise InputError("correlation is a table, but this copula has one factor; give one number, or one a name")
        by_name = aligned("correlation", correlation, margins.labels)
        checked = numbers("correlation", by_name, 0.0, MOST_CORRELATION, (len(margins),))
        set_fields(self, hazards=margins, correlation=checked)

    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        means, defaulted = np.zeros((len(processes), len(times))), self.hazards.defaulted(times)
        scales, layers, shared = np.ones(len(processes)), {}, defaultdict(list)
        for row, process in enumerate(processes):
            if (amounts := marginal_amounts(process)) is not None:
                means[row] = amounts @ defaulted
                continue
            assert not isinstance(process, Total)
            if isinstance(process, Nth):
                means[row] = 0.0 if process.is_level else self._unequal_part(process, times)
                scales[row], process = process.amounts[process.members].mean(), process.indicator()
            layers[row] = process
            shared[process.amounts.tobytes() if isinstance(process, Layer) else row].append(row)
        for block, quantiles, weights, scores in self._scenarios(times) if layers else ():
            alike = not np.ptp(self.correlation) and not np.ptp(quantiles, axis=0).any()
            chances = np.broadcast_to(ndtr(scores[:1] if alike else scores), scores.shape)
            for rows in shared.values():
                first, plain = layers[rows[0]], [p for row in rows if isinstance(p := layers[row], Layer)]
                given = layer_means(chances, plain) if plain else cell_means(chances, first)
                means[rows, block] += scales[rows, None] * (given.reshape(-1, *weights.shape) * weights).sum(axis=2)
        return means

    def pair_probabilities(self, time: float) -> Floats:
        when = numbers("time", [time], 0.0)
        _, _, weights, scores = next(iter(self._scenarios(when)))
        pairs = (ndtr(scores) * weights) @ ndtr(scores).T
        np.fill_diagonal(pairs, self.hazards.defaulted(when)[:, 0])
        return pairs

    def _scenarios(self, times: Floats) -> Iterable[tuple[slice, Floats, Floats, Floats]]:
        """For each block of B times: (m, B) quantiles, (B, Z) weights, and (m, B Z) scores of default given Z."""
        loading, rest = np.sqrt(self.correlation)[:, None], np.sqrt(1 - self.correlation)[:, None]
        quantiles = np.clip(ndtri(self.hazards.defaulted(times)), -_FARTHEST_QUANTILE, _FARTHEST_QUANTILE)
        # The step resolves the sharpest feature: a count of defaults, whose spread narrows as the root of m.
        step = 1.1 / np.sqrt(2 + 2 / np.pi * (np.sum((loading / rest) ** 2) + np.max(loading / rest) ** 2))
        half = int(_DEVIATIONS / step) + 1
        grid = step * np.arange(-half, half + 1)
        mass = np.append(0.0, np.exp(-(grid**2) / 2).cumsum())
        # Outside its window of Z no name's fate is in doubt, so each tail is lumped on the window's end.
        doubt = (np.abs(quantiles) < _FARTHEST_QUANTILE) & (loading > 0)
        lows, highs = ((quantiles + side * _DEVIATIONS * rest) / np.maximum(loading, 1e-9) for side in (-1, 1))
        first = np.maximum(grid.searchsorted(lows.min(axis=0, where=doubt, initial=np.inf)) - 1, 0)
        last = grid.searchsorted(highs.max(axis=0, where=doubt, initial=-np.inf))
        count = int(np.clip((last - first).max() + 1, 1, len(grid)))
        nodes = np.minimum(first, len(grid) - count)[:, None] + np.arange(count)
        weights = np.diff(mass[nodes[:, 1:]] / mass[-1], axis=1, prepend=0.0, append=1.0)
        width = max(_BLOCK_FLOATS // (count * self.size), 1)
        for block in (slice(start, start + width) for start in range(0, len(times), width)):
            scores = (quantiles[:, block] / rest)[:, :, None] - (loading / rest)[:, :, None] * grid[nodes[block]]
            yield block, quantiles[:, block], weights[block], scores.reshape(self.size, -1)

    def _unequal_part(self, process: Nth, times: Floats) -> Floats:
        """(T,) the mean of the jump, less what it would be if every member paid the members' mean amount."""
        if not times.any():
            return np.zeros(len(times))
        basket = GaussCopula([self.hazards.given[i] for i in process.members], self.correlation[process.members])
        excess = process.amounts[process.members] - process.amounts[process.members].mean()
        # The rate of payment is a fractional power of time near 0, so the panels shrink toward it.
        edges = np.concatenate([[0.0], times, basket.kinks, times.max() * 0.7 ** np.arange(50)])
        edges = np.unique(edges[edges <= times.max()])
        nodes, shares = np.polynomial.legendre.leggauss(4)
        when = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        densities = excess[:, None] * basket.hazards.at(when) * np.exp(-basket.hazards.integral(when))
        densities /= np.sqrt(1 - basket.correlation)[:, None]
        paying = np.empty(len(when))
        for block, quantiles, weights, scores in basket._scenarios(when):
            tilt = np.exp((quantiles.repeat(weights.shape[1], axis=1) ** 2 - scores**2) / 2)
            rates = trigger_rates(
                ndtr(scores), densities[:, block].repeat(weights.shape[1], axis=1) * tilt, process.rank
            )
            paying[block] = (rates.reshape(weights.shape) * weights).sum(axis=1)
        paid = np.append(0.0, (paying.reshape(-1, 4) @ shares * np.diff(edges) / 2).cumsum())
        return paid[edges.searchsorted(times)]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BaseCorrelation(_Interpolated):
    """A tranche as the difference of two equity tranches, each under the Gauss copula at its own correlation.

    This is a quoting convention, not a law of default times, so it prices tranches, indices and CDS only.
    Correlation is linear between `detachments` and flat outside them.
    """

    hazards: Hazards
    detachments: Floats
    correlations: Floats

    def __init__(
        self, hazards: Iterable[Curve | float] | Hazards, detachments: ArrayLike, correlations: ArrayLike
    ) -> None:
        points = numbers("detachments", detachments, 1e-6, 1.0)
        if (np.diff(points) <= 0).any():
            raise InputError(f"detachments are {points.tolist()}; give them in increasing order, each once")
        given: Any = correlations
        if hasattr(given, "keys") and set(given.keys()) == set(points.tolist()):
            given = [given[point] for point in points.tolist()]
        checked = numbers("correlations", aligned("correlations", given, None), 0.0, MOST_CORRELATION, points.shape)
        set_fields(self, hazards=Hazards.of(hazards), detachments=points, correlations=checked)

    def expected(self, processes: Sequence[Process], times: Floats) -> Floats:
        return np.array([self._mean(process, times) for process in processes])

    def _mean(self, process: Process, times: Floats) -> Floats:
        if (amounts := marginal_amounts(process)) is not None:
            return amounts @ self.hazards.defaulted(times)
        if not isinstance(process, Layer) or process.upper - process.lower < 1e-7 or process.amounts.sum() > 1 + 1e-9:
            raise InputError(
                "base correlations give no law of defaults, so no baskets, loss distribution or CDO-squared; use the "
                "Gauss copula at one correlation, or a contagion model"
            )
        low, high = (self._equity(process.amounts, point, times) for point in (process.lower, process.upper))
        mean = (high - low) / (process.upper - process.lower)
        if (np.diff(mean[times.argsort()], prepend=0.0) < -1e-5).any() or mean.max() > 1 + 1e-5:
            warn(
                f"base correlations make the expected loss of {100 * process.lower:g}-{100 * process.upper:g}% fall "
                "with time or leave 0 to 100%, which is an arbitrage"
            )
        return mean

    def _equity(self, amounts: Floats, point: float, times: Floats) -> Floats:
        if not point:
            return np.zeros(len(times))
        copula = GaussCopula(self.hazards, np.interp(point, self.detachments, self.correlations))
        return point * copula.expected([Layer(amounts, 0.0, point)], times)[0]
