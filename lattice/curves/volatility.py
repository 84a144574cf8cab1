"""Parametric volatilities: one factor for rates and one for spreads."""

import math
from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError


@dataclass(frozen=True)
class Volatility:
    """A Hull-White rate factor and a correlated, mean-reverting, proportional spread factor.

    Attributes
    ----------
    rates : absolute volatility of the short rate, a year.
    spreads : proportional volatility of the short inter-rating spreads; one value, or one a rating, best first.
    rates_mean_reversion, spreads_mean_reversion : the speed at which each factor's shocks fade, a year.
    correlation : between the shocks to the two factors.
    """

    rates: float = 0.0
    rates_mean_reversion: float = 0.0
    spreads: float | tuple[float, ...] = 0.0
    spreads_mean_reversion: float = 0.0
    correlation: float = 0.0

    def __post_init__(self) -> None:
        if np.ndim(self.spreads):
            object.__setattr__(self, "spreads", tuple(float(value) for value in np.ravel(self.spreads)))
        limits = {"rates": 0.1, "spreads": 2.0, "rates_mean_reversion": 10.0, "spreads_mean_reversion": 10.0}
        for name, most in limits.items():
            for value in np.ravel(getattr(self, name)):
                if not 0 <= value <= most:
                    raise InputError(
                        f"volatility.{name} is {value:g}, outside 0 to {most:g}; a bare number is a fraction, "
                        'so write 0.009 or "90bp", 0.35 or "35%"'
                    )
        if not math.isfinite(self.correlation) or abs(self.correlation) > 1:
            raise InputError(f"volatility.correlation is {self.correlation:g}; give a value from -1 to 1")

    def loadings(self, ratings: int) -> Floats:
        """(K,) proportional volatility of each inter-rating spread."""
        if isinstance(self.spreads, tuple) and len(self.spreads) != ratings:
            raise InputError(f"volatility.spreads has {len(self.spreads)} values for {ratings} ratings; give one each")
        return np.broadcast_to(np.asarray(self.spreads, dtype=float), (ratings,))
