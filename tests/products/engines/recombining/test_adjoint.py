"""The adjoint pass, against valuing each bump in full."""

import datetime
import functools
import gc
import json
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ratinglattice as rl
from lattice.hjm.smoothing import Payoff, positive_part
from products.engines.recombining.adjoint import tape
from products.engines.recombining.induction import Induction
from products.engines.recombining.layout import Layout
from products.measures.pricing import prepare
from tests.products.contract_markets import BONDS
from tests.products.measures.risk.risk_cases import CALLABLE, FLOATER, SEASONED, STEP, one_rating, source

MARKETS = BONDS.parent / "markets"
IN_FULL = rl.Lattice(adjoint=False)
FIRST_ORDER = ["rate_dv01", "spread_dv01", "rate_vega", "spread_vega"]
STEP_UP = rl.Coupon(rate=0.06, steps=[rl.Step(below="BBB", add=0.0125)])
RATCHET = rl.Coupon(rate=0.06, steps=[rl.Step(below="A", add=0.005, per_notch=True, step_down=False)])
BOND = rl.Bond(maturity=6, coupon=STEP_UP, calls=[rl.Call(start=2)], rating="BBB")
CASES = {
    "on coupon dates": BOND,
    "between them": replace(BOND, calls=[rl.Call(on=[0.2, 2.3])]),
    "a window": replace(BOND, calls=[rl.Call(start=2.2, continuous=True)]),
    "a window that is open": replace(BOND, calls=[rl.Call(start=0, price=104, continuous=True)]),
    "a window, then dates": replace(BOND, calls=[rl.Call(start=1, end=2, continuous=True), rl.Call(start=3)]),
    "a ratchet": replace(BOND, coupon=RATCHET, calls=[rl.Call(start=2.2, continuous=True)], maturity=4),
    "a put and a call": replace(BOND, puts=[rl.Put(on=[1, 3.4])], rating="BB"),
    "a rating put": replace(BOND, calls=[], puts=[rl.Put(start=1, below="BBB")]),
    "an event": replace(BOND, puts=[rl.Put(price=101, event="change-of-control", probability=0.05, below="BBB")]),
    "a sinking fund": replace(BOND, repayments=[rl.Repayment(amount=20, on=[3, 4, 5], buy_back=True)]),
    "subordinated": replace(BOND, seniority="subordinated"),
    "an outlook": replace(BOND, outlook="negative"),
}


@functools.cache
def letter():
    return rl.calibrate(rl.read_market(MARKETS / "letter.toml"))


@pytest.fixture
def inductions(monkeypatch):
    """The classes of the inductions that are run."""
    run, found = Induction.option_values, []

    def counted(self, **given):
        found.append(type(self))
        return run(self, **given)

    monkeypatch.setattr(Induction, "option_values", counted)
    return found


def both(bond, model, **choices):
    return (rl.risk(bond, model, engine=engine, **choices) for engine in ("auto", IN_FULL))


def assert_alike(bond, model, inductions, tolerance=2e-6, **choices):
    # Over so small a bump, a difference is the derivative.
    ours, full = (report.totals for report in both(bond, model, buckets=False, bump=1e-5, **choices))
    assert tape.TapedInduction in inductions
    assert ours["dirty"].equals(full["dirty"])
    assert ours["convexity"].to_numpy() == pytest.approx(full["convexity"].to_numpy(), abs=1e-8)
    assert ours[FIRST_ORDER].to_numpy() == pytest.approx(full[FIRST_ORDER].to_numpy(), abs=tolerance)
    assert not ours[FIRST_ORDER].equals(full[FIRST_ORDER])


@pytest.mark.parametrize("name", CASES)
def test_derivatives_are_those_of_full_valuations(name, inductions):
    assert_alike(CASES[name], letter(), inductions)


def test_one_rating_two_agencies_and_dates(inductions):
    assert_alike(replace(CALLABLE, coupon=rl.Coupon(rate=0.042)), one_rating(), inductions)
    assert_alike(replace(CALLABLE, coupon=rl.Coupon(rate=0.042, steps=[STEP])), source("lattice", 2), inductions)
    dated = replace(SEASONED, calls=[rl.Call(start=datetime.date(2024, 1, 5), continuous=True)])
    assert_alike(dated, source("lattice"), inductions, rating="A")


@pytest.mark.parametrize("seed", range(6))
def test_random_callables(seed, inductions):
    rng = np.random.default_rng(seed)
    maturity, coupon = rng.uniform(3, 12), replace((STEP_UP, RATCHET)[seed % 2], rate=rng.uniform(0.04, 0.08))
    call = rl.Call(start=rng.uniform(0.3, 2), price=rng.uniform(100, 103), continuous=seed % 3 == 0)
    bond = rl.Bond(maturity=maturity, coupon=coupon, calls=[call], rating=str(rng.choice(["A", "BBB", "BB"])))
    assert_alike(bond, letter(), inductions)


def test_buckets_need_no_further_induction(inductions):
    rl.risk(BOND, letter(), buckets=False)
    without = len(inductions)
    ours = rl.risk(BOND, letter())
    assert len(inductions) == 2 * without
    full = rl.risk(BOND, letter(), engine=IN_FULL)
    assert len(inductions) > 2 * without + 40
    for table in ("by_maturity", "by_rating"):
        assert getattr(ours, table).to_numpy() == pytest.approx(getattr(full, table).to_numpy(), abs=1e-6)


def test_a_book_takes_two_inductions_a_bond(inductions):
    rows = {"id": ["a", "b"], "face": 100, "rating": ["BBB", "BB"], "maturity": [5, 7], "coupon": "6%"}
    rows |= {"call_from": 2, "call_price": 100}
    ours = rl.price_book(pd.DataFrame(rows), letter(), risk=True, workers=1)
    assert len(inductions) == 4
    full = rl.price_book(pd.DataFrame(rows), letter(), risk=True, workers=1, engine=IN_FULL)
    assert ours[FIRST_ORDER].to_numpy() == pytest.approx(full[FIRST_ORDER].to_numpy(), abs=2e-5)
    assert ours["convexity"].to_numpy() == pytest.approx(full["convexity"].to_numpy(), abs=1e-8)


@pytest.mark.parametrize(
    ("bond", "choices"),
    [
        (replace(BOND, maturity=3, calls=[rl.Call(make_whole=0.0025)]), {}),
        (replace(BOND, maturity=3, calls=[rl.Call(start=1, notice_days=30)]), {}),
        (replace(FLOATER, calls=[rl.Call(start=1)], rating="BBB"), {}),
        (BOND, {"bump": 0.001}),
    ],
)
def test_what_has_no_gradient_is_valued_in_full(bond, choices):
    ours, full = both(bond, letter(), buckets=False, **choices)
    assert ours.totals.equals(full.totals)


def test_a_tape_that_outgrows_its_limit_gives_way(monkeypatch):
    monkeypatch.setattr(tape, "MAX_BYTES", 100_000)
    ours, full = both(BOND, letter(), buckets=False)
    assert ours.totals.equals(full.totals)


def test_a_tape_is_freed_without_the_collector_which_a_book_turns_off():
    pricing = prepare(CASES["a window"], letter())
    induction = tape.TapedInduction(pricing.claim, letter(), Layout(pricing.claim, letter(), pricing.starts[0], 4))
    induction.option_values()
    gc.disable()
    try:
        alive = weakref.ref(induction)
        del induction
        assert alive() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("widths", [(0.55, 0.0), (0.4, 0.55), (0.0, 0.55)])
def test_the_smoothed_payoffs_derivative(widths):
    gain, weights, change = np.random.default_rng(0).normal(size=(3, 2, 9, 11))
    risen, fallen = (positive_part(gain + step * change, *widths) for step in (1e-3, -1e-3))
    expected = np.vdot(weights, risen - fallen) / 2e-3
    assert np.vdot(Payoff(gain, *widths).by_gain(weights), change) == pytest.approx(expected, abs=2e-3)


def test_the_command_can_value_each_bump_in_full(cli, inductions):
    words = "risk", BONDS / "callable-10y.toml", "--market", MARKETS / "letter.toml", "--no-buckets", "--format", "json"
    full = json.loads(cli(*words, "--rating", "BBB", "--no-adjoint").stdout)["totals"][0]
    assert tape.TapedInduction not in inductions
    assert json.loads(cli(*words, "--rating", "BBB").stdout)["totals"][0] == pytest.approx(full, abs=1e-5)
    assert tape.TapedInduction in inductions
    refused = cli("book", BONDS.parent / "books/quoted.csv", "--market", MARKETS / "letter.toml", "--no-adjoint")
    assert refused.exit_code == 2 and "add --risk" in refused.stderr


def test_the_flag_is_reported_as_unused_on_a_book_without_options(cli, tmp_path):
    (book := tmp_path / "book.csv").write_text("id,rating,face,maturity,coupon\na,BBB,100,2,6%\n")
    done = cli("book", book, "--market", MARKETS / "letter.toml", "--risk", "--no-adjoint", "--format", "csv")
    assert done.exit_code == 0 and "no position has a call or a put" in done.stderr
