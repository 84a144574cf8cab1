"""The value of a rating clause under each way of making the migration risk-neutral."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.errors import InputError, ModelWarning, collecting
from lattice.hjm.model import CalibratedModel, calibrate
from lattice.market import Market
from lattice.ratings.joint import JointMigration
from products.claims.bond import Bond
from products.claims.claim import Claim
from products.engines.base import Engine, Source
from products.measures.pricing import Pricing, Rating
from products.measures.risk.report import exact_pricing, plain_claim, rating_index

METHODS = ("anchored", "fitted", "generator", "paper", "default-only")


def clause_by_adjustment(
    bond: Bond, market: Source, *, engine: str | Engine = "auto", rating: Rating = None
) -> pd.DataFrame:
    """Value a bond and its clause under each way of making the migration risk-neutral.

    Parameters
    ----------
    bond : Bond
        The bond.
    market : Market or CalibratedModel
        As for `price`.
    engine : str or Engine
        As for `price`, but not a simulation.
    rating : str, optional
        The issuer's, in place of the term sheet's. With neither, there is a result for each rating.

    Returns
    -------
    pandas.DataFrame
        By rating and adjustment: `clean`; `clause_value`, as in `clause_report`; on the lattice `fit_bp`, the rms
        misfit to the rating curves; and a `remark`. A method that fails here has NaN, and its reason as the remark.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate="6%", steps="euro-step-up"), rating="BBB")
    >>> list(rl.clause_by_adjustment(bond, market).loc["BBB"].index)
    ['anchored', 'fitted', 'generator', 'paper', 'default-only']
    """
    pricing = exact_pricing(bond, market, engine, rating)
    plain = plain_claim(bond, pricing, rating)
    with collecting(forward=True) as known:
        pricing.value()
    names, figures, remarks = [], list[Floats](), list[str]()
    for name, adjusted, remark in _variants(pricing):
        if name == "paper" and pricing.engine.calibrated and not remark:
            figures.append(figures[-1])
            failed = remarks[-1].startswith("fails")
            remarks.append(remarks[-1] if failed else "on the lattice it is the same as generator")
            names.append(name)
            continue
        with collecting() as messages:
            try:
                figures.append(_figures(pricing, plain, adjusted))
                remarks.append("; ".join(filter(None, [remark, *_unseen(messages, known)])))
            except InputError as error:
                figures.append(np.full((len(pricing.starts), 3), np.nan))
                remarks.append(f"fails: {error}")
        names.append(name)
    index = rating_index(pricing.labels, "adjustment", names)
    table = pd.DataFrame(np.hstack(figures).reshape(-1, 3), index, ["clean", "clause_value", "fit_bp"])
    table["remark"] = remarks * len(pricing.starts)
    return table if pricing.engine.calibrated else table.drop(columns="fit_bp")


def _variants(pricing: Pricing) -> Iterator[tuple[str, Market, str]]:
    """Each adjustment's name, its market, and a remark."""
    market, migration = pricing.market, pricing.market.migration
    if isinstance(migration, JointMigration) and migration.measure_change is not None:
        yield "measure change", market, "the market's own"
        with collecting():
            market = replace(market, migration=replace(migration, measure_change=None))
    if market.migration.measure == "risk-neutral":
        yield "none", market, "the migration is given as risk-neutral, so no adjustment applies"
    elif not pricing.engine.abilities.curves:
        yield "none", market, "the other adjustments take their premia from spread curves, which markov does not use"
    else:
        own = market.adjustment.method
        if own == "auto":
            own = pricing.source.adjustment if isinstance(pricing.source, CalibratedModel) else "default-only"
            own = "anchored" if own == "none" else own
        for method in METHODS if pricing.engine.calibrated else METHODS[1:]:
            if method == own and market is pricing.market:
                yield method, market, "the market's own"
            else:
                yield method, replace(market, adjustment=replace(market.adjustment, method=method)), ""


def _figures(pricing: Pricing, plain: Claim, market: Market) -> Floats:
    """(starts, 3) the clean price, the clause's value and the misfit."""
    if market is not pricing.market:  # fitted afresh, to agree with `price` on that market
        pricing = replace(pricing, source=calibrate(market) if pricing.engine.calibrated else market)
    clean, plain_clean = (each.value().values - each.accrued() for each in (pricing, replace(pricing, claim=plain)))
    misfit = pricing.source.rms if isinstance(pricing.source, CalibratedModel) else np.nan
    return np.column_stack([clean, clean - plain_clean, np.full(len(clean), misfit)])


def _unseen(messages: list[ModelWarning], known: list[ModelWarning]) -> list[str]:
    return [str(message) for message in messages if str(message) not in map(str, known)]
