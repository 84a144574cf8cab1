"""A book's fixed-rate bullets, put together as columns from their parts: the dates, the rating step and the issuer.

Rows repeat those parts, so each is checked and compiled once, by the code that serves a whole bond. A row with any
other term, or with a part that fails or is doubted, is left to be compiled whole, which says what is wrong with it.
"""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lattice.errors import InputError, InputNote, ModelWarning, collecting
from lattice.hjm.model import CalibratedModel, fitted_maturity
from lattice.plausibility import USUAL
from products.books.batches import FAULTS, Desk
from products.books.positions import Book
from products.claims.bond import Bond
from products.claims.calendars import serial
from products.claims.clauses.agencies import Ratings
from products.claims.compiler import NO_DAY_COUNT, SET_TODAY, date_rules
from products.claims.date_rules import DateRules
from products.claims.periods import Periods, equal_periods_of, is_regular, regular_periods
from products.claims.schedule import DAYS_A_YEAR
from products.contracts.catalogue import TERMS, fields_of
from products.contracts.checks import MAX_YEARS
from products.contracts.coupons import Coupon
from products.engines.recombining.bullets import AddOn, Bullets
from products.engines.recombining.coupons import shares_passes
from products.measures.issuers import issuer_source, warn_of_negative_spreads
from products.measures.pricing import extrapolations

_MOST_PERIODS = 240  # of one bond, which bounds the memory that a piece of a book takes
_MOST_PARTS = 20_000  # that are kept
_DATES = "maturity", "issue"
_ZERO, _YEAR = Coupon(rate=0.0), Bond(maturity=1.0)
_SET_TODAY, _NO_DAY_COUNT = InputNote(SET_TODAY), InputNote(NO_DAY_COUNT)

Messages = list[ModelWarning]
Part = TypeVar("Part")


class Compiled(NamedTuple):
    """The `rows` of a book that are such bullets, and for each its messages."""

    rows: list[int]
    bullets: Bullets
    messages: list[Messages]


class _Dates(NamedTuple):
    """Some rows, their periods, and each one's notes on them."""

    rows: list[int]
    periods: Periods
    notes: list[Messages]


class BulletCompiler:
    """For a book with these `columns` of terms. It keeps the parts that it has compiled, and can be pickled."""

    def __init__(self, desk: Desk, columns: Collection[str]) -> None:
        self.desk, self.market = desk, desk.market
        self._conventions = [name for name in columns if name in DateRules._fields and name not in _DATES]
        self._step = [name for name in columns if TERMS[name].part == "step"]
        self._others = {*columns} - {"coupon", *_DATES, *self._conventions, *self._step}
        self._parts: dict[tuple[Any, ...], tuple[Any, Messages]] = {}
        batched = desk.engine.abilities.batched and not getattr(desk.engine, "error_estimate", False)
        suits = isinstance(desk.source, CalibratedModel) and shares_passes(desk.source)
        self._serves = batched and suits and not self.market.recovers_face and {"maturity", "coupon"} <= {*columns}

    def __call__(self, book: Book) -> Compiled | None:
        """None if no row is such a bullet."""
        if not (self._serves and (rows := self._candidates(book))):
            return None
        steps = _cells(book, self._step)
        issuers = {rating: self._once(self._state, rating) for rating in {book.ratings[at] for at in rows}}
        clauses = {step: self._once(self._add_on, step) for step in {steps[at] for at in rows}}
        rows = [at for at in rows if issuers[book.ratings[at]][0] is not None and clauses[steps[at]][0] is not None]
        if not (dates := list(self._dates(book, rows))):
            return None
        rows, periods = [at for some in dates for at in some.rows], Periods.joined([some.periods for some in dates])
        add_ons = {step: add_on for step, (add_on, _) in clauses.items() if add_on is not None}
        numbers = {step: number for number, step in enumerate(add_ons)}
        kinds, listed = np.array([numbers[steps[at]] for at in rows]), list(add_ons.values())
        starts = np.array([issuers[book.ratings[at]][0] for at in rows])
        rates = np.array([book.terms["coupon"][at] for at in rows])
        bullets = Bullets(self.desk.engine, periods, rates, starts, listed, kinds)  # type: ignore[arg-type]

        notes = [messages for some in dates for messages in some.notes]
        messages = [
            issuers[book.ratings[at]][1] + of_dates + clauses[steps[at]][1] + of_life
            for at, of_dates, of_life in zip(rows, notes, self._of_lives(bullets), strict=True)
        ]
        return Compiled(rows, bullets, messages)

    def _candidates(self, book: Book) -> list[int]:
        """The rows that have no other term, no price, one rating, and a coupon that raises no doubt."""
        others = [book.sheets, book.outlooks or (), *(book.terms[name] for name in self._others)]
        whole = {at for column in others for at, cell in enumerate(column) if cell is not None}.union(book.problems)
        for quotes in (book.prices, book.yields):
            whole.update(() if quotes is None else np.flatnonzero(~np.isnan(quotes)).tolist())
        least, most = USUAL["coupon"]
        return [
            at
            for at, (rate, rating) in enumerate(zip(book.terms["coupon"], book.ratings, strict=True))
            if type(rate) is float and least <= rate <= most and type(rating) is str and at not in whole
        ]

    def _once(self, make: Callable[..., Part], *arguments: Any) -> tuple[Part | None, Messages]:
        """A part and its messages, with None in place of an error."""
        if (key := (make.__name__, *arguments)) not in self._parts:
            if len(self._parts) > _MOST_PARTS:
                self._parts.clear()
            self._parts[key] = self._tried(make, *arguments)
        return self._parts[key]

    def _tried(self, make: Callable[..., Part], *arguments: Any) -> tuple[Part | None, Messages]:
        with collecting() as heard:
            try:
                part = make(*arguments)
            except FAULTS:
                part = None
        return part, [message for message in heard if str(message) not in self.desk.told]

    def _state(self, rating: str) -> int | None:
        """That of an issuer about which nothing is known but one rating."""
        bond, chain = Bond(maturity=1.0, rating=rating), self.market.chain
        _, source, starts, issuers = self.desk.standing(bond)
        shared = len(starts) == 1 and issuer_source(source, issuers[0]) is self.desk.source
        return int(starts[0]) if shared and Ratings.of(chain, bond) == Ratings.of(chain, _YEAR) else None

    def _add_on(self, step: tuple[Any, ...]) -> AddOn | None:
        """A step that follows the issuer's own ratings and nothing else."""
        bond = Bond(**fields_of(dict(zip(self._step, step, strict=True), maturity=1.0, frequency=1, coupon=0.0)))
        if bond.doubts() or bond.agencies or (bond.coupon and bond.coupon.timed):
            return None
        add_on = AddOn.of(bond.claim(self.market.chain))
        return add_on if add_on.size or not bond.rating_linked else None

    def _dates(self, book: Book, rows: list[int]) -> Iterator[_Dates]:
        """The rows whose periods can be laid, in groups."""
        maturities, issues = book.terms["maturity"], book.terms.get("issue") or [None] * len(book)
        conventions, groups = _cells(book, self._conventions), defaultdict(list)
        for at in rows:
            groups[conventions[at], type(maturities[at])].append(at)
        for (cells, kind), members in groups.items():
            like, quick = self._once(self._like, cells, kind)[0], []
            if like is not None:
                serves = self._test_of_dates(like)
                quick = [at for at in members if serves(maturities[at], issues[at])]
                if quick:
                    yield self._regular(like, quick, [maturities[at] for at in quick])
            for at in sorted({*members}.difference(quick)):
                periods, notes = self._tried(self._periods, cells, maturities[at], issues[at])
                if periods is not None:
                    yield _Dates([at], periods, [notes])

    def _bond(self, cells: tuple[Any, ...], maturity: Any, issue: Any = None) -> Bond:
        given = {name: cell for name, cell in zip(self._conventions, cells, strict=True) if cell is not None}
        bond = Bond(maturity=maturity, issue=issue, coupon=_ZERO, **given)
        if bond.perpetual or bond.doubts():
            raise InputError("the dates do not stand by themselves")
        return bond

    def _periods(self, cells: tuple[Any, ...], maturity: Any, issue: Any) -> Periods | None:
        periods = Periods.of(self._bond(cells, maturity, issue).schedule(self.market.date))
        return periods if len(periods.ends) <= _MOST_PERIODS else None

    def _like(self, cells: tuple[Any, ...], kind: type) -> Bond | None:
        """A bond with these conventions, whose maturity is of that kind."""
        if kind is datetime.date and self.market.date is not None:
            return self._bond(cells, self.market.date + datetime.timedelta(DAYS_A_YEAR))
        return self._bond(cells, 1.0) if kind is float else None

    def _test_of_dates(self, like: Bond) -> Callable[[Any, Any], bool]:
        """Whether `_regular` serves a maturity and an issue date."""
        years, today = min(MAX_YEARS, _MOST_PERIODS / like.frequency - 1), self.market.date
        if not like.dated or today is None:
            return lambda maturity, issue: 0.01 < maturity <= years and issue is None
        rules, last = date_rules(like, today), today + datetime.timedelta(years * DAYS_A_YEAR)
        return lambda maturity, issue: maturity <= last and is_regular(rules, maturity, issue, today)

    def _regular(self, like: Bond, rows: list[int], maturities: list[Any]) -> _Dates:
        today, common = self.market.date, list[ModelWarning]()
        if not like.dated or today is None:
            periods, notes = equal_periods_of(np.array(maturities), like.frequency)
        else:
            periods, notes = regular_periods(date_rules(like, today), np.array([*map(serial, maturities)]), today)
            common += [_NO_DAY_COUNT] * (like.day_count is None)
        return _Dates(rows, periods, [[InputNote(text), *common] if text else common for text in notes])

    def _of_lives(self, bullets: Bullets) -> Iterator[Messages]:
        """What `priced_in` says of each bond's running coupon, and of the curves up to its maturity."""
        beyond = any(extrapolations(self.market, bullets.maturities.max()))
        set_before = (bullets.sizes > 0) & (bullets.periods.begins[bullets.firsts] < 0)
        columns = bullets.starts, bullets.maturities, set_before
        for start, life, running in zip(*(column.tolist() for column in columns), strict=True):
            messages: Messages = [_SET_TODAY] if running else []
            if beyond:
                messages += map(InputNote, extrapolations(self.market, life))
            yield messages + self._once(self._shift, start, fitted_maturity(life))[1]

    def _shift(self, start: int, maturity: float) -> None:
        warn_of_negative_spreads(self.desk.source, np.array([start]), maturity)


def _cells(book: Book, names: list[str]) -> Sequence[tuple[Any, ...]]:
    """For each row, its cells in those columns."""
    return list(zip(*(book.terms[name] for name in names), strict=True)) if names else [()] * len(book)
