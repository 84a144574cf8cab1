"""Fitting a model to quotes. A quote is a swap at its market terms: `running`, and `upfront` where one is paid.

The error in a quote is in basis points: of notional where it has an upfront, and of spread otherwise.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats
from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.display import Shown
from lattice.errors import InputError, warn
from lattice.portfolio.distribution import Distribution
from lattice.portfolio.pool import Pool
from products.contracts.swaps import Swap
from products.engines.swaps.valuation import SwapBook, as_swaps

BASIS_POINTS = 1e4
ENOUGH_BP = 1e-3  # a search stops at this summed error
# A miss is reported when it is above both of these.
_POOR_BP, _POOR_SHARE = 1.0, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class QuoteFit(Shown):
    """A calibrated model.

    Attributes
    ----------
    parameters : by the keys that a pool file gives them.
    residuals : one row a quote, with `quoted` ("spread" or "upfront"), `market`, `model` and `error_bp`.
    """

    model: Distribution
    parameters: Mapping[str, float | list]
    residuals: pd.DataFrame

    def _facts(self) -> Mapping[str, object]:
        return {**self.parameters, "total_error_bp": self.total_error_bp, "residuals": self.residuals}

    @property
    def total_error_bp(self) -> float:
        """The sum of the absolute errors."""
        return float(self.residuals["error_bp"].abs().sum())


class SwapQuotes(SwapBook):
    """Market quotes on one pool."""

    def __init__(
        self, quotes: Swap | Iterable[Swap], pool: Pool, rates: Curve | float, *, date: datetime.date | None = None
    ) -> None:
        super().__init__(as_swaps(quotes), pool, rates, date=date)
        for quote in self.swaps:
            if quote.running is None:
                raise InputError(
                    f"the quote for {quote.label} has no price; give it running, and upfront if it has one"
                )
        self.market = np.array([quote.running if quote.upfront is None else quote.upfront for quote in self.swaps])

    def values(self, model: Distribution) -> Floats:
        """The model's quotes, each in the form of the market's."""
        pairs = zip(self.swaps, self.legs(model), strict=True)
        return np.array([legs.spread if q.upfront is None else legs.upfront(q.running or 0.0) for q, legs in pairs])

    def errors(self, model: Distribution) -> Floats:
        """Model less market, in basis points."""
        return BASIS_POINTS * (self.values(model) - self.market)

    def fit(self, model: Distribution, parameters: Mapping[str, float | list]) -> QuoteFit:
        """The record of a calibration, with a warning if it misses any quote widely."""
        values = self.values(model)
        errors = BASIS_POINTS * (values - self.market)
        poor = np.abs(errors) > np.maximum(_POOR_BP, _POOR_SHARE * BASIS_POINTS * np.abs(self.market))
        if poor.any():
            worst = np.argmax(np.abs(errors) * poor)
            warn(
                f"the fit misses {poor.sum()} of {len(errors)} quotes by more than {_POOR_SHARE:.0%}, and "
                f"{self.swaps[worst].label} by {errors[worst]:+.1f} bp; see the residuals"
            )
        columns = {
            "quoted": ["spread" if quote.upfront is None else "upfront" for quote in self.swaps],
            "market": self.market,
            "model": values,
            "error_bp": errors,
        }
        index = pd.Index([quote.label for quote in self.swaps], name="swap")
        return QuoteFit(model, parameters, pd.DataFrame(columns, index=index))
