"""What the [model] table of a pool file is given, and what each kind of model must offer."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from pathlib import Path

from lattice.curves.curve import Curve
from lattice.errors import InputError
from lattice.portfolio.distribution import Distribution
from lattice.portfolio.pool import Pool
from products.portfolio.calibration import QuoteFit
from products.portfolio.swaps import Swap
from ratinglattice.files.toml import Section


@dataclass(frozen=True, eq=False)
class PoolContext:
    """All of a pool file but its model.

    Attributes
    ----------
    horizon : years to the last maturity of anything priced or quoted.
    swaps : what is to be priced.
    quotes : tranche, index and average CDS quotes, each a swap at its market terms.
    name_quotes : the CDS quotes of single names, if any.
    curves : each name's hazard curve, from its own quotes or else from the index quote; None without either.
    ratings : each name's rating, where the file gives them.
    """

    pool: Pool
    rates: Curve
    date: datetime.date | None
    folder: Path
    horizon: float
    swaps: tuple[Swap, ...]
    quotes: tuple[Swap, ...] = ()
    name_quotes: tuple[Swap, ...] = ()
    curves: tuple[Curve, ...] | None = None
    ratings: tuple[str, ...] | None = None

    @property
    def hazards(self) -> tuple[Curve, ...]:
        """`curves`, for a model that cannot do without them."""
        if self.curves is None:
            raise InputError('this model needs each name\'s credit; add spreads = "42bp", or hazards, or a names table')
        return self.curves


class ModelSection(Section):
    """One kind of [model]. A subclass adds a `kind` literal and its parameters."""

    @property
    def is_complete(self) -> bool:
        """Whether every parameter is given. If not, the model is calibrated."""
        return True

    def build(self, context: PoolContext) -> Distribution:
        """The model at the parameters given, or its paths up to `context.horizon`."""
        raise NotImplementedError

    def calibrate(self, context: PoolContext) -> QuoteFit:
        """The model fitted to `context.quotes`."""
        raise InputError("this kind of model cannot be calibrated; give its parameters, and price it as it is")
