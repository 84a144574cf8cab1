"""The value of a bond's calls and puts, by backward induction on the spectral lattice.

The bond without its options and the options themselves are rolled back side by side, so that the lattice's error in
the first never reaches the price, and an option that is never exercised is worth exactly nothing. Both are rolled
back only as far as the first right, where a forward pass has left the state prices.

Exercise on the grid's times falls short of a continuous window in proportion to the step. So within a window a second
copy of the options is exercised at every other level, and the two are extrapolated.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.errors import progress
from lattice.hjm.model import CalibratedModel
from lattice.hjm.smoothing import positive_part
from lattice.hjm.spectral import SpectralLattice
from products.claims.claim import FACE, SAME_TIME, Claim, Exercise
from products.engines.recombining.amounts import NodeAmounts
from products.engines.recombining.layout import Layout
from products.engines.recombining.node_bond import Coupons, NodeBond
from products.engines.recombining.recovery import face_recoveries
from products.engines.recombining.running_coupon import MOST_MARGINS, RunningCoupon
from products.engines.recombining.times import is_sharp, is_window

_NOTHING: Floats = np.empty(0)
_ZERO: Floats = np.zeros(())
_MOMENT = 100 * SAME_TIME

# Called at each exercise with the level, the right, the lattice, and (N, Y, Z) what the right gains. Between coupon
# dates, that is for a running coupon set by the node's own rating and rate.
Observer = Callable[[int, Exercise, SpectralLattice, Floats], None]


class Moment(NamedTuple):
    """A level's time or the moment before it, the period then, and whether some of its coupon has accrued."""

    level: int
    time: float
    period: int
    accruing: bool


class Induction:
    """One backward pass.

    Attributes
    ----------
    option : (G, L, N, Y, Z) on `lattice`, with G = 2 copies in a window, and for L amounts of the running coupon.
    late : what make-whole calls just before the running period's end add at its start, on the lattice beside it.
    """

    def __init__(self, claim: Claim, model: CalibratedModel, layout: Layout, observer: Observer | None = None) -> None:
        self.claim, self.layout, self.observer = claim, layout, observer
        self.rollback, self.times = layout.rollback, layout.schedule.times
        recoveries = face_recoveries(claim, model.market)
        if recoveries is not None:
            recoveries = recoveries[self.rollback.pairs.state, None, None]
        self.coupons = Coupons(claim, model.market, self.rollback)
        self.bond = NodeBond(self.coupons, recoveries)
        self.amounts = NodeAmounts(claim, self.rollback, recoveries)
        self.option, self.lattice = _NOTHING, self.rollback.thin
        self.running = RunningCoupon(self.bond, layout)
        self.late: tuple[Floats, SpectralLattice] | None = None
        self._periods = (claim.times.searchsorted(self.rollback.times + SAME_TIME, side="right") - 1).tolist()
        self._doubled = set(filter(layout.extrapolates, claim.exercises))
        self._exact = set(filter(self._is_exact, claim.exercises))
        self._payments = self._payments_by_level()

    def option_values(self, *, loss: Floats | None = None) -> Floats:
        """What the options after today add to the bond: one value, or in a window the two to extrapolate.

        With the (S,) `loss` given default, options are lost at a default before their first date.
        """
        rights = self.layout.rights
        if not rights:
            return np.zeros(1)
        first = min(rights)
        sharp, window = (
            min((level for level, some in rights.items() if any(map(test, some))), default=len(self.times))
            for test in (is_sharp, self._doubled.__contains__)
        )
        window *= self._doubled.isdisjoint(self.claim.exercisable(0.0))  # the engine extrapolates after today's rights
        last = self.rollback.steps.reach if loss is None else 0
        lost = None if loss is None else loss[self.rollback.pairs.state, None, None]
        for level, period, setting in self._levels():
            if first <= level < len(self.times) - 1:
                self._owe(level + 1, period)
                for right in rights.get(level + 1, ()):
                    if right.make_whole and right in rights.get(level, ()) and period != self._periods[level + 1]:
                        self._call_late(
                            Moment(level + 1, self.times[level + 1] - _MOMENT, self._periods[level], True), right
                        )
                self._bond_back(level, period)
            if self.running.index is None:  # the rate that sets it will be read node by node
                self._use(self.layout.lattice(sharp=level >= sharp, kinked=level >= first))
            if level < window and len(self.option) == 2:
                self._extrapolate()
            if len(self.option):
                self._step(level, period, lost if level < first else None)
            if period is not None and setting:
                self._set_coupon(level, period)
                if level >= first:
                    self.bond.set_coupon(period, level)
            for right in rights.get(level, ()):
                if self.layout.schedule.middle[level] and is_window(right) and right not in self._doubled:
                    continue  # far from the money, coupon dates are enough
                self._exercise(
                    Moment(level, self.times[level], self._periods[level], period is not None and not setting), right
                )
            if level == last:
                break
        self._use(self.rollback.thin)
        values = self.rollback.worth(last, self.option[:, 0])
        return values if window == 0 else 2 * values[:1] - values[-1:]

    def straight_value(self) -> float:
        """The bond without its options, rolled back to today."""
        for level, period, setting in self._levels():
            if level < len(self.times) - 1:
                self._owe(level + 1, period)
                self.bond.back(level, period)
            if period is not None and setting:
                self.bond.set_coupon(period, level)
        thin = self.rollback.thin
        return float(self.bond.values[0, self.rollback.today] @ thin.z.weights @ thin.y.weights)

    def _levels(self) -> Iterator[tuple[int, int | None, bool]]:
        """From the last to today: the level, the period that runs after it, and whether its coupon is set there."""
        dates, last = self.claim.times.tolist(), len(self.times) - 1
        for level in range(last, -1, -1):
            if level % 4 == 0:
                progress("rolling back the lattice", last - level, last)
            period = self._periods[level]
            if 0 <= period < len(dates) - 1:
                yield level, period, level == 0 or self.times[level] <= dates[period] + SAME_TIME
            else:
                yield level, None, False

    def _owe(self, level: int, period: int | None) -> None:
        """Give the bond what is paid at a level; `period` runs up to it."""
        if level in self._payments:
            self.bond.values[0] += self._payments[level]
        if period is not None and period != self._periods[level]:
            self.bond.owe(period)

    def _payments_by_level(self) -> dict[int, float]:
        if self.claim.payments is None:
            return {}
        levels = self.rollback.times.searchsorted(self.claim.payments.times - SAME_TIME)
        amounts = np.bincount(levels, self.claim.payments.amounts)
        return {level: float(amounts[level]) for level in levels.tolist()}

    def _bond_back(self, level: int, period: int | None) -> None:
        self.bond.back(level, period)

    def _extrapolate(self) -> None:
        self.option = 2 * self.option[:1] - self.option[1:]

    def _use(self, lattice: SpectralLattice) -> None:
        if lattice is not self.lattice and len(self.option):
            self.option = self.option @ self.lattice.z.resampling(lattice.z).T
        self.lattice = lattice

    def _step(self, level: int, period: int | None, loss: Floats | None) -> None:
        if period is None or not (self.claim.immediate and self.running.margin):
            self.option = self.rollback.back(level, self.option, self.lattice, loss=loss)
            return
        start, end = self.times[level : level + 2]
        middle = start + float(self.rollback.grid.first[level])
        self.running.accrue(self.option, period, middle, end)
        self.option = self.rollback.back(level, self.option, self.lattice, loss=loss)
        self.running.accrue(self.option, period, start, middle)

    def _set_coupon(self, level: int, period: int) -> None:
        self.option = self.running.folded(self.option, level, period, self.lattice)
        if self.late is not None:
            (values, lattice), self.late = self.late, None
            self.option += values if lattice is self.lattice else values @ lattice.z.resampling(self.lattice.z).T

    def _widened(self, thin: Floats) -> Floats:
        """Values on the thin lattice, on that of the options."""
        return thin.reshape(-1, thin.shape[-1]).dot(self.layout.widening(self.lattice)).reshape(*thin.shape[:-1], -1)

    def _surplus(self, moment: Moment, right: Exercise, departures: Floats) -> Floats:
        """(L, N, Y, Z) or less: what ending the bond is worth over keeping it without options."""
        coupons, indexed, (level, time, period, accruing) = self.coupons, self.bond.waiting, moment
        if not accruing and indexed is None:
            coupon = None
            if (right.notice or right.make_whole) and 0 <= period < len(coupons.sizes) and coupons.sizes[period]:
                index = coupons.index(period, self.lattice.rate_factor(level))  # it has just been set
                coupon = coupons.margins[period] + coupons.sizes[period] * index
            return self.amounts.of(right, level, time, self.lattice, coupon) - self._widened(self.bond.values[:1])
        bond = self._widened(self.bond.values)
        held, coupon = bond[:1], coupons.margins[period]
        if accruing and coupons.remembered[period]:
            coupon = coupon + departures if self.running.index is None else coupon
            held = held + self.bond.owed(period, level) * coupon * bond[1]
        if indexed is not None:
            index = coupons.index(indexed, self.lattice.rate_factor(level))
            if self.running.index is not None:
                index = index + departures / coupons.sizes[self.running.index]
            held, coupon = held + index * bond[-1], coupon + coupons.sizes[period] * index
        return self.amounts.of(right, level, time, self.lattice, coupon) - held

    def _is_exact(self, right: Exercise) -> bool:
        """Whether a right looks at the running coupon as it was set, and not as the node itself would set it.

        An event is too rare for the difference to count. So is a make-whole window far from the money, but for the
        moment that `_call_late` values.
        """
        if self.coupons.resets or right.make_whole is None:
            return self.coupons.resets or is_sharp(right)
        amounts = min(len(np.unique(self.coupons.margins[-1])), MOST_MARGINS)
        lattice = self.layout.lattice(sharp=False, kinked=True)
        return not is_window(right) or (self.layout.nodes.near_money and self.layout.affords(amounts, lattice))

    def _widen(self, moment: Moment, right: Exercise) -> None:
        """Give the options the amounts and the copies that a right needs."""
        if not len(self.option):
            self.option = np.zeros((1, 1, len(self.rollback.pairs), *self.lattice.shape))
        if right in self._exact and (moment.accruing or self.bond.waiting is not None):
            self.option = self.running.widened(self.option, moment.period, self.lattice, accruing=moment.accruing)
        if right in self._doubled and len(self.option) == 1:
            self.option = self.option.repeat(2, axis=0)

    def _exercise(self, moment: Moment, right: Exercise, below: Floats | None = None) -> None:
        """Use a right where it pays; with `below` (N, 1, 1), only for a running margin that is lower."""
        running, (level, _, period, _), exact = self.running, moment, right in self._exact
        self._widen(moment, right)
        option = self.option[:1] if right in self._doubled and self.layout.schedule.middle[level] else self.option
        carried, waiting, own, departures = running.carried, option, _ZERO, _ZERO
        if carried:
            own = running.own(level, period, self.lattice)
            waiting = carried.at_amounts(option, own) if exact else carried.at(option, own)
            departures = carried.departures(own) if exact else _ZERO
        payoffs = self._payoffs(moment, right, waiting, departures)
        payoffs *= self._weight(level, right)
        if below is not None:
            payoffs *= self.coupons.margins[period] + departures < below - 1e-9
        if carried:
            carried.add(option, payoffs, own)
        else:
            option += payoffs

    def _payoffs(self, moment: Moment, right: Exercise, waiting: Floats, departures: Floats) -> Floats:
        """What the owner of a right gains by using it where that is better than `waiting` with the options."""
        widths, terms = self.layout.widths(moment.level, self.lattice), right.make_whole
        if self.observer is not None and moment.time == self.times[moment.level]:
            self._show(moment, right, self.observer)
        if terms and self.layout.nodes.near_money and moment.time + right.notice < terms.until - 2 * _MOMENT:
            # The floor is a second kink, close to the first. In this form each is smoothed by itself.
            parts = replace(right, make_whole=None), replace(right, price=0.0)
            floored, bare = (self._surplus(moment, part, departures) for part in parts)
            over = positive_part(waiting - bare, *widths) + bare - floored
            return positive_part(over, *widths) - positive_part(bare - floored, *widths)
        surplus = self._surplus(moment, right, departures)
        return positive_part(surplus - waiting if right.kind == "put" else waiting - surplus, *widths)

    def _show(self, moment: Moment, right: Exercise, observer: Observer) -> None:
        option, carried = self.option, self.running.carried
        if carried:
            option = carried.at(option, self.running.own(moment.level, moment.period, self.lattice))
        gains = (self._surplus(moment, right, _ZERO) - option)[0, 0] * self._weight(moment.level, right)
        observer(moment.level, right, self.lattice, gains)

    def _call_late(self, moment: Moment, right: Exercise) -> None:
        """A make-whole is priced at the coupon in force, so it can escape a step that a downgrade has made due.

        The issuer does best to wait for the last moment before the coupon date. Without a table of margins, what that
        gains is rolled back to the period's start by itself, where each pair reads the gains of the margin it sets.
        """
        claim, rollback, pairs, (level, time, period, _) = self.claim, self.rollback, self.rollback.pairs, moment
        margins = FACE * claim.fractions[period] * claim.rates[period, pairs.memory, pairs.state]
        amounts, kinds = np.unique(margins, return_inverse=True)
        if any(self.coupons.sizes[period : period + 2]):  # the index in force changes too, and in either direction
            self._exercise(moment, right)
            return
        if claim.immediate or claim.backdated or len(amounts) == 1:
            return
        if right in self._exact or not self.coupons.remembered[period]:
            self._exercise(moment, right, below=margins[:, None, None])
            return
        coupons = amounts[:-1, None, None, None]
        kept = self._widened(self.bond.values[0]) + self.option[0, 0]
        gains = kept + coupons - self.amounts.of(right, level, time, self.lattice, coupons)
        stepped, payoffs = amounts[:-1, None] < margins, np.zeros(gains.shape)
        payoffs[stepped] = positive_part(gains[stepped], *self.layout.widths(level, self.lattice))
        payoffs *= self._weight(level, right)
        start = self._periods.index(period)
        moves, late = rollback.steps.migration_over(start, level), np.zeros(kept.shape)
        for kind, payoff in enumerate(payoffs):
            late[kinds == kind] = np.tensordot(moves[kinds == kind], payoff, 1)
        for earlier in reversed(range(start, level)):
            late = rollback.back(earlier, late, self.lattice, migrating=False)
        self.late = late, self.lattice

    def _weight(self, level: int, right: Exercise) -> Floats | float:
        """The part of the gain that the holder gets at a level: negative for a call."""
        weight = right.share if right.kind == "put" else -right.share
        if right.intensity is not None:
            levels, grid = self.layout.schedule.levels(right), self.rollback.grid
            years = grid.first[level] if level + 1 in levels else 0.0
            years += grid.second[level - 1] if level - 1 in levels else 0.0
            weight *= -math.expm1(-right.intensity * years)
        if right.allowed is None:
            return weight
        return np.where(right.allowed[self.rollback.pairs.memory, self.rollback.pairs.state, None, None], weight, 0.0)
