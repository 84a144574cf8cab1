"""The coupons that a solver tries: shifted as a whole or with resized steps, within what valid terms allow."""

import math
from collections.abc import Callable
from dataclasses import replace

from lattice.errors import InputError
from products.claims.claim import Claim
from products.contracts.coupons import MAX_ADD, Coupon, Step

_INSIDE = 1 - 1e-9  # a term must stay under its limit


def room_to_shift(coupon: Coupon, claim: Claim) -> tuple[float, float]:
    """The least and the greatest shift of a coupon that leave valid terms."""
    base = list(coupon.by_rating.values()) if coupon.by_rating else [coupon.rate or 0.0]
    rates = [*base, *([] if coupon.current is None else [coupon.current])]
    lowest = (
        -_INSIDE - min(rates)
        if coupon.floating
        else -min(*rates, float(claim.rates.min()) if claim.floating is None else math.inf)
    )
    return lowest, min(_INSIDE - max(rates), math.inf if coupon.cap is None else _INSIDE * (coupon.cap - min(base)))


def shifted(coupon: Coupon, shift: float) -> Coupon:
    """Every base rate moved, with the running coupon and a floor at the initial rate."""

    def moved_rate(rate: float) -> float:
        # Rounding must not take a rate that has been brought to 0 below it.
        return 0.0 if abs(rate + shift) < 1e-14 else rate + shift

    rate = None if coupon.rate is None else moved_rate(coupon.rate)
    return replace(
        coupon,
        rate=rate,
        by_rating=coupon.by_rating and {key: moved_rate(value) for key, value in coupon.by_rating.items()},
        unrated=None if coupon.unrated is None else moved_rate(coupon.unrated),
        floor=rate if coupon.floor == coupon.rate else coupon.floor,
        current=None if coupon.current is None else moved_rate(coupon.current),
    )


def sizing(coupon: Coupon, today: float, cut: float) -> tuple[Callable[[float], Coupon], float]:
    """The coupon as a function of its steps' size, and the greatest size."""
    linked = [step for step in coupon.steps if step.rating_linked]
    if not linked:
        return _stretching(coupon, today, cut)
    adds = [abs(add) for step in linked for add in (step.by_rating.values() if step.by_rating else [step.add or 0.0])]
    given, held = max(adds), max(step.in_force or 0.0 for step in linked)

    def sized(size: float) -> Coupon:
        return replace(coupon, steps=[_resized(step, size, given) for step in coupon.steps])

    return sized, _INSIDE * MAX_ADD * (given / held if held > given > 0 else 1.0)


def _resized(step: Step, size: float, given: float) -> Step:
    """A step scaled so that an add-on of `given` becomes `size`; add-ons that are all 0 become equal."""
    if not step.rating_linked:
        return step

    def scaled(add: float) -> float:
        return add * size / given if given else size

    return replace(
        step,
        add=None if step.add is None else scaled(step.add),
        by_rating=step.by_rating and {key: scaled(add) for key, add in step.by_rating.items()},
        unrated=step.unrated and min(scaled(step.unrated), MAX_ADD),
        in_force=step.in_force and min(scaled(step.in_force), MAX_ADD if step.cap is None else step.cap),
    )


def _stretching(coupon: Coupon, today: float, cut: float) -> tuple[Callable[[float], Coupon], float]:
    if (table := coupon.by_rating) is None:
        raise InputError("only the commitment fee follows the rating, so the coupon has no step to size")
    rise, fall = max(table.values()) - today, today - min(table.values())
    if rise <= 0:
        raise InputError("today's rating already has the table's highest rate, so there is no step up to size")

    def sized(size: float) -> Coupon:
        return replace(coupon, by_rating={key: today + (rate - today) * size / rise for key, rate in table.items()})

    room = today + 1 - cut if coupon.floating else today - cut  # before the lowest rate is out of range
    return sized, _INSIDE * min(MAX_ADD, room * rise / fall if fall > 0 else math.inf)
