"""The engine for real-size bonds: Hull-White rates, proportional spreads and migration, on a recombining lattice.

    price = sum of mean coupons x the issuer's zero prices  +  the options' value by backward induction

Under recovery of face the zeros are those of survival, and what a default pays is added. Migration is independent of
rates and spreads.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.checks import whole
from lattice.hjm.model import CalibratedModel
from lattice.hjm.rollback import TimeGrid
from products.claims import claim as terms
from products.claims.claim import Claim
from products.engines.base import Abilities, Source, Valuation, model_of
from products.engines.choice import check_features
from products.engines.recombining.amounts import exercised_today
from products.engines.recombining.coupons import coupon_probabilities, straight_value
from products.engines.recombining.induction import Induction
from products.engines.recombining.layout import Layout
from products.engines.recombining.recovery import of_seniority

MAX_STEPS_PER_YEAR = 64
_OPTIONS = {terms.CALLS, terms.PUTS, terms.MAKE_WHOLE, terms.NOTICE, terms.EVENTS, terms.PARTIAL}
_FLOWS = {terms.PAYMENTS, terms.BACKDATED, terms.INDEX_TERMS, terms.RESETS, terms.SENIORITY}
_ASSUMPTIONS = (
    "The default-free short rate follows Hull-White, and can be negative.",
    "One mean-reverting lognormal factor multiplies the spreads between neighbouring ratings.",
    "Ratings follow a Markov chain in continuous time, independent of rates and spreads.",
    "Spread levels are fitted to all rating curves together. One deterministic shift then matches the issuer's "
    "curve exactly, so its spreads after a change of rating are only as good as that fit.",
)


@dataclass(frozen=True, kw_only=True)
class Lattice:
    """Settings of the recombining lattice, the default engine on a market with spread curves.

    Attributes
    ----------
    steps_per_year : of the backward induction; the nodes grow with it. Bonds without options take twice as many.
    error_estimate : also price with twice the steps, and report the discretisation error that the change implies.
    adjoint : in risk, take the options' derivatives from one adjoint pass. False values each bump in full.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate=0.06), calls=[rl.Call(start=2)], rating="BBB")
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> result = rl.price(bond, market, engine=rl.Lattice(steps_per_year=8, error_estimate=True))
    >>> bool(result.results["discretisation_error"].item() < 0.002)
    True
    """

    name: ClassVar[str] = "lattice"
    calibrated: ClassVar[bool] = True
    abilities: ClassVar[Abilities] = Abilities(
        exact="lattice",
        simulation="lattice-mc",
        features=frozenset({*_OPTIONS, *_FLOWS, "recovery of face"}),
        assumptions=_ASSUMPTIONS,
        refinable=True,
        batched=True,
    )

    steps_per_year: int = 4
    error_estimate: bool = False
    adjoint: bool = True

    def __post_init__(self) -> None:
        most = MAX_STEPS_PER_YEAR // (2 if self.error_estimate else 1)
        whole("steps_per_year", self.steps_per_year, 1, most)

    @property
    def _forward_rate(self) -> int:
        return 4 * math.ceil(self.steps_per_year / 2)

    def value(self, claim: Claim, source: Source, starts: Ints) -> Valuation:
        source = model_of(source)
        check_features(self, claim, source.market)
        source.repeat_messages()
        values = np.array([self._whole_value(claim, source, start) for start in starts.tolist()])
        error = None
        if self.error_estimate:
            # Exact for an error of first order, and so half as much again as one of second order.
            error = 2 * np.abs(self.refined().value(claim, source, starts).values - values)
        return Valuation(values, error=error, method=self.method(source))

    def refined(self) -> "Lattice":
        return replace(self, steps_per_year=max(2 * self.steps_per_year, 4), error_estimate=False)

    def method(self, model: CalibratedModel) -> dict[str, str]:
        return {"adjustment": model.adjustment, "steps per year": str(self.steps_per_year)}

    def _whole_value(self, claim: Claim, model: CalibratedModel, start: int, straight: float | None = None) -> float:
        """One state's value, from that of `StraightClaims` if it is at hand."""
        options = self._options(claim, model, start) if claim.exercises else None  # first, as it may refuse
        model = of_seniority(model, claim.seniority, start)
        if straight is None:
            straight = straight_value(claim, model, start, self._forward_rate)
        straight += self._index_correction(claim, model, start)
        if options is None:
            return straight
        # A right that binds on both copies is kept to the bit.
        today = partial(exercised_today, claim, model, start)
        values = today(straight + options)
        return float(today(values[0] + (values[0] - values[-1])))

    def option_values(
        self, claim: Claim, model: CalibratedModel, starts: Ints, *, loss: Floats | float = 1.0
    ) -> list[tuple[float, Floats]]:
        """Weights and values, whose weighted sum is what the calls and puts after today add for each start.

        With a `loss` given default under 1, one or by state, options are lost at a default before their first date.
        """
        lost = None if np.all(loss == 1) else np.broadcast_to(loss, len(model.process.chain))
        found = [self._options(claim, model, start, lost) for start in starts.tolist()]
        return [(weight, np.array([values[copy] for values in found])) for weight, copy in ((2.0, 0), (-1.0, -1))]

    def grids(self, claim: Claim, model: CalibratedModel) -> list[TimeGrid]:
        """The times of the induction's levels, for an issuer of the best rating. There is one grid."""
        return [Layout(claim, model, 0, self.steps_per_year).schedule.grid]

    def _options(self, claim: Claim, model: CalibratedModel, start: int, loss: Floats | None = None) -> Floats:
        model = of_seniority(model, claim.seniority, start)
        return Induction(claim, model, Layout(claim, model, start, self.steps_per_year)).option_values(loss=loss)

    def _index_correction(self, claim: Claim, model: CalibratedModel, start: int) -> float:
        """From the nodes, what correlation with spreads adds to a reset rate or a floor, which the tables miss."""
        index = claim.index
        if index is None or not (index.tenor or index.bounded) or not model.process.dynamics.rho:
            return 0.0
        leg = replace(claim, rates=0 * claim.rates[:, :1], update=0 * claim.update[:1], memory=0)
        leg = replace(leg, exercises=(), payments=None, redemption=0.0, face=0.0)
        exact = Induction(leg, model, Layout(leg, model, start, self.steps_per_year)).straight_value()
        return exact - straight_value(leg, model, start, self._forward_rate)

    def coupon_states(self, claim: Claim, source: Source, start: int) -> Floats:
        model = of_seniority(model_of(source), claim.seniority, int(start))
        pairs, probabilities = coupon_probabilities(claim, model, int(start), self._forward_rate)
        states = np.zeros(claim.rates.shape)
        states[:, pairs.memory, pairs.state] = probabilities
        return states
