"""Tables 1-5 of Bielecki, Vidozzi and Vidozzi (2006). The paper has no figures for step-up bonds or CDO-squared.

The paper discloses neither its intensity function, its names' spreads nor its interest rates. Here a name's intensity
is its own scale times 1 + b_1 + ... + b_D after D defaults, with one b for each of four bands: five parameters for
five quotes. With equal scales that model is an exact chain, on which it is fitted from a cold start at every run. So
it meets the market by construction, which is no evidence that it is a better model than theirs. The event-driven
simulation then prices the same model again, and prices Table 5, where names differ.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lattice.arrays import Floats
from lattice.deferred import pd
from lattice.errors import collecting
from lattice.portfolio.contagion.homogeneous import HomogeneousContagion
from lattice.portfolio.migration.interacting import InteractingMigrations
from lattice.portfolio.simulation.estimates import Simulation
from products.contracts.swaps import CDS, KthToDefault, Tranche
from products.engines.swaps.valuation import price_swaps
from products.measures.swaps.bootstrap import bootstrap_hazards
from products.measures.swaps.fits import calibrate_homogeneous
from products.measures.swaps.simulated_fits import match_names
from validation.papers.itraxx import EQUITY_RUNNING, POOL, Cell, long_form

_UNITS = np.array([100.0, 1e4, 1e4, 1e4, 1e4])
_TAIL = 19


@dataclass(frozen=True)
class QuoteTable:
    """Five tranches: the equity in percent upfront, the others in basis points. The rate is our assumption."""

    points: tuple[float, ...]
    model: tuple[float, ...]
    market: tuple[float, ...] = ()
    rate: float = 0.03
    partition: tuple[int, ...] = (7, 13, 19, 125)

    @property
    def tranches(self) -> list[Tranche]:
        equity, *others = pairwise(self.points)
        return [Tranche(*equity, running=EQUITY_RUNNING), *(Tranche(*band) for band in others)]

    @property
    def labels(self) -> list[str]:
        return [f"{each.label} ({'% upfront' if each.running else 'bp'})" for each in self.tranches]


_ITRAXX, _CDX = (0, 0.03, 0.06, 0.09, 0.12, 0.22), (0, 0.03, 0.07, 0.10, 0.15, 0.30)
QUOTED = {
    "1": QuoteTable(_ITRAXX, (23.79, 83.83, 24.55, 14.58, 8.43), (24, 83, 27, 14, 9)),
    "2": QuoteTable(_ITRAXX, (24.52, 71.75, 22.04, 12.68, 6.41), (24.9, 71.5, 24, 11.5, 6.65)),
    "3": QuoteTable(_CDX, (42.46, 123.15, 27.07, 14.04, 6.28), (43.5, 123, 30, 13, 6.5), 0.045, (7, 15, 21, 125)),
}
CUSTOM = QuoteTable((0, 0.03, 0.09, 0.16, 0.21, 0.35), (24.52, 40.75, 9.35, 4.15, 1.35))
_CUSTOM_REMARKS = (
    "ours is fitted to the market's 24.9",
    "their own 3-6% and 6-9% in Table 2 imply about 46.8",
    "",
    "their 9-16% and 16-21% leave 12-22% below 5.3, against 6.41 in Table 2",
    "mostly above the last quoted tranche, so set by the choice of intensity",
)
# Bid, ask and their model's spread, in basis points; for the swap, in percent of the sum of the six.
BASKET = {
    "Volkswagen": (44, 46, 45.39),
    "Suez": (26, 27, 25.01),
    "Bayerische Hypo": (18, 20, 18.75),
    "Bayer": (24, 26, 25.23),
    "France Telecom": (42, 44, 43.87),
    "Marks and Spencer": (63, 65, 65.82),
}
FIRST_TO_DEFAULT = (78, 86, 85)


def calibrated(table: QuoteTable) -> HomogeneousContagion:
    """The model of equal names that meets a table's market column."""
    upfront, *spreads = (np.array(table.market) / _UNITS).tolist()
    equity, *others = pairwise(table.points)
    quotes = [Tranche(*equity, running=EQUITY_RUNNING, upfront=upfront)]
    quotes += [Tranche(*band, running=spread) for band, spread in zip(others, spreads, strict=True)]
    model = calibrate_homogeneous(quotes, POOL, table.rate, partition=table.partition).model
    assert isinstance(model, HomogeneousContagion)
    return model


def reproduce(*, paths: int = 200_000) -> pd.DataFrame:
    """Each table's cells beside the printed ones. `paths` is the size of every simulation."""
    models = {number: calibrated(table) for number, table in QUOTED.items()}
    cells = [cell for number, table in QUOTED.items() for cell in _fitted(number, table, models[number], paths)]
    values, _ = _quotes(CUSTOM, models["2"])
    rows = zip(CUSTOM.labels, values, CUSTOM.model, _CUSTOM_REMARKS, strict=True)
    cells += [("4", label, "model", value, theirs, remark) for label, value, theirs, remark in rows]
    cells += _basket(models["2"], paths)
    return long_form(cells)


def _simulation(model: HomogeneousContagion, paths: int, tail: int | None) -> Simulation:
    relative = {"jumps": model.jumps / model.base, "partition": model.partition.tolist()}
    same = InteractingMigrations.two_state(np.full(model.size, model.base), **relative)
    return Simulation(same, paths=paths, tail=tail)


def _quotes(table: QuoteTable, model: HomogeneousContagion | Simulation) -> tuple[Floats, Floats]:
    """The five tranches in the table's units, and their standard errors."""
    prices = price_swaps(table.tranches, POOL, model, table.rate)
    upfronts, spreads = prices[["upfront", "upfront_stderr"]].to_numpy(), prices[["spread", "spread_stderr"]].to_numpy()
    values, errors = np.vstack([upfronts[:1], spreads[1:]]).T * _UNITS
    return values, errors


def _fitted(number: str, table: QuoteTable, model: HomogeneousContagion, paths: int) -> Iterator[Cell]:
    exact, (simulated, errors) = _quotes(table, model)[0], _quotes(table, _simulation(model, paths, _TAIL))
    for label, value, market, theirs in zip(table.labels, exact, table.market, table.model, strict=True):
        yield number, label, "model", value, theirs, f"ours is fitted to the market's {market:g}"
    for label, value, error, fitted, theirs in zip(table.labels, simulated, errors, exact, table.model, strict=True):
        yield number, label, "model, simulated", value, theirs, f"exactly {fitted:.4g}; standard error {error:.2g}"


def _basket(model: HomogeneousContagion, paths: int) -> Iterator[Cell]:
    """The six names at their mid spreads, in a pool whose other names keep its average where Table 2 put it."""
    rate, size = QUOTED["2"].rate, len(BASKET)
    mids = np.array([(bid + ask) / 2e4 for bid, ask, _ in BASKET.values()])
    average = price_swaps(CDS(), POOL, model, rate)["spread"].iloc[0]
    rest = (len(POOL) * average - mids.sum()) / (len(POOL) - size)
    *curves, other = (bootstrap_hazards(CDS(running=spread), rate) for spread in (*mids, rest))
    with collecting():  # the table shows how closely the names are matched
        simulation = match_names(_simulation(model, paths, None), curves + [other] * (len(POOL) - size), 5.0, rate)
    swaps = [*(CDS(name) for name in range(size)), KthToDefault(1, names=range(size))]
    prices = 1e4 * price_swaps(swaps, POOL, simulation, rate)
    spreads, errors = prices["spread"].to_numpy(), prices["spread_stderr"].to_numpy()
    for (name, (bid, ask, theirs)), spread, error in zip(BASKET.items(), spreads, errors, strict=False):
        yield "5", f"{name} (bp)", "model", spread, theirs, f"market {bid} / {ask}; standard error {error:.2g}"
    bid, ask, theirs = FIRST_TO_DEFAULT
    share = 100 * spreads[-1] / spreads[:-1].sum()
    yield "5", "first to default (% of the sum)", "model", share, theirs, f"market {bid} / {ask}; priced, not fitted"
