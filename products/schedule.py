"""Coupon dates, year fractions and settlement. This is the one module that uses QuantLib.

Model time is Actual/365 years from the market's date. QuantLib's global evaluation date is neither read nor set.
"""

from __future__ import annotations

import datetime
import functools
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Floats, frozen
from lattice.errors import InputError, note
from products import conventions
from products.caching import cached_with_notes
from products.terms import MAX_YEARS, When

DAYS_A_YEAR = 365
_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()  # QuantLib counts days as spreadsheets do
_WHOLE = 1e-6  # of a period


def years(today: datetime.date | None, when: When) -> float:
    """Model time of a date. A number is already in years."""
    if not isinstance(when, datetime.date):
        return float(when)
    if today is None:
        raise InputError(f"{when} is a date, but the market has none; add a line such as date = 2024-03-01 to it")
    return (when - today).days / DAYS_A_YEAR


def day_at(today: datetime.date, time: float) -> datetime.date:
    """The date of a model time."""
    return today + datetime.timedelta(round(time * DAYS_A_YEAR))


def period_ends(times: Floats, today: datetime.date | None) -> list[When]:
    """The payments of a schedule: dates, or years where there is no `today`."""
    return [time if today is None else day_at(today, time) for time in times[1:].tolist()]


def periods(maturity: float, frequency: int) -> Floats:
    """(n + 1,) times from today to a maturity in years, counted back from it, so only the first period can be short."""
    count = max(1, math.ceil(maturity * frequency - _WHOLE))
    if abs(count - maturity * frequency) <= _WHOLE:
        times = np.arange(count + 1) / frequency
    else:
        times = maturity - np.arange(count, -1, -1) / frequency
    times[0], times[-1] = 0.0, maturity
    return times


@dataclass(frozen=True, eq=False)
class Schedule:
    """The n periods whose payments fall after settlement.

    Attributes
    ----------
    times : (n + 1,) the payment before the first period, or its start, and then the payments.
    nominal : (n + 1,) the same dates before any business-day rule.
    fractions : (n,) year fractions; the first is 0 for a buyer who is ex-coupon.
    accrued_fraction : accrued at settlement; negative when ex-coupon.
    elapsed_fraction : accrued by today.
    """

    times: Floats
    nominal: Floats
    fractions: Floats
    settlement: float = 0.0
    accrued_fraction: float = 0.0
    elapsed_fraction: float = 0.0
    ex_coupon: bool = False

    def time(self, when: When) -> float:
        """Model time of a date in the term sheet."""
        return years(None, when)

    def business_time(self, when: When) -> float:
        """Model time of a payment due on that date."""
        return self.time(when)

    def accrued_share(self, time: float) -> float | None:
        """The share of the running coupon accrued at `time`; None where it grows evenly."""
        return None

    @cached_property
    def yield_times(self) -> Floats:
        """(n,) years from settlement to each payment by the bond's day count, over which a yield compounds."""
        return self.times[1:]


@cached_with_notes(1024)
def equal_periods(maturity: float, frequency: int) -> Schedule:
    """The schedule of a maturity in years."""
    times = frozen(periods(maturity, frequency))
    if abs(times[1] * frequency - 1) > 2 * _WHOLE:
        note(f"a maturity of {maturity:g} years is not a whole number of periods; the first is short and starts today")
    return Schedule(times, times, frozen(np.diff(times)))


class DateTerms(NamedTuple):
    """The fields of a `Bond` that fix its dates."""

    maturity: datetime.date
    frequency: int
    issue: datetime.date | None
    first_coupon: datetime.date | None
    penultimate_coupon: datetime.date | None
    settlement: datetime.date | int | None
    calendar: str | None
    business_day: str | None
    adjust_accrual: bool
    month_end: bool | None
    day_count: str | None
    ex_coupon_days: int
    ex_coupon_calendar: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedSchedule(Schedule):
    """A schedule on a calendar. `accrual` holds the n + 1 dates between which interest runs, as serial numbers."""

    terms: DateTerms
    today: datetime.date
    accrual: tuple[int, ...]

    def time(self, when: When) -> float:
        return years(self.today, when)

    def business_time(self, when: When) -> float:
        day = _calendar(self.terms.calendar).adjust(self._date(self.time(when)), _rule(self.terms))
        return years(self.today, day.to_date())

    def accrued_share(self, time: float) -> float | None:
        i = int(np.searchsorted(self.times, time, side="right")) - 1
        if not 0 <= i < len(self.fractions) or not self.fractions[i] or time == self.times[i]:
            return 0.0
        start, end = map(_ql().Date, self.accrual[i : i + 2])
        return _accrued(self._counter, start, end, self._date(time)) / float(self.fractions[i])

    @cached_property
    def yield_times(self) -> Floats:
        # Period by period from its own start, since 30/360 counts do not add up across a 31st.
        starts, paid = [_ql().Date(day) for day in self.accrual[:-1]], [self._date(time) for time in self.times[1:]]
        before = [self._date(self.settlement), *paid[:-1]]
        steps = [
            self._span(start, now) - self._span(start, then)
            for start, then, now in zip(starts, before, paid, strict=True)
        ]
        return frozen(np.cumsum(steps))

    def _span(self, start: Any, end: Any) -> float:
        """A year fraction that may reach outside the schedule, as a delayed redemption does."""
        ql = _ql()
        if (self.terms.day_count or conventions.ICMA) != conventions.ICMA:
            return float(self._counter.yearFraction(start, end))
        last = ql.Date(self.accrual[-1])
        fraction = self._counter.yearFraction(start, min(end, last))
        if end > last:
            beyond = last + ql.Period(12 // self.terms.frequency, ql.Months)
            fraction += (end - last) / (beyond - last) / self.terms.frequency
        return float(fraction)

    @cached_property
    def _counter(self) -> Any:
        return _day_counter(self.terms, _generated(self.terms, self.today, self.terms.adjust_accrual))

    def _date(self, time: float) -> Any:
        return _to_ql(day_at(self.today, time))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_counter"}


@cached_with_notes(4096)
def dated_periods(terms: DateTerms, today: datetime.date | None) -> DatedSchedule:
    """The schedule of a bond with dates, as seen from `today`."""
    if (life := years(today, terms.maturity)) > MAX_YEARS + 0.1:
        raise InputError(f"maturity = {terms.maturity} is {life:.0f} years away; the limit is {MAX_YEARS}")
    assert today is not None
    if life < -0.1:
        raise _matured(terms, today, today)
    try:
        return _dated_periods(terms, today)
    except RuntimeError as error:
        raise InputError(f"the dates give no schedule ({error}); check issue, first_coupon and maturity") from None


def _dated_periods(terms: DateTerms, today: datetime.date) -> DatedSchedule:
    calendar, rule, now = _calendar(terms.calendar), _rule(terms), _to_ql(today)
    settlement = _settlement(terms, today)
    schedule = _generated(terms, today, terms.adjust_accrual)
    dates = schedule.dates()
    accrual = [day.serialNumber() for day in dates]
    nominal = [day.serialNumber() for day in _generated(terms, today, False).dates()] if terms.adjust_accrual else []
    nominal = nominal if len(nominal) == len(accrual) else accrual
    first = max(0, int(np.searchsorted(accrual, settlement.serialNumber() - 14)) - 1)
    paid = accrual[: first + 1] + [calendar.adjust(day, rule).serialNumber() for day in dates[first + 1 :]]
    if first:
        paid[first] = calendar.adjust(dates[first], rule).serialNumber()
    if paid[-1] <= settlement.serialNumber():
        raise _matured(terms, today, settlement.to_date())
    while paid[first + 1] <= settlement.serialNumber():
        first += 1
    dates, accrual, nominal, paid = dates[first:], accrual[first:], nominal[first:], paid[first:]
    if any(later <= earlier for earlier, later in pairwise(paid)):
        raise InputError(
            "two coupons fall due on one business day; give first_coupon to join the stub to its neighbour"
        )

    counter = _day_counter(terms, schedule)
    fractions = _fractions(terms, schedule, counter, dates, first)
    accrued, elapsed = (_accrued(counter, dates[0], dates[1], day) for day in (settlement, now))
    ex_coupon = _is_ex_coupon(terms, settlement, paid[1])
    if ex_coupon:
        accrued, elapsed, fractions[0] = -counter.yearFraction(min(settlement, dates[1]), dates[1]), 0.0, 0.0
    _report_moved(terms, nominal[1:], paid[1:])
    times, marks = frozen((np.array([paid, nominal]) - now.serialNumber()) / DAYS_A_YEAR)
    return DatedSchedule(
        times,
        marks,
        frozen(fractions),
        (settlement - now) / DAYS_A_YEAR,
        accrued,
        elapsed,
        ex_coupon,
        terms=terms,
        today=today,
        accrual=tuple(accrual),
    )


def _generated(terms: DateTerms, today: datetime.date, adjusted: bool) -> Any:
    """QuantLib's schedule. Without an issue date it starts on a regular date well before today."""
    ql, months = _ql(), 12 // terms.frequency
    month_end = _month_end(terms)
    if terms.issue is not None:
        start = _to_ql(terms.issue)
    else:
        last = terms.penultimate_coupon or terms.maturity
        back = max(0, 12 * (last.year - today.year) + last.month - today.month) // months + 2
        start = _calendar("none").advance(_to_ql(last), -back * months, ql.Months, ql.Unadjusted, month_end)
    rule = _rule(terms) if adjusted else ql.Unadjusted
    stubs = [_to_ql(day) if day else ql.Date() for day in (terms.first_coupon, terms.penultimate_coupon)]
    tenor, calendar = ql.Period(months, ql.Months), _calendar(terms.calendar)
    direction = ql.DateGeneration.Forward if _runs_forward(terms) else ql.DateGeneration.Backward
    return ql.Schedule(start, _to_ql(terms.maturity), tenor, calendar, rule, rule, direction, month_end, *stubs)


def _runs_forward(terms: DateTerms) -> bool:
    """Whether the dates must be counted from the first coupon, because counting back would miss it."""
    first, last = terms.first_coupon, terms.penultimate_coupon or terms.maturity
    if first is None:
        return False
    months = 12 * (last.year - first.year) + last.month - first.month
    same_day = first.day == last.day or _ends_month(min(first, last, key=lambda day: day.day))
    if months * terms.frequency % 12 == 0 and same_day:
        return first.day > last.day and not _ends_month(first)
    if terms.penultimate_coupon is not None:
        raise InputError(
            f"first_coupon = {first} and penultimate_coupon = {last} are not a whole number of periods apart; "
            "correct one of them, or the frequency"
        )
    return True


def _month_end(terms: DateTerms) -> bool:
    if terms.month_end is not None:
        return bool(terms.month_end)
    anchor = _anchor(terms)
    if terms.first_coupon is not None:
        return _ends_month(anchor) and _ends_month(terms.first_coupon)
    return _ends_month(anchor) and (terms.issue is None or terms.issue.day != anchor.day or _ends_month(terms.issue))


def _anchor(terms: DateTerms) -> datetime.date:
    """The regular coupon date from which the others are counted."""
    return (_runs_forward(terms) and terms.first_coupon) or terms.penultimate_coupon or terms.maturity


def _ends_month(day: datetime.date) -> bool:
    return (day + datetime.timedelta(1)).day == 1


def _settlement(terms: DateTerms, today: datetime.date) -> Any:
    day = terms.settlement or today
    if isinstance(day, int):
        day = _calendar(terms.calendar).advance(_to_ql(today), day, _ql().Days).to_date()
    assert isinstance(day, datetime.date)
    if day < today:
        raise InputError(f"settlement = {day} is before the market's date, {today}; give that day or a later one")
    if terms.issue is not None and day < terms.issue:
        note(f"settlement moved from {day} to the issue date, {terms.issue}")
        day = terms.issue
    return _to_ql(day)


def _fractions(terms: DateTerms, schedule: Any, counter: Any, dates: tuple[Any, ...], first: int) -> list[float]:
    if (terms.day_count or conventions.ICMA) != conventions.ICMA:
        return [counter.yearFraction(start, end) for start, end in pairwise(dates)]
    # QuantLib scans the whole schedule for each ICMA fraction, so ask it only about the stubs.
    regular = list(schedule.isRegular())[first:]
    return [
        1 / terms.frequency if whole else counter.yearFraction(*period)
        for whole, period in zip(regular, pairwise(dates), strict=True)
    ]


def _accrued(counter: Any, start: Any, end: Any, day: Any) -> float:
    return float(counter.yearFraction(start, min(day, end))) if day > start else 0.0


def _is_ex_coupon(terms: DateTerms, settlement: Any, payment: int) -> bool:
    if not terms.ex_coupon_days:
        return False
    ql, calendar = _ql(), _calendar(terms.ex_coupon_calendar or terms.calendar)
    return bool(settlement >= calendar.advance(ql.Date(payment), -terms.ex_coupon_days, ql.Days))


def _report_moved(terms: DateTerms, nominal: list[int], paid: list[int]) -> None:
    moved = [(due, day) for due, day in zip(nominal, paid, strict=True) if due != day]
    if moved:
        due, day = (datetime.date.fromordinal(serial + _SERIAL_ZERO) for serial in moved[0])
        note(f"{len(moved)} of {len(paid)} payment dates moved to a business day, the first from {due} to {day}")
    if terms.month_end is None and _month_end(terms) and (anchor := _anchor(terms)).day < 31:
        note(f"coupons are taken to fall on month ends, as on {anchor}; set month_end = false if they do not")


def _matured(terms: DateTerms, today: datetime.date, settlement: datetime.date) -> InputError:
    when = f"the market's date, {today}" if settlement == today else f"settlement on {settlement}"
    return InputError(f"maturity = {terms.maturity}: the bond has matured by {when}; price it on an earlier market")


def _day_counter(terms: DateTerms, schedule: Any) -> Any:
    name = terms.day_count or conventions.ICMA
    extra = {conventions.ICMA: (schedule,), "30E/360-ISDA": (_to_ql(terms.maturity),)}
    return _built(conventions.DAY_COUNTS[name], *extra.get(name, ()))


@functools.lru_cache(maxsize=64)
def _calendar(name: str | None) -> Any:
    calendars = [_built(conventions.CALENDARS[part]) for part in (name or "weekends").split("+")]
    return functools.reduce(_ql().JointCalendar, calendars)


def _rule(terms: DateTerms) -> Any:
    default = "following" if terms.calendar or terms.adjust_accrual else "unadjusted"
    return getattr(_ql(), conventions.BUSINESS_DAYS[terms.business_day or default])


def _built(recipe: str, *arguments: Any) -> Any:
    name, *constants = recipe.split()
    kind = getattr(_ql(), name)
    return kind(*(getattr(kind, constant) for constant in constants), *arguments)


def _to_ql(day: datetime.date) -> Any:
    return _ql().Date(day.toordinal() - _SERIAL_ZERO)


@functools.cache
def _ql() -> Any:
    import QuantLib

    return QuantLib
