"""A rating chain whose intensities vary with time.

Each move is multiplied by the downgrade or upgrade multiplier of the agency that makes it, at the rating that it
leaves. A move that several agencies make together takes the least of theirs, and each agency's moves alone make up the
rest, so that its rate of downgrades, and of upgrades, is multiplied exactly. Where an agency hardly moves alone, as
under a copula of 1, it cannot keep its own rate, and the common moves take the mean. Default counts as a downgrade.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Bools, Floats, Ints
from lattice.evidence.multipliers import DOWN, NEUTRAL, SAME_TIME, Multipliers
from lattice.numerics.exponentials import ROUNDING, SparseStep, exponential
from lattice.ratings.chain import MemoryStates, RatingChain

_LEAST_ALONE = 0.05  # of an agency's downgrades or upgrades
_ALWAYS_DENSE = 150  # states
_STACKED = 10_000  # entries of the small matrices whose exponentials are taken at once
_SPARSE_COST = 12.0  # of a sparse product's term against a dense one's, times their numbers of products

Stretches = tuple[tuple[int, float], ...]  # the pieces that a step runs through, and for how long


@dataclass(frozen=True, eq=False)
class TimedChain:
    """A chain under multipliers. Its states, and which moves it has, are those of `chain` at all times.

    `added` is the part of the chain's (S,) default intensities that a bump has added, which nothing multiplies.
    """

    chain: RatingChain
    multipliers: Multipliers = NEUTRAL
    added: Floats | float = 0.0

    @property
    def edges(self) -> Floats:
        """(P,) when each piece of time starts."""
        return self.multipliers.edges

    @property
    def varies(self) -> bool:
        return len(self.edges) > 1

    @cached_property
    def moves(self) -> tuple[Ints, Ints, Floats]:
        """The source and the target of each of E moves, in order of source, and their (P, E) intensities."""
        generator = self.chain.survival_conditioned
        source, target = np.nonzero(generator > 0)
        before, after = self.chain.grades[source], self.chain.grades[target]
        agencies, rates = np.arange(before.shape[1]), generator[source, target]
        moving, up = before != after, (after < before).astype(np.intp)
        each = self._values[:, up, agencies, before]  # (P, E, A)
        factors = 1 + ((each - 1) * moving).sum(axis=2) / np.maximum(moving.sum(axis=1), 1)
        if len(agencies) > 1 and np.ptp(self.multipliers.values, axis=(2, 3)).any():
            margins = (source[:, None] * len(agencies) + agencies) * 2 + up
            factors = _keeping_margins(factors, each, rates[:, None] * moving, margins)
        return source, target, rates * factors

    @cached_property
    def defaults(self) -> Floats:
        """(P, S) intensities of default."""
        grades = self.chain.grades
        factors = self._values[:, DOWN, np.arange(grades.shape[1]), grades].mean(axis=2)
        return self.chain.default + (self.chain.default - self.added) * (factors - 1)

    @property
    def _values(self) -> Floats:
        shape = len(self.edges), 2, len(self.chain.agencies), len(self.chain.scale)
        return np.broadcast_to(self.multipliers.values, shape)

    @cached_property
    def fastest(self) -> float:
        """The greatest intensity with which a state is left for another."""
        source, _, rates = self.moves
        return max(float(np.bincount(source, piece).max(initial=0.0)) for piece in rates)

    @cached_property
    def pieces(self) -> tuple[RatingChain, ...]:
        """The chain that holds from each edge to the next."""
        if self.multipliers.neutral:
            return (self.chain,) * len(self.edges)
        source, target, rates = self.moves
        dense = np.zeros((len(rates), len(self.chain), len(self.chain)))
        dense[:, source, target] = rates
        cases = zip(dense, self.defaults, strict=True)
        return tuple(replace(self.chain, rates=piece, default=default) for piece, default in cases)

    def generator(self, piece: int, pairs: MemoryStates | None = None) -> Floats:
        """(N, N) the generator given survival, of states or of pairs (memory, state)."""
        return _Lifted(self, pairs, False).dense(piece)

    def steps(
        self,
        times: Floats,
        pairs: MemoryStates | None = None,
        *,
        columns: int | None = None,
        defaults: bool = False,
        tolerance: float = ROUNDING,
    ) -> list[Any]:
        """The (N, N) probabilities of migration from each time to the next. Equal steps are one object.

        Parameters
        ----------
        pairs : the pairs (memory, state), in place of the states. A move to a pair that is not among them is not made.
        columns : about how many vectors each step will multiply. If given, a step may be a `SparseStep`.
        defaults : let rows lose the probability of default, in place of conditioning on survival.
        tolerance : the error allowed in a step's probabilities.
        """
        return _Lifted(self, pairs, defaults, tolerance).steps(self.stretches(times), columns)

    def distributions(
        self, start: int, times: ArrayLike, pairs: MemoryStates | None = None, *, stopped: Bools | None = None
    ) -> Floats:
        """(times, N) where an issuer that survives is at increasing times. It never leaves those that are `stopped`."""
        lifted = _Lifted(self, pairs, False)
        if stopped is not None:
            lifted.keep(~stopped[lifted.source])
        found = [np.eye(1, lifted.size, start)[0]]
        for step in lifted.steps(self.stretches(np.append(0.0, times)), 1):
            found.append(found[-1] @ step)
        return np.array(found[1:])

    def stretches(self, times: Floats) -> list[Stretches]:
        """For each step, the pieces that it runs through and its time in each."""
        times = np.asarray(times, dtype=float)
        firsts, lasts = self.multipliers.pieces(times[:-1]), self.multipliers.pieces(times[1:] - 2 * SAME_TIME)
        found: list[Stretches] = [
            (part,) for part in zip(firsts.tolist(), np.round(np.diff(times), 12).tolist(), strict=True)
        ]
        for i in np.flatnonzero(lasts > firsts).tolist():
            cuts = [times[i], *self.edges[firsts[i] + 1 : lasts[i] + 1], times[i + 1]]
            found[i] = tuple((p, round(float(b - a), 12)) for p, (a, b) in enumerate(pairwise(cuts), int(firsts[i])))
        return found

    def transition(self, start: float, end: float) -> Floats:
        """(S + 1, S + 1) probabilities from one time to another, with default last."""
        (live,) = self.steps(np.array([start, end]), defaults=True)
        matrix = np.eye(len(live) + 1)
        matrix[:-1] = np.column_stack([live, np.maximum(1 - live.sum(axis=1), 0.0)])
        return matrix


def _keeping_margins(means: Floats, each: Floats, rates: Floats, margins: Ints) -> Floats:
    """(P, E) factors of the moves, from the agencies' mean multipliers and (P, E, A) `each` one's.

    `rates` is (E, A), and 0 for an agency that stays; `margins` numbers its state, itself and its direction.
    """

    def totals(values: Floats) -> Floats:
        return np.asarray(np.bincount(margins.ravel(), values.ravel())[margins], dtype=float)

    moving = rates > 0
    alone = moving & (moving.sum(axis=1, keepdims=True) == 1)
    own, whole = totals(rates * alone), totals(rates)
    free = own > _LEAST_ALONE * whole
    common = (moving.sum(axis=1) > 1) & (free | ~moving).all(axis=1)
    move, agency = np.nonzero(alone & free)
    factors = np.where(common, np.where(moving, each, np.inf).min(axis=2), means)
    for piece, multipliers in zip(factors, each, strict=True):
        short = totals(rates * np.where(common[:, None], multipliers - piece[:, None], 0.0))
        piece[move] += short[move, agency] / own[move, agency]
    return factors


class _Lifted:
    """The moves of a timed chain between N pairs."""

    def __init__(
        self, timed: TimedChain, pairs: MemoryStates | None, defaults: bool, tolerance: float = ROUNDING
    ) -> None:
        self.tolerance = tolerance
        self.source, self.target, self.rates = timed.moves
        self.size = len(timed.chain if pairs is None else pairs)
        self.lost = timed.defaults if defaults else np.zeros((len(self.rates), len(timed.chain)))
        self.move = np.arange(len(self.source))
        if pairs is not None:
            firsts = self.source.searchsorted(np.arange(len(timed.chain) + 1))
            counts = np.diff(firsts)[pairs.state]
            pair = np.arange(self.size).repeat(counts)
            move = np.arange(len(pair)) + (firsts[pairs.state] - counts.cumsum() + counts)[pair]
            entered = pairs.enter(pairs.memory[pair], self.target[move])
            self.source, self.target, self.move, self.lost = pair, entered, move, self.lost[:, pairs.state]
            self.keep(entered >= 0)
        self._jumps: dict[int, tuple[Any, float]] = {}

    def keep(self, moves: Bools) -> None:
        self.source, self.target, self.move = self.source[moves], self.target[moves], self.move[moves]

    def steps(self, stretches: list[Stretches], columns: int | None) -> list[Any]:
        counts = Counter(stretches)
        sparse = [key for key, count in counts.items() if columns and self._prefers_sparse(count * columns)]
        made = {key: self._sparse_step(key) for key in sparse}
        made |= self._dense_steps([key for key in counts if key not in made])
        return [made[key] for key in stretches]

    def _rates(self, piece: int) -> tuple[Floats, Floats]:
        """The intensity of each move, and of leaving each pair."""
        rates = self.rates[piece, self.move]
        return rates, np.bincount(self.source, rates, self.size) + self.lost[piece]

    def dense(self, piece: int) -> Floats:
        rates, exits = self._rates(piece)
        matrix = np.bincount(self.source * self.size + self.target, rates, self.size**2).astype(float)
        matrix[:: self.size + 1] = -exits
        return matrix.reshape(self.size, self.size)

    def _prefers_sparse(self, vectors: int) -> bool:
        terms = -0.6 * math.log10(self.tolerance)
        sparse = _SPARSE_COST * terms * (len(self.source) + self.size) * vectors
        return self.size > _ALWAYS_DENSE and sparse < (6 * self.size + vectors) * self.size**2

    def _dense_steps(self, keys: list[Stretches]) -> dict[Stretches, Any]:
        parts = list(dict.fromkeys(part for key in keys for part in key))
        together = max(1, _STACKED // self.size**2)
        found: dict[tuple[int, float], Floats] = {}
        for first in range(0, len(parts), together):
            some = parts[first : first + together]
            matrices = np.array([length * self.dense(piece) for piece, length in some])
            found |= dict(zip(some, np.maximum(exponential(matrices, self.tolerance), 0.0), strict=True))
        return {key: reduce(np.matmul, [found[part] for part in key]) for key in keys}

    def _sparse_step(self, stretches: Stretches) -> SparseStep:
        from scipy.sparse import csr_array

        each = np.arange(self.size)
        for piece in {piece for piece, _ in stretches} - self._jumps.keys():
            rates, exits = self._rates(piece)
            rate, cells = max(float(exits.max()), 1e-9), (np.append(self.source, each), np.append(self.target, each))
            self._jumps[piece] = csr_array((np.append(rates, rate - exits) / rate, cells), (self.size,) * 2), rate
        factors = [(self._jumps[piece][0], self._jumps[piece][1] * length) for piece, length in stretches]
        return SparseStep(factors, self.tolerance)
