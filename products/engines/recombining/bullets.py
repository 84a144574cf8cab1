"""Many fixed-rate bullets with a rating step, valued as columns.

A coupon's mean is its base rate plus its step's size times the mean of the step's shape. Bonds share few shapes, so the
forward pass's table is summed over the pairs once for each shape, and not again for each coupon.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lattice.arrays import Floats, Ints
from lattice.errors import InputError
from lattice.hjm.forward_measure import CELLS, ForwardGrid
from lattice.hjm.model import CalibratedModel
from products.claims.claim import FACE, Claim
from products.claims.periods import Periods
from products.engines.recombining.coupons import by_state, pair_means, zero_prices
from products.engines.recombining.engine import Lattice


class AddOn(NamedTuple):
    """What a step adds to a rate: `size` times the (M, S) `shape`, on the memory of `claim`. Equal keys share both.

    `today` (S,) is what it adds for an issuer that starts in each state.
    """

    claim: Claim
    today: Floats
    size: float
    shape: Floats
    key: tuple[bytes, bytes]

    @classmethod
    def of(cls, claim: Claim) -> "AddOn":
        """From a claim that pays the step alone."""
        size = float(np.abs(claim.rates[0]).max())
        shape = np.round(claim.rates[0] / (size or 1.0), 14)  # or rounding would set equal shapes apart
        return cls(
            claim,
            np.take_along_axis(claim.rates[0], claim.update[:1], axis=0)[0],
            size,
            shape,
            (claim.update.tobytes(), shape.tobytes()),
        )


class _Readers(NamedTuple):
    """The coupons on one grid, their steps' sizes, the shapes that they read, and each coupon's row among those."""

    grid: ForwardGrid
    coupons: Ints
    sizes: Floats
    shapes: list[AddOn]
    rows: Ints


class Bullets:
    """n bonds, each with a base rate, the state of a plain issuer, and one of the `add_ons`.

    They need a market whose spreads discount, and a chain that `shares_passes`. A value is within rounding of that of
    `Lattice`, and the same to the last bit in any company.
    """

    def __init__(
        self, lattice: Lattice, periods: Periods, rates: Floats, starts: Ints, add_ons: Sequence[AddOn], kinds: Ints
    ) -> None:
        self.periods, self.rates, self.starts, self.firsts = periods, rates, starts, periods.firsts
        self._lasts = self.firsts + periods.counts - 1
        self.maturities, self.sizes = periods.ends[self._lasts], np.array([each.size for each in add_ons])[kinds]
        today = np.array([each.today for each in add_ons])[kinds, starts]
        self.accrued = FACE * periods.accrued_fractions * (today + rates)
        self._issuers, self._settling = by_state(starts.repeat(periods.counts)), by_state(starts)
        self._readers = list(self._grouped(lattice._forward_rate, add_ons, kinds))
        self._settings = np.maximum(np.minimum(periods.accrues_from, periods.ends), 0.0)
        self._stencils: dict[tuple[ForwardGrid, bytes], tuple[Ints, Floats]] = {}

    def _grouped(self, rate: int, add_ons: Sequence[AddOn], kinds: Ints) -> Iterator[_Readers]:
        periods, sizes = self.periods, self.sizes
        shapes = {each.key: each for each in add_ons}
        numbers = {key: number for number, key in enumerate(shapes)}
        shape_of, listed = np.array([numbers[each.key] for each in add_ons])[kinds], list(shapes.values())
        longest = np.maximum.reduceat(periods.ends - np.maximum(periods.begins, 0.0), self.firsts)
        for grid, on_it in ForwardGrid.of_many(rate, self.maturities, longest).items():
            if (bonds := on_it & (sizes > 0)).any():
                read, places = np.unique(shape_of[bonds], return_inverse=True)
                rows, counts = places * listed[0].shape.shape[1] + self.starts[bonds], periods.counts[bonds]
                coupons = np.flatnonzero(bonds.repeat(periods.counts))
                yield _Readers(
                    grid, coupons, sizes[bonds].repeat(counts), [listed[at] for at in read], rows.repeat(counts)
                )

    def values(self, model: CalibratedModel) -> Floats:
        """Dirty prices at settlement. One that is not finite is to be found again by `Lattice`, which says why."""
        periods, rates = self.periods, self.rates.repeat(self.periods.counts)
        with np.errstate(all="ignore"):
            for readers in self._readers:
                try:
                    rates[readers.coupons] += readers.sizes * self._mean_shapes(readers, model)
                except InputError:
                    rates[readers.coupons] = np.nan
            amounts = FACE * periods.fractions * rates
            amounts[self._lasts] += FACE
            values = np.add.reduceat(amounts * zero_prices(model, periods.ends, self._issuers), self.firsts)
            if periods.settlements.any():
                values /= zero_prices(model, periods.settlements, self._settling)
        return values

    def _mean_shapes(self, readers: _Readers, model: CalibratedModel) -> Floats:
        grid, coupons, _, shapes, rows = readers
        times, edges = self._settings[coupons], model.process.migration.edges
        if (key := (grid, edges.tobytes())) not in self._stencils:
            self._stencils[key] = grid.stencils(rows, times, self.periods.ends[coupons] - times, edges)
        (firsts, weights), until = self._stencils[key], math.ceil(times.max())
        tables = [
            model.memo.get(
                ("shape", each.key, grid, until), partial(pair_means, each.claim, model, each.shape, grid, until)
            )
            for each in shapes
        ]
        return np.einsum("nc,nc->n", weights, sliding_window_view(np.array(tables).ravel(), CELLS)[firsts])
