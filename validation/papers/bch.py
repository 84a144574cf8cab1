"""Tables 2 to 4 of Bielecki, Crepey and Herbertsson (2009), from their parameters and from a fresh calibration.

Their Table 1, the partition, is missing from the text; this one follows their rule, the defaults that exhaust each
tranche. Premiums are quarterly on the outstanding notional, and accrue to default only in the single-name swap.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lattice.deferred import pd
from lattice.portfolio.contagion.homogeneous import HomogeneousContagion
from products.measures.swaps.calibration import SwapQuotes
from products.measures.swaps.fits import calibrate_homogeneous
from validation.papers import itraxx

PARTITION = (7, 13, 19, 25, 46, 125)
# Table 3: the base intensity and the six jumps, times 10,000.
PARAMETERS = {
    "2004-08-04": (33.07, 16.3, 86.24, 126.2, 200.3, 0, 1379),
    "2006-11-28": (24.9, 13.93, 73.36, 62.9, 0.2604, 2261, 5904),
    "2008-03-07": (44.2, 22.66, 159.8, 0, 6e-8, 1107, 779700),
}
# Table 2: the model columns, in the units of `itraxx.MARKET`, and their summed absolute errors in basis points.
MODEL_QUOTES = {
    "2004-08-04": (27.6, 168, 70, 43, 20, 42.02, 41.98),
    "2006-11-28": (14.5, 62.48, 18.07, 6.872, 3.417, 26.15, 26.13),
    "2008-03-07": (46.5, 568, 370, 234, 149.9, 144.3, 143.8),
}
SUMMED_ERRORS = {"2004-08-04": 0.03918, "2006-11-28": 1.534, "2008-03-07": 13.79}
# Table 4: the percent chance that the five-year loss reaches each level.
LOSS_LEVELS = (0.03, 0.06, 0.09, 0.12, 0.22, 0.60)
TAILS = {
    "2004-08-04": (14.7, 4.976, 2.793, 1.938, 0.4485, 0.07997),
    "2006-11-28": (6.466, 1.509, 0.5935, 0.2212, 0.1674, 0.1265),
    "2008-03-07": (35.67, 22.26, 15.44, 9.552, 7.122, 7.108),
}
_ROWS = ("0-3% upfront (%)", *(f"{name} (bp)" for name in ("3-6%", "6-9%", "9-12%", "12-22%", "index", "average CDS")))


def model(date: str) -> HomogeneousContagion:
    """The model at the parameters of Table 3."""
    base, *jumps = np.array(PARAMETERS[date]) / 1e4
    return HomogeneousContagion(len(itraxx.POOL), base, jumps, partition=PARTITION)


def reproduce() -> pd.DataFrame:
    """Each cell beside the printed one."""
    cells = [cell for table in (_printed_quotes, _tails, _calibrated) for date in PARAMETERS for cell in table(date)]
    return itraxx.long_form([*cells, *_stated()])


def _printed_quotes(date: str) -> Iterator[itraxx.Cell]:
    values = SwapQuotes(itraxx.quotes(date), itraxx.POOL, itraxx.RATE).values(model(date)) * itraxx.PRINTED_UNITS
    for row, value, printed in zip(_ROWS, values, MODEL_QUOTES[date], strict=True):
        yield "2", row, date, value, printed, ""


def _tails(date: str) -> Iterator[itraxx.Cell]:
    values = 100 * model(date).loss_exceedance(itraxx.POOL, LOSS_LEVELS, [5.0])[0]
    for level, value, printed in zip(LOSS_LEVELS, values, TAILS[date], strict=True):
        yield "4", f"P(loss >= {level:.0%}) (%)", date, value, printed, ""


def _calibrated(date: str) -> Iterator[itraxx.Cell]:
    fit = calibrate_homogeneous(itraxx.quotes(date), itraxx.POOL, itraxx.RATE, partition=PARTITION)
    values = fit.residuals["model"].to_numpy() * itraxx.PRINTED_UNITS
    for row, value, market in zip(_ROWS, values, itraxx.MARKET[date], strict=True):
        yield "2, recalibrated", row, date, value, market, "against the market"
    yield "2, recalibrated", "summed error (bp)", date, fit.total_error_bp, SUMMED_ERRORS[date], "against their fit"
    assert isinstance(fit.model, HomogeneousContagion)
    for place, (value, printed) in enumerate(zip([fit.model.base, *fit.model.jumps], PARAMETERS[date], strict=True)):
        remark = "the quotes fix the later jumps only loosely" if place > 2 else ""
        yield "3, recalibrated", f"{f'b{place}' if place else 'a'} x 10,000", date, 1e4 * value, printed, remark


def _stated() -> Iterator[itraxx.Cell]:
    """The numbers that the paper's text reads off its figures."""
    table, date = "Stated in the text", "2006-11-28"
    calm = model(date)
    yield table, "P(loss = 60%) at 15 years (%)", date, 100 * calm.count_probabilities([15])[0, -1], 64.5, "Figure 4"
    yield table, "E[T_125] (years)", date, calm.expected_ordered_times()[-1], 14, "Figure 9: they cluster around 14"
    for years, printed in ((4.5, 4), (10, 77), (15, 88), (30, 91)):
        value = 100 * calm.default_correlation(years)[0, 1]
        yield table, f"default correlation at {years:g} years (%)", date, value, printed, "Figure 10"
