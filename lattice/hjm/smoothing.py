"""max(g, 0) on a lattice, without the noise that comes from where the boundary falls between nodes."""

import math

import numpy as np
from scipy.special import ndtr

from lattice.arrays import Floats

_WIDTH = 0.55  # of the smoothing, in node spacings
_REACH = 6.5  # widths from the boundary, beyond which nothing changes


def positive_part(gain: Floats) -> tuple[Floats, Floats]:
    """The payoff of an option that would gain `gain` (Y, Z, ...), and its derivative by the gain.

    Near the boundary the kink is averaged over a fraction of a node spacing, with a kernel whose second and fourth
    moments are 0. The bias is then of sixth order in the spacing, and prices move smoothly with the boundary.
    """
    value, slope = np.maximum(gain, 0.0), (gain > 0).astype(float)
    width = np.zeros(gain.shape)  # squared, and across two spacings
    if gain.shape[0] > 2:
        width[1:-1] += (gain[2:] - gain[:-2]) ** 2
    if gain.shape[1] > 2:
        width[:, 1:-1] += (gain[:, 2:] - gain[:, :-2]) ** 2
    near = gain * gain < (_REACH * _WIDTH / 2) ** 2 * width
    scale = _WIDTH / 2 * np.sqrt(width[near])
    u = gain[near] / scale
    below, square = ndtr(u), u * u
    density = np.exp(-0.5 * square) * (0.125 / math.sqrt(2 * math.pi))
    value[near] = scale * (u * below + density * (3 + square))
    slope[near] = below + density * u * (7 - square)
    return value, slope
