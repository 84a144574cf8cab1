"""Coupon dates, business days and day counts, on serial days. This is the one module that uses QuantLib.

QuantLib's global evaluation date is neither read nor set.
"""

import datetime
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, Ints, frozen
from products.claims.date_rules import DateRules, on_month_ends, runs_forward
from products.contracts import convention_names

_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()  # QuantLib counts days as spreadsheets do
_DAY_ZERO = np.datetime64("1899-12-30")
# The day before each month, from January 1900.
_MONTH_ENDS = (np.arange("1900-01", "2202-01", dtype="datetime64[M]").astype("datetime64[D]") - _DAY_ZERO).astype(
    int
) - 1
_BLOCK = 2048  # days for which business days are worked out at a time
_ACTUAL = {"ACT/360": 360, "ACT/365": 365}


def serial(day: datetime.date) -> int:
    return day.toordinal() - _SERIAL_ZERO


def date_of(day: int) -> datetime.date:
    return datetime.date.fromordinal(day + _SERIAL_ZERO)


class DayCount(NamedTuple):
    """A day count between serial dates. `notional` holds the regular coupon dates that the ICMA rule counts in.

    `regular` says that every period of the schedule is a whole one.
    """

    rules: DateRules
    notional: Ints | None
    regular: bool = False

    def fractions(self, starts: ArrayLike, ends: ArrayLike) -> Floats:
        if self.notional is not None:
            # QuantLib's own ICMA count goes wrong with a stub at each end, and stops at a redemption paid late.
            counted = np.interp(np.array([starts, ends]), self.notional, np.arange(len(self.notional)))
            return np.asarray((counted[1] - counted[0]) / self.rules.frequency)
        if self.rules.day_count in _ACTUAL:
            return np.asarray(np.subtract(ends, starts) / _ACTUAL[self.rules.day_count or ""])
        pairs = zip(np.asarray(starts).tolist(), np.asarray(ends).tolist(), strict=True)
        return np.array([self._by_name(start, end) for start, end in pairs])

    def periods(self, dates: Ints) -> Floats:
        """The year fractions between the successive dates of the schedule."""
        thirty = (self.rules.day_count or "").startswith("30") and self.rules.maturity.day < 28
        if self.regular and (thirty or self.notional is not None):
            return _equal_fractions(len(dates) - 1, self.rules.frequency)
        return frozen(self.fractions(dates[:-1], dates[1:]))

    def accrued(self, start: int, end: int, day: int) -> float:
        """The year fraction of a period that has accrued by a day."""
        day = min(max(day, start), end)
        if self.notional is None:
            return self._by_name(start, day)
        if self.regular:
            return (day - start) / (end - start) / self.rules.frequency
        return self.fractions([start], [day]).item()

    def _by_name(self, start: int, end: int) -> float:
        name = self.rules.day_count or ""
        return _fraction(name, serial(self.rules.maturity) if name == "30E/360-ISDA" else None, int(start), int(end))


@functools.lru_cache(maxsize=1024)
def _equal_fractions(count: int, frequency: int) -> Floats:
    return frozen(np.full(count, 1 / frequency))


def accrual_dates(rules: DateRules, today: datetime.date) -> tuple[Ints, DayCount]:
    """The dates between which interest runs, and the day count over them."""
    icma = rules.day_count in (None, convention_names.ICMA)
    cycle = _regular_cycle(rules, today)
    if cycle is not None:
        return cycle[:-1], DayCount(rules, cycle if icma else None, True)
    schedule = _generated(rules, today, rules.adjust_accrual)
    accrual = [day.serialNumber() for day in schedule.dates()]
    return np.array(accrual), DayCount(rules, np.array(_notional(rules, schedule, accrual)) if icma else None)


def nominal_and_paid(rules: DateRules, today: datetime.date, accrual: Ints) -> tuple[Ints, Ints]:
    """Each date of the schedule before the business-day rule, and as it is paid."""
    if rules.adjust_accrual:
        unmoved = [day.serialNumber() for day in _generated(rules, today, False).dates()]
        return np.array(unmoved) if len(unmoved) == len(accrual) else accrual, accrual
    paid = business_days(rules, accrual, accrual.item(0), accrual.item(-1))
    paid[0] = accrual[0]  # interest starts then, and nothing is paid
    return accrual, paid


def business_days(rules: DateRules, days: Ints, earliest: int, latest: int) -> Ints:
    """`business_day` for each of some days."""
    if (rule := _rule(rules)) == "unadjusted":
        return days.copy()
    first = earliest // _BLOCK
    return _moved(rules.calendar, rule, first, latest // _BLOCK)[days - first * _BLOCK]


def business_day(rules: DateRules, day: int) -> int:
    """The day on which a payment due on `day` is made."""
    rule, block = _rule(rules), day // _BLOCK
    return day if rule == "unadjusted" else int(_moved(rules.calendar, rule, block, block)[day % _BLOCK])


@functools.lru_cache(maxsize=1024)
def business_days_on(calendar: str | None, day: int, count: int) -> int:
    """The day `count` business days later, or earlier if that is negative."""
    return int(_calendar(calendar).advance(_ql().Date(day), count, _ql().Days).serialNumber())


def forget() -> None:
    """Drop the days and year fractions that are kept."""
    for kept in (_moved, _moved_in_block, _fraction, business_days_on):
        kept.cache_clear()


def _regular_cycle(rules: DateRules, today: datetime.date) -> Ints | None:
    """The coupon dates from well before today to one period after maturity, if all are whole periods apart.

    Most bonds' are, and to count them here is many times faster than to have QuantLib generate them.
    """
    last, months = rules.maturity, 12 // rules.frequency
    if rules.first_coupon or rules.penultimate_coupon or rules.adjust_accrual:
        return None
    end = 12 * (last.year - 1900) + last.month - 1
    cycle = slice(end - _periods_back(last, today, months) * months, end + months + 1, months)
    days = _MONTH_ENDS[cycle] + last.day
    if last.day > 27:
        ends = _MONTH_ENDS[1:][cycle]
        if on_month_ends(rules) and days[-2] != ends[-2]:
            return None
        days = ends.copy() if on_month_ends(rules) else np.minimum(days, ends)
        days[-1] = min(_MONTH_ENDS[end + months] + last.day, ends[-1])
    elif rules.month_end:
        return None
    return None if rules.issue is not None and serial(rules.issue) > days[0] else days


def cycles(lasts: Ints, months: int, today: datetime.date) -> tuple[Ints, Ints]:
    """The dates so many months apart, from well before today to each of `lasts`, end to end; and how many each has.

    In a month that is too short for the day of one of `lasts`, its date is the month's end.
    """
    ends = _MONTH_ENDS.searchsorted(lasts) - 1
    counts = (ends - (12 * (today.year - 1900) + today.month - 1)) // months + 3
    back = (counts.cumsum() - 1).repeat(counts) - np.arange(counts.sum())
    before = ends.repeat(counts) - months * back
    return np.minimum(_MONTH_ENDS[before] + (lasts - _MONTH_ENDS[ends]).repeat(counts), _MONTH_ENDS[before + 1]), counts


def _periods_back(last: datetime.date, today: datetime.date, months: int) -> int:
    """From the last regular date to one well before today."""
    return max(0, 12 * (last.year - today.year) + last.month - today.month) // months + 2


def _notional(rules: DateRules, schedule: Any, accrual: list[int]) -> list[int]:
    """The schedule with each stub widened to whole periods, and one more period for a redemption that is paid late."""
    ql, months, days = _ql(), 12 // rules.frequency, list(accrual)

    def shifted(day: int, by: int) -> int:
        moves = schedule.businessDayConvention(), schedule.endOfMonth()
        return int(_calendar(rules.calendar).advance(ql.Date(day), by, ql.Months, *moves).serialNumber())

    if not schedule.isRegular(1):
        del days[0]
        while days[0] > accrual[0]:
            days.insert(0, shifted(days[0], -months))
    if len(accrual) > 2 and not schedule.isRegular(len(accrual) - 1):
        del days[-1]
        while days[-1] < accrual[-1]:
            days.append(shifted(days[-1], months))
    return [*days, (ql.Date(days[-1]) + ql.Period(months, ql.Months)).serialNumber()]


def _generated(rules: DateRules, today: datetime.date, adjusted: bool) -> Any:
    """QuantLib's schedule. Without an issue date it starts on a regular date well before today."""
    ql, months = _ql(), 12 // rules.frequency
    month_end = on_month_ends(rules)
    if rules.issue is not None:
        start = _to_ql(rules.issue)
    else:
        last = rules.penultimate_coupon or rules.maturity
        back = _periods_back(last, today, months)
        start = _calendar("none").advance(_to_ql(last), -back * months, ql.Months, ql.Unadjusted, month_end)
    rule = getattr(ql, convention_names.BUSINESS_DAYS[_rule(rules)]) if adjusted else ql.Unadjusted
    stubs = [_to_ql(day) if day else ql.Date() for day in (rules.first_coupon, rules.penultimate_coupon)]
    tenor, calendar = ql.Period(months, ql.Months), _calendar(rules.calendar)
    direction = ql.DateGeneration.Forward if runs_forward(rules) else ql.DateGeneration.Backward
    return ql.Schedule(start, _to_ql(rules.maturity), tenor, calendar, rule, rule, direction, month_end, *stubs)


# A call into QuantLib costs microseconds, and the bonds of a book share their days and periods.
@functools.lru_cache(maxsize=256)
def _moved(calendar: str | None, rule: str, first: int, last: int) -> Ints:
    """For each day of some blocks, the day on which a payment then due is made."""
    return np.concatenate([_moved_in_block(calendar, rule, block) for block in range(first, last + 1)])


@functools.lru_cache(maxsize=1024)
def _moved_in_block(calendar: str | None, rule: str, block: int) -> Ints:
    days = block * _BLOCK + np.arange(_BLOCK)
    if calendar == "none":
        return days
    span = np.clip([days[0] - 31, days[-1] + 31], 367, 109_573).tolist()  # QuantLib's years are 1901 to 2199
    holidays = np.array([day.serialNumber() for day in _calendar(calendar).holidayList(*map(_ql().Date, span))], int)
    moved = np.busday_offset(_DAY_ZERO + days, 0, rule.replace("-", ""), holidays=_DAY_ZERO + holidays)  # type: ignore
    return np.asarray((moved - _DAY_ZERO).astype(np.intp))


@functools.lru_cache(maxsize=2**15)
def _fraction(day_count: str, maturity: int | None, start: int, end: int) -> float:
    return float(_counter(day_count, maturity).yearFraction(_ql().Date(start), _ql().Date(end)))


@functools.lru_cache(maxsize=64)
def _counter(name: str, maturity: int | None) -> Any:
    return _built(convention_names.DAY_COUNTS[name], *([] if maturity is None else [_ql().Date(maturity)]))


@functools.lru_cache(maxsize=64)
def _calendar(name: str | None) -> Any:
    calendars = [_built(convention_names.CALENDARS[part]) for part in (name or "weekends").split("+")]
    return functools.reduce(_ql().JointCalendar, calendars)


def _rule(rules: DateRules) -> str:
    return rules.business_day or ("following" if rules.calendar or rules.adjust_accrual else "unadjusted")


def _built(recipe: str, *arguments: Any) -> Any:
    name, *constants = recipe.split()
    kind = getattr(_ql(), name)
    return kind(*(getattr(kind, constant) for constant in constants), *arguments)


def _to_ql(day: datetime.date) -> Any:
    return _ql().Date(serial(day))


@functools.cache
def _ql() -> Any:
    import QuantLib

    return QuantLib
