"""Price a contract: choose the engine, find the issuer's state, and label the result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.errors import InputError, collecting
from lattice.hjm.model import CalibratedModel, calibrate
from lattice.market import Market
from lattice.ratings.states import find_state
from products.claim import FACE, Claim
from products.engines.base import Engine, Valuation
from products.engines.choice import choose_engine

if TYPE_CHECKING:
    import pandas as pd

    from products.bond import Bond

Rating = str | Mapping[str, str] | None


@dataclass(frozen=True, eq=False)
class PriceResult:
    """Prices per 100 of face at settlement.

    Attributes
    ----------
    engine : the name of the engine that was used.
    results : indexed by rating, best first: dirty, clean, stderr (0 unless simulated), accrued, and
        discretisation_error where the engine was asked for it.
    method : the choices that the engine made, in words.
    by_rating : the model's own figures, such as premia and implied recoveries.
    messages : every warning and note that the pricing raised.
    """

    engine: str
    results: pd.DataFrame
    method: Mapping[str, str]
    by_rating: pd.DataFrame | None
    messages: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Pricing:
    """A claim, with the engine, its `source` and the issuer's states that will value it."""

    claim: Claim
    engine: Engine
    source: Market | CalibratedModel
    starts: Ints

    @property
    def market(self) -> Market:
        return market_of(self.source)

    @property
    def labels(self) -> list[str]:
        return [self.market.chain.labels[start] for start in self.starts]

    def accrued(self) -> Floats:
        return np.array([self.claim.accrued(start) for start in self.starts])

    def value(self) -> Valuation:
        """Dirty prices at settlement, given that the issuer survives until then."""
        valuation = self.engine.value(self.claim, self.source, self.starts)
        if not np.isfinite(valuation.values).all():
            raise InputError(
                f"the {self.engine.name} engine found no finite price; check the units of the rates, spreads and "
                "volatilities (a bare number is a fraction)"
            )
        if self.claim.settlement <= 0:
            return valuation
        forgone, discount = self._until_settlement()
        stderr, error = (None if part is None else part / discount for part in (valuation.stderr, valuation.error))
        return replace(valuation, values=(valuation.values - forgone) / discount, stderr=stderr, error=error)

    def _until_settlement(self) -> tuple[Floats | float, Floats]:
        """The value of recoveries before settlement, which go to the seller, and of 1 paid at settlement."""
        market, when = self.market, self.claim.settlement
        if market.spreads is not None and not self.engine.name.startswith("markov"):
            spreads = [(market.issuer_spread or market.state_spread(start)).discount(when) for start in self.starts]
            return 0.0, market.rates.discount(when) * np.array(spreads)
        size = len(market.chain)
        zero = Claim(
            times=np.array([0.0, when]),
            fractions=np.zeros(1),
            rates=np.zeros((1, 1, size)),
            update=np.zeros((1, size), dtype=np.intp),
        )
        exact = choose_engine("markov", market)
        whole, forgone = (
            exact.value(replace(zero, redemption=amount), market, self.starts).values for amount in (FACE, 0.0)
        )
        return forgone, (whole - forgone) / FACE


def market_of(source: Market | CalibratedModel) -> Market:
    if not isinstance(source, Market | CalibratedModel):
        raise InputError(
            f"the market is a {type(source).__name__}; pass a Market, from read_market, or a calibrated one"
        )
    return source.market if isinstance(source, CalibratedModel) else source


def starting_states(market: Market, rating: Rating) -> Ints:
    """The issuer's state, or one for each rating where it has none."""
    if rating is not None:
        return np.array([find_state(market.chain, rating)])
    if market.issuer_spread is not None and len(market.scale) > 1:
        raise InputError(
            "the market gives the issuer's own curve, but not its rating; add [issuer] rating to the term sheet, "
            "or use --rating"
        )
    return market.chain.agreed


def prepare(
    bond: Bond, source: Market | CalibratedModel, *, engine: str | Engine = "auto", rating: Rating = None
) -> Pricing:
    """Everything up to the valuation. Pass its `source` on to price more bonds without calibrating again."""
    market = market_of(source)
    chosen = choose_engine(engine, market)
    claim = bond.claim(market.chain, market.date)
    starts = starting_states(market, bond.rating if rating is None else rating)
    if not chosen.calibrated:
        return Pricing(claim, chosen, market, starts)
    return Pricing(claim, chosen, source if isinstance(source, CalibratedModel) else calibrate(market), starts)


def labelled(
    engine: str, labels: list[str], valuation: Valuation, accrued: Floats | float, messages: list
) -> PriceResult:
    import pandas as pd

    columns = {
        "dirty": valuation.values,
        "clean": valuation.values - accrued,
        "stderr": 0.0 if valuation.stderr is None else valuation.stderr,
        "accrued": accrued,
    }
    if valuation.error is not None:
        columns["discretisation_error"] = valuation.error
    results = pd.DataFrame(columns, index=pd.Index(labels, name="rating"))
    return PriceResult(engine, results, dict(valuation.method), valuation.by_rating, tuple(map(str, messages)))


def price(
    bond: Bond, market: Market | CalibratedModel, *, engine: str | Engine = "auto", rating: Rating = None
) -> PriceResult:
    """Price a bond per 100 of face.

    Parameters
    ----------
    market : a market, or the result of `calibrate`, which spares the lattice a calibration for each bond.
    engine : "auto", "tree", "mc", "lattice", "lattice-mc" or "markov", or an engine with settings of its own.
    rating : the issuer's, in place of the term sheet's. With neither, there is a price for each rating.
    """
    with collecting(forward=True) as messages:
        pricing = prepare(bond, market, engine=engine, rating=rating)
        valuation = pricing.value()
    return labelled(pricing.engine.name, pricing.labels, valuation, pricing.accrued(), messages)
