"""Curves laid out for reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from lattice.curves.bootstrap import MAX_TENORS, MAX_YEARS
from lattice.curves.curve import Curve
from lattice.curves.quotes import Convention
from lattice.deferred import pd
from lattice.errors import InputError

_USUAL_TENORS = (0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 20.0, 30.0)


@runtime_checkable
class HoldsCurves(Protocol):
    """A market, which lies above the curves."""

    def curve_parts(self) -> dict[str, list[Curve]]: ...


def curve_table(
    curves: HoldsCurves | Curve | Mapping[str, Curve], *, tenors: Sequence[float] | None = None, frequency: int = 2
) -> pd.DataFrame:
    """Tabulate discount factors and rates.

    Parameters
    ----------
    curves : Market, Curve or mapping of names to curves
        A market gives its default-free curve, "rates", then each rating's whole curve with its zero `spread`.
    tenors : list of float, optional
        In years; by default the quoted maturities.
    frequency : int
        Coupons a year of the `par` column.

    Returns
    -------
    DataFrame
        Indexed by curve and tenor. `zero` and the instantaneous `forward` are continuously compounded, and
        `extrapolated` marks the maturities beyond the last quote.

    Examples
    --------
    >>> import ratinglattice as rl
    >>> rl.curve_table(rl.Curve.flat(0.04), tenors=[5])["discount"].round(4).tolist()
    [0.8187]
    """
    if isinstance(curves, HoldsCurves):
        parts = curves.curve_parts()
    else:
        parts = {name: [curve] for name, curve in ({"rates": curves} if isinstance(curves, Curve) else curves).items()}
    if tenors is None:
        tenors = sorted({tenor for terms in parts.values() for term in terms for tenor in term.tenors}) or _USUAL_TENORS
    times = np.unique(np.asarray(tenors, dtype=float))
    if not 0 < times.size <= 10 * MAX_TENORS or not (times[0] > 0 and times[-1] <= MAX_YEARS):
        raise InputError(f"give from 1 to {10 * MAX_TENORS:,} tenors, above 0 and up to {MAX_YEARS:g} years")
    frames = {}
    for name, terms in parts.items():
        curve = Curve.combine(terms, [1.0] * len(terms))
        columns = {
            "discount": curve.discount(times),
            "zero": curve.zero_rate(times),
            "forward": curve.forward(times),
            "par": Convention("par", frequency=frequency).implied(curve, times),
            "spread": terms[1].zero_rate(times) if len(terms) > 1 else np.nan,
            "extrapolated": times > min(max(term.tenors, default=np.inf) for term in terms) + 1e-9,
        }
        frames[name] = pd.DataFrame(columns, index=times)
    return pd.concat(frames, names=["curve", "tenor"]).dropna(axis="columns", how="all")
