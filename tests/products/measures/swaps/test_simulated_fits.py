from dataclasses import replace

import numpy as np
import pytest

from lattice.errors import InputError, collecting
from lattice.portfolio.contagion.homogeneous import HomogeneousContagion
from lattice.portfolio.margins import Survival
from lattice.portfolio.migration.interacting import InteractingMigrations
from lattice.portfolio.pool import Pool
from lattice.portfolio.simulation.estimates import Simulation
from products.contracts.swaps import CDS, IndexSwap, Tranche
from products.engines.swaps.valuation import price_swaps
from products.measures.swaps.simulated_fits import calibrate_simulation, match_names
from tests.lattice.portfolio.simulated import MIGRATION

POOL = Pool(20)


def build(base, jumps):
    model = InteractingMigrations.two_state([base] * 20, jumps=jumps, partition=[3, 20])
    return Simulation(model, paths=20_000)


def quotes():
    swaps = [IndexSwap(), Tranche(0, 0.05), Tranche(0.05, 0.12), Tranche(0.12, 0.3)]
    spreads = price_swaps(swaps, POOL, HomogeneousContagion(20, 0.01, [0.005, 0.03], partition=[3, 20]), 0.03)["spread"]
    return [replace(swap, running=spread) for swap, spread in zip(swaps, spreads, strict=True)]


def test_parameters_are_recovered_from_exact_quotes_and_a_distant_start():
    fit = calibrate_simulation(build, {"base": 0.002, "jumps": [0.05, 0.3]}, quotes(), POOL, 0.03)
    assert fit.parameters["base"] == pytest.approx(0.01, rel=0.03)
    assert fit.parameters["jumps"] == pytest.approx([0.5, 3.0], rel=0.15)
    assert (fit.residuals["error_bp"].abs() < 2 * fit.residuals["stderr_bp"]).all()


def test_bounds_hold():
    start, bounds = {"base": 0.002}, {"base": (0.001, 0.004)}
    fit = calibrate_simulation(lambda base: build(base, [0, 0]), start, quotes(), POOL, 0.03, bounds=bounds)
    assert fit.parameters["base"] == pytest.approx(0.004)


@pytest.mark.parametrize("contagion", [0.0, 0.25])
def test_names_are_matched_to_their_spreads(contagion):
    hazards, swaps = [0.0, 0.01, 0.03, 0.03, 0.1, 0.3], [CDS(name) for name in range(6)]
    model = InteractingMigrations(MIGRATION, list("AABBAC"), contagion=contagion, jumps=2 * contagion)
    matched = match_names(Simulation(model, paths=20_000), hazards, 5, 0.03)
    found, wanted = (price_swaps(swaps, Pool(6), each, 0.03) for each in (matched, Survival(hazards)))
    assert ((found["spread"] - wanted["spread"]).abs() <= 1.5 * found["spread_stderr"]).all()
    assert matched.model.scales[2] == matched.model.scales[3] and matched.model.scales[0] == 0


def test_a_name_that_cannot_default_is_reported():
    model = InteractingMigrations(replace(MIGRATION, generator=np.zeros((4, 4))), ["A"])
    with collecting() as messages:
        match_names(Simulation(model, paths=100), [0.01], 5, 0.03)
    assert "could not be matched" in str(messages[-1])


@pytest.mark.parametrize(
    ("start", "bounds", "message"),
    [
        ({}, None, "a starting value"),
        ({"base": 0}, None, "the start of base"),
        ({"base": 1}, {"bass": (1, 2)}, "did you mean 'base'"),
        ({"base": [1] * 17}, None, "at most 16"),
    ],
)
def test_bad_starts(start, bounds, message):
    with pytest.raises(InputError, match=message):
        calibrate_simulation(build, start, quotes(), POOL, 0.03, bounds=bounds)
