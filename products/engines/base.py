"""What every engine offers, and what it states about itself so that no caller need ask for its name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.errors import InputError
from lattice.hjm.model import CalibratedModel, calibrate
from lattice.market import Market
from products.claims.claim import Claim

MAX_PATHS = 100_000_000
MAX_SEED = 2**64 - 1

Source = Market | CalibratedModel


def market_of(source: Source) -> Market:
    """The market itself, or the one that a model was calibrated to."""
    if not isinstance(source, Source):
        raise InputError(
            f"the market is a {type(source).__name__}; pass a Market, from read_market, or a calibrated one"
        )
    return source.market if isinstance(source, CalibratedModel) else source


def model_of(source: Source) -> CalibratedModel:
    """The model itself, or that of a market, calibrated now."""
    return source if isinstance(source, CalibratedModel) else calibrate(market_of(source))


@dataclass(frozen=True, eq=False)
class Valuation:
    """Values at time 0 per 100 of face, one for each starting state asked for.

    Attributes
    ----------
    stderr : the standard errors of a simulation.
    error : an estimate of the discretisation error, where one was asked for.
    method : the choices made, in words, such as {"adjustment": "default-only", "periods": "6"}.
    by_rating : figures of the model for each rating, such as premia and implied recoveries.
    """

    values: Floats
    stderr: Floats | None = None
    error: Floats | None = None
    method: Mapping[str, str] = field(default_factory=dict)
    by_rating: pd.DataFrame | None = None


@dataclass(frozen=True, kw_only=True)
class Abilities:
    """What an engine can do, and what it takes for granted.

    Attributes
    ----------
    exact, simulation : the names of the two engines of this model, to pass to `choose_engine`.
    features : those of claims and markets that it values; `check_features` refuses any other.
    assumptions : the model's, in sentences. No check can test them.
    simulated : its values have a sampling error.
    curves : it matches spread curves and uses volatilities. Otherwise it prices from the migration's default rates.
    dates_set_steps : a claim's dates are the model's periods, so adding a date changes a price.
    refinable : it has a numerical error, which `refined()` lessens.
    batched : `LatticeBatch` can value many claims with it at once.
    """

    exact: str
    simulation: str
    features: frozenset[str]
    assumptions: tuple[str, ...]
    simulated: bool = False
    curves: bool = True
    dates_set_steps: bool = False
    refinable: bool = False
    batched: bool = False

    def recovers_face(self, market: Market) -> bool:
        """Whether a default pays a share of face on this market, and not a share of market value."""
        return not self.curves or market.recovery_of == "face"

    def simulating(self, features: frozenset[str]) -> Abilities:
        """Those of this model's simulation, which values `features`."""
        return replace(self, features=features, simulated=True, refinable=False, batched=False)


class Engine(Protocol):
    """A frozen dataclass of settings.

    A `calibrated` engine reads its source with `model_of`, and any other with `market_of`. States are positions in
    the market's chain. `name` is for showing to users.
    """

    name: ClassVar[str]
    calibrated: ClassVar[bool]
    abilities: ClassVar[Abilities]

    def value(self, claim: Claim, source: Source, starts: Ints) -> Valuation:
        """Value a claim for an issuer that is today in each of `starts`, after `check_features`."""
        ...

    def coupon_states(self, claim: Claim, source: Source, start: int) -> Floats:
        """(n, M, S) probabilities of the pair that sets each coupon, ignoring calls and puts.

        They are taken under the issuer's forward measure for the payment date, so that a coupon is worth its mean
        times the issuer's zero price. For a rate that follows the rating at once, they average over the period.
        """
        ...
