"""Rows that are valued as columns, against the same rows compiled and valued whole."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ratinglattice as rl
from products.books import valuation
from products.books.bullets import BulletCompiler
from products.books.positions import Book
from products.contracts.convention_names import DAY_COUNTS
from products.engines.recombining import coupons as lattice_coupons
from tests.products.contract_markets import GRADES, market

TODAY = datetime.date(2024, 3, 1)


@pytest.fixture(scope="module")
def model():
    return rl.calibrate(replace(rl.read_market("examples/markets/letter.toml"), date=TODAY))


def random_book(seed, labels, count=300):
    """Mostly sound rows, with every kind of date, and some that are doubted or wrong."""
    rng = np.random.default_rng(seed)

    def cell(*choices, blank=0.5):
        return None if rng.random() < blank else choices[rng.integers(len(choices))]

    def row():
        terms = {"coupon": cell(rng.uniform(0.01, 0.1), blank=0.0) if rng.random() < 0.95 else cell(0.0, 0.3, -0.01)}
        terms["frequency"] = cell(1, 2, 4, 12)
        if rng.random() < 0.3:
            terms["maturity"] = cell(rng.uniform(0, 35), float(rng.integers(1, 12)), 0.004, 5 + 1e-8, blank=0.02)
            terms["calendar"] = cell("TARGET", blank=0.97)
        else:
            day = TODAY + datetime.timedelta(int(rng.choice([rng.integers(-5, 120), *rng.integers(70, 12_000, 4)])))
            month_end = day.replace(day=1) - datetime.timedelta(int(rng.integers(1, 5)))
            terms["maturity"] = month_end if rng.random() < 0.3 else day
            terms["issue"] = cell(TODAY - datetime.timedelta(int(rng.integers(-3, 1500))))
            terms["calendar"], terms["settlement"] = cell("TARGET", "UK"), cell(2, 30, TODAY, blank=0.6)
            terms["day_count"] = cell(*DAY_COUNTS, blank=0.3)
            terms["business_day"] = cell("preceding", "modified-following", "unadjusted", blank=0.7)
            terms["adjust_accrual"], terms["month_end"] = cell(True, False, blank=0.9), cell(True, False, blank=0.9)
            terms["ex_coupon_days"] = cell(20, blank=0.9)
        if rng.random() < 0.8:
            terms["step_below"] = cell(*labels[1:5], blank=0.02)
            terms["step_add"] = cell(0.0025, 0.0075, rng.uniform(0, 0.07), 0.0, blank=0.02)
            terms["step_per_notch"], terms["step_down"] = cell(True), cell(False)
            terms["step_cap"], terms["step_falls_away_at"] = cell(0.01, blank=0.8), cell(labels[0], blank=0.8)
            terms["step_agencies"], terms["step_from"] = cell("sp", blank=0.97), cell(1.0, blank=0.97)
        return terms | {"redemption": cell(101.0, blank=0.95)}

    rows = [row() for _ in range(count)]
    return Book(
        ids=[f"B{number}" for number in range(count)],
        faces=np.full(count, 100.0),
        ratings=[cell(*labels, *labels, "Baa", "BBB *-", "D", blank=0.02) for _ in rows],
        sheets=[None] * count,
        terms={name: [each.get(name) for each in rows] for name in sorted(set().union(*rows))},
    )


def whole(monkeypatch, book, source, **settings):
    with monkeypatch.context() as patch:
        patch.setattr(BulletCompiler, "__call__", lambda *_: None)
        return valuation.value_book(book, source, **settings)


def counted(monkeypatch):
    """A list that will hold the ids of the rows that are compiled as columns."""
    ids, compile_rows = [], BulletCompiler.__call__

    def counting(self, book):
        found = compile_rows(self, book)
        ids.extend(book.ids[at] for at in (found.rows if found else ()))
        return found

    monkeypatch.setattr(BulletCompiler, "__call__", counting)
    return ids


@pytest.mark.parametrize("seed", range(4))
def test_columns_give_the_figures_errors_and_messages_of_whole_bonds(model, monkeypatch, seed):
    book, ids = random_book(seed, model.market.scale.labels), counted(monkeypatch)
    found = valuation.value_book(book, model)
    assert 130 < len(ids) < 270 and 5 < found["error"].count() < 100
    pd.testing.assert_frame_equal(found, whole(monkeypatch, book, model), rtol=0, atol=1e-11)


def test_risk_is_that_of_whole_bonds(model, monkeypatch):
    book = random_book(5, model.market.scale.labels, 40)
    found, expected = valuation.value_book(book, model, risk=True), whole(monkeypatch, book, model, risk=True)
    assert found["spread_vega"].abs().max() > 1e-4
    assert found.pop("convexity").to_numpy() == pytest.approx(expected.pop("convexity"), abs=1e-4, nan_ok=True)
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-10)


def test_no_other_row_moves_a_price_by_a_bit(model, monkeypatch):
    book = random_book(6, model.market.scale.labels)
    found, some = valuation.value_book(book, model), np.random.default_rng(0).permutation(len(book))[:60].tolist()
    monkeypatch.setattr(valuation, "_PIECE", 7)
    again = valuation.value_book(book.take(some), rl.calibrate(model.market))
    pd.testing.assert_frame_equal(again, found.iloc[some].reset_index(drop=True), check_exact=True)


def test_a_row_that_the_engine_refuses_answers_for_itself(monkeypatch):
    monkeypatch.setattr(lattice_coupons, "MAX_PAIRS", 6)
    table = pd.DataFrame({"id": ["large", "small"], "rating": GRADES[1], "face": 1, "maturity": 3, "coupon": "5%"})
    table = table.assign(step_below=GRADES[0], step_add="1%", step_per_notch=True, step_down=[False, True])
    errors = rl.price_book(table, market(spreads=True))["error"]
    assert "over the lattice's" in errors[0] and errors[1] is None


def test_a_book_read_from_a_table_is_valued_as_columns(model, monkeypatch):
    table = pd.DataFrame({"id": ["a", "b"], "rating": "BBB", "face": 1, "maturity": ["2031-06-15", "7"]})
    table = table.assign(coupon="5%", step_below="BBB", step_add="125bp")
    ids, found = counted(monkeypatch), rl.price_book(table, model)
    bond = rl.Bond(maturity="2031-06-15", coupon=rl.Coupon(rate="5%", steps=[rl.Step(below="BBB", add="125bp")]))
    assert sorted(ids) == ["a", "b"]
    assert found["dirty"][0] == pytest.approx(rl.price(bond, model, rating="BBB").results["dirty"].item(), abs=1e-12)
