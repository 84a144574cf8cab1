"""From scenarios to figures. A first pass finds the book's value in each, and a second shares out the tail."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.errors import progress
from lattice.threads import one_thread
from products.books.horizon import kernels
from products.books.horizon.legs import Legs
from products.books.horizon.sampling import Sampler, block_size
from products.books.horizon.tails import Tail
from products.books.workers import Workers

_PIECE = 32  # blocks
_CONTROLLED = 100  # legs; among more, their own variances are too small a part of the whole to be worth tracking
_CHANCES = np.unique(np.concatenate([np.geomspace(1e-5, 0.1, 161), np.linspace(0.1, 0.995, 180)]).round(12))

Shares = dict[tuple[int, int], tuple[Ints, Floats]]
"""By figure, and with the clauses or without, the scenarios that count and their shares."""


class Figures(NamedTuple):
    """Of the book with its clauses, or without.

    Attributes
    ----------
    totals : the mean and the deviation, with their standard errors.
    levels : for each level, the figures of `Tail.figures`.
    contributions : (P,) by name, each summing to the book's figure.
    chances, quantiles : the values under which the book ends with those chances.
    """

    totals: dict[str, float]
    levels: list[dict[str, float]]
    contributions: dict[str, Floats]
    chances: Floats
    quantiles: Floats


class _Drawn(NamedTuple):
    """What the first pass finds. The last axis is with the clauses, and without.

    Attributes
    ----------
    weights, gains, squares : (n,), (n, 2) and (n, 2), the sums of the legs' gains and of their squares.
    chances, products : (L, W, 2) by each leg's state, the sums of the weights, and of the weights times the gains.
    """

    weights: Floats
    gains: Floats
    squares: Floats
    chances: Floats
    products: Floats


@dataclass(frozen=True, eq=False)
class _FirstPass:
    sampler: Sampler
    gains: Floats
    paths: int

    def __call__(self, blocks: range) -> _Drawn:
        size, squared = block_size(len(self.gains)), self.gains**2
        count = min(len(blocks) * size, self.paths - blocks[0] * size)
        found = _Drawn(np.empty(count), *np.zeros((2, count, 2)), *np.zeros((2, *self.gains.shape)))
        with one_thread():
            for block, first in zip(blocks, range(0, count, size), strict=True):
                rows = slice(first, first + size)
                states, found.weights[rows] = self.sampler.draw(block, np.arange(min(size, count - first)))
                kernels.add_values(states, self.gains, found.gains[rows])
                kernels.tally(states, found.weights[rows, None] * found.gains[rows], found.products)
                if len(self.gains) <= _CONTROLLED or not self.sampler.exact:
                    kernels.add_values(states, squared, found.squares[rows])
                    kernels.tally(states, found.weights[rows, None].repeat(2, axis=1), found.chances)
        return found


@dataclass(frozen=True, eq=False)
class _SecondPass:
    sampler: Sampler
    shape: tuple[int, ...]

    def __call__(self, blocks: Sequence[tuple[int, Ints, Floats]]) -> Floats:
        """(m, L, W, 2) tallies, from each block's number, chosen rows and their (m, n, 2) shares."""
        tallies = np.zeros(self.shape)
        with one_thread():
            for block, rows, shares in blocks:
                states, _ = self.sampler.draw(block, rows)
                for weights, table in zip(shares, tallies, strict=True):
                    kernels.tally(states, weights, table)
        return tallies


def simulate(legs: Legs, sampler: Sampler, levels: Sequence[float], paths: int, workers: Workers) -> list[Figures]:
    """The figures with the clauses and without, from the same scenarios."""
    drawn, found, shares = _first_pass(legs, sampler, paths, workers), [], {}
    for v in (0, 1):
        means = legs.means[:, v] if sampler.exact else _means(legs, drawn.chances, v)
        gains = drawn.gains[:, v] - (0.0 if sampler.exact else drawn.gains[:, v].mean())
        totals, spread = _moments(legs, drawn, v, means, gains, sampler.exact)
        tail, chances = Tail(0.0 - gains, drawn.weights), _CHANCES[_CHANCES.searchsorted(10 / paths) :]
        # The second pass would cost half as much as the first, and contributions have no use for all its digits.
        enough = max(200_000, paths // 4)
        sets = (dense for level in levels for dense in (tail.risk_shares(level), tail.shortfall_shares(level, enough)))
        for m, dense in enumerate(sets):
            rows = np.flatnonzero(dense)
            shares[m, v] = rows, dense[rows]
        figures, contributions = list(map(tail.figures, levels)), {"mean": means, "deviation": spread}
        found.append(Figures(totals, figures, contributions, chances, totals["mean"] - tail.exceeded(chances)))
    names = [f"{name}_{percent(level)}" for level, name in product(levels, ("value_at_risk", "expected_shortfall"))]
    for name, chances in zip(names, _second_pass(legs, sampler, shares, workers), strict=True):
        for v, each in enumerate(found):
            each.contributions[name] = each.contributions["mean"] - _means(legs, chances, v)
    return found


def percent(level: float) -> str:
    return f"{100 * level:.10g}"


def _means(legs: Legs, chances: Floats, v: int) -> Floats:
    """(P,) the positions' mean values under (L, W, 2) chances."""
    return np.asarray((chances[legs.leg, :, v] * legs.values[..., v]).sum(axis=1))


def _first_pass(legs: Legs, sampler: Sampler, paths: int, workers: Workers) -> _Drawn:
    blocks, done = range(-(-paths // block_size(len(legs.owners)))), 0
    whole = _Drawn(np.empty(paths), *np.empty((2, paths, 2)), *np.zeros((2, *legs.gains.shape)))
    pieces = (blocks[at : at + _PIECE] for at in blocks[::_PIECE])
    for part in workers.map(_FirstPass(sampler, legs.gains, paths), pieces, len(blocks)):
        rows = slice(done, done := done + len(part.weights))
        whole.weights[rows], whole.gains[rows], whole.squares[rows] = part[:3]
        whole.chances[:] += part.chances / paths
        whole.products[:] += part.products / paths
        progress("drawing scenarios", done, paths)
    return whole


def _second_pass(legs: Legs, sampler: Sampler, shares: Shares, workers: Workers) -> Floats:
    """(m, L, W, 2) the chances of each leg's states under each set of shares."""
    size, chosen = block_size(len(legs.owners)), np.unique(np.concatenate([rows for rows, _ in shares.values()]))
    blocks = np.split(chosen, np.flatnonzero(np.diff(chosen // size)) + 1)

    def pieces() -> Iterator[list[tuple[int, Ints, Floats]]]:
        for first in range(0, len(blocks), _PIECE):
            progress("sharing out the tail", first, len(blocks))
            yield [
                (int(rows[0] // size), rows % size, _gathered(shares, rows)) for rows in blocks[first : first + _PIECE]
            ]

    work = _SecondPass(sampler, (len(shares) // 2, *legs.gains.shape))
    return sum(workers.map(work, pieces(), len(blocks)), np.zeros(work.shape))


def _gathered(shares: Shares, rows: Ints) -> Floats:
    table = np.zeros((len(shares) // 2, len(rows), 2))
    for (m, v), (own, values) in shares.items():
        within = slice(*own.searchsorted([rows[0], rows[-1] + 1]))
        table[m, rows.searchsorted(own[within]), v] = values[within]
    return table


def _moments(
    legs: Legs, drawn: _Drawn, v: int, means: Floats, gains: Floats, exact: bool
) -> tuple[dict[str, float], Floats]:
    """The mean and the deviation, and each position's covariance with the book over that deviation.

    The legs' own variances are known, so their sampled sum is a control variate: one issuer's deviation is exact.
    """
    sampled, control, root = drawn.weights * gains**2, drawn.weights * drawn.squares[:, v], np.sqrt(len(gains))
    control -= control.mean()
    size = (control**2).sum()
    slope = float((sampled * control).sum() / size) if exact and size > 0 else 0.0
    table = drawn.products[..., v] - slope * (drawn.chances[..., v] - legs.chances) * legs.gains[..., v]
    covariances = (table[legs.leg] * (legs.values[..., v] - means[:, None])).sum(axis=1)
    deviation = float(np.sqrt(max(covariances.sum(), 0.0)))
    noise = float((sampled - slope * control).std(ddof=1) / root)
    totals = {
        "mean": float(means.sum()),
        "mean_stderr": 0.0 if exact else float(gains.std(ddof=1) / root),
        "deviation": deviation,
        "deviation_stderr": noise / (2 * deviation) if deviation else 0.0,
    }
    return totals, covariances / deviation if deviation else np.zeros(len(means))
