"""Markov copulas: joint generators with given margins (Bielecki, Crepey and Herbertsson 2009, section 3.3).

Each agency has n = K + 1 grades, default last. In the state (i, h), S&P's chain jumps to j with intensity a_ij and
Moody's to k with intensity b_hk. A copula says how much of each is a *common move*, made by both at once; *single
moves* take what is left, so that the margin conditions (46) and (47) hold whatever the common moves are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Ints


class CommonMoves(NamedTuple):
    """Both agencies jump at once, from (i, h) to (j, k), with intensity `rate`."""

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
    grades : (T, 2) S&P's and Moody's grade in each state.
    source, target, rate : the moves between different states, and their intensities.
    """

    grades: Ints
    source: Ints
    target: Ints
    rate: Floats

    def tilted(self, a1: float, a2: float) -> JointMoves:
        """The moves after the change of measure h_ij = exp(a1 i + a2 j) of Corollary 3.5."""
        log_h = self.grades @ np.array([a1, a2])
        return replace(self, rate=self.rate * np.exp(log_h[self.target] - log_h[self.source]))

    def generator(self) -> Floats:
        """(T, T) dense form."""
        matrix = np.zeros((len(self.grades), len(self.grades)))
        matrix[self.source, self.target] = self.rate
        return matrix - np.diag(matrix.sum(axis=1))


def intensities(generator: Floats, premia: Floats | None = None) -> Floats:
    """A generator without its diagonal, with each live row times its premium."""
    rates = generator - np.diag(np.diag(generator))
    return rates if premia is None else rates * np.append(premia, 1.0)[:, None]


def into_same_rating(a: Floats, b: Floats, alpha: float) -> CommonMoves:
    """The common moves of (48): alpha min(a_ij, b_hj) into each rating j."""
    common = alpha * np.minimum(a[:, None, :], b[None, :, :])
    i, h, j = np.nonzero(common)
    return CommonMoves(i, h, j, j, common[i, h, j])


def solve_margins(a: Floats, b: Floats, common: CommonMoves) -> JointMoves:
    """Complete common moves to a solution of (46)-(47), on the n * n states (i, h) at position i n + h."""
    n = len(a)
    origin = common.i * n + common.h
    grades = np.column_stack(np.divmod(np.arange(n * n), n))
    sp_from, j, sp_rate = _left_over(a[grades[:, 0]], origin, common.j, common.rate)
    moodys_from, k, moodys_rate = _left_over(b[grades[:, 1]], origin, common.k, common.rate)
    return JointMoves(
        grades,
        np.concatenate([origin, sp_from, moodys_from]),
        np.concatenate([common.j * n + common.k, j * n + grades[sp_from, 1], grades[moodys_from, 0] * n + k]),
        np.concatenate([common.rate, sp_rate, moodys_rate]),
    )


def _left_over(margin: Floats, origin: Ints, grade: Ints, rate: Floats) -> tuple[Ints, Ints, Floats]:
    used = np.bincount(origin * margin.shape[1] + grade, rate, minlength=margin.size).reshape(margin.shape)
    left = margin - used
    state, target = np.nonzero(left > 1e-14 * margin)  # anything less is rounding
    return state, target, left[state, target]


def reachable_pairs(a: Floats, b: Floats) -> Ints:
    """The live states (i, h), as positions i n + h, that the two chains can reach from some agreed rating.

    This depends only on which moves each margin has, so no premium and no copula changes it.
    """
    import networkx as nx

    live = len(a) - 1
    reach = np.zeros((2, live, live + 1), dtype=int)
    for side, margin in enumerate((a, b)):
        graph = nx.DiGraph(np.argwhere(margin[:live, :live]).tolist())
        graph.add_nodes_from(range(live))
        for grade in range(live):
            reach[side, grade, [grade, *nx.descendants(graph, grade)]] = 1
    return np.flatnonzero(reach[0].T @ reach[1])
