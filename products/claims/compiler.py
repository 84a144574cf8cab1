"""A bond's terms, compiled for one rating chain and one date into the `Claim` that engines value.

The claim is first that of a fixed-rate bullet. Each further kind of term then changes it in a step of its own.
"""

from __future__ import annotations

import datetime
import math
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from lattice.arrays import Bools, Floats
from lattice.errors import InputError, note, warn
from products.claims.claim import FACE, Claim, Exercise
from products.claims.clauses.agencies import Ratings, Views
from products.claims.clauses.rates import begin_from, link
from products.claims.date_rules import DateRules
from products.claims.dated_schedule import dated_periods
from products.claims.exercise_dates import before_fees, exercises, whole_periods
from products.claims.index import Index
from products.claims.perpetuals import first_reset, horizon
from products.claims.principal import principal_of
from products.claims.schedule import DAYS_A_YEAR, Schedule, equal_periods
from products.contracts import checks, convention_names
from products.contracts.bond_terms import BondTerms
from products.contracts.coupons import Coupon

if TYPE_CHECKING:
    from lattice.ratings.chain import RatingChain

SET_TODAY = "the running coupon is taken to be set at today's ratings; give coupon.current if it was not"
NO_DAY_COUNT = f"no day_count is given, so {convention_names.ICMA} is used"
_ZERO = Coupon(rate=0.0)
_conventions = attrgetter(*DateRules._fields[1:])


def date_rules(bond: BondTerms, maturity: datetime.date) -> DateRules:
    return DateRules(maturity, *_conventions(bond))


def schedule_of(bond: BondTerms, date: datetime.date | None) -> Schedule:
    """The periods that remain for a trade on `date`."""
    today = date and checks.date("the market's date", date)
    maturity = horizon(bond, today) if bond.perpetual else bond.maturity
    if not isinstance(maturity, datetime.date):
        return equal_periods(maturity, bond.frequency)
    schedule = dated_periods(date_rules(bond, maturity), today)
    if bond.day_count is None and bond.coupon is not None:
        note(NO_DAY_COUNT)
    return schedule


def compile_claim(bond: BondTerms, chain: RatingChain, schedule: Schedule, views: Views = ()) -> Claim:
    """The bond's remaining cash flows. With `views`, the claim has the chain's states once for each."""
    coupon = bond.coupon or _ZERO
    linked = link(coupon, tuple(bond.puts), views or (Ratings.of(chain, bond),), schedule)
    follows = coupon.rating_linked
    claim = Claim(
        times=schedule.times,
        fractions=schedule.fractions,
        rates=linked.rates,
        update=linked.update,
        redemption=bond.redemption,
        exercises=_exercises(bond, linked.allowed, schedule) if bond.calls or bond.puts else (),
        immediate=coupon.immediate and follows,
        backdated=coupon.backdated and follows,
        accrual_times=schedule.accrual_times if follows else None,
        perpetual=bond.perpetual,
        seniority=None if bond.seniority == "senior" else bond.seniority,
        settlement=schedule.settlement,
        accrued_fraction=schedule.accrued_fraction,
    )
    if follows and coupon.current is None and not coupon.backdated and schedule.times.item(0) < 0:
        note(SET_TODAY)
    if not follows and (coupon.immediate or coupon.backdated):
        warn(
            f"coupon.{'immediate' if coupon.immediate else 'backdated'} has no effect, as no rating changes the coupon"
        )
    known: Floats | float = 0.0
    indexed = coupon.indexed
    if indexed:
        claim, known = _with_index(claim, bond, coupon, schedule)
    if coupon.current is not None or indexed or coupon.commitment_fee is not None or bond.drawn < 1:
        claim = _with_known_rates(claim, bond, coupon, schedule, known, linked.fees)
    if bond.repayments or bond.fees or bond.drawn < 1 or coupon.deferral_probability:
        claim = _with_principal(claim, bond, coupon, schedule)
    return claim


def _exercises(bond: BondTerms, allowed: list[Bools | None], schedule: Schedule) -> tuple[Exercise, ...]:
    calls = exercises(bond.calls, [None] * len(bond.calls), schedule, bond.frequency)
    return (*calls, *exercises(bond.puts, allowed, schedule, bond.frequency))


def _with_index(claim: Claim, bond: BondTerms, coupon: Coupon, schedule: Schedule) -> tuple[Claim, Floats]:
    """The claim with its index and margin, and the (n,) index rates that are already known."""
    indexed, leaders = _indexed_periods(bond, coupon, schedule)
    begun = bool(schedule.times[0] < 0 or schedule.accrued_fraction != 0)
    if coupon.in_arrears:
        begun = bool(schedule.elapsed_fraction)
    # The periods whose index was set before today, or is given for the one that starts today.
    past = indexed & (leaders <= 0) & (begun | (leaders < 0) | (coupon.fixing is not None))
    follows_today = coupon.reset is not None and coupon.margin is None
    if past.any() and coupon.fixing is None and not follows_today:
        raise InputError('coupon: the running period\'s index is already set; give it, as in fixing = "3.2%"')
    if coupon.fixing is not None and (follows_today or not past.any() or (coupon.in_arrears and not begun)):
        warn("coupon.fixing has no effect, since no index that is already set goes into a coupon")
        past &= follows_today
    if follows_today:
        warn(
            "coupon: reset has no margin, so that is taken to be the rate less today's par rate, under any shock to "
            "the curves too; give margin"
        )
    floor, cap = coupon.index_floor, coupon.index_cap
    bounds = -math.inf if floor is None else floor, math.inf if cap is None else cap
    fixing = 0.0 if follows_today else float(np.clip(coupon.fixing or 0.0, *bounds))
    floating = indexed if coupon.in_arrears else indexed & ~past
    index = Index(
        fixed_at=np.maximum(schedule.times[np.maximum(leaders, 0)], 0.0),
        accruals=schedule.fractions,
        floor=bounds[0],
        cap=bounds[1],
        in_arrears=coupon.in_arrears,
        lookback=coupon.lookback_days * 7 / 5 / DAYS_A_YEAR,
        known=(coupon.fixing or 0.0) * schedule.elapsed_fraction if coupon.in_arrears and past[0] else 0.0,
        fixing=fixing if coupon.in_arrears and past[0] else 0.0,
        tenor=coupon.reset or 0.0,
        frequency=bond.frequency,
        projected=coupon.reset is None or coupon.reset_rate == "swap",
        less_today=follows_today,
    )
    plain = not (index.bounded or index.in_arrears or index.tenor)
    rates = claim.rates
    if coupon.margin is not None:
        rates = rates + (indexed * (coupon.margin - (coupon.rate or 0.0)))[:, None, None]
    # A buyer who is ex-coupon has none of the first period's index.
    floating = floating & (schedule.fractions != 0)
    return replace(claim, rates=rates, floating=floating, index=None if plain else index), np.where(past, fixing, 0.0)


def _indexed_periods(bond: BondTerms, coupon: Coupon, schedule: Schedule) -> tuple[Bools, np.ndarray]:
    """(n,) whether each period pays an index, and the period at whose start that is set, which may be long past."""
    places = np.arange(len(schedule.fractions))
    if coupon.floating_from is not None:
        return begin_from(coupon.floating_from, "coupon.floating_from", schedule), places
    if coupon.reset is None:
        return np.ones(len(places), dtype=bool), places
    first = first_reset(bond)
    if first is None:
        raise InputError("coupon: reset needs the date of the first one; give reset_from, or the bond's issue")
    indexed = begin_from(first, "the first reset", schedule)
    if not indexed.any():
        warn(f"coupon.reset has no effect, since the first reset, {checks.written(first)}, is not before maturity")
    since = schedule.periods_since(schedule.time(first), bond.frequency)[:-1]
    return indexed, np.where(
        indexed, places - since % whole_periods("coupon: reset", coupon.reset, bond.frequency), places
    )


def _with_known_rates(
    claim: Claim, bond: BondTerms, coupon: Coupon, schedule: Schedule, index: Floats | float, fees: Floats | None
) -> Claim:
    """Put in the running period's own rate and the indices that are set, and pay the undrawn part its fee."""
    rates, cut = np.array(claim.rates), claim.immediate and coupon.current is not None
    if fees is None:
        fees = np.full(claim.update.shape, coupon.commitment_fee or 0.0)
    if coupon.commitment_fee is not None and bond.drawn == 1:
        warn('coupon.commitment_fee has no effect on a loan that is fully drawn; give drawn, such as "40%"')
    # The past fee is that of the grid's level whose margin was paid.
    past_fee = fees.flat[np.abs(rates[0] - (coupon.current or 0.0)).argmin()]
    if coupon.current is not None and claim.backdated:
        warn("coupon.current has no effect, since the rating at the period's end sets its whole rate")
    elif cut and not schedule.elapsed_fraction:
        warn("coupon.current has no effect, since the rate follows the rating at once and no past day is paid for")
    elif coupon.current is not None and not cut:
        rates[0] = coupon.current
    rates += np.reshape(index, (-1, 1, 1))
    if bond.drawn < 1:
        rates = bond.drawn * rates + (1 - bond.drawn) * fees
    claim = replace(claim, rates=rates, known_index=bond.drawn * np.asarray(index) if coupon.indexed else None)
    if not cut or not schedule.elapsed_fraction:
        return claim
    past_rate = bond.drawn * ((coupon.current or 0.0) + np.ravel(index)[0]) + (1 - bond.drawn) * past_fee
    return _cut_at_today(claim, float(past_rate), schedule.elapsed_fraction)


def _cut_at_today(claim: Claim, past_rate: float, elapsed: float) -> Claim:
    """Start the first period today, with the days gone by as a known amount that no rating changes."""
    whole = float(claim.fractions[0])
    left = whole - elapsed

    def rescaled(right: Exercise) -> Exercise:
        if (terms := right.make_whole) is not None:
            clock = np.append(np.interp(0.0, claim.times, terms.clock), terms.clock[1:])
            right = replace(right, make_whole=terms._replace(clock=clock))
        if not right.accrued_share or right.start + right.notice >= claim.times[1]:
            return right
        return replace(right, accrued_share=(right.accrued_share * whole - elapsed) / left if left else 0.0)

    return replace(
        claim,
        past_adjustment=FACE * elapsed * past_rate,
        times=np.append(0.0, claim.times[1:]),
        fractions=np.append(left, claim.fractions[1:]),
        accrued_fraction=claim.accrued_fraction - elapsed,
        exercises=tuple(map(rescaled, claim.exercises)),
    )


def _with_principal(claim: Claim, bond: BondTerms, coupon: Coupon, schedule: Schedule) -> Claim:
    """Scale the coupons to the principal that is outstanding and to the chance that they are paid."""
    outstanding, final, payments, calls = principal_of(bond, schedule)
    outstanding[1:] *= 1 - (coupon.deferral_probability or 0.0)
    if payments is not None:
        fee_times = payments.times[payments.amounts > payments.principal + 1e-12]
        calls += tuple(before_fees(claim.exercises, fee_times))
    return replace(
        claim,
        fractions=claim.fractions * outstanding,
        index_scale=None if claim.floating is None else outstanding * bond.drawn,
        redemption=claim.redemption * final * bond.drawn,
        face=FACE * bond.drawn,
        payments=payments,
        exercises=(*claim.exercises, *calls),
    )
