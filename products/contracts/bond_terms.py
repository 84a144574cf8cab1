"""A bond's terms. They hold no market data, and are checked when the bond is made."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, field, replace
from typing import Any, Self

from lattice.errors import InputError
from lattice.evidence.settings import DowngradeView
from lattice.ratings.issuer import AGENCIES, IssuerRating
from products.contracts import checks, convention_names
from products.contracts.calls_and_puts import Call, Put
from products.contracts.checks import When
from products.contracts.coupons import Coupon
from products.contracts.declaration import (
    AMOUNT,
    DATE,
    FLAG,
    MAX_DATES,
    SHARE,
    Kind,
    Terms,
    clauses,
    days,
    declared,
    per_class,
    term,
    terms,
)
from products.contracts.doubts import doubts_in
from products.contracts.issuer_terms import MULTIPLIER, OUTLOOKS, RATINGS, SENIORITY, VIEW, opinions_in
from products.contracts.payments import Fee, Repayment, ordinal
from products.contracts.text import parse_settlement

_FREQUENCY_WORDS = {"annual": 1, "semiannual": 2, "semi-annual": 2, "quarterly": 4, "monthly": 12}
_SAME_TIME = 1e-9
_NAMING = ("agencies", "split", "falls_away_agencies", "among")  # the terms that can name an agency
_CONVENTION = Kind("text", convention_names.standard_name)


def _maturity(key: str, value: Any) -> When:
    if isinstance(value, datetime.date):
        return checks.date(key, value)
    if isinstance(value, _Never) or (isinstance(value, str) and value.strip().lower() in ("perpetual", "perp")):
        return PERPETUAL
    if isinstance(value, int | float) and value <= 0:
        raise InputError(f"maturity is {value}, so the bond has matured; give years from today, or a date")
    when = checks.when(key, value)
    if isinstance(when, float) and when < 1e-3:
        raise InputError(f"maturity is {when:g} years, less than a day; give a later one")
    return when


class _Never(float):
    """The infinite maturity of a perpetual, as against an infinity that some calculation let through."""


PERPETUAL = _Never(math.inf)


def _frequency(key: str, value: Any) -> int:
    count = _FREQUENCY_WORDS.get(value.strip().lower(), value) if isinstance(value, str) else value
    count = int(count) if isinstance(count, str) and count.strip().isdecimal() else count
    if checks.number(key, count, "2") not in checks.FREQUENCIES:
        raise InputError(f"frequency is {value}; give 1, 2, 3, 4, 6 or 12 coupons a year")
    return int(count)


def _settlement(key: str, value: Any) -> datetime.date | int:
    found = checks.parsed(key, value, parse_settlement)
    return checks.date(key, found) if isinstance(found, datetime.date) else checks.whole(key, found, 30)


def _coupon(key: str, value: Any) -> Coupon:
    if not isinstance(value, Coupon):
        raise InputError(f"coupon is {value!r:.40}; give a Coupon, such as Coupon(rate=0.05)")
    return value


@terms
class BondTerms(Terms):
    """The terms of a bond or loan with 100 of face."""

    maturity: When = term(
        Kind("when", _maturity),
        'Years from today, a date, or "perpetual". Every other time in the terms is given the same way.',
        MISSING,
    )
    frequency: int = term(
        Kind("number", _frequency), "Coupons a year: 1, 2, 3, 4, 6 or 12. It is also the compounding of the yield.", 2
    )
    coupon: Coupon | None = term(
        Kind("", _coupon, Coupon), "The coupon and its clauses. Without it, the bond is a zero."
    )
    calls: Sequence[Call] = term(clauses(Call, MAX_DATES), "The issuer's rights to redeem early.", (), key="call")
    puts: Sequence[Put] = term(clauses(Put, MAX_DATES), "The holder's rights to be repaid early.", (), key="put")
    repayments: Sequence[Repayment] = term(
        clauses(Repayment, MAX_DATES), "Instalments of principal, or a sinking fund.", (), key="repayment"
    )
    fees: Sequence[Fee] = term(clauses(Fee, MAX_DATES), "Fees on fixed dates.", (), key="fee")
    redemption: float = term(AMOUNT, "Paid at maturity, per 100 then outstanding.", 100.0)
    drawn: float = term(SHARE, "The share of a loan's commitment that is drawn. Prices are per 100 of commitment.", 1.0)
    seniority: str | None = term(
        SENIORITY,
        'Picks the market\'s recovery, as "secured", "senior" (the default) or "subordinated".',
        also="issuer.seniority",
    )
    rating: str | Mapping[str, str] | None = term(
        RATINGS,
        'The issuer\'s today: "BBB", "BB+/Ba1/BB" for S&P, Moody\'s and Fitch, or a table by agency. NR or WR is a '
        "withdrawn rating. Without it, every rating is priced.",
        key="issuer.rating",
    )
    outlook: str | Mapping[str, str] | None = term(
        OUTLOOKS,
        '"positive", "stable", "negative", "watch-positive" or "watch-negative"; one, or a table by agency.',
        key="issuer.outlook",
    )
    view: DowngradeView | None = term(
        VIEW,
        'Your own chance of a downgrade, as { probability = "40%", by = 2027-06-30, below = "BBB-" }.',
        key="issuer.view",
    )
    downgrade_multiplier: float | None = term(
        MULTIPLIER,
        "Multiplies the issuer's rates of downgrade, as a fit to a quoted clause gives it.",
        key="issuer.downgrade_multiplier",
    )
    issue: datetime.date | None = term(
        DATE, "When interest starts. Coupon dates are counted back from maturity, so an odd first period is short."
    )
    first_coupon: datetime.date | None = term(
        DATE, "The end of an odd first period. If counting back would miss it, dates are counted forward from it."
    )
    penultimate_coupon: datetime.date | None = term(DATE, "The start of a long or short last period.")
    settlement: datetime.date | int | None = term(
        Kind("settlement", _settlement), 'Business days after the market\'s date, as 2 or "T+2", or a date.'
    )
    calendar: str | None = term(
        _CONVENTION, f"Holidays, joined by + if several: {', '.join(convention_names.CALENDARS)}. Weekends by default."
    )
    business_day: str | None = term(
        _CONVENTION,
        f"Where payments and single exercise dates move: {', '.join(convention_names.BUSINESS_DAYS)}. By default "
        '"following" with a `calendar` or `adjust_accrual`, and otherwise "unadjusted".',
    )
    adjust_accrual: bool = term(FLAG, "Interest runs between the moved dates.", False)
    month_end: bool | None = term(FLAG, "Coupons fall on month ends; by default, if the regular dates given do.")
    day_count: str | None = term(_CONVENTION, f"One of {', '.join(convention_names.DAY_COUNTS)}; by default the first.")
    ex_coupon_days: int = term(
        days(180), "A buyer who settles this many business days before a payment, or fewer, misses the coupon.", 0
    )
    ex_coupon_calendar: str | None = term(_CONVENTION, 'The calendar of those days; "none" counts every day.')
    source: str = field(default="", compare=False, repr=False)

    def _check(self) -> None:
        if not 2 < self.redemption <= 1000:
            raise InputError(f"redemption is {self.redemption:g}; give it per 100 of face, such as 100, up to 1000")
        if self.dated:
            self._check_dates()
        elif keys := self._given(*_DATE_TERMS):
            needed = (
                "issue, to fix the coupon dates"
                if self.perpetual
                else f"a maturity that is a date, not {self.maturity:g} years"
            )
            raise InputError(f"{keys[0]} needs {needed}; give one or remove it")
        if self.perpetual:
            self._check_perpetual()
        if self.calls or self.puts or self.repayments or self.fees or (self.coupon and self.coupon.timed):
            for place, key, when in self._clause_times():
                self._check_time(place, key, when)
        if self.repayments:
            self._check_repayments()

    def _check_perpetual(self) -> None:
        if keys := self._given("redemption", "penultimate_coupon", "repayments", "fees"):
            raise InputError(f"a perpetual has no {keys[0]}; remove it, or give a maturity")
        if self.coupon is None:
            raise InputError("a perpetual without a coupon pays nothing; add [coupon]")

    def _check_dates(self) -> None:
        if self.ex_coupon_days:
            checks.whole("ex_coupon_days", self.ex_coupon_days, 180 // self.frequency)
        if self.issue is self.first_coupon is self.penultimate_coupon is None:
            return
        order = [key for key in ("issue", "first_coupon", "penultimate_coupon") if getattr(self, key) is not None]
        for key, later in zip(order, [*order[1:], "maturity"], strict=False):
            day, limit = getattr(self, key), getattr(self, later)
            if ordinal(day) > ordinal(limit) or (day == limit and key != "first_coupon"):
                raise InputError(f"{key} = {day} is not before {later} = {limit}; correct one of them")
        if self.first_coupon is not None and self.issue is None:
            raise InputError("first_coupon needs issue, the day from which interest runs; add it")

    def _check_repayments(self) -> None:
        due = sorted(pair for each in self.repayments for pair in each.due(self.frequency, self.maturity))
        total = sum(amount for _, amount in due)
        if total > 100 + 1e-6:
            raise InputError(f"the repayments add up to {total:g}; give amounts per 100 of original face, 100 at most")
        if total > 100 - 1e-6 and ordinal(due[-1][0]) < ordinal(self.maturity) - _SAME_TIME:
            raise InputError(f"the repayments leave nothing after {checks.written(due[-1][0])}; make that the maturity")

    def groups(self) -> list[tuple[str, Terms]]:
        """The coupon and each clause, with its place in a term sheet."""
        found: list[tuple[str, Terms]] = [] if self.coupon is None else [("coupon", self.coupon)]
        listed = self.coupon.steps if self.coupon else (), self.calls, self.puts, self.repayments, self.fees
        for table, entries in zip(("coupon.step", "call", "put", "repayment", "fee"), listed, strict=True):
            if entries:
                found += [(f"{table}[{number}]", entry) for number, entry in enumerate(entries, 1)]
        return found

    def _clause_times(self) -> Iterator[tuple[str, str, When]]:
        for place, group in self.groups():
            for name, key in _times_of(type(group)):
                value = getattr(group, name)
                if value is not None:
                    yield from ((place, key, when) for when in checks.listed(value))

    def _check_time(self, place: str, key: str, when: When) -> None:
        given = f"{place}: {key} = {checks.written(when)}"
        if isinstance(when, datetime.date) != self.dated:
            if self.perpetual:
                raise InputError(f"{given}, but other times of this perpetual are dates; give all the same way")
            form = "a date" if self.dated else "years from today"
            raise InputError(f"{given}, but maturity is {form}; give both the same way")
        late = ordinal(when) - ordinal(self.maturity)
        if late > _SAME_TIME or (key.endswith("from") and late > -_SAME_TIME):
            relation = "after" if late > _SAME_TIME else "at"
            raise InputError(f"{given} is {relation} maturity, {checks.written(self.maturity)}; give an earlier time")
        if self.issue is not None and ordinal(when) < ordinal(self.issue):
            raise InputError(f"{given} is before issue, {self.issue}; give a later date")

    @property
    def perpetual(self) -> bool:
        """Whether the bond has no maturity."""
        return isinstance(self.maturity, _Never)

    @property
    def dated(self) -> bool:
        """Whether the terms are given in dates, and so need a market with one."""
        if not self.perpetual:
            return isinstance(self.maturity, datetime.date)
        times = (self.issue, self.first_coupon, *(when for _, _, when in self._clause_times()))
        return any(isinstance(when, datetime.date) for when in times)

    @property
    def rating_linked(self) -> bool:
        """Whether a change of rating can change a coupon or trigger a put."""
        return bool(self.coupon and self.coupon.rating_linked) or any(map(_is_rating_put, self.puts))

    @property
    def has_options(self) -> bool:
        """Whether the issuer or the holder has any choice to make."""
        return bool(self.calls or self.puts) or any(each.buy_back for each in self.repayments)

    @property
    def agencies(self) -> tuple[str, ...] | None:
        """The agencies that the clauses watch; None where those are simply the ones that rate the issuer."""
        named: set[str] = set()
        unnamed = False
        for clause in (self.coupon, *self.coupon.steps, *self.puts) if self.coupon else self.puts:
            given = vars(clause)
            if given.keys().isdisjoint(_NAMING):
                unnamed = unnamed or "below" in given or "by_rating" in given
                continue
            named.update(set(AGENCIES).intersection(map(given.get, _NAMING)), clause.among or ())
            unnamed = unnamed or not (clause.among or given.get("agencies", given.get("split")) in AGENCIES)
        if named and unnamed:
            named.update(self.issuer_rating.agencies or AGENCIES[:2])
        return tuple(agency for agency in AGENCIES if agency in named) if named else None

    @property
    def issuer_rating(self) -> IssuerRating:
        """Today's ratings by agency, with their marks and withdrawals."""
        return opinions_in(self.rating)

    @property
    def outlooks(self) -> dict[str, str]:
        """Each agency's outlook, or one for all under "rating". `outlook` comes before the marks in the rating."""
        if isinstance(self.outlook, str):
            return {"rating": self.outlook}
        return {**self.issuer_rating.outlooks, **(self.outlook or {})}

    def doubts(self) -> list[str]:
        """A line for each term that is valid, but probably not what was meant."""
        found = [f"{place}.{doubt}" for place, group in self.groups() for doubt in doubts_in(group)]
        if self.redemption >= 500:
            found.append(f"redemption is {self.redemption:g} per 100; write {self.redemption / 10:g} if per 1,000")
        if self.ex_coupon_calendar and not self.ex_coupon_days:
            found.append("ex_coupon_calendar has no effect without ex_coupon_days")
        for agency, mark in self.issuer_rating.outlooks.items() if self.outlook else ():
            if (given := self.outlooks.get(agency, self.outlooks.get("rating"))) != mark:
                found.append(f"the rating's mark is {mark}, but issuer.outlook is {given} and is used; make them agree")
        return [f"{self.source}: {doubt}" for doubt in found] if self.source else found

    def rated(self, rating: str | Mapping[str, str] | None) -> Self:
        """The same bond of an issuer with this rating, or the bond itself for None."""
        given: dict[str, Any] = {**vars(self), "rating": rating}
        return self if rating is None or rating == self.rating else type(self)(**given)

    def without_clause(self) -> Self:
        """The same bond with nothing linked to ratings.

        Rating steps and puts that a downgrade alone triggers go, and a grid is fixed at its level for today's rating.
        """
        puts = tuple(put for put in self.puts if not _is_rating_put(put))
        return replace(self, coupon=self.coupon and self.coupon.without_clause(), puts=puts)


_DATE_TERMS = tuple(declared(BondTerms))[tuple(declared(BondTerms)).index("issue") :]


def _is_rating_put(put: Put) -> bool:
    """A change-of-control put is no rating clause, even with a downgrade among its conditions."""
    return put.below is not None and put.event is None


@per_class
def _times_of(kind: type) -> tuple[tuple[str, str], ...]:
    return tuple((name, each.key) for name, each in declared(kind).items() if each.kind.name == "when")
