"""From a bond and a market to a valuation: the agencies, the engine, the claim and the issuer's state."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.errors import InputError, located, note, warn
from lattice.evidence.settings import Issuer
from lattice.hjm.model import CalibratedModel, calibrate
from lattice.issuer import discount_spread
from lattice.market import Market
from lattice.plausibility import check_plausibility
from lattice.ratings.borrowing import migration_for
from lattice.ratings.issuer import parse_rating
from lattice.ratings.states import find_state
from products.claims.bond import Bond
from products.claims.claim import FACE, Claim
from products.claims.perpetuals import tail_values
from products.engines.base import Engine, Source, Valuation, market_of, model_of
from products.engines.choice import choose_engine
from products.measures.issuers import issuer_of, issuer_source, warn_of_negative_spreads

Rating = str | Mapping[str, str] | None
_BUMP = 1e-3  # of the coupon; wide enough that a simulated exercise rule's noise does not swamp it


@dataclass(frozen=True, eq=False)
class Pricing:
    """A claim, with the engine, the `source` that all issuers share, and the issuer's states that will value it.

    `issuers` holds the evidence about the issuer in each of `starts`; by default there is none but its own spread.
    """

    claim: Claim
    engine: Engine
    source: Source
    starts: Ints
    issuers: tuple[Issuer, ...] = ()

    def __post_init__(self) -> None:
        if not self.issuers:
            object.__setattr__(self, "issuers", tuple(Issuer(start) for start in self.starts.tolist()))

    @property
    def market(self) -> Market:
        return market_of(self.source)

    @property
    def labels(self) -> list[str]:
        return [self.market.chain.labels[start] for start in self.starts]

    def own_source(self, place: int = 0) -> Source:
        """The source under the evidence about the issuer in one of the starts. Engines take this one."""
        return issuer_source(self.source, self.issuers[place])

    def accrued(self) -> Floats:
        return np.array([self.claim.accrued(start) for start in self.starts])

    def coupon_states(self, place: int = 0) -> Floats:
        """(n, M, S) the engine's `coupon_states` for one of the starts."""
        return self.engine.coupon_states(self.claim, self.own_source(place), int(self.starts[place]))

    def value(self) -> Valuation:
        """Dirty prices at settlement, given that the issuer survives until then."""
        valuation = self._today(self.claim, self.engine)
        if not np.isfinite(valuation.values).all():
            raise InputError(
                f"the {self.engine.name} engine found no finite price; check the units of the rates, spreads and "
                "volatilities (a bare number is a fraction)"
            )
        if self.claim.perpetual:
            valuation = replace(valuation, values=valuation.values + tail_values(self.claim, self.market, self.starts))
        if self.claim.settlement <= 0:
            return valuation
        forgone, discount = self._until_settlement()
        stderr, error = (None if part is None else part / discount for part in (valuation.stderr, valuation.error))
        return replace(valuation, values=(valuation.values - forgone) / discount, stderr=stderr, error=error)

    def _today(self, claim: Claim, engine: Engine) -> Valuation:
        sources = [self.own_source(place) for place in range(len(self.starts))]
        return by_source(partial(engine.value, claim), sources, self.starts)

    def _until_settlement(self) -> tuple[Floats | float, Floats]:
        """The value of recoveries before settlement, which go to the seller, and of 1 paid at settlement."""
        market, claim, when = self.market, self.claim, self.claim.settlement
        if not self.engine.abilities.recovers_face(market) and market.spreads is not None:
            spreads = np.array([discount_spread(market, start).discount(when) for start in self.starts])
            return 0.0, market.rates.discount(when) * spreads ** market.loss_ratios(claim.seniority)[self.starts]
        size, exact = len(market.chain), choose_engine(self.engine.abilities.exact, market)
        zero = Claim(
            times=np.array([0.0, when]),
            fractions=np.zeros(1),
            rates=np.zeros((1, 1, size)),
            update=np.zeros((1, size), dtype=np.intp),
            face=claim.face,
            seniority=claim.seniority,
        )
        whole, forgone = (self._today(replace(zero, redemption=amount), exact).values for amount in (FACE, 0.0))
        return forgone, (whole - forgone) / FACE


def by_source(value: Callable[[Any, Ints], Valuation], sources: Sequence[Source], starts: Ints) -> Valuation:
    """The valuation of states that each have a source, in one call if they all have the same."""
    if all(source is sources[0] for source in sources):
        return value(sources[0], starts)
    parts = [value(source, starts[[place]]) for place, source in enumerate(sources)]
    given = (name for name in ("values", "stderr", "error") if getattr(parts[0], name) is not None)
    joined: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in given}
    return replace(parts[0], **joined)


def running_value(pricing: Pricing, plain: Claim, dirty: Floats | None = None) -> tuple[Floats, Floats]:
    """The dirty prices of the `plain` claim, and the rise in its coupon, in bp, that gives it the bond's `dirty`."""
    without = replace(pricing, claim=plain)
    dirty, plain_dirty = pricing.value().values if dirty is None else dirty, without.value().values
    annuity = _annuity(without, plain_dirty)
    # A bond that is called or put at once has no coupons to spread the value over, so take those to maturity.
    ended = annuity < FACE / 365
    if ended.any() and plain.exercises:
        bullet = replace(without, claim=replace(plain, exercises=()))
        annuity = np.where(ended, _annuity(bullet, bullet.value().values), annuity)
    return plain_dirty, 1e4 * np.divide(dirty - plain_dirty, annuity, out=np.zeros_like(dirty), where=annuity > 0)


def _annuity(pricing: Pricing, dirty: Floats) -> Floats:
    richer = replace(pricing.claim, rates=pricing.claim.rates + _BUMP)
    return (replace(pricing, claim=richer).value().values - dirty) / _BUMP


def for_agencies(source: Source, bond: Bond) -> Source:
    """The market or model on the agencies that a bond needs, which is `source` itself if it has just those."""
    market = market_of(source)
    migration = migration_for(market.migration, bond.rating, bond.agencies)
    if migration is market.migration:
        return source
    market = replace(market, migration=migration)
    if not isinstance(source, CalibratedModel):
        return market
    # Models that differ only in their default-free curve share a memo, so the one that is kept is brought up to date.
    return source.memo.get(("agencies", migration), lambda: calibrate(market)).recalibrated(market)


def starting_states(market: Market, rating: Rating, term_sheet: str = "") -> Ints:
    """The issuer's state, or one for each rating where it has none."""
    if type(rating) is str and rating in market.chain.labels:
        return np.array([market.chain.labels.index(rating)])
    if rating is not None:
        with located(f"{term_sheet}: issuer.rating" if term_sheet else "the issuer's rating"):
            parsed = parse_rating(rating, market.scale)  # its marks go to the issuer's evidence
            if parsed.ratings:
                return np.array([find_state(market.chain, parsed)])
        warn("no agency rates the issuer, so there is a price for each rating that it might deserve")
    if market.issuer_spread is not None and len(market.scale) > 1:
        raise InputError(
            "the market gives the issuer's own curve, but not its rating; add [issuer] rating to the term sheet, "
            "or use --rating"
        )
    return market.chain.agreed


class Standing(NamedTuple):
    """All that pricing a bond takes besides its claim. Bonds with one `standing_key` can share it."""

    engine: Engine
    source: Source
    starts: Ints
    issuers: tuple[Issuer, ...]


def standing_key(bond: Bond) -> Hashable:
    return bond.rating, bond.outlook, bond.view, bond.downgrade_multiplier, bond.agencies


def standing(bond: Bond, source: Source, engine: str | Engine, term_sheet: str = "") -> Standing:
    """`term_sheet` is the file to blame for a bad rating."""
    with located(f"{term_sheet}: issuer.rating" if term_sheet else "the issuer's rating"):
        source = for_agencies(source, bond)
    market = market_of(source)
    chosen, starts = choose_engine(engine, market), starting_states(market, bond.rating, term_sheet)
    issuers = tuple(issuer_of(bond, start, market) for start in starts)
    return Standing(chosen, model_of(source) if chosen.calibrated else market, starts, issuers)


def priced_in(bond: Bond, standing: Standing) -> Pricing:
    market = market_of(standing.source)
    claim = bond.claim(market.chain, market.date)
    for remark in extrapolations(market, claim.maturity):
        note(remark)
    warn_of_negative_spreads(standing.source, standing.starts, claim.maturity)
    return Pricing(claim, *standing)


def prepare(bond: Bond, source: Source, *, engine: str | Engine = "auto", rating: Rating = None) -> Pricing:
    """Everything up to the valuation. Pass its `source` on to price more bonds without calibrating again."""
    check_plausibility(bond, market_of(source))
    term_sheet, bond = bond.source if rating is None else "", bond.rated(rating)
    return priced_in(bond, standing(bond, source, engine, term_sheet))


def extrapolations(market: Market, maturity: float) -> Iterator[str]:
    """A note for each curve that is used well beyond its last quote; a week or two past it is only the calendar."""
    spread = market.issuer_spread or (market.spreads[0] if market.spreads else None)
    for name, curve in (("default-free curve is", market.rates), ("spreads are", spread)):
        if market.step is None and curve is not None and curve.tenors and maturity > curve.tenors[-1] + 0.05:
            yield f"the {name} extrapolated beyond the last quote, at {curve.tenors[-1]:g} years"
