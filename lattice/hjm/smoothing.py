"""max(g, 0) on a lattice, without the noise that comes from where the boundary falls between nodes."""

import functools
import math

import numpy as np

from lattice.arrays import Floats, Ints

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
    payoff = np.maximum(gain, 0.0, order="C")
    if gain.size <= _CACHED:
        _smooth(gain, payoff, z_width, y_width)
        return payoff
    blocks, payoffs = (values.reshape(-1, *gain.shape[-2:]) for values in (gain, payoff))
    each = max(1, _CACHED // blocks[0].size)
    for first in range(0, len(blocks), each):
        _smooth(blocks[first : first + each], payoffs[first : first + each], z_width, y_width)
    return payoff


def by_gain(gain: Floats, weights: Floats, z_width: float, y_width: float) -> Floats:
    """The derivative by the gain of the sum of `weights` times `positive_part`."""
    (near, reach, size), gains, some = _near(gain, z_width, y_width), gain.ravel(), weights.ravel()
    found, some, place = some * (gains > 0), some.take(near), size / reach * _PIECES
    piece = place.astype(np.intp)
    by_reach, by_size, *changes = _derivatives().take(piece, axis=1)
    place -= piece
    found[near] += np.where(gains.take(near) > 0, some, -some) * (by_size + place * changes[1])
    by_reach = some * (by_reach + place * changes[0]) / reach
    # The reach grows with the gain's change between the neighbours along each axis, where a node has both.
    for apart, count, width in ((1, gain.shape[-1], z_width), (gain.shape[-1], gain.shape[-2], y_width)):
        if width:
            inner = near // apart % count % max(count - 1, 1) > 0 if y_width else slice(None)
            before, after = near[inner] - apart, near[inner] + apart
            pull = by_reach[inner] * (gains.take(after) - gains.take(before)) * (_REACH * width / 2) ** 2
            found[after] += pull
            found[before] -= pull
    return found.reshape(gain.shape)


def _smooth(gain: Floats, payoff: Floats, z_width: float, y_width: float) -> None:
    near, reach, size = _near(gain, z_width, y_width)
    piece = (size / reach * _PIECES).astype(np.intp)
    intercepts, slopes = _correction()
    payoff.ravel()[near] += intercepts.take(piece) * reach + slopes.take(piece) * size


def _near(gain: Floats, z_width: float, y_width: float) -> tuple[Ints, Floats, Floats]:
    """The nodes that the smoothing reaches, with its reach and the size of the gain at each."""
    flat, change = gain.ravel(), np.empty(gain.shape)  # across two spacings
    reaches, sizes = change.ravel(), np.abs(flat)
    np.subtract(flat[2:], flat[:-2], out=reaches[1:-1])
    change[..., :: max(gain.shape[-1] - 1, 1)] = 0.0
    reaches *= _REACH * z_width / 2
    if y_width:
        reaches *= reaches
        change[..., 1:-1, :] += np.square((gain[..., 2:, :] - gain[..., :-2, :]) * (_REACH * y_width / 2))
    (np.sqrt if y_width else np.abs)(reaches, out=reaches)
    (near,) = (sizes < reaches).nonzero()
    return near, reaches.take(near), sizes.take(near)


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
