import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice.curves.curve import Curve
from lattice.errors import InputError, collecting
from lattice.portfolio.contagion.homogeneous import HomogeneousContagion
from lattice.portfolio.contagion.unequal import Contagion
from lattice.portfolio.copulas.gauss import GaussCopula
from lattice.portfolio.distribution import Events, Paths
from lattice.portfolio.margins import Survival
from lattice.portfolio.migration.first_change import IndependentRatings
from lattice.portfolio.pool import Pool
from lattice.ratings.migration import Migration
from products.contracts.swaps import CDS, CDOSquared, IndexSwap, KthToDefault, RatingChangeSwap, Tranche
from products.engines.swaps.valuation import price_swaps

NEVER = np.inf
PAYMENTS = np.arange(1, 21) / 4


def exponential_legs(hazard, rate, accrued):
    """A unit paid at an exponential time, and the annuity up to it, for five years of quarters."""
    both = hazard + rate
    accrual = hazard * (1 - np.exp(-both / 4) * (1 + both / 4)) / both**2 * np.exp(-both * (PAYMENTS - 0.25)).sum()
    return hazard / both * -np.expm1(-5 * both), np.exp(-both * PAYMENTS).sum() / 4 + accrued * accrual


def paths_of(default_times, horizon, weights=None, change_times=None):
    """From (N, m) times by path and name, infinite where the event does not happen."""
    changes = None if change_times is None else Events.from_times(change_times, horizon)
    return Paths(*default_times.shape, horizon, Events.from_times(default_times, horizon), weights, changes)


def legs(swap, pool, model, rates=0.03):
    return price_swaps(swap, pool, model, rates)[["protection", "annuity"]].to_numpy()


@pytest.mark.parametrize("accrued", [True, False])
@pytest.mark.parametrize("hazard", [1e-6, 0.02, 0.5, 1.9, 30.0])
def test_cds_in_closed_form(hazard, accrued):
    paid, annuity = exponential_legs(hazard, 0.03, accrued)
    found = legs(CDS(accrued=accrued), Pool(1), Survival([hazard]))[0]
    np.testing.assert_allclose(found, [0.6 * paid, annuity], rtol=1e-9, atol=1e-9)


def test_first_to_default_is_blind_to_contagion():
    pool, base = Pool(3, recovery=[0.4, 0.1, 0.7]), np.array([0.01, 0.04, 0.02])
    paid, annuity = exponential_legs(base.sum(), 0.03, True)
    for model in (Contagion(base, 2.0), GaussCopula(base, 0.0)):
        expected = [paid * base @ (1 - pool.recovery) / base.sum(), annuity]
        np.testing.assert_allclose(legs(KthToDefault(1), pool, model)[0], expected, rtol=1e-9)


def test_first_rating_change_in_closed_form():
    generator = [[-0.11, 0.1, 0.01], [0.2, -0.25, 0.05], [0, 0, 0]]
    model = IndependentRatings(Migration.from_generator(["A", "B"], generator, measure="risk-neutral"), ["A", "B", "B"])
    swap = RatingChangeSwap(names=["x", "y"], payment={"x": 0.1, "y": 0.3})
    paid, annuity = exponential_legs(0.36, 0.03, True)
    expected = [paid * (0.11 * 0.1 + 0.25 * 0.3) / 0.36, annuity]
    np.testing.assert_allclose(legs(swap, Pool(["x", "y", "z"]), model)[0], expected, rtol=1e-10)
    with pytest.raises(InputError, match="no ratings"):
        legs(swap, Pool(["x", "y", "z"]), GaussCopula([0.01] * 3, 0.2))


def test_cds_on_a_rating_chain_that_never_migrates():
    migration = Migration.from_generator(["A", "B"], [[-0.01, 0, 0.01], [0, -0.05, 0.05], [0, 0, 0]])
    with collecting() as messages:
        found = legs(CDS(), Pool(1), IndependentRatings(migration, "B"))
    np.testing.assert_allclose(found, legs(CDS(), Pool(1), Survival([0.05])), rtol=1e-12)
    assert any("historical" in str(message) for message in messages)


@pytest.mark.parametrize(
    ("swap", "protection", "annuity"),
    [
        (CDS("C", maturity=2), 0.5, 0.6),
        (CDS("C", maturity=2, accrued=False), 0.5, 0.5),
        (CDS("D", maturity=2), 0.0, 2.0),
        (IndexSwap(maturity=2), (1.0 + 0.6 + 0.8) / 5, (2 * 0.5 + 1.0 + 1.5 + 2.0) / 5),
        (KthToDefault(2, maturity=2), 0.6, 1.1),
        (KthToDefault(2, maturity=2, names=["B", "C", "D"]), 0.8, 1.7),
        # The pool has lost 20%, 32% and 48% at 0.6, 1.1 and 1.7 years.
        (Tranche(0.1, 0.4, maturity=2), 1.0, 0.5 + 0.5 * 2 / 3 + 0.5 * 8 / 30),
        (Tranche(0.5, 1.0, maturity=2), 0.0, 2.0),
        (Tranche(0.5, 1.0, maturity=2, amortise=True), 0.0, 0.5 * (1 + 0.6 + 0.44 + 0.36)),
        # Both inner tranches have a notional of 1.2; C's default costs each 0.7, and later ones 0.5 and 0.5.
        (
            CDOSquared([Tranche(0.1, 0.5, names=["A", "C"]), Tranche(0.1, 0.5, names=["B", "C"])], 0.5, 1, maturity=2),
            1.0,
            0.5 * (1 + 5 / 6 + 5 / 12),
        ),
        (RatingChangeSwap(maturity=2, names=["A", "D"], payment={"A": 0.2, "D": 0.7}), 0.7, 0.3),
    ],
)
def test_cash_flows_on_one_path(swap, protection, annuity):
    pool = Pool(list("ABCD"), recovery=[0.4, 0.2, 0.5, 0.0], notional=[1, 1, 2, 1])
    defaults, changes = np.array([[1.1, 1.7, 0.6, NEVER]] * 2), np.array([[0.9, 0.1, 0.6, 0.3]] * 2)
    paths = paths_of(defaults, 2.0, change_times=changes)
    np.testing.assert_allclose(legs(swap, pool, paths, 0.0)[0], [protection, annuity], atol=1e-10)


def test_weighted_paths_are_unbiased_with_honest_errors():
    times = np.random.default_rng(1).exponential(1 / 0.2, (40_000, 1))
    # The likelihood ratio of a hazard of 1% to one of 20%, for what is seen by five years.
    weights = np.where(times <= 5, 0.05, 1.0)[:, 0] * np.exp(0.19 * np.minimum(times[:, 0], 5))
    swap, exact = CDS(running=0.01), Survival([0.01])
    parts = [paths_of(times[k::40], 5.0, weights=weights[k::40]) for k in range(40)]
    found = np.array([price_swaps(swap, Pool(1), part, 0.03).iloc[0] for part in parts])
    spread, error = found[:, 2], found[:, -2].mean()
    assert spread.mean() == pytest.approx(
        price_swaps(swap, Pool(1), exact, 0.03).spread.iloc[0], abs=3 * error / 40**0.5
    )
    assert spread.std(ddof=1) == pytest.approx(error, rel=0.3)


@given(st.floats(1e-4, 0.3), st.floats(0, 2), st.floats(0.01, 0.99), st.floats(-0.01, 0.1))
def test_parts_add_up_to_the_index(base, jump, cut, rate):
    pool, model = Pool(6, recovery=[0.4, 0.4, 0.3, 0.3, 0.1, 0.6]), Contagion(base * np.arange(1, 7), jump)
    rates = Curve.from_forwards([0.6, 2.2, 5], [rate, 0.02, 0.05])
    index = legs(IndexSwap(), pool, model, rates)[0]
    tranches = legs([Tranche(0, cut, amortise=True), Tranche(cut, 1, amortise=True)], pool, model, rates)
    np.testing.assert_allclose([cut, 1 - cut] @ tranches, index, rtol=1e-10)
    for swaps in ([KthToDefault(k, accrued=False) for k in range(1, 7)], [CDS(i, accrued=False) for i in range(6)]):
        np.testing.assert_allclose(legs(swaps, pool, model, rates).mean(axis=0), index, rtol=1e-9)


@pytest.mark.parametrize("model", [HomogeneousContagion(60, 0.01, 0.004), GaussCopula(np.linspace(0, 0.03, 60), 0.3)])
def test_cdo_squared_of_whole_inner_tranches(model):
    pool, inner = Pool(60), [Tranche(0.03, 0.1, names=range(40)), Tranche(0.05, 0.12, names=range(20, 60))]
    np.testing.assert_allclose(legs(CDOSquared(inner, 0, 1), pool, model)[0], legs(inner, pool, model).mean(0), 1e-7)
    same = CDOSquared([Tranche(0.02, 0.12)] * 2, 0.1, 0.5)
    np.testing.assert_allclose(legs(same, pool, model), legs(Tranche(0.03, 0.07), pool, model), rtol=1e-7)


def test_value_is_to_the_buyer_after_the_upfront():
    model, paid, annuity = Survival([0.02]), *exponential_legs(0.02, 0.03, True)
    row = price_swaps(CDS(running=0.01, upfront=0.005, notional=1e7), Pool(1), model, 0.03).iloc[0]
    assert row.premium == pytest.approx(0.01 * annuity)
    assert row.value == pytest.approx(1e7 * (0.6 * paid - 0.01 * annuity - 0.005))
    assert price_swaps(CDS(), Pool(1), model, 0.03).iloc[0][["upfront", "value"]].tolist() == [0, 0]


def test_doubtful_prices_are_reported():
    with collecting() as messages:
        price_swaps(Tranche(0.3, 0.6), Pool(2), paths_of(np.full((100, 2), NEVER), 5.0), 0.03)
        lost = price_swaps(Tranche(0, 0.1, running=0.05), Pool(2), GaussCopula([500, 500], 0.0), 0.0)
    assert "few paths pay on 30-60% (0)" in str(messages[0])
    assert "no fair spread" in str(messages[1]) and lost.upfront.iloc[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Tranche(3, 6), "attach, a fraction of notional, is 3"),
        (lambda: Tranche(0.06, 0.03), "detach above"),
        (lambda: Tranche(0, 0.03, running=500), "running, a fraction a year, is 500"),
        (lambda: Tranche(0, 0.03, upfront=0.3), "no running premium"),
        (lambda: Tranche(0, 0.03, amortise="maybe"), "amortise is 'maybe'"),
        (lambda: CDS(maturity=0), "maturity is 0"),
        (lambda: CDS(frequency=5), "frequency is 5"),
        (lambda: CDS("Axa"), "did you mean 'AXA'"),
        (lambda: KthToDefault(3), "basket of 2 names"),
        (lambda: KthToDefault(1, names=["AXA", "AXA"]), "2 times"),
        (lambda: KthToDefault(1, names="AXA"), "a list of names"),
        (lambda: CDOSquared([], 0, 1), "one or more Tranche"),
        (lambda: CDOSquared([Tranche(0, 1, maturity=3)], 0, 1), "outer one only"),
        (lambda: RatingChangeSwap(payment={"AXA": 1}), "differ on 'BT'"),
        (lambda: [], "one or more swaps"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        price_swaps(make(), Pool(["AXA", "BT"]), GaussCopula([0.01, 0.02], 0.3), 0.03)


def test_what_a_model_cannot_price_is_refused():
    with pytest.raises(InputError, match="pool has 3 names and the model 2"):
        legs(CDS(), Pool(3), GaussCopula([0.01] * 2, 0.3))
    with pytest.raises(InputError, match="only a CDS or an index"):
        legs(Tranche(0, 0.1), Pool(2), Survival([0.01] * 2))
    with pytest.raises(InputError, match="paths end at 2 years"):
        legs(CDS(), Pool(1), paths_of(np.ones((5, 1)), 2.0))
    inner = [Tranche(0.03, 0.06, names=np.flatnonzero(np.arange(200) >> bit & 1)) for bit in range(3)]
    with pytest.raises(InputError, match="price by simulation"):
        legs(CDOSquared(inner, 0, 0.5), Pool(200), GaussCopula([0.01] * 200, 0.3))


def test_an_index_that_pays_premium_on_notional_less_loss():
    model, times = GaussCopula([0.05] * 4, 0.3), np.arange(1, 21) / 4
    found = price_swaps(IndexSwap(premium_on="notional-less-loss"), Pool(4), model, 0.03).iloc[0]
    assert found.annuity == pytest.approx(np.exp(-0.03 * times) @ (1 + 0.6 * np.expm1(-0.05 * times)) / 4, rel=1e-12)
    assert found.protection == pytest.approx(0.6 * 0.05 / 0.08 * -np.expm1(-0.4), rel=1e-10)


def test_the_general_first_and_last_to_default_claims():
    """Rutkowski's section 1.2, for two independent names."""
    first, second, rate, paid = 0.04, 0.07, 0.03, {0: 0.5, 1: 0.2}

    def annuity(hazard):
        return -np.expm1(-5 * (hazard + rate)) / (hazard + rate)

    both = np.exp(-5 * (first + second))
    either = np.exp(-5 * first) + np.exp(-5 * second) - both
    earliest = (0.5 * first + 0.2 * second) * annuity(first + second)
    latest = 0.5 * first * annuity(first) + 0.2 * second * annuity(second) - earliest
    expected = np.array([earliest, latest]) + 0.9 * np.exp(-5 * rate) * np.array([both, either])
    claims = [KthToDefault(k, payment=paid, survival_payment=0.9) for k in (1, 2)]
    for model in (GaussCopula([first, second], 0.0), Contagion([first, second], 0.0)):
        assert price_swaps(claims, Pool(2), model, rate).protection.tolist() == pytest.approx(expected, rel=1e-8)
