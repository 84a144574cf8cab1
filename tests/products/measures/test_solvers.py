from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import ratinglattice as rl
from products.measures.solvers import _root
from tests.products.measures.risk.risk_cases import (
    BP,
    CALLABLE,
    FLOATER,
    PLAIN,
    PLAIN_FLOWS,
    PLAIN_TIMES,
    SEASONED,
    SHORT,
    STEP,
    STEP_UP,
    clean,
    market_for,
    one_rating,
    quantlib_callable,
    quantlib_seasoned,
    source,
)

CASES = [
    ("lattice", 1, CALLABLE),
    ("lattice", 2, FLOATER),
    ("lattice", 1, SEASONED),
    ("tree", 1, SHORT),
    ("tree", 2, FLOATER),
    ("markov", 2, SEASONED),
    ("markov", 1, FLOATER),
]
TABLE = rl.Bond(maturity=5, coupon=rl.Coupon(by_rating={"AA": 0.045, "A": 0.05, "BBB": 0.06, "BB": 0.07}))


def with_coupon(bond, **terms):
    return replace(bond, coupon=replace(bond.coupon, **terms))


@pytest.mark.parametrize("spread", [0.01, None], ids=["lattice", "markov"])
@given(oas=st.floats(-0.05, 0.6))
def test_a_plain_bonds_spread_discounts_its_flows(spread, oas):
    price = PLAIN_FLOWS @ np.exp(-(0.03 + oas) * PLAIN_TIMES)
    assert rl.option_adjusted_spread(PLAIN, one_rating(spread=spread), price).item() == pytest.approx(oas, abs=1e-10)


@pytest.mark.parametrize("spread", [0.01, None], ids=["lattice", "markov"])
def test_a_seasoned_bonds_spread_against_quantlib(spread):
    ours, theirs, settlement = quantlib_seasoned()
    counter, market = ql.Actual365Fixed(), one_rating(spread=spread)
    curve, price = ql.FlatForward(ql.Date(10, 10, 2023), 0.03, counter), ql.BondPrice(97.0, ql.BondPrice.Clean)
    expected = ql.BondFunctions.zSpread(theirs, price, curve, counter, ql.Continuous, ql.Annual, settlement)
    assert rl.option_adjusted_spread(ours, market, 97).item() == pytest.approx(expected, abs=1e-9)
    full = 97 + theirs.accruedAmount(settlement)
    assert rl.option_adjusted_spread(ours, market, full, dirty=True).item() == pytest.approx(expected, abs=1e-9)


def test_a_callables_spread_against_quantlib():
    case = quantlib_callable()
    found = rl.option_adjusted_spread(case.ours, one_rating(), 96).item()
    assert found == pytest.approx(case.theirs.OAS(96.0, *case.basis), abs=0.15 * BP)


@pytest.mark.parametrize(("engine", "agencies", "bond"), [case for case in CASES if case[0] != "markov"])
def test_the_spread_as_the_issuers_curve_gives_the_price_back(engine, agencies, bond):
    choices = {"engine": engine, "rating": "BBB"}
    spread = rl.option_adjusted_spread(bond, source(engine, agencies), 97, **choices).item()
    own = replace(market_for(engine, agencies), issuer_spread=rl.Curve.flat(spread))
    assert clean(bond, own, **choices) == pytest.approx(97, abs=1e-8)
    over = rl.option_adjusted_spread(bond, source(engine, agencies), 97, over="issuer", **choices).item()
    assert over == pytest.approx(spread - 0.015, abs=1e-10)


@pytest.mark.parametrize(("engine", "agencies", "bond"), CASES)
def test_the_models_own_price_has_no_spread_over_the_issuer(engine, agencies, bond):
    given, choices = source(engine, agencies), {"engine": engine, "rating": "A"}
    found = rl.option_adjusted_spread(bond, given, clean(bond, given, **choices)[0], over="issuer", **choices)
    assert found.item() == pytest.approx(0, abs=1e-10)


def test_markovs_spread_is_of_the_coupons_that_an_outlook_leads_one_to_expect():
    given, found = replace(source("markov"), evidence=rl.Evidence(outlook=True)), []
    for outlook in (None, "watch-negative"):
        bond = replace(TABLE, rating="BBB", outlook=outlook)
        coupons = rl.clause_report(bond, given, engine="markov").coupons["expected_coupon"]
        times = coupons.index.to_numpy(dtype=float)
        price = (coupons.to_numpy() + 100 * (times == 5)) @ (given.rates.discount(times) * np.exp(-0.02 * times))
        assert rl.option_adjusted_spread(bond, given, price, engine="markov").item() == pytest.approx(0.02, abs=1e-10)
        found.append(price)
    assert found[1] > found[0] + 0.1


def test_markovs_spread_only_discounts_a_floater():
    times, bond = np.arange(1, 5) / 2, FLOATER.without_clause()
    price = 100 * (np.expm1(0.015) + 0.005 + (times == 2)) @ np.exp(-0.05 * times)
    for over in ("rates", "issuer"):
        found = rl.option_adjusted_spread(bond, one_rating(spread=None, default=0.0), price, over=over)
        assert found.item() == pytest.approx(0.02, abs=1e-10)


@pytest.mark.parametrize("bond", [PLAIN, rl.Bond(maturity=5)], ids=["coupon", "zero"])
def test_the_par_coupon_on_a_flat_curve(bond):
    assert rl.par_coupon(bond, one_rating()).item() == pytest.approx(2 * np.expm1(0.02), abs=1e-11)


@pytest.mark.parametrize(("engine", "agencies", "bond"), CASES)
def test_the_par_coupon_prices_at_par_for_the_best_and_the_worst_rating(engine, agencies, bond):
    given = source(engine, agencies)
    for rating in ("AA", "BB"):
        rate = rl.par_coupon(bond, given, engine=engine, rating=rating).item()
        current = bond.coupon.current and bond.coupon.current + rate - bond.coupon.rate
        reissued = with_coupon(bond, rate=rate, current=current)
        assert clean(reissued, given, engine=engine, rating=rating) == pytest.approx(100, abs=1e-8)


def test_a_table_moves_as_a_whole():
    rate = rl.par_coupon(TABLE, source("markov"), price=98, rating="BBB").item()
    moved = {key: value + rate - 0.06 for key, value in TABLE.coupon.by_rating.items()}
    assert clean(with_coupon(TABLE, by_rating=moved), source("markov"), rating="BBB") == pytest.approx(98, abs=1e-8)


@pytest.mark.parametrize("rate", [0.01, 0.09])
@pytest.mark.parametrize(("key", "right", "side"), [("calls", rl.Call, -1), ("puts", rl.Put, 1)])
def test_where_an_open_right_pins_the_price_the_par_coupon_is_the_edge(rate, key, right, side):
    bond = rl.Bond(maturity=2, coupon=rl.Coupon(rate=rate), **{key: [right(on=0)]})
    found = rl.par_coupon(bond, one_rating()).item()
    assert found == pytest.approx(2 * np.expm1(0.02), abs=1e-9)
    assert clean(with_coupon(bond, rate=found - side * BP), one_rating()) == pytest.approx(100, abs=1e-12)


def test_the_step_size_is_the_cut_over_the_share_of_the_annuity_that_is_stepped():
    market = source("markov")
    plain, richer, stepped = (clean(bond, market) for bond in (PLAIN, with_coupon(PLAIN, rate=0.06), STEP_UP))
    expected = 25 * BP * (richer - plain) / (stepped - plain)
    assert rl.step_size(STEP_UP, market, 25 * BP).tolist() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("engine", "agencies", "bond"), CASES)
def test_the_step_and_the_cut_together_leave_the_price(engine, agencies, bond):
    given, choices = source(engine, agencies), {"engine": engine, "rating": "A"}
    size, (step,) = rl.step_size(bond, given, 10 * BP, **choices).item(), bond.coupon.steps
    sized = replace(step, add=size, in_force=step.in_force and size)
    traded = with_coupon(bond, rate=bond.coupon.rate - 10 * BP, steps=[sized], current=None)
    assert clean(traded, given, **choices) == pytest.approx(clean(bond.without_clause(), given, **choices), abs=1e-8)


def test_several_steps_keep_their_proportions_and_a_table_is_stretched():
    market, choices = source("markov"), {"rating": "A"}
    two = with_coupon(STEP_UP, steps=[STEP, rl.Step(below="BBB", add=0.02)])
    size = rl.step_size(two, market, 25 * BP, **choices).item()
    traded = with_coupon(two, rate=0.0475, steps=[replace(STEP, add=size / 2), rl.Step(below="BBB", add=size)])
    assert clean(traded, market, **choices) == pytest.approx(clean(PLAIN, market, **choices), abs=1e-8)
    size = rl.step_size(TABLE, market, 25 * BP, **choices).item()
    table = dict(zip(TABLE.coupon.by_rating, 0.0475 + size * np.array([-0.25, 0, 0.5, 1]), strict=True))
    assert clean(with_coupon(TABLE, by_rating=table), market, **choices) == pytest.approx(
        clean(PLAIN, market, **choices), abs=1e-8
    )


def test_a_root_between_the_points_tried_is_found_and_a_near_miss_is_named():
    def hump(height):
        return lambda x: height - 100 * (x - 0.075) ** 2

    assert _root(hump(0.01), 0.0, (0.0, 0.2), str.format) == pytest.approx(0.065)
    with pytest.raises(rl.InputError, match=r"0\.075 -0\.010"):
        _root(hump(-0.01), 0.0, (0.0, 0.2), "{:.3f} {:.3f}".format)


def test_a_rating_without_a_solution_is_named_and_the_rest_are_solved():
    with pytest.warns(rl.ModelWarning, match="no step_size for AA;"):
        sizes = rl.step_size(with_coupon(STEP_UP, cap=0.075), source("markov"), 50 * BP)
    assert sizes.isna().tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("solve", "words"),
    [
        (lambda given: rl.option_adjusted_spread(PLAIN, given, -1), "give a positive one"),
        (lambda given: rl.option_adjusted_spread(PLAIN, given, float("nan")), "the price"),
        (lambda given: rl.option_adjusted_spread(PLAIN, given, 99, over="swaps"), "over"),
        (lambda given: rl.option_adjusted_spread(replace(SHORT, calls=[rl.Call(on=0)]), given, 101), "nearest is 100,"),
        (lambda given: rl.par_coupon(PLAIN, given, price=50), "no coupon gives"),
        (lambda given: rl.par_coupon(with_coupon(PLAIN, rate=0.01, cap=0.02), given), "at 2.00%"),
        (lambda given: rl.par_coupon(PLAIN, given, engine="lattice-mc"), "use --engine lattice,"),
        (lambda given: rl.step_size(PLAIN, given, 0.001), "no rating step"),
        (lambda given: rl.step_size(STEP_UP, given, 0.0), "positive rate"),
        (lambda given: rl.step_size(STEP_UP, given, 0.06), "more than the rate"),
        (lambda given: rl.step_size(TABLE, given, 0.001, rating="BB"), "no step up"),
        (lambda given: rl.step_size(replace(SHORT, maturity=0.5), given, 0.001, rating="A"), "no step raises"),
        (lambda given: rl.step_size(replace(SHORT, puts=[rl.Put(on=0, price=120)]), given, 0.001), "costs nothing"),
    ],
)
def test_what_has_no_solution_says_why(solve, words):
    with pytest.raises(rl.InputError, match=words):
        solve(source("lattice"))
