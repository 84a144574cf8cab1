"""max(g, 0) on a lattice, without the noise that comes from where the boundary falls between nodes."""

import functools
import math

import numpy as np

from lattice.arrays import Floats

WIDTH = 0.55  # of the smoothing, in node spacings
_REACH = 5.5  # widths from the boundary, beyond which nothing changes
_PIECES = 2048  # of the tabulated correction
_CACHED = 30_000  # values that stay in the processor's cache


def positive_part(gain: Floats, z_width: float = WIDTH, y_width: float = WIDTH) -> Floats:
    """The payoff of an option that would gain `gain` (..., Y, Z).

    Near the boundary the kink is averaged over a fraction of a node spacing, with a kernel whose second and fourth
    moments are 0. The bias is then of sixth order in the spacing, and prices move smoothly with the boundary.
    The widths along each axis are in node spacings.
    """
    if gain.size <= _CACHED:
        return Payoff(gain, z_width, y_width).values()
    blocks = gain.reshape(-1, *gain.shape[-2:])
    payoffs, each = np.empty(blocks.shape), max(1, _CACHED // blocks[0].size)
    for first in range(0, len(blocks), each):
        Payoff(blocks[first : first + each], z_width, y_width).values(payoffs[first : first + each])
    return payoffs.reshape(gain.shape)


class Payoff:
    """`positive_part` and its derivative, which share the nodes `near` the boundary, with the reach and gain's size."""

    def __init__(self, gain: Floats, z_width: float, y_width: float) -> None:
        flat, change = gain.ravel(), np.empty(gain.shape)  # across two spacings
        reaches, sizes = change.ravel(), np.abs(flat)
        np.subtract(flat[2:], flat[:-2], out=reaches[1:-1])
        change[..., :: max(gain.shape[-1] - 1, 1)] = 0.0
        reaches *= _REACH * z_width / 2
        if y_width:
            reaches *= reaches
            change[..., 1:-1, :] += np.square((gain[..., 2:, :] - gain[..., :-2, :]) * (_REACH * y_width / 2))
        (np.sqrt if y_width else np.abs)(reaches, out=reaches)
        self._gain, self._widths, (self.near,) = gain, (z_width, y_width), (sizes < reaches).nonzero()
        self._reach, self._size = reaches.take(self.near), sizes.take(self.near)
        self._place = self._size / self._reach * _PIECES
        self._piece = self._place.astype(np.intp)

    def values(self, out: Floats | None = None) -> Floats:
        payoff, (intercepts, slopes) = np.maximum(self._gain, 0.0, out=out, order="C"), _correction()
        payoff.ravel()[self.near] += intercepts.take(self._piece) * self._reach + slopes.take(self._piece) * self._size
        return payoff

    def by_gain(self, weights: Floats) -> Floats:
        """The derivative by the gain of the sum of `weights` times the values."""
        near, shape, (z_width, y_width), gains = self.near, self._gain.shape, self._widths, self._gain.ravel()
        found, some, within = weights.ravel() * (gains > 0), weights.take(near), self._place - self._piece
        by_reach, by_size, *changes = _derivatives().take(self._piece, axis=1)
        found[near] += np.where(gains.take(near) > 0, some, -some) * (by_size + within * changes[1])
        by_reach = some * (by_reach + within * changes[0]) / self._reach
        # The reach grows with the gain's change between the neighbours along each axis, where a node has both.
        for apart, count, width in ((1, shape[-1], z_width), (shape[-1], shape[-2], y_width)):
            if width:
                inner = near // apart % count % max(count - 1, 1) > 0 if y_width else slice(None)
                before, after = near[inner] - apart, near[inner] + apart
                pull = by_reach[inner] * (gains.take(after) - gains.take(before)) * (_REACH * width / 2) ** 2
                found[after] += pull
                found[before] -= pull
        return found.reshape(shape)


@functools.cache
def _derivatives() -> Floats:
    """The correction's derivatives by the reach and the gain where each piece starts, and their changes over it."""
    intercepts, slopes = _correction()
    starts = np.array(
        [[intercepts[0], *(intercepts[:-1] + intercepts[1:]) / 2], [-0.5, *(slopes[:-1] + slopes[1:]) / 2]]
    )
    return np.vstack([starts, np.diff(starts, append=0.0)])


@functools.cache
def _correction() -> tuple[Floats, Floats]:
    """Linear pieces of the smoothed payoff less the kinked one, where both it and the gain are shares of the reach."""
    u = np.linspace(0.0, _REACH, _PIECES + 1)
    tail = np.array([math.erfc(point / math.sqrt(2)) / 2 for point in u.tolist()])
    values = (np.exp(-(u**2) / 2) * (3 + u**2) / (8 * math.sqrt(2 * math.pi)) - u * tail) / _REACH
    slopes = np.append(np.diff(values - values[-1]) * _PIECES, 0.0)
    return values - values[-1] - slopes * u / _REACH, slopes
