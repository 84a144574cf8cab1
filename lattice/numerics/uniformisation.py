"""Products of exp(tQ) with vectors, for a sparse generator Q and many times t at once.

With U = I + Q / L, where L is the fastest exit rate, exp(tQ) is the sum over k of Poisson(k; L t) U^k. Every term is
non-negative, so nothing cancels, and one run of sparse products U^k x serves all times. Time is cut into stretches
of about 400 expected jumps, which keeps the cost linear in L t and the Poisson weights far from underflow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from lattice.arrays import Floats, Ints
from lattice.errors import InputError

MAX_JUMPS = 10_000  # the fastest exit rate times the horizon
_STRETCH = 400.0
_NODES, _WEIGHTS = leggauss(16)

Observer = Callable[[Floats], Floats]
"""A linear map from (..., N) numbers by state to the (..., P) that are wanted of them."""


@dataclass(frozen=True, eq=False)
class Uniformised:
    """A chain on N live states, as the jump matrix U and the rate L."""

    jump: csr_array
    rate: float

    @classmethod
    def of(cls, moves: csr_array, default: Floats, horizon: float) -> Uniformised:
        """From intensities between live states and of default, for use up to `horizon` years."""
        exits = moves.sum(axis=1) + default
        rate = max(float(exits.max()), 1.0)
        if not rate * horizon <= MAX_JUMPS:
            raise InputError(
                f"a rating is left {rate:.4g} times a year, which over {horizon:g} years is past the limit of "
                f"{MAX_JUMPS:,} moves; check that the generator is in fractions a year, and any measure_change"
            )
        each = np.arange(len(exits) + 1)
        stays = csr_array((1 - exits / rate, each[:-1], each), moves.shape)  # diags_array takes far longer
        return cls(moves * (1 / rate) + stays, rate)

    def transposed(self) -> Uniformised:
        """The same chain acting on distributions instead of values."""
        return Uniformised(csr_array(self.jump.T), self.rate)

    def evolve(self, vector: Floats, times: ArrayLike, observe: Observer = np.asarray) -> Floats:
        """(m, N) exp(tQ) x for each of m times, in any order; or (m, P) what is observed of it."""
        t = np.asarray(times, dtype=float)
        result = np.empty((len(t), len(observe(vector))))
        for inside, weights, onward in self._stretches(t):
            power, vector, seen = vector, onward[0] * vector, [observe(vector)]
            for weight in onward[1:]:
                power = self.jump @ power
                vector += weight * power
                seen.append(observe(power))
            result[inside] = weights @ np.array(seen)
        return result

    def total(self, vectors: Floats, times: ArrayLike) -> Floats:
        """(N,) the sum of exp(t_m Q) x_m over m times and (m, N) vectors, by Horner's rule."""
        later = np.zeros(vectors.shape[1])
        for inside, weights, onward in self._stretches(np.asarray(times, dtype=float), backward=True):
            terms = weights.T @ vectors[inside] + np.outer(onward, later)
            later = terms[-1]
            for term in terms[-2::-1]:
                later = self.jump @ later + term
        return later

    def quadrature(self, edges: ArrayLike) -> tuple[Floats, Floats]:
        """Gauss nodes and weights that integrate the chain's probabilities to rounding, never across an edge."""
        ends = np.unique(edges)
        cuts = [np.linspace(a, b, math.ceil(self.rate * (b - a) / 6) + 1)[1:] for a, b in pairwise(ends)]
        points = np.concatenate([ends[:1], *cuts])
        half = np.diff(points)[:, None] / 2
        return (points[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()

    def _stretches(self, times: Floats, backward: bool = False) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each stretch: which times lie in it, their Poisson weights from its start, and those of its end."""
        means = self.rate * times
        longest = means.max(initial=0.0)
        count = max(math.ceil(longest / _STRETCH), 1)
        length = longest / count
        stretch = np.minimum(means // length, count - 1) if count > 1 else np.zeros(len(times))
        for number in reversed(range(count)) if backward else range(count):
            inside = np.flatnonzero(stretch == number)
            weights = poisson(np.append(means[inside] - number * length, length))
            yield inside, weights[:-1], weights[-1]


def poisson(means: Floats) -> Floats:
    """(m, terms) Poisson probabilities, with a tail below 1e-17 left out."""
    most = means.max()
    counts = np.arange(1, int(most + 9 * math.sqrt(most)) + 14)
    return np.cumprod(np.column_stack([np.exp(-means), means[:, None] / counts]), axis=1)
