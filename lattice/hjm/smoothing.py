"""max(g, 0) on a lattice, without the noise that comes from where the boundary falls between nodes."""

import math

import numpy as np
from scipy.special import ndtr

from lattice.arrays import Floats

_WIDTH = 0.55  # of the smoothing, in node spacings
_REACH = 6.0  # widths from the boundary, beyond which nothing changes
_LOG_WEIGHT = math.log(0.125 / math.sqrt(2 * math.pi))
_CACHED = 100_000  # values; past this, one row of nodes at a time stays in the processor's cache


def positive_part(gain: Floats) -> Floats:
    """The payoff of an option that would gain `gain` (Y, Z, N).

    Near the boundary the kink is averaged over a fraction of a node spacing, with a kernel whose second and fourth
    moments are 0. The bias is then of sixth order in the spacing, and prices move smoothly with the boundary.
    """
    if gain.size <= _CACHED:
        return _on_rows(gain, 0, len(gain))
    value = np.empty(gain.shape)
    for row in range(len(gain)):
        value[row] = _on_rows(gain, row, row + 1)[0]
    return value


def _on_rows(whole: Floats, first: int, end: int) -> Floats:
    gain, low, high = whole[first:end], max(first, 1), min(end, len(whole) - 1)
    width = np.zeros(gain.shape)  # squared, and across two spacings
    if gain.shape[1] > 2:
        np.square(gain[:, 2:] - gain[:, :-2], out=width[:, 1:-1])
    if low < high:
        width[low - first : high - first] += np.square(whole[low + 1 : high + 1] - whole[low - 1 : high - 1])
    (near,) = (np.square(gain * (2 / _REACH / _WIDTH)) < width).ravel().nonzero()
    scale = _WIDTH / 2 * np.sqrt(width.take(near))
    u = gain.take(near) / scale
    square = u * u
    value = np.maximum(gain, 0.0)
    value.put(near, scale * (u * ndtr(u) + np.exp(_LOG_WEIGHT - 0.5 * square) * (3 + square)))
    return value
