"""Parametric volatilities: one factor for rates and one for spreads."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from lattice.arrays import Floats
from lattice.curves.by_rating import is_labelled, one_each
from lattice.display import Shown
from lattice.errors import InputError
from lattice.ratings.scale import Scale


@dataclass(frozen=True, repr=False)
class Volatility(Shown):
    """A Hull-White rate factor and a correlated, mean-reverting, proportional spread factor.

    Attributes
    ----------
    rates : absolute volatility of the short rate, a year.
    spreads : proportional volatility of the short inter-rating spreads; one value, a list with the best rating
        first, or a table by rating.
    rates_mean_reversion, spreads_mean_reversion : the speed at which each factor's shocks fade, a year.
    correlation : between the shocks to the two factors.
    ratings : the labels of `spreads`, until a market puts them on its scale.
    """

    rates: float = 0.0
    rates_mean_reversion: float = 0.0
    spreads: float | tuple[float, ...] = 0.0
    spreads_mean_reversion: float = 0.0
    correlation: float = 0.0
    ratings: tuple[str, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if is_labelled(self.spreads):
            table = dict(self.spreads.items())  # type: ignore[union-attr]
            object.__setattr__(self, "spreads", tuple(table.values()))
            object.__setattr__(self, "ratings", tuple(map(str, table)))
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

    def on_scale(self, scale: Scale) -> "Volatility":
        """With volatilities that were labelled by rating put in the scale's order."""
        if self.ratings is None:
            return self
        table = dict(zip(self.ratings, np.ravel(self.spreads), strict=True))
        return replace(self, spreads=one_each(table, scale, "volatility.spreads"), ratings=None)

    def doubts(self) -> Iterator[str]:
        """One volatility is absolute and the other proportional, which invites a slip."""
        if self.rates > 0.04 or 0 < self.rates < 0.0003:
            yield f'volatility.rates is {100 * self.rates:.3g}% a year; it is absolute, so a usual value is "90bp"'
        if 0 < (most := np.max(self.spreads)) < 0.03:
            yield f'volatility.spreads is {most:.2%} of the spread; it is proportional, so a usual value is "35%"'
        for key, usual in (("rates_mean_reversion", 1.5), ("spreads_mean_reversion", 4.0)):
            if (speed := getattr(self, key)) > usual:
                yield f'volatility.{key} is {speed:g} a year, which is very fast; write "{speed:g}%" if that is meant'

    def loadings(self, ratings: int) -> Floats:
        """(K,) proportional volatility of each inter-rating spread."""
        if isinstance(self.spreads, tuple) and len(self.spreads) != ratings:
            raise InputError(f"volatility.spreads has {len(self.spreads)} values for {ratings} ratings; give one each")
        return np.full(ratings, self.spreads, dtype=float)
