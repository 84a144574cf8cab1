"""The figures of some positions per 100 of face: the unit of work that a process or a cluster's worker is given."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError, InputNote, ModelWarning, collecting, located, report, warn
from products.books.batches import FAULTS, NO_RATING, Batch, Desk, reason, undisturbed
from products.books.bullets import BulletCompiler
from products.books.positions import Book
from products.books.quotes import QUOTED, against_market
from products.books.scenarios import Scenario, with_own_curve_moved
from products.claims.bond import Bond
from products.engines.base import Source, market_of
from products.measures.pricing import Pricing, Standing, priced_in
from products.measures.risk.jumps import carried_over, issuer_after
from products.measures.risk.sensitivities import HEADLINE, Sensitivities, Valuer, check_exact, moved

_BATCH_RATES = 40_000  # held at a time, for each year of life and each memory

Result = TypeVar("Result")


class Appraisal:
    """For n rows: (n, columns) figures with NaN for none, and each row's rating, error and messages."""

    def __init__(self, rows: int, columns: int) -> None:
        self.figures = np.full((rows, columns), np.nan)
        self.ratings: list[str | None] = [None] * rows
        self.errors: list[str | None] = [None] * rows
        self.messages: list[list[ModelWarning]] = [[] for _ in range(rows)]

    def fail(self, at: int, text: str, scenario: Scenario | None = None) -> None:
        text = f"{_named(scenario)}: {text}" if scenario else text
        self.errors[at] = f"{self.errors[at]} | {text}" if self.errors[at] else text


class Appraiser:
    """Makes every fit once, and then values any positions. It can be pickled.

    Attributes
    ----------
    columns : the place of each figure, by the scenario's name, or "", and its own.
    """

    def __init__(self, desk: Desk, scenarios: Sequence[Scenario], book: Book, *, risk: bool) -> None:
        self.desk, self.scenarios, self.risk, quoted = desk, scenarios, risk, book.prices is not None
        self._compiler = None if scenarios else BulletCompiler(desk, book.terms)
        if risk:
            check_exact(desk.engine)
        estimate = bool(getattr(desk.engine, "error_estimate", False))
        names = [("", name) for name in ("accrued", "stderr", *["discretisation_error"] * estimate, *QUOTED * quoted)]
        names += [
            (each.name if each else "", name) for each in (None, *scenarios) for name in ("dirty", *HEADLINE * risk)
        ]
        self.columns = {name: at for at, name in enumerate(names)}
        self._moved: dict[tuple[object, ...], Source] = {}
        self._bumped: dict[Source, Sensitivities] = {}
        self._told = set(desk.told)
        for source in (desk.source, *map(self._announced, scenarios)):
            if risk:
                self._bumps(source).fit(desk.engine)

    def _announced(self, scenario: Scenario) -> Source:
        with collecting() as messages, located(_named(scenario)):
            changed = self._moved[scenario.name, self.desk.source] = self._under(scenario, self.desk.source)
        for message in messages:
            if str(message) not in self._told:
                report(type(message)(f"{_named(scenario)}: {message}"))
        self._told.update(map(str, messages))
        return changed

    def _under(self, scenario: Scenario, source: Source) -> Source:
        return moved(source, scenario.market(market_of(source), markov=not self.desk.engine.abilities.curves))

    def __call__(self, book: Book) -> Appraisal:
        found, column = Appraisal(len(book), len(self.columns)), self.columns["", "dirty"]
        with undisturbed():
            # Each stage runs over all the rows before the next. That is much faster, as its code stays in the cache.
            bonds = self._each(book.bond, self._bullets(book, found), found)
            standings = self._each(lambda at: self.desk.standing(bonds[at]), bonds, found)
            for rows in _batches(bonds, standings):
                pricings = self._each(lambda at: priced_in(bonds[at], standings[at]), rows, found)
                unrated = {at: pricings.pop(at) for at in list(pricings) if len(pricings[at].starts) > 1}
                self._each(partial(self._unrated, book, bonds, unrated, found), unrated, found)
                for at, pricing in pricings.items():
                    start = pricing.issuers[0].state
                    found.figures[at, 0], found.ratings[at] = (
                        pricing.claim.accrued(start),
                        pricing.market.chain.labels[start],
                    )
                self._fill(pricings, found, None)
                valued = np.flatnonzero(~np.isnan(found.figures[:, column])).tolist()
                pricings = {at: pricings[at] for at in valued if at in pricings}
                if book.prices is not None:
                    self._each(partial(self._quote, book, bonds, pricings, found), pricings, found)
                for scenario in self.scenarios:
                    after = self._each(partial(self._after, scenario, pricings), pricings, found, scenario)
                    self._fill(after, found, scenario)
                pricings.clear()  # before the collector is back to search them
            bonds.clear()
        return found

    def _bullets(self, book: Book, found: Appraisal) -> Iterable[int]:
        """Fill in the rows that can be valued as columns, and return the others."""
        if self._compiler is None or (compiled := self._compiler(book)) is None:
            return range(len(book))
        (rows, bullets, messages), source, column = compiled, self.desk.source, self.columns["", "dirty"]
        figures, sound = np.full((len(rows), len(self.columns)), np.nan), np.ones(len(rows), dtype=bool)

        def value(model: Any) -> Floats:
            try:
                values = bullets.values(model)
            except FAULTS:  # each row will meet it again, and answer for itself
                values = np.full(len(rows), np.nan)
            sound[~np.isfinite(values)] = False
            return values

        figures[:, 0], figures[:, 1], figures[:, column] = bullets.accrued, 0.0, value(source)
        of_all: list[ModelWarning] = []
        if self.risk:
            risk, heard = self._risk(value, source, figures[:, column])
            for name, values in risk.items():
                figures[:, self.columns["", name]] = values
            of_all = [message for message in heard if str(message) not in self._told]
        labels, done = self.desk.market.chain.labels, np.compress(sound, rows)
        found.figures[done] = figures[sound]
        for at, start, told in compress(zip(rows, bullets.starts.tolist(), messages, strict=True), sound.tolist()):
            found.ratings[at], found.messages[at] = labels[start], told + of_all
        return np.setdiff1d(np.arange(len(book)), done).tolist()

    def _each(
        self, work: Callable[[int], Result], rows: Iterable[int], found: Appraisal, scenario: Scenario | None = None
    ) -> dict[int, Result]:
        """The results of the rows that do not fail. Each row gets its own error and messages."""
        results = {}
        with collecting() as heard:
            for at in rows:
                try:
                    results[at] = work(at)
                except FAULTS as error:
                    found.fail(at, reason(error), scenario)
                if heard:
                    self._keep(heard, found, at, scenario)
        return results

    def _unrated(
        self, book: Book, bonds: dict[int, Bond], pricings: dict[int, Pricing], found: Appraisal, at: int
    ) -> None:
        """A plain bond's spread needs no rating, so its market price can stand for its value."""
        bond, pricing, told = bonds[at], pricings[at], found.messages[at]
        # The other warnings are about a price for each rating, which a book does not give.
        told[:] = [message for message in told if isinstance(message, InputNote) or str(message) in bond.doubts()]
        claim, price = pricing.claim, book.clean_price(at, pricing.market)
        if math.isnan(price) or claim.follows_rating or claim.features or claim.floating is not None:
            raise InputError(NO_RATING)
        warn("there is no rating, so the value is that of the market price; --join a table of ratings for the model's")
        first, accrued = self.columns["", QUOTED[0]], claim.accrued(0)
        found.figures[at, first : first + 2] = against_market(bond, pricing, price, None)
        found.figures[at, [0, 1, self.columns["", "dirty"]]] = accrued, 0.0, price + accrued
        if self.risk or self.scenarios:
            raise InputError(f"for risk and scenarios, {NO_RATING}")

    def _quote(
        self, book: Book, bonds: dict[int, Bond], pricings: dict[int, Pricing], found: Appraisal, at: int
    ) -> None:
        row, first = found.figures[at], self.columns["", QUOTED[0]]
        if not math.isnan(price := book.clean_price(at, pricings[at].market)):
            clean = row[self.columns["", "dirty"]] - row[0]
            row[first : first + len(QUOTED)] = against_market(bonds[at], pricings[at], price, clean)

    def _fill(self, pricings: dict[int, Pricing], found: Appraisal, scenario: Scenario | None) -> None:
        """Write the figures of the market as it is, or under one scenario."""
        groups, column = defaultdict(list), self.columns[scenario.name if scenario else "", "dirty"]
        for at, pricing in pricings.items():
            groups[pricing.source, bool(pricing.claim.exercises)].append(at)
        for (source, options), rows in groups.items():
            batch = Batch([pricings[at] for at in rows], self._bumps(source) if self.risk and options else None)
            priced = batch.value()
            found.figures[rows, column] = priced.dirty
            if scenario is None:
                found.figures[rows, 1] = priced.stderr
                if ("", "discretisation_error") in self.columns:
                    found.figures[rows, 2] = priced.error
            for place, messages in priced.messages.items():
                self._keep(messages, found, rows[place], scenario)
            for place, text in priced.failures.items():
                found.fail(rows[place], text, scenario)
                if scenario is None:
                    found.figures[rows[place]] = np.nan
            if self.risk:
                failures: dict[int, str] = {}
                figures, common = self._risk(partial(_bumped_prices, batch, failures), source, priced.dirty, options)
                for name, values in figures.items():
                    found.figures[rows, column + 1 + HEADLINE.index(name)] = values
                for place in set(range(len(rows)) if common else failures) - priced.failures.keys():
                    told = [_lost(figures, place, failures[place])] if place in failures else []
                    self._keep(common + told, found, rows[place], scenario)

    def _bumps(self, source: Source) -> Sensitivities:
        if source not in self._bumped:
            self._bumped[source] = Sensitivities(source)
        return self._bumped[source]

    def _risk(
        self, value: Valuer, source: Source, dirty: Floats, options: bool = False
    ) -> tuple[dict[str, Floats], list[ModelWarning]]:
        """The headline figures that have a meaning, and the messages that concern them all."""
        with collecting() as common:
            figures, missing = self._bumps(source).of_prices(value, self.desk.engine, dirty, HEADLINE, options)
        common += [InputNote(f"there is no {name}, since {why}") for name, why in missing.items()]
        return figures, common

    def _after(self, scenario: Scenario, pricings: dict[int, Pricing], at: int) -> Pricing:
        """A row's pricing after a scenario."""
        pricing = pricings[at]
        chain, issuer = pricing.market.chain, pricing.issuers[0]
        state = scenario.state_after(chain, issuer.state)
        claim = pricing.claim if state == issuer.state else carried_over(pricing.claim, issuer.state, state)
        source = self._source_after(scenario, pricing, state)
        return Pricing(claim, pricing.engine, source, np.array([state]), (issuer_after(issuer, chain, state),))

    def _source_after(self, scenario: Scenario, pricing: Pricing, state: int) -> Source:
        key: tuple[object, ...] = scenario.name, pricing.source
        if key not in self._moved:
            with collecting():  # else only the first of the positions on these agencies would be told
                self._moved[key] = self._under(scenario, pricing.source)
        changed, start = self._moved[key], pricing.issuers[0].state
        if pricing.market.issuer_spread is None or not (scenario.spreads_by_rating or state != start):
            return changed
        if (key := (*key, start, state)) not in self._moved:
            self._moved[key] = with_own_curve_moved(changed, pricing.market, start, state)
        return self._moved[key]

    def _keep(self, heard: list[ModelWarning], found: Appraisal, at: int, scenario: Scenario | None) -> None:
        """Move to a row what was just reported, unless the row or the whole run has it already."""
        kept = found.messages[at]
        for message in heard:
            text = str(message)
            if text not in self._told and not (kept and text in map(str, kept)):
                kept.append(type(message)(f"{_named(scenario)}: {text}") if scenario else message)
        heard.clear()


def _batches(bonds: dict[int, Bond], standings: dict[int, Standing]) -> Iterator[list[int]]:
    """The rows in groups of bounded size, since a claim holds a rate for each coupon and state."""
    rows, size = [], 0
    for at, standing in standings.items():
        rows.append(at)
        size += bonds[at].frequency * len(market_of(standing.source).chain)
        if size > _BATCH_RATES:
            yield rows
            rows, size = [], 0
    yield rows


def _bumped_prices(batch: Batch, failures: dict[int, str], source: Source) -> Floats:
    priced = batch.value(source)
    failures.update(priced.failures)
    return priced.dirty


def _lost(figures: dict[str, Floats], place: int, why: str) -> ModelWarning:
    names = ", ".join(name for name, values in figures.items() if math.isnan(values[place]))
    return ModelWarning(f"there is no {names}, since on a bumped market, {why}")


def _named(scenario: Scenario) -> str:
    return f"scenario '{scenario.name}'"
