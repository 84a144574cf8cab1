"""Model time, and a bond's periods in it. Model time is Actual/365 years from the market's date."""

from __future__ import annotations

import datetime
import functools
import math
from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats, Ints, frozen
from lattice.errors import InputError, note
from products.contracts.checks import When

DAYS_A_YEAR = 365
WHOLE = 1e-6  # of a period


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


def bond_basis(today: datetime.date, time: float) -> float:
    """The 30/360 years from today to a model time."""
    days = math.floor(time * DAYS_A_YEAR + 1e-6)
    day = today + datetime.timedelta(days)
    whole = 360 * (day.year - today.year) + 30 * (day.month - today.month) + min(day.day, 30) - min(today.day, 30)
    return (whole + max(time * DAYS_A_YEAR - days, 0.0)) / 360


def period_ends(times: Floats, today: datetime.date | None) -> list[When]:
    """The payments of a schedule: dates, or years where there is no `today`."""
    return [time if today is None else day_at(today, time) for time in times[1:].tolist()]


def periods(maturity: float, frequency: int) -> Floats:
    """(n + 1,) times from today to a maturity in years, counted back from it, so only the first period can be short."""
    count = max(1, math.ceil(maturity * frequency - WHOLE))
    whole = _whole_periods(count, frequency)
    times = whole.copy() if abs(count - maturity * frequency) <= WHOLE else maturity - whole[::-1]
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
    accrual_times : `nominal`, where holidays can move the payments but not the days on which interest runs.
    """

    times: Floats
    nominal: Floats
    fractions: Floats
    settlement: float = 0.0
    accrued_fraction: float = 0.0
    elapsed_fraction: float = 0.0
    accrual_times: Floats | None = None

    def time(self, when: When) -> float:
        """Model time of a date in the term sheet."""
        return years(None, when)

    def business_time(self, when: When) -> float:
        """Model time of a payment due on that date."""
        return self.time(when)

    def accrued_share(self, time: float) -> float | None:
        """The share of the running coupon accrued at `time`; None where it grows evenly."""
        return None

    def periods_since(self, time: float, frequency: int) -> Ints:
        """(n + 1,) the whole periods to each date from the first coupon date at or after `time`."""
        return np.floor((self.nominal - time) * frequency + WHOLE).astype(np.intp)

    def bond_basis(self) -> tuple[Floats, datetime.date | None]:
        """(n + 1,) the dates in 30/360 years from today, and today's date if the bond has dates."""
        return self.times, None

    @property
    def yield_times(self) -> Floats:
        """(n,) years from settlement to the day of each payment, by the bond's day count."""
        return self.times[1:]

    def street_times(self, ends: Floats | None = None) -> Floats:
        """Years from settlement by the bond's day count, over which a yield compounds.

        They run to the day on which each coupon is due, whether or not that is a holiday, or else to each of `ends`.
        """
        return self.times[1:] if ends is None else ends


def equal_periods(maturity: float, frequency: int) -> Schedule:
    """The schedule of a maturity in years."""
    times = periods(maturity, frequency)
    if abs(times.item(1) * frequency - 1) > 2 * WHOLE:
        note(short_first(maturity))
    return Schedule(times, times, times[1:] - times[:-1])


def short_first(maturity: float) -> str:
    return f"a maturity of {maturity:g} years is not a whole number of periods; the first is short and starts today"
