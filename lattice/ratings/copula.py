"""Markov copulas: joint generators with given margins (Bielecki, Crepey and Herbertsson 2009, section 3.3).

Each of A agencies has n = K + 1 grades, default last, and its own intensities, its *margin*. A copula says how much of
each intensity is a *common move*, made by several agencies at once; *single moves* take what is left, so that the
margin conditions (46) and (47) hold whatever the common moves are. A joint state is one of the n ** A tuples of grades,
and stands at the position that numpy's `ravel_multi_index` gives it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Ints


class CommonMoves(NamedTuple):
    """Two agencies jump at once, from (i, h) to (j, k), with intensity `rate`."""

    i: Ints
    h: Ints
    j: Ints
    k: Ints
    rate: Floats


@dataclass(frozen=True, eq=False)
class JointMoves:
    """A joint generator as a list of moves, in which each agency still declares default by itself.

    Attributes
    ----------
    grades : (T, A) each agency's grade in each state.
    source, target, rate : the moves between different states, and their intensities. A move may be listed twice.
    """

    grades: Ints
    source: Ints
    target: Ints
    rate: Floats

    def tilted(self, *exponents: float) -> JointMoves:
        """The moves after the change of measure h_ij = exp(a1 i + a2 j) of Corollary 3.5."""
        log_h = self.grades @ np.array(exponents)
        return replace(self, rate=self.rate * np.exp(log_h[self.target] - log_h[self.source]))

    def among(self, states: Ints) -> Floats:
        """(S, S) intensities between some states."""
        size = len(states)
        position = np.full(len(self.grades), -1)
        position[states] = np.arange(size)
        source, target = position[self.source], position[self.target]
        inside = (source >= 0) & (target >= 0)
        rates = np.bincount((source * size + target)[inside], self.rate[inside], size**2)
        return rates.reshape(size, size).astype(float, copy=False)

    def leaving(self, states: Ints) -> Floats:
        """(S,) intensities from each of some states to all the others."""
        outside = np.ones(len(self.grades))
        outside[states] = 0.0
        return np.bincount(self.source, self.rate * outside[self.target], len(self.grades))[states].astype(float)


def intensities(generator: Floats) -> Floats:
    """A generator without its diagonal."""
    return generator - np.diag(np.diag(generator))


def all_grades(agencies: int, n: int) -> Ints:
    """(n ** A, A) every joint state, in the order of their positions."""
    return np.indices((n,) * agencies).reshape(agencies, -1).T


def into_same_rating(rows: Floats, grades: Ints, alpha: Floats) -> tuple[Ints, Ints, Floats]:
    """The copula (48), for any number of agencies: which of S states each move leaves, its (M, A) end and its rate.

    `rows` (S, A, n) are each agency's intensities in the states `grades` (S, A), and `alpha` (n,) is by target.
    The share alpha of the intensities into a rating is stacked in layers: all agencies share the least of them, all
    but that agency share the rise to the next, and so on. Any two then move together at alpha times the lesser of their
    two intensities, which is (48). The rest of each intensity is a single move.
    """
    count = rows.shape[1]
    tops = np.sort(rows, axis=1)
    layers = np.diff(tops, axis=1, prepend=0.0) * alpha
    # The top layer has one agency in it, so it joins that agency's single move.
    singles = rows * (1 - alpha) + layers[:, -1:] * (rows == tops[:, -1:])
    shared, layer, goal = np.nonzero(layers[:, :-1])
    alone, agency, end = np.nonzero(singles)
    together, apart = grades.take(shared, axis=0), grades.take(alone, axis=0)
    least = tops[shared, layer, goal]
    for mover in range(count):
        np.copyto(together[:, mover], goal, where=rows[shared, mover, goal] >= least)
    apart[np.arange(len(alone)), agency] = end
    rates = np.concatenate([layers[shared, layer, goal], singles[alone, agency, end]])
    return np.concatenate([shared, alone]), np.vstack([together, apart]), rates


def solve_margins(a: Floats, b: Floats, common: CommonMoves) -> JointMoves:
    """Complete two agencies' common moves to a solution of (46)-(47)."""
    n = len(a)
    origin = common.i * n + common.h
    grades = all_grades(2, n)
    first_from, j, first_rate = _left_over(a[grades[:, 0]], origin, common.j, common.rate)
    second_from, k, second_rate = _left_over(b[grades[:, 1]], origin, common.k, common.rate)
    return JointMoves(
        grades,
        np.concatenate([origin, first_from, second_from]),
        np.concatenate([common.j * n + common.k, j * n + grades[first_from, 1], grades[second_from, 0] * n + k]),
        np.concatenate([common.rate, first_rate, second_rate]),
    )


def _left_over(margin: Floats, origin: Ints, grade: Ints, rate: Floats) -> tuple[Ints, Ints, Floats]:
    used = np.bincount(origin * margin.shape[1] + grade, rate, minlength=margin.size).reshape(margin.shape)
    left = margin - used
    state, target = np.nonzero(left > 1e-14 * margin)  # anything less is rounding
    return state, target, left[state, target]
