"""From a book to a table of values: cut it into pieces, have them appraised, and scale by face."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lattice import errors
from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.errors import InputError, warn
from products.books.appraisal import Appraisal, Appraiser
from products.books.batches import Desk
from products.books.messages import Tally
from products.books.positions import Book, check_size
from products.books.scenarios import Scenario, checked_scenarios
from products.books.workers import Workers
from products.claims.claim import FACE
from products.engines.base import Engine, Source, market_of
from products.engines.choice import choose_engine

MAX_FIGURES = 50_000_000
AMOUNTS = ("value", "change", "rate_dv01", "spread_dv01", "rate_vega", "spread_vega")
"""The figures that are in the currency of the face, and add up over positions."""

# A piece of work is so many bonds that the engine values together, or so many that it values one by one.
_PIECE, _SLOW_PIECE = 2500, 16

Progress = Callable[[int, int], object]


def value_book(
    book: Book,
    market: Source,
    *,
    engine: str | Engine = "auto",
    risk: bool = False,
    scenarios: Sequence[Scenario] | Scenario = (),
    workers: int | None = 1,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """One row a position, in the book's order. `price_book` describes the arguments."""
    scenarios = checked_scenarios(scenarios)
    check_size(len(book))
    if (figures := len(book) * (1 + len(scenarios)) * (8 if risk else 2)) > MAX_FIGURES:
        raise InputError(
            f"the results would hold {figures:,} figures, over the limit of {MAX_FIGURES:,}; split the book or the "
            "scenarios"
        )
    with Workers(workers, scheduler) as crew:
        desk = Desk(book, market, choose_engine(engine, market_of(market)))
        appraiser = Appraiser(desk, scenarios, book, risk=bool(risk))
        results = _Results(book, appraiser)
        results.gather(crew.map(appraiser, results.pieces(), len(results.distinct)), progress)
    frame = results.frame()
    for name in (scenario.name for scenario in scenarios):
        if (changes := frame[f"{name}.change"]).count() and not changes.any():
            warn(f"scenario '{name}' changes the value of no position; check its keys")
    return frame


def totals(results: pd.DataFrame) -> pd.Series:
    """The sums of the amounts over the positions that have no error; NaN where one of those lacks the figure."""
    names = [name for name in results if name.rpartition(".")[2] in AMOUNTS]
    return results.loc[results["error"].isna(), names].sum(skipna=False)


class _Results:
    """The table as it fills. Positions that share a term sheet and a rating are valued once."""

    def __init__(self, book: Book, appraiser: Appraiser) -> None:
        self.book, self.appraiser, count = book, appraiser, len(book)
        self.same_as = book.first_alike()
        self.copies = np.bincount(self.same_as, minlength=count)
        self.copies[list(book.problems)] = 0
        self.distinct = np.flatnonzero(self.copies)
        self.figures = np.full((count, len(appraiser.columns)), np.nan)
        self.ratings, self.errors, self.messages = np.full((3, count), None, dtype=object)
        self.errors[list(book.problems)] = list(book.problems.values())
        self.pending: deque[list[int]] = deque()

    def pieces(self) -> Iterator[Book]:
        plain = _PIECE if self.appraiser.desk.engine.abilities.batched else _SLOW_PIECE
        for places in self.book.pieces(self.distinct, plain, min(plain, _SLOW_PIECE)):
            self.pending.append(places)
            yield self.book.take(places)

    def gather(self, appraisals: Iterator[Appraisal], progress: Progress | None) -> None:
        tally, ids, done = Tally(), self.book.ids, len(self.book.problems)
        for found in appraisals:
            places = self.pending.popleft()
            self.figures[places], self.ratings[places], self.errors[places] = found.figures, found.ratings, found.errors
            copies = self.copies[places].tolist()
            self.messages[places] = [
                tally.add(messages, ids[at], count) if messages else None
                for at, messages, count in zip(places, found.messages, copies, strict=True)
            ]
            done += sum(copies)
            errors.progress("valuing positions", done, len(ids))
            if progress is not None:
                progress(done, len(ids))
        tally.report()

    def frame(self) -> pd.DataFrame:
        def text(cells: Any) -> pd.Series:
            return pd.Series(cells, dtype=object)

        book, rows = self.book, self.same_as
        per_100 = {key: self.figures[:, at] for key, at in self.appraiser.columns.items()}
        share, dirty = book.faces / FACE, per_100.pop(("", "dirty"))[rows]
        ratings = [found or _written(given) for found, given in zip(self.ratings[rows], book.ratings, strict=True)]
        table: dict[str, Any] = {"id": text(book.ids)} | (
            {} if book.issuers is None else {"issuer": text(book.issuers)}
        )
        table |= {"rating": text(ratings), "face": book.faces}
        table |= {"value": _scaled(dirty, share), "dirty": dirty, "clean": dirty - per_100["", "accrued"][rows]}
        for (scenario, name), figures in per_100.items():
            if name == "dirty":
                table[f"{scenario}.value"] = _scaled(figures[rows], share)
                table[f"{scenario}.change"] = _scaled(figures[rows] - dirty, share)
            else:
                figures = _scaled(figures[rows], share) if name in AMOUNTS else figures[rows]
                table[f"{scenario}.{name}" if scenario else name] = figures
        results = pd.DataFrame(table | {"error": text(self.errors[rows]), "messages": text(self.messages[rows])})
        if book.index is not None:
            results.index = book.index
        results.attrs["engine"] = self.appraiser.desk.engine.name
        return results


def _scaled(per_100: Floats, share: Floats) -> Floats:
    return per_100 * share + 0.0  # a short position's zero is not -0


def _written(rating: str | Mapping[str, str] | None) -> str | None:
    return "/".join(rating.values()) if isinstance(rating, Mapping) else rating
