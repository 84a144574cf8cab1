"""The lowest and highest value of a rating clause, over migrations that fit the curves about as well.

A search on a simple stand-in for the clause chooses two migrations, and the engine then values the bond on each. So the
bounds are values that were attained, not proofs: a better search could only widen them.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.errors import InputError, collecting, progress
from lattice.evidence.multipliers import DOWN, UP
from lattice.evidence.timed_chain import TimedChain
from lattice.hjm.anchored import EDGES
from lattice.hjm.calibration import single_chain
from lattice.hjm.extremes import LEEWAY, extreme_models
from lattice.hjm.model import CalibratedModel
from lattice.market import Market
from lattice.ratings.chain import MemoryStates
from products.claims.bond import Bond
from products.claims.claim import Claim
from products.engines.base import Engine, Source
from products.measures.evidence import triggered
from products.measures.pricing import Pricing, Rating, running_value
from products.measures.risk.report import exact_pricing, plain_claim

_RIGHT = 0.01  # the rate that stands in for a right which a downgrade opens


class ClauseBounds(NamedTuple):
    """A clause's running value and its bounds, in bp, each with the rms misfit to ten years of its migration.

    The misfits are NaN where an engine fits no rating curves.
    """

    rating: str
    low_bp: float
    high_bp: float
    clause_bp: float
    low_fit_bp: float
    high_fit_bp: float
    fit_bp: float


def clause_bounds(bond: Bond, market: Source, *, engine: str | Engine = "auto", rating: Rating = None) -> pd.DataFrame:
    """The range of a rating clause's value over migrations that fit the rating curves about as well.

    The premia range over `downgrade_band` and `upgrade_band` of the market's adjustment. The bounds are values that
    some migration attains, not proofs.

    Parameters
    ----------
    bond : Bond
        With a rating clause.
    market : Market or CalibratedModel
        As for `price`.
    engine : str or Engine
        As for `price`, but not a simulation.
    rating : str, optional
        The issuer's, in place of the term sheet's. With neither, there is a row for each rating, and one search
        serves them all.

    Returns
    -------
    pandas.DataFrame
        By rating: `low_bp`, `high_bp` and the model's own `clause_bp`; and on the lattice the rms misfit of each of
        those three migrations to the curves, in bp over ten years.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> market = rl.read_market("examples/markets/letter.toml")
    >>> bond = rl.Bond(maturity=10, coupon=rl.Coupon(rate="6%", steps="euro-step-up"), rating="BBB")
    >>> row = rl.clause_bounds(bond, market).loc["BBB"]
    >>> bool(row["low_bp"] < row["clause_bp"] < row["high_bp"])
    True
    """
    pricing = exact_pricing(bond, market, engine, rating)
    plain = plain_claim(bond, pricing, rating)
    return pd.DataFrame(bounds_of(pricing, plain)).set_index("rating").dropna(axis=1, how="all")


def describe_bounds(market: Market, fitted: bool = True) -> str:
    """What the bounds range over, in a sentence. `fitted` is for an engine that fits the rating curves."""
    if market.migration.measure == "risk-neutral":
        return "The matrix is risk-neutral, so no premium is varied and the bounds are the value itself."
    down, up = (
        "{:g} to {:g}".format(*band) for band in (market.adjustment.downgrade_band, market.adjustment.upgrade_band)
    )
    fit = f" and a fit to the curves within {LEEWAY:g} bp rms of the model's" if fitted else ""
    return f"With downgrades at {down} times their rate, upgrades at {up}{fit}. These are attained values, not proofs."


def bounds_of(pricing: Pricing, plain: Claim, clause_bp: Floats | None = None) -> list[ClauseBounds]:
    """The bounds for each of a pricing's states. Give the model's own `clause_bp` to spare its valuation."""
    source, market = pricing.source, pricing.market
    own = running_value(pricing, plain)[1] if clause_bp is None else clause_bp
    fit = source.rough_rms if isinstance(source, CalibratedModel) else math.nan
    values, fits = [], []
    progress("seeking the clause's bounds")
    with collecting():
        for other, misfit in _extremes(pricing, plain):
            try:
                values.append(running_value(replace(pricing, source=other), plain)[1])
            except InputError:  # the paper's tree has no solution for some migrations
                continue
            fits.append(misfit)
    if not values or _within_bands(market):
        values, fits = [own, *values], [fit, *fits]
    table = np.array(values)
    lows, highs = table.argmin(axis=0), table.argmax(axis=0)
    return [
        ClauseBounds(label, *map(float, (table[low, at], table[high, at], own[at], fits[low], fits[high], fit)))
        for at, (label, low, high) in enumerate(zip(pricing.labels, lows, highs, strict=True))
    ]


def _within_bands(market: Market) -> bool:
    given = market.adjustment
    cases = zip(given.premia(len(market.scale)), (given.downgrade_band, given.upgrade_band), strict=True)
    return all(low <= premia.min() and premia.max() <= high for premia, (low, high) in cases)


def _extremes(pricing: Pricing, plain: Claim) -> list[tuple[Source, float]]:
    market, given = pricing.market, pricing.market.adjustment
    if market.migration.measure == "risk-neutral" or len(market.scale) == 1:
        return []
    if isinstance(pricing.source, CalibratedModel):
        return list(extreme_models(pricing.source, _StandIn(pricing, plain)))
    # The tree matches every curve whatever the migration, and markov has none, so the bands' corners are the extremes.
    corners = zip(given.downgrade_band, given.upgrade_band[::-1], strict=True)
    return [
        (replace(market, adjustment=replace(given, downgrade_premium=down, upgrade_premium=up)), math.nan)
        for down, up in corners
    ]


class _StandIn:
    """The clause's extra coupons on one agency's chain, at today's zero prices and with no calls or puts.

    One backward and one forward pass give its derivative by every multiplier: what stands in a pair, times what each
    move from it changes.
    """

    def __init__(self, pricing: Pricing, plain: Claim) -> None:
        claim, market = pricing.claim, pricing.market
        agreed, starts = (
            market.chain.agreed,
            np.rint(market.chain.grades[pricing.starts].mean(axis=1) + 0.01).astype(int),
        )
        self.pairs = MemoryStates.reachable(claim.update[:, agreed], single_chain(market).rates, claim.memory, starts)
        memory, state = self.pairs.memory, agreed[self.pairs.state]
        self.today = np.bincount(self.pairs.enter(claim.memory, starts), minlength=len(self.pairs)) / len(starts)
        self.times = np.arange(math.ceil(2 * min(claim.maturity, 30)) + 1) / 2
        rates = claim.rates[np.clip(claim.times.searchsorted(self.times) - 1, 0, len(claim.rates) - 1)][
            :, memory, state
        ]
        if not claim.follows_rating:
            rates = rates + _RIGHT * triggered(claim, plain, int(pricing.starts[0]))[memory, state]
        curve = market.rates + market.state_spread(int(np.median(pricing.starts)))
        self.amounts = rates * curve.discount(self.times)[:, None]
        self.amounts[-1] /= 2
        self.pieces = np.eye(len(EDGES))[EDGES.searchsorted(self.times[:-1], side="right") - 1]

    def __call__(self, timed: TimedChain) -> tuple[float, Floats]:
        pairs, steps = self.pairs, timed.steps(self.times, self.pairs)
        owed, reached = [self.amounts[-1]], [self.today]
        for step, amount in zip(steps[::-1], self.amounts[-2::-1], strict=True):
            owed.insert(0, amount + step @ owed[0])
        for step in steps:
            reached.append(reached[-1] @ step)
        own_pieces = timed.multipliers.pieces(self.times[:-1])
        generators = {piece: timed.generator(piece, pairs) for piece in set(own_pieces.tolist())}
        worse, ratings = pairs.state > pairs.state[:, None], np.eye(len(timed.chain))[pairs.state]
        found = np.zeros((len(steps), 2, len(timed.chain)))
        for i, piece in enumerate(own_pieces.tolist()):
            flows = (
                (reached[i] + reached[i + 1])[:, None] / 4 * generators[piece] * (owed[i + 1] - owed[i + 1][:, None])
            )
            found[i, DOWN], found[i, UP] = (flows * worse).sum(axis=1) @ ratings, (flows * ~worse).sum(axis=1) @ ratings
        return float(self.today @ owed[0]), np.einsum("ip,idk->pdk", self.pieces, found)
