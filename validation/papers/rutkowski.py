"""The closed forms of Rutkowski (2002) against the general models.

The slides have no tables, so `printed` is the value of his formula as it stands, at illustrative parameters.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import exp

import numpy as np

from lattice.deferred import nx, pd
from lattice.portfolio.contagion.counterparty import jarrow_yu, kusuoka
from lattice.portfolio.copulas.conditional import ConditionallyIndependent
from lattice.portfolio.copulas.gumbel import GumbelCopula
from lattice.portfolio.jump_diffusion import JumpDiffusion
from lattice.portfolio.migration.dependent import DependentMigrations
from lattice.portfolio.observed import conditional_survival, survival_intensities
from lattice.portfolio.pool import Pool
from lattice.portfolio.simulation.estimates import Simulation
from products.contracts.swaps import RatingChangeSwap
from products.engines.swaps.valuation import price_swaps
from validation.papers.itraxx import long_form

Cell = tuple[str, float, float, str]
LAMBDA_1, LAMBDA_2, ALPHA_1, ALPHA_2 = 0.04, 0.07, 0.15, 0.25
LAMBDA = LAMBDA_1 + LAMBDA_2
SEEN, NOW, MATURITY = 1.0, 2.0, 5.0
LEFT = MATURITY - NOW
RATE, RECOVERY, THETA = 0.03, 0.4, 2.0
_INSTANT = 1e-4


def reproduce() -> pd.DataFrame:
    """One row for each formula. A remark that starts with "misprint" marks one that is wrong as it stands."""
    parts = {
        "Section 2, conditional independence": _conditional(),
        "Section 3, the Gumbel copula": _gumbel(),
        "Section 4, Jarrow and Yu": _jarrow_yu(),
        "Section 5, Kusuoka": _kusuoka(),
        "Section 6, dependent migrations": _migrations(),
    }
    return long_form((table, cell[0], "formula", *cell[1:]) for table, cells in parts.items() for cell in cells)


def _c(other: float, own: float, after: float, years: float) -> float:
    """c(u) of section 4.3: a firm's survival, whose intensity goes from `own` to `after` when the other defaults."""
    total = other + own
    if total == after:
        return (1 + other * years) * exp(-total * years)
    return (other * exp(-after * years) + (own - after) * exp(-total * years)) / (total - after)


def _conditional() -> Iterator[Cell]:
    factor = JumpDiffusion(reversion=0.5, volatility=0.8, jump_rate=0.2, jump_size=3.0)
    simulation = Simulation(ConditionallyIndependent([LAMBDA_1, LAMBDA_2], factor))
    first, both = 1 - simulation.default_probabilities(MATURITY)[0, 0], simulation.count_probabilities(MATURITY)[0, 0]
    formulae = factor.laplace([LAMBDA_1, LAMBDA], MATURITY)[0]
    rows = ("Proposition 1, one survives", "Definition 2, both survive")
    for row, value, formula in zip(rows, (first, both), formulae, strict=True):
        yield row, value, formula, f"simulated; standard error {np.sqrt(value * (1 - value) / simulation.paths):.2g}"


def _gumbel() -> Iterator[Cell]:
    def copula(first: float, second: float) -> float:
        return exp(-((np.log(1 / first) ** THETA + np.log(1 / second) ** THETA) ** (1 / THETA)))

    model, z_1, z_2 = GumbelCopula([LAMBDA_1, LAMBDA_2], THETA), exp(-LAMBDA_1 * NOW), exp(-LAMBDA_2 * NOW)
    yield "3.1, both survive", model.count_probabilities(NOW)[0, 0], copula(z_1, z_2), ""
    survival = conditional_survival(model, NOW, MATURITY)[0]
    formula = copula(exp(-LAMBDA_1 * MATURITY), z_2) / copula(z_1, z_2)
    yield "3.2, survival given no default", survival, formula, "with the last argument read as Z^n at s, not at t_n"
    slope = np.log(copula(z_1 + 1e-6, z_2) / copula(z_1 - 1e-6, z_2)) / 2e-6
    yield "3.2, intensity of survival", survival_intensities(model, NOW)[0], LAMBDA_1 * z_1 * slope, ""


def _jarrow_yu() -> Iterator[Cell]:
    def bond(survival: float) -> float:
        return exp(-RATE * LEFT) * (RECOVERY + (1 - RECOVERY) * survival)

    def survival(after: float, defaults: dict[int, float]) -> np.ndarray:
        graph = nx.DiGraph()
        graph.add_nodes_from([("A", {"intensity": LAMBDA_1}), ("B", {"intensity": LAMBDA_2})])
        graph.add_edge("A", "B", jump=after - LAMBDA_2)
        return conditional_survival(jarrow_yu(graph), NOW, MATURITY, defaults=defaults)

    cases = {
        "the primary firm": (survival(ALPHA_2, {})[0], exp(-LAMBDA_1 * LEFT)),
        "the secondary firm": (survival(ALPHA_2, {})[1], _c(LAMBDA_1, LAMBDA_2, ALPHA_2, LEFT)),
        "the same, with alpha = lambda": (survival(LAMBDA, {})[1], _c(LAMBDA_1, LAMBDA_2, LAMBDA, LEFT)),
        "the same, after the primary's default": (survival(ALPHA_2, {0: SEEN})[1], exp(-ALPHA_2 * LEFT)),
    }
    for row, (value, formula) in cases.items():
        yield f"Proposition 3, {row}", bond(value), bond(formula), ""


def _kusuoka() -> Iterator[Cell]:
    model = kusuoka([LAMBDA_1, LAMBDA_2], [ALPHA_1, ALPHA_2])
    chance, gap_1, gap_2 = model.joint_probability, LAMBDA - ALPHA_1, LAMBDA - ALPHA_2
    yield "Proposition 4, lambda_1", survival_intensities(model, NOW)[0], LAMBDA_1, ""
    yield "Proposition 4, alpha_1", survival_intensities(model, NOW, defaults={1: SEEN})[0], ALPHA_1, ""
    value = conditional_survival(model, NOW, MATURITY)[0]
    yield "Proposition 5, D, both alive", value, _c(LAMBDA_2, LAMBDA_1, ALPHA_1, LEFT), ""
    under_q1 = conditional_survival(kusuoka([LAMBDA_1, LAMBDA_2], [LAMBDA_1, ALPHA_2]), NOW, MATURITY)[0]
    yield (
        "5.1, the same under Q^1",
        value,
        under_q1,
        "misprint: the density of Q^1 needs kappa^1 dM^1, not kappa^2 dM^2",
    )
    value = conditional_survival(model, NOW, MATURITY, defaults={1: SEEN})[0]
    yield "Proposition 5, D, the other gone", value, exp(-ALPHA_1 * LEFT), ""

    ends = [LAMBDA_2 * exp(-ALPHA_1 * t) + (LAMBDA_1 - ALPHA_1) * exp(-LAMBDA * t) for t in (MATURITY, NOW)]
    yield "Proposition 5, D hat", chance(after={0: MATURITY}) / chance(after={0: NOW}), ends[0] / ends[1], ""

    by, after = {1: SEEN + _INSTANT}, {1: SEEN - _INSTANT}
    value = chance(by=by, after={0: MATURITY, **after}) / chance(by=by, after=after)
    below = LAMBDA_1 * ALPHA_2 * exp(gap_2 * SEEN) + LAMBDA * (LAMBDA_2 - ALPHA_2)
    formula = gap_2 * LAMBDA_2 * exp(-ALPHA_1 * (MATURITY - SEEN)) / below
    yield "Proposition 5, D tilde, the other gone", value, formula, ""

    value = chance(after={0: MATURITY, 1: NOW}) / chance(after={1: NOW})
    above = gap_2 / gap_1 * ((LAMBDA_1 - ALPHA_1) * exp(-LAMBDA * LEFT) + LAMBDA_2 * exp(-ALPHA_1 * LEFT))
    printed, corrected = (above / (LAMBDA_1 * exp(sign * gap_2 * NOW) + LAMBDA_2 - ALPHA_2) for sign in (-1, 1))
    remark = "misprint: the denominator needs exp(+(lambda - alpha_2) t)"
    yield "Proposition 5, D tilde, the other alive", value, printed, remark
    yield "Proposition 5, the same, corrected", value, corrected, ""


def _migrations() -> Iterator[Cell]:
    original = np.array([[-0.12, 0.10, 0.02], [0.15, -0.23, 0.08], [0.0, 0.0, 0.0]])
    generators = [[size * stress * original for stress in (1, 2, 4)] for size in (1.0, 1.5)]
    both_best, second_worse = (DependentMigrations.two_firms(("A", "B"), ("A", k), generators) for k in "AB")
    for row, model, formula in (("original", both_best, 0.10), ("modified", second_worse, 0.20)):
        short = [model.rating_probabilities(h)["B"].sum() / h for h in (_INSTANT / 2, _INSTANT)]
        yield f"6.2, the {row} intensity as a limit", 2 * short[0] - short[1], formula, ""
    # Until the first change both firms keep their original intensities, so the swap is a race of two exponentials.
    payments, exits = np.array([1.0, 0.5]), -original[0, 0] * np.array([1.0, 1.5])
    swap = RatingChangeSwap(payment=dict(enumerate(payments.tolist())), maturity=MATURITY)
    formula = payments @ exits * -np.expm1(-(exits.sum() + RATE) * MATURITY) / (exits.sum() + RATE)
    value = price_swaps(swap, Pool(2), both_best, RATE)["protection"].iloc[0]
    yield "6.3, the first change of rating", value, formula, "the slides give the method; the formula is ours"
