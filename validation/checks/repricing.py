"""Whether the curves return their quotes, and the engine its curves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lattice.curves.origin import SPREADS
from lattice.curves.quotes import QuotedCurve
from lattice.hjm.calibration import BP
from lattice.hjm.model import POOR_FIT
from lattice.hjm.paths.gaussian_steps import positions
from lattice.plausibility import check_plausibility
from lattice.ratings.joint import JointMigration
from products.claims.claim import FACE
from products.engines.markov.engine import closed_form
from products.engines.markov.timeline import Timeline
from validation.checks.case import PRICE, Case, NotApplicable, Outcome, largest

_MOST_MATURITIES = 5


def plausibility(case: Case) -> Outcome:
    doubts = check_plausibility(case.bond, case.market)
    found = f"{len(doubts)} of them look like slips, and are among the warnings" if doubts else "none looks like a slip"
    return Outcome(len(doubts), None, "warnings", f"the units and the consistency of the inputs: {found}")


def input_quotes(case: Case) -> Outcome:
    quotes = case.market.quotes
    if not quotes:
        raise NotApplicable("the market gives its forward rates directly, so nothing was bootstrapped")
    table = pd.concat([_repriced(quoted) for quoted in quotes], ignore_index=True)
    case.tables["quotes"] = table
    detail = f"the largest error in {len(table)} quotes on {len(quotes)} curves, each in its own convention"
    return Outcome(largest(table["error_bp"].to_numpy()), 1e-5, "bp", detail)


def _repriced(quoted: QuotedCurve) -> pd.DataFrame:
    name, tenors, values, quote, convention, curve, base = quoted
    implied = convention.implied(curve if base is None else base + curve, tenors)
    if base is not None and quote in SPREADS:
        implied, quote = implied - convention.implied(base, tenors), f"{quote} spread"
    columns = {"tenor": tenors, "quoted": values, "repriced": implied, "error_bp": (implied - values) / BP}
    return pd.DataFrame({"curve": name, "quote": quote, **columns})


def _zero_table(case: Case, labels: list[str], times: np.ndarray, curve: np.ndarray, engine: np.ndarray) -> float:
    """Record (labels, times) zero prices per 100, and return their largest error."""
    columns = {"market": curve.ravel(), "engine": engine.ravel(), "error": (engine - curve).ravel()}
    places = {"curve": np.repeat(labels, len(times)), "maturity": np.tile(times, len(labels))}
    case.tables["zeros"] = pd.DataFrame(places | columns)
    return largest(engine - curve)


def _spread_out(count: int) -> list[int]:
    return sorted({round(count * k / _MOST_MATURITIES) for k in range(1, _MOST_MATURITIES + 1)} - {0})


def lattice_zeros(case: Case) -> Outcome:
    rollback, times = case.layout.rollback, case.claim.times[_spread_out(len(case.claim.fractions))]
    levels, nodes = positions(rollback.times, times), rollback.thin
    values = np.zeros((len(times), len(rollback.pairs), *nodes.shape))
    for level in reversed(range(levels[-1])):
        values[levels == level + 1] = FACE
        values = rollback.back(level, values, nodes)
    engine, place = values[:, rollback.today] @ nodes.z.weights @ nodes.y.weights, [len(case.starts) // 2]
    error = _zero_table(
        case, case.labels(case.starts[place]), times, FACE * case.curve_zeros(times)[place], engine[None]
    )
    return Outcome(error, 1e-8, PRICE, "the issuer's zeros, rolled back through the nodes, less its curve")


def tree_zeros(case: Case) -> Outcome:
    dates = case.tree().times
    times = dates[_spread_out(len(dates) - 1)]
    # A period for each of the tree's dates, so that each zero is rolled back through the bond's own nodes.
    engine = [case.value(case.zero(dates[dates <= time])) for time in times]
    error = _zero_table(case, case.labels(), times, FACE * case.curve_zeros(times), np.array(engine).T)
    return Outcome(error, 1e-8, PRICE, "each rating's zeros, rolled back through the tree, less its curve")


def markov_zeros(case: Case) -> Outcome:
    market, times = case.market, case.claim.times[_spread_out(len(case.claim.fractions))]
    safe = Timeline.constant(replace(market.chain, default=np.zeros(len(market.chain))))
    zeros = (case.zero([0.0, time]) for time in times)
    engine = np.array([[closed_form(zero, safe, market.rates, 0.0)[case.central] for zero in zeros]])
    error = _zero_table(case, ["default-free"], times, FACE * market.rates.discount(times)[None], engine)
    return Outcome(error, 1e-8, PRICE, "zeros of an issuer that migrates but cannot default, less the curve")


def first_stage(case: Case) -> Outcome:
    if len(case.market.chain) == 1:
        raise NotApplicable("with one rating, the second stage alone matches the curve")
    case.tables["first_stage"] = case.model.residuals.rename(columns="{:g}y".format).reset_index()
    case.tables["premia"] = case.model.premia.reset_index()
    quality = "above" if case.model.rms > POOR_FIT else "within"
    detail = (
        f"how far the rating curves disagree with the migration over ten years; {quality} the {POOR_FIT:g} bp at "
        "which a warning is given. It measures the inputs, and the issuer's own curve is matched regardless"
    )
    return Outcome(case.model.rms, None, "bp rms", detail)


def generator_fit(case: Case) -> Outcome:
    migration = case.market.migration
    margins = migration.margins if isinstance(migration, JointMigration) else (migration,)
    errors = [margin.fit_error for margin in margins if margin.matrix is not None]
    if not errors:
        raise NotApplicable("the migration is given as a generator")
    detail = "the sum of |exp(G) - P| over all entries; a published matrix seldom has an exact generator"
    return Outcome(max(errors), None, "probability", detail)
