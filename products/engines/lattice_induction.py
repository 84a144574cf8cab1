"""The value of a bond's calls and puts, by backward induction on the recombining lattice.

The bond without its options and the options themselves are rolled back side by side, so that the lattice's error in
the first never reaches the price, and an option that is never exercised is worth exactly nothing.

A running coupon was set at its period's start, which a recombining node does not remember. So each of the two values
is held as `fixed + coupon * per_unit` until the period's start supplies the coupon. An exercise inside a period is
decided as if the node's own rating and rate had set the coupon, and then pays the true one: a feasible policy, whose
loss is of second order in the difference.
"""

from bisect import bisect
from collections.abc import Callable
from functools import cached_property

import numpy as np

from lattice.arrays import Bools, Floats
from lattice.errors import InputError
from lattice.hjm.recombining import RecombiningLattice
from lattice.hjm.smoothing import positive_part
from lattice.hjm.stepping import Step, Stepper
from lattice.ratings.chain import MemoryStates
from products.claim import FACE, SAME_TIME, Claim, Exercise

_NOTHING = np.empty(0)

# Called at each exercise with the level, the right, and (Y, Z, N) where it is used.
Observer = Callable[[int, Exercise, Bools], None]


class Induction:
    """One backward pass.

    `bond` and `option` are (P, Y, Z, N): the fixed part, and while a coupon is owed to it, the part per unit. The
    options are left out after their last date, and the bond, which needs few nodes in Z, before their first.
    """

    def __init__(
        self, claim: Claim, lattice: RecombiningLattice, pairs: MemoryStates, observer: Observer | None = None
    ) -> None:
        self.claim, self.lattice, self.pairs, self.observer = claim, lattice, pairs, observer
        self.coupons = FACE * claim.fractions[:, None] * claim.rates[:, pairs.memory, pairs.state]
        self.index_weights = claim.index_weights().tolist()
        self.known = not (claim.follows_rating or any(self.index_weights))
        self.today = int(pairs.enter(claim.memory, lattice.start))
        self.smooth, self.full = lattice.steppers(pairs)
        nodes = len(lattice.factors.y[-1]), len(self.smooth.factors.z[-1])
        self.bond = np.full((1, *nodes, len(pairs)), claim.redemption)
        self.option = _NOTHING
        self.risk_free = _NOTHING  # the zero to the period's end, for a floating coupon

    def option_value(self, *, loss: float = 1.0) -> float:
        """What the options after today add to the bond.

        With `loss` < 1, options are lost at a default before their first date, where the bond loses that share.
        """
        times, dates = self.lattice.times.tolist(), self.claim.times.tolist()
        periods = (self.claim.times.searchsorted(self.lattice.times + SAME_TIME, side="right") - 1).tolist()
        rights = self._rights_by_level(times)
        if not rights:
            return 0.0
        first, last = min(rights), len(times) - 1
        for level in range(last, -1, -1):
            period = periods[level] if 0 <= periods[level] < len(self.coupons) else None
            if level < first:
                self.bond = _NOTHING
            if level < last:
                if period is not None and period != periods[level + 1] and len(self.bond):
                    self._owe_coupon(period)
                self._step(level, period, loss if level < first else 1.0)
            if period is not None and (level == 0 or times[level] <= dates[period] + SAME_TIME):
                self._set_coupon(level, period)
                period = None
            for right in rights.get(level, ()):
                self._exercise(level, right, period)
        self.lattice.factors.report_excess_variance()
        return float(self.option[0, 0, 0, self.today])

    def _rights_by_level(self, times: list[float]) -> dict[int, list[Exercise]]:
        rights: dict[int, list[Exercise]] = {}
        for right in sorted(self.claim.exercises, key=lambda right: right.kind):
            for level in range(bisect(times, right.start - SAME_TIME, 1), bisect(times, right.end + SAME_TIME)):
                rights.setdefault(level, []).append(right)
        return rights

    def _past(self, period: int) -> float:
        return self.claim.past_adjustment if period == 0 else 0.0

    def _owe_coupon(self, period: int) -> None:
        """Just before a coupon date."""
        if self.known:
            self.bond += self._past(period) + self.coupons[period, 0]
        else:
            self.bond = np.concatenate([self.bond + self._past(period), np.ones_like(self.bond)])
            self.risk_free = np.ones((*self.bond.shape[1:3], 1)) if self.index_weights[period] else _NOTHING

    @cached_property
    def _safe(self) -> Stepper:
        return self.lattice.risk_free_on(self.smooth.factors)

    def _step(self, level: int, period: int | None, loss: float) -> None:
        accruing = None
        if period is not None and self.claim.immediate:
            length = self.claim.times[period + 1] - self.claim.times[period]
            accruing = self.coupons[period] * (self.lattice.factors.steps[level] / length / 2)
            self._pay(level + 1, accruing)
        if len(self.bond):
            self.bond = self.smooth.step(level).back(self.bond)
        if len(self.option):
            self.option = self._option_step(level, loss).back(self.option)
        if len(self.risk_free):
            self.risk_free = self._safe.step(level).back(self.risk_free)
        if accruing is not None:
            self._pay(level, accruing)

    def _option_step(self, level: int, loss: float) -> Step:
        step = self.full.step(level)
        if loss == 1:
            return step
        safe = self.lattice.step(level, risky=False)  # the default rate is the spread over the loss
        return step._replace(
            before=safe.before * (step.before / safe.before) ** (1 / loss),
            after=safe.after * (step.after / safe.after) ** (1 / loss),
            scale=safe.scale * (step.scale / safe.scale) ** (1 / loss),
        )

    def _pay(self, level: int, amount: Floats) -> None:
        """Add an amount of the running coupon, by pair or at the bond's nodes, to whatever has a part per unit."""
        if len(self.bond) == 2:
            self.bond[0] += amount * self.bond[1]
        if len(self.option) == 2:
            self.option[0] += self._widened(level, amount) * self.option[1]

    def _widened(self, level: int, values: Floats) -> Floats:
        return self.smooth.factors.widen(level, values) if level and values.ndim > 1 else values

    def _elapsed(self, period: int, time: float) -> float:
        start, end = self.claim.times[period : period + 2]
        return float((time - start) / (end - start))

    def _index(self, period: int, time: float) -> Floats | float:
        """(Y, Z, 1) the floating part of a coupon, at the rate that the rest of its period has at each node."""
        if not len(self.risk_free):
            return 0.0
        return self.index_weights[period] * (self.risk_free ** (-1 / (1 - self._elapsed(period, time))) - 1)

    def _set_coupon(self, level: int, period: int) -> None:
        """At a period's start, or today for one that is running: fold the coupon into the values."""
        if not self.known:
            time = max(float(self.claim.times[period]), 0.0)
            share = self._elapsed(period, time) if self.claim.immediate else 1.0
            self._pay(level, share * self.coupons[period] + self._index(period, time))
            self.bond, self.option, self.risk_free = self.bond[:1], self.option[:1], _NOTHING

    def _exercise(self, level: int, right: Exercise, period: int | None) -> None:
        """Use a right where it pays; `period` is the one that is running, if a coupon is accruing."""
        bond = self._widened(level, self.bond)
        if len(self.option) < len(bond):
            started = np.zeros_like(bond)
            if len(self.option):
                started[0] = self.option[0]
            self.option = started
        strike, whole = right.price, bond + self.option
        if period is not None:
            coupon, share = self._running_coupon(level, right, period)
            strike += self._past(period)
            if not self.known:
                by_unit, used = share - whole[1], np.empty_like(whole[0])
                change = self._change(level, right, strike - whole[0] + coupon * by_unit, used)
                used *= by_unit
                self.option[0] += change - coupon * used
                self.option[1] += used
                return
            strike += share * float(coupon.flat[0])
        self.option[0] += self._change(level, right, strike - whole[0])

    def _running_coupon(self, level: int, right: Exercise, period: int) -> tuple[Floats, float]:
        """The coupon that a decision inside a period assumes, and the share of it that an exercise pays."""
        time = float(self.lattice.times[level])
        if self.claim.immediate and not self.known:  # a unit is an amount already earned, and so is paid in full
            if self.index_weights[period]:
                raise InputError(
                    "a floating coupon whose margin changes at once can be called or put only on coupon dates; "
                    "remove coupon.immediate, or the dates between coupons"
                )
            return self.coupons[period] * self._elapsed(period, time), 1.0
        setting = [self.today] if self.claim.times[period] <= 0 else slice(None)
        coupon = self.coupons[period, setting] + self._index(period, time)
        return self._widened(level, coupon), self.claim.accrued_share(right, time)

    def _change(self, level: int, right: Exercise, surplus: Floats, used: Floats | None = None) -> Floats:
        """What a right adds where ending the bond pays `surplus` more than keeping it; `used` receives its slope."""
        gain = surplus if right.kind == "put" else -surplus
        value = positive_part(gain, used)
        allowed = np.ones(1, dtype=bool)
        if right.allowed is not None:
            allowed = right.allowed[self.pairs.memory, self.pairs.state]
            value *= allowed
            if used is not None:
                used *= allowed
        if self.observer is not None:
            self.observer(level, right, (gain > 0) & allowed)
        return value if right.kind == "put" else -value
