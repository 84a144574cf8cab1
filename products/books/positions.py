"""A book as columns, and the bond that each row describes."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice.arrays import Floats, Ints
from lattice.display import Shown
from lattice.errors import InputError, warn
from lattice.market import Market
from products.claims.bond import Bond
from products.contracts.catalogue import TERMS, fields_of
from products.measures.yields import price_from_yield

MAX_POSITIONS = 1_000_000
BESIDE_A_SHEET = ("seniority", "downgrade_multiplier")
"""The columns of terms that, like the rating and the outlook, may replace those of a term sheet."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Book(Shown):
    """Positions as `read_book` finds them. Each sequence has one entry a position, None where its cell is blank.

    Attributes
    ----------
    faces : negative for a short position.
    sheets : the bond of each position's term sheet.
    terms : the columns of simple terms that stand in for term sheets.
    issuers, outlooks, prices, yields : None if the book has no such column. Prices are clean, and NaN where blank.
    labels : the text of the columns that are not read, by heading.
    index : that of the DataFrame which held the book.
    date : the one in the file's title.
    problems : by position, why it could not be read.
    files : the book's own file, and the term sheets that it names.
    """

    ids: Sequence[str]
    faces: Floats
    ratings: Sequence[str | Mapping[str, str] | None]
    sheets: Sequence[Bond | None]
    terms: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    issuers: Sequence[str | None] | None = None
    outlooks: Sequence[str | Mapping[str, str] | None] | None = None
    prices: Floats | None = None
    yields: Floats | None = None
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    index: Any = None
    date: datetime.date | None = None
    problems: Mapping[int, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def _facts(self) -> Mapping[str, Any]:
        issuers = self.issuers and len(set(self.issuers) - {None})
        return {"positions": len(self), "issuers": issuers, "unreadable": len(self.problems) or None}

    def bond(self, at: int) -> Bond:
        """One position's bond, with its rating and outlook. It raises InputError if the position could not be read."""
        if at in self.problems:
            raise InputError(self.problems[at])
        cells = {name: column[at] for name, column in self.terms.items()}
        rating, outlook, sheet = self.ratings[at], self.outlooks[at] if self.outlooks else None, self.sheets[at]
        if sheet is None:
            return Bond(**fields_of(cells), rating=rating, outlook=outlook)
        given: dict[str, Any] = {name: cells.get(name) for name in BESIDE_A_SHEET} | {"outlook": outlook}
        given = {name: value for name, value in given.items() if value is not None}
        return (replace(sheet, **given) if given else sheet).rated(rating)

    def clean_price(self, at: int, market: Market) -> float:
        """One position's market price, or the one that its yield gives; NaN if it has neither."""
        if self.prices is None or self.yields is None:
            return math.nan
        if math.isnan(self.yields[at]):
            return float(self.prices[at])
        return price_from_yield(self.bond(at), float(self.yields[at]), market)

    def take(self, places: list[int]) -> Book:
        """Some of the positions that could be read, with no more than it takes to value them."""

        def chosen(cells: Any) -> Any:
            return None if cells is None else cells[places] if hasattr(cells, "shape") else [cells[at] for at in places]

        names = ("ids", "faces", "ratings", "sheets", "outlooks", "prices", "yields")
        terms = {name: chosen(cells) for name, cells in self.terms.items()}
        return Book(**{name: chosen(getattr(self, name)) for name in names}, terms=terms)

    def have_options(self, places: Iterable[int]) -> Iterator[bool]:
        """Whether each of these positions has a call or a put."""
        options = [cells for name, cells in self.terms.items() if TERMS[name].part in ("call", "put")]
        for at in places:
            sheet = self.sheets[at]
            yield sheet.has_options if sheet else bool(options) and any(cells[at] is not None for cells in options)

    def pieces(self, places: Ints, plain: int, optioned: int) -> Iterator[list[int]]:
        """The `places` in runs of about equal work: so many bonds without options, or so many with them."""
        run, work = [], 0
        for at, optional in zip(places.tolist(), self.have_options(places.tolist()), strict=True):
            run.append(at)
            work += plain if optional else optioned
            if work >= plain * optioned:
                yield run
                run, work = [], 0
        if run:
            yield run

    def first_alike(self) -> Ints:
        """For each position, the first with its term sheet and the same cells beside it, which need be valued once."""
        quotes = [np.nan_to_num(cells, nan=-np.inf) for cells in (self.prices, self.yields) if cells is not None]
        beside = [self.ratings, *quotes, *filter(None, [self.outlooks, *map(self.terms.get, BESIDE_A_SHEET)])]
        firsts: dict[tuple[Any, ...], int] = {}
        alike = np.arange(len(self))
        for at, bond in enumerate(self.sheets):
            if bond is not None and at not in self.problems:
                alike[at] = firsts.setdefault((id(bond), *(cells[at] for cells in beside)), at)
        return alike


def check_size(positions: int) -> None:
    if positions > MAX_POSITIONS:
        raise InputError(f"the book has {positions:,} positions, over the limit of {MAX_POSITIONS:,}; split it")


def check_date(book: Book, market: Market) -> None:
    """Warn of a book that is of another day than the market, as its title or its newest priced bond shows."""
    issues = book.terms.get("issue", ()) if book.prices is not None and not book.date and market.date else ()
    if issues and (last := max(filter(None, issues), default=None)) and (last - market.date).days > 30:
        warn(f"the book prices a bond issued on {last}, long after the market's date, {market.date}; check that date")
    if book.date and market.date and abs((book.date - market.date).days) > 4:  # a long weekend
        warn(f"the book is as of {book.date}, but the market's date is {market.date}; check that they belong together")
