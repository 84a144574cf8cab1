import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ratinglattice as rl
from lattice.errors import collecting
from lattice.memo import Memo
from products.books import appraisal, valuation
from products.books.valuation import totals
from products.engines.recombining import coupons as lattice_coupons
from products.measures.risk.sensitivities import HEADLINE
from tests.products.contract_markets import GRADES, market

TODAY = datetime.date(2024, 3, 1)
STEP_UP = rl.Bond(maturity=4, coupon=rl.Coupon(rate=0.05, steps=[rl.Step(below="A", add=0.01, step_down=False)]))


@pytest.fixture(scope="module")
def model():
    return rl.calibrate(market(spreads=True, date=TODAY))


def book(bonds, ratings="A", faces=100.0):
    return pd.DataFrame({"id": [f"P{n}" for n in range(len(bonds))], "terms": bonds, "rating": ratings, "face": faces})


def random_bond(rng):
    step = rl.Step(below=rng.choice(GRADES[:3]), add=rng.uniform(0, 0.02), per_notch=rng.random() < 0.5)
    steps = [replace(step, step_down=rng.random() < 0.5)][: rng.choice([0, 1, 1, 1])]
    coupon = rl.Coupon(rate=rng.uniform(0, 0.08), steps=steps, immediate=rng.random() < 0.15)
    if rng.random() < 0.15:
        coupon = replace(coupon, floating=True, fixing=0.03)
    years, frequency = rng.uniform(0.05, 14), int(rng.choice([1, 2, 4]))
    if rng.random() < 0.4:
        maturity = TODAY + datetime.timedelta(round(365 * years))
        return rl.Bond(maturity=maturity, coupon=coupon, frequency=frequency, settlement=int(rng.choice([0, 2])))
    return rl.Bond(maturity=years, coupon=coupon, frequency=frequency)


def test_each_position_has_the_very_figures_of_price_in_any_company(model, monkeypatch):
    rng = np.random.default_rng(1)
    bonds = [*(random_bond(rng) for _ in range(120)), replace(STEP_UP, calls=[rl.Call(start=1)]), rl.Bond(maturity=3)]
    positions = book(bonds, rng.choice(GRADES, len(bonds)), rng.uniform(-1e6, 1e6, len(bonds)))
    found = rl.price_book(positions, model)
    for row, bond in zip(found.itertuples(), bonds, strict=True):
        alone = rl.price(bond, model, rating=row.rating)
        assert [row.dirty, row.clean, row.accrued] == alone.results.iloc[0][["dirty", "clean", "accrued"]].tolist()
        assert row.messages == (
            " | ".join(text for text in alone.messages if text not in map(str, model.messages)) or None
        )
    assert found["value"].to_numpy() == pytest.approx(found["dirty"] * positions["face"] / 100, rel=1e-15)

    monkeypatch.setattr(valuation, "_PIECE", 17)
    monkeypatch.setattr(appraisal, "_BATCH_RATES", 300)
    some = positions.sample(70, random_state=0)
    again = rl.price_book(some, rl.calibrate(model.market)).set_index(some.index)
    pd.testing.assert_frame_equal(again, found.loc[some.index], check_exact=True)


def test_a_plain_bond_is_its_discounted_payments(model):
    table = pd.DataFrame({"id": ["x"], "rating": "BBB", "face": -2e6, "maturity": 3, "frequency": 1, "coupon": "6%"})
    payments = np.array([0.06, 0.06, 1.06]) * -2e6 * np.exp(-0.045 * np.arange(1, 4))
    row = rl.price_book(table, model, risk=True, scenarios=rl.Scenario("up", rates=0.01)).iloc[0]
    assert row["value"] == pytest.approx(payments.sum(), rel=1e-14)
    assert [row["rate_dv01"], row["spread_dv01"]] == pytest.approx([1e-4 * payments @ [1, 2, 3]] * 2, rel=1e-7)
    assert row["convexity"] == pytest.approx(payments @ [1, 4, 9] / payments.sum(), rel=1e-6)
    moved = payments * np.exp(-0.01 * np.arange(1, 4))
    assert [row["up.value"], row["up.change"]] == pytest.approx([moved.sum(), moved.sum() - payments.sum()], rel=1e-12)
    assert row["up.rate_dv01"] == pytest.approx(1e-4 * moved @ [1, 2, 3], rel=1e-7)


def test_risk_is_that_of_the_risk_report(model):
    bonds = [STEP_UP, replace(STEP_UP, calls=[rl.Call(start=1)])]
    found = rl.price_book(book(bonds, faces=300.0), model, risk=True)
    for (_, row), bond in zip(found.iterrows(), bonds, strict=True):
        expected = rl.risk(bond, model, rating="A", buckets=False).totals.iloc[0]
        for name in HEADLINE:
            assert row[name] == expected[name] * (1 if name in ("duration", "convexity") else 3)


@pytest.mark.parametrize(
    "engine", ["markov", "tree", rl.LatticeMonteCarlo(paths=2048), rl.Lattice(error_estimate=True)]
)
def test_every_engine_gives_its_own_price(model, engine):
    bond = replace(STEP_UP, maturity=2)
    found = rl.price_book(book([bond, bond], ["A", "BB"]), model, engine=engine)
    expected = rl.price(bond, model, engine=engine, rating="BB").results.iloc[0]
    expected = expected.filter(["dirty", "clean", "accrued", "stderr", "discretisation_error"])
    assert found.iloc[1][expected.index].tolist() == expected.tolist()


def test_two_agencies_with_a_pass_for_each_issuer(monkeypatch):
    monkeypatch.setattr(lattice_coupons, "_SHARED_STATES", 4)
    model, ratings = rl.calibrate(market(2, spreads=True)), ["A/Baa", "AA", "BBB/A"]
    found = rl.price_book(book([STEP_UP] * 3, ratings), model)
    monkeypatch.undo()
    expected = [rl.price(STEP_UP, model, rating=rating).results["dirty"].iloc[0] for rating in ratings]
    assert found["dirty"].tolist() == pytest.approx(expected, abs=1e-11)


def test_the_market_is_calibrated_once(monkeypatch):
    from lattice.hjm import model as module

    fits, fit = [], module.fit_levels
    monkeypatch.setattr(module, "fit_levels", lambda *arguments: fits.append(1) or fit(*arguments))
    monkeypatch.setattr(valuation, "_PIECE", 2)
    rl.price_book(book([replace(STEP_UP, maturity=n) for n in range(1, 8)]), market(spreads=True))
    assert fits == [1]


def test_a_bad_position_answers_for_itself(model, monkeypatch):
    monkeypatch.setattr(lattice_coupons, "MAX_PAIRS", 6)
    model = replace(model, memo=Memo())  # without the passes that other tests made under the real limit
    large = rl.Coupon(rate=0.05, steps=[rl.Step(below="AA", add=0.01, per_notch=True, step_down=False)])
    bonds = [STEP_UP, STEP_UP, STEP_UP, rl.Bond(maturity=datetime.date(2020, 1, 1)), rl.Bond(maturity=3, coupon=large)]
    found = rl.price_book(book(bonds, ["A", "D", None, "A", "A"]), model, scenarios=rl.Scenario("up", rates=0.01))
    assert found["error"][0] is None
    assert found["dirty"][0] == rl.price(STEP_UP, model, rating="A").results["dirty"].iloc[0]
    for error, words in zip(
        found["error"][1:], ["is default", "no rating", "matured", "over the lattice's"], strict=True
    ):
        assert words in error and "scenario" not in error
    assert found.loc[1:, "value":"up.change"].isna().all(axis=None)
    assert totals(found)["value"] == found["value"][0]


def test_messages_are_counted_not_repeated(model):
    table = pd.DataFrame({"id": range(300), "rating": "A", "face": 1, "maturity": np.linspace(1.01, 1.49, 300)})
    steps = []
    with collecting() as messages:
        found = rl.price_book(table.assign(coupon=0.05), model, progress=lambda *step: steps.append(step))
    assert [str(message)[:62] for message in messages if message not in model.messages] == [
        "position '0' and 299 more like it: a maturity of 1.01 years is"
    ]
    assert "1.49 years" in found["messages"][299]
    assert steps[-1] == (300, 300)


def test_a_missing_sensitivity_has_its_reason():
    row = rl.price_book(book([STEP_UP]), market(), risk=True).iloc[0]
    assert np.isnan(row["rate_vega"]) and row["rate_dv01"] > 0 and row["error"] is None
    assert "there is no rate_vega, since the markov engine" in row["messages"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 0}, "from 1 to 256"),
        ({"workers": 2, "scheduler": object()}, "not both"),
        ({"risk": True, "engine": "lattice-mc"}, "use --engine lattice"),
        ({"scenarios": [rl.Scenario("a"), rl.Scenario("a")]}, "2 scenarios are named 'a'"),
        ({"scenarios": [{"rates": 0.01}]}, "give Scenario objects"),
        ({"scenarios": rl.Scenario("a", copula=0.1)}, "scenario 'a': copula: the market has one agency"),
    ],
)
def test_what_bears_on_every_position_stops_the_run(model, arguments, message):
    with pytest.raises(rl.InputError, match=message):
        rl.price_book(book([STEP_UP]), model, **arguments)


def test_limits_of_size(model, monkeypatch):
    monkeypatch.setattr(valuation, "MAX_FIGURES", 20)
    with pytest.raises(rl.InputError, match="24 figures, over the limit of 20"):
        rl.price_book(book([STEP_UP] * 3), model, risk=True)
    monkeypatch.setattr("products.books.positions.MAX_POSITIONS", 2)
    with pytest.raises(rl.InputError, match="3 positions, over the limit of 2"):
        rl.read_book(book([STEP_UP] * 3))


def test_an_interrupted_forward_pass_starts_again(model, monkeypatch):
    from lattice.hjm import forward_measure

    fresh, calls, flat = rl.calibrate(model.market), iter(range(20, -100, -1)), forward_measure._flat
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(forward_measure, "_flat", lambda mass: 1 / next(calls) and flat(mass))
        rl.price(STEP_UP, fresh, rating="A")
    assert rl.price(STEP_UP, fresh).results.equals(rl.price(STEP_UP, model).results)
