"""The coupons that a bond pays along a written-out path of ratings: a check that a term sheet says what is meant."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.deferred import pd
from lattice.errors import InputError, collecting, located, warn
from lattice.ratings.chain import RatingChain
from lattice.ratings.issuer import AGENCIES, UNNAMED, IssuerRating, parse_rating
from lattice.ratings.scale import Scale
from lattice.ratings.simulation import RatingPaths
from lattice.ratings.states import find_grades, state_labels
from products.claims.bond import Bond
from products.claims.claim import FACE, SAME_TIME, Claim
from products.claims.clauses.agencies import Ratings
from products.claims.compiler import compile_claim
from products.claims.path_coupons import coupon_amounts
from products.claims.schedule import period_ends, years
from products.contracts import checks

MAX_CHANGES = 10_000

Rating = str | Mapping[str, str]


def coupons_along(
    bond: Bond,
    path: Mapping[checks.When, Rating],
    *,
    ratings: Scale | str | Iterable[str] = "all-notches",
) -> pd.DataFrame:
    """List the coupons that a bond pays if the issuer's ratings follow a path.

    Parameters
    ----------
    bond : Bond
        Its calls and puts are left aside.
    path : mapping or pandas.Series
        The rating from each time on, as in {0: "A", 1.5: "A-/Baa1"}. Times are years from today, starting at 0, or for
        a dated bond dates, of which the first is today. A rating may name three agencies, NR or WR, and outlooks, as
        in "BBB (negative)/WR/BBB".
    ratings : Scale, str or list of str
        The scale on which notches are counted: "all-notches", "notches", "letters", or a market's `scale`.

    Returns
    -------
    pandas.DataFrame
        Indexed by payment: the rating that set the coupon, the annual rate, and the coupon per 100 of face. For a
        floating coupon, these leave out any index that is not yet fixed. For a loan, the rate is that of the amount
        drawn, and the coupon includes the commitment fee. With instalments or fees, `principal` and `fees` give those
        of each period.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> bond = rl.Bond(maturity=3, frequency=1, coupon=rl.Coupon(rate="5%", steps="us-rate-adjustment"))
    >>> rl.coupons_along(bond, {0: "BBB-", 1: "BB+/Baa3", 2: "BB/Ba1"})["coupon"].round(3).tolist()
    [5.0, 5.25, 5.75]
    """
    changes = list(path.items()) if hasattr(path, "items") else []
    today, times = _times(bond, [when for when, _ in changes])
    given = [rating for _, rating in changes]
    claim, stays, labels = still_claim(bond, Scale.of(ratings), today, given)
    # A change on a coupon date counts for the period that begins then.
    shift = SAME_TIME / 1000 * (1 if claim.backdated else -1)
    paths = RatingPaths(np.append(0.0, np.array(times[1:]) + shift)[None], stays[None], np.array([np.inf]))
    coupons = FACE * claim.fractions * _rates(claim, paths)
    coupons[0] += claim.past_adjustment
    with collecting():
        drawn = (
            claim if bond.drawn == 1 else still_claim(replace(bond, drawn=1.0), Scale.of(ratings), today, given).claim
        )
        rates, whole = _rates(drawn, paths), bond.schedule(today).fractions[0]
    if drawn.past_adjustment:
        rates[0] = (drawn.fractions[0] * rates[0] + drawn.past_adjustment / FACE) / whole
    setting = paths.stay_at(claim.setting_times)[0]
    columns = {"rating": [labels[stay] for stay in setting], "rate": rates, "coupon": coupons}
    if bond.repayments or bond.fees:
        columns |= _payments(claim)
    return pd.DataFrame(columns, index=pd.Index(period_ends(claim.times, today), name="payment"))


def _rates(claim: Claim, paths: RatingPaths) -> Floats:
    """(n,) the annual rate of each period on one path."""
    unit = replace(claim, fractions=np.ones(len(claim.fractions)))
    if claim.immediate and claim.accrual_times is not None:
        # A rate that changes within a period is averaged over the days on which interest runs.
        first = claim.times[0] if claim.past_adjustment else claim.accrual_times[0]
        unit = replace(unit, times=np.append(min(first, claim.accrual_times[1] - SAME_TIME), claim.accrual_times[1:]))
    return np.asarray((coupon_amounts(unit, paths)[0] / FACE).round(12))


def _payments(claim: Claim) -> dict[str, Floats]:
    principal, fees = np.zeros((2, len(claim.fractions)))
    if claim.payments is not None:
        periods = claim.times[1:].searchsorted(claim.payments.times - SAME_TIME)
        np.add.at(principal, periods, claim.payments.principal)
        np.add.at(fees, periods, claim.payments.amounts - claim.payments.principal)
    principal[-1] += claim.redemption
    return {"principal": principal, "fees": fees}


def _times(bond: Bond, given: Sequence[Any]) -> tuple[datetime.date | None, list[float]]:
    """Today's date, if the bond has dates, and the times of the path."""
    example = '{date(2024, 3, 1): "A", date(2025, 6, 1): "BBB"}' if bond.dated else '{0: "A", 1.5: "BBB"}'
    if not 0 < len(given) <= MAX_CHANGES:
        raise InputError(f"path must map from 1 to {MAX_CHANGES:,} times to ratings, as in {example}")
    moments = [checks.when("a time of the path", when) for when in given]
    if any(isinstance(when, datetime.date) != bond.dated for when in moments):
        raise InputError(f"path must give its times as the bond gives its maturity, as in {example}")
    today = moments[0] if isinstance(moments[0], datetime.date) else None
    times = [years(today, when) for when in moments]
    if times[0] != 0 or any(later <= earlier for earlier, later in pairwise(times)):
        raise InputError(f"path must start with today's rating and go forward in time, as in {example}")
    return today, times


class StillClaim(NamedTuple):
    """A claim on a chain that never moves, and the state and name of each of some ratings."""

    claim: Claim
    states: Ints
    labels: list[str]


def still_claim(bond: Bond, scale: Scale, today: datetime.date | None, ratings: Sequence[Rating]) -> StillClaim:
    """Compile a bond for just these ratings, of which the first is today's. It needs no migration."""
    with located("path" if len(ratings) > 1 or bond.rating != ratings[0] else "issuer.rating"):
        parsed = [parse_rating(rating, scale) for rating in ratings]
        agencies = _agencies(bond, scale, parsed)
        # An issuer that nobody rates keeps the grades that it last had.
        grades = [(len(scale) - 1,) * len(agencies)]
        for each in parsed:
            grades.append(find_grades(scale, each, agencies) if each.ratings else grades[-1])
    states = sorted({*grades, *((grade,) * len(agencies) for grade in range(len(scale)))})
    names = state_labels(scale, agencies, states)
    names = [
        scale.labels[state[0]] if len(set(state)) == 1 else name for state, name in zip(states, names, strict=True)
    ]
    size, weights = len(states), np.eye(len(scale))[np.array(states)].mean(axis=1)
    chain = RatingChain(
        scale, tuple(names), agencies, np.array(states), np.zeros((size, size)), np.zeros(size), weights
    )

    # The term sheet's own outlook is today's, and goes with the first rating.
    seen = [
        Ratings.of(chain, replace(bond, rating=each, outlook=None if at else bond.outlook))
        for at, each in enumerate(ratings)
    ]
    views = (*dict.fromkeys(seen), seen[0])
    watches_outlook = any(
        step.falls_away_outlook or step.trigger_outlook for step in (bond.coupon.steps if bond.coupon else ())
    )
    if any(each.outlooks for each in parsed) and not watches_outlook and len(ratings) > 1:
        warn("the outlooks of the path are not used, since no clause of this bond depends on one")
    with located(bond.source or "the bond"):
        claim = compile_claim(bond, chain, bond.schedule(today), views)
    places = [states.index(state) for state in grades[1:]]
    labels = [str(each) if each.withdrawn else names[place] for each, place in zip(parsed, places, strict=True)]
    return StillClaim(claim, np.array([views.index(view) * size for view in seen]) + places, labels)


def _agencies(bond: Bond, scale: Scale, parsed: Sequence[IssuerRating]) -> tuple[str, ...]:
    """The agencies of a chain that holds these ratings: one that stands for all, if they always agree."""
    named = {agency for each in parsed for agency in (*each.agencies, *each.withdrawn)} - {UNNAMED}
    with collecting():
        split = any(len({scale.index(label) for label in each.ratings.values()}) > 1 for each in parsed)
    if not split and "fitch" not in named:
        return (UNNAMED,)
    named.update(bond.agencies or (), AGENCIES[:2] if len(named) < 2 else ())
    return tuple(agency for agency in AGENCIES if agency in named)
