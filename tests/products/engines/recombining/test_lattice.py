import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import ratinglattice as rl
from lattice.memo import Memo
from products.engines.recombining import coupons
from tests.lattice.hjm.markets import LEVELS, LIVE, consistent_market, one_rating
from tests.products.contract_markets import BONDS
from tests.products.engines.recombining.simulation.test_lattice_monte_carlo_options import MARGIN, inner_call_on_floater
from validation.benchmarks.quantlib_peer import hull_white_pricer

HULL_WHITE = one_rating(rl.Volatility(0.01, 0.03))
FIXED = rl.Bond(maturity=10, coupon=rl.Coupon(rate=0.05))
GRID = {"A": 0.05, "BBB": 0.06, "BB": 0.09}
SENSITIVE = rl.Bond(maturity=6, coupon=rl.Coupon(by_rating=GRID), rating="BBB")
STEP = rl.Step(below="BBB", add=0.02, step_down=False)


@pytest.fixture(scope="module")
def model():
    return rl.calibrate(consistent_market())


def dirty(bond, market, engine="lattice"):
    return rl.price(bond, market, engine=engine).results["dirty"].item()


def test_callable_case(cli, shared):
    folder = shared / "cases/callable"
    result = cli("price", folder / "callable.toml", "--market", folder / "market.toml", "--format", "json")
    document = json.loads(result.stdout)
    assert document["engine"] == "lattice"
    assert document["results"][0]["dirty"] == pytest.approx(99.909, abs=0.002)


@pytest.mark.parametrize(
    ("years", "coupon", "volatility", "reversion", "rights"),
    [
        (10, 0.035, 0.01, 0.03, [(months, "put", 100) for months in range(24, 120, 6)]),
        (8, 0.04, 0.015, 0.2, [(36, "call", 101), (60, "put", 99), (72, "call", 100)]),
        (5, 0.045, 0.01, 0.05, [(14, "call", 101), (27, "call", 100.5), (46, "call", 100)]),
        (20, 0.04, 0.008, 0.1, [(months, "call", 100) for months in range(60, 240, 12)]),
    ],
)
def test_calls_and_puts_match_quantlib(years, coupon, volatility, reversion, rights):
    peer = hull_white_pricer(years=years, coupon=coupon, volatility=volatility, mean_reversion=reversion, rights=rights)
    calls, puts = (
        [kind(on=months / 12, price=price) for months, name, price in rights if name == kind.kind]
        for kind in (rl.Call, rl.Put)
    )
    bond = rl.Bond(maturity=years, coupon=rl.Coupon(rate=coupon), calls=calls, puts=puts)
    expected = peer(600)  # its own error is still up to 0.006 there
    assert dirty(bond, one_rating(rl.Volatility(volatility, reversion))) == pytest.approx(expected, abs=0.007)


def test_a_window_is_the_limit_of_frequent_dates():
    bond = replace(FIXED, maturity=4)
    weekly, daily = (dirty(replace(bond, calls=[rl.Call(on=np.arange(n, 4 * n) / n)]), HULL_WHITE) for n in (52, 364))
    window = dirty(replace(bond, calls=[rl.Call(start=1, continuous=True)]), HULL_WHITE)
    assert window == pytest.approx(daily + (daily - weekly) / 6, abs=0.002)


@pytest.mark.parametrize("days", [-7, -3, -1, 0, 1, 3])
def test_a_certain_call_near_a_coupon_neither_adds_nor_loses_it(days):
    when, paid = 3 + days / 365, np.arange(1, 7) / 2
    paid = paid[paid <= when]
    exact = 10 * np.exp(-0.04 * paid).sum() + (100 + 20 * (when - paid[-1])) * np.exp(-0.04 * when)
    bond = replace(FIXED, coupon=rl.Coupon(rate=0.2), calls=[rl.Call(on=when)])
    assert dirty(bond, HULL_WHITE) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("terms", [{"on": 2.49}, {"start": 1}, {"start": 5, "continuous": True}])
def test_worthless_rights_change_nothing(model, terms):
    bond = replace(SENSITIVE, calls=[rl.Call(price=1000, **terms)], puts=[rl.Put(price=0, **terms)])
    assert dirty(bond, model) == pytest.approx(dirty(SENSITIVE, model), abs=1e-10)


@pytest.mark.parametrize("immediate", [False, True])
def test_price_is_continuous_as_a_call_crosses_a_coupon_date(model, immediate):
    bond = replace(SENSITIVE, coupon=rl.Coupon(by_rating=GRID, immediate=immediate))
    prices = [dirty(replace(bond, calls=[rl.Call(on=3 + gap)]), model) for gap in (-1e-3, -1e-6, 0, 1e-6, 1e-3)]
    assert np.ptp(prices[1:4]) < 2e-4
    assert np.ptp(prices) < 3e-3


def test_a_right_open_today_binds_exactly(model):
    rich = replace(SENSITIVE, coupon=rl.Coupon(rate=0.15), calls=[rl.Call(start=0, price=101, continuous=True)])
    assert dirty(replace(rich, maturity=2), model) == pytest.approx(101, abs=1e-12)
    poor = rl.Bond(maturity=2, coupon=rl.Coupon(rate=0.01), puts=[rl.Put(below="BBB", price=101)])
    prices = rl.price(poor, model).results["dirty"]
    assert prices["BB"] == pytest.approx(101, abs=1e-12)
    assert (prices[["A", "BBB"]] < 96).all()


def test_without_volatility_a_sensitive_note_is_a_sum_of_matrix_exponentials():
    market = consistent_market(rl.Volatility())
    decay = market.chain.survival_conditioned - np.diag(np.cumsum(LEVELS))
    for bond in (replace(SENSITIVE, rating=None), replace(SENSITIVE, rating=None, maturity=4.3, frequency=4)):
        claim = bond.claim(market.chain)
        begins, ends = np.maximum(claim.times[:-1], 0), claim.times[1:]
        exact = 100 * market.rates.discount(ends[-1]) * expm(ends[-1] * decay).sum(axis=1)
        for begin, end, fraction in zip(begins, ends, claim.fractions, strict=True):
            coupons = 100 * fraction * np.array(list(GRID.values())) * expm((end - begin) * decay).sum(axis=1)
            exact += market.rates.discount(end) * expm(begin * decay) @ coupons
        np.testing.assert_allclose(rl.price(bond, market).results["dirty"], exact, atol=2e-5)


@pytest.mark.parametrize(
    "coupon",
    [
        rl.Coupon(by_rating=GRID),
        rl.Coupon(rate=0.05, steps=[STEP]),
        rl.Coupon(rate=0.05, steps=[STEP], immediate=True),
        rl.Coupon(rate=0.01, steps=[STEP], floating=True),
    ],
)
def test_forward_measures_agree_with_induction_on_both_factors(coupon):
    # A call that is certain leaves the long bond's forward-measure value less its lattice value, plus the short bond's.
    model = rl.calibrate(consistent_market(rl.Volatility(0.015, 0.1, (0.2, 0.35, 0.5), 0.05, 0.8)))
    short = replace(SENSITIVE, coupon=coupon, maturity=2, redemption=3)
    called = replace(SENSITIVE, coupon=coupon, calls=[rl.Call(on=2, price=3)])
    assert dirty(called, model) == pytest.approx(dirty(short, model), abs=1e-4)


def test_a_floater_without_credit_risk_is_worth_par():
    bond = rl.Bond(maturity=10, frequency=4, coupon=rl.Coupon(rate=0, floating=True))
    market = one_rating(rl.Volatility(0.02, 0.03), spread=0)
    assert dirty(bond, market) == pytest.approx(100, abs=1e-10)
    assert dirty(replace(bond, calls=[rl.Call(on=3, price=99)]), market) == pytest.approx(100 - np.exp(-0.09), abs=1e-7)


def test_a_call_inside_a_period_knows_the_floaters_fixing():
    bond = rl.Bond(maturity=2, frequency=1, coupon=rl.Coupon(rate=MARGIN, floating=True))
    call = dirty(bond, HULL_WHITE) - dirty(replace(bond, calls=[rl.Call(on=1.5)]), HULL_WHITE)
    assert call == pytest.approx(inner_call_on_floater(), abs=1.5e-3)


@pytest.mark.parametrize("terms", [{}, {"immediate": True}, {"floating": True}])
def test_a_window_on_a_changing_coupon_agrees_with_simulation(model, terms):
    grid = {rating: rate - 0.045 * ("floating" in terms) for rating, rate in GRID.items()}
    calls = [rl.Call(start=1, continuous=True)]
    bond = rl.Bond(maturity=3, frequency=1, coupon=rl.Coupon(by_rating=grid, **terms), calls=calls, rating="BBB")
    simulated = rl.price(bond, model, engine="lattice-mc").results.iloc[0]
    assert dirty(bond, model) == pytest.approx(simulated["dirty"], abs=4 * simulated["stderr"] + 0.002)


@pytest.mark.parametrize("immediate", [False, True])
def test_an_exercise_pays_accrued_interest_by_the_day_count(model, immediate):
    coupon = rl.Coupon(by_rating=GRID, immediate=immediate)
    claim = rl.Bond(maturity=1, frequency=1, coupon=coupon, calls=[rl.Call(on=0.5, price=50)]).claim(model.market.chain)

    def called(share):
        rights = (replace(claim.exercises[0], accrued_share=share),)
        return rl.Lattice(steps_per_year=16).value(replace(claim, exercises=rights), model, np.array([1])).values[0]

    # The call is certain, so each half of the coupon is worth what a half-year bond's coupon is.
    half_year = rl.Bond(maturity=0.5, coupon=coupon, rating="BBB")
    worth = dirty(half_year, model) - dirty(replace(half_year, coupon=None), model)
    assert (called(0.6) - called(0.5)) * 5 == pytest.approx(worth, abs=2e-5)


def test_induction_converges_at_second_order_or_better():
    model = rl.calibrate(consistent_market(levels=8 * LEVELS))  # wide spreads, so that the time step is the error
    claim = replace(SENSITIVE, maturity=3, puts=[rl.Put(on=1, price=150)]).claim(model.market.chain)

    changes = np.diff(
        [rl.Lattice(steps_per_year=n).option_values(claim, model, np.array([2]))[0][1][0] for n in (4, 8, 16, 32)]
    )
    assert (np.log2(changes[:-1] / changes[1:]) > 1.9).all()


def test_the_error_estimate_is_of_the_size_of_the_error():
    bond = replace(FIXED, calls=[rl.Call(start=2)])
    result = rl.price(bond, HULL_WHITE, engine=rl.Lattice(error_estimate=True)).results.iloc[0]
    error = abs(result["dirty"] - dirty(bond, HULL_WHITE, rl.Lattice(steps_per_year=64)))
    assert error < result["discretisation_error"] < 5 * error


@pytest.mark.parametrize(
    ("bond", "tolerance"),
    [
        (replace(SENSITIVE, maturity=2), 0.002),
        (replace(SENSITIVE, maturity=2, coupon=rl.Coupon(rate=0.05, steps=[STEP])), 0.002),
        (replace(SENSITIVE, maturity=2, calls=[rl.Call(start=0.5, price=102)]), 0.02),
    ],
)
def test_tree_and_lattice_agree_on_short_notes(model, bond, tolerance):
    assert dirty(bond, model.market, rl.Tree(step=0.25)) == pytest.approx(dirty(bond, model), abs=tolerance)


@settings(max_examples=5)
@given(rho=st.sampled_from([-1, -0.5, 0, 0.7, 1]), strike=st.floats(95, 110), when=st.floats(0.1, 3.9))
def test_a_call_lowers_the_price_and_a_put_raises_it(rho, strike, when):
    model = rl.calibrate(consistent_market(replace(LIVE, correlation=rho)))
    bond, right = replace(SENSITIVE, maturity=4), {"on": when, "price": strike}
    called, put = (
        dirty(replace(bond, calls=[rl.Call(**right)]), model),
        dirty(replace(bond, puts=[rl.Put(**right)]), model),
    )
    assert called - 1e-6 <= dirty(bond, model) <= put + 1e-6


def test_a_price_does_not_depend_on_what_else_is_priced(model):
    alone = dirty(SENSITIVE, replace(model, memo=Memo()))
    busy = replace(model, memo=Memo())
    for maturity in (30, 1, 10.7):
        rl.price(replace(SENSITIVE, maturity=maturity, rating=None), busy)
    assert dirty(SENSITIVE, busy) == alone
    assert dirty(SENSITIVE, replace(model, memo=Memo(megabytes=0))) == alone
    assert rl.price(replace(SENSITIVE, rating=None), busy).results.loc["BBB", "dirty"] == alone


def test_the_grid_holds_every_date(model):
    claim = replace(SENSITIVE, calls=[rl.Call(on=[0.001, 2.4918, 3.3])]).claim(model.market.chain)
    times = rl.Lattice().grids(claim, model)[0].times
    assert {*claim.times, 0.001, 2.4918, 3.3} <= set(times)
    assert np.diff(times).max() <= 0.3


def test_settings_and_sizes_out_of_range_are_refused(model):
    with pytest.raises(rl.InputError, match="from 1 to 64"):
        rl.Lattice(steps_per_year=0)
    endless = replace(SENSITIVE, maturity=100, calls=[rl.Call(start=1, continuous=True)])
    with pytest.raises(rl.InputError, match=r"steps, over the limit of 10,000"):
        rl.price(endless, model, engine=rl.Lattice(steps_per_year=64))


def test_a_lasting_memory_has_what_a_full_pass_gives_it(monkeypatch):

    market = rl.read_market(BONDS.parent / "markets/notched.toml")
    step = rl.Step(below="BBB-", add=0.0125, step_down=False)
    bond = rl.Bond(maturity=10, coupon=rl.Coupon(rate=0.06, steps=[step]))
    by_subtraction = rl.price(bond, market).results["dirty"].to_numpy()
    monkeypatch.setattr(coupons, "lasting_memory", lambda pairs: None)
    in_full = rl.price(bond, market).results["dirty"].to_numpy()
    assert by_subtraction == pytest.approx(in_full, abs=1e-7)
    assert (by_subtraction != in_full).any()
