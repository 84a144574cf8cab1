"""What is being validated, and the form of a check's outcome."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.hjm.model import CalibratedModel
from lattice.hjm.spectral import SpectralLattice
from lattice.issuer import discount_spread
from lattice.market import Market
from lattice.tree.grid import tree_times
from lattice.tree.model import TreeModel
from products.claims.bond import Bond
from products.claims.claim import Claim, Exercise
from products.engines.base import Abilities, Engine, Source, market_of, model_of
from products.engines.recombining.layout import Layout
from products.engines.tree.engine import Tree
from products.engines.tree.flows import claim_dates
from products.measures.pricing import Pricing

PASS, FAIL, INFO, NOT_APPLICABLE, NOT_RUN = "pass", "FAIL", "info", "n/a", "not run"
PRICE, RELATIVE = "per 100", "relative"


class Outcome(NamedTuple):
    """A figure that must not exceed its tolerance. Without a tolerance it only informs."""

    figure: float
    tolerance: float | None
    unit: str
    detail: str

    @property
    def verdict(self) -> str:
        if self.tolerance is None:
            return INFO
        return PASS if self.figure <= self.tolerance else FAIL  # so that NaN fails


class NotApplicable(Exception):
    """Raised by a check that has nothing to test, with the reason."""


@dataclass(frozen=True, eq=False)
class Case:
    """A pricing, the settings of its checks, and the tables that they leave behind.

    Attributes
    ----------
    bond : the terms as the user gave them, for the plausibility check.
    """

    pricing: Pricing
    paths: int
    seed: int
    bond: Bond | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _claims: dict[frozenset[str], Claim] = field(default_factory=dict)
    _values: dict[tuple[Claim, Engine], Floats] = field(default_factory=dict)

    @property
    def claim(self) -> Claim:
        return self.pricing.claim

    @property
    def engine(self) -> Any:
        return self.pricing.engine

    @property
    def abilities(self) -> Abilities:
        return self.pricing.engine.abilities

    @cached_property
    def checked(self) -> Pricing:
        """The pricing of the issuer's state, or else of the best, the middle and the worst rating.

        Evidence gives each rating a model of its own, and then the middle one alone is checked.
        """
        whole, count = self.pricing, len(self.pricing.starts)
        places = sorted({0, count // 2, count - 1})
        if any(whole.own_source(place) is not whole.source for place in places):
            places = [count // 2]
        return replace(whole, starts=whole.starts[places], issuers=tuple(whole.issuers[place] for place in places))

    @cached_property
    def source(self) -> Source:
        """What the engine is given: the market or the model, under the evidence about the issuer."""
        return self.checked.own_source()

    @property
    def market(self) -> Market:
        return market_of(self.source)

    @property
    def model(self) -> CalibratedModel:
        return model_of(self.source)

    @property
    def starts(self) -> Ints:
        return self.checked.starts

    @property
    def central(self) -> int:
        """The one state for the checks that are made once."""
        return int(self.starts[len(self.starts) // 2])

    def labels(self, starts: Ints | None = None) -> list[str]:
        return [self.market.chain.labels[start] for start in (self.starts if starts is None else starts)]

    @cached_property
    def straight(self) -> Claim:
        """The claim without its calls and puts."""
        return replace(self.claim, exercises=()) if self.claim.exercises else self.claim

    def disarmed(self, *kinds: str) -> Claim:
        """The claim with its rights of those kinds at prices that nobody would take. Their dates stay on the grid."""
        key = frozenset(kinds) & {right.kind for right in self.claim.exercises}
        if key not in self._claims:
            rights = tuple(out_of_reach(right) if right.kind in key else right for right in self.claim.exercises)
            self._claims[key] = replace(self.claim, exercises=rights) if key else self.claim
        return self._claims[key]

    @cached_property
    def final_zero(self) -> Claim:
        return self.zero([0.0, self.claim.maturity])

    def zero(self, times: ArrayLike) -> Claim:
        """A zero to the last of `times`, with a period of no coupon between each two."""
        dates, size = np.asarray(times), len(self.market.chain)
        return Claim(
            times=dates,
            fractions=np.zeros(len(dates) - 1),
            rates=np.zeros((len(dates) - 1, 1, size)),
            update=np.zeros((1, size), dtype=np.intp),
        )

    def value(self, claim: Claim, engine: Engine | None = None) -> Floats:
        """The engine's values today, for the states that are checked."""
        key = claim, engine or self.engine
        if key not in self._values:
            self._values[key] = key[1].value(claim, self.source, self.starts).values
        return self._values[key]

    def curve_zeros(self, times: Floats) -> Floats:
        """(starts, times) the issuer's zero prices on the market's curves, without any recovery of face."""
        market = self.market
        spreads = [discount_spread(market, start) for start in self.starts]
        return market.rates.discount(times) * np.array([spread.discount(times) for spread in spreads])

    @cached_property
    def layout(self) -> Layout:
        """The steps and nodes on which the lattice values the bond's options, from the central state."""
        return Layout(self.claim, self.model, self.central, self.engine.steps_per_year)

    @property
    def nodes(self) -> SpectralLattice:
        """The finest of those nodes."""
        return self.layout.lattice(sharp=True, kinked=True)

    def tree(self, market: Market | None = None) -> TreeModel:
        """The tree on which the engine values the bond."""
        engine: Tree = self.engine
        return engine.model(market or self.market, tree_times(self.market, claim_dates(self.claim), engine.step))


def out_of_reach(right: Exercise) -> Exercise:
    return replace(right, price=1e6 if right.kind == "call" else -1e6)


def largest(differences: Floats) -> float:
    """The greatest absolute value; NaN if there is one."""
    return float(np.abs(differences).max())
