"""Whether discounted prices are martingales, and the factors move as the model says."""

import math

import numpy as np

from lattice.curves.curve import Curve
from lattice.hjm.dynamics import decayed
from lattice.hjm.factor_lattice import FactorLattice
from products.claims.claim import FACE
from products.engines.markov.engine import closed_form
from products.engines.markov.timeline import Timeline
from products.engines.recombining.induction import Induction
from products.engines.recombining.layout import Layout
from products.engines.recombining.recovery import of_seniority
from products.measures.rating_tree import RatingTree
from validation.checks.case import PRICE, RELATIVE, Case, NotApplicable, Outcome, largest
from validation.checks.covariances import factor_moves, node_mean
from validation.checks.steps import CENT
from validation.lattice_residuals import drift_residuals

_PROPOSITIONS = "Propositions 3.1 and 3.2 of Acharya, Das and Sundaram"
_MOST_TREE_VALUES = 3_000_000  # nodes times curves
_MOST_LATTICE_VALUES = 20_000_000  # nodes times curves times maturities, on one level
_MOST_LEVELS, _MOST_STATES = 20, 64  # of the lattice whose curves are laid out


def lattice_drifts(case: Case) -> Outcome:
    if len(case.market.chain) > _MOST_STATES:
        raise NotApplicable("they hold by construction, and this chain has too many states to lay out every curve")
    maturity = case.claim.maturity
    count = int(np.clip(math.ceil(maturity * case.engine.steps_per_year), 4, _MOST_LEVELS))
    times = np.linspace(0.0, maturity, count + 1)
    lattice = case.model.lattice_on(FactorLattice(case.model.process.dynamics, times, np.diff(times)), case.central)
    levels, width = sorted({0, count // 2, count - 2}), lattice.factors.widest * (1 + len(case.market.chain))
    levels = [level for level in levels if width * (count - level) <= _MOST_LATTICE_VALUES] or levels[-1:]
    residuals = np.array([drift_residuals(lattice, level) for level in levels])
    when = ", ".join(f"{lattice.times[level]:.3g}" for level in levels)
    detail = (
        f"{_PROPOSITIONS} at every node, maturity and rating at {when} years, on an even lattice of {count} steps. "
        "Its curves are built to satisfy them, so the next checks test the factors on the nodes that value options"
    )
    return Outcome(largest(residuals), 1e-9, RELATIVE, detail)


def tree_drifts(case: Case) -> Outcome:
    model = whole = case.tree()
    if whole.periods < 2:
        raise NotApplicable("a tree of one period has no drift")
    while model.periods > 2 and model.size * len(model.root) > _MOST_TREE_VALUES:
        model = type(whole)(case.market, model.times[:-1])
    residuals = RatingTree(model).martingale_residuals()
    case.tables["martingales"] = residuals.reset_index(allow_duplicates=True)
    part = "" if model is whole else f" of the first {model.periods} periods"
    detail = f"{_PROPOSITIONS} at all {model.size:,} nodes{part}, for every maturity and rating"
    return Outcome(largest(residuals.to_numpy()), 1e-10, RELATIVE, detail)


def no_drifts(case: Case) -> Outcome:
    raise NotApplicable("the markov engine has no moving curves, and so no drifts")


def factor_drifts(case: Case) -> Outcome:
    """The node curves are built on the nodes, so they are martingales whatever the factors do. This checks those."""
    nodes, dynamics, errors = case.nodes, case.model.process.dynamics, []
    if not (dynamics.sigma or dynamics.eta.any()):
        raise NotApplicable("the market has no volatility")
    for length, before, means, _ in factor_moves(nodes):
        deviations = np.sqrt([dynamics.rate_variance(length), dynamics.spread_variance(length)])
        miss = means - np.exp(-length * np.array([dynamics.a, dynamics.b]))[:, None, None] * before
        errors.append(np.sqrt(np.abs(node_mean(nodes, miss**2)))[deviations > 0] / deviations[deviations > 0])
    detail = "each factor's mean move less its mean reversion: the root mean square over the nodes of the worst step"
    return Outcome(largest(np.array(errors)), 0.005, "of a step's deviation", detail)


def hull_white_nodes(case: Case) -> Outcome:
    nodes, rollback, dynamics = case.nodes, case.layout.rollback, case.model.process.dynamics
    sigma, a, last = dynamics.sigma, dynamics.a, len(rollback.times) - 1
    if not sigma:
        raise NotApplicable("rates have no volatility")
    level, zeros = last // 2, np.ones(nodes.shape)
    for step in reversed(range(level, last)):
        zeros = nodes.back(step, zeros) * math.exp(rollback.steps.convexity[step])
    now, end = rollback.times[[level, last]]
    duration, variance = decayed(a, end - now), sigma**2 * decayed(2 * a, now)
    exponent = -duration * (nodes.rate_factor(level) + (sigma * decayed(a, now)) ** 2 / 2) - variance * duration**2 / 2
    inner = (np.abs(nodes.y.nodes[:, None]) <= 2) & (np.abs(nodes.z.nodes) <= 2)
    # The nodes end some four deviations out, which one near the middle feels in proportion to its duration.
    tolerance = 2e-6 + 2e-4 * float(duration * np.sqrt(variance))
    detail = f"P({now:.3g}, {end:.3g}) at the {inner.sum():,} nodes within two deviations, against the closed form"
    return Outcome(largest((zeros / np.exp(exponent) - 1)[inner]), tolerance, RELATIVE, detail)


def rolled_back_bond(case: Case) -> Outcome:
    """The lattice takes a bond's straight value from a forward pass, and only its options from these nodes."""
    claim, start, steps = case.straight, case.central, case.engine.steps_per_year
    model = of_seniority(case.model, claim.seniority, start)
    rolled, finer = (
        Induction(claim, model, Layout(claim, model, start, n)).straight_value() for n in (steps, 2 * steps)
    )
    miss = abs(rolled - case.value(claim)[len(case.starts) // 2])
    detail = "the bond without options, rolled back through the nodes, less its value by the forward pass"
    return Outcome(miss, CENT / 5 + 2 * abs(rolled - finer), PRICE, f"{detail}; the step's measured error is allowed")


def total_probability(case: Case) -> Outcome:
    values = closed_form(case.final_zero, Timeline.of(case.market), Curve.flat(0.0), 1.0)
    detail = "with no interest, 100 paid at default or else at maturity is worth 100, from every state"
    return Outcome(largest(values - FACE), 1e-8, PRICE, detail)
