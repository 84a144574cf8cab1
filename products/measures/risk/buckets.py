"""DV01 by key maturity and by rating.

The bumps are cumulative: each takes in one more bucket, the last is the parallel one, and a bucket's figure is what it
adds. So buckets sum to the total even across an exercise boundary or a bound of the fit, where separate bumps do not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.errors import InputError, progress
from lattice.market import Market
from products.claims.claim import SAME_TIME
from products.measures.pricing import Pricing
from products.measures.risk.bumps import BP, shift_rates, shift_spreads, zero_shift
from products.measures.risk.refits import curves_only
from products.measures.risk.sensitivities import Bump, Difference, for_bumps, revalued, spread_bump

KEY_MATURITIES = (0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)
MAX_KEYS = 40
ISSUER = "issuer's own"


def key_maturities(given: Sequence[float] | None, maturity: float) -> Floats:
    """The user's keys, or the standard ones up to the first that reaches the bond's maturity."""
    if given is None:
        return np.array(KEY_MATURITIES[: np.searchsorted(KEY_MATURITIES, maturity - SAME_TIME) + 1])
    try:
        keys = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        keys = np.zeros(0)
    sized = keys.ndim == 1 and 0 < len(keys) <= MAX_KEYS
    if not (sized and (keys <= 100).all() and (np.diff(keys, prepend=0.0) > 1e-3).all()):
        raise InputError(
            f"the key maturities are {given!r:.60}; give 1 to {MAX_KEYS} increasing years up to 100, such as 2, 5, 10"
        )
    return keys


def rates_by_maturity(pricing: Pricing, keys: Floats, total: Floats, step: float) -> Floats:
    """(keys, starts) the DV01 of zero rates moved at each key, fading linearly to nothing at its neighbours."""
    return _increments((_dv01(pricing, partial(_along, shift_rates, keys, key), step) for key in keys[:-1]), total)


def spreads_by_maturity(pricing: Pricing, keys: Floats, total: Floats, step: float) -> Floats:
    """The same for the zero spreads of all ratings together."""
    if not pricing.engine.abilities.curves:
        return _increments((_markov_dv01(pricing, keys, key, step) for key in keys[:-1]), total)
    return _increments((_dv01(pricing, partial(_along, shift_spreads, keys, key), step) for key in keys[:-1]), total)


def by_rating(pricing: Pricing, total: Floats, step: float) -> tuple[list[str], Floats]:
    """The curves' names, and (curves, starts) their DV01s. Ratings join from the worst, so that a rise keeps order."""
    curves, labels = pricing.engine.abilities.curves, pricing.market.scale.labels
    own = pricing.market.issuer_spread is not None and curves
    bumps = (
        partial(spread_bump(not curves), ratings=labels[k:]) for k in reversed(range(0 if own else 1, len(labels)))
    )
    figures = _increments((_dv01(pricing, bump, step) for bump in bumps), total)
    return [*labels, *[ISSUER] * own], np.vstack([figures[: len(labels)][::-1], figures[len(labels) :]])


def _up_to(keys: Floats, last: float, amount: float) -> Curve:
    return zero_shift(keys, amount * (keys <= last))


def _along(shift: Callable[[Market, Curve], Market], keys: Floats, last: float, market: Market, by: float) -> Market:
    return shift(market, _up_to(keys, last, by))


def _dv01(pricing: Pricing, bump: Bump, step: float) -> Floats:
    progress("splitting the DV01s into buckets")
    difference = Difference.central(for_bumps(curves_only(pricing), step, "roughly"), bump, step, -BP)
    return difference.applied(difference.values(partial(revalued, pricing)))


def _markov_dv01(pricing: Pricing, keys: Floats, last: float, step: float) -> Floats:
    from products.engines.markov.timed_defaults import TimedDefaults  # with scipy, which the lattice can do without

    engines = (TimedDefaults(_up_to(keys, last, amount)) for amount in (-step, step))
    fallen, risen = (revalued(replace(pricing, engine=engine), pricing.source) for engine in engines)
    return (fallen - risen) * (BP / 2 / step)


def _increments(cumulative: Iterable[Floats], total: Floats) -> Floats:
    """`total` is the DV01 of the bump that completes the sequence."""
    return np.diff([np.zeros(len(total)), *cumulative, total], axis=0)
