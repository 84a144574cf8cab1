import datetime
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import ratinglattice as rl
from lattice.errors import collecting
from products.engines.markov.timed_defaults import TimedDefaults
from products.measures.pricing import prepare
from products.measures.risk.buckets import ISSUER, key_maturities
from products.measures.risk.bumps import shift_defaults, zero_shift
from tests.products.contract_markets import GRADES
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
    source,
)

KEYS = [1, 2.2, 4]


def tent(place, times):
    return np.interp(times, KEYS, np.eye(len(KEYS))[place])


@pytest.mark.parametrize("engine", ["lattice", "tree"])
def test_a_plain_bonds_keys_against_its_discounted_flows(engine):
    values = BP * PLAIN_TIMES * PLAIN_FLOWS * np.exp(-0.04 * PLAIN_TIMES)
    table = rl.risk(PLAIN, one_rating(), engine=engine, maturities=KEYS).by_maturity
    for name in ("rate_dv01", "spread_dv01"):
        assert table[name].tolist() == pytest.approx([values @ tent(k, PLAIN_TIMES) for k in range(3)], rel=1e-6)


def test_markovs_spread_keys_against_quadrature():
    def value(place, amount):
        def survival(t):
            return np.exp(-0.02 * t - amount * tent(place, t) * t / 0.6)

        # Recoveries, integrated by parts
        lost = (
            1
            - np.exp(-0.15) * survival(5)
            - 0.03 * quad(lambda t: np.exp(-0.03 * t) * survival(t), 0, 5, points=KEYS)[0]
        )
        return PLAIN_FLOWS @ (np.exp(-0.03 * PLAIN_TIMES) * survival(PLAIN_TIMES)) + 40 * lost

    table = rl.risk(PLAIN, one_rating(spread=None), maturities=KEYS).by_maturity
    assert table["spread_dv01"].tolist() == pytest.approx(
        [(value(k, -BP) - value(k, BP)) / 2 for k in range(3)], rel=1e-5
    )


@pytest.mark.parametrize("bond", [FLOATER, replace(SEASONED, settlement=datetime.date(2023, 12, 1))])
def test_a_flat_timed_spread_is_a_shift_of_the_default_rates(bond):
    market = market_for("markov", 2)
    timed = replace(prepare(bond, market), engine=TimedDefaults(rl.Curve.flat(0.02)))
    assert timed.value().values == pytest.approx(dirty(bond, shift_defaults(market, 0.02)), abs=1e-10)


@pytest.mark.parametrize(("engine", "bond"), [("lattice", CALLABLE), ("lattice", PLAIN), ("tree", SHORT)])
def test_each_bucket_is_what_its_own_bump_gives(engine, bond):
    """The sum is then the total by more than construction."""
    market, choices = market_for(engine), {"engine": engine, "rating": "A"}
    report = rl.risk(bond, source(engine), maturities=KEYS, **choices)

    def dv01(edit):
        # A whole basis point would take the callable from 12 nodes of the spread factor to 8.
        return (dirty(bond, edit(-BP / 10), **choices) - dirty(bond, edit(BP / 10), **choices))[0] * 5

    def spreads(shift, moved=GRADES):
        pairs = zip(GRADES, market.spreads, strict=True)
        return replace(market, spreads=[curve + shift if grade in moved else curve for grade, curve in pairs])

    rates = [dv01(lambda h, u=u: replace(market, rates=market.rates + zero_shift(KEYS, h * u))) for u in np.eye(3)]
    keyed = [dv01(lambda h, u=u: spreads(zero_shift(KEYS, h * u))) for u in np.eye(3)]
    rated = [dv01(lambda h, grade=grade: spreads(rl.Curve.flat(h), [grade])) for grade in GRADES]
    assert report.by_maturity["rate_dv01"].tolist() == pytest.approx(rates, abs=2e-6)
    assert report.by_maturity["spread_dv01"].tolist() == pytest.approx(keyed, abs=2e-6)
    assert report.by_rating["spread_dv01"].tolist() == pytest.approx(rated, abs=2e-6)


def test_markovs_ratings_against_edited_generators():
    market = market_for("markov")

    def value(grade, amount):
        generator = market.migration.generator.copy()
        generator[grade, [grade, -1]] += np.array([-1, 1]) * amount / 0.6
        return dirty(STEP_UP, replace(market, migration=rl.Migration.from_generator(market.scale, generator)))

    expected = np.column_stack([(value(grade, -BP) - value(grade, BP)) / 2 for grade in range(4)])
    assert rl.risk(STEP_UP, market).by_rating["spread_dv01"].tolist() == pytest.approx(expected.ravel(), abs=1e-8)


@pytest.mark.parametrize(
    ("engine", "agencies", "bond"),
    [("lattice", 1, FLOATER), ("lattice", 2, SEASONED), ("tree", 2, SHORT), ("markov", 2, SEASONED)],
)
def test_buckets_add_up_for_every_rating(engine, agencies, bond):
    report = rl.risk(bond, source(engine, agencies), engine=engine, maturities=[1, 3])
    assert len(report.totals) == 4
    for table in (report.by_maturity, report.by_rating):
        sums = table.groupby("rating").sum().loc[report.totals.index]
        assert sums.to_numpy() == pytest.approx(report.totals[sums.columns].to_numpy(), abs=1e-15)


@pytest.mark.parametrize("engine", ["lattice", "tree"])
def test_an_issuers_own_curve_holds_all_of_a_plain_bonds_spread_risk(engine):
    market = replace(market_for(engine), issuer_spread=rl.Curve.flat(0.013))
    table = rl.risk(replace(PLAIN, maturity=1), market, engine=engine, rating="A").by_rating.loc["A", "spread_dv01"]
    expected = BP * (2.5 * 0.5 * np.exp(-0.043 / 2) + 102.5 * np.exp(-0.043))
    assert table.to_dict() == pytest.approx({**dict.fromkeys(GRADES, 0.0), ISSUER: expected}, abs=1e-10)


def fitted(market):
    historical = rl.Migration.from_generator(market.scale, market.migration.generator)
    return rl.calibrate(replace(market, migration=historical, adjustment=rl.Adjustment("fitted")))


def test_held_premia_are_a_risk_neutral_matrix_with_those_premia():
    market = market_for("lattice")
    generator = market.migration.generator
    model = fitted(market)
    scaled = generator * np.append(model.premia["premium"], 0)[:, None]
    fixed = replace(market, migration=rl.Migration.from_generator(market.scale, scaled, measure="risk-neutral"))
    choices = {"rating": "A", "maturities": [5]}
    held, expected = rl.risk(STEP_UP, model, hold_premia=True, **choices), rl.risk(STEP_UP, fixed, **choices)
    assert held.totals.to_numpy() == pytest.approx(expected.totals.to_numpy(), rel=1e-6, abs=1e-7)
    assert held.by_rating.to_numpy() == pytest.approx(expected.by_rating.to_numpy(), abs=1e-7)
    assert np.abs(rl.risk(STEP_UP, model, **choices).by_rating - held.by_rating).max().item() > 1e-3


def test_buckets_that_offset_each_other_are_explained():
    model = fitted(market_for("lattice"))
    steep = rl.Bond(maturity=5, coupon=rl.Coupon(rate=0.05, steps=[rl.Step(below="A", add=0.15)]))
    for hold in (False, True):
        with collecting() as messages:
            rl.risk(steep, model, rating="A", maturities=[5], hold_premia=hold)
        assert any("--hold-premia" in str(message) for message in messages) != hold


@pytest.mark.parametrize(("call", "rating"), [(rl.Call(on=0.5), None), (rl.Call(start=0.9, continuous=True), "A")])
def test_slow_buckets_must_be_asked_for(call, rating):
    report = rl.risk(replace(CALLABLE, maturity=1, calls=[call]), source("lattice"), rating=rating)
    assert report.by_maturity is None and report.by_rating is None
    assert "--buckets" in report.missing["by_rating"]


@pytest.mark.parametrize(("maturity", "last"), [(0.2, 0.5), (10, 10), (10.01, 15), (100, 30)])
def test_the_usual_keys_reach_the_bond(maturity, last):
    assert key_maturities(None, maturity)[-1] == last


@pytest.mark.parametrize("keys", [[], [5, 2], [0], [2, 2], [100.5], [float("nan")], "two", [[1, 2]], range(1, 42)])
def test_bad_keys_are_refused(keys):
    with pytest.raises(rl.InputError, match="increasing years"):
        key_maturities(keys, 10)
