"""The value of a bond's calls and puts, by backward induction on the recombining lattice.

The bond without its options and the options themselves are rolled back side by side, so that the lattice's error in
the first never reaches the price, and an option that is never exercised is worth exactly nothing.

A running coupon was set at its period's start, which a recombining node does not remember. So each of the two values
is held as `fixed + coupon * per_unit` until the period's start supplies the coupon. An exercise inside a period is
decided as if the node's own rating and rate had set the coupon, and then pays the true one: a feasible policy, whose
loss is of second order in the difference.
"""

from collections.abc import Callable

import numpy as np

from lattice.arrays import Bools, Floats
from lattice.errors import InputError
from lattice.hjm.recombining import RecombiningLattice
from lattice.hjm.smoothing import positive_part
from lattice.hjm.spread_process import migration_steps
from lattice.ratings.chain import MemoryStates
from products.claim import FACE, SAME_TIME, Claim, Exercise

# Called at each exercise with the level, the right, and (Y, Z, N) where it is used.
Observer = Callable[[int, Exercise, Bools], None]


class Induction:
    """One backward pass. `values` is (Y, Z, 2, P, N): bond and options; fixed and, if P = 2, per unit; pairs."""

    def __init__(
        self, claim: Claim, lattice: RecombiningLattice, pairs: MemoryStates, observer: Observer | None = None
    ) -> None:
        self.claim, self.lattice, self.pairs, self.observer = claim, lattice, pairs, observer
        self.coupons = FACE * claim.fractions[:, None] * claim.rates[:, pairs.memory, pairs.state]
        self.index_weights = claim.index_weights()
        self.known = not (claim.follows_rating or self.index_weights.any())
        self.today = int(pairs.enter(claim.memory, lattice.start))
        lattice.check_size(4 * len(pairs))
        self.plain = np.array_equal(pairs.state, np.arange(len(lattice.process.chain))) and not pairs.memory.any()
        self.migration = (
            lattice.migration
            if self.plain
            else migration_steps(pairs.lift(lattice.process.chain.survival_conditioned), lattice.factors.steps)
        )
        self.values = np.zeros((*lattice.shape(-1), 2, 1 if self.known else 2, len(pairs)))
        self.risk_free = np.ones(0)  # the zero to the period's end, for a floating coupon

    def option_value(self, *, loss: float = 1.0) -> float:
        """What the options after today add to the bond.

        With `loss` < 1, options are lost at a default before their first date, where the bond loses that share.
        """
        claim, times = self.claim, self.lattice.times
        periods = (np.searchsorted(claim.times, times + SAME_TIME, side="right") - 1).tolist()
        rights = self._rights_by_level()
        first, last = min(rights), len(times) - 1
        self.values[:, :, 0, 0] = claim.redemption
        for level in range(last, -1, -1):
            time, period = float(times[level]), periods[level]
            running = 0 <= period < len(self.coupons)
            if level < last:
                if running and period != periods[level + 1]:
                    self._owe_coupon(period)
                self._step(level, period if running else None, loss if level < first else 1.0)
            starting = running and time <= claim.times[period] + SAME_TIME
            if starting:
                self._set_coupon(period)
            for right in rights.get(level, ()) if level else ():
                self._exercise(level, right, period if running and not starting else None)
        if periods[0] == 0 and claim.times[0] < -SAME_TIME:
            self._set_coupon(0)
        return float(self.values[0, 0, 1, 0, self.today])

    def _rights_by_level(self) -> dict[int, list[Exercise]]:
        rights: dict[int, list[Exercise]] = {}
        times = self.lattice.times
        for right in sorted(self.claim.exercises, key=lambda right: right.kind):
            for level in range(times.searchsorted(right.start - SAME_TIME), times.searchsorted(right.end + SAME_TIME)):
                rights.setdefault(level, []).append(right)
        return rights

    def _past(self, period: int) -> float:
        return self.claim.past_adjustment if period == 0 else 0.0

    def _owe_coupon(self, period: int) -> None:
        """Just before a coupon date."""
        self.values[:, :, 0, 0] += self._past(period) + (self.coupons[period] if self.known else 0.0)
        if not self.known:
            self.values[:, :, 0, 1] = 1.0
            self.risk_free = np.ones((*self.values.shape[:2], 1, 1))

    def _step(self, level: int, period: int | None, loss: float) -> None:
        lattice, accruing = self.lattice, None
        if period is not None and self.claim.immediate and not self.known:
            length = self.claim.times[period + 1] - self.claim.times[period]
            accruing = self.coupons[period] * (lattice.factors.steps[level] / length / 2)
            self.values[:, :, :, 0] += accruing * self.values[:, :, :, 1]
        before, after = (self._half_discount(level, end, loss) for end in (level, level + 1))
        stacked = self.values.reshape(*self.values.shape[:2], -1, len(self.pairs))
        # Most of the time the options' per-unit part is empty, and so are the options after their last date.
        used = stacked.shape[2]
        while used > 1 and not stacked[:, :, used - 1].any():
            used -= 1
        rolled = np.zeros((*before.shape[:2], *stacked.shape[2:]))
        rolled[:, :, :used] = lattice.roll_back(level, stacked[:, :, :used], before, after, self.migration[level])
        self.values = rolled.reshape(*rolled.shape[:2], *self.values.shape[2:])
        if accruing is not None:
            self.values[:, :, :, 0] += accruing * self.values[:, :, :, 1]
        if period is not None and self.index_weights[period]:
            self.risk_free = lattice.discount_back(level, self.risk_free, risky=False)

    def _half_discount(self, step: int, level: int, loss: float) -> Floats:
        discount = self.lattice.half_discount(step, level)
        if loss < 1:  # the default rate is the spread over the loss
            risk_free = self.lattice.half_discount(step, level, risky=False)
            discount = risk_free * (discount / risk_free) ** (1 / loss)
        return discount if self.plain else discount[:, :, self.pairs.state]

    def _elapsed(self, period: int, time: float) -> float:
        start, end = self.claim.times[period : period + 2]
        return float((time - start) / (end - start))

    def _index(self, period: int, time: float) -> Floats | float:
        """(Y, Z, 1) the floating part of a coupon, at the rate that the rest of its period has at each node."""
        if not self.index_weights[period]:
            return 0.0
        return self.index_weights[period] * (self.risk_free[:, :, 0] ** (-1 / (1 - self._elapsed(period, time))) - 1)

    def _set_coupon(self, period: int) -> None:
        """At a period's start, or today for one that is running: fold the coupon into the values."""
        if self.known:
            return
        time = max(float(self.claim.times[period]), 0.0)
        share = self._elapsed(period, time) if self.claim.immediate else 1.0
        amount = share * self.coupons[period] + self._index(period, time)
        self.values[:, :, :, 0] += np.expand_dims(amount, -2) * self.values[:, :, :, 1]
        self.values[:, :, :, 1] = 0.0

    def _exercise(self, level: int, right: Exercise, period: int | None) -> None:
        """Use a right where it pays; `period` is the one that is running, if a coupon is accruing."""
        sign, time = (1.0 if right.kind == "put" else -1.0), float(self.lattice.times[level])
        fixed = self.values[:, :, 0, 0] + self.values[:, :, 1, 0]
        if period is None:
            self.values[:, :, 1, 0] += self._gain(level, right, sign * (right.price - fixed))[0] * sign
            return
        share, strike = self.claim.accrued_share(right, time), right.price + self._past(period)
        coupon = self.coupons[period, self.today] if self.claim.times[period] <= 0 else self.coupons[period]
        if self.known:
            self.values[:, :, 1, 0] += self._gain(level, right, sign * (strike + share * coupon - fixed))[0] * sign
            return
        if self.claim.immediate:  # a unit is an amount already earned, and so is paid in full
            if self.index_weights[period]:
                raise InputError(
                    "a floating coupon whose margin changes at once can be called or put only on coupon dates; "
                    "remove coupon.immediate, or the dates between coupons"
                )
            coupon, share = self.coupons[period] * self._elapsed(period, time), 1.0
        else:
            coupon = coupon + self._index(period, time)
        by_unit = share - self.values[:, :, 0, 1] - self.values[:, :, 1, 1]
        gain, used = self._gain(level, right, sign * (strike - fixed + coupon * by_unit))
        self.values[:, :, 1, 0] += sign * gain - coupon * used * by_unit
        self.values[:, :, 1, 1] += used * by_unit

    def _gain(self, level: int, right: Exercise, gain: Floats) -> tuple[Floats, Floats]:
        value, used = positive_part(gain)
        allowed = True if right.allowed is None else right.allowed[self.pairs.memory, self.pairs.state]
        if self.observer is not None:
            self.observer(level, right, (gain > 0) & allowed)
        return (value, used) if right.allowed is None else (value * allowed, used * allowed)
