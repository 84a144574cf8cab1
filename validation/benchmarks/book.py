"""Books of step-up bonds, from a table of terms to a table of values or to a value at risk, beside their peers."""

import datetime
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lattice.errors import collecting
from lattice.hjm.model import CalibratedModel, calibrate
from lattice.market import Market
from lattice.memo import Memo
from products.books.horizon.risk import Settings, book_at_horizon
from products.books.positions import Book
from products.books.valuation import value_book
from products.books.workers import Workers
from products.claims import dated_schedule
from validation.benchmarks.quantlib_peer import YARDSTICK, hull_white_pricer
from validation.benchmarks.timing import Measurement, peak_megabytes

PEER = "QuantLib's RiskyBondEngine, building and pricing a plain bond"
_TRIGGERS = ("A-", "BBB+", "BBB", "BBB-")


def step_ups(market: Market, count: int, *, dated: bool = False, seed: int = 0) -> Book:
    """Semi-annual bonds of 1 to 20 years, over every rating and four triggers, no two with one coupon.

    A third each have one step that comes off again, a step for each notch, and one step that stays for good.
    """
    rng = np.random.default_rng(seed)
    years, kind = rng.uniform(1, 20, count), rng.integers(3, size=count)
    terms: dict[str, list[Any]] = {
        "maturity": years.tolist(),
        "coupon": rng.uniform(0.02, 0.09, count).tolist(),
        "step_below": rng.choice(_TRIGGERS, count).tolist(),
        "step_add": (rng.integers(1, 26, count) / 2000).tolist(),
        "step_per_notch": (kind == 1).tolist(),
        "step_down": (kind != 2).tolist(),
    }
    if dated:
        assert market.date is not None
        terms["maturity"] = [market.date + datetime.timedelta(round(365 * life)) for life in years]
        terms |= {"calendar": ["TARGET"] * count, "day_count": ["ACT/ACT-ICMA"] * count}
    return Book(
        ids=[f"B{number:06}" for number in range(count)],
        faces=1e5 * rng.integers(1, 100, count).astype(float),
        ratings=rng.choice(market.scale.labels, count).tolist(),
        sheets=[None] * count,
        terms=terms,
    )


def callables(market: Market, count: int, seed: int = 0) -> Book:
    """Dated step-ups of 5 to 15 years, ten on average as in the peer, callable on coupon dates after two years."""
    assert market.date is not None
    book, days = step_ups(market, count, dated=True, seed=seed), np.linspace(5 * 365, 15 * 365, count).round().tolist()
    terms: dict[str, list[Any]] = {
        "maturity": [market.date + datetime.timedelta(life) for life in days],
        "call_from": [market.date + datetime.timedelta(2 * 365)] * count,
        "call_price": [100.0] * count,
    }
    return replace(book, terms={**book.terms, **terms})


def peer_prices(book: Book, market: Market) -> Callable[[], list[float]]:
    """A function that builds and prices the same bonds without their steps, on the same curves, in QuantLib.

    With no recovery and each spread curve as the hazard rate, its model is this one's.
    """
    import QuantLib as ql

    assert market.date is not None and market.spreads is not None
    # The engine drops payments before the global evaluation date, so the dates move on by whole leap cycles.
    ahead = 28 * max(0, (ql.Settings.instance().evaluationDate.year() - market.date.year) // 28 + 1)
    today = ql.Date(market.date.day, market.date.month, market.date.year + ahead)
    actual, days = ql.Actual365Fixed(), np.arange(0, 21 * 365, 30)
    nodes = [today + day for day in days.tolist()]
    rates = ql.YieldTermStructureHandle(ql.DiscountCurve(nodes, market.rates.discount(days / 365).tolist(), actual))
    engines: dict[object, Any] = {}
    for rating, spread in zip(market.scale.labels, market.spreads, strict=True):
        survival = np.minimum.accumulate(spread.discount(days / 365)).tolist()
        curve = ql.DefaultProbabilityTermStructureHandle(ql.SurvivalProbabilityCurve(nodes, survival, actual))
        engines[rating] = ql.RiskyBondEngine(curve, 0.0, rates)
    dated, tenor, plain = "calendar" in book.terms, ql.Period(6, ql.Months), ql.Unadjusted
    calendar, counter = (ql.TARGET(), ql.ActualActual(ql.ActualActual.ISMA)) if dated else (ql.NullCalendar(), actual)
    lives = [(when - market.date).days if dated else round(365 * when) for when in book.terms["maturity"]]

    def prices() -> list[float]:
        found = []
        for life, coupon, rating in zip(lives, book.terms["coupon"], book.ratings, strict=True):
            dates = ql.Schedule(today, today + life, tenor, calendar, plain, plain, ql.DateGeneration.Backward, False)
            bond = ql.FixedRateBond(0, 100.0, dates, [coupon], counter, ql.Following, 100.0, today)
            bond.setPricingEngine(engines[rating])
            found.append(bond.NPV())
        return found

    return prices


def _seconds(work: Callable[[], object]) -> float:
    """Processor time: these runs are too long for any of them to escape the rest of the machine."""
    start = time.process_time()
    work()
    return time.process_time() - start


def _our_seconds(book: Book, model: CalibratedModel, *, risk: bool = False) -> float:
    """In one process, with schedules and forward passes made anew. Like the peer, it starts from terms in memory."""

    def work() -> None:
        dated_schedule.forget()
        errors = value_book(book, replace(model, memo=Memo()), risk=risk)["error"].dropna()
        if len(errors):
            raise RuntimeError(f"the benchmark's book was not priced: {errors.iloc[0]}")

    return _seconds(work)


def _median_run(runs: Iterable[tuple[Callable[[], float], Callable[[], float]]]) -> tuple[float, float]:
    """Our seconds and the baseline's, in the run with the median ratio.

    The baseline runs on both sides of ours, so that a change in the machine's speed touches both alike.
    """
    times = [(theirs(), ours(), theirs()) for ours, theirs in runs]
    pairs = sorted(((own, (before + after) / 2) for before, own, after in times), key=lambda pair: pair[0] / pair[1])
    return pairs[len(pairs) // 2]


def _against_peer(model: CalibratedModel, count: int, dated: bool) -> Measurement:
    books = (step_ups(model.market, count, dated=dated, seed=seed) for seed in range(7))
    runs = ((partial(_our_seconds, book, model), partial(_seconds, peer_prices(book, model.market))) for book in books)
    ours, theirs = (seconds / count for seconds in _median_run(runs))
    return Measurement(
        f"Book of {count:,} step-up bonds, {len(model.market.scale)} notches, maturities "
        + ("as dates on a calendar" if dated else "in years"),
        PEER,
        float(ours / theirs),
        "x the time",
        1.5 if dated else 3.0,
        False,
        f"{ours * 1e6:.0f} µs a bond against {theirs * 1e6:.0f} µs, from a table of "
        "terms to a table of values, forward passes included",
    )


def _callables(model: CalibratedModel, count: int) -> Measurement:
    peer, books = hull_white_pricer(), (callables(model.market, count, seed) for seed in range(5))
    trees = partial(_seconds, lambda: [peer(200) for _ in range(count)])
    ours, theirs = _median_run((partial(_our_seconds, book, model), trees) for book in books)
    name = f"Book of {count:,} callable step-ups, {len(model.market.scale)} notches, time a bond"
    detail = f"{ours / count * 1e3:.1f} ms against {theirs / count * 1e3:.1f} ms for one rating"
    return Measurement(name, YARDSTICK, ours / theirs, "x the time", 1.0, False, detail)


def _risk(model: CalibratedModel, book: Book, kind: str) -> Measurement:
    ours, plain = _median_run([(partial(_our_seconds, book, model, risk=True), partial(_our_seconds, book, model))] * 5)
    name, detail = f"Book of {len(book):,} {kind}, with risk", f"{ours:.2f} s against {plain:.2f} s"
    return Measurement(name, "the book without risk", ours / plain, "x the time", 4.0, False, detail)


def _horizon(model: CalibratedModel, issuers: int, paths: int) -> list[Measurement]:
    """One step-up for each issuer. Our time includes valuing each in every end state, and the contributions."""
    book = step_ups(model.market, issuers, dated=True)
    book, rng, normals = replace(book, issuers=book.ids), np.random.default_rng(0), np.empty(paths)
    found = []

    def ours(paths: int = paths) -> None:
        settings = Settings(correlation=0.2, paths=paths, recovery=0.4)
        found.append(book_at_horizon(book, replace(model, memo=Memo()), settings, "auto", Workers()).levels.iloc[-1])

    def half() -> None:
        for _ in range(issuers // 2):
            rng.standard_normal(out=normals)

    peak = peak_megabytes(ours)
    before, seconds, after = _seconds(half), _seconds(ours), _seconds(half)
    name, error = f"Horizon risk, {issuers:,} issuers by {paths:,} scenarios", found[-1]["expected_shortfall_stderr"]
    detail = (
        f"{seconds:.1f} s against {before + after:.1f} s; the 99.9% shortfall has a standard error of "
        f"{error / found[-1]['expected_shortfall']:.2%}"
    )
    return [
        Measurement(
            name, "numpy, drawing that many normals", seconds / (before + after), "x the time", 2, False, detail
        ),
        Measurement("The same, memory", "", peak, "MB", 1000, False, "peak of Python and numpy"),
    ]


def _memory(book: Book, model: CalibratedModel) -> tuple[float, float]:
    """Megabytes at the peak, and those of the table that is returned."""
    kept = []
    peak = peak_megabytes(lambda: kept.append(value_book(book, replace(model, memo=Memo()))))
    return peak, kept[0].drop(columns=["id", "rating", "error"]).memory_usage(deep=True).sum() / 1e6


def run(market: Market, count: int = 10_000) -> list[Measurement]:
    """`market` has 17 notches."""
    with collecting():
        model = calibrate(market if market.date else replace(market, date=datetime.date(2024, 3, 1)))
        _our_seconds(step_ups(model.market, 10, dated=True), model)  # imports
        found = [_against_peer(model, count, dated) for dated in (False, True)]
        few = max(count // 50, 2)
        found += [
            _callables(model, few),
            _risk(model, step_ups(model.market, count, dated=True), "dated step-ups"),
            _risk(model, callables(model.market, few), "callable step-ups"),
        ]
        horizon = _horizon(model, max(count // 10, 2), 100 * count)
        books = [step_ups(market, size, seed=3) for size in (count, 10 * count)]
        small, large = (_our_seconds(book, model) / len(book) for book in books)
        (peak, table), (large_peak, large_table) = (_memory(book, model) for book in books)
    name, baseline = f"Book of {10 * count:,}", f"the book of {count:,}"
    times = f"{large * 1e6:.0f} µs a bond against {small * 1e6:.0f} µs"
    sizes = f"peaks of {large_peak:.0f} and {peak:.0f} MB, of which the results are {large_table:.0f} and {table:.0f}"
    working = (large_peak - large_table) / (peak - table)
    return [
        *found,
        Measurement(f"{name}, time a bond", baseline, large / small, "x the time", 1.2, False, times),
        Measurement(f"{name}, working memory", baseline, working, "x the memory", 1.5, False, sizes),
        *horizon,
    ]
