"""Bonds valued with their own terms on trial spread curves.

Promised flows are valued exactly on every trial. What a call, a put, a clause or an index adds comes from the pricing
engine, and is taken as linear in the spreads until it is refreshed on the next curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.errors import InputError, collecting, progress
from lattice.hjm.calibration import BP
from lattice.hjm.model import CalibratedModel
from lattice.issuer import implied_rating
from lattice.market import Market
from lattice.ratings.issuer import parse_rating
from lattice.recovery import Recovery
from products.claims.bond import Bond
from products.engines.base import Source, market_of
from products.measures.fitting.flows import Promised, PromisedFlows, promised
from products.measures.pricing import prepare, running_value
from products.measures.risk.report import plain_claim

_BUMP = 10 * BP
_NEGLIGIBLE = 1e-3  # per 100


class QuotedBond(NamedTuple):
    """A bond with its issuer, and its clean price, which is NaN if it is only to be valued."""

    id: str
    issuer: str | None
    bond: Bond
    clean: float


class Prepared(NamedTuple):
    """`grade` is the bond's place on the market's scale, or -1, and `whole` says that its flows are all its terms."""

    quote: QuotedBond
    flows: Promised
    accrued: float
    grade: int
    whole: bool


def prepared(quote: QuotedBond, market: Market) -> Prepared:
    """It raises InputError for a bond that cannot be valued on this market."""
    bond, grade = quote.bond, -1
    if bond.rating is not None and (labels := parse_rating(bond.rating, market.scale).ratings.values()):
        grade = int(np.mean([market.scale.index(label) for label in labels]) + 0.5)
    state = int(market.chain.agreed[grade if grade >= 0 else len(market.scale) // 2])
    claim = (bond.without_clause() if bond.rating_linked else bond).claim(market.chain, market.date)
    whole = not (bond.rating_linked or claim.exercises or claim.perpetual or claim.floating is not None)
    of_face = market.recovers_face and market.recovery is not None
    if isinstance(market.recovery, Recovery) and (of_face or claim.seniority):
        whole &= not np.ptp(market.recovery.shares, axis=1).any()  # or it matters from which rating the issuer defaults
    flows = promised(claim, state, market, of_face)
    if not flows.amounts.sum() > 0:
        raise InputError("the bond pays nothing after settlement; remove it")
    return Prepared(quote, flows, claim.accrued(state), grade, whole)


def with_curve(source: Source, curve: Curve) -> Source:
    market = replace(market_of(source), issuer_spread=curve, issuer_downgrades=None)
    return source.recalibrated(market) if isinstance(source, CalibratedModel) else market


def as_priced(bond: Bond, source: Source, multiplier: float | None = None) -> Bond:
    """With the rating that its issuer's curve implies if it has none, and with the issuer's fitted multiplier."""
    if bond.rating is None:
        market = market_of(source)
        bond = replace(bond, rating=implied_rating(market) or market.scale.labels[0])
    return bond if multiplier is None else replace(bond, downgrade_multiplier=multiplier)


class Valuer:
    """Dirty prices of N bonds.

    Attributes
    ----------
    clause_bp : (N,) each clause's value at the last refresh, and NaN for a bond without one.
    problems : by place, why the engine could not value a bond.
    """

    def __init__(self, bonds: Sequence[Prepared], rates: Curve) -> None:
        self.bonds, self.flows = bonds, PromisedFlows([bond.flows for bond in bonds], rates)
        self.accrued = np.array([bond.accrued for bond in bonds])
        self.linked = np.array([bond.quote.bond.rating_linked for bond in bonds])
        self.special = [at for at, bond in enumerate(bonds) if not bond.whole]
        self.clause_bp = np.where(self.linked, 0.0, np.nan)
        self.problems: dict[int, str] = {}
        # What the engine adds to the flows is `_offsets` at the spreads `_anchors`, and moves by `_slopes`.
        self._anchors, self._slopes = np.zeros((2, len(bonds), len(self.flows.tenors)))
        self._offsets, self._lives = np.zeros(len(bonds)), np.ones(len(bonds))

    def values(self, spreads: Floats, coupons: Floats) -> tuple[Floats, Floats, Floats]:
        """Prices with `coupons` (N,) added to the coupon rates, and their derivatives by spreads and by those."""
        straight, slopes, annuities = self.flows.values(spreads)
        values = straight + self._offsets + (self._slopes * (spreads - self._anchors)).sum(axis=1)
        annuities = annuities * self._lives
        return np.maximum(values + coupons * annuities, 1e-9), slopes + self._slopes, annuities

    def refresh(self, spreads: Floats, sources: Sequence[Source | None], multipliers: Sequence[float | None]) -> None:
        """Ask the engine, on each bond's source, which holds its curve. A bond without one stays as it was."""
        straight, slopes, annuities = self.flows.values(spreads)
        bumped = self.flows.values(spreads + _BUMP)[0]
        for done, at in enumerate(self.special):
            progress("valuing options and clauses", done, len(self.special))
            if (source := sources[at]) is None:
                continue
            step = spreads[at] - self._anchors[at]
            try:
                bond = as_priced(self.bonds[at].quote.bond, source, multipliers[at])
                dirty, plain = self._ask(at, bond, source, annuities[at])
                if abs(plain - straight[at]) < _NEGLIGIBLE:
                    self._slopes[at] = 0.0
                elif np.abs(step).max() > 3 * _BUMP or not self._slopes[at].any():
                    with collecting():
                        wider = with_curve(source, self.flows.curve(spreads[at] + _BUMP))
                        moved = prepare(bond.without_clause(), wider).value().values[0]
                    self._slopes[at] = _shortened(slopes[at], (moved - plain) / (bumped[at] - straight[at]))
                elif multipliers[at] is None and np.abs(step).max() > 0.02 * _BUMP:  # Broyden's update
                    surprise = dirty - straight[at] - self._offsets[at] - self._slopes[at] @ step
                    self._slopes[at] += surprise * step / (step @ step)
                self._anchors[at], self._offsets[at] = spreads[at], dirty - straight[at]
            except InputError as error:
                self.problems[at] = str(error)

    def _ask(self, at: int, bond: Bond, source: Source, annuity: float) -> tuple[float, float]:
        """The dirty price, with the clause and without."""
        pricing = prepare(bond, source)
        dirty = pricing.value().values
        if not bond.rating_linked:
            return dirty[0], dirty[0]
        plain, running = running_value(pricing, plain_claim(bond, pricing, None), dirty)
        self.accrued[at], self.clause_bp[at] = pricing.accrued()[0], running[0]
        if abs(running[0]) > 0.01:
            self._lives[at] = (dirty[0] - plain[0]) / (running[0] * BP) / annuity
        return dirty[0], plain[0]


def _shortened(slopes: Floats, ratio: float) -> Floats:
    """The change in a bond's (K,) derivatives that scales their sum by `ratio`.

    An option ends the bond early, so the risk that remains moves from the longest tenors toward shorter ones.
    """
    total = slopes.sum() * np.clip(ratio, 0.02, 2.0)
    if ratio >= 1:
        return slopes * (total / slopes.sum() - 1)
    places = np.arange(len(slopes))
    earlier = np.maximum(1 - np.abs(places - slopes.argmin() * max(ratio, 0.0) ** 0.5), 0.0)
    kept = max(ratio, 0.0) ** 2
    return (kept - 1) * slopes + earlier * (total - kept * slopes.sum())
