"""The periods of a bond with dates, as a buyer on the market's date sees them."""

import datetime
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats, Ints, frozen
from lattice.errors import InputError, note
from products.claims import calendars
from products.claims.calendars import (
    DayCount,
    accrual_dates,
    business_day,
    business_days_on,
    date_of,
    nominal_and_paid,
    serial,
)
from products.claims.date_rules import DateRules, anchor_date, on_month_ends
from products.claims.schedule import DAYS_A_YEAR, Schedule, bond_basis, day_at, years
from products.contracts.checks import MAX_YEARS, When


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedSchedule(Schedule):
    """A schedule on a calendar. `accrual` holds the n + 1 dates between which interest runs, as serial numbers."""

    today: datetime.date
    accrual: Ints
    day_count: DayCount

    def time(self, when: When) -> float:
        return years(self.today, when)

    def business_time(self, when: When) -> float:
        rules, day = self.day_count.rules, serial(day_at(self.today, self.time(when)))
        return years(self.today, date_of(business_day(rules, day)))

    def accrued_share(self, time: float) -> float | None:
        i = int(self.times.searchsorted(time, side="right")) - 1
        if not 0 <= i < len(self.fractions) or not self.fractions[i] or time == self.times[i]:
            return 0.0
        return self._accrued(i, time) / float(self.fractions[i])

    def _accrued(self, period: int, time: float) -> float:
        start, end = self.accrual[period : period + 2].tolist()
        return self.day_count.accrued(start, end, serial(day_at(self.today, time)))

    def periods_since(self, time: float, frequency: int) -> Ints:
        # A few days are allowed for, since months differ in length.
        return np.floor(((self.nominal - time) * DAYS_A_YEAR + 6) / 365.25 * frequency).astype(np.intp)

    def bond_basis(self) -> tuple[Floats, datetime.date]:
        return np.array([bond_basis(self.today, time) for time in self.nominal.tolist()]), self.today

    @property
    def yield_times(self) -> Floats:
        days = [serial(day_at(self.today, time)) for time in (self.settlement, *self.times[1:].tolist())]
        # Each step is measured from its period's own start, since 30/360 counts do not add up across a 31st.
        starts = self.accrual[:-1]
        return np.cumsum(self.day_count.fractions(starts, days[1:]) - self.day_count.fractions(starts, days[:-1]))

    def street_times(self, ends: Floats | None = None) -> Floats:
        starts = np.append(0.0, self.day_count.periods(self.accrual).cumsum()) - self._accrued(0, self.settlement)
        if ends is None:
            return starts[1:]
        places = np.clip(self.times.searchsorted(ends - 1e-9) - 1, 0, len(starts) - 2)
        found = starts[places + 1]
        for at in np.flatnonzero(ends < self.times[places + 1] - 1e-9).tolist():
            found[at] = starts[places[at]] + self._accrued(places[at], ends[at])
        return found


def dated_periods(rules: DateRules, today: datetime.date | None) -> DatedSchedule:
    """The schedule of a bond with dates, as seen from `today`."""
    if (life := years(today, rules.maturity)) > MAX_YEARS + 0.1:
        raise InputError(f"maturity = {rules.maturity} is {life:.0f} years away; the limit is {MAX_YEARS}")
    assert today is not None
    if life < -0.1:
        raise _matured(rules, today, today)
    try:
        schedule, notes = _laid(rules, today)
    except RuntimeError as error:
        raise InputError(f"the dates give no schedule ({error}); check issue, first_coupon and maturity") from None
    for message in notes:
        note(message)
    return schedule


@functools.lru_cache(maxsize=8192)  # the bonds of a book share their maturities
def _laid(rules: DateRules, today: datetime.date) -> tuple[DatedSchedule, list[str]]:
    """The schedule, and the notes to give whenever it is used."""
    now, settlement, notes = serial(today), serial(settlement_day(rules, today)), []
    if rules.issue is not None and settlement < serial(rules.issue):
        notes.append(f"settlement moved from {date_of(settlement)} to the issue date, {rules.issue}")
        settlement = serial(rules.issue)
    accrual, day_count = accrual_dates(rules, today)
    nominal, paid = nominal_and_paid(rules, today, accrual)
    if paid.item(-1) <= settlement:
        raise _matured(rules, today, date_of(settlement))
    first = max(0, int(paid.searchsorted(settlement, "right")) - 1)
    accrual, nominal, paid = accrual[first:], nominal[first:], paid[first:]
    if not day_count.regular and not np.diff(paid).all():
        raise InputError("two coupons fall due on one business day; join the stub to its neighbour with first_coupon")

    fractions, start, end = day_count.periods(accrual), accrual.item(0), accrual.item(1)
    accrued = elapsed = day_count.accrued(start, end, now)
    if settlement != now:
        accrued = day_count.accrued(start, end, settlement)
    if rules.ex_coupon_days and _is_ex_coupon(rules, settlement, paid.item(1)):
        accrued = -day_count.fractions([min(settlement, end)], [end]).item()
        elapsed, fractions = 0.0, frozen(np.append(0.0, fractions[1:]))
    notes += _notes_on(rules, nominal, paid)
    times, marks = (paid - now) / DAYS_A_YEAR, (nominal - now) / DAYS_A_YEAR
    times.flags.writeable = marks.flags.writeable = False
    trade = (settlement - now) / DAYS_A_YEAR, accrued, elapsed, None if rules.adjust_accrual else marks
    return DatedSchedule(times, marks, fractions, *trade, today=today, accrual=accrual, day_count=day_count), notes


def forget() -> None:
    """Drop the dates that are kept, so that a benchmark times the making of them."""
    calendars.forget()
    _laid.cache_clear()
    _iso.cache_clear()


def settlement_day(rules: DateRules, today: datetime.date) -> datetime.date:
    day = rules.settlement or today
    if isinstance(day, int):
        day = date_of(business_days_on(rules.calendar, serial(today), day))
    assert isinstance(day, datetime.date)
    if day < today:
        raise InputError(f"settlement = {day} is before the market's date, {today}; give that day or a later one")
    return day


def _is_ex_coupon(rules: DateRules, settlement: int, payment: int) -> bool:
    return settlement >= business_days_on(rules.ex_coupon_calendar or rules.calendar, payment, -rules.ex_coupon_days)


def moved_payments(moved: int, payments: int, due: int, made: int) -> str:
    return f"{moved} of {payments} payment dates moved to a business day, the first from {_iso(due)} to {_iso(made)}"


@functools.lru_cache(maxsize=8192)
def _iso(day: int) -> str:
    return date_of(day).isoformat()


def _notes_on(rules: DateRules, nominal: Ints, paid: Ints) -> Iterator[str]:
    (moved,) = (nominal != paid).nonzero()
    if len(moved) and moved.item(0) == 0:  # the first date only starts a period
        moved = moved[1:]
    if len(moved):
        first = moved.item(0)
        yield moved_payments(len(moved), len(paid) - 1, nominal.item(first), paid.item(first))
    may_be = rules.month_end is None and (rules.maturity.day > 27 or rules.first_coupon or rules.penultimate_coupon)
    if may_be and on_month_ends(rules) and (anchor := anchor_date(rules)).day < 31:
        yield f"coupons are taken to fall on month ends, as on {anchor}; set month_end = false if they do not"


def _matured(rules: DateRules, today: datetime.date, settlement: datetime.date) -> InputError:
    when = f"the market's date, {today}" if settlement == today else f"settlement on {settlement}"
    return InputError(f"maturity = {rules.maturity}: the bond has matured by {when}; price it on an earlier market")
