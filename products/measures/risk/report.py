"""What moves a bond's price: sensitivities in total and by bucket, and jumps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, collecting, warn
from lattice.hjm.model import CalibratedModel
from products.claims.bond import Bond
from products.claims.claim import Claim
from products.engines.base import Engine, Source
from products.measures.prices import PriceResult, Prices
from products.measures.pricing import Pricing, Rating, prepare
from products.measures.risk import buckets as bucketing
from products.measures.risk.bumps import BP
from products.measures.risk.jumps import jumps
from products.measures.risk.refits import holding_premia
from products.measures.risk.sensitivities import FIGURES, Sensitivities, check_exact

# Buckets take some fifty fits, and as many prices for each rating. Past these sizes they must be asked for.
_MOST_STATES = 50
_MOST_INDUCTIONS = 3
_OFFSETTING = 1.5  # the buckets' sizes add up to this many times their sum


@dataclass(frozen=True, eq=False, repr=False)
class RiskReport(Shown):
    """Risk per 100 of face. Every table's first index is the issuer's rating.

    Attributes
    ----------
    price : what `price` returns for the bond.
    totals : dirty; rate_dv01 and spread_dv01, the gain on a fall of 1 bp; effective duration and convexity; and the
        gain on a rise of 1 bp in the rate volatility (rate_vega), of 1 point in the spread volatility (spread_vega;
        1 bp on the tree's grid), and of 0.01 in the correlation and in the copula's alpha.
    by_maturity : rate_dv01 and spread_dv01 by key maturity. They sum to the totals.
    by_rating : spread_dv01 by the curve that moves. It sums to the total.
    jumps : by event, the rating that it leads `to`, the dirty price then, its change, and a remark.
    missing : the reason for each figure, column or table that is left out. A table that is left out is None.
    """

    price: PriceResult
    totals: pd.DataFrame
    by_maturity: pd.DataFrame | None
    by_rating: pd.DataFrame | None
    jumps: pd.DataFrame
    missing: Mapping[str, str]


def exact_pricing(bond: Bond, market: Source, engine: str | Engine, rating: Rating) -> Pricing:
    """A bond prepared for an engine whose prices can be differenced and solved for."""
    if not isinstance(bond, Bond):
        raise InputError(f"the contract is a {type(bond).__name__}; risk and solvers take a Bond, from read_bond")
    pricing = prepare(bond, market, engine=engine, rating=rating)
    check_exact(pricing.engine)
    return pricing


def plain_claim(bond: Bond, pricing: Pricing, rating: Rating) -> Claim:
    """The claim of a priced bond without its rating clause."""
    return bond.rated(rating).without_clause().claim(pricing.market.chain, pricing.market.date)


def risk(
    bond: Bond,
    market: Source,
    *,
    engine: str | Engine = "auto",
    rating: Rating = None,
    buckets: bool | None = None,
    maturities: Sequence[float] | None = None,
    bump: float = BP,
    hold_premia: bool = False,
) -> RiskReport:
    """Measure a bond's sensitivities, in total and by bucket, and its jumps on a change of rating.

    Each figure is a central difference. The steps are 1 bp for rates, spreads and the rate volatility, one point for
    the spread volatility and the copula, and 0.05 for the correlation; all scale with `bump`. At an end of a
    parameter's range the difference is one-sided, and of second order. On the lattice, calls and puts follow the small
    bumps by their exact derivatives, unless `Lattice.adjoint` is off.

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
    buckets : bool, optional
        Whether to split the DV01s. By default they are, unless that would be slow.
    maturities : sequence of float, optional
        The key maturities in years; by default the usual ones from 0.5 to 30, as far as the bond needs.
    bump : float
        The step of the differences in rates and spreads. The figures are per basis point whatever it is.
    hold_premia : bool
        On the lattice, keep the risk-neutral migration as it is. By default the premia and the evidence follow a
        bumped market, so that a figure is the change in what `price` gives.

    Returns
    -------
    RiskReport
        Tables of totals, buckets and jumps, with the reason for any figure that is left out.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate="6%", steps="euro-step-up"), rating="BBB")
    >>> round(rl.risk(bond, market, buckets=False).totals["duration"].item(), 1)
    4.4
    """
    if maturities is not None and buckets is not None and not buckets:
        raise InputError("key maturities are given, but buckets are turned off; leave out one or the other")
    with collecting(forward=True) as messages:
        pricing = free = exact_pricing(bond, market, engine, rating)
        if hold_premia:
            pricing = holding_premia(pricing)
        sensitivities = Sensitivities(pricing.source, bump=bump)
        keys = bucketing.key_maturities(maturities, pricing.claim.maturity)
        near = replace(pricing, engine=sensitivities.linearised(pricing.engine))
        valuation = near.value()
        found, missing = sensitivities.figures(near, valuation.values)
        by_maturity = by_rating = None
        if reason := _without_buckets(pricing, buckets, maturities):
            missing["by_maturity"] = missing["by_rating"] = reason
        else:
            by_maturity = _by_maturity(near, keys, found, bump, missing)
            by_rating = _by_rating(near, found, bump, missing)
            if not hold_premia:
                _warn_of_offsets(pricing, by_rating)
        events = [list(jumps(free, valuation, place)) for place in range(len(pricing.starts))]
    price = Prices.of(pricing.engine.name, pricing.labels, valuation, pricing.accrued()).result(messages)
    totals = price.results[["dirty"]].assign(**{name: found[name] for name in FIGURES if name in found})
    index = rating_index(pricing.labels, "event", [jump.event for jump in events[0]])
    events_table = pd.DataFrame([jump for row in events for jump in row], index).drop(columns="event")
    return RiskReport(price, totals, by_maturity, by_rating, events_table, missing)


def _without_buckets(pricing: Pricing, wanted: bool | None, maturities: Sequence[float] | None) -> str:
    """Why buckets are left out, if they are."""
    if wanted is not None and not wanted:
        return "buckets were not asked for"
    if wanted or maturities is not None or not pricing.engine.calibrated:
        return ""
    if (states := len(pricing.market.chain)) > _MOST_STATES:
        return f"buckets are slow on {states} joint ratings; ask for them with --buckets"
    claim = pricing.claim
    if any(right.end > right.start for right in claim.exercises) and (
        claim.follows_rating or claim.floating is not None
    ):
        return "buckets are slow with a continuous call or put on a changing coupon; ask for them with --buckets"
    if (claim.exercises or not pricing.issuers[0].plain) and len(pricing.starts) > _MOST_INDUCTIONS:
        return (
            "buckets for every rating are slow with options or evidence; give --rating, or ask for them with --buckets"
        )
    return ""


def _warn_of_offsets(pricing: Pricing, by_rating: pd.DataFrame | None) -> None:
    """Large buckets of opposite signs come from premia that the curves barely determine, not from discounting."""
    model = pricing.source
    if by_rating is None or not isinstance(model, CalibratedModel) or model.adjustment not in ("fitted", "generator"):
        return
    figures = by_rating["spread_dv01"].to_numpy().reshape(len(pricing.starts), -1)
    if (np.abs(figures).sum(axis=1) > _OFFSETTING * np.abs(figures.sum(axis=1)) + 1e-4).any():
        warn(
            "the spread buckets offset each other, since a change in the curves' shape moves the premia and so the "
            "chances of migration; --hold-premia leaves that out"
        )


def _by_maturity(
    pricing: Pricing, keys: Floats, totals: Mapping[str, Floats], step: float, missing: dict[str, str]
) -> pd.DataFrame:
    columns = {}
    for name, split in (("rate_dv01", bucketing.rates_by_maturity), ("spread_dv01", bucketing.spreads_by_maturity)):
        try:
            columns[name] = split(pricing, keys, _total(name, totals, missing), step)
        except InputError as error:
            missing[f"by_maturity.{name}"] = str(error)
    return _long(pricing, "maturity", keys.tolist(), columns)


def _by_rating(
    pricing: Pricing, totals: Mapping[str, Floats], step: float, missing: dict[str, str]
) -> pd.DataFrame | None:
    try:
        curves, figures = bucketing.by_rating(pricing, _total("spread_dv01", totals, missing), step)
    except InputError as error:
        missing["by_rating"] = str(error)
        return None
    return _long(pricing, "curve", curves, {"spread_dv01": figures})


def _total(name: str, totals: Mapping[str, Floats], missing: Mapping[str, str]) -> Floats:
    if name not in totals:
        raise InputError(missing[name])
    return totals[name]


def _long(pricing: Pricing, name: str, keys: list, columns: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each rating and key, from (keys, starts) columns."""
    return pd.DataFrame(
        {column: np.ravel(values.T) for column, values in columns.items()}, rating_index(pricing.labels, name, keys)
    )


def rating_index(ratings: Sequence[str], name: str, keys: Sequence[object]) -> pd.MultiIndex:
    """Every rating with every key. The levels keep their own order, so pandas looks rows up without a warning."""
    codes = np.divmod(np.arange(len(ratings) * len(keys)), len(keys))
    return pd.MultiIndex(levels=[ratings, keys], codes=codes, names=["rating", name])
