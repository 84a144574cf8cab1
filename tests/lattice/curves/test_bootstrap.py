import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from lattice.curves.bootstrap import bootstrap, bootstrap_spread
from lattice.curves.curve import Curve
from lattice.errors import InputError

# US Treasury par yields of 10 October 2023: inverted, with a hump at 20 years.
TENORS = np.array([1 / 12, 2 / 12, 0.25, 4 / 12, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
YIELDS = np.array([5.60, 5.61, 5.61, 5.63, 5.57, 5.37, 4.96, 4.74, 4.62, 4.66, 4.66, 5.03, 4.85]) / 100
SCHEMES = ["smooth", "flat-forward", "linear-zero"]
GRID = np.linspace(0, 40, 4001)


def bond_price(curve, maturity, coupon, frequency=2):
    price, time = float(curve.discount(maturity)), maturity
    while time > 1e-9:
        price += coupon * min(time, 1 / frequency) * float(curve.discount(time))
        time -= 1 / frequency
    return price


@pytest.mark.parametrize("interpolation", SCHEMES)
@pytest.mark.parametrize("frequency", [1, 2, 4])
@pytest.mark.parametrize("shift", [0, -0.06, 0.3])
def test_par_bonds_are_worth_par(interpolation, frequency, shift):
    yields = YIELDS + shift if shift <= 0 else np.full(len(TENORS), shift)
    curve = bootstrap(TENORS, yields, quote="par", frequency=frequency, interpolation=interpolation)
    prices = [bond_price(curve, *quote, frequency) for quote in zip(TENORS, yields, strict=True)]
    assert prices == pytest.approx(np.ones(len(TENORS)), abs=1e-13)
    assert curve.tenors == tuple(TENORS)


@given(st.integers(0, 10**6))
def test_random_par_curves_reprice_in_any_order(seed):
    rng = np.random.default_rng(seed)
    tenors = rng.choice(np.arange(1, 120) / 4 + 0.1, rng.integers(1, 12), replace=False)
    yields = (
        rng.uniform(-0.01, 0.08) + rng.uniform(-0.02, 0.02) * np.exp(-tenors / 3) + rng.normal(0, 2e-4, tenors.size)
    )
    curve = bootstrap(tenors, yields, quote="par")
    assert max(abs(bond_price(curve, *quote) - 1) for quote in zip(tenors, yields, strict=True)) < 1e-12


def test_flat_forward_bootstrap_matches_quantlib():
    today, basis = ql.Date(15, 1, 2150), ql.Thirty360(ql.Thirty360.BondBasis)
    helpers = []
    for years, coupon in zip(TENORS[4:], YIELDS[4:], strict=True):
        schedule = ql.MakeSchedule(today, today + ql.Period(round(12 * years), ql.Months), ql.Period("6M"))
        bond = ql.FixedRateBond(0, 100, schedule, [coupon], basis, ql.Unadjusted, 100, today)
        helpers.append(ql.BondHelper(ql.makeQuoteHandle(100), bond))
    peer = ql.PiecewiseLogLinearDiscount(today, helpers, basis)
    curve = bootstrap(TENORS[4:], YIELDS[4:], quote="par", interpolation="flat-forward")
    times = np.linspace(0.1, 30, 50)
    assert curve.discount(times) == pytest.approx([peer.discount(time) for time in times], abs=1e-10)


def test_a_flat_par_curve_is_flat():
    curve = bootstrap([0.5, 2, 10, 30], [0.05] * 4, quote="par")
    assert curve.forward(GRID) == pytest.approx(2 * np.log(1.025), abs=1e-13)


@pytest.mark.parametrize(
    ("options", "discounts"),
    [
        ({"quote": "zero"}, np.exp([-0.02, -0.09])),
        ({"quote": "zero", "compounding": "annual"}, [1 / 1.02, 1.03**-3]),
        ({"quote": "zero", "compounding": "semiannual"}, [1.01**-2, 1.015**-6]),
        ({"quote": "zero", "compounding": "simple"}, [1 / 1.02, 1 / 1.09]),
        ({"quote": "forward"}, np.exp([-0.02, -0.08])),
        ({"quote": "forward", "compounding": "simple"}, [1 / 1.02, 1 / 1.02 / 1.06]),
        ({"quote": "forward", "compounding": "quarterly"}, [1.005**-4, 1.005**-4 * 1.0075**-8]),
    ],
)
def test_each_convention_has_its_closed_form(options, discounts):
    assert bootstrap([1, 3], [0.02, 0.03], **options).discount([1, 3]) == pytest.approx(discounts, abs=1e-15)


def test_discount_factors_may_start_at_today_and_exceed_one():
    curve = bootstrap([0, 1, 5], [1, 1.004, 0.98], quote="discount")
    assert curve.discount([1, 5]) == pytest.approx([1.004, 0.98], abs=1e-15)


def test_linear_zero_is_linear_in_zero_rates():
    curve = bootstrap(TENORS, YIELDS, quote="zero", interpolation="linear-zero")
    assert curve.zero_rate(GRID[:3001]) == pytest.approx(np.interp(GRID[:3001], TENORS, YIELDS), abs=1e-14)


def test_forwards_are_continuous_and_level_past_the_last_quote():
    curve = bootstrap(TENORS, YIELDS, quote="par")
    assert curve.forward(TENORS - 1e-10) == pytest.approx(curve.forward(TENORS), abs=1e-10)
    assert curve.forward([29.999, 50, 100]) == pytest.approx(curve.forward(30), abs=1e-9)


def test_a_step_in_forwards_does_not_ring():
    curve = bootstrap(np.arange(1, 11), [0.03] * 5 + [0.05] * 5, quote="forward")
    assert curve.forward(GRID[GRID <= 4]) == pytest.approx(0.03, abs=1e-14)
    assert curve.forward(GRID[GRID >= 6]) == pytest.approx(0.05, abs=1e-14)
    assert np.abs(curve.forward(GRID) - 0.04).max() <= 0.01 + 0.02 / 6 + 1e-12


def test_a_bump_is_local_and_proportional():
    def response(size, quote):
        bumped = YIELDS + size * (TENORS == 3)
        return (bootstrap(TENORS, bumped, quote=quote) - bootstrap(TENORS, YIELDS, quote=quote)).forward(GRID) / size

    assert response(1e-4, "zero")[(GRID <= 1) | (GRID >= 7)] == pytest.approx(0, abs=1e-10)
    assert np.abs(response(1e-4, "par")[(GRID <= 0.5) | (GRID >= 10)]).max() < 0.01
    assert response(1e-6, "par") == pytest.approx(response(-1e-6, "par"), abs=1e-4)


def test_spread_quotes_of_every_kind_reprice():
    rates = bootstrap(TENORS, YIELDS, quote="par")
    tenors, spreads = np.array([1, 4, 12.0]), np.array([0.01, 0.02, 0.015])
    assert bootstrap_spread(tenors, spreads, rates, quote="zero").zero_rate(tenors) == pytest.approx(spreads, abs=1e-15)

    risky = rates + bootstrap_spread(tenors, 0.05 + spreads, rates, quote="par-yield")
    assert [bond_price(risky, t, 0.05 + s) for t, s in zip(tenors, spreads, strict=True)] == pytest.approx(
        [1] * 3, abs=1e-13
    )
    risky = rates + bootstrap_spread([2, 10], [0.01, 0.02], rates, quote="par")
    assert [bond_price(risky, 2, 0.0596), bond_price(risky, 10, 0.0666)] == pytest.approx([1, 1], abs=1e-13)

    risky = Curve.flat(np.log(1.03)) + bootstrap_spread(
        5, 0.01, Curve.flat(np.log(1.03)), quote="zero", compounding="annual"
    )
    assert risky.discount(5) == pytest.approx(1.04**-5, abs=1e-15)


@pytest.mark.parametrize(
    ("tenors", "values", "options", "message"),
    [
        ([1, 2], [0.03], {}, "1 values for 2 tenors"),
        ([], [], {}, "0 values"),
        ([1, 1], [0.03, 0.04], {}, "quoted twice"),
        ([0, 1], [0.03, 0.04], {}, "a tenor is 0"),
        ([1, 360], [0.03, 0.04], {}, "a tenor is 360"),
        ([1, 2], [0.03, np.nan], {}, "at 2 years is nan"),
        ([1, 2], [3, 4], {}, "check the unit"),
        (["1y"], [0.03], {}, "must be numbers"),
        ([1], [95], {"quote": "discount"}, "per 1 of face"),
        ([1], [-0.5], {"quote": "discount"}, "per 1 of face"),
        ([10], [-0.15], {"quote": "zero", "compounding": "simple"}, "no positive price"),
        ([1, 10, 30], [0.01, 0.01, 0.2], {}, "near 30 years"),
        ([1], [0.03], {"quote": "zeros"}, "did you mean 'zero'"),
        ([1], [0.03], {"compounding": "annual"}, "frequency"),
        ([1], [0.03], {"frequency": 0}, "coupons a year"),
        ([1], [0.03], {"interpolation": "spline"}, "smooth"),
        (np.arange(1, 2000) / 20, np.full(1999, 0.03), {}, "limit of 1,200"),
    ],
)
def test_bad_quotes_are_refused(tenors, values, options, message):
    with pytest.raises(InputError, match=message):
        bootstrap(tenors, values, **{"quote": "par", **options})
