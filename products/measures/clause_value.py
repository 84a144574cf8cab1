"""What a bond's rating clause is worth: the bond beside the same bond without it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import collecting, progress
from lattice.issuer import implied_rating
from products.claims.claim import FACE, Claim
from products.claims.schedule import period_ends
from products.measures.evidence import BuildStep, TriggerChance, build_up, trigger_chances
from products.measures.prices import PriceResult, Prices, bond_prices
from products.measures.pricing import Pricing, Rating, prepare, running_value

if TYPE_CHECKING:
    from products.claims.bond import Bond
    from products.engines.base import Engine, Source

_OF_THE_ENGINE = ("stderr", "accrued", "discretisation_error")


@dataclass(frozen=True, eq=False, repr=False)
class ClauseReport(Shown):
    """A price with its yield, and the part of it that is due to the rating clause.

    The last three tables are for one rating, and None where every rating was priced.

    Attributes
    ----------
    price : PriceResult
        What `price` returns for the bond.
    results : DataFrame
        Indexed by rating: dirty and clean, with the yields and spreads; plain_dirty and plain_clean of
        `Bond.without_clause`; clause_value, which is clean less plain_clean; and clause_bp, the rise in the plain
        bond's coupon that gives it the same dirty price.
    coupons : DataFrame or None
        Indexed by payment and given survival to it: expected_rate, which leaves out any index; expected_coupon per
        100, with the index; and step_probability, the chance of a rate above the plain bond's. Calls and puts are
        ignored.
    build_up : DataFrame or None
        The clause's bp on the historical matrix, and then with each source of evidence in turn.
    triggers : DataFrame or None
        Indexed by years, and given survival: the chance that the clause has been triggered `by` then, that it is in
        force `at` that time, and the `historical` chance that it has been triggered.
    implied_rating : str or None
        The rating whose spread is nearest to the issuer's own, where the market gives that.
    """

    price: PriceResult
    results: pd.DataFrame
    coupons: pd.DataFrame | None
    build_up: pd.DataFrame | None = None
    triggers: pd.DataFrame | None = None
    implied_rating: str | None = None

    def _facts(self) -> Mapping[str, Any]:
        brief = self.results[["clean", "yield", "plain_clean", "clause_value", "clause_bp"]]
        tables = {"results": brief, "build_up": self.build_up, "triggers": self.triggers}
        return {"engine": self.price.engine, "implied_rating": self.implied_rating, **tables}


class ClauseFigures(NamedTuple):
    """A `ClauseReport` as plain columns and rows, so that the command need not wait for pandas."""

    prices: Prices
    columns: dict[str, Floats]
    coupons: dict[str, Any]
    build_up: list[BuildStep]
    triggers: list[TriggerChance]
    implied_rating: str | None


def clause_report(bond: Bond, market: Source, *, engine: str | Engine = "auto", rating: Rating = None) -> ClauseReport:
    """Price a bond with its rating clause and without, and show where the difference comes from.

    Parameters
    ----------
    bond : Bond
        The terms.
    market : Market or CalibratedModel
        As for `price`.
    engine : str or engine
        As for `price`.
    rating : str or dict, optional
        The issuer's, in place of the term sheet's.

    Returns
    -------
    ClauseReport
        The clause's value, its build-up, the chance of its trigger and the expected coupons.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate="6%", steps=[rl.Step(below="BBB-", add="125bp")]))
    >>> report = rl.clause_report(bond, rl.read_market("examples/markets/notched.toml"), rating="BB")
    >>> bool(100 < report.results.loc["BB", "clause_bp"] < 125)
    True
    """
    with collecting(forward=True) as messages:
        found = clause_figures(bond.rated(rating), prepare(bond, market, engine=engine, rating=rating))
    prices = found.prices
    quoted = {name: column for name, column in prices.columns.items() if name not in _OF_THE_ENGINE}
    coupons, steps, triggers = (
        pd.DataFrame(rows).set_index(index) if rows else None
        for rows, index in ((found.coupons, "payment"), (found.build_up, "name"), (found.triggers, "years"))
    )
    results = prices.table(quoted | found.columns)
    return ClauseReport(prices.result(messages), results, coupons, steps, triggers, found.implied_rating)


def clause_figures(bond: Bond, pricing: Pricing) -> ClauseFigures:
    """All that `clause_report` and the command show of a bond."""
    prices, market, single = bond_prices(bond, pricing), pricing.market, len(pricing.starts) == 1
    plain, plain_dirty, running = pricing.claim, prices.columns["dirty"], np.zeros(len(pricing.starts))
    steps, triggers = [], []
    if bond.rating_linked:
        progress("valuing the bond without its clause")
        plain = bond.without_clause().claim(market.chain, market.date)
        plain_dirty, running = running_value(pricing, plain, plain_dirty)
        if single:
            progress("building up the clause's value")
            steps, triggers = build_up(pricing, plain, clause_bp=running.item()), trigger_chances(pricing, plain)
    plain_clean = plain_dirty - replace(pricing, claim=plain).accrued()
    columns = {
        "plain_dirty": plain_dirty,
        "plain_clean": plain_clean,
        "clause_value": prices.columns["clean"] - plain_clean,
        "clause_bp": running,
    }
    coupons = _expected_coupons(bond, pricing, plain) if single else {}
    return ClauseFigures(prices, columns, coupons, steps, triggers, implied_rating(market))


def _todays_rates(claim: Claim, state: int) -> Floats:
    """(n,) the rates paid if the issuer stays in `state`."""
    return claim.rates[:, claim.update[claim.memory, state], state]


def _expected_coupons(bond: Bond, pricing: Pricing, plain: Claim) -> dict[str, Any]:
    claim, start = pricing.claim, int(pricing.starts[0])
    rates, stepped = _todays_rates(claim, start), np.zeros(len(claim.fractions))
    if bond.coupon is not None and bond.coupon.rating_linked:
        chances = pricing.coupon_states()
        above = claim.rates > _todays_rates(plain, start)[:, None, None] + 1e-12
        rates, stepped = (chances * claim.rates).sum(axis=(1, 2)), (chances * above).sum(axis=(1, 2))
    return {
        "payment": period_ends(claim.times, pricing.market.date if bond.dated else None),
        "expected_rate": rates if claim.known_index is None else rates - claim.known_index,
        "expected_coupon": FACE * claim.fractions * rates + claim.unrated_amounts(pricing.market),
        "step_probability": stepped,
    }
