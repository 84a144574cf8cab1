"""A contract's prices by rating, with the figures that a desk quotes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.display import Shown, text_index
from lattice.errors import InputError, ModelWarning, collecting, progress
from lattice.plausibility import check_plausibility
from lattice.ratings.issuer import parse_rating
from products.claims.bond import Bond
from products.contracts.european_options import BondOption, SpreadOption
from products.engines.base import Engine, Source, Valuation, market_of, model_of
from products.engines.choice import choose_engine
from products.measures.issuers import issuer_of
from products.measures.pricing import Pricing, Rating, by_source, for_agencies, prepare, starting_states
from products.measures.yields import desk_figures


@dataclass(frozen=True, eq=False, repr=False)
class PriceResult(Shown):
    """Prices per 100 of face at settlement.

    Attributes
    ----------
    engine : str
        The name of the engine that was used.
    results : DataFrame
        Indexed by rating, best first: dirty, clean, stderr (0 unless simulated), accrued, and discretisation_error
        where the engine was asked for it. A bond also has its yields and spreads, as fractions.
    method : dict
        The choices that the engine made, in words.
    by_rating : DataFrame or None
        The model's own figures, such as premia and implied recoveries.
    messages : tuple of str
        Every warning and note that the pricing raised.
    """

    engine: str
    results: pd.DataFrame
    method: Mapping[str, str]
    by_rating: pd.DataFrame | None
    messages: tuple[str, ...]

    def _facts(self) -> Mapping[str, Any]:
        return {"engine": self.engine, "messages": len(self.messages), "results": self.results}


class Prices(NamedTuple):
    """A `PriceResult` as plain columns, so that the command need not wait for pandas."""

    engine: str
    labels: list[str]
    columns: dict[str, Floats]
    valuation: Valuation

    @classmethod
    def of(cls, engine: str, labels: list[str], valuation: Valuation, accrued: Floats) -> Prices:
        stderr = np.zeros(len(labels)) if valuation.stderr is None else valuation.stderr
        columns = {"dirty": valuation.values, "clean": valuation.values - accrued, "stderr": stderr, "accrued": accrued}
        if valuation.error is not None:
            columns["discretisation_error"] = valuation.error
        return cls(engine, labels, columns, valuation)

    def table(self, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """Columns that have one value for each of these ratings."""
        return pd.DataFrame(
            np.column_stack([*columns.values()]), text_index(self.labels, "rating"), text_index(columns)
        )

    def result(self, messages: Iterable[ModelWarning]) -> PriceResult:
        method, by_rating = dict(self.valuation.method), self.valuation.by_rating
        return PriceResult(self.engine, self.table(self.columns), method, by_rating, tuple(map(str, messages)))


def price(
    contract: Bond | BondOption | SpreadOption, market: Source, *, engine: str | Engine = "auto", rating: Rating = None
) -> PriceResult:
    """Price a bond, or a European option, per 100 of face.

    Parameters
    ----------
    contract : Bond, BondOption or SpreadOption
        The terms.
    market : Market or CalibratedModel
        The result of `calibrate` spares the lattice a calibration for each bond.
    engine : str or engine
        "auto", "lattice", "lattice-mc", "tree", "mc", "markov" or "markov-mc", or an engine with its settings.
    rating : str or dict, optional
        The issuer's, in place of the term sheet's. With neither, there is a price for each rating.

    Returns
    -------
    PriceResult
        The prices, and for a bond its yields and spreads.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/notched.toml")
    >>> result = rl.price(rl.Bond(maturity=5, coupon=rl.Coupon(rate="6%")), market, rating="BBB")
    >>> print(result.results[["clean", "yield"]].round(2))
             clean  yield
    rating
    BBB     101.03   0.06
    """
    with collecting(forward=True) as messages:
        if isinstance(contract, Bond):
            prices = bond_prices(contract.rated(rating), prepare(contract, market, engine=engine, rating=rating))
        elif isinstance(contract, BondOption | SpreadOption):
            prices = option_prices(contract, market, engine, rating)
        else:
            raise InputError(f"the contract is a {type(contract).__name__}; pass a Bond, from read_bond, or an option")
    return prices.result(messages)


def bond_prices(bond: Bond, pricing: Pricing) -> Prices:
    """The one valuation of a bond, with its yields and spreads."""
    progress("valuing the bond")
    prices = Prices.of(pricing.engine.name, pricing.labels, pricing.value(), pricing.accrued())
    return prices._replace(columns=prices.columns | quoted_figures(bond, pricing, prices.columns["dirty"]))


def quoted_figures(bond: Bond, pricing: Pricing, dirty: Floats) -> dict[str, Floats]:
    """The yields and spreads at a dirty price for each of the pricing's states."""
    cases = zip(pricing.starts.tolist(), dirty.tolist(), strict=True)
    rows = [desk_figures(bond, pricing.claim, pricing.market, *case) for case in cases]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def option_prices(option: BondOption | SpreadOption, source: Source, engine: str | Engine, rating: Rating) -> Prices:
    """A European option, on the lattice."""
    from products.engines.recombining.european import option_valuation

    if isinstance(option, BondOption):
        option = replace(option, bond=option.bond.rated(rating))
        check_plausibility(option.bond)
        source, rating = for_agencies(source, option.bond), option.bond.rating
    market = market_of(source)
    check_plausibility(market)
    chosen = choose_engine("lattice" if engine == "auto" else engine, market)
    if not chosen.abilities.refinable:
        raise InputError(f"the {chosen.name} engine does not value European options; use --engine lattice")
    model = model_of(source)
    if isinstance(option, BondOption):
        starts = starting_states(market, rating)
        models = [model.for_issuer(issuer_of(option.bond, start, market)) for start in starts]
    else:
        rating = option.rating if rating is None else rating
        starts = starting_states(market, rating)
        parse_rating(rating, market.scale).report_outlooks("a spread belongs to the rating, and not to an issuer")
        models = [model] * len(starts)
    valuation = by_source(partial(option_valuation, option, chosen), models, starts)
    return Prices.of(chosen.name, [market.chain.labels[start] for start in starts], valuation, np.zeros(len(starts)))
