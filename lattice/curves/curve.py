"""A term structure of continuously compounded rates or spreads.

A curve is stored as I(t), the integral of its instantaneous forward rate from 0 to t years, in cubic pieces. The
discount factor is exp(-I(t)) and the zero rate I(t) / t. Curves add, so a risky curve is `rates + spread`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice.arrays import Floats, frozen
from lattice.checks import number
from lattice.curves.origin import Origin, tenor_name
from lattice.display import Shown
from lattice.errors import InputError, warn


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Shown):
    """A zero curve, or a spread over one.

    Attributes
    ----------
    knots : (n,) increasing times at which the pieces start; the first is 0 and the last piece never ends.
    coefficients : (n, 4) I(t) on each piece, in rising powers of t - knot.
    tenors : the maturities that were quoted. Beyond the last, the curve is extrapolated.
    origin : the quotes, if the curve was bootstrapped from some.
    """

    knots: Floats
    coefficients: Floats
    tenors: tuple[float, ...] = ()
    origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", frozen(self.knots))
        object.__setattr__(self, "coefficients", frozen(self.coefficients))
        if not (np.isfinite(self.knots).all() and np.isfinite(self.coefficients).all()):
            raise InputError("a curve has a rate or maturity that is not a finite number; remove or correct it")
        if self.knots[0] != 0 or (np.diff(self.knots) <= 0).any():
            raise InputError(f"a curve's maturities must be positive and increasing, not {self.knots[1:].tolist()}")

    @classmethod
    def flat(cls, rate: float) -> Curve:
        """The same continuously compounded rate at every maturity."""
        return cls(np.zeros(1), np.array([[0.0, number("the flat rate", rate), 0.0, 0.0]]))

    @classmethod
    def from_forwards(cls, ends: ArrayLike, forwards: ArrayLike) -> Curve:
        """Forward rates that are constant over each period up to its end; the last one continues."""
        ends, forwards = by_tenor(ends, forwards)
        times, rates = np.append(0.0, ends), np.asarray(forwards, dtype=float)
        coefficients = np.zeros((len(rates), 4))
        coefficients[1:, 0] = np.cumsum(rates * np.diff(times))[:-1]
        coefficients[:, 1] = rates
        return cls(times[:-1], coefficients, tuple(times[1:].tolist()))

    @classmethod
    def combine(cls, curves: Sequence[Curve], weights: Sequence[float] | Floats) -> Curve:
        """The weighted sum of curves."""
        terms = [(curve, weight) for curve, weight in zip(curves, weights, strict=True) if weight]
        if not terms:
            return cls.flat(0.0)
        knots = np.unique(np.concatenate([curve.knots for curve, _ in terms]))
        coefficients = np.sum([weight * curve._expanded_at(knots) for curve, weight in terms], axis=0)
        return cls(knots, coefficients, tuple(sorted({tenor for curve, _ in terms for tenor in curve.tenors})))

    def integral(self, times: ArrayLike) -> Floats:
        """I(t), minus the logarithm of the discount factor."""
        c, u = self._pieces(times)
        return c[..., 0] + u * (c[..., 1] + u * (c[..., 2] + u * c[..., 3]))

    def discount(self, times: ArrayLike) -> Floats:
        """Zero-coupon prices per unit of face."""
        return np.exp(-self.integral(times))

    def forward(self, times: ArrayLike) -> Floats:
        """Instantaneous forward rates."""
        c, u = self._pieces(times)
        return c[..., 1] + u * (2 * c[..., 2] + 3 * u * c[..., 3])

    def zero_rate(self, times: ArrayLike) -> Floats:
        """Continuously compounded zero rates; the short rate at time 0."""
        t = np.asarray(times, dtype=float)
        return np.where(t > 0, self.integral(t) / np.where(t > 0, t, 1.0), self.coefficients[0, 1])

    def period_forwards(self, times: ArrayLike) -> Floats:
        """The forward rate over each period between successive times, f(0, T) in (2.1)."""
        return np.diff(self.integral(times)) / np.diff(np.asarray(times, dtype=float))

    def doubts(self, name: str = "the curve") -> list[str]:
        """The curve's part of `check_plausibility`."""
        return list(self.origin.doubts(name)) if self.origin and self._doubted else []

    @cached_property
    def _doubted(self) -> bool:
        """Kept, since every bumped market asks again."""
        return self.origin is not None and any(self.origin.doubts(""))

    def _facts(self) -> dict[str, Any]:
        if not self.tenors:
            return {"zero rate": f"{float(self.zero_rate(1.0)):.4%}"}
        shown = np.unique(np.array(self.tenors)[[0, len(self.tenors) // 2, -1]])
        rates = (f"{rate:.4%} at {tenor_name(t)}" for t, rate in zip(shown, self.zero_rate(shown), strict=True))
        return {"zero rates": ", ".join(rates), "tenors": len(self.tenors)}

    def __add__(self, other: Curve) -> Curve:
        return Curve.combine([self, other], [1.0, 1.0])

    def __sub__(self, other: Curve) -> Curve:
        return Curve.combine([self, other], [1.0, -1.0])

    def _pieces(self, times: ArrayLike) -> tuple[Floats, Floats]:
        t = np.asarray(times, dtype=float)
        piece = self.knots[1:].searchsorted(t, side="right")
        return self.coefficients.take(piece, axis=0), t - self.knots.take(piece)

    def _expanded_at(self, knots: Floats) -> Floats:
        c, u = self._pieces(knots)
        return np.stack([self.integral(knots), self.forward(knots), c[:, 2] + 3 * u * c[:, 3], c[:, 3]], axis=1)


def by_tenor(tenors: Any, values: Any) -> tuple[Any, Any]:
    """Maturities and their values. A pandas Series of values is matched by its labels, never by its order."""
    if not hasattr(values, "reindex") or values.ndim != 1:
        return tenors, values
    labels, own = list(tenors.index if hasattr(tenors, "reindex") else np.atleast_1d(tenors)), list(values.index)
    if labels == own:
        return tenors, values
    if set(labels) == set(own) and len(set(own)) == len(own):
        return tenors, values.reindex(labels)
    if hasattr(tenors, "reindex") or own != list(range(len(own))):
        years = [_years(label) for label in own]
        given = np.atleast_1d(np.asarray(tenors, dtype=float))
        if None not in years and len(years) == len(given) and np.allclose(np.sort(years), np.sort(given), atol=0.01):
            return tenors, np.asarray(values)[np.argsort(years)][np.argsort(np.argsort(given))]
        warn(f"the values' labels ({', '.join(map(str, own[:4]))}) are not the tenors, so they are matched by order")
    return tenors, values


def _years(label: object) -> Any:
    found = re.fullmatch(r"(\d*\.?\d+) ?(?:(m)|y|$)[a-z]*", str(label).strip().lower())
    return found and float(found[1]) / (12 if found[2] else 1)
