"""The rules that fix a bond's dates, and what follows from them before any calendar is consulted."""

import datetime
from typing import NamedTuple

from lattice.errors import InputError


class DateRules(NamedTuple):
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


def runs_forward(rules: DateRules) -> bool:
    """Whether the dates must be counted from the first coupon, because counting back would miss it."""
    first, last = rules.first_coupon, rules.penultimate_coupon or rules.maturity
    if first is None:
        return False
    months = 12 * (last.year - first.year) + last.month - first.month
    same_day = first.day == last.day or ends_month(min(first, last, key=lambda day: day.day))
    if months * rules.frequency % 12 == 0 and same_day:
        return first.day > last.day and not ends_month(first)
    if rules.penultimate_coupon is not None:
        raise InputError(
            f"first_coupon = {first} and penultimate_coupon = {last} are not a whole number of periods apart; "
            "correct one of them, or the frequency"
        )
    return True


def on_month_ends(rules: DateRules) -> bool:
    """Whether coupons fall on month ends: as stated, or else as the dates given suggest."""
    if rules.month_end is not None:
        return bool(rules.month_end)
    anchor = anchor_date(rules)
    if rules.first_coupon is not None:
        return ends_month(anchor) and ends_month(rules.first_coupon)
    return ends_month(anchor) and (rules.issue is None or rules.issue.day != anchor.day or ends_month(rules.issue))


def anchor_date(rules: DateRules) -> datetime.date:
    """The regular coupon date from which the others are counted."""
    return (runs_forward(rules) and rules.first_coupon) or rules.penultimate_coupon or rules.maturity


def ends_month(day: datetime.date) -> bool:
    return (day + datetime.timedelta(1)).day == 1
