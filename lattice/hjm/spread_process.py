"""Short spreads in every state of a chain: the factors, their fitted levels, and the migration between states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, frozen
from lattice.evidence.multipliers import NEUTRAL, Multipliers
from lattice.evidence.timed_chain import TimedChain
from lattice.hjm.dynamics import Dynamics
from lattice.ratings.chain import RatingChain


def interpolated(knots: Floats, values: Floats, times: ArrayLike) -> Floats:
    """(..., n) from (J, n) values at J knots: linear between them, and the last value beyond them."""
    place = np.interp(np.asarray(times, dtype=float), knots, np.arange(len(knots)))
    first = place.astype(np.intp)
    before = values.take(first, axis=0)
    return before + (place - first)[..., None] * (values.take(first + 1, axis=0, mode="clip") - before)


@dataclass(frozen=True, eq=False)
class SpreadProcess:
    """The outcome of the first stage of calibration.

    Attributes
    ----------
    chain : the states and their moves. `migration` has the risk-neutral intensities.
    knots : (J,) times between which the levels are linear.
    levels : (J, K) mean short inter-rating spreads at the knots.
    multipliers : of the chain's downgrades and upgrades.
    """

    dynamics: Dynamics
    chain: RatingChain
    knots: Floats
    levels: Floats
    multipliers: Multipliers = NEUTRAL

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", frozen(self.levels))

    @cached_property
    def migration(self) -> TimedChain:
        """Risk-neutral migration, which may vary with time."""
        return TimedChain(self.chain, self.multipliers)

    @cached_property
    def exposure(self) -> Floats:
        """(K, S) how much of each inter-rating spread a state pays, by (2.2)."""
        return np.ascontiguousarray(np.cumsum(self.chain.curve_weights[:, ::-1], axis=1)[:, ::-1].T)

    @cached_property
    def _whole(self) -> Floats:
        return self.levels @ self.exposure

    def mean_spreads(self, times: ArrayLike) -> Floats:
        """(..., K) level_k(t)."""
        return interpolated(self.knots, self.levels, times)

    def short_spreads(self, times: ArrayLike, factor: ArrayLike) -> Floats:
        """(..., S) each state's whole short spread where y(t) = `factor`, before the issuer's shift."""
        multipliers = self.dynamics.multipliers(times, factor)
        if not self.dynamics.one_loading:
            return (multipliers * self.mean_spreads(times)) @ self.exposure
        return multipliers * interpolated(self.knots, self._whole, times)

    def on_levels(self, times: Floats, factors: list[Floats]) -> list[Floats]:
        """(Y, 1, S) short spreads at each time, for that time's own Y values of the factor."""
        counts = [len(values) for values in factors]
        spreads = self.short_spreads(np.repeat(times, counts), np.concatenate(factors))[:, None]
        return [spreads[end - count : end] for end, count in zip(np.cumsum(counts).tolist(), counts, strict=True)]
