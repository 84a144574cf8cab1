import dataclasses
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import lsq_linear

import ratinglattice as rl
from lattice.errors import InputError
from lattice.evidence.multipliers import NEUTRAL, Multipliers
from lattice.hjm.calibration import KNOTS, MATURITIES, TIMES, anchored_problem, model_spreads
from lattice.hjm.dynamics import Dynamics
from lattice.hjm.spread_process import SpreadProcess
from lattice.hjm.zero_spreads import ZeroSpreads
from lattice.numerics.least_squares import _descended, bounded_least_squares
from tests.lattice.hjm.markets import LEVELS, LIVE, consistent_market, one_rating
from validation.benchmarks.markov import two_agency_market


@pytest.fixture(scope="module")
def notched(shared):
    market = rl.read_market(shared / "cases/notched/market.toml")
    return rl.calibrate(replace(market, adjustment=rl.Adjustment("fitted")))


def test_without_volatility_zero_spreads_are_a_matrix_exponential():
    market = consistent_market(rl.Volatility())
    decay = market.chain.survival_conditioned - np.diag(np.cumsum(LEVELS))
    for years in (1, 7, 30):
        exact = expm(years * decay).sum(axis=1)
        np.testing.assert_allclose([curve.discount(years) for curve in market.spreads], exact, rtol=1e-9)


@pytest.mark.parametrize("loadings", [0.35, (0.2, 0.35, 0.5)])
def test_derivatives_match_central_differences(loadings):
    market, rng = consistent_market(), np.random.default_rng(1)
    dynamics = Dynamics.of(replace(LIVE, spreads=loadings), 3)
    zeros, edges = ZeroSpreads(dynamics, TIMES, MATURITIES), np.array([0.0, 1, 5])
    levels, logs = rng.uniform(0.001, 0.03, (9, 3)), rng.normal(size=(3, 2, 3))

    def process(levels, logs):
        return SpreadProcess(dynamics, market.chain, KNOTS, levels, Multipliers(edges, np.exp(logs)[:, :, None]))

    _, by_level, by_move = zeros.with_derivatives(process(levels, logs), edges)
    for _ in range(4):
        along, across = 1e-6 * rng.normal(size=levels.shape), 1e-4 * rng.normal(size=logs.shape)
        up, down = (zeros.spreads(process(levels + sign * along, logs + sign * across)) for sign in (1, -1))
        change = (by_level * along).sum(axis=(2, 3)) + (by_move * across).sum(axis=(2, 3, 4))
        np.testing.assert_allclose(change, (up - down) / 2, atol=1e-13)


def test_the_slope_of_the_fit_is_its_jacobian_times_its_residuals(notched):
    problem = anchored_problem(notched.market, notched.process.dynamics, NEUTRAL)
    x = np.random.default_rng(2).uniform(0.3, 1.0, len(problem.bounds[0]))
    (residuals, jacobian), (same, gradient) = problem.misfit(x), problem.slope(x)
    np.testing.assert_array_equal(same, residuals)
    np.testing.assert_allclose(gradient, jacobian.T @ residuals, rtol=1e-10)


@given(st.integers(0, 1000))
def test_the_method_that_cannot_cycle_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, target, ones = rng.normal(size=(30, 25)) * rng.lognormal(size=25), 5 * rng.normal(size=30), np.ones(25)
    x = _descended(matrix.T @ matrix, -matrix.T @ target, rng.integers(0, 3, 25) / 2, 0 * ones, ones)
    np.testing.assert_allclose(x, lsq_linear(matrix, target, (0, 1), method="bvls").x, atol=1e-9)


@given(st.integers(0, 1000))
def test_bounded_fit_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, target, lower, upper = rng.normal(size=(12, 8)), 3 * rng.normal(size=12), np.zeros(8), np.ones(8)
    x, _, converged = bounded_least_squares(lambda x: (matrix @ x - target, matrix), np.full(8, 0.5), lower, upper)
    assert converged
    np.testing.assert_allclose(x, lsq_linear(matrix, target, (lower, upper), method="bvls").x, atol=1e-10)


def test_the_fit_recovers_the_levels_that_made_the_curves():
    model = rl.calibrate(consistent_market())
    assert model.adjustment == "none"
    assert model.rms < 0.02  # bp; the fit runs on longer steps than the curves did
    np.testing.assert_allclose(model.levels, np.tile(LEVELS[:, None], len(KNOTS)), atol=5e-5)


def test_premia_keep_to_their_bounds_and_say_which_binds():
    market = consistent_market(premia=np.array([3.0, 3.0, 3.0]), levels=5 * LEVELS)
    premia = rl.calibrate(replace(market, adjustment=rl.Adjustment("fitted", bounds=(0.6, 0.8)))).premia
    assert premia["premium"].between(0.6, 0.8).all()
    assert list(premia["bound"] == "upper") == list(premia["premium"] == 0.8)
    assert (premia["bound"] == "upper").any()


def test_the_adjustments_of_the_tree_remain_selectable():
    market = consistent_market(premia=np.ones(3))

    def premia(**settings):
        return rl.calibrate(replace(market, adjustment=rl.Adjustment(**settings))).premia["premium"].to_numpy()

    loss = 1 - np.array([curve.discount(0.5) for curve in market.spreads])
    np.testing.assert_array_equal(premia(method="default-only"), 1)
    for method in ("paper", "generator"):
        np.testing.assert_allclose(premia(method=method), loss / 0.6 / market.migration.transition(0.5)[:-1, -1])
    with pytest.raises(InputError, match="at_nodes"):
        premia(method="generator", at_nodes=True)


def test_first_stage_leaves_at_most_13_bp_on_real_notches(notched):
    half_years = np.arange(1, 21) / 2
    market = np.stack([curve.zero_rate(half_years) for curve in notched.market.spreads], axis=1)
    quoted = notched.residuals[[1, 2, 3, 5, 7, 10]].to_numpy()
    for residuals in (quoted, 1e4 * (model_spreads(notched.process, half_years) - market), notched.rms):
        assert np.sqrt(np.mean(np.square(residuals))) <= 13
    assert (notched.levels > 0).all(axis=None)


@pytest.mark.parametrize("rating", ["AAA", "BBB", "CCC/C"])
def test_second_stage_reprices_the_issuer_to_thirty_years(notched, rating):
    zeros = notched.lattice(30, rating, steps_per_year=1).node(0).zero_prices
    years, market = zeros.index.to_numpy(), notched.market
    risky = market.rates + market.spreads[market.scale.index(rating)]
    np.testing.assert_allclose(-np.log(zeros[rating]) / years, risky.zero_rate(years), atol=1e-13)
    np.testing.assert_allclose(-np.log(zeros["risk-free"]) / years, market.rates.zero_rate(years), atol=1e-13)


def test_the_shift_is_what_the_first_stage_leaves(notched):
    state = notched.market.scale.index("B")
    shift = notched.shift_integral(state, MATURITIES) / MATURITIES
    np.testing.assert_allclose(1e4 * shift, -notched.residuals.loc["B"], atol=0.01)


def test_an_issuers_own_curve_replaces_its_ratings():
    market = replace(consistent_market(), issuer_spread=rl.Curve.flat(0.0175))
    found = rl.price(rl.Bond(maturity=12), market, rating="BBB").results["dirty"].item()
    assert found == pytest.approx(100 * market.rates.discount(12) * np.exp(-0.0175 * 12), abs=1e-12)
    with pytest.raises(InputError, match="--rating"):
        rl.price(rl.Bond(maturity=12), market)


def test_two_agencies_are_fitted_on_their_joint_chain():
    market = two_agency_market(consistent_market())
    single = rl.calibrate(consistent_market()).process
    unfitted = model_spreads(replace(single, chain=market.chain)) - model_spreads(single)
    assert rl.calibrate(market).rms < 0.2 * 1e4 * np.sqrt(np.mean(unfitted[MATURITIES <= 10] ** 2))


def test_default_curves_follow_from_spread_and_recovery():
    curves = rl.calibrate(one_rating(rl.Volatility(0.01, 0.03))).default_curves([1, 10])
    np.testing.assert_allclose(curves.loc["A"], 1 - np.exp(-0.01 / 0.6 * np.array([1, 10])), rtol=1e-12)
    market = consistent_market(rl.Volatility())
    survival = expm(5 * (market.chain.survival_conditioned - np.diag(np.cumsum(LEVELS)) / 0.6)).sum(axis=1)
    np.testing.assert_allclose(rl.calibrate(market).default_curves([5])[5], 1 - survival, atol=2e-6)


def test_a_model_cannot_be_changed_and_survives_pickling():
    model = rl.calibrate(consistent_market())
    bond = rl.Bond(maturity=5, coupon=rl.Coupon(by_rating={"A": 0.05, "BBB": 0.06, "BB": 0.08}))
    before = rl.price(bond, model).results
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.market = None
    with pytest.raises(ValueError, match="read-only"):
        model.process.levels[0, 0] = 1
    levels = model.levels
    levels.iloc[:] = 1
    assert rl.price(bond, pickle.loads(pickle.dumps(model))).results.equals(before)


def test_a_poor_fit_is_reported_with_every_price():
    market = consistent_market()
    model = rl.calibrate(replace(market, spreads=market.spreads[::-1]))
    assert any("disagree by" in message for message in rl.price(rl.Bond(maturity=3), model).messages)


def test_calibrate_command(cli, shared):
    path = shared / "cases/notched/market.toml"
    document = json.loads(cli("calibrate", path, "--format", "json").stdout)
    assert document["rms_bp"] <= 22 and document["rms_all_bp"] <= 30
    assert {row["direction"] for row in document["multipliers"]} == {"down", "up"}
    assert len(document["short_spreads"]) == 17 * len(KNOTS)
    assert len(document["results"]) == 17 * len(MATURITIES)
    assert all(0 < row["default_probability"] < 1 for row in document["results"])
    assert "default probability" in cli("calibrate", "--market", path).stdout
    assert cli("calibrate", shared / "cases/paper/market.toml").exit_code == 2
