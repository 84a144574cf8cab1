"""Why a clause is worth what it is: its build-up from the historical value, and the chance of its trigger."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.arrays import Bools
from lattice.errors import InputError, collecting
from lattice.evidence.settings import Issuer
from lattice.evidence.timed_chain import TimedChain
from lattice.hjm.calibration import BP, PREMIUM_STEP
from lattice.hjm.model import CalibratedModel
from lattice.issuer import TENOR, cycle_spread, implied_premia, implied_rating, strength, timed_chain
from lattice.market import Market
from lattice.ratings.adjustment import Adjustment
from lattice.ratings.chain import MemoryStates
from lattice.ratings.issuer import AGENCY_NAMES
from products.claims.claim import Claim
from products.engines.base import Source
from products.engines.choice import choose_engine
from products.measures.pricing import Pricing, running_value

_NOTHING = 0.005  # bp


class BuildStep(NamedTuple):
    """A clause's running value once one more source is counted, the `change_bp` that this makes, and what it is."""

    name: str
    clause_bp: float
    change_bp: float
    detail: str


class TriggerChance(NamedTuple):
    """For an issuer that survives `years`: that the clause has been triggered `by` then, and is in force `at` then.

    `historical` is `by` on the matrix as it was given.
    """

    years: float
    by: float
    at: float
    historical: float


def one_issuer(pricing: Pricing, place: int) -> Pricing:
    """The pricing of one of its starting states."""
    return replace(pricing, starts=pricing.starts[[place]], issuers=pricing.issuers[place : place + 1])


def build_up(pricing: Pricing, plain: Claim, place: int = 0, clause_bp: float | None = None) -> list[BuildStep]:
    """The clause's value on the historical matrix, and then with each source that applies.

    The steps value the coupons alone, on the exact engine of the pricing's model. Given the price's `clause_bp`, a
    last step has what calls, puts or a simulation add. A clause that is only a put is valued whole at each step.
    """
    pricing = one_issuer(pricing, place)
    whole = not pricing.claim.follows_rating or not (pricing.claim.exercises or plain.exercises)
    if not whole:
        pricing, plain = replace(pricing, claim=replace(pricing.claim, exercises=())), replace(plain, exercises=())
    if simulated := pricing.engine.abilities.simulated:
        pricing = replace(pricing, engine=choose_engine(pricing.engine.abilities.exact, pricing.market))
    stages, found = list(_stages(pricing)), []
    with collecting():
        for at, (name, detail, source, issuer) in enumerate(stages, 1):
            if at == len(stages) and whole and not simulated and clause_bp is not None:
                found.append((name, clause_bp, detail))
                continue
            try:
                found.append((name, running_bp(replace(pricing, source=source, issuers=(issuer,)), plain), detail))
            except InputError:  # such as a tree that is too large to follow a simulation
                return []
    if clause_bp is not None and abs(clause_bp - found[-1][1]) > (_NOTHING if whole else 0.0):
        last = ("simulation", "sampling error") if whole else ("calls and puts", "they can end the bond early")
        found.append((last[0], clause_bp, last[1]))
    changes = np.diff([value for _, value, _ in found], prepend=0.0).tolist()
    return [
        BuildStep(name, value, change, detail) for (name, value, detail), change in zip(found, changes, strict=True)
    ]


def running_bp(pricing: Pricing, plain: Claim) -> float:
    """The clause's running value for the first of a pricing's states."""
    return float(running_value(pricing, plain)[1][0])


def _stages(pricing: Pricing) -> Iterator[tuple[str, str, Source, Issuer]]:
    """Each step's name and description, with the source and the issuer that count it and all before it."""
    market, source, issuer = pricing.market, pricing.source, pricing.issuers[0]
    anchored = isinstance(source, CalibratedModel) and source.anchored
    historical, given = market.migration.measure == "historical", market.adjustment
    method = source.adjustment if isinstance(source, CalibratedModel) else given.method
    curves = pricing.engine.abilities.curves
    level = cycle_spread(market) if strength(market, "cycle", anchored=anchored) else None
    own = strength(market, "spread", anchored=anchored) and implied_rating(market)
    premia = _premia_in_words(market, method if historical and curves else "none")

    no_spread = replace(market, evidence=replace(market.evidence, spread=False)) if own else market
    no_cycle = no_spread if level is None else replace(market, evidence=replace(no_spread.evidence, cycle=False))
    bare = Adjustment("anchored" if anchored else "default-only" if historical and curves else "auto")
    known = Issuer(issuer.state)
    first = ("historical", "the matrix's own migration") if historical else ("as given", "the risk-neutral matrix")
    yield *first, _on(source, replace(no_cycle, adjustment=bare) if premia else no_cycle), known
    if premia:
        yield "premia", premia, _on(source, no_cycle), known
    shared = _on(source, no_spread)
    if level is not None:
        usual = market.evidence.long_run_spread
        yield "cycle", f"BBB spreads are {level / BP:.0f} bp, against {usual / BP:.0f} in the long run", shared, known
    if issuer.outlooks and strength(market, "outlook"):
        known = replace(known, outlooks=issuer.outlooks)
        words = (f"{name} ({AGENCY_NAMES[agency]})" if agency else name for agency, name in issuer.outlooks)
        yield "outlook", ", ".join(words), shared, known
    if own and market.issuer_spread is not None:
        mine = float(market.issuer_spread.zero_rate(TENOR))
        usual = float(market.state_spread(issuer.state).zero_rate(TENOR))
        detail = f"{mine / BP:.0f} bp, against {usual / BP:.0f} for its rating: it trades like {own}"
        yield "own spread", detail, source, known
    if issuer.downgrades != 1:
        known = replace(known, downgrades=issuer.downgrades)
        yield "multiplier", f"downgrades at {issuer.downgrades:.3g} times their rate", source, known
    if (view := issuer.view) is not None and strength(market, "view"):
        event = "a downgrade" if view.below is None else f"a fall below {view.below}"
        when = f"within {view.by:g} years" if isinstance(view.by, float | int) else f"by {view.by}"
        yield "view", f"a chance of {100 * view.probability:.4g}% of {event} {when}", source, issuer


def _on(source: Source, market: Market) -> Source:
    if not isinstance(source, CalibratedModel):
        return market
    return source if market is source.market else source.recalibrated(market)


def _premia_in_words(market: Market, method: str) -> str:
    parts = [f'the adjustment "{method}"'] if method in ("fitted", "generator", "paper") else []
    for name, premium in zip(("downgrades", "upgrades"), market.adjustment.premia(len(market.scale)), strict=True):
        low, high = premium.min(), premium.max()
        if (low, high) != (1, 1):
            parts.append(f"{name} at {low:g}{f' to {high:g}' if high > low else ''} times their rate")
    return ", ".join(parts)


def triggered(claim: Claim, plain: Claim, start: int) -> Bools:
    """(M, S) where the clause is in force: a coupon is above the plain bond's, or a downgrade has opened a right."""
    base = plain.rates[:, plain.update[plain.memory, start], start]
    linked = (claim.rates != claim.rates[:, :1, :1]).any(axis=(1, 2))
    above = (claim.rates > base[:, None, None] + 1e-12)[linked].any(axis=0)
    return np.any([above, *(right.allowed for right in claim.exercises if right.allowed is not None)], axis=0)


def trigger_chances(
    pricing: Pricing, plain: Claim, place: int = 0, years: Sequence[float] = (1, 5)
) -> list[TriggerChance]:
    """The chances under the migration that prices use, at those of `years` that the bond lives to, or its maturity."""
    claim, start, chain = pricing.claim, int(pricing.starts[place]), pricing.market.chain
    in_force = triggered(claim, plain, start)
    if not in_force.any():
        return []
    times = [float(year) for year in years if year <= claim.maturity + 0.02] or [claim.maturity]
    # The chances are those of today's matrix, so none is given for a time after a regime has replaced it.
    replaced = min((regime.start for regime in pricing.market.regimes if regime.migration is not None), default=np.inf)
    if not (times := [time for time in times if time <= replaced]):
        return []
    pairs = MemoryStates.reachable(claim.update, chain.rates, claim.memory, np.array([start]))
    hit, first = in_force[pairs.memory, pairs.state], int(pairs.enter(claim.memory, start))
    with collecting():
        timed = _pricing_chain(pricing.own_source(place))
    cases = (timed, hit), (timed, None), (TimedChain(chain), hit)
    chances = [each.distributions(first, times, pairs, stopped=stopped) @ hit for each, stopped in cases]
    return [TriggerChance(*row) for row in np.column_stack([times, *np.minimum(chances, 1.0)]).tolist()]


def _pricing_chain(source: Source) -> TimedChain:
    if isinstance(source, CalibratedModel):
        return source.process.migration
    scaled = source.adjustment.method in ("generator", "paper") and source.migration.measure == "historical"
    if scaled and source.spreads is not None:
        return timed_chain(source, source.migration.chain(implied_premia(source, source.step or PREMIUM_STEP)))
    return timed_chain(source)
