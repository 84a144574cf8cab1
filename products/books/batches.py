"""Many positions valued together, each to the bit as `price` values it alone, and each answering for its own faults."""

from __future__ import annotations

import gc
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError, ModelWarning, collecting, report, warn
from lattice.hjm.model import CalibratedModel
from lattice.plausibility import check_plausibility
from lattice.threads import one_thread
from products.books.positions import Book, check_date
from products.claims.bond import Bond
from products.engines.base import Engine, Source, market_of, model_of
from products.engines.recombining.batch import LatticeBatch
from products.measures.issuers import issuer_source
from products.measures.pricing import Pricing, Standing, standing, standing_key
from products.measures.risk.sensitivities import Sensitivities

# What fails for one position's numbers must not stop the others.
FAULTS = (ValueError, ArithmeticError, LookupError, MemoryError, RuntimeError)
NO_RATING = "there is no rating; give one in the book, in a table to --join, or in the term sheet"


class Desk:
    """The source and the engine that a book's positions share. It can be pickled.

    Attributes
    ----------
    told : the messages about the market itself, which no position need repeat.
    """

    def __init__(self, book: Book, source: Source, engine: Engine) -> None:
        self.engine, self.market = engine, market_of(source)
        with collecting(forward=True) as told:
            check_plausibility(self.market)
            self.source = model_of(source) if engine.calibrated else self.market
            if isinstance(self.source, CalibratedModel):
                self.source.repeat_messages()
        self.told = set(map(str, told))
        self._sources = {self.market.migration: self.source}
        self._standings: dict[object, tuple[Standing, list[ModelWarning]]] = {}
        if self.market.issuer_spread is not None:
            warn("the market gives one issuer's own curve, and every position is priced on it")
        check_date(book, self.market)

    def standing(self, bond: Bond) -> Standing:
        """What `price` finds and reports before it compiles a bond. That which depends on the issuer is found once."""
        for doubt in bond.doubts():
            warn(doubt)
        if (known := self._standings.get(key := standing_key(bond))) is None:
            with collecting() as messages:
                known = self._standings[key] = self._standing(bond), messages
        for message in known[1]:
            report(message)
        return known[0]

    def _standing(self, bond: Bond) -> Standing:
        """Issuers that need the same other agencies get one source, and so can be valued together."""
        found = standing(bond, self.source, self.engine, bond.source)
        source = self._sources.setdefault(market_of(found.source).migration, found.source)
        if isinstance(source, CalibratedModel) and source is not self.source:
            source.repeat_messages()
        return found._replace(source=source)


class Priced(NamedTuple):
    """(n,) dirty prices with their two kinds of error, NaN for none; and by place, the failures and the messages."""

    dirty: Floats
    stderr: Floats
    error: Floats
    failures: dict[int, str]
    messages: dict[int, list[ModelWarning]]


class Batch:
    """Pricings of one start each. Those with one source and the same evidence share the engine's work.

    With `bumps`, each source after the first is one of theirs.
    """

    def __init__(self, pricings: Sequence[Pricing], bumps: Sensitivities | None = None) -> None:
        self.pricings, self._bumps, groups = pricings, bumps, defaultdict(list)
        for at, pricing in enumerate(pricings):
            issuer = pricing.issuers[0]
            common = issuer.plain and pricing.market.issuer_spread is None
            groups[pricing.source, None if common else issuer].append(at)
        self._groups = [(places, self._shared(places)) for places in groups.values()]

    def _shared(self, places: list[int]) -> LatticeBatch | None:
        engine = self.pricings[places[0]].engine
        if not engine.abilities.batched:
            return None
        batch = LatticeBatch(self._bumps.linearised(engine) if self._bumps else engine)  # type: ignore[arg-type]
        for pricing in map(self.pricings.__getitem__, places):
            batch.add(pricing.claim, pricing.issuers[0].state)
        return batch

    def value(self, source: Source | None = None) -> Priced:
        """On their own sources, or all on another."""
        count = len(self.pricings)
        found = Priced(np.full(count, np.nan), np.zeros(count), np.full(count, np.nan), {}, {})
        with collecting() as heard:
            for places, batch in self._groups:
                first = self.pricings[places[0]]
                shared = first.source if source is None else source
                try:
                    own = issuer_source(shared, first.issuers[0])
                    if isinstance(own, CalibratedModel) and own is not shared:
                        own.repeat_messages()
                except FAULTS as error:
                    found.failures.update(dict.fromkeys(places, reason(error)))
                    continue
                of_all = heard.copy()
                for at in places:
                    self._fill(found, at, shared, own, batch)
                    if heard:
                        found.messages[at], heard[:] = heard.copy(), of_all
                heard.clear()
        return found

    def _fill(self, found: Priced, at: int, shared: Source, own: Source, batch: LatticeBatch | None) -> None:
        pricing = self.pricings[at]
        claim = pricing.claim
        try:
            if batch is not None and claim.settlement <= 0 and not claim.perpetual:
                known = batch.known(claim, own, pricing.issuers[0].state)  # type: ignore[arg-type]
                if known is not None:
                    found.dirty[at] = known
                    return
            valuation = replace(pricing, source=shared, engine=batch or pricing.engine).value()
        except FAULTS as error:
            found.failures[at] = reason(error)
            return
        for figures, figure in zip(found, (valuation.values, valuation.stderr, valuation.error), strict=False):
            if figure is not None:
                figures[at] = figure.item()  # type: ignore[index]


def reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"the calculation failed with {error!r:.200}"


@contextmanager
def undisturbed() -> Iterator[None]:
    """For one piece of work. Cores are shared out by piece, so threads within one would only crowd them.

    Its many small objects form no cycles, yet they would set off searches of the whole heap for some.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        with one_thread():
            yield
    finally:
        if was_on:
            gc.enable()
