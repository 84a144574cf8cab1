"""A bond reduced to numbers: the one form that every engine values.

Times are years from the market's date, and amounts are per 100 of face. There are n coupon periods; the chain has S
states, and the contract M values of memory (see `lattice.ratings.chain`).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from lattice.arrays import Bools, Floats, Ints
from lattice.errors import warn
from products.claims.index import Discount, Index
from products.claims.make_whole import MakeWhole

if TYPE_CHECKING:
    from lattice.market import Market

FACE = 100.0
SAME_TIME = 1e-9  # years; times closer than this are one date

# What an engine must declare before it may value a claim that has it. Each completes "cannot value ...".
CALLS = "calls"
PUTS = "puts"
MAKE_WHOLE = "make-whole calls"
NOTICE = "notice periods"
EVENTS = "calls and puts that follow an event"
PARTIAL = "calls on a part of the bond"
PAYMENTS = "instalments, fees and partly drawn loans"
BACKDATED = "backdated steps"
INDEX_TERMS = "an index that is compounded in arrears, floored or capped"
RESETS = "coupons that reset to a rate of several years"
SENIORITY = "a seniority other than senior"


class Payments(NamedTuple):
    """(k,) fixed amounts at increasing times after today, and the part of each that repays principal."""

    times: Floats
    amounts: Floats
    principal: Floats


@dataclass(frozen=True, eq=False)
class Exercise:
    """The right to end the bond for `Claim.exercise_amount`.

    A coupon or payment due at the time of exercise is paid, and nothing has then accrued. Where a call and a put fall
    together, the holder has the last word: the bond is worth max(put, min(call, continuing)).

    Attributes
    ----------
    start, end : when it can be decided on. Equal for a single date; otherwise a window that is open continuously.
        Never negative.
    price : clean, per 100 of the principal then outstanding.
    accrued_share : for a single date, the share of its period's coupon that has accrued at payment, by the bond's day
        count. In a window, and where this is None, the share grows evenly with time.
    allowed : (M, S) where the right exists, for one that a downgrade triggers; None for everywhere.
    make_whole : raises the price, which is then a floor.
    notice : years from the decision to the payment.
    intensity : the right exists only at the moments of an event that comes at this yearly rate within the window,
        independently of the market. It is used if that pays, and the event can come again.
    share : on a single date, the part of the bond that can be ended, so that the value moves by this part of the gain.
    """

    kind: Literal["call", "put"]
    start: float
    end: float
    price: float
    accrued_share: float | None = None
    allowed: Bools | None = None
    make_whole: MakeWhole | None = None
    notice: float = 0.0
    intensity: float | None = None
    share: float = 1.0

    @property
    def features(self) -> set[str]:
        found = {CALLS if self.kind == "call" else PUTS}
        if self.make_whole is not None:
            found.add(MAKE_WHOLE)
        if self.notice > 0:
            found.add(NOTICE)
        if self.intensity is not None:
            found.add(EVENTS)
        if self.share < 1:
            found.add(PARTIAL)
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Claim:
    """The remaining cash flows of a bond on a given chain.

    Coupon i is FACE * fractions[i] * rates[i, memory, state]. It is set by the pair at setting_times[i], or today's if
    that time has passed, and paid at times[i + 1]. The redemption is paid at times[-1].

    Attributes
    ----------
    times : (n + 1,) increasing coupon dates. Only the first can be 0 or less.
    fractions : (n,) year fractions of the periods, times the share of face outstanding; 0 for a coupon that the buyer
        does not receive.
    rates : (n, M, S) annual coupon rates. A rate fixed in the past is the same throughout its row.
    update : (M, S) the memory after entering a state. Entering the same state twice changes nothing more.
    memory : held before today's rating is looked at; a bond in state s starts at (update[memory, s], s).
    redemption : the amount paid at the end, after any instalments.
    immediate : the rate follows the rating day by day. Coupon i, still paid at times[i + 1], then averages rates[i]
        over its period, evenly in time; the part before today counts at today's pair, plus `past_adjustment`.
    backdated : the pair at the end of a period, or at an exercise within it, sets that whole period's rate.
    accrual_times : (n + 1,) the dates between which interest runs, where holidays set them apart from `times`.
    floating : (n,) True where the coupon also pays `index_amount`, and `rates` is the margin. None for a fixed-rate
        bond. A period whose index is already set is not floating: its known rate is in `rates`.
    known_index : (n,) the part of `rates` that is such an index; None without one.
    index_scale : (n,) multiplies the index amount; None for 1.
    index : None for the simple rate of each period, set at its start and without bounds.
    payments : instalments and fees, paid if the bond is still there.
    face : the principal outstanding today; less than 100 for a loan that is partly drawn.
    perpetual : the claim stops at a far horizon, and `products.claims.perpetuals` gives the value of the rest.
    seniority : picks the recovery; None for that of the market's spread curves.
    past_adjustment : an amount added to the first coupon, and to accrued interest, for days gone by at another rate.
    settlement : when the buyer pays. Engines value at time 0, and `price` carries that forward.
    accrued_fraction : the year fraction of the first coupon accrued at settlement; negative when ex-coupon.
    """

    times: Floats
    fractions: Floats
    rates: Floats
    update: Ints
    memory: int = 0
    redemption: float = FACE
    exercises: tuple[Exercise, ...] = ()
    immediate: bool = False
    backdated: bool = False
    accrual_times: Floats | None = None
    floating: Bools | None = None
    known_index: Floats | None = None
    index_scale: Floats | None = None
    index: Index | None = None
    payments: Payments | None = None
    face: float = FACE
    perpetual: bool = False
    seniority: str | None = None
    past_adjustment: float = 0.0
    settlement: float = 0.0
    accrued_fraction: float = 0.0

    @property
    def maturity(self) -> float:
        return float(self.times[-1])

    @property
    def features(self) -> frozenset[str]:
        """What the claim has beyond coupons, rating clauses and a plain floating index."""
        found = {name for right in self.exercises for name in right.features}
        if self.payments is not None or self.face != FACE:
            found.add(PAYMENTS)
        if self.backdated:
            found.add(BACKDATED)
        if self.index is not None and self.floating is not None:
            found.add(RESETS if self.index.tenor else INDEX_TERMS)
        if self.seniority is not None:
            found.add(SENIORITY)
        return frozenset(found)

    @property
    def follows_rating(self) -> bool:
        """Whether any coupon depends on the pair that sets it."""
        return bool((self.rates != self.rates[:, :1, :1]).any())

    @property
    def setting_times(self) -> Floats:
        """(n,) when the pair is read that sets each coupon: between today and the coupon's payment."""
        dates = self.times if self.accrual_times is None else self.accrual_times
        return np.maximum(np.minimum(dates[1:] if self.backdated else dates[:-1], self.times[1:]), 0.0)

    def period(self, time: float) -> int:
        """The period that is running just after `time`; -1 before the first, n at maturity."""
        return int(self.times.searchsorted(time + SAME_TIME, side="right")) - 1

    def principal(self, times: Floats | float) -> Floats:
        """The principal outstanding just after each time, before the redemption."""
        if self.payments is None:
            return np.full(np.shape(times), self.face)
        repaid = np.append(0.0, self.payments.principal.cumsum())
        return self.face - repaid[self.payments.times.searchsorted(np.add(times, SAME_TIME))]

    def accrued(self, state: int) -> float:
        """Accrued interest at settlement for an issuer in `state`."""
        rate = self.rates[0, self.update[self.memory, state], state]
        return float(FACE * self.accrued_fraction * rate + self.past_adjustment)

    @property
    def index_terms(self) -> Index:
        """`index`, or the plain one that None stands for."""
        return self.index or Index(fixed_at=np.maximum(self.times[:-1], 0.0), accruals=self.fractions)

    def index_weights(self) -> Floats:
        """(n,) the principal on which each coupon pays the index; 0 where it is fixed."""
        if self.floating is None:
            return np.zeros(len(self.fractions))
        return FACE * self.floating * (1.0 if self.index_scale is None else self.index_scale)

    def index_amount(self, period: int, market: Market, discount: Discount) -> Floats:
        """The index's part of a coupon, given the default-free curve at `index_terms.fixed_at[period]`."""
        amount = self.index_terms.amount(period, float(self.times[period + 1]), market, discount)
        return np.asarray(self.index_weights()[period] * amount)

    def mean_index_amounts(self, market: Market, convexity: Floats | float = 1.0) -> Floats:
        """(n,) the mean of the index's part of each coupon, under the forward measure of its payment.

        `convexity` (n,) is the mean of 1 / P(fixing, payment) under the issuer's forward measure, over its mean under
        the default-free one. It is 1 unless rates and spreads are correlated.
        """
        amounts = self.index_weights()
        if self.index is None:
            growth = np.exp(np.diff(market.index_curve.integral(np.maximum(self.times, 0.0))))
            return amounts * (growth * convexity - 1)
        if self.index.tenor and self.index.projected and market.projection is None:
            warn('reset_rate is "swap", but the market has no [projection], so its default-free curve is used')
        convexities = np.broadcast_to(convexity, amounts.shape)
        for i in np.flatnonzero(amounts).tolist():
            amounts[i] *= self.index.mean_amount(i, float(self.times[i + 1]), market, float(convexities[i]))
        return amounts

    def unrated_amounts(self, market: Market) -> Floats:
        """(n,) the part of each coupon that no future rating changes: the mean index, and past accrual."""
        amounts = np.zeros(len(self.fractions)) if self.floating is None else self.mean_index_amounts(market)
        amounts[:1] += self.past_adjustment
        return amounts

    def exercisable(self, time: float) -> list[Exercise]:
        """The rights that can be used at `time` without an event, calls first, in the order to apply them."""
        rights = [right for right in self.exercises if right.start - SAME_TIME <= time <= right.end + SAME_TIME]
        return sorted((right for right in rights if right.intensity is None), key=lambda right: right.kind)

    def accrued_share(self, exercise: Exercise, time: float) -> float:
        """The share of the running coupon that an exercise paid at `time` pays."""
        i = self.period(time)
        if not 0 <= i < len(self.fractions):
            return 0.0
        if exercise.accrued_share is not None:
            return exercise.accrued_share
        return max(0.0, float((time - self.times[i]) / (self.times[i + 1] - self.times[i])))

    def exercise_amount(
        self,
        right: Exercise,
        time: float,
        memory: Ints | int,
        state: Ints | int,
        *,
        coupon: Floats | float | None = None,
        safe: Discount | None = None,
        risky: Discount | None = None,
    ) -> Floats:
        """What the holder gets, valued at `time`, if a right is used then: its price and accrued interest.

        After a notice, that is the value of the later payment and of all that falls due until then. Coupons that are
        set within the notice are taken at the pair of the decision, and the Treasury yield at its forward.

        Parameters
        ----------
        memory, state : the pair at `time`. These and the other arguments broadcast together.
        coupon : the whole running coupon as it was set, with its index and without `past_adjustment`. For a rate
            that follows the rating at once, its average so far. By default, the coupon that this pair would set.
        safe : the default-free curve at `time`; needed for a make-whole.
        risky : the issuer's curve at `time`; needed with a notice.
        """
        paid, count = time + right.notice, len(self.fractions)
        now, then = max(self.period(time), 0), max(self.period(paid), 0)
        excess: Floats | float = 0.0
        if coupon is not None and now < count and (right.notice or right.make_whole):
            excess = coupon - FACE * self.fractions[now] * self.rates[now, memory, state]

        def coupon_of(i: int, *, in_force: bool = False) -> Floats:
            if i == now and coupon is not None:
                return np.asarray(coupon)
            own = FACE * self.fractions[i] * self.rates[i, memory, state]
            return np.asarray(own if i == now else own + self._carried(i, now, excess, in_force, safe or risky))

        accrued = np.zeros(np.broadcast(memory, state).shape)
        if then < count:
            accrued = accrued + self.accrued_share(right, paid) * coupon_of(then)
        amount = right.price * self.principal(paid) / FACE + accrued
        if (terms := right.make_whole) is not None and paid < terms.until - SAME_TIME:
            assert safe is not None
            periods = range(then, min(self.period(terms.until - 2 * SAME_TIME) + 1, count))
            coupons = [coupon_of(i, in_force=True) for i in periods]
            final = self.redemption if terms.until > self.maturity - SAME_TIME else self.principal(terms.until)
            others = [*self._payments_within(paid, terms.until), (terms.until, np.asarray(final))]
            amount = np.maximum(amount, terms.present_value(self.times, paid, coupons, others, safe))
        amount = amount + (self.past_adjustment if then == 0 else 0.0)
        if not right.notice:
            return amount
        assert risky is not None
        flows = [(paid, amount), *self._payments_within(time, paid)]
        flows += [(self.times[i + 1], coupon_of(i) + self.past_adjustment * (i == 0)) for i in range(now, then)]
        zeros = risky(np.array([when for when, _ in flows]))
        return np.asarray(sum(zeros[..., at] * flow for at, (_, flow) in enumerate(flows)))

    def _carried(self, i: int, now: int, excess: Floats | float, in_force: bool, curve: Discount | None) -> Floats:
        """What a later coupon i is taken to pay beyond the rate of the pair at an exercise in period `now`.

        `excess` is the same for the running coupon. An index is taken to stay as it is, or at its forward where none
        is running. With `in_force`, so is the rate that an earlier rating set.
        """
        scale = self.fractions[i] / self.fractions[now] if self.fractions[now] else 0.0
        kept = np.asarray(scale * excess)
        if self.floating is None or not self.floating[i]:
            return kept * (in_force and not self.immediate)
        known = 0.0 if self.known_index is None else FACE * self.fractions[i] * self.known_index[now]
        if self.floating[now] or known:
            return np.asarray(known + kept * (self.floating[now] or (in_force and not self.immediate)))
        assert curve is not None
        zeros = curve(self.times[i : i + 2])
        return np.asarray(self.index_weights()[i] * (zeros[..., 0] / zeros[..., 1] - 1))

    def _payments_within(self, after: float, until: float) -> list[tuple[float, Floats]]:
        if self.payments is None:
            return []
        due = zip(self.payments.times, self.payments.amounts, strict=True)
        return [(when, amount) for when, amount in due if after + SAME_TIME < when <= until + SAME_TIME]

    def aged(self, years: float) -> Claim:
        """What is left `years` from now, per 100 of today's face and with times counted from then.

        The running coupon keeps its table of rates, and a running index is set anew for the rest of its period.
        """
        first = max(self.period(years), 0)
        if first >= len(self.fractions):
            raise ValueError(f"the claim ends within {years:g} years")
        periods = {key: getattr(self, key) for key in ("fractions", "rates", "floating", "known_index", "index_scale")}
        dates = {key: getattr(self, key) for key in ("times", "accrual_times")}
        fields = {key: values[first:] for key, values in periods.items() if values is not None}
        fields |= {key: values[first:] - years for key, values in dates.items() if values is not None}
        if (index := self.index) is not None:
            fixed_at, accruals = np.maximum(index.fixed_at[first:] - years, 0.0), index.accruals[first:]
            fields["index"] = replace(index, fixed_at=fixed_at, accruals=accruals)
            if first:
                fields["index"] = replace(fields["index"], known=0.0, fixing=0.0)
        if self.payments is not None:
            times, amounts, principal = (values[self.payments.times > years + SAME_TIME] for values in self.payments)
            fields["payments"] = Payments(times - years, amounts, principal) if len(times) else None
        rights = []
        for right in self.exercises:
            if right.end > years - SAME_TIME:
                terms = right.make_whole and MakeWhole(
                    right.make_whole.margin, right.make_whole.until - years, right.make_whole.clock[first:]
                )
                start, end = max(right.start - years, 0.0), max(right.end - years, 0.0)
                rights.append(replace(right, start=start, end=end, make_whole=terms))
        elapsed = max(0.0, (years - self.times[first]) / (self.times[first + 1] - self.times[first]))
        return replace(
            self,
            exercises=tuple(rights),
            face=float(self.principal(years)),
            past_adjustment=0.0 if first else self.past_adjustment,
            settlement=0.0,
            accrued_fraction=float(elapsed * self.fractions[first]),
            **fields,
        )
