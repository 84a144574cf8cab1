"""The checks of a pool: its quotes, its probabilities, identities between its swaps, and a second method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError
from lattice.portfolio.distribution import Distribution
from lattice.portfolio.margins import OnHazards
from lattice.portfolio.simulation.estimates import MOST_NAME_PATHS, Simulation
from products.contracts.swaps import CDS, IndexSwap, KthToDefault, Swap, Tranche
from products.engines.swaps.premiums import years_to
from products.engines.swaps.valuation import FEW_PATHS, SwapBook, SwapLegs
from products.measures.swaps.calibration import QuoteFit, SwapQuotes
from validation.checks.case import NotApplicable, Outcome, largest

_NOTIONAL, _ERRORS = "of notional", "standard errors"
_DEVIATIONS = 4.5  # over 20 legs, a right model passes this in all but one run of 7,000
_STEPS = 200
_GIVEN = {"partition", "detachments"}  # among the parameters of a fit


@dataclass(frozen=True, eq=False)
class PoolCase:
    """Swaps that were priced under a model, its calibration, and the settings of the checks' simulation."""

    book: SwapBook
    model: Distribution
    fit: QuoteFit | None
    name_quotes: Sequence[Swap]
    paths: int
    seed: int

    @cached_property
    def longest(self) -> dict[str, Any]:
        """The terms that give a swap the calendar of the longest."""
        swap = max(self.book.swaps, key=lambda each: years_to(each, self.book.date))
        return {key: getattr(swap, key) for key in ("maturity", "frequency", "schedule")}

    @property
    def times(self) -> Floats:
        return np.linspace(0.0, years_to(CDS(**self.longest), self.book.date), 6)[1:]

    @cached_property
    def counts(self) -> Floats:
        """(5, m + 1) the law of the number of defaults."""
        return _where_offered(lambda: self.model.count_probabilities(self.times))

    @cached_property
    def legs(self) -> list[SwapLegs]:
        return self.book.legs(self.model)

    def protection(self, swaps: Sequence[Swap]) -> Floats:
        book = SwapBook(swaps, self.book.pool, self.book.rates, date=self.book.date)
        return np.array([legs.protection for legs in _where_offered(lambda: book.legs(self.model))])


def _where_offered(question: Callable[[], Any]) -> Any:
    try:
        return question()
    except InputError as refusal:
        raise NotApplicable(str(refusal).partition(";")[0]) from None


def name_spreads(case: PoolCase) -> Outcome:
    if not case.name_quotes:
        raise NotApplicable("the model takes no spreads of single names")
    errors = SwapQuotes(case.name_quotes, case.book.pool, case.book.rates, date=case.book.date).errors(case.model)
    if isinstance(case.model, OnHazards):
        return Outcome(largest(errors), 1e-3, "bp", f"{len(errors)} CDS quotes, repriced under the model")
    return Outcome(largest(errors), None, "bp", "this model meets the names' quotes on average, or only on its paths")


def fitted_quotes(case: PoolCase) -> Outcome:
    if case.fit is None:
        raise NotApplicable("the model's parameters were given, not fitted")
    rows, fitted = case.fit.residuals, case.fit.parameters
    worst, free = rows["error_bp"].abs().argmax(), sum(np.size(fitted[key]) for key in fitted.keys() - _GIVEN)
    detail = f"{free} parameters for {len(rows)} quotes; the largest miss is that of {rows.index[worst]}"
    if free < len(rows) or "stderr_bp" in rows:
        return Outcome(largest(rows["error_bp"]), None, "bp", detail)
    return Outcome(largest(rows["error_bp"] / np.maximum(1e4 * rows["market"].abs(), 20)), 0.05, "relative", detail)


def total_probability(case: PoolCase) -> Outcome:
    weighted = isinstance(case.model, Simulation) and case.model.tail is not None
    figure = max(largest(case.counts.sum(axis=1) - 1), -case.counts.min())
    # No weight exceeds 2, so their standard deviation is at most 1.
    tolerance = _DEVIATIONS / case.model.draws**0.5 if weighted else 1e-7
    return Outcome(figure, tolerance, "probability", "the chances of 0, 1, 2, ... defaults are positive and sum to 1")


def defaults_accumulate(case: PoolCase) -> Outcome:
    tails = case.counts[:, :0:-1].cumsum(axis=1)
    figure = float(np.maximum(-np.diff(tails, axis=0), 0.0).max())
    return Outcome(figure, 1e-7, "probability", "the chance of k or more defaults never falls with time")


def mean_defaults(case: PoolCase) -> Outcome:
    apart = case.counts @ np.arange(case.model.size + 1) - case.model.default_probabilities(case.times).sum(axis=1)
    return Outcome(largest(apart) / case.model.size, 1e-7, "probability", "the mean count is the sum of the margins")


def tranche_losses(case: PoolCase) -> Outcome:
    if not (layers := [swap.layer(case.book.pool) for swap in case.book.swaps if isinstance(swap, Tranche)]):
        raise NotApplicable("there are no tranches")
    lost = case.model.expected(layers, np.linspace(0.0, case.times[-1], 21))
    ceiling = 2.0 if case.model.draws else 1.0
    figure = max(float(np.maximum(-np.diff(lost), 0.0).max()), float(lost.max()) - ceiling)
    return Outcome(
        figure, 1e-5, _NOTIONAL, "each tranche's expected loss rises at each of 20 steps, and stays within it"
    )


def tranches_add_up(case: PoolCase) -> Outcome:
    ends = {point for swap in case.book.swaps if isinstance(swap, Tranche) for point in (swap.attach, swap.detach)}
    points = sorted({0.0, 1.0, *(round(end, 5) for end in ends or {0.1})})
    tranches = [Tranche(*band, **case.longest) for band in pairwise(points)]
    *parts, whole = case.protection([*tranches, IndexSwap(**case.longest)])
    detail = f"{len(parts)} tranches that cover the pool give the index's protection"
    return Outcome(abs(parts @ np.diff(points) - whole), 1e-6, _NOTIONAL, detail)


def baskets_add_up(case: PoolCase) -> Outcome:
    names = range(min(case.model.size, 5))
    baskets = [KthToDefault(name + 1, names=names, **case.longest) for name in names]
    legs = case.protection([*baskets, *(CDS(name, **case.longest) for name in names)]).reshape(2, -1).sum(axis=1)
    detail = f"protection on every default among the first {len(names)} names, by rank and by name"
    return Outcome(abs(legs[0] - legs[1]), 1e-6, _NOTIONAL, detail)


def second_method(case: PoolCase) -> Outcome:
    model = case.model
    if isinstance(model, Simulation):
        try:
            others, detail = case.book.legs(model.model), "the model's formulae"  # type: ignore[arg-type]
        except InputError:
            other = replace(model, seed=model.seed + case.seed + 1)
            others, detail = case.book.legs(other), "other paths, since the model has no formulae"
    else:
        paths = min(case.paths, MOST_NAME_PATHS // model.size)
        simulation = _where_offered(lambda: Simulation(model, paths=paths, seed=case.seed))
        others, detail = case.book.legs(simulation), f"{paths:,} simulated paths"
    scores = []
    for pair in zip(case.legs, others, strict=True):
        if all(legs.hits is None or legs.hits >= FEW_PATHS for legs in pair):
            variances = sum(legs.covariance.diagonal() for legs in pair if legs.covariance is not None)
            apart = np.array([pair[0].protection - pair[1].protection, pair[0].annuity - pair[1].annuity])
            scores.append(apart / np.sqrt(variances + 1e-18))
    if not scores:
        raise InputError("too few paths pay on any swap to compare; use more paths")
    detail = f"both legs of {len(scores)} of {len(others)} swaps, against {detail}"
    return Outcome(largest(np.array(scores)), _DEVIATIONS, _ERRORS, detail)


def discount_curve(case: PoolCase) -> Outcome:
    paths = case.model.run(case.times[-1]) if isinstance(case.model, Simulation) else None
    if paths is None or paths.discounts is None:
        raise NotApplicable("interest rates are not random")
    ratios = np.exp(paths.discounts[:, -1]) * (1.0 if paths.weights is None else paths.weights)
    figure = abs(ratios.mean() - 1) / (ratios.std() / np.sqrt(len(ratios)) + 1e-7)
    return Outcome(float(figure), _DEVIATIONS, _ERRORS, "the simulated short rate reprices the zero to maturity")


def time_grid(case: PoolCase) -> Outcome:
    if case.model.draws:
        raise NotApplicable("paths pay at their own times")
    book, apart = case.book, []
    for swap, exposure, legs in list(zip(book.swaps, book.exposures, case.legs, strict=True))[:10]:
        grid = years_to(swap, book.date) * np.linspace(0.0, 1.0, _STEPS + 1) ** 2
        paid, *lost = case.model.expected([exposure.protection, *exposure.writedown], grid)
        final = exposure.at_maturity * book.rates.discount(grid[-1]) * (1 - sum(each[-1] for each in lost))
        apart.append(np.diff(paid) @ book.rates.discount((grid[1:] + grid[:-1]) / 2) + final - legs.protection)
    return Outcome(largest(np.array(apart)), 1e-5, _NOTIONAL, f"protection, against a plain sum over {_STEPS} steps")


POOL_SUITE: dict[str, dict[str, Callable[[PoolCase], Outcome]]] = {
    "quotes": {"names' spreads": name_spreads, "fitted quotes": fitted_quotes},
    "probabilities": {
        "total probability": total_probability,
        "defaults accumulate": defaults_accumulate,
        "mean defaults": mean_defaults,
        "tranche losses": tranche_losses,
    },
    "identities": {"tranches add up": tranches_add_up, "baskets add up": baskets_add_up},
    "simulation": {"second method": second_method, "discount curve": discount_curve},
    "convergence": {"time grid": time_grid},
}
