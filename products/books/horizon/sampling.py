"""Scenarios of end states, in blocks that depend on the seed and their number alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri, stdtrit

from lattice.arrays import Floats, Ints
from lattice.portfolio.migration.interacting import InteractingMigrations
from products.books.horizon import kernels
from products.books.horizon.legs import Legs
from products.books.horizon.tails import Tail

_BLOCK_DRAWS, _LARGEST_BLOCK = 2**20, 2**14
_PILOT, _PILOT_BLOCKS = 16_384, 2**40  # its scenarios, and where their numbers start


def block_size(legs: int) -> int:
    return max(64, min(_LARGEST_BLOCK, _BLOCK_DRAWS // legs))


class Sampler(Protocol):
    """`exact` says that each leg ends in its states with its own `chances`."""

    @property
    def exact(self) -> bool: ...

    def draw(self, block: int, rows: Ints) -> tuple[Any, Floats]:
        """(L, n) the end states in some `rows` of a block, and their (n,) weights."""
        ...


class _Shared(NamedTuple):
    """(n, F) factors, (n,) chi-squares over their degrees, (n,) weights, and two keys for what is each issuer's own."""

    factors: Floats
    mixing: Floats
    weights: Floats
    keys: Any


@dataclass(frozen=True, eq=False)
class CopulaSampler:
    """A Gauss copula, or with `degrees` a Student one, under importance sampling.

    Half of the scenarios are drawn as they are. In the rest, the factors are moved along `direction` by one of `shifts`
    and the chi-square is multiplied by one of `shrinks`. So no weight is over 2, whatever the book.

    Attributes
    ----------
    legs : (L, 3) each leg's issuer, row of `loadings` and row of `cuts`.
    own : (L,) the deviation that the factors leave.
    cuts, guides : the latent variable's thresholds between end states, and `kernels.guide_to` them.
    """

    seed: int
    legs: Ints
    loadings: Floats
    own: Floats
    cuts: Floats
    guides: Any
    cells: int
    degrees: float | None
    direction: Floats
    shifts: Floats
    shrinks: Floats

    exact = True

    @classmethod
    def of(
        cls, legs: Legs, loadings: Floats, degrees: float | None, levels: Sequence[float], seed: int
    ) -> CopulaSampler:
        distinct, group = np.unique(loadings[legs.owners], axis=0, return_inverse=True)
        (sums, kind), group = np.unique(legs.cumulative, axis=0, return_inverse=True), group.ravel()
        cuts = ndtri(sums)
        if degrees is not None:
            cuts = np.where(np.isfinite(cuts), stdtrit(degrees, sums), cuts)
        far = -ndtri(1 - max(levels)) * 0.8
        shrink = 1.0 if degrees is None else np.exp(-far * np.sqrt(1 / degrees))
        pilot = cls(
            seed=seed,
            legs=np.column_stack([legs.owners, group, kind.ravel()]),
            loadings=distinct,
            own=np.sqrt(np.maximum(1 - (distinct**2).sum(axis=1), 0.0))[group],
            cuts=cuts,
            guides=kernels.guide_to(cuts),
            cells=legs.cells,
            degrees=degrees,
            direction=_direction_of_loss(legs, loadings),
            shifts=np.array([far, far, -far]),
            shrinks=np.full(3, max(shrink, 0.05)),
        )
        return pilot._aimed(legs, levels)

    def _aimed(self, legs: Legs, levels: Sequence[float]) -> CopulaSampler:
        """Aim at the mean of the factors in each level's tail, as a pilot run finds it: the cross-entropy choice."""
        size, found = block_size(len(self.legs)), []
        for block in range(_PILOT_BLOCKS, _PILOT_BLOCKS + max(1, _PILOT // size)):
            shared, (states, _) = self._shared(block, np.arange(size)), self.draw(block, np.arange(size))
            kernels.add_values(states, legs.gains, gains := np.zeros((size, 2)))
            found.append([-gains[:, 0], shared.weights, shared.factors @ self.direction, shared.mixing])
        losses, weights, along, mixing = np.concatenate(found, axis=1)
        tail = Tail(losses, weights)
        shares = np.array([tail.shortfall_shares(level) for level in levels])
        return replace(self, shifts=shares @ along, shrinks=np.clip(shares @ mixing, 0.02, 1.0))

    def _shared(self, block: int, rows: Ints) -> _Shared:
        size, count, rng = block_size(len(self.legs)), len(self.shifts), np.random.default_rng([self.seed, block])
        keys = rng.bit_generator.random_raw(2)
        chosen = np.maximum(rng.integers(2 * count, size=size) - count + 1, 0)[rows]
        shifts, shrinks = np.append(0.0, self.shifts), np.append(1.0, self.shrinks)
        factors = rng.standard_normal((size, len(self.direction)))[rows] + shifts[chosen, None] * self.direction
        ratios = (factors @ self.direction)[:, None] * shifts - shifts**2 / 2
        mixing = np.ones(len(rows))
        if self.degrees is not None:
            mixing = np.maximum(rng.chisquare(self.degrees, size)[rows] / self.degrees * shrinks[chosen], 1e-200)
            ratios -= self.degrees / 2 * (np.log(shrinks) + mixing[:, None] * (1 / shrinks - 1))
        shares = np.append(0.5, np.full(count, 0.5 / count))
        return _Shared(factors, mixing, 1 / (np.exp(np.minimum(ratios, 600.0)) * shares).sum(axis=1), keys)

    def draw(self, block: int, rows: Ints) -> tuple[Any, Floats]:
        factors, mixing, weights, keys = self._shared(block, rows)
        states, shared = np.empty((len(self.legs), len(rows)), np.int16), self.loadings @ factors.T
        kernels.end_states(keys[0], rows, shared, mixing**-0.5, self.legs, self.own, self.cuts, self.guides, states)
        if self.cells > 1:
            kernels.recovery_cells(keys[1], rows, self.legs[:, 0].copy(), self.cells, states)
        return states, weights


def _direction_of_loss(legs: Legs, loadings: Floats) -> Floats:
    """The unit vector of factors along which the book's mean value falls fastest; zeros if they do not move it."""
    live = legs.gains[:, legs.cells :, 0]
    steps = np.diff(live, prepend=legs.gains[:, : legs.cells, 0].mean(axis=1, keepdims=True))
    slopes = (steps * np.exp(-(ndtri(legs.cumulative[:, 1:-1]) ** 2) / 2)).sum(axis=1)
    for weights in (slopes, np.abs(slopes)):  # longs and shorts may cancel
        direction = -weights @ loadings[legs.owners]
        if (length := np.linalg.norm(direction)) > 1e-9 * np.abs(slopes).sum():
            return np.asarray(direction / length)
    return np.zeros(loadings.shape[1])


@dataclass(frozen=True, eq=False)
class InteractingSampler:
    """Migrations that feed each other. `columns` (L, K + 1) gives the end state for each grade, and then default."""

    seed: int
    model: InteractingMigrations
    years: float
    columns: Any
    cells: int

    exact = False

    @classmethod
    def of(cls, legs: Legs, model: InteractingMigrations, years: float, seed: int) -> InteractingSampler:
        grades = np.arange(len(legs.firsts[0].labels))[:, None]
        nearest = [[*(1 + np.abs(grades - each.states).argmin(axis=1)), 0] for each in legs.firsts]
        return cls(seed, model, years, np.array(nearest, np.int16), legs.cells)

    def draw(self, block: int, rows: Ints) -> tuple[Any, Floats]:
        moves, recoveries = np.random.SeedSequence([self.seed, block]).spawn(2)
        grades = self.model.end_ratings(self.years, block_size(len(self.columns)), moves)[rows].T
        states = np.ascontiguousarray(np.take_along_axis(self.columns, grades, axis=1))
        if self.cells > 1:
            key = recoveries.generate_state(1, np.uint64)[0]
            kernels.recovery_cells(key, rows, np.arange(len(states)), self.cells, states)
        return states, np.ones(len(rows))
