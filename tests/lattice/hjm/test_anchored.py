import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest

import ratinglattice as rl
from lattice.errors import collecting
from lattice.hjm.model import CalibratedModel
from products.measures.risk.bumps import shift_spreads
from tests.lattice.hjm.markets import LEVELS, consistent_market

CASES = {"cycle/calm": 30, "cycle/oil": 30, "cycle/crisis": 70, "notched/market": 30}  # with the rms allowed over all
STEP_UP = rl.Bond(maturity=10, coupon=rl.Coupon(rate=0.06, steps=[rl.Step(below="BBB-", add=0.0125)]), rating="BBB")


@pytest.fixture(scope="module")
def model(shared):
    return functools.cache(lambda name: rl.calibrate(rl.read_market(shared / f"cases/{name}.toml")))


def clause(source, bond=STEP_UP):
    return rl.clause_report(bond, source).results["clause_bp"].item()


@pytest.mark.parametrize("name", CASES)
def test_real_curves_are_fitted_with_plausible_future_spreads(model, name):
    found = model(name)
    assert found.adjustment == "anchored"
    assert found.rms <= 22
    assert np.sqrt((found.residuals**2).to_numpy().mean()) <= CASES[name]
    assert found.rough_rms == pytest.approx(found.rms, abs=1)
    spreads = found.levels.cumsum()
    assert spreads.to_numpy().max() / (1 - found.market.recovery) <= 1.2
    assert spreads.loc["BB", 10] >= 1.3 * spreads.loc["BBB", 10]
    zero = rl.price(rl.Bond(maturity=17), found, rating="BB").results["dirty"].item()
    assert zero == pytest.approx(100 * (found.market.rates + found.market.spreads[11]).discount(17), abs=1e-12)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_the_lowest_grades_quotes_do_not_decide_a_bbb_clause(model, name, factor):
    market = model(name).market
    spreads = [rl.Curve.combine([curve], [factor if k >= 13 else 1]) for k, curve in enumerate(market.spreads)]
    assert clause(replace(market, spreads=spreads)) == pytest.approx(clause(model(name)), abs=0.25)


def test_only_the_lowest_grades_upgrades_are_fitted(model):
    market = replace(model("cycle/oil").market, evidence=rl.Evidence(cycle=False))
    table = rl.calibrate(market).multipliers
    assert (table.loc["down"] == 1).all(axis=None) and (table.loc["up"].loc[:"BB-"] == 1).all(axis=None)
    assert (table.loc["up"].iloc[-1] < 0.1).any()


@pytest.mark.parametrize("name", ["cycle/crisis", "notched/market"])
def test_rating_buckets_have_no_spurious_signs(model, name):
    buckets = rl.risk(STEP_UP, model(name), maturities=[10]).by_rating.loc["BBB", "spread_dv01"]
    assert buckets.drop("BBB").abs().sum() < 0.01 * buckets["BBB"]
    # The holder of a step-up is paid more after a downgrade, so gains when the spread there falls.
    assert (buckets.loc["BB+":"BB-"] > 0).all()


@pytest.mark.parametrize(
    ("name", "refit", "tolerance"),
    [
        ("notched/market", "closely", 5e-4),
        ("notched/market", "roughly", 5e-3),
        ("cycle/crisis", "closely", 5e-4),
        ("cycle/crisis", "roughly", 1e-2),
    ],
)
def test_a_few_steps_of_the_fit_give_what_a_new_calibration_does(model, name, refit, tolerance):
    base = model(name)
    markets = [shift_spreads(base.market, amount, ratings="BBB..CCC") for amount in (-1e-4, 1e-4)]
    stepped = [clause(replace(base, refit=refit).recalibrated(market)) for market in markets]
    assert np.diff(stepped) == pytest.approx(np.diff([clause(market) for market in markets]), rel=tolerance)


def test_fitted_and_stored_models_keep_the_released_numbers(model, shared):
    market = replace(model("notched/market").market, adjustment=rl.Adjustment("fitted"))
    assert rl.price(STEP_UP, market).results["dirty"].item() == pytest.approx(95.32800924, abs=2e-6)  # on fb8d37d
    stored: CalibratedModel = pickle.loads((shared / "released/fb8d37d-model.pickle").read_bytes())
    bumped = stored.recalibrated(shift_spreads(stored.market, 1e-4))
    assert (stored.adjustment, bumped.adjustment) == ("fitted", "fitted")
    assert bumped.process.multipliers.neutral
    assert stored.recalibrated(replace(stored.market, issuer_spread=rl.Curve.flat(0.06))).own.neutral


def test_closed_gaps_and_negative_spreads_are_reported(model):
    calm = model("cycle/calm")
    assert not calm.messages and not rl.price(STEP_UP, calm).messages
    assert any("no gap between BBB and BBB-" in str(message) for message in model("notched/market").messages)
    tight = calm.recalibrated(replace(calm.market, issuer_spread=rl.Curve.flat(0.004)))
    assert any("negative" in message and "AAA" in message for message in rl.price(STEP_UP, tight).messages)


def test_premia_are_a_risk_neutral_matrix_scaled_by_hand():
    market, down = consistent_market(premia=np.ones(3)), np.array([2.0, 1.5, 1, 1])
    rates = np.triu(market.migration.generator, 1) * down[:, None] + 0.4 * np.tril(market.migration.generator, -1)
    by_hand = rl.Migration.from_generator(market.scale, rates - np.diag(rates.sum(axis=1)), measure="risk-neutral")
    premia = rl.Adjustment("default-only", downgrade_premium={"A": 2, "BBB": 1.5}, upgrade_premium=0.4)
    bond = rl.Bond(maturity=5, coupon=rl.Coupon(rate=0.05, steps=[rl.Step(below="BBB", add=0.01)]), rating="A")
    expected = clause(replace(market, migration=by_hand), bond)
    assert clause(replace(market, adjustment=premia), bond) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("setting", [{"bounds": (0.6, 2)}, {"premium_share": 0.5}])
def test_a_setting_that_the_method_does_not_use_is_reported(setting):
    with collecting() as messages:
        rl.calibrate(replace(consistent_market(premia=np.ones(3)), adjustment=rl.Adjustment(**setting)))
    assert any(f"adjustment.{next(iter(setting))} is not used" in str(message) for message in messages)


def test_under_recovery_of_face_the_fit_recovers_the_default_intensities():
    hazards, recovery = consistent_market(), np.array([0.5, 0.4, 0.2])
    spreads = [rl.Curve.combine([curve], [1 - share]) for curve, share in zip(hazards.spreads, recovery, strict=True)]
    found = rl.calibrate(replace(hazards, spreads=spreads, recovery=recovery.tolist(), recovery_of="face"))
    np.testing.assert_allclose(found.levels, np.tile(LEVELS[:, None], 9), atol=5e-5)
    assert found.issuer_spread(2).zero_rate(7) == pytest.approx(hazards.spreads[2].zero_rate(7))


def test_curves_that_already_fit_leave_a_low_grades_clause_steady():
    market = rl.read_market("examples/markets/letter.toml")
    bond = replace(STEP_UP, rating="B", coupon=rl.Coupon(rate=0.08, steps=[rl.Step(below="BB", add=0.0125)]))
    moved = [[*market.spreads[:-1], rl.Curve.combine(market.spreads[-1:], [factor])] for factor in (0.9, 1.1)]
    assert np.ptp([clause(replace(market, spreads=spreads), bond) for spreads in moved]) < 2.5  # of about 100 bp
