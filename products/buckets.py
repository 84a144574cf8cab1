"""DV01 by key maturity and by rating.

The bumps are cumulative: each takes in one more bucket, the last is the parallel one, and a bucket's figure is what it
adds. So buckets sum to the total even across an exercise boundary or a bound of the fit, where separate bumps do not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError
from lattice.market import Market
from products.bumps import BP, zero_shift
from products.claim import SAME_TIME
from products.pricing import Pricing
from products.sensitivities import Bump, Difference, spread_bump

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
    if keys.ndim != 1 or not 0 < len(keys) <= MAX_KEYS or not (np.diff(np.r_[0, keys, 101]) > 1e-3).all():
        raise InputError(
            f"the key maturities are {given!r:.60}; give 1 to {MAX_KEYS} increasing years up to 100, such as 2, 5, 10"
        )
    return keys


def by_maturity(pricing: Pricing, shift: Callable[..., Market], keys: Floats, total: Floats, step: float) -> Floats:
    """(keys, starts) the DV01 of zero rates moved at each key, fading linearly to nothing at its neighbours."""

    def up_to(last: float, market: Market, amount: float) -> Market:
        return shift(market, zero_shift(keys, amount * (keys <= last)))

    return _increments(pricing, [partial(up_to, key) for key in keys[:-1]], total, step)


def by_rating(pricing: Pricing, total: Floats, step: float) -> tuple[list[str], Floats]:
    """The curves' names, and (curves, starts) their DV01s. Ratings join from the worst, so that a rise keeps order."""
    markov, labels = pricing.engine.name == "markov", pricing.market.scale.labels
    own = pricing.market.issuer_spread is not None and not markov
    firsts = reversed(range(0 if own else 1, len(labels)))
    figures = _increments(pricing, [partial(spread_bump(markov), ratings=labels[k:]) for k in firsts], total, step)
    return [*labels, *[ISSUER] * own], np.vstack([figures[: len(labels)][::-1], figures[len(labels) :]])


def _increments(pricing: Pricing, partial_bumps: Iterable[Bump], total: Floats, step: float) -> Floats:
    """`total` is the DV01 of the bump that completes the sequence."""
    cumulative = [np.zeros(len(total))]
    for bump in partial_bumps:
        difference = Difference.central(pricing.source, bump, step, -BP)
        cumulative.append(difference.applied(difference.values(pricing)))
    return np.diff([*cumulative, total], axis=0)
