"""The coupon periods of many bonds as columns, and the quick way to them where all the periods are regular."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lattice.arrays import Floats, Ints
from products.claims.calendars import DayCount, business_days, cycles, serial
from products.claims.date_rules import DateRules, ends_month
from products.claims.dated_schedule import moved_payments, settlement_day
from products.claims.schedule import DAYS_A_YEAR, WHOLE, Schedule, short_first
from products.contracts.convention_names import ICMA

_SETTLED = 70  # days, after which the latest settlement has passed
_LAST_YEAR = 2197


class Periods(NamedTuple):
    """n bonds, and their c periods end to end.

    Attributes
    ----------
    counts, settlements, accrued_fractions : (n,) each bond's number of periods, and the rest as in `Schedule`.
    begins, ends, fractions : (c,) the payment before each period, its own, and its year fraction.
    accrues_from : (c,) when interest starts to run, which a holiday may set apart from `begins`.
    """

    counts: Ints
    settlements: Floats
    accrued_fractions: Floats
    begins: Floats
    ends: Floats
    fractions: Floats
    accrues_from: Floats

    @classmethod
    def of(cls, schedule: Schedule) -> Periods:
        times, fractions = schedule.times, schedule.fractions
        accrual = times if schedule.accrual_times is None else schedule.accrual_times
        each = (np.array([one]) for one in (len(fractions), schedule.settlement, schedule.accrued_fraction))
        return cls._make([*each, times[:-1], times[1:], fractions, accrual[:-1]])

    @classmethod
    def joined(cls, parts: Sequence[Periods]) -> Periods:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def firsts(self) -> Ints:
        """(n,) the place of each bond's first period."""
        return self.counts.cumsum() - self.counts


def equal_periods_of(maturities: Floats, frequency: int) -> tuple[Periods, list[str | None]]:
    """What `equal_periods` gives for each maturity in years, and its note, if any."""
    counts = np.maximum(np.ceil(maturities * frequency - WHOLE), 1).astype(np.intp)
    lasts = counts.cumsum() - 1
    firsts, left = lasts - counts + 1, lasts.repeat(counts) - np.arange(lasts[-1] + 1)
    whole = (np.abs(counts - maturities * frequency) <= WHOLE).repeat(counts)
    ends = np.where(whole, (counts.repeat(counts) - left) / frequency, maturities.repeat(counts) - left / frequency)
    ends[lasts] = maturities
    begins = np.roll(ends, 1)
    begins[firsts] = 0.0
    short = (np.abs(ends[firsts] * frequency - 1) > 2 * WHOLE).tolist()
    notes = [short_first(years) if odd else None for years, odd in zip(maturities.tolist(), short, strict=True)]
    return Periods(counts, 0 * maturities, 0 * maturities, begins, ends, ends - begins, begins), notes


def is_regular(rules: DateRules, maturity: Any, issue: Any, today: datetime.date) -> bool:
    """Whether `regular_periods` serves a bond with these two dates in place of those in `rules`."""
    if rules.first_coupon or rules.penultimate_coupon or rules.month_end is not None or rules.ex_coupon_days:
        return False
    if rules.adjust_accrual or isinstance(rules.settlement, datetime.date) or maturity.year > _LAST_YEAR:
        return False
    if maturity.day > 27 and (_counts_thirty(rules) or (maturity.day < 31 and ends_month(maturity))):
        return False
    # An issue within two periods and two months might leave a stub.
    old = issue is None or (type(issue) is datetime.date and (today - issue).days > 62 + 732 // rules.frequency)
    return old and (maturity - today).days > _SETTLED


def _counts_thirty(rules: DateRules) -> bool:
    return (rules.day_count or "").startswith("30")


def regular_periods(rules: DateRules, maturities: Ints, today: datetime.date) -> tuple[Periods, list[str | None]]:
    """What `dated_periods` gives under these rules for each serial maturity, and its note, if any."""
    now, settlement = serial(today), serial(settlement_day(rules, today))
    nominal, counts = cycles(maturities, 12 // rules.frequency, today)
    paid = business_days(rules, nominal, int(nominal.min()), int(maturities.max()))
    (closing,) = (paid > settlement).nonzero()
    counts = np.diff(closing.searchsorted(counts.cumsum()), prepend=0)
    firsts, starts, ends = counts.cumsum() - counts, nominal[closing - 1], nominal[closing]

    accrued_to = np.clip(settlement, starts[firsts], ends[firsts])
    fractions = np.full(len(closing), 1 / rules.frequency)
    if rules.day_count in (None, ICMA):
        accrued = (accrued_to - starts[firsts]) / (ends[firsts] - starts[firsts]) / rules.frequency
    else:
        count = DayCount(rules, None).fractions
        accrued = count(starts[firsts], accrued_to)
        fractions = fractions if _counts_thirty(rules) else count(starts, ends)

    notes: list[str | None] = [None] * len(counts)
    (moved,) = (paid[closing] != ends).nonzero()
    bonds, places, moves = np.unique(firsts.searchsorted(moved, "right") - 1, return_index=True, return_counts=True)
    columns = bonds, moves, counts[bonds], ends[moved[places]], paid[closing[moved[places]]]
    for at, *facts in zip(*(column.tolist() for column in columns), strict=True):
        notes[at] = moved_payments(*facts)
    begins, payments, accrual = ((days - now) / DAYS_A_YEAR for days in (paid[closing - 1], paid[closing], starts))
    settlements = np.full(len(counts), (settlement - now) / DAYS_A_YEAR)
    return Periods(counts, settlements, accrued, begins, payments, fractions, accrual), notes
