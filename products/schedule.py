"""Coupon dates, year fractions and settlement. This is the one module that uses QuantLib.

Model time is Actual/365 years from the market's date. QuantLib's global evaluation date is neither read nor set.
"""

from __future__ import annotations

import bisect
import datetime
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Floats, frozen
from lattice.errors import InputError, note
from products import conventions
from products.caching import cached_with_notes
from products.date_terms import DateTerms, anchor_date, longer_twin, on_month_ends, runs_forward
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
    whole = _whole_periods(count, frequency)
    times = whole.copy() if abs(count - maturity * frequency) <= _WHOLE else maturity - whole[::-1]
    times[0], times[-1] = 0.0, maturity
    return times


@functools.lru_cache(maxsize=1024)
def _whole_periods(count: int, frequency: int) -> Floats:
    return frozen(np.arange(count + 1) / frequency)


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


def equal_periods(maturity: float, frequency: int) -> Schedule:
    """The schedule of a maturity in years."""
    times = periods(maturity, frequency)
    if abs(times.item(1) * frequency - 1) > 2 * _WHOLE:
        note(f"a maturity of {maturity:g} years is not a whole number of periods; the first is short and starts today")
    return Schedule(times, times, times[1:] - times[:-1])


class _DayCount(NamedTuple):
    """A day count between serial dates. `notional` holds the regular coupon dates that the ICMA rule counts in."""

    terms: DateTerms
    notional: Floats | None

    def fractions(self, starts: Sequence[int], ends: Sequence[int]) -> Floats:
        if self.notional is not None:
            # QuantLib's own ICMA count goes wrong with a stub at each end, and stops at a redemption paid late.
            counted = np.interp([starts, ends], self.notional, np.arange(len(self.notional)))
            return (counted[1] - counted[0]) / self.terms.frequency
        name = self.terms.day_count or ""
        last = _serial(self.terms.maturity) if name == "30E/360-ISDA" else None
        return np.array([_fraction(name, last, start, end) for start, end in zip(starts, ends, strict=True)])

    def accrued(self, start: int, end: int, days: Sequence[int]) -> Floats:
        return self.fractions([start] * len(days), [min(max(day, start), end) for day in days])


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedSchedule(Schedule):
    """A schedule on a calendar. `accrual` holds the n + 1 dates between which interest runs, as serial numbers."""

    today: datetime.date
    accrual: Sequence[int]
    day_count: _DayCount

    def time(self, when: When) -> float:
        return years(self.today, when)

    def business_time(self, when: When) -> float:
        terms, day = self.day_count.terms, _serial(day_at(self.today, self.time(when)))
        return years(self.today, _day(_adjusted(terms.calendar, _rule(terms), day)))

    def accrued_share(self, time: float) -> float | None:
        i = int(np.searchsorted(self.times, time, side="right")) - 1
        if not 0 <= i < len(self.fractions) or not self.fractions[i] or time == self.times[i]:
            return 0.0
        accrued = self.day_count.accrued(self.accrual[i], self.accrual[i + 1], [_serial(day_at(self.today, time))])
        return float(accrued[0] / self.fractions[i])

    @cached_property
    def yield_times(self) -> Floats:
        days = [_serial(day_at(self.today, time)) for time in (self.settlement, *self.times[1:].tolist())]
        # Each step is measured from its period's own start, since 30/360 counts do not add up across a 31st.
        since_start = functools.partial(self.day_count.fractions, self.accrual[:-1])
        return frozen(np.cumsum(since_start(days[1:]) - since_start(days[:-1])))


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


class _Laid(NamedTuple):
    """A schedule, its payment dates before the business-day rule, the places of those moved, and the first move."""

    schedule: DatedSchedule
    nominal: list[int]
    moved: list[int]
    first_move: str


def _dated_periods(terms: DateTerms, today: datetime.date) -> DatedSchedule:
    longer = longer_twin(terms, today)
    laid = _shared(longer, today) if longer else None
    if laid is None or (count := bisect.bisect_left(laid.nominal, _serial(terms.maturity))) == 0:
        laid = _own(terms, today)
        _report_moved(laid, len(laid.nominal) - 1)
        if terms.month_end is None and on_month_ends(terms) and (anchor := anchor_date(terms)).day < 31:
            note(f"coupons are taken to fall on month ends, as on {anchor}; set month_end = false if they do not")
        return laid.schedule
    _report_moved(laid, count)
    whole, dates = laid.schedule, slice(count + 1)
    arrays = whole.times[dates], whole.nominal[dates], whole.fractions[:count]
    trade = whole.settlement, whole.accrued_fraction, whole.elapsed_fraction
    return DatedSchedule(*arrays, *trade, today=today, accrual=whole.accrual[dates], day_count=whole.day_count)


def _laid(terms: DateTerms, today: datetime.date) -> _Laid:
    now, settlement = _serial(today), _serial(_settlement(terms, today))
    accrual, notional = _regular(terms, today) or _irregular(terms, today)
    nominal, paid = _nominal_and_paid(terms, today, accrual)
    day_count = _DayCount(terms, frozen(notional) if notional else None)
    if paid[-1] <= settlement:
        raise _matured(terms, today, _day(settlement))
    first = max(0, bisect.bisect_right(paid, settlement) - 1)
    accrual, nominal, paid = accrual[first:], nominal[first:], paid[first:]
    if len(set(paid)) < len(paid):
        raise InputError("two coupons fall due on one business day; join the stub to its neighbour with first_coupon")

    fractions = day_count.fractions(accrual[:-1], accrual[1:])
    accrued, elapsed = day_count.accrued(accrual[0], accrual[1], [settlement, now]).tolist()
    if _is_ex_coupon(terms, settlement, paid[1]):
        accrued = -float(day_count.fractions([min(settlement, accrual[1])], [accrual[1]])[0])
        elapsed = fractions[0] = 0.0
    times, marks = frozen((np.array([paid, nominal]) - now) / DAYS_A_YEAR)
    trade = (settlement - now) / DAYS_A_YEAR, accrued, elapsed
    found = DatedSchedule(times, marks, frozen(fractions), *trade, today=today, accrual=accrual, day_count=day_count)
    moved = [at for at in range(1, len(paid)) if nominal[at] != paid[at]]
    return _Laid(found, nominal, moved, f"from {_day(nominal[moved[0]])} to {_day(paid[moved[0]])}" if moved else "")


_own = cached_with_notes(8192)(_laid)
_shared = functools.lru_cache(maxsize=2048)(_laid)  # a twin has no issue date, and so nothing to report


def forget() -> None:
    """Drop the schedules and dates that are kept, so that a benchmark times the making of them."""
    for kept in (_own, _shared, _adjusted, _fraction):
        kept.cache_clear()  # type: ignore[union-attr]


def _regular(terms: DateTerms, today: datetime.date) -> tuple[list[int], list[int] | None] | None:
    """What `_irregular` gives, if every date that matters is on one day of the month. Most bonds' dates are."""
    last, months = terms.maturity, 12 // terms.frequency
    if last.day > 27 or terms.first_coupon or terms.penultimate_coupon or terms.adjust_accrual or terms.month_end:
        return None
    end = 12 * last.year + last.month - 1
    cycle = range(end - _periods_back(last, today, months) * months, end + months + 1, months)
    days = [_month_zero(month) + last.day for month in cycle]
    if terms.issue is not None and _serial(terms.issue) > days[0]:
        return None
    return days[:-1], days if terms.day_count in (None, conventions.ICMA) else None


def _irregular(terms: DateTerms, today: datetime.date) -> tuple[list[int], list[int] | None]:
    """The dates between which interest runs, and the notional ones if the day count needs them."""
    schedule = _generated(terms, today, terms.adjust_accrual)
    accrual = [day.serialNumber() for day in schedule.dates()]
    return accrual, _notional(terms, schedule, accrual) if terms.day_count in (None, conventions.ICMA) else None


def _periods_back(last: datetime.date, today: datetime.date, months: int) -> int:
    """From the last regular date to one well before today."""
    return max(0, 12 * (last.year - today.year) + last.month - today.month) // months + 2


@functools.cache
def _month_zero(month: int) -> int:
    """The serial number of the day before a month, counted from January of year 0."""
    return _serial(datetime.date(month // 12, month % 12 + 1, 1)) - 1


def _nominal_and_paid(terms: DateTerms, today: datetime.date, accrual: list[int]) -> tuple[list[int], list[int]]:
    """Each date of the schedule before the business-day rule, and as it is paid."""
    nominal = paid = accrual
    if terms.adjust_accrual:
        unmoved = [day.serialNumber() for day in _generated(terms, today, False).dates()]
        nominal = unmoved if len(unmoved) == len(accrual) else accrual
    elif (rule := _rule(terms)) != _ql().Unadjusted:
        old = max(1, bisect.bisect_left(accrual, _serial(today)) - 2)
        paid = accrual[:old] + [_adjusted(terms.calendar, rule, day) for day in accrual[old:]]
    return nominal, paid


def _notional(terms: DateTerms, schedule: Any, accrual: list[int]) -> list[int]:
    """The schedule with each stub widened to whole periods, and one more period for a redemption that is paid late."""
    ql, months, days = _ql(), 12 // terms.frequency, list(accrual)

    def shifted(day: int, by: int) -> int:
        rules = schedule.businessDayConvention(), schedule.endOfMonth()
        return int(_calendar(terms.calendar).advance(ql.Date(day), by, ql.Months, *rules).serialNumber())

    if not schedule.isRegular(1):
        del days[0]
        while days[0] > accrual[0]:
            days.insert(0, shifted(days[0], -months))
    if len(accrual) > 2 and not schedule.isRegular(len(accrual) - 1):
        del days[-1]
        while days[-1] < accrual[-1]:
            days.append(shifted(days[-1], months))
    return [*days, (ql.Date(days[-1]) + ql.Period(months, ql.Months)).serialNumber()]


def _generated(terms: DateTerms, today: datetime.date, adjusted: bool) -> Any:
    """QuantLib's schedule. Without an issue date it starts on a regular date well before today."""
    ql, months = _ql(), 12 // terms.frequency
    month_end = on_month_ends(terms)
    if terms.issue is not None:
        start = _to_ql(terms.issue)
    else:
        last = terms.penultimate_coupon or terms.maturity
        back = _periods_back(last, today, months)
        start = _calendar("none").advance(_to_ql(last), -back * months, ql.Months, ql.Unadjusted, month_end)
    rule = _rule(terms) if adjusted else ql.Unadjusted
    stubs = [_to_ql(day) if day else ql.Date() for day in (terms.first_coupon, terms.penultimate_coupon)]
    tenor, calendar = ql.Period(months, ql.Months), _calendar(terms.calendar)
    direction = ql.DateGeneration.Forward if runs_forward(terms) else ql.DateGeneration.Backward
    return ql.Schedule(start, _to_ql(terms.maturity), tenor, calendar, rule, rule, direction, month_end, *stubs)


def _settlement(terms: DateTerms, today: datetime.date) -> datetime.date:
    day = terms.settlement or today
    if isinstance(day, int):
        day = _calendar(terms.calendar).advance(_to_ql(today), day, _ql().Days).to_date()
    assert isinstance(day, datetime.date)
    if day < today:
        raise InputError(f"settlement = {day} is before the market's date, {today}; give that day or a later one")
    if terms.issue is not None and day < terms.issue:
        note(f"settlement moved from {day} to the issue date, {terms.issue}")
        day = terms.issue
    return day


def _is_ex_coupon(terms: DateTerms, settlement: int, payment: int) -> bool:
    if not terms.ex_coupon_days:
        return False
    ql, calendar = _ql(), _calendar(terms.ex_coupon_calendar or terms.calendar)
    return bool(settlement >= calendar.advance(ql.Date(payment), -terms.ex_coupon_days, ql.Days).serialNumber())


def _report_moved(laid: _Laid, count: int) -> None:
    """Of the first `count` payments."""
    if moved := bisect.bisect(laid.moved, count):
        note(f"{moved} of {count} payment dates moved to a business day, the first {laid.first_move}")


def _matured(terms: DateTerms, today: datetime.date, settlement: datetime.date) -> InputError:
    when = f"the market's date, {today}" if settlement == today else f"settlement on {settlement}"
    return InputError(f"maturity = {terms.maturity}: the bond has matured by {when}; price it on an earlier market")


# A call into QuantLib costs microseconds, and the bonds of a book share their days and periods.
@functools.lru_cache(maxsize=2**15)
def _adjusted(calendar: str | None, rule: int, day: int) -> int:
    return int(_calendar(calendar).adjust(_ql().Date(day), rule).serialNumber())


@functools.lru_cache(maxsize=2**15)
def _fraction(day_count: str, maturity: int | None, start: int, end: int) -> float:
    return float(_counter(day_count, maturity).yearFraction(_ql().Date(start), _ql().Date(end)))


@functools.lru_cache(maxsize=64)
def _counter(name: str, maturity: int | None) -> Any:
    return _built(conventions.DAY_COUNTS[name], *([] if maturity is None else [_ql().Date(maturity)]))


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
    return _ql().Date(_serial(day))


def _serial(day: datetime.date) -> int:
    return day.toordinal() - _SERIAL_ZERO


def _day(serial: int) -> datetime.date:
    return datetime.date.fromordinal(serial + _SERIAL_ZERO)


@functools.cache
def _ql() -> Any:
    import QuantLib

    return QuantLib
