"""Swaps on one name, from its CDS quotes."""

from __future__ import annotations

import datetime
from collections.abc import Iterable

import numpy as np

from lattice.curves.curve import Curve
from lattice.deferred import pd
from lattice.errors import note
from lattice.portfolio.margins import Survival
from lattice.portfolio.pool import Pool
from products.contracts.swaps import Swap
from products.engines.swaps.premiums import years_to
from products.engines.swaps.valuation import as_date, as_swaps, price_swaps


def price_cds(
    swaps: Swap | Iterable[Swap],
    hazards: Curve | float,
    rates: Curve | float,
    *,
    recovery: float = 0.4,
    date: datetime.date | None = None,
) -> pd.DataFrame:
    """Value swaps on one name.

    Parameters
    ----------
    swaps
        One `CDS` or several.
    hazards
        The name's hazard rate, or its curve from `bootstrap_hazards`.
    rates
        A discount curve, or a flat continuously compounded rate.
    recovery
        The fraction of notional recovered at default.
    date
        Today. With it, a tenor means the standard contract.

    Returns
    -------
    pandas.DataFrame
        As from `price_swaps`.

    Examples
    --------
    >>> import datetime
    >>> import ratinglattice as rl
    >>> today = datetime.date(2024, 3, 21)
    >>> hazards = rl.bootstrap_hazards({5: 0.03}, 0.03, date=today)
    >>> prices = rl.price_cds(rl.CDS(maturity=5, running=0.01), hazards, 0.03, date=today)
    >>> round(float(prices["upfront"].iloc[0]), 4)
    0.0866
    """
    listed = as_swaps(swaps)
    last = max(years_to(swap, as_date(date)) for swap in listed)
    if isinstance(hazards, Curve) and hazards.tenors and last > hazards.tenors[-1] + 1e-6:
        note(f"the quotes end at {hazards.tenors[-1]:.4g} years; the last hazard rate is carried on to {last:.4g}")
    label = next((name for swap in listed if isinstance(name := getattr(swap, "name", 0), str)), "1")
    return price_swaps(listed, Pool([label], recovery=recovery), Survival([hazards]), rates, date=date)


def hazard_table(hazards: Curve) -> pd.DataFrame:
    """For each quoted maturity in `years`: the `hazard` rate up to it, and the `survival` probability."""
    ends = np.array(hazards.tenors)
    columns = {"hazard": hazards.period_forwards(np.append(0.0, ends)), "survival": hazards.discount(ends)}
    return pd.DataFrame(columns, index=pd.Index(ends, name="years"))
