"""The factor lattice with only a few nodes along the rate axis, for values that are smooth in the rate.

A bond without options is a sum of exponentials in z, which a polynomial through a handful of Gauss-Hermite nodes
matches to many digits. Only its options have kinks that need the full lattice.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from lattice.arrays import Floats
from lattice.hjm.dynamics import decayed
from lattice.hjm.factor_lattice import FactorLattice

_WORTHWHILE = 2_000  # values on the widest level; below this, a second lattice costs more than it saves


def _mean_polynomials(means: Floats, kept: float, count: int) -> Floats:
    """(..., count) E[He_n(X)] for normal X with these means and the variance 1 - `kept`."""
    terms = [np.ones_like(means), means]
    for n in range(1, count - 1):
        terms.append(means * terms[n] - n * kept * terms[n - 1])
    return np.stack(terms, axis=-1)


class ThinLattice(FactorLattice):
    """The same steps and nodes along y as `full`. Its weights along z integrate polynomials, and may be negative."""

    def __init__(self, full: FactorLattice, count: int) -> None:
        vars(self).update(vars(full))
        nodes = hermegauss(count)[0]
        self._full, self._fitting = full, np.linalg.inv(_mean_polynomials(nodes, 1.0, count))
        self.z = [full.z[0], *(full.z_deviations[1:, None] * nodes)]
        self._kept = {}

    def _along_z(self, level: int, means: Floats, shock: float) -> Floats:
        deviation = self.z_deviations[level + 1]
        return _mean_polynomials(means / deviation, 1 - (shock / deviation) ** 2, len(self._fitting)) @ self._fitting

    def widen(self, level: int, values: Floats) -> Floats:
        nodes = self._full.z[level] / self.z_deviations[level]
        return _mean_polynomials(nodes, 1.0, len(self._fitting)) @ self._fitting @ values


def thinned(factors: FactorLattice, states: int) -> FactorLattice:
    """The thin form of a lattice that carries that many states, or the lattice itself where nothing is gained."""
    if factors.widest * states < _WORTHWHILE or min(map(len, factors.z[1:])) == 1:
        return factors
    # The steepest exponential is that of the last payment.
    steepest = (decayed(factors.dynamics.a, factors.times[-1] - factors.times) * factors.z_deviations).max()
    count = 5 + math.ceil(12 * steepest)
    return ThinLattice(factors, count) if count <= 16 else factors
