"""A market as one issuer sees it: its migration under premia and evidence, and the spread that discounts its debt."""

from __future__ import annotations

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.errors import InputError, located, warn
from lattice.evidence import sources
from lattice.evidence.multipliers import NEUTRAL, Multipliers
from lattice.evidence.settings import SETTINGS, Evidence, Issuer
from lattice.evidence.timed_chain import TimedChain
from lattice.market import Market
from lattice.ratings.adjustment import premia_from_spreads, premium_fault
from lattice.ratings.chain import RatingChain

TENOR = 5.0  # years, at which spreads are compared
BBB_NOTCH = 8
LEAST_SPREAD = 1e-4


def timed_chain(market: Market, chain: RatingChain | None = None) -> TimedChain:
    """The market's chain, or another on its states, under the user's premia and the evidence about `market.issuer`."""
    shared = TimedChain(market.chain if chain is None else chain, market_multipliers(market, anchored=False))
    added = 0.0 if market.added_defaults is None else market.chain.curve_weights @ market.added_defaults
    return TimedChain(shared.chain, shared.multipliers * issuer_multipliers(market, shared, anchored=False), added)


def historical_chain(market: Market, issuer: Issuer) -> TimedChain:
    """The chain as given, under the issuer's outlooks alone: a forecast of its ratings, with no price of risk."""
    return TimedChain(market.chain, Multipliers(sources.ISSUER_EDGES, np.exp(_outlook_logs(market, issuer))).merged())


def strength(market: Market, source: str, *, anchored: bool = True) -> float:
    """The strength of a source of evidence on this market; 0 if it is off.

    The adjustments other than "anchored" draw their own conclusions from spreads, or none, so by default they take
    neither the cycle nor the issuer's own spread.
    """
    usual = market.migration.measure == "historical" and (anchored or source in ("outlook", "view"))
    return market.evidence.strength(source, usual)


def market_multipliers(market: Market, *, anchored: bool) -> Multipliers:
    """What holds for every issuer: the user's premia, and the cycle."""
    for source, keys in SETTINGS.items():
        changed = [key for key in keys if getattr(market.evidence, key) != getattr(Evidence, key)]
        if changed and not strength(market, source, anchored=anchored):
            warn(f"evidence.{changed[0]} is not used, since {source} is off; set evidence.{source} = true to use it")
    found = Multipliers.constant(*market.adjustment.premia(len(market.scale)))
    if power := strength(market, "cycle", anchored=anchored):
        if (level := cycle_spread(market)) is not None:
            settings = market.evidence
            return found * sources.cycle(
                market.chain, level / settings.long_run_spread, power, settings.cycle_half_life
            )
        if market.evidence.cycle:
            warn("evidence.cycle is not used, since the market has no spread curve for BBB; leave it out")
    return NEUTRAL if found.neutral else found


def cycle_spread(market: Market) -> float | None:
    """The five-year BBB spread, if the market has one beside those of other ratings."""
    if market.spreads is None or len(market.scale) == 1:
        return None
    spans = zip(market.scale.spans or (), market.spreads, strict=False)
    return next((float(curve.zero_rate(TENOR)) for (first, last), curve in spans if first <= BBB_NOTCH <= last), None)


def issuer_multipliers(market: Market, shared: TimedChain, *, anchored: bool) -> Multipliers:
    """What the evidence about `market.issuer` adds to the migration that all issuers share."""
    issuer = market.issuer
    if issuer is None:
        return NEUTRAL
    logs = _outlook_logs(market, issuer)
    power = strength(market, "spread", anchored=anchored)
    if power and market.issuer_spread is not None and market.spreads is not None and len(market.scale) > 1:
        own, today = (_at_tenor(curve) for curve in (market.issuer_spread, market.state_spread(issuer.state)))
        pulled = sources.own_spread(own, today, _rating_spreads(market), power, market.evidence.spread_half_life)
        logs = sources.counted_once(logs, sources.tempered(pulled, market.chain))
    found = Multipliers(sources.ISSUER_EDGES, np.exp(logs)) * Multipliers.constant(down=issuer.downgrades)
    if issuer.view is None or not _applies(market, "view"):
        return found
    view, worst = issuer.view, shared.chain.grades[issuer.state]
    if view.below is not None:
        with located("issuer.view.below"):
            last = int((market.scale.notches_below(view.below) == 0).sum()) - 1
        if (worst > last).any():
            rating = shared.chain.labels[issuer.state]
            raise InputError(f"issuer.view.below is {view.below}, and {rating} is already below it; leave it out")
        worst = np.full_like(worst, last)
    timed = TimedChain(shared.chain, shared.multipliers * found)
    return found * sources.view(timed, issuer.state, worst, view.probability, view.years(market.date))


def _outlook_logs(market: Market, issuer: Issuer) -> Floats:
    chain = market.chain
    if not issuer.outlooks or not _applies(market, "outlook"):
        return np.zeros((len(sources.ISSUER_EDGES), 2, 1, 1))
    names = [[name for _, name in issuer.outlooks]]  # one chain stands for every agency, so it takes their mean
    if len(chain.agencies) > 1:
        given = dict(issuer.outlooks)
        names = [[given[key] for key in (agency, None) if key in given][:1] for agency in chain.agencies]
        for agency in sorted(given.keys() - {None, *chain.agencies}, key=str):
            warn(f"the outlook of {agency} is not used, since the price does not follow that agency's rating")
    return sources.outlook(chain, issuer.state, names, strength(market, "outlook"), market.evidence)


def _applies(market: Market, source: str) -> bool:
    """Whether evidence that was given is used; if not, the user is told."""
    if strength(market, source):
        return True
    if getattr(market.evidence, source) is None:
        warn(
            f"the issuer's {source} is not used, as the matrix is risk-neutral; set evidence.{source} = true to use it"
        )
    else:
        warn(f"the issuer's {source} is not used, since evidence.{source} turns it off")
    return False


def implied_rating(market: Market) -> str | None:
    """The rating whose five-year spread is nearest, in proportion, to the issuer's own; None without an own curve."""
    if market.issuer_spread is None or market.spreads is None or len(market.scale) == 1:
        return None
    return market.scale.labels[int(np.abs(np.log(_rating_spreads(market) / _at_tenor(market.issuer_spread))).argmin())]


def _at_tenor(curve: Curve) -> float:
    return max(float(curve.zero_rate(TENOR)), LEAST_SPREAD)


def _rating_spreads(market: Market) -> Floats:
    """(K,) five-year spreads, none below that of a better rating."""
    return np.maximum.accumulate([_at_tenor(curve) for curve in market.spreads or ()])


def losses(market: Market) -> Floats:
    """(K,) each rating's spread over the rate that discounts its promised flows.

    Under recovery of face that rate is the default intensity, and a spread is the intensity times the loss.
    """
    return 1 - market.recoveries(by_rating=True) if market.recovery_of == "face" else np.ones(len(market.scale))


def discount_spread(market: Market, state: int) -> Curve:
    """What discounts an issuer's promised flows, over the default-free curve: its own spread or else its state's."""
    if market.recovery_of != "face":
        return market.issuer_spread or market.state_spread(state)
    weights = market.chain.curve_weights[state] / losses(market)
    if market.issuer_spread is not None:
        return Curve.combine([market.issuer_spread], [weights.sum()])
    return Curve.combine(market.spreads or [market.state_spread(state)], weights)


def implied_premia(market: Market, step: float) -> Floats:
    """(K,) delta_k of (5.7), from today's spreads over the first `step` years. All are finite and positive."""
    if market.spreads is None:
        raise InputError("the market has no spread curves to imply premia from; add a [spreads] section")
    chain, labels = market.chain, market.scale.labels
    if len(chain.agencies) == 1:
        historical = market.migration.transition(step)[:-1, -1]  # type: ignore[union-attr]
    else:  # the issuer defaults when the first agency says so, which is sooner than any margin has it
        historical = TimedChain(chain).transition(0.0, step)[chain.agreed, -1]
    spreads = np.array([float(curve.zero_rate(step)) for curve in market.spreads])
    recovery = None if market.recovery is None else market.recoveries(by_rating=True)
    shares = market.adjustment.shares(len(labels))
    premia = premia_from_spreads(spreads, np.where(historical > 1e-14, historical, 0.0), step, recovery, shares)
    for k in np.flatnonzero(~(np.isfinite(premia) & (premia > 0))):
        raise premium_fault(labels[k], spreads[k], premia[k], 0.0, step)
    return premia
