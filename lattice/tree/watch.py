"""Negative spreads, crossed spreads and impossible recoveries at the nodes, with their probabilities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lattice.arrays import Bools, Floats
from lattice.errors import warn
from lattice.tree.migration import Transition
from lattice.tree.model import TreeModel

_ROUNDING = 1e-12  # of a price
_FAULTS = (
    "the forward spread of {} is negative",
    "forward spreads cross ({} tighter than the next better rating)",
    "the implied recovery of {} leaves [0, 1]",
)


class Watch:
    """Adds up, for each date, the probability of the nodes with each kind of fault."""

    def __init__(self, model: TreeModel, branches: Sequence[Floats] = ()) -> None:
        """`branches` are each step's probabilities, which go with any shocks given to `look`."""
        self.model, self._branches = model, branches
        self.probability = np.zeros((len(_FAULTS), model.periods))
        self._ratings = np.zeros((len(_FAULTS), len(model.market.scale)), dtype=bool)

    def look(
        self, level: int, prices: Floats, transition: Transition, weights: Floats, shocks: Floats | None = None
    ) -> None:
        """Examine nodes with these probabilities.

        With `shocks`, the nodes are the children of a `Move` whose means are `prices`. They are not built: each
        inequality is divided through by the shock.
        """
        rated = self.model.rated
        gaps = _gaps(prices[rated])[:, :, None]
        limits = 1 + _ROUNDING if shocks is None else (1 + _ROUNDING) / _gaps(shocks[rated])
        branches = np.ones(1) if shocks is None else self._branches[level - 1]
        below = gaps > limits
        if np.count_nonzero(below):
            below = np.asarray(below.any(axis=1))
            self._add(0, level, below[:1], slice(1), branches, weights)
            self._add(1, level, below[1:], slice(1, None), branches, weights)
        if level and not self.model.migration.keeps_recovery:
            kept = (prices[rated, 0][1:] / prices[0, 0])[:, None]
            scale = 1.0 if shocks is None else shocks[0, 0] / shocks[rated, 0][1:]
            least = 1 - transition.default[self.model.market.chain.agreed, None]
            outside = (kept > (1 + _ROUNDING) * scale) | (kept < (least - _ROUNDING) * scale)
            self._add(2, level, outside, slice(None), branches, weights)

    def _add(self, kind: int, level: int, faulty: Bools, ratings: slice, branches: Floats, weights: Floats) -> None:
        """`faulty` is (ratings, B, N)."""
        if np.count_nonzero(faulty):
            self._ratings[kind, ratings] |= np.logical_or.reduce(faulty.reshape(len(faulty), -1), axis=1)
            self.probability[kind, level] += branches.dot(np.logical_or.reduce(faulty).astype(float).dot(weights))

    def report(self) -> None:
        """Warn once for each kind of fault."""
        times, labels = self.model.times, np.array(self.model.market.scale.labels)
        for fault, probability, ratings in zip(_FAULTS, self.probability, self._ratings, strict=True):
            if ratings.any():
                first, worst = np.flatnonzero(probability)[0], probability.round(12).argmax()
                earlier = f", and first appear at time {times[first]:.4g}" if first < worst else ""
                warn(
                    f"{fault.format(', '.join(labels[ratings]))} at some nodes of the tree; such nodes reach "
                    f"probability {100 * probability[worst]:.3g}% at time {times[worst]:.4g}{earlier}"
                )


def _gaps(prices: Floats) -> Floats:
    """(K, m, ...) exp(-h s_k) for each forward inter-rating spread: above 1 where the spread is negative."""
    gaps = prices[1:] / prices[:-1]
    if gaps.shape[1] > 1:
        gaps[:, 1:] /= gaps[:, :-1].copy()
    return gaps
