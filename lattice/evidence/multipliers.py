"""Multipliers of downgrades and upgrades, by time, agency and rating."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints

DOWN, UP = 0, 1
SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Positive numbers that are constant on each of P pieces of time.

    Attributes
    ----------
    edges : (P,) when each piece starts. The first is 0, and the last piece never ends.
    values : (P, 2, A, K) for downgrades and upgrades, by agency and by the rating that is left. Either of the last two
        axes may have length 1, for all alike.
    """

    edges: Floats
    values: Floats

    @classmethod
    def constant(cls, down: ArrayLike = 1.0, up: ArrayLike = 1.0) -> Multipliers:
        """The same at all times and for all agencies; each is one number, or one a rating."""
        both = np.array(np.broadcast_arrays(down, up), dtype=float)
        return cls(np.zeros(1), both.reshape(1, 2, 1, -1))

    @cached_property
    def neutral(self) -> bool:
        """Whether they change nothing."""
        return bool((self.values == 1).all())

    def pieces(self, times: ArrayLike) -> Ints:
        """The piece that is running just after each time."""
        return np.maximum(self.edges.searchsorted(np.asarray(times) + SAME_TIME) - 1, 0)

    def at(self, times: ArrayLike) -> Floats:
        """(..., 2, A, K) the values just after each time."""
        return self.values[self.pieces(times)]

    def __mul__(self, other: Multipliers) -> Multipliers:
        if self is NEUTRAL and other is NEUTRAL:
            return NEUTRAL
        edges = joined_edges(self.edges, other.edges)
        return Multipliers(edges, self.at(edges) * other.at(edges)).merged()

    def merged(self) -> Multipliers:
        """The same with no edge at which nothing changes, since engines pay for each piece."""
        changes = np.append(True, np.diff(self.values, axis=0).any(axis=(1, 2, 3)))
        return Multipliers(self.edges[changes], self.values[changes])


def joined_edges(first: ArrayLike, second: ArrayLike) -> Floats:
    """The edges of both, in order and each once."""
    edges = np.sort(np.append(first, second))
    return edges[np.diff(edges, prepend=-1.0) > SAME_TIME]


NEUTRAL = Multipliers.constant()
