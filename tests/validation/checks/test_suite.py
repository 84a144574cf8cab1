"""No false alarms, on ordinary inputs and on awkward ones."""

import datetime
import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest

import ratinglattice as rl
from products.engines.recombining import layout
from products.measures.pricing import prepare
from tests.products.engines import real_terms
from tests.products.engines.simulated import GRID, MARGINS, model
from validation.checks import covariances, limits, martingales, repricing, sampling, steps
from validation.checks.case import PASS, Case

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
NOTE = rl.Bond(maturity=2, coupon=GRID, rating="BBB")
CALLABLE = replace(NOTE, calls=(rl.Call(start=1),))
RATCHET = rl.Coupon(rate=0.05, steps=[rl.Step(below="A", add=0.01, step_down=False)])
DATED = rl.Bond(maturity=datetime.date(2025, 8, 16), coupon=replace(GRID, current=0.07), settlement=2, rating="BB")


def assert_clean(report):
    bad = report.checks[~report.checks["verdict"].isin(["pass", "info", "n/a"])]
    assert bad.empty, bad.to_string()
    assert report.passed and (report.checks["verdict"] == "pass").sum() >= 6


@functools.cache
def market(kind):
    given = model().market
    return {
        "plain": given,
        "dated": replace(given, date=datetime.date(2023, 10, 10)),
        "issuer": replace(given, issuer_spread=rl.Curve.flat(0.02)),
        "still": replace(given, volatility=rl.Volatility()),
        "two agencies": replace(given, migration=rl.JointMigration(given.migration, given.migration, copula=0.8)),
    }[kind]


AWKWARD = {
    "one week": (replace(NOTE, maturity=0.02), "plain"),
    "zero": (rl.Bond(maturity=2), "plain"),
    "floater": (replace(NOTE, coupon=MARGINS), "plain"),
    "immediate": (replace(NOTE, coupon=replace(GRID, immediate=True)), "plain"),
    "dated": (DATED, "dated"),
    "two agencies with memory": (replace(NOTE, coupon=RATCHET, rating="A/Baa"), "two agencies"),
}
WITH_OPTIONS = {
    "call between coupons": (replace(NOTE, maturity=2.2, calls=(rl.Call(on=1.1),)), "plain"),
    "call and triggered put": (replace(CALLABLE, puts=(rl.Put(on=1.5, below="BBB"),)), "plain"),
    "issuer's curve": (CALLABLE, "issuer"),
    "no volatility": (CALLABLE, "still"),
}


@pytest.mark.parametrize(
    ("name", "engine"),
    [(name, engine) for name in AWKWARD | WITH_OPTIONS for engine in ("lattice", "tree")]
    + [(name, "markov") for name in AWKWARD],
)
def test_awkward_bonds_pass(name, engine):
    bond, kind = (AWKWARD | WITH_OPTIONS)[name]
    source = model() if (kind, engine) == ("plain", "lattice") else replace(market(kind), recovery=0.4)
    assert_clean(rl.validate(bond, source, engine=engine, paths=10_000))


@pytest.mark.parametrize(
    ("bond", "source", "engine"),
    [
        ("bonds/sensitive-3y", "markets/letter", "tree"),
        ("bonds/seasoned-step-up", "markets/notched", "auto"),
        ("bonds/deutsche-telekom-2002", "markets/two-agencies", "auto"),
    ],
)
def test_the_examples_pass(bond, source, engine):
    assert_clean(rl.validate(EXAMPLES / f"{bond}.toml", EXAMPLES / f"{source}.toml", engine=engine, paths=10_000))


@pytest.mark.parametrize(
    ("name", "engine"),
    [("callable with instalments", "lattice"), ("resets", "lattice"), ("drawn loan with fees", "markov")],
)
def test_real_terms_pass_under_recovery_of_face_and_a_watch(name, engine):
    face = replace(real_terms.source("face").market, evidence=rl.Evidence(outlook=True))
    assert_clean(
        rl.validate(replace(real_terms.bond(name), outlook="watch-negative"), face, engine=engine, paths=10_000)
    )


@pytest.mark.parametrize("folder", ["callable", "letter-grades", "notched", "paper", "two-agencies"])
def test_the_reference_cases_pass(shared, folder):
    source = shared / "cases" / folder / "market.toml"
    bonds = sorted(set(source.parent.glob("*.toml")) - {source})
    assert bonds
    for bond in bonds:
        assert_clean(rl.validate(bond, source, paths=10_000, rating="BBB" if folder == "notched" else None))


@pytest.mark.parametrize("correlation", [-1.0, 0.0, 0.95, 1.0])
@pytest.mark.parametrize(
    "check", [martingales.factor_drifts, martingales.hull_white_nodes, covariances.lattice_covariances]
)
def test_the_nodes_pass_at_any_correlation(check, correlation):
    case = Case(prepare(replace(NOTE, maturity=5), model(correlation=correlation)), 10_000, 0)
    assert check(case).verdict == PASS


def test_a_rate_in_arrears_for_a_year_passes_within_its_allowance():
    floater = rl.Bond(maturity=5, frequency=1, coupon=replace(MARGINS, in_arrears=True), rating="BB")
    case = Case(prepare(floater, model(correlation=-0.9)), 10_000, 0)
    assert sampling.fast_estimator(case).verdict == PASS
    (row,) = case.tables["simulation"].itertuples()
    assert row.allowance / 2 < row.simulated - row.exact < row.allowance


def test_the_finest_lattice_is_compared_with_a_coarser_one():
    case = Case(prepare(NOTE, model(), engine=rl.Lattice(steps_per_year=64)), 10_000, 0)
    assert limits.lattice_without_volatility(case).verdict == steps.lattice_error(case).verdict == PASS


def test_a_setting_that_is_no_coarser_is_no_part_of_the_trend():
    assert "over 4, 8, 16 steps" in steps.lattice_settling(Case(prepare(CALLABLE, model()), 10_000, 0)).detail


def test_a_costly_bond_is_spared_the_fourth_step_size():
    floater = rl.Bond(maturity=5, frequency=4, coupon=MARGINS, rating="BBB")
    on_dates, any_day = (
        Case(prepare(replace(floater, puts=(rl.Put(start=0, continuous=window),)), model()), 10_000, 0)
        for window in (False, True)
    )
    assert steps._work(on_dates, on_dates.claim, 16) < steps._MOST_WORK < steps._work(any_day, any_day.claim, 16)


def test_z_scores_are_standard_normal_over_seeds():
    pricing = prepare(replace(NOTE, rating="BB"), replace(market("plain"), recovery=0.4), engine="markov")
    cases = [Case(pricing, 10_000, seed) for seed in range(60)]
    assert {sampling.plain_sampling(case).verdict for case in cases} == {PASS}
    assert kstest([case.tables["simulation"]["z"].item() for case in cases], "norm").pvalue > 0.01


def test_a_score_counts_what_is_left_beyond_each_sides_allowance():
    found = sampling.scores(np.array([0.5, -0.5, 0.05]), np.full(3, 0.1), below=0.1, above=0.3)
    assert found == pytest.approx([2.0, 4.0, 0.0])


def test_a_check_that_meets_a_limit_of_size_is_reported_and_not_passed(monkeypatch):
    monkeypatch.setattr(layout, "MAX_VALUES", 10)
    report = rl.validate(NOTE, model(), paths=10_000)
    assert report.checks.at["zero prices", "verdict"] == "not run"
    assert report.summary.startswith("PASSED IN PART")
    assert any("'zero prices' could not be run" in str(message) for message in report.messages)


@pytest.mark.parametrize("quote", ["zero", "par", "forward", "instantaneous-forward", "instantaneous-forward-yield"])
def test_spreads_return_their_quotes_in_any_convention(quote):
    given = market("plain")
    spread = rl.bootstrap_spread([1, 5], [0.05, 0.055], given.rates, quote=quote)
    case = Case(prepare(NOTE, replace(given, issuer_spread=spread)), 10_000, 0)
    assert repricing.input_quotes(case).verdict == PASS
