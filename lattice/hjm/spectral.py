"""The two factors on Gauss-Hermite nodes, where a step of any length is exact for polynomials.

The axes are y and the part u of x that is independent of it, each scaled to unit variance at every time. Over a step
the pair (y, u) has the mean (c y, d u + p y), and Hermite polynomials h then move as

    h_j(y) h_k(u)  ->  sum over m of c^j d^(k-m) p^m sqrt(C(j+m, m) C(k, m)) h_(j+m)(y) h_(k-m)(u).

The shear p is small, so two or three terms are enough. The number of nodes does not depend on the step: a handful
carry a value that is smooth along an axis, and a few dozen one with a kink. Weights can be negative, but every step is
a contraction in the mean square, so errors cannot grow.
"""

import functools
import math
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.hjm.dynamics import Dynamics

_SHEAR_ERROR, _SHEAR_GROWTH = 3e-5, 0.02  # the first term left out, for the lowest and for the highest polynomials
_BY_POWER = 700_000  # numbers in the table of one axis
_PREPARED = 1_000_000  # numbers in the steps that are built at once
_ENDS = np.array([[0], [1]])  # of a step


@dataclass(frozen=True, eq=False)
class Axis:
    """Those nodes of a Gauss-Hermite rule of n points that carry weight.

    Attributes
    ----------
    nodes, weights : (Z,) for a standard normal.
    analysis : (n, Z) from values at the nodes to the coefficients of the polynomials.
    synthesis : (Z, n) and back.
    """

    nodes: Floats
    weights: Floats
    analysis: Floats
    synthesis: Floats

    @functools.cached_property
    def order(self) -> int:
        return len(self.analysis)

    @functools.cached_property
    def powers(self) -> Floats:
        """(Z, 2) ones, and the nodes."""
        return np.vander(self.nodes, 2, increasing=True)

    def resampling(self, other: "Axis") -> Floats:
        """The matrix that takes values on these nodes to the nearest in mean square that `other` can hold."""
        shared = min(self.order, other.order)
        return other.synthesis[:, :shared] @ self.analysis[:shared]


@functools.cache
def axis(order: int, width: float = math.inf) -> Axis:
    """The rule of that order. Beyond `width` deviations, values continue the parabola through the outer nodes."""
    nodes, basis = np.linalg.eigh(np.diag(np.sqrt(np.arange(1.0, order)), -1))
    kept = np.flatnonzero(np.abs(nodes) <= width)
    extension = np.eye(order)[:, kept]
    for beyond, outer in ((nodes < -width, np.arange(3)), (nodes > width, np.arange(-3, 0))):
        if beyond.any():
            fit = np.linalg.inv(np.vander(nodes[kept[outer]], 3))
            extension[np.ix_(beyond, outer)] = np.vander(nodes[beyond], 3) @ fit
    analysis = basis * basis[0] @ extension
    return Axis(nodes[kept], analysis[0], analysis, (basis[:, kept] / basis[0, kept]).T)


def _binomial_roots(order: int, terms: int) -> Floats:
    """(terms, order) sqrt(C(j + m, m))."""
    ratios = 1 + np.arange(order) / np.arange(1.0, terms)[:, None]
    return np.sqrt(np.cumprod(np.vstack([np.ones(order), ratios]), axis=0))


class FactorSteps:
    """The factors' moments on a time grid of n steps.

    Attributes
    ----------
    y_scale, loading, u_scale : (n + 1,) the spread factor is y_scale y, and the rate factor loading y + u_scale u.
    """

    def __init__(self, dynamics: Dynamics, times: Floats) -> None:
        self.dynamics, self.times, self.lengths = dynamics, times, times[1:] - times[:-1]
        variance, a = dynamics.rate_variance(times), dynamics.a
        self.y_scale = np.sqrt(dynamics.spread_variance(times))
        self.loading = _ratio(dynamics.covariance(times), self.y_scale)
        # The floor keeps rounding out of the shear when the correlation is perfect.
        self.u_scale = np.sqrt(np.maximum(variance - self.loading**2, 1e-10 * variance))
        fading = np.exp(-a * self.lengths)
        self.y_kept = _ratio(np.exp(-dynamics.b * self.lengths) * self.y_scale[:-1], self.y_scale[1:])
        self.u_kept = _ratio(fading * self.u_scale[:-1], self.u_scale[1:])
        self.shear = _ratio(fading * self.loading[:-1] - self.y_kept * self.loading[1:], self.u_scale[1:])
        self.most_shear = float(np.abs(self.shear).max())
        # Given both ends of a step, the mean of the integral of x is this weight times their sum.
        self.weights = np.tanh(a * self.lengths / 2) / a if a else self.lengths / 2


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.inf)


class SpectralLattice:
    """Values (..., Y, Z) on two axes, moved over the steps and discounted by the random part of the short rate.

    Steps are built in batches when first used, and only the latest batch is kept. One of them starts at `since`, before
    which a lattice may seldom be needed.
    """

    def __init__(self, steps: FactorSteps, y: Axis, z: Axis, since: int = 0) -> None:
        self.steps, self.y, self.z, self._since = steps, y, z, since
        self.shape = len(y.nodes), len(z.nodes)
        self.terms = _shear_terms(steps.most_shear, y.order, z.order)
        each = self.terms * max(len(y.nodes) * y.order, len(z.nodes) * z.order)
        self._batch = max(1, _PREPARED // each)
        self._built: dict[int, tuple[Floats | None, Floats]] = {}

    def spread_factor(self) -> Floats:
        """(n + 1, Y) y at the nodes of every level."""
        return self.steps.y_scale[:, None] * self.y.nodes

    def rate_factor(self, level: int) -> Floats:
        """(Y, Z) x at the nodes."""
        return self.steps.loading[level] * self.y.nodes[:, None] + self.steps.u_scale[level] * self.z.nodes

    def back(self, level: int, values: Floats) -> Floats:
        """Values on the next level, valued on this one."""
        (along_y, along_z), size = self._built.get(level) or self._build(level), self.shape[1]
        moved = values.reshape(-1, size).dot(along_z)
        if along_y is not None:
            moved = along_y @ moved.reshape(-1, along_y.shape[1], size)
        return moved.reshape(values.shape)

    def forward(self, level: int, mass: Floats) -> Floats:
        """State prices on this level, carried to the next."""
        along_y, along_z = self._built.get(level) or self._build(level)
        moved = mass if along_y is None else along_y.T @ mass
        return moved.reshape(-1, along_z.shape[1]).dot(along_z.T).reshape(mass.shape)

    def _build(self, level: int) -> tuple[Floats | None, Floats]:
        """Keep a level's batch, and give its own moves: (Y, Y' terms), or None for one node, and (Z', terms Z)."""
        steps, y, z, terms = self.steps, self.y, self.z, self.terms
        first = level - (level - self._since) % self._batch
        some = slice(max(first, 0), min(first + self._batch, len(steps.lengths)))
        weights, ends = -steps.weights[some], np.arange(some.start, some.stop) + _ENDS
        z_before, z_after = np.exp((weights * steps.u_scale[ends])[..., None] * z.nodes)
        along_z = _moves(z, steps.u_kept[some], z_after, np.concatenate([z_before] * terms, axis=1), raising=False)
        along_y: Any = repeat(None)
        if y.order > 1:
            y_before, y_after = np.exp((weights * steps.loading[ends])[..., None] * y.nodes)
            sheared = y_after[:, :, None] * steps.shear[some, None, None] ** np.arange(terms)
            along_y = _moves(y, steps.y_kept[some], y_before, sheared.reshape(len(weights), -1), raising=True)
        self._built = built = dict(enumerate(zip(along_y, along_z, strict=False), some.start))
        return built[level]


def _moves(nodes: Axis, kept: Floats, rows: Floats, columns: Floats, *, raising: bool) -> Floats:
    """(n, Y, Y' terms) along y, whose degree the shear raises, or (n, Z', terms Z) along u, whose degree it lowers.

    `rows` and `columns` multiply those of each step.
    """
    size, powers = len(nodes.nodes), _powers(kept, nodes.order)
    terms = columns.shape[1] // size
    if terms * nodes.order * size**2 <= _BY_POWER:
        table, places, signs = _by_power(nodes, terms, raising)
        moves, columns = powers.dot(table).take(places, axis=1), columns * signs
    else:
        moves = _damped(nodes, terms, powers, raising)
    moves *= rows[:, :, None]
    moves *= columns[:, None]
    return moves


@functools.lru_cache(maxsize=32)
def _by_power(nodes: Axis, terms: int, raising: bool) -> tuple[Floats, Ints, Floats]:
    """The moves are linear in the powers of what a step keeps, so a small axis needs one product for all steps.

    The nodes are symmetric about 0, so half of the entries mirror the others, with a change of sign in odd terms. This
    gives the table of that half, each entry's place in it, and each column's sign.
    """
    size, table = len(nodes.nodes), _damped(nodes, terms, np.eye(nodes.order), raising)
    node, term = (
        np.divmod(np.arange(terms * size), terms) if raising else np.divmod(np.arange(terms * size), size)[::-1]
    )
    mirrored, entries = 2 * node >= size, np.arange(table[0].size).reshape(size, -1)
    twins = np.arange(terms * size) + (size - 1 - 2 * node) * (terms if raising else 1)
    needed, places = np.unique(np.where(mirrored, entries[::-1, twins], entries), return_inverse=True)
    signs = np.where(mirrored, (-1.0) ** term, 1.0)
    return table.reshape(nodes.order, -1).take(needed, axis=1), places.reshape(size, -1), signs


def _damped(nodes: Axis, terms: int, powers: Floats, raising: bool) -> Floats:
    roots, parts = _binomial_roots(nodes.order, terms), []
    for m in range(terms):
        left = nodes.order - m
        outer, inner = (nodes.synthesis, nodes.analysis) if raising else (nodes.analysis.T, nodes.synthesis.T)
        scaled = outer[:, m:] * (powers[:, :left] * roots[m, :left])[:, None]
        parts.append((scaled.reshape(-1, left) @ inner[:left]).reshape(len(powers), len(outer), -1))
    return np.stack(parts, axis=3 if raising else 2).reshape(len(powers), len(nodes.nodes), -1)


def _powers(bases: Floats, count: int) -> Floats:
    """(n, count) powers, which stop falling at about 1e-30: denormal numbers would slow every later product."""
    return np.exp(np.maximum(np.log(np.maximum(bases, 1e-30))[:, None] * np.arange(count), -70.0))


def _shear_terms(shear: float, y_order: int, z_order: int) -> int:
    terms, lowest = 1, shear
    highest = growth = shear * math.sqrt(y_order * z_order)
    while terms < min(y_order, z_order) and (lowest > _SHEAR_ERROR or highest > _SHEAR_GROWTH):
        terms += 1
        lowest, highest = lowest * shear, highest * growth / terms
    return terms
