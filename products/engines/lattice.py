"""The engine for real-size bonds: Hull-White rates, proportional spreads and migration, on a recombining lattice.

    price = sum of mean coupons x the issuer's zero prices  +  the options' value by backward induction

It assumes recovery of market value, and migration that is independent of rates and spreads.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.errors import InputError
from lattice.hjm.factor_lattice import FactorLattice
from lattice.hjm.model import CalibratedModel
from products.claim import SAME_TIME, Claim
from products.engines.base import Valuation
from products.engines.lattice_coupons import coupon_probabilities, reachable_pairs, straight_value
from products.engines.lattice_induction import Induction, time_grid

MAX_STEPS_PER_YEAR = 64


@dataclass(frozen=True, kw_only=True)
class Lattice:
    """Settings of the recombining lattice.

    Attributes
    ----------
    steps_per_year : of the backward induction; it sets the node spacing too. Bonds without options take twice as many.
    error_estimate : also price with twice the steps, and report the discretisation error that the change implies.
    """

    name: ClassVar[str] = "lattice"
    calibrated: ClassVar[bool] = True

    steps_per_year: int = 4
    error_estimate: bool = False

    def __post_init__(self) -> None:
        most = MAX_STEPS_PER_YEAR // (2 if self.error_estimate else 1)
        if not isinstance(self.steps_per_year, int | np.integer) or not 1 <= self.steps_per_year <= most:
            raise InputError(f"steps_per_year is {self.steps_per_year}; give a whole number from 1 to {most}")

    @property
    def _forward_rate(self) -> int:
        return 4 * math.ceil(self.steps_per_year / 2)

    def value(self, claim: Claim, source: CalibratedModel, starts: Ints) -> Valuation:
        source.repeat_messages()
        values = np.array([straight_value(claim, source, start, self._forward_rate) for start in starts.tolist()])
        if claim.exercises:
            values += self.option_values(claim, source, starts)
        error = None
        if self.error_estimate:
            # Exact for an error of first order, and so half as much again as one of second order.
            error = 2 * np.abs(self.refined().value(claim, source, starts).values - values)
        return Valuation(values, error=error, method=self.method(source))

    def refined(self) -> "Lattice":
        return replace(self, steps_per_year=max(2 * self.steps_per_year, 4), error_estimate=False)

    def method(self, model: CalibratedModel) -> dict[str, str]:
        return {"adjustment": model.adjustment, "steps per year": str(self.steps_per_year)}

    def option_values(self, claim: Claim, model: CalibratedModel, starts: Ints, *, loss: float = 1.0) -> Floats:
        """What the calls and puts add to the bond; negative where calls prevail."""

        def on_grid(split: int) -> Floats:
            factors, values = self.factor_lattice(claim, model, split), []
            for start in starts.tolist():
                pairs = reachable_pairs(claim, model, np.array([start]) if len(claim.update) > 1 else everyone)
                values.append(Induction(claim, model.lattice_on(factors, start), pairs).option_value(loss=loss))
            return np.array(values)

        everyone = np.arange(len(model.process.chain))
        if any(right.end > right.start + SAME_TIME for right in claim.exercises):
            # Exercise on the grid's dates falls short of continuous exercise in proportion to the step.
            return 2 * on_grid(2) - on_grid(1)
        return on_grid(1)

    def factor_lattice(self, claim: Claim, model: CalibratedModel, split: int = 1) -> FactorLattice:
        process = model.process
        moving = len(process.chain) > 1 or bool(process.dynamics.eta.any())
        return FactorLattice(process.dynamics, *time_grid(claim, self.steps_per_year, moving=moving, split=split))

    def coupon_states(self, claim: Claim, source: CalibratedModel, start: int) -> Floats:
        pairs, probabilities = coupon_probabilities(claim, source, int(start), self._forward_rate)
        states = np.zeros(claim.rates.shape)
        states[:, pairs.memory, pairs.state] = probabilities
        return states
