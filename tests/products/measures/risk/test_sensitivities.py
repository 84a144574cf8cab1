import pickle
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import ratinglattice as rl
from products.measures.pricing import prepare
from products.measures.risk import bumps
from products.measures.risk.sensitivities import HEADLINE, Sensitivities
from tests.products.contract_markets import BONDS
from tests.products.measures.risk.risk_cases import (
    BP,
    CALLABLE,
    FLOATER,
    PLAIN,
    PLAIN_FLOWS,
    PLAIN_TIMES,
    SEASONED,
    SHORT,
    STEP_UP,
    dirty,
    market_for,
    one_rating,
    quantlib_callable,
    quantlib_seasoned,
    source,
)

MARKETS = BONDS.parent / "markets"


def figures(bond, given, names=None, *, bump=BP, **choices):
    pricing = prepare(bond, given, **choices)
    sensitivities, values = Sensitivities(pricing.source, bump=bump), pricing.value().values
    return sensitivities.figures(pricing, values, *([] if names is None else [names]))[0]


@pytest.mark.parametrize("engine", ["lattice", "tree"])
def test_a_plain_bond_against_its_discounted_flows(engine):
    values = PLAIN_FLOWS * np.exp(-0.04 * PLAIN_TIMES)
    row = rl.risk(PLAIN, one_rating(), engine=engine, buckets=False).totals.iloc[0]
    assert [row.rate_dv01, row.spread_dv01] == pytest.approx([BP * values @ PLAIN_TIMES] * 2, rel=1e-7)
    assert row.duration == pytest.approx(values @ PLAIN_TIMES / values.sum(), rel=1e-7)
    assert row.convexity == pytest.approx(values @ PLAIN_TIMES**2 / values.sum(), rel=1e-6)
    assert row.rate_vega == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize("default", [0.02, 0.0])
def test_markov_against_the_derivatives_of_its_formula(default):
    def value(rate, intensity):
        total = rate + intensity
        return PLAIN_FLOWS @ np.exp(-total * PLAIN_TIMES) + 40 * intensity / total * (1 - np.exp(-5 * total))

    tiny = 1e-20j  # a complex step has no error of its own
    found = figures(PLAIN, one_rating(spread=None, default=default))
    assert found["rate_dv01"] == pytest.approx(-BP * value(0.03 + tiny, default).imag / tiny.imag, rel=1e-7)
    assert found["spread_dv01"] == pytest.approx(-BP / 0.6 * value(0.03, default + tiny).imag / tiny.imag, rel=2e-6)


def test_a_seasoned_bond_against_quantlib():
    ours, theirs, settlement = quantlib_seasoned()
    rate = ql.InterestRate(0.04, ql.Actual365Fixed(), ql.Continuous, ql.Annual)
    found = figures(ours, one_rating(), ())
    duration = ql.BondFunctions.duration(theirs, rate, ql.Duration.Modified, settlement)
    assert found["duration"] == pytest.approx(duration, rel=1e-6)
    assert found["convexity"] == pytest.approx(ql.BondFunctions.convexity(theirs, rate, settlement), rel=1e-6)


def test_a_callable_against_quantlib():
    case = quantlib_callable()
    found = figures(case.ours, one_rating(), (), bump=25 * BP)
    assert found["duration"] == pytest.approx(case.theirs.effectiveDuration(0.01, *case.basis, 25 * BP), abs=0.005)
    assert found["convexity"] == pytest.approx(case.theirs.effectiveConvexity(0.01, *case.basis, 25 * BP), rel=0.03)


def test_the_vega_of_a_single_call_against_the_formula_of_hull_and_white():
    def call(volatility):
        curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.04, ql.Actual365Fixed()))
        return 100 * ql.HullWhite(curve, 0.03, volatility).discountBondOption(ql.Option.Call, 0.85, 3.0, 8.0)

    found = figures(rl.Bond(maturity=8, calls=[rl.Call(on=3, price=85)]), one_rating(), ["rate_vega"])
    assert found["rate_vega"] == pytest.approx((call(0.01 - BP) - call(0.01 + BP)) / 2, rel=3e-3)


@pytest.mark.parametrize("engine", ["lattice", "tree"])
def test_a_floater_without_a_spread_has_no_rate_risk_but_a_full_spread_risk(engine):
    found = figures(rl.Bond(maturity=2, coupon=rl.Coupon(rate=0.0, floating=True)), one_rating(spread=0), engine=engine)
    times = np.arange(1, 5) / 2
    flows = 100 * (np.expm1(0.015) + (times == 2))
    assert found["rate_dv01"] == pytest.approx(0, abs=1e-10)
    assert found["spread_dv01"] == pytest.approx(BP * flows * np.exp(-0.03 * times) @ times, rel=1e-7)


FILE = """
ratings = ["A", "BBB", "BB"]
recovery = 0.4
date = 2023-10-10
[rates]
flat = {rate}
[spreads]
flat = {{ A = {spreads[0]}, BBB = {spreads[1]}, BB = {spreads[2]} }}
[volatility]
rates = {rate_volatility}
rates_mean_reversion = 0.03
spreads = {spread_volatility}
spreads_mean_reversion = 0.1
correlation = {correlation}
{issuer}
[migration]
{copula}
generator = [[-0.10, 0.085, 0.012, 0.003], [0.05, -0.14, 0.08, 0.01], [0.005, 0.08, -0.125, 0.04], [0, 0, 0, 0]]
"""
SECOND_AGENCY = """copula = {}
[migration.moodys]
generator = [[-0.11, 0.098, 0.010, 0.002], [0.04, -0.142, 0.09, 0.012], [0.004, 0.07, -0.109, 0.035], [0, 0, 0, 0]]
[migration.sp]"""


@pytest.mark.parametrize(
    ("engine", "bond", "agencies", "own"),
    [
        ("lattice", CALLABLE, 1, False),
        ("lattice", FLOATER, 1, True),
        ("lattice", STEP_UP, 2, False),
        ("tree", replace(SHORT, calls=[rl.Call(start=1, price=101)]), 2, False),
        ("tree", replace(SEASONED, coupon=replace(SEASONED.coupon, steps=STEP_UP.coupon.steps)), 1, True),
    ],
)
def test_every_figure_against_prices_on_edited_market_files(engine, bond, agencies, own, tmp_path):
    def edited(rate_dv01=0, spread_dv01=0, rate_vega=0, spread_vega=0, correlation=0, copula=0):
        text = FILE.format(
            rate=0.03 - rate_dv01 * BP,
            spreads=np.array([0.008, 0.014, 0.026]) - spread_dv01 * BP,
            issuer=f"[issuer]\nflat = {0.011 - spread_dv01 * BP}" if own else "",
            rate_volatility=0.009 + rate_vega * BP,
            spread_volatility=0.3 + spread_vega / 100,
            correlation=-0.25 + correlation / 100,
            copula=SECOND_AGENCY.format(0.7 + copula / 100) if agencies == 2 else "",
        )
        (tmp_path / "market.toml").write_text(text)
        return rl.read_market(tmp_path / "market.toml")

    choices = {"engine": engine, "rating": "A"}
    totals = rl.risk(bond, edited(), buckets=False, **choices).totals.drop(columns=["dirty", "duration", "convexity"])
    assert len(totals.columns) == 4 + agencies
    for name, (figure,) in totals.items():
        units = 5 if name == "correlation" else 1
        gain = dirty(bond, edited(**{name: units}), **choices) - dirty(bond, edited(**{name: -units}), **choices)
        assert figure == pytest.approx(gain[0] / 2 / units, rel=1e-4, abs=1e-6), name


def test_the_trees_grid_against_a_rebuilt_market():
    market = rl.read_market(MARKETS / "paper.toml")
    bond, grid = rl.Bond(maturity=1.5, coupon=rl.Coupon(rate=0.11), calls=[rl.Call(start=0.5)]), market.volatility
    found = figures(bond, market)
    between = 0.01 * np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    edits = {
        "rate_vega": ("risk_free", BP),
        "spread_vega": ("inter_rating", BP),
        "correlation": ("correlation", between),
    }
    for name, (key, step) in edits.items():
        up, down = (replace(grid, **{key: getattr(grid, key) + sign * step}) for sign in (1, -1))
        gain = (dirty(bond, replace(market, volatility=up)) - dirty(bond, replace(market, volatility=down))) / 2
        assert np.abs(gain).max() > 1e-5
        assert found[name] == pytest.approx(gain, rel=1e-4, abs=1e-10), name


@pytest.mark.parametrize("alpha", [0.0, 0.6, 1.0])
def test_the_copula_at_the_ends_of_its_range_too(alpha):
    market = market_for("markov", 2)
    at = {a: replace(market, migration=replace(market.migration, copula=a)) for a in (alpha, abs(alpha - 1e-6))}
    (a, first), (b, second) = ((a, dirty(STEP_UP, given)) for a, given in at.items())
    assert figures(STEP_UP, at[alpha])["copula"] == pytest.approx(0.01 * (first - second) / (a - b), rel=5e-4)


@pytest.mark.parametrize("correlation", [-1.0, 1.0])
def test_a_perfect_correlation_is_bumped_inward(correlation):
    market = market_for("lattice")
    end, near = (replace(market, volatility=replace(market.volatility, correlation=correlation * c)) for c in (1, 0.99))
    slope = correlation * (dirty(STEP_UP, end) - dirty(STEP_UP, near))
    assert figures(STEP_UP, end, ["correlation"])["correlation"] == pytest.approx(slope, rel=0.01)


def test_without_volatility_a_call_out_of_the_money_has_no_vega():
    bond = replace(PLAIN, calls=[rl.Call(start=2, price=110)])
    found = figures(bond, one_rating(volatility=rl.Volatility()))
    assert [found["rate_vega"][0], found["spread_vega"][0]] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("bond", [STEP_UP, CALLABLE], ids=["bullet", "callable"])
def test_figures_do_not_depend_on_the_size_of_the_bump(bond):
    names = ("spread_dv01", "rate_vega", "spread_vega")
    usual, *others = (figures(bond, source("lattice"), names, bump=size * BP, rating="A") for size in (1, 0.1, 5))
    for other in others:
        for name, figure in other.items():
            assert figure == pytest.approx(usual[name], rel=0.002 if "vega" not in name else 0.01, abs=2e-6), name


def test_a_callables_figures_move_smoothly_with_rates():
    """Nodes cross the exercise boundary many times in this range, which would show as ripples about a parabola."""
    model, shifts = source("lattice"), np.linspace(-20, 20, 11) * BP
    moved = [model.recalibrated(replace(model.market, rates=rl.Curve.flat(0.03 + shift))) for shift in shifts]
    rows = [figures(CALLABLE, each, (), rating="A") for each in moved]
    for name, tolerance in (("duration", 0.001), ("convexity", 0.02)):
        values = np.array([row[name][0] for row in rows])
        smooth = np.polynomial.Polynomial.fit(shifts, values, 2)(shifts)
        assert values == pytest.approx(smooth, rel=tolerance), name


@pytest.mark.parametrize("engine", ["lattice", "tree", "markov"])
def test_the_bumped_sources_survive_pickling(engine):
    pricing = prepare(SHORT, source(engine), engine=engine, rating="BBB")
    copy = pickle.loads(pickle.dumps(Sensitivities(pricing.source).fit(pricing.engine)))
    found, missing = copy.figures(replace(pricing, source=copy.source), pricing.value().values, HEADLINE)
    totals = rl.risk(SHORT, source(engine), engine=engine, rating="BBB", buckets=False).totals.iloc[0]
    assert {name: figure.item() for name, figure in found.items()} == pytest.approx(totals[list(found)].to_dict())
    assert set(missing) == set(HEADLINE) - set(found) == ({"rate_vega", "spread_vega"} if engine == "markov" else set())


def test_a_vega_does_not_depend_on_whether_its_bump_would_give_the_fit_more_nodes():
    given = rl.read_market(MARKETS / "notched.toml")
    model = rl.calibrate(replace(given, volatility=replace(given.volatility, spreads=0.35, spreads_mean_reversion=0.1)))
    bond = rl.Bond(maturity=8, coupon=rl.Coupon(rate=0.11), calls=[rl.Call(start=3, price=103)], rating="B")
    usual, narrow = (figures(bond, model, ["spread_vega"], bump=bump)["spread_vega"] for bump in (BP, BP / 20))
    assert usual == pytest.approx(narrow, rel=2e-3)


@pytest.mark.parametrize(("name", "rating"), [("letter", "CCC"), ("notched", "B+")])
def test_a_long_clause_on_a_low_rating_against_new_calibrations(name, rating, monkeypatch):
    """Here the fit's residuals are large, and a single Gauss-Newton step gives a spread vega that is a third off."""
    monkeypatch.setattr("lattice.hjm.calibration.ANCHORED_TOLERANCE", 1e-13)
    given = rl.read_market(MARKETS / f"{name}.toml")
    given = replace(given, volatility=replace(given.volatility, spreads=0.3))  # no bump changes the fit's nodes
    bond = rl.Bond(maturity=25, coupon=rl.Coupon(rate=0.08, steps=[rl.Step(below="A", add=0.01, per_notch=True)]))
    totals = rl.risk(bond, given, rating=rating, buckets=False).totals
    edits = {
        "spread_dv01": lambda sign: bumps.shift_spreads(given, -sign * BP),
        "rate_vega": lambda sign: bumps.shift_volatility(given, rates=sign * BP),
        "spread_vega": lambda sign: bumps.shift_volatility(given, spreads=sign * 0.01),
    }
    for figure, edit in edits.items():
        (gain,) = (dirty(bond, edit(1), rating=rating) - dirty(bond, edit(-1), rating=rating)) / 2
        assert totals[figure].item() == pytest.approx(gain, rel=3e-3, abs=5e-6), figure
