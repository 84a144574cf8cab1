import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from lattice.errors import InputError, collecting
from lattice.portfolio.contagion.homogeneous import HomogeneousContagion
from lattice.portfolio.contagion.unequal import Contagion
from lattice.portfolio.copulas.gauss import GaussCopula
from lattice.portfolio.copulas.gumbel import GumbelCopula
from lattice.portfolio.margins import Survival
from lattice.portfolio.migration.interacting import InteractingMigrations
from lattice.portfolio.pool import Pool
from lattice.portfolio.simulation import estimates as module
from lattice.portfolio.simulation.estimates import Simulation
from products.contracts.swaps import RatingChangeSwap, Tranche
from products.engines.swaps.valuation import SwapBook, price_swaps
from tests.lattice.portfolio.simulated import MIGRATION

ITRAXX = HomogeneousContagion(
    125, 33.07e-4, [16.3e-4, 86.24e-4, 126.2e-4, 200.3e-4, 0, 1379e-4], partition=[7, 13, 19, 25, 46, 125]
)
SMALL = HomogeneousContagion(30, 0.01, 0.004)


def test_the_seed_decides_the_paths():
    first, again, other = (Simulation(SMALL, paths=500, seed=seed).run(5).defaults for seed in (3, 3, 4))
    assert np.array_equal(first.time, again.time) and np.array_equal(first.name, again.name)
    assert not np.isin(first.time, other.time).any()


def test_importance_sampling_is_unbiased_and_its_errors_are_honest():
    book = SwapBook([Tranche(0.25, 0.4)], Pool(30), 0.03)
    exact = book.legs(SMALL)[0].protection
    runs = [book.legs(Simulation(SMALL, paths=3000, seed=seed, tail=13))[0] for seed in range(25)]
    scores = np.array([(run.protection - exact) / np.sqrt(run.covariance[0, 0]) for run in runs])
    assert abs(scores.mean()) < 3 / np.sqrt(len(scores))
    assert 0.6 < scores.std() < 1.5


def test_importance_sampling_cuts_the_variance_of_a_senior_tranche():
    plain, aimed = (
        price_swaps(Tranche(0.12, 0.22), Pool(125), Simulation(ITRAXX, paths=20_000, tail=tail), 0.03).iloc[0]
        for tail in (None, 26)
    )
    assert (plain.spread_stderr / aimed.spread_stderr) ** 2 > 12
    assert aimed.spread == pytest.approx(20.02e-4, abs=4 * aimed.spread_stderr)


@pytest.mark.parametrize(
    "model",
    [HomogeneousContagion(40, 0.01, 0.0), InteractingMigrations.two_state([0.01] * 40), GumbelCopula([0.01] * 40, 1)],
)
def test_importance_sampling_reaches_one_in_a_trillion(model):
    simulation = Simulation(model, paths=10_000, tail=18)
    exact, paths = binom.sf(17, 40, -np.expm1(-0.05)), simulation.run(5)
    assert exact < 1e-12
    assert simulation.ordered_probabilities(5)[0, 17] == pytest.approx(exact, rel=0.12, abs=0)
    assert 0 <= paths.weights.min() <= paths.weights.max() <= 2
    assert paths.weights.mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_weighted_probabilities_are_never_negative(seed):
    masses = Simulation(HomogeneousContagion(20, 0.1, 0.0), paths=500, seed=seed, tail=15).count_probabilities(5)
    assert masses.min() >= 0 and masses.sum() == pytest.approx(1, abs=0.15)


def test_an_unreachable_tail_is_reported():
    with collecting() as messages:
        paths = Simulation(Contagion([0.1, 0.0], 0.0), paths=100, tail=2).run(5)
    assert "no way to 2 defaults" in str(messages[0]) and np.isfinite(paths.weights).all()


@given(st.integers(1, 12), st.sampled_from([0.0, 0.02, 3.0]), st.sampled_from([0.0, 0.1, 5.0]), st.integers(0, 3))
def test_paths_are_ordered_and_no_name_defaults_twice(size, rate, jump, kind):
    model = [
        HomogeneousContagion(size, rate, jump),
        GaussCopula([rate] * size, jump / 5.1),
        GumbelCopula([rate] * size, 1 + 3.8 * jump),
        InteractingMigrations(MIGRATION, ["B"] * size, scales=rate, contagion=jump, jumps=jump),
    ][kind]
    events = Simulation(model, paths=40).run(3).defaults
    assert (np.lexsort((events.time, events.path)) == np.arange(len(events.time))).all()
    assert ((events.time >= 0) & (events.time <= 3)).all()
    assert len(set(zip(events.path, events.name, strict=True))) == len(events.path)
    assert rate or not len(events.path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"paths": 1}, "paths, for 30 names, is 1"),
        ({"paths": 10**9}, "from 2 to 2,000,000"),
        ({"paths": 1e4}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"tail": 0.12}, "tail, a number of defaults, is 0.12"),
        ({"tail": 31}, "from 1 to 30"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(SMALL, **settings)


def test_refusals(monkeypatch):
    with pytest.raises(InputError, match="no joint law"):
        Simulation(Survival([0.01]))
    with pytest.raises(InputError, match="no ratings"):
        price_swaps(RatingChangeSwap(), Pool(30), Simulation(SMALL), 0.03)
    with pytest.raises(InputError, match="intensity of"):
        Simulation(Contagion([1.0] * 8, 1e9, form="multiplicative"), paths=10).run(5)
    monkeypatch.setattr(module, "MOST_EVENTS", 100_000)
    with pytest.raises(InputError, match=r"use at most \d+,\d+ paths"):
        Simulation(SMALL, paths=1_000_000).run(5)
